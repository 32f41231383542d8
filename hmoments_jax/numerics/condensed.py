"""Long formulas in a few numbers, whose derivatives are a few numbers too."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from hmoments_jax.core.mesh import vary_like


def _stored(values: Array) -> Array:
    """The same numbers, as a sum. XLA copies other steps into each kernel that reads them."""
    return jnp.where(np.array([True, False]), values[..., None], 0).sum(axis=-1)


def condensed(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function of scalars, whose derivative of any order is worked out once and stored.

    Autodiff repeats all the steps of a formula in every product with its Hessian, and a solver has
    many such products to compile. Here each is a sum over the stored second derivatives. The
    function must close over no traced value.
    """
    function = jax.jit(function)  # so that it is traced once
    wrapped = jax.custom_jvp(function)

    @functools.cache
    def with_slopes(moving: tuple[int, ...]) -> Callable[..., Any]:
        """The value, and its derivatives in the arguments at these places along a first axis."""

        def table(*given: Array) -> Any:
            def of_moving(*point: Array) -> Any:
                replaced = dict(zip(moving, point, strict=True))
                return function(*(replaced.get(*each) for each in enumerate(given)))

            def along(direction: Array) -> tuple[Any, Any]:
                return jax.jvp(of_moving, [given[i] for i in moving], list(direction))

            axes = vary_like(jnp.eye(len(moving), dtype=given[0].dtype), given)
            return jax.tree.map(_stored, jax.vmap(along, out_axes=(None, 0))(axes))

        return condensed(table)

    def rule(values: tuple[Array, ...], moves: tuple[Any, ...]) -> tuple[Any, Any]:
        moving = tuple(i for i, move in enumerate(moves) if not isinstance(move, SymbolicZero))
        value, slopes = with_slopes(moving)(*vary_like(values))

        def change(rows: Array) -> Array:
            first, *others = (row * moves[i] for row, i in zip(rows, moving, strict=True))
            return sum(others, first)

        return value, jax.tree.map(change, slopes)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped

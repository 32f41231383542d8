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


def _stored(table: Array) -> Array:
    """The same numbers, as a sum. XLA copies other steps into each kernel that reads them."""
    own = np.eye(len(table), dtype=bool).reshape(len(table), -1, *[1] * (table.ndim - 1))
    return jnp.where(own, table, 0).sum(axis=1)


def condensed(function: Callable[..., Array]) -> Callable[..., Array]:
    """The same function of scalars, whose derivative of any order is worked out once and stored.

    Autodiff repeats all the steps of a formula in every product with its Hessian, and a solver has
    many such products to compile. Here each is a sum over the stored second derivatives. The
    function must close over no traced value.
    """
    function = jax.jit(function)  # so that it is traced once
    wrapped = jax.custom_jvp(function)

    @functools.cache
    def with_slopes(moving: tuple[int, ...]) -> Callable[..., Array]:
        """The value, stacked on its derivatives in the arguments at these places."""

        def table(*given: Array) -> Array:
            def of_moving(*point: Array) -> Array:
                replaced = dict(zip(moving, point, strict=True))
                return function(*(replaced.get(*each) for each in enumerate(given)))

            def along(direction: Array) -> tuple[Array, Array]:
                return jax.jvp(of_moving, [given[i] for i in moving], list(direction))

            axes = vary_like(jnp.eye(len(moving), dtype=given[0].dtype), given)
            value, slopes = jax.vmap(along, out_axes=(None, 0))(axes)
            return _stored(jnp.concatenate([value[None], slopes]))

        return condensed(table)

    def rule(values: tuple[Array, ...], moves: tuple[Any, ...]) -> tuple[Array, Array]:
        moving = tuple(i for i, move in enumerate(moves) if not isinstance(move, SymbolicZero))
        value, *slopes = with_slopes(moving)(*vary_like(values))
        first, *others = (slope * moves[i] for slope, i in zip(slopes, moving, strict=True))
        return value, sum(others, first)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped

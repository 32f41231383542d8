"""Conjugate gradients on a subspace, without the matrix."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hmoments_jax.core import loops
from hmoments_jax.numerics.arithmetic import ratio


class _State(NamedTuple):
    x: Array
    residual: Array
    direction: Array
    norm: Array
    steps_left: Array
    regular: Array


def conjugate_gradient(
    product: Callable[[Array], Array],
    target: Array,
    mobility: Array,
    tangential: Callable[[Array], Array],
    *,
    accuracy: ArrayLike,
    steps: ArrayLike,
    radius: ArrayLike = jnp.inf,
) -> tuple[Array, Array]:
    """Minimise x'Hx / 2 − target'x over the x with Jx = 0, and say whether that succeeded.

    Args:
        product: v ↦ Hv.
        target: The right-hand side.
        mobility: The inverse of a diagonal preconditioner. Where it is 0, x stays 0.
        tangential: Subtracts from r the combination of J's rows that makes J(mobility ∘ r) zero.
        accuracy: The factor by which the residual is to fall.
        steps: The most products. With 0 the answer is 0, at no cost.
        radius: The search ends with a step of this size, in the largest coordinate, where it
            meets curvature that is negative or calls for a longer one. With no radius, it ends
            before negative curvature.
    """
    residual = tangential(target)
    norm = jnp.sum(mobility * residual**2)
    goal = accuracy**2 * norm

    def advance(state: _State) -> _State:
        image = product(state.direction)
        curvature = jnp.sum(state.direction * image)
        longest = radius / jnp.abs(state.direction).max()
        regular = (curvature > 0) & (state.norm < longest * curvature)
        length = jnp.where(regular, state.norm / curvature, jnp.nan_to_num(longest, posinf=0))
        residual = tangential(state.residual - length * image)
        norm = jnp.sum(mobility * residual**2)
        return _State(
            state.x + length * state.direction,
            residual,
            mobility * residual + ratio(norm, state.norm) * state.direction,
            norm,
            jnp.where(regular, state.steps_left - 1, 0),
            regular,
        )

    first = residual, mobility * residual, norm, jnp.int32(steps), jnp.array(True)
    start = _State(jnp.zeros_like(target), *first)
    end = loops.while_loop(lambda s: (s.norm > goal) & (s.steps_left > 0), advance, start)
    return end.x, end.regular & (end.norm <= goal)

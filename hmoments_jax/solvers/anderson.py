"""The limit of an iteration that climbs, such as EM, sped up by Anderson's extrapolation.

The method is in Walker and Ni, "Anderson acceleration for fixed-point iterations".
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_solve
from jax.typing import ArrayLike

from hmoments_jax.core import loops
from hmoments_jax.core.kernel import full_precision
from hmoments_jax.core.records import choose
from hmoments_jax.core.status import Status, flag
from hmoments_jax.solvers.maximise import Maximum, rounding_of, slope_limits

_MEMORY = 6
# Turns allowed without a smaller slope, once the slope is small enough to accept.
_PATIENCE = 3


class Turn(NamedTuple):
    """What one turn of an iteration finds at a point."""

    value: Array
    #: How far the point is from a maximum, on the scale of a gradient.
    slope: Array
    #: The next point. The value must rise, at least on the first part of the way there.
    following: Any


class _State(NamedTuple):
    trial: Array
    #: The last point that was accepted, and what its turn found.
    point: Array
    value: Array
    slope: Array
    step: Array
    #: The changes in the step and in the next point, over the last few accepted turns.
    step_changes: Array
    moves: Array
    accepted: Array
    #: The trial's share of the plain step, or 2 if it is extrapolated.
    share: Array
    least_slope: Array
    idle: Array
    turns: Array


def _combination(changes: Array, step: Array) -> Array:
    """The weights of the past changes that best cancel the step."""
    products = changes @ changes.T
    sizes = jnp.diag(products)
    ridge = jnp.where(sizes > 0, jnp.finfo(step.dtype).eps ** 0.6 * sizes, 1)
    return cho_solve((jnp.linalg.cholesky(products + jnp.diag(ridge)), True), changes @ step)


@full_precision
def iterate(turn: Callable[[Any], Turn], start: Any, max_turns: ArrayLike) -> Maximum:
    """Follow an iteration over a pytree to a maximum. Nothing that it reads may be differentiated.

    A trial that lowers the value is dropped for the plain step, and that for half of it, and so on.
    """
    flat, unravel = ravel_pytree(start)
    goal, acceptable = slope_limits(flat.dtype)

    def advance(state: _State) -> _State:
        value, slope, following = turn(unravel(state.trial))
        step = ravel_pytree(following)[0] - state.trial
        better = (value >= state.value - rounding_of(value)) & jnp.isfinite(slope + step.sum())
        point, value, slope, step = choose(better, (state.trial, value, slope, step), state[1:5])

        change = jnp.where(state.accepted > 0, step - state.step, 0)
        move = change + point - state.point
        slot = state.accepted % _MEMORY
        # A trial that was dropped shows the history to mislead, so only its last entry is kept.
        kept = (better | (jnp.arange(_MEMORY) == (slot - 1) % _MEMORY))[:, None]
        changes = jnp.where(kept, state.step_changes.at[slot].set(change), 0)
        moves = jnp.where(kept, state.moves.at[slot].set(move), 0)
        share = jnp.where(better, jnp.where(state.accepted > 0, 2, 1), state.share / 2)
        leap = step - _combination(changes, step) @ moves
        trial = point + jnp.where(share > 1, leap, share * step)

        idle = jnp.where(slope < state.least_slope, 0, state.idle + 1)
        progress = state.accepted + better, share, jnp.minimum(slope, state.least_slope), idle
        return _State(trial, point, value, slope, step, changes, moves, *progress, state.turns + 1)

    def running(state: _State) -> Array:
        settled = (state.slope <= acceptable) & (state.idle >= _PATIENCE)
        return (state.slope > goal) & ~settled & (state.turns < max_turns)

    infinity, zero = jnp.full((), jnp.inf, flat.dtype), jnp.int32(0)
    empty = jnp.zeros((_MEMORY, flat.size), flat.dtype)
    progress = zero, jnp.ones_like(infinity), infinity, zero, zero
    first = _State(flat, flat, -infinity, infinity, empty[0], empty, empty, *progress)
    last = loops.while_loop(running, advance, first)
    status = flag(~(last.slope <= acceptable), Status.NOT_CONVERGED)
    return Maximum(unravel(last.point), last.value, last.slope, last.turns, status)

"""Follow uphill steps to a maximum, with Nesterov's momentum and without the objective's value.

A value cannot judge coordinates that move it by less than its rounding. Extrapolation then settles
on saddles, whereas momentum only ever leaves them faster.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.solvers.maximise import slope_limits

#: The most that one step moves a coordinate.
_LONGEST = 0.25
#: Turns allowed without a smaller step, once the step is small enough to accept.
_PATIENCE = 50


class _State(NamedTuple):
    point: Array
    velocity: Array
    step: Array
    #: The share of a step that is taken, and how many turns the momentum has been building.
    rate: Array
    run: Array
    least: Array
    idle: Array
    turns: Array


def follow(uphill: Callable[[Array], Array], start: Array, max_turns: int) -> tuple[Array, Array]:
    """Where ``uphill(point)`` vanishes, and whether the search stopped short of that.

    Coordinates are of order 1, and a step is about as long as Newton's or shorter. Nothing that
    it reads may be differentiated.
    """
    goal, acceptable = slope_limits(start.dtype)

    def advance(state: _State) -> _State:
        step = uphill(state.point)
        size = jnp.abs(step).max()
        swings = jnp.vdot(step, state.step) < -0.7 * jnp.vdot(state.step, state.step)
        rate = jnp.where(swings, 0.7 * state.rate, state.rate)
        move = step * jnp.minimum(rate, _LONGEST / size)
        run = jnp.where(jnp.vdot(step, state.velocity) >= 0, state.run + 1, 0)
        velocity = jnp.where(run > 0, state.velocity, 0) + move
        ahead = run / (run + 3) * velocity
        idle = jnp.where(size < state.least, 0, state.idle + 1)
        progress = jnp.minimum(size, state.least), idle, state.turns + 1
        return _State(state.point + move + ahead, ahead, step, rate, run, *progress)

    def running(state: _State) -> Array:
        settled = (jnp.abs(state.step).max() <= acceptable) & (state.idle >= _PATIENCE)
        return (state.least > goal) & ~settled & (state.turns < max_turns)

    still, one, zero = jnp.zeros_like(start), jnp.ones((), start.dtype), jnp.int32(0)
    first = _State(start, still, still, one / 2, 0 * one, one * jnp.inf, zero, zero)
    last = loops.while_loop(running, advance, first)
    return last.point, ~(jnp.abs(last.step).max() <= acceptable)

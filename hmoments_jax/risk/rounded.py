"""Historical shortfall without its corners, for a solver.

The shortfall of losses L is the least t + E max(L − t, 0) / α over t (Rockafellar and Uryasev,
"Optimization of conditional value-at-risk"). Here max(z, 0) becomes (z + √(z² + τ²)) / 2, where τ
is a width times the standard deviation of L. The result is smooth and convex in the weights, is
never below the true shortfall, and tends to it with τ.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.core.inputs import Data
from hmoments_jax.moments.with_rows import Rounding
from hmoments_jax.numerics.arithmetic import unit_of
from hmoments_jax.risk.methods import Scenarios

_MOST_STEPS = 80
_CLOSE = 1e-3  # of τ: a step after which t is known well enough for one more to finish
_GAP, _MOST_WIDTH = 1e-5, 3e-3  # the relative loss to rounding that is aimed at, and a cap on τ
_NOISE = 1e4  # rounding units of a loss in τ, for each row in the tail


class _Search(NamedTuple):
    t: Array
    low: Array
    high: Array
    #: The length of the last step, and the number taken.
    moved: Array
    steps: Array


def least_width(weights: Array, alpha: Data) -> Array:
    """How narrow the corners need be for rows with these weights, and how narrow they can be.

    The rows of the tail share both the harm of a width and the noise in the slope at a corner.
    """
    rows = 1 / jnp.sum((weights / weights.sum()) ** 2)
    in_tail = jnp.maximum(jnp.asarray(alpha, rows.dtype) * rows, 1)
    return jnp.clip(_GAP * in_tail, _NOISE * jnp.finfo(weights.dtype).eps / in_tail, _MOST_WIDTH)


def _newton_step(z: Array, shares: Array, alpha: Array) -> Array:
    """How far the threshold must rise to leave the share α above it, if z is measured from it."""
    inverse = jax.lax.rsqrt(1 + z**2)
    # Each return's part is split into 0 or 1 and a small rest, which thus keeps its digits.
    rest = inverse**2 / (2 + 2 * jnp.abs(z) * inverse)
    above = jnp.sum(shares * (z > 0)) - alpha + jnp.sum(shares * jnp.where(z > 0, -rest, rest))
    return above / jnp.sum(shares * inverse**3 / 2)


def _threshold(z: Array, shares: Array, alpha: Array) -> Array:
    """The best t for losses z in units of τ: Newton's method, within a bracket that shrinks."""

    def advance(state: _Search) -> _Search:
        t, step = state.t, _newton_step(z - state.t, shares, alpha)
        low, high = jnp.where(step > 0, t, state.low), jnp.where(step < 0, t, state.high)
        trusted = (low <= t + step) & (t + step <= high) & (jnp.abs(step) < state.moved / 2)
        new = jnp.where(trusted, t + step, (low + high) / 2)
        return _Search(new, low, high, jnp.abs(new - t), state.steps + 1)

    low, high = z.min() - jax.lax.rsqrt(1 - alpha), z.max() + jax.lax.rsqrt(alpha)
    start = _Search((low + high) / 2, low, high, high - low, jnp.int32(0))
    return loops.while_loop(
        lambda state: (state.moved > _CLOSE) & (state.steps < _MOST_STEPS), advance, start
    ).t


def rounded_shortfall(scenarios: Scenarios, alpha: Array, rounding: Rounding) -> Array:
    """That of one series of returns (n,)."""
    returns, weights = scenarios
    shares = weights.astype(returns.dtype) / weights.sum(dtype=returns.dtype)
    mean = shares @ returns
    losses, unit = mean - returns, unit_of(rounding.least_std)
    std = unit * jnp.sqrt(shares @ (losses / unit) ** 2 + (rounding.least_std / unit) ** 2)
    tau = rounding.width * std
    t = jax.lax.stop_gradient(tau) * _threshold(
        *jax.lax.stop_gradient((losses / tau, shares, alpha))
    )
    z = (losses - t) / tau
    # One more step gives t its first derivative, and so the minimum its first three.
    step = _newton_step(z, shares, alpha)
    z -= step
    root = jnp.sqrt(1 + z**2)
    ramp = jnp.where(z > 0, z, 0) + 1 / (2 * (root + jnp.where(z > 0, z, -z)))
    return t - mean + tau * (step + shares @ ramp / alpha)

"""Tail probabilities, quantiles and tail means of one standardised mixture, at one point.

The variable is X = (h − 1) · slope + √h · scale · Z. Its upper tail is the lower tail of −X, the
law with −β, so no small probability is ever found as a difference from 1.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from hmoments_jax.core import loops
from hmoments_jax.core.kernel import kernel
from hmoments_jax.distributions.mixtures.density import Statistics, contraction, mixture_log_density
from hmoments_jax.distributions.mixtures.mixing import MixingLaw
from hmoments_jax.numerics.quadrature import panel_rule

_MOST_STEPS = 100


class Tail(NamedTuple):
    """P(X ≤ x), P(X > x), the density at x, and E[X; X ≤ x]."""

    below: Array
    above: Array
    density: Array
    partial_mean: Array


def log_density(x: Array, beta: Array, mixing: MixingLaw) -> Array:
    """The log-density, elementwise."""
    return mixture_log_density(Statistics(x**2, beta * x, beta**2, jnp.zeros_like(x)), 1, mixing)


@kernel()
def tail_at(x: Array, beta: Array, mixing: MixingLaw) -> Tail:
    """Both tails at a finite x, as averages over h of those of a normal law."""
    c = contraction(beta**2, mixing.variance)
    slope, scale = c * beta, jnp.sqrt(c)
    rule = mixing.quadrature((x + slope) ** 2 / c, slope * beta)
    if rule is None:
        return _tail_from_density(x, beta, -slope, mixing)
    h, weights = rule
    centres, spreads = (h - 1) * slope, jnp.sqrt(h) * scale
    # The normal tail is 0 long before the bound, which keeps its derivatives finite.
    z = jnp.clip((x + slope - h * slope) / spreads, -40, 40)
    smaller = erfc(jnp.where(z < 0, -z, z) / math.sqrt(2)) / 2
    below, above = jnp.where(z < 0, smaller, 1 - smaller), jnp.where(z < 0, 1 - smaller, smaller)
    heights = jnp.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    # The centres average to 0, so the smaller tail gives their part of the partial mean too.
    shares = jnp.where(weights @ below < 0.5, below, -above)
    partial_mean = weights @ (centres * shares - spreads * heights)
    return Tail(weights @ below, weights @ above, weights @ (heights / spreads), partial_mean)


def _tail_from_density(x: Array, beta: Array, cusp: Array, mixing: MixingLaw) -> Tail:
    """The same by integrating the density, on panels that double away from x and from the cusp."""
    doubling = 2.0 ** np.arange(-24, 31)
    ladder = np.concatenate([-doubling, [0], doubling]).astype(x.dtype)
    bulk = np.arange(-8, 8.5, 0.5, dtype=x.dtype)
    edges = jnp.concatenate([ladder * (1 + jnp.abs(x)), cusp - x + ladder, bulk - x])
    offsets, widths = panel_rule(jax.lax.stop_gradient(edges), 8)
    points = x + offsets
    densities = jnp.exp(log_density(jnp.append(points, x), beta, mixing))
    masses = widths * jnp.where(widths > 0, densities[:-1], 0)
    lower, upper = jnp.where(offsets < 0, masses, 0), jnp.where(offsets < 0, 0, masses)
    partial_mean = jnp.where(lower.sum() < 0.5, lower, -upper) @ points
    return Tail(lower.sum(), upper.sum(), densities[-1], partial_mean)


def probability_below(x: Array, beta: Array, mixing: MixingLaw) -> Array:
    """P(X ≤ x), for any x."""
    infinite = jnp.abs(x) > math.sqrt(jnp.finfo(x.dtype).max) / 1e3
    tail = tail_at(jnp.where(infinite, 0, x), beta, mixing)
    return jnp.where(infinite, x > 0, jnp.where(tail.below < 0.5, tail.below, 1 - tail.above))


@jax.custom_jvp
def _lower_quantile(alpha: Array, beta: Array, mixing: MixingLaw) -> Array:
    """The quantile for 0 < alpha ≤ ½, by Newton's method within a bracket.

    It solves for asinh x and in log probability, where a power tail is a straight line.
    """
    tolerance = 4 * jnp.finfo(alpha.dtype).eps

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        u, low, high, last_move, count = state
        tail = tail_at(jnp.sinh(u), beta, mixing)
        gap = jnp.log(tail.below / alpha)
        low, high = jnp.where(gap < 0, u, low), jnp.where(gap < 0, high, u)
        newton = u - gap * (tail.below / tail.density) / jnp.cosh(u)
        shrinks = (jnp.abs(newton - u) < 0.9 * last_move) | (jnp.abs(gap) < tolerance**0.5)
        moved = jnp.where((newton >= low) & (newton <= high) & shrinks, newton, (low + high) / 2)
        # Newton's step squares a small error, so the one just taken was the last.
        done = (jnp.abs(gap) < tolerance**0.75) & (moved == newton) | jnp.isnan(gap)
        move = jnp.where(done, 0, jnp.abs(moved - u))
        return jnp.where(jnp.isnan(gap), jnp.nan, moved), low, high, move, count + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        u, _, _, move, count = state
        return (move > tolerance * jnp.abs(u)) & (count < _MOST_STEPS)

    # Cantelli's inequality bounds the quantiles of any law with mean 0 and variance 1.
    low, high = -jnp.arcsinh(alpha**-0.5), jnp.ones_like(alpha)
    logistic = jnp.arcsinh(0.55 * (jnp.log(alpha) - jnp.log1p(-alpha)))
    state: tuple[Array, ...] = logistic, low, high, high - low, jnp.int32(0)
    return jnp.sinh(loops.while_loop(unfinished, improve, state)[0])


@_lower_quantile.defjvp
def _lower_quantile_jvp(
    primals: tuple[Array, Array, MixingLaw], tangents: tuple[Array, Array, MixingLaw]
) -> tuple[Array, Array]:
    x = _lower_quantile(*primals)
    tail, change = jax.jvp(functools.partial(tail_at, x), primals[1:], tangents[1:])
    return x, (tangents[0] - change.below) / tail.density


def quantile(alpha: Array, beta: Array, mixing: MixingLaw) -> Array:
    """The x at which P(X ≤ x) = alpha, differentiated implicitly."""
    sign = jnp.where(alpha > 0.5, -1, 1).astype(alpha.dtype)
    smaller = jnp.where(alpha > 0.5, 1 - alpha, alpha)
    at_end = smaller == 0
    smaller = jnp.where(at_end, 0.25, jnp.where(smaller < 0, jnp.nan, smaller))
    return sign * jnp.where(at_end, -jnp.inf, _lower_quantile(smaller, sign * beta, mixing))


def quantile_and_tail_mean(alpha: Array, beta: Array, mixing: MixingLaw) -> tuple[Array, Array]:
    """The quantile at alpha and the mean below it, from one search."""
    at_end = (alpha == 0) | (alpha == 1)
    inner = jnp.where(at_end, 0.25, alpha)
    x = quantile(inner, beta, mixing)
    tail = tail_at(x, beta, mixing)
    # The second term is 0 at the exact quantile, and cancels the effect of an error in it.
    excess = jnp.where(inner > 0.5, (1 - inner) - tail.above, tail.below - inner)
    mean = (tail.partial_mean - x * excess) / inner
    end = jnp.where(alpha == 0, -jnp.inf, jnp.inf)
    return jnp.where(at_end, end, x), jnp.where(at_end, jnp.minimum(end, 0), mean)

"""A box with a fixed sum, cut into cells by kinks, and the slopes of a function on it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike


def size_of(total: Array | None, dtype: DTypeLike) -> Array:
    """The unit in which x is measured, given its sum."""
    return jnp.asarray(1 if total is None else jnp.where(total == 0, 1, jnp.abs(total)), dtype)


class Region(NamedTuple):
    """The points x (p,) with lower ≤ x ≤ upper and Σx = total.

    Functions on it take x and the distances |x − kinks|, (k, p). They are smooth in both and do
    not fall as a distance grows, so they are smooth within each cell between kinks.
    """

    lower: Array
    upper: Array
    #: None lifts the sum.
    total: Array | None
    kinks: Array
    #: How far each coordinate should move for a unit of slope, near 1. It affects only speed.
    mobility: Array
    #: How strongly each coordinate acts on a function, as a volatility does. The mean is 1.
    strengths: Array

    @property
    def size(self) -> Array:
        return size_of(self.total, self.lower.dtype)

    def distances(self, x: Array) -> Array:
        return jnp.abs(x - self.kinks)


class Cell(NamedTuple):
    """The smooth piece of a function that a descent from a point enters."""

    lower: Array
    upper: Array
    #: The slope of each distance within the cell, (k, p).
    signs: Array
    #: Whether a coordinate is strictly inside the cell.
    free: Array
    #: The slope that all free coordinates share at an optimum: the multiplier of the sum.
    level: Array
    #: The gradient within the cell, less the level.
    slope: Array
    #: How far each coordinate is from the first-order conditions.
    error: Array


def cell_at(region: Region, x: Array, gradient: Array, kink_slopes: Array) -> Cell:
    """The cell at x, given a function's gradients in x and in the distances.

    A point is stationary if one level lies between every coordinate's slope on the left and its
    slope on the right. A bound makes the slope on its far side infinite.
    """
    kinks = region.kinks
    right_signs = jnp.where(x >= kinks, 1, -1).astype(x.dtype)
    left_signs = jnp.where(x > kinks, 1, -1).astype(x.dtype)
    can_rise, can_fall = x < region.upper, x > region.lower
    right = jnp.where(can_rise, gradient + jnp.sum(kink_slopes * right_signs, axis=0), jnp.inf)
    left = jnp.where(can_fall, gradient + jnp.sum(kink_slopes * left_signs, axis=0), -jnp.inf)

    level = jnp.zeros((), x.dtype)
    if region.total is not None:
        low, high = left.max(), right.min()
        low = jnp.where(jnp.isfinite(low), low, high)
        high = jnp.where(jnp.isfinite(high), high, low)
        level = jnp.where(jnp.isfinite(low), (low + high) / 2, 0)
        # The slopes of weak coordinates are the smallest, and so carry the least rounding.
        trust = jnp.where(left == right, region.strengths**-2, 0)
        shared = jnp.sum(jnp.where(left == right, trust * left, 0)) / trust.sum()
        level = jnp.where(trust.any(), shared, level)

    rising = ~can_fall | (right - level < level - left)
    signs = jnp.where(rising, right_signs, left_signs)
    sharp = kink_slopes > 0
    below = jnp.max(jnp.where(sharp & (signs > 0), kinks, -jnp.inf), axis=0, initial=-jnp.inf)
    above = jnp.min(jnp.where(sharp & (signs < 0), kinks, jnp.inf), axis=0, initial=jnp.inf)
    lower, upper = jnp.maximum(region.lower, below), jnp.minimum(region.upper, above)
    return Cell(
        lower,
        upper,
        signs,
        free=(lower < x) & (x < upper),
        level=level,
        slope=gradient + jnp.sum(kink_slopes * signs, axis=0) - level,
        error=jnp.maximum(jnp.maximum(left - level, level - right), 0),
    )

"""Arithmetic that is safe at zero, and within the range of float32."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hmoments_jax.core.kernel import kernel

_USUAL = 256  # times the largest of the others: its eighth power is well within float32's range


@jax.jit
def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """A quotient that is 0, with a finite derivative, where the denominator is 0."""
    zero = jnp.asarray(denominator) == 0
    return jnp.where(zero, 0, numerator / jnp.where(zero, 1, denominator))


@jax.jit
def safe_sqrt(value: Array) -> Array:
    """A square root that is 0, with a finite derivative, at and below 0. NaN stays NaN."""
    zero = value <= 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, value)))


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Horner's rule, highest power first. Unlike ``jnp.polyval`` it compiles to no loop."""
    total = jnp.full_like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total


@kernel("axis")
def unit_of(values: Array, axis: int | None = None) -> Array:
    """A power of two near the largest magnitude, or 1 for zeros. It has no derivative.

    Dividing by it is exact, and keeps high powers within the range of float32.
    """
    largest = jnp.max(jnp.abs(jax.lax.stop_gradient(values)), axis=axis)
    return jnp.ldexp(jnp.ones_like(largest), jnp.frexp(largest)[1])


def unit_if_extreme(table: Array) -> Array:
    """1 for each column of the size of returns, and ``unit_of`` for others, such as profits."""
    unit = unit_of(table, axis=0)
    return jnp.where((unit > 1e-6) & (unit < 1e3), 1, unit)


def is_rounding(spread: Any, size: Any) -> Any:
    """Whether returns of this size, at most so far from their mean, are constant but for rounding.

    A return from two prices is rounded as 1 + r is. A spread over 1% of the size always counts.
    """
    eps = jnp.finfo(jax.dtypes.canonicalize_dtype(spread.dtype)).eps
    return (spread <= 4 * eps * (1 + size)) & (spread <= size / 100)


def without_rounding(centred: Array, size: Array, counted: Array | bool = True) -> Array:
    """Deviations (n, ...), with zeros for a column that holds only rounding. Derivatives stay."""
    fixed = jax.lax.stop_gradient(centred)
    noise = is_rounding(jnp.where(counted, jnp.abs(fixed), 0).max(axis=0), size)
    return jnp.where(noise & counted, centred - fixed, centred)


@jax.jit
def centre(values: Array) -> Array:
    """Subtract the mean over the first axis. A column that is constant to rounding becomes zero."""
    first = jax.lax.stop_gradient(values[0])
    shifted = values - first
    return without_rounding(shifted - shifted.mean(axis=0), jnp.abs(first))


def centre_rows(values: Array, weights: Array) -> tuple[Array, Array]:
    """A table less its mean under weights (n,), and that mean. A constant column becomes zero.

    What rows of weight 0 hold has no effect, even NaN. With boolean weights they become zeros.
    With numbers they stay where they are of a usual size, for the derivative in their weights.
    """
    used = (weights != 0)[:, None]
    first = jax.lax.stop_gradient(values[jnp.argmax(used)])
    shifted = values - first
    if weights.dtype != bool:
        used |= jnp.abs(shifted) <= _USUAL * unit_of(jnp.where(used, shifted, 0))
    shifted, weights = jnp.where(used, shifted, 0), weights.astype(values.dtype)

    def average(table: Array) -> Array:  # in float32 a sum keeps more digits than a matrix product
        return jnp.sum(weights[:, None] * table, axis=0) / weights.sum()

    # first + shift is exact for a constant column, but loses the digits of a small mean.
    shift, mean = average(shifted), average(jnp.where(used, values, 0))
    centred = jnp.where(used, shifted - shift, 0)
    centred = without_rounding(centred, jnp.abs(first), weights[:, None] != 0)
    return centred, jnp.where(shift == 0, first + shift, mean)


def rests_on_one_row(centred: Array, share: float) -> Array:
    """Whether one row holds over this share of each column's fourth moment, from (n, ...)."""
    powers = jax.lax.stop_gradient(centred / unit_of(centred, axis=0)) ** 4
    return powers.max(axis=0) > share * powers.sum(axis=0)

"""Arithmetic that is safe at zero, and within the range of float32."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hmoments_jax.core import loops
from hmoments_jax.core.kernel import kernel
from hmoments_jax.numerics.sums import total

_USUAL = 256  # times the largest of the others: its eighth power is well within float32's range
_LARGE = 50_000  # entries
_LAST_PLACE = 2.0**-24  # of a float32 just below 1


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
    value = jnp.full_like(x, coefficients[0])
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return value


@kernel("axis")
def unit_of(values: Array, axis: int | None = None) -> Array:
    """A power of two near the largest magnitude, or 1 for zeros. It has no derivative.

    Dividing by it is exact, and keeps high powers within the range of float32.
    """
    largest = jnp.max(jnp.abs(jax.lax.stop_gradient(values)), axis=axis)
    # Clearing the fraction's bits compiles far sooner than frexp and ldexp do.
    whole = jnp.dtype(f"int{8 * largest.dtype.itemsize}")
    bits = jax.lax.bitcast_convert_type(largest, whole) & -(1 << jnp.finfo(largest.dtype).nmant)
    power = jax.lax.bitcast_convert_type(bits, largest.dtype)
    return jnp.where((power > 0) & (power < jnp.inf), 2 * power, 1)


def unit_if_extreme(table: Array) -> Array:
    """1 for each column of the size of returns, and ``unit_of`` for others, such as profits."""
    unit = unit_of(table, axis=0)
    return jnp.where((unit > 1e-6) & (unit < 1e3), 1, unit)


def is_constant(low: Any, high: Any, size: Any = 0) -> Any:
    """Whether returns from ``low`` to ``high`` differ only by rounding, their own or at a ``size``.

    A return from two prices is rounded as they are. In float64 that is far below any real change.
    In float32 it is not, but it then leaves whole multiples of the last place of 1 + r.
    """
    eps = jnp.finfo(jax.dtypes.canonicalize_dtype(low.dtype)).eps
    size, gap = size + abs(low + high) / 2, high - low
    places = gap.__array_namespace__().stack([low, high]) / _LAST_PLACE
    of_float32 = (gap <= 16 * _LAST_PLACE) & (places.round() == places)
    rounding = (gap <= 8 * eps * size) | (gap <= 3e-14) | of_float32
    # Ending on a reduction has it stored, and not worked out again for every row that reads it.
    return ((gap <= size / 100) & rounding).all(axis=0)


def less_first(values: Array, first: Array, size: Any = 0, counted: Any = True) -> Array:
    """Values (n, ...) less one of them, with zeros for a constant column. Derivatives stay."""
    fixed, size = jax.lax.stop_gradient((values, size))

    def constant_in(rows: slice) -> Array:
        gaps = jnp.where(counted, jnp.abs(fixed - first), 0)[rows]
        return is_constant(first, first + gaps.max(axis=0), size)

    if values.size < _LARGE:
        constant = constant_in(slice(None))
    else:  # a few rows nearly always show that no column is constant, which spares a pass
        few = constant_in(slice(None, None, max(1, len(values) // 16)))
        constant = loops.cond(few.any(), lambda: constant_in(slice(None)), lambda: few)
    return values - jnp.where(constant & counted, fixed, first)


@jax.jit
def centre(values: Array) -> Array:
    """Subtract the mean over the first axis. A column that is constant to rounding becomes zero."""
    first = jax.lax.stop_gradient(values[0])
    shifted = less_first(values, first)
    return shifted - shifted.mean(axis=0)


def centre_rows(values: Array, weights: Array) -> tuple[Array, Array]:
    """A table less its mean under weights (n,), and that mean. A constant column becomes zero.

    What rows of weight 0 hold has no effect, even NaN. With boolean weights they become zeros.
    With numbers they stay where they are of a usual size, for the derivative in their weights.
    """
    used = (weights != 0)[:, None]
    first = jax.lax.stop_gradient(values[jnp.argmax(used)])
    shifted = less_first(values, first, counted=used)
    if weights.dtype != bool:
        used |= jnp.abs(shifted) <= _USUAL * unit_of(jnp.where(used, shifted, 0))
    shifted, weights = jnp.where(used, shifted, 0), weights.astype(values.dtype)

    def average(table: Array) -> Array:  # in float32 a sum keeps more digits than a matrix product
        table *= weights[:, None]
        return (table.sum(axis=0) if table.size < _LARGE else total(table)) / total(weights)

    # first + shift is exact for a constant column, but loses the digits of a small mean.
    shift, mean = average(shifted), average(jnp.where(used, values, 0))
    return jnp.where(used, shifted - shift, 0), jnp.where(shift == 0, first + shift, mean)


def rests_on_one_row(centred: Array, share: float) -> Array:
    """Whether one row holds over this share of each column's fourth moment, from (n, ...)."""
    powers = jax.lax.stop_gradient(centred / unit_of(centred, axis=0)) ** 4
    return powers.max(axis=0) > share * powers.sum(axis=0)

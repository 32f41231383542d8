"""log K, and the integral behind it: of w^(order − 1) exp(−(a / w + d w) / 2) over w > 0.

In s = log(w / peak) the integrand is log-concave and analytic, so equally spaced nodes converge
geometrically. Nothing in the rule changes at a = 0 or d = 0, where the Bessel form is 0 · ∞.
"""

import functools
import math
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hmoments_jax.core import loops
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, common_shape, known
from hmoments_jax.core.kernel import kernel
from hmoments_jax.numerics.arithmetic import polynomial

#: The powers of s, of e^(−s) − 1 and of e^s − 1 that multiply the integrand. All three factors
#: vanish at the peak, so variances and higher cumulants are formed without cancellation.
Powers: TypeAlias = tuple[int, int, int]

#: Nodes summed at once. Ordinary arguments take four to six such blocks.
_BLOCK = 12
# Taylor's series of (e^s − 1) / s, exact to rounding below ½.
_EXPM1 = [1 / math.factorial(k) for k in range(15, 0, -1)]


class Peak(NamedTuple):
    """Where the integrand is largest in log w, and a / w and d · w there."""

    place: Array
    a: Array
    d: Array


def peak_of(order: Array, a: Array, d: Array) -> Peak:
    """The peak. Its place is a constant to differentiation, like a node of any fixed rule."""
    order_, a_, d_ = jax.lax.stop_gradient((order, a, d))
    larger = jnp.hypot(order_, jnp.sqrt(a_) * jnp.sqrt(d_)) + jnp.abs(order_)
    place = jnp.where(order_ >= 0, larger / d_, a_ / larger)
    return Peak(place, a / place, d * place)


def log_drop(s: Array, order: Array, peak: Peak) -> Array:
    """The log of the integrand at s, less its log at the peak. Not for differentiation."""
    return _log_drop(s, *_expm1_both_ways(s), order, peak.a, peak.d)


def _expm1_both_ways(s: Array) -> tuple[Array, Array]:
    size = jnp.minimum(jnp.abs(s), _farthest(s.dtype))
    # On a CPU this takes a fraction of the time of jnp.expm1.
    series = size * polynomial(_EXPM1, size)
    rise = jnp.where(size < 0.5, series, jnp.exp(size) - 1)
    fall = -rise / (1 + rise)
    return jnp.where(s > 0, fall, rise), jnp.where(s > 0, rise, fall)


def _log_drop(s: Array, down: Array, up: Array, order: Array, a: Array, d: Array) -> Array:
    # At the peak d − a = 2 · order, which leaves two terms of one sign.
    one_sided = jnp.where(order >= 0, up - s, down + s)
    return jnp.minimum(a, d) / 2 * (up * down) - jnp.abs(order) * one_sided


def _farthest(dtype: np.dtype) -> float:
    """The largest s whose exponential has a reciprocal that does not underflow."""
    return -math.log(jnp.finfo(dtype).tiny) - 1


def reach(drop: ArrayLike, behind: Array, ahead: Array) -> Array:
    """An s > 0 by which (behind (e^(−s) − 1 + s) + ahead (e^s − 1 − s)) / 2 has reached ``drop``.

    With ``behind, ahead = a, d`` at the peak, that is how far the integrand has fallen to its
    right. Swap them for the left.
    """
    ratio = 2 * drop / behind
    linear = (ratio + jnp.sqrt(ratio) * jnp.sqrt(ratio + 8)) / 2
    curvature = (ahead + jnp.minimum(behind, ahead)) / 2
    root = jnp.sqrt(2 * curvature / drop)
    # This is 2 arcsinh(1 / root) with one logarithm, where jnp.arcsinh takes two.
    return jnp.minimum(linear, 2 * jnp.log1p((1 + 1 / (root + jnp.sqrt(root**2 + 1))) / root))


def _ends(drop: float, order: Array, a: Array, d: Array, powers: tuple[int, int]) -> Array:
    """How far the integrand extends left and right, even when multiplied by e^(power · |s|)."""
    # The left end is the right end of the mirrored integrand.
    order, a, d = jnp.stack([-order, order]), jnp.stack([d, a]), jnp.stack([a, d])
    if any(powers):
        raised = order + np.array(powers, order.dtype).reshape(2, *[1] * (order.ndim - 1))
        # A product that diverges keeps the plain range: it stays finite, to be multiplied by 0.
        moved = peak_of(jnp.where((d == 0) & (raised >= 0), order, raised), a, d)
        ends = jnp.log(moved.place) + reach(drop, moved.a, moved.d)
    else:
        ends = reach(drop, a, d)
    return jnp.minimum(ends, _farthest(order.dtype))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _integrals(powers: tuple[Powers, ...], order: Array, a: Array, d: Array) -> Array:
    """∫ s^i down^j up^k exp(order · s − (a · down + d · up) / 2) ds for each (i, j, k), stacked.

    Here down = e^(−s) − 1 and up = e^s − 1, and the peak must be at s = 0.
    """
    drop = 3 - math.log(jnp.finfo(order.dtype).eps)
    _, most_down, most_up = map(max, zip(*powers, strict=True))
    ends = _ends(drop, order, a, d, (most_down, most_up))
    left, width = -ends[0], ends[0] + ends[1]
    # The error of the rule is the integrand's Fourier transform at 2π / step.
    degree = max(1, *(j + k for _, j, k in powers))
    frequency = jnp.sqrt(2 * drop * ((a + d) / 2 + degree) + (0.68 * drop) ** 2)
    needed = jnp.nan_to_num(width * frequency / (2 * math.pi * _BLOCK), nan=1, posinf=1)
    blocks = jnp.ceil(jnp.clip(jnp.max(needed, initial=1), 1, 1000)).astype(jnp.int32)
    step = width / (blocks * _BLOCK).astype(order.dtype)
    places = np.arange(_BLOCK, dtype=order.dtype) - (_BLOCK - 1) / 2
    offsets = step * places.reshape(-1, *[1] * order.ndim)
    offsets_down, offsets_up = _expm1_both_ways(offsets)

    # The totals are kept apart: stacked inside the loop, they take twice as long on a CPU.
    def add_block(block: Array, totals: list[Array]) -> list[Array]:
        middle = left + step * _BLOCK * (block.astype(order.dtype) + 0.5)
        s = middle + offsets
        # e^(m + o) − 1 = (e^m − 1) + e^m (e^o − 1), and all blocks share the offsets o.
        down, up = _expm1_both_ways(middle)
        down, up = down + jnp.exp(-middle) * offsets_down, up + jnp.exp(middle) * offsets_up
        # Each large factor takes a share of the small weight, so that neither leaves the range.
        share = jnp.exp(_log_drop(s, down, up, order, a, d) / degree)
        terms = (
            s**i * (share * down) ** j * (share * up) ** k * share ** (degree - j - k)
            for i, j, k in powers
        )
        return [total + term.sum(axis=0) for total, term in zip(totals, terms, strict=True)]

    zeros = [jnp.zeros(order.shape, order.dtype)] * len(powers)
    return step * jnp.stack(loops.fori_loop(0, blocks, add_block, zeros))


@_integrals.defjvp
def _integrals_jvp(
    powers: tuple[Powers, ...], primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    # A derivative raises one power by 1, so one pass gives the values and all their slopes.
    raised = [
        [(i + di, j + dj, k + dk) for i, j, k in powers]
        for di, dj, dk in ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1))
    ]
    needed = tuple(sorted({power for group in raised for power in group}))
    found = _integrals(needed, *primals)
    values, by_order, by_a, by_d = (
        jnp.stack([found[needed.index(power)] for power in group]) for group in raised
    )
    return values, by_order * tangents[0] - (by_a * tangents[1] + by_d * tangents[2]) / 2


def gig_integrals(order: Array, a: Array, d: Array, count: int) -> tuple[Array, Array, Array]:
    """The log of a convergent integral, its peak, and E (w / peak − 1)^k for k = 1 … count."""
    order, a, d = jnp.broadcast_arrays(order, a, d)
    peak = peak_of(order, a, d)
    sums = _integrals(tuple((0, 0, k) for k in range(count + 1)), order, peak.a, peak.d)
    height = order * jnp.log(peak.place) - peak.a / 2 - peak.d / 2
    return height + jnp.log(sums[0]), peak.place, sums[1:] / sums[0]


@kernel()
def log_gig_integral(order: Array, a: Array, d: Array) -> Array:
    """log ∫ w^(order − 1) exp(−(a / w + d w) / 2) dw over w > 0, for a, d ≥ 0, elementwise.

    It is +∞ where the integral diverges, and has derivatives of every order elsewhere.
    """
    diverges = ((a == 0) & (order <= 0)) | ((d == 0) & (order >= 0))
    vanishes = jnp.isposinf(a) | jnp.isposinf(d)
    special = diverges | vanishes
    value, _, _ = gig_integrals(order, jnp.where(special, 1, a), jnp.where(special, 1, d), 0)
    return jnp.where(special, jnp.where(vanishes, -jnp.inf, jnp.inf), value)


@kernel()
def _log_bessel_k(nu: Array, x: Array) -> Array:
    return log_gig_integral(nu.astype(x.dtype), x, x) - math.log(2)


def log_bessel_k(nu: Data, x: Data) -> Array:
    """The log of the modified Bessel function of the second kind, for any real order.

    K_ν(x) = ½ ∫ exp(ν t − x cosh t) dt over all real t. The log stays finite where K overflows or
    underflows, and has derivatives of every order in both ν and x.

    Args:
        nu: The order, of any shape.
        x: The argument, x ≥ 0, of a shape that broadcasts with ``nu``. The result takes its dtype,
            unless it is a Python number.

    Returns:
        log K_ν(x): +∞ at x = 0, −∞ at x = ∞, and NaN at a traced x below 0.

    Examples:
        >>> print(f"{hm.log_bessel_k(1.0, 2.0):.6f} {hm.log_bessel_k(500.0, 2.0):.2f}")
        -1.967071 2604.42
    """
    order, argument = as_floats(nu, "nu"), as_floats(x, "x", allow_inf=True)
    if type(x) in (int, float):
        argument = argument.astype(order.dtype)
    values = known(argument)
    if values is not None and (values < 0).any():
        raise InputError(f"x holds {values.min():g}, but K is real only for x ≥ 0. Pass x ≥ 0.")
    common_shape(nu=order.shape, x=argument.shape)
    return _log_bessel_k(order, argument)

"""A cubic polynomial of a standard normal variable, which is what every Cornish-Fisher law is."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt
from hmoments_jax.numerics.roots import implicit_root, increasing_root

#: The normal law has no mass that float64 can hold beyond this many standard deviations.
_FARTHEST_SCORE = 40.0


def rounding(value: Array) -> Array:
    """How far rounding may have moved a value of order 1 or more."""
    return 16 * jnp.finfo(value.dtype).eps * (1 + jnp.abs(value))


def normal_tail_depth(z: Array, alpha: Array) -> Array:
    """φ(z) / alpha: minus the mean of a standard normal below z, if z is its alpha quantile."""
    return jnp.exp(-(z**2) / 2 - jnp.log(alpha)) / math.sqrt(2 * math.pi)


class Cubic(NamedTuple):
    """ξ(z) = a z + b (z² − 1) + c (z³ − 3z), elementwise.

    In this Hermite basis ξ(Z) has mean 0 and variance a² + 2b² + 6c², and with a = 1 the cubics
    that increase everywhere fill the ellipse b² ≤ 3c (1 − 3c).
    """

    a: Array
    b: Array
    c: Array

    @staticmethod
    def from_parameters(s: Array, k: Array) -> "Cubic":
        """The expansion (2.1) of Lamb, Monville and Tee."""
        return Cubic(1 - s**2, s, k - 2 * s**2)

    def parameters(self) -> tuple[Array, Array]:
        """The (s, k) with |s| < 1 whose expansion is a positive multiple of this cubic."""
        s = 2 * self.b / (self.a + jnp.sqrt(self.a**2 + 4 * self.b**2))
        return s, self.c / self.a * (1 - s**2) + 2 * s**2

    def variance(self) -> Array:
        return self.a**2 + 2 * self.b**2 + 6 * self.c**2

    def standardised(self) -> "Cubic":
        """The multiple of this cubic that has variance 1."""
        scale = jax.lax.rsqrt(self.variance())
        return Cubic(self.a * scale, self.b * scale, self.c * scale)

    @jax.jit
    def skewness_and_excess_kurtosis(self) -> tuple[Array, Array]:
        a, b, c = self
        third = 2 * b * (3 * a**2 + 4 * b**2 + c * (18 * a + 54 * c))
        symmetric = c * (a**3 + c * (9 * a**2 + c * (54 * a + 135 * c)))
        fourth = 24 * (symmetric + b**2 * (2 * a**2 + 2 * b**2 + c * (24 * a + 90 * c)))
        precision = 1 / self.variance()
        return third * precision * jnp.sqrt(precision), fourth * precision**2

    @jax.jit
    def shape_slopes(self) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """The derivatives of the skewness in b and c, and those of the excess kurtosis.

        Written out, they trace in a fraction of the time that differentiating takes.
        """
        (a, b, c), (skewness, kurtosis) = self, self.skewness_and_excess_kurtosis()
        aa, bb, precision = a * a, b * b, 1 / self.variance()
        third_b = 6 * (aa + 4 * bb + c * (6 * a + 18 * c))
        third_c = 36 * b * (a + 6 * c)
        fourth_b = 96 * b * (aa + 2 * bb + c * (12 * a + 45 * c))
        fourth_c = 24 * (a * aa + c * (18 * aa + c * (162 * a + 540 * c)) + bb * (24 * a + 180 * c))
        root = jnp.sqrt(precision)
        return (
            (third_b * root - 6 * b * skewness) * precision,
            (third_c * root - 18 * c * skewness) * precision,
        ), (
            (fourth_b * precision - 8 * b * kurtosis) * precision,
            (fourth_c * precision - 24 * c * kurtosis) * precision,
        )

    def value(self, z: Array) -> Array:
        return z * (self.a - 3 * self.c + z * (self.b + z * self.c)) - self.b

    def slope(self, z: Array) -> Array:
        return self.a - 3 * self.c + z * (2 * self.b + 3 * z * self.c)

    def mean_below(self, z: Array, alpha: Array) -> Array:
        """E[ξ(Z) | Z ≤ z], where z is the normal alpha quantile."""
        return -normal_tail_depth(z, alpha) * (self.a + self.b * z + self.c * (z**2 - 1))

    def increases(self) -> Array:
        """Whether the cubic increases everywhere, and so is a quantile function of z."""
        return (self.b**2 <= 3 * self.c * (self.a - 3 * self.c)) & (self.a > 0)

    def rising_stretch(self) -> tuple[Array, Array]:
        """The interval of z on which a cubic with two turning points increases.

        If it increases on both sides of them, this is the side that holds more of the lower half
        of the normal law, since that is where risk is measured.
        """
        at_zero = self.slope(jnp.zeros_like(self.a))
        root = safe_sqrt(self.b**2 - 3 * self.c * at_zero)
        pivot = -self.b - jnp.where(self.b < 0, -root, root)
        near = ratio(at_zero, pivot)
        far = jnp.where(self.c == 0, pivot * _FARTHEST_SCORE**2, ratio(pivot, 3 * self.c))
        first, second = jnp.minimum(near, far), jnp.maximum(near, far)
        left = jax.scipy.special.ndtr(first) + jax.scipy.special.ndtr(second) >= 0.5
        between = self.c < 0
        lower = jnp.where(between, first, jnp.where(left, -jnp.inf, second))
        upper = jnp.where(between, second, jnp.where(left, first, jnp.inf))
        return lower, upper

    def inverse(self, x: Array) -> Array:
        """The z with ξ(z) = x, for a standardised cubic that increases everywhere.

        With y = x + b, the secant slope v = y / z solves v³ − (a − 3c) v² − b y v − c y² = 0.
        Cardano's formula for v divides by no coefficient, so it stays accurate at the normal law.
        """
        (a, b, c), y = jax.lax.stop_gradient((self, x + self.b))
        # Rounding can leave a cubic on the edge a hair outside, with two more roots far away.
        linear, c = jnp.maximum(a - 3 * c, 0), jnp.maximum(c, b**2 / 3)
        p = linear**2 / 9 + b * y / 3
        q = linear**3 / 27 + y * (linear * b / 6 + c * y / 2)
        gap = y * (27 * c**2 * y + b * (18 * linear * c - 4 * b**2))
        gap += linear**2 * (4 * linear * c - b**2)
        root = jnp.cbrt(q + jnp.copysign(y * safe_sqrt(gap / 108), q))
        z = ratio(y, linear / 3 + root + ratio(p, root))
        # At a pole of the density the slope is 0. Lifting it there keeps the derivatives finite.
        least = rounding(jnp.zeros_like(z))
        lift = jnp.where(self.slope(z) < least, 2 * least, 0)
        return implicit_root(lambda root: self.value(root) - x + lift * (root - z), z)

    def inverse_between(self, x: Array, lower: Array, upper: Array) -> Array:
        """The z with ξ(z) = x on a stretch where the cubic increases, or NaN if there is none."""
        x, lower, upper = jnp.broadcast_arrays(x, lower, upper)
        low, high = jnp.maximum(lower, -_FARTHEST_SCORE), jnp.minimum(upper, _FARTHEST_SCORE)
        z = increasing_root(lambda z: self.value(z) - x, low, high, jnp.finfo(x.dtype).nmant + 8)
        below = (lower == low) & (x < self.value(low))
        above = (upper == high) & (x > self.value(high))
        return jnp.where(below | above | jnp.isnan(x), jnp.nan, z)

"""A cubic of a normal variable with a location and a scale: the arithmetic behind the laws."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record, static
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.distributions.cornish_fisher.cubic import Cubic
from hmoments_jax.distributions.cornish_fisher.inputs import screened
from hmoments_jax.distributions.cornish_fisher.inversion import corrected_cubic
from hmoments_jax.moments.comoments import Moments
from hmoments_jax.numerics.arithmetic import centre, ratio, safe_sqrt

# Farther out, in standard deviations, the squares in the cubic's inverse would overflow float32.
_FARTHEST_VALUE = 1e15
#: L-moments 2 to 4 in terms of E[X F(X)^r] for r = 0 to 3: the shifted Legendre polynomials.
_LEGENDRE = np.array([[-1, 2, 0, 0], [1, -6, 6, 0], [-1, 12, -30, 20]])


class Expansion(Record):
    """mean + std · ξ(Z), for a standardised cubic ξ. All arrays have one shape.

    Attributes:
        folded: Where the cubic has turning points, and so is no quantile function.
        relaxed: Whether a folded cubic is used on its rising stretch alone.
    """

    mean: Array
    std: Array
    cubic: Cubic
    folded: Array
    status: Array
    relaxed: bool = static()

    def _cast(self, value: Array) -> Array:
        return jnp.asarray(value, self.mean.dtype)

    @kernel()
    def moments(self) -> Moments:
        return Moments(self.mean, self.std, *self.cubic.skewness_and_excess_kurtosis())

    def _stretch(self) -> tuple[Array, Array]:
        lower, upper = self.cubic.rising_stretch()
        return jnp.where(self.folded, lower, -jnp.inf), jnp.where(self.folded, upper, jnp.inf)

    @kernel()
    def alpha_range(self) -> tuple[Array, Array]:
        lower, upper = jnp.where(jnp.isnan(self.cubic.a), jnp.nan, ndtr(jnp.stack(self._stretch())))
        return lower, upper

    @kernel()
    def tail(self, alpha: Array) -> tuple[Array, Array]:
        """The alpha quantile and the mean below it."""
        alpha = self._cast(alpha)
        end = (alpha == 0) | (alpha == 1)
        inner = jnp.where(end, 0.5, alpha)
        z = ndtri(inner)
        quantile = self.cubic.value(z)
        # The mean of a folded tail can come out above its quantile, as no law's can.
        below = self.cubic.mean_below(z, inner)
        below = jnp.where(below > quantile, quantile, below)

        side = jnp.where(alpha == 0, -jnp.inf, jnp.inf)
        missing = jnp.isnan(quantile)
        if self.relaxed:
            lower, upper = self._stretch()
            z = jnp.where(end, side, z)
            missing |= (z < lower) | (z > upper)
        limit = self.mean + jnp.where(self.std == 0, 0, side)
        quantile = jnp.where(end, limit, self.mean + self.std * quantile)
        below = jnp.where(end, jnp.minimum(limit, self.mean), self.mean + self.std * below)
        return jnp.where(missing, jnp.nan, quantile), jnp.where(missing, jnp.nan, below)

    def score(self, value: Array) -> Array:
        """The normal score z at which the expansion takes a value, or NaN if none is defined."""
        x = jnp.clip(ratio(value - self.mean, self.std), -_FARTHEST_VALUE, _FARTHEST_VALUE)
        if not self.relaxed:
            return jnp.where(self.folded, jnp.nan, self.cubic.inverse(x))
        partial = self.cubic.inverse_between(x, *self._stretch())
        return jnp.where(self.folded, partial, self.cubic.inverse(x))

    @kernel()
    def cdf(self, value: Array) -> Array:
        value = self._cast(value)
        step = jnp.heaviside(value - self.mean, jnp.ones_like(value))
        return jnp.where(self.std == 0, step, ndtr(self.score(value)))

    @kernel()
    def log_prob(self, value: Array) -> Array:
        value = self._cast(value)
        z, riskless = self.score(value), self.std == 0
        # On the edge of the region the slope touches 0, and rounding may take it below.
        slope = jnp.maximum(self.cubic.slope(z), jnp.finfo(z.dtype).eps)
        scale = jnp.where(riskless, 1, self.std) * slope * math.sqrt(2 * math.pi)
        singular = jnp.where(value == self.mean, jnp.inf, -jnp.inf)
        return jnp.where(riskless | jnp.isinf(value), singular, -(z**2) / 2 - jnp.log(scale))

    @kernel("sample_shape")
    def sample(self, key: Array, sample_shape: tuple[int, ...]) -> Array:
        z = jax.random.normal(key, sample_shape + self.mean.shape, self.mean.dtype)
        return self.mean + self.std * self.cubic.value(z)


@kernel("outside")
def corrected_expansion(moments: Moments, outside: str) -> Expansion:
    """The expansion that has these moments."""
    (mean, std, *shape), problem = screened(moments)
    cubic, status = corrected_cubic(shape[0], shape[1], outside)
    folded = (status == Status.RELAXED) | jnp.isnan(cubic.a)
    return Expansion(mean, std, cubic, folded, first_problem(problem, status), outside == "relax")


def nominal_cubic(moments: Moments) -> Cubic:
    """The textbook expansion, which takes s = skewness / 6 and k = excess kurtosis / 24."""
    return Cubic.from_parameters(moments.skewness / 6, moments.excess_kurtosis / 24)


@kernel()
def uncorrected_expansion(moments: Moments) -> Expansion:
    """The textbook expansion, rescaled to the right variance."""
    moments, problem = screened(moments)
    cubic = nominal_cubic(moments)
    folded = ~cubic.increases()
    status = first_problem(problem, flag(folded, Status.OUTSIDE_REGION))
    return Expansion(moments.mean, moments.std, cubic.standardised(), folded, status, False)


@functools.cache
def _hermite_l_moments() -> np.ndarray:
    """The matrix that takes a cubic's (a, b, c) to its L-moments 2 to 4."""
    z, weights = np.polynomial.hermite_e.hermegauss(150)
    cdf = np.array([math.erfc(-node / math.sqrt(2)) / 2 for node in z])
    powers = cdf ** np.arange(4)[:, None] * weights / weights.sum()
    return _LEGENDRE @ powers @ np.polynomial.hermite_e.hermevander(z, 3)[:, 1:]


def l_moment_expansion(ordered: Array) -> Expansion:
    """The expansion with the unbiased L-moments of each increasing column of (n, p).

    A few extreme returns move these far less than they move moments. Outside the region it keeps
    the first two, and clips b / a and then c / a to the ellipse.
    """
    n, matrix = len(ordered), _hermite_l_moments()
    powers = [np.full(n, 1 / n)]
    for r in range(3):
        powers.append(powers[-1] * (np.arange(n) - r) / (n - 1 - r))
    weights = np.linalg.solve(matrix, _LEGENDRE @ np.array(powers))
    a, b, c = jnp.asarray(weights, ordered.dtype) @ centre(ordered)

    free_b, free_c = ratio(b, a), ratio(c, a)
    kept_b = jnp.clip(free_b, -0.5, 0.5)
    reach = safe_sqrt(1 - 4 * kept_b**2)
    cubic = Cubic(jnp.ones_like(a), kept_b, jnp.clip(free_c, (1 - reach) / 6, (1 + reach) / 6))
    spread = float(matrix[0, 2] / matrix[0, 0])
    std = (a + spread * c) / (1 + spread * cubic.c) * jnp.sqrt(cubic.variance())
    status = flag((cubic.b != free_b) | (cubic.c != free_c), Status.CLIPPED)
    folded = jnp.zeros(a.shape, bool)
    return Expansion(ordered.mean(axis=0), std, cubic.standardised(), folded, status, False)

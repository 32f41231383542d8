"""The standardised skew-t law of Fernández and Steel.

With T a Student's t of unit variance, Y is ξ|T| with probability ξ² / (1 + ξ²), and else −|T| / ξ.
The law is that of Y, shifted and scaled to a given mean and standard deviation.
"""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, logsumexp
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from hmoments_jax.core.inputs import Data, refuse_values, require_key
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.status import finite_status
from hmoments_jax.distributions.base import CheckedDistribution
from hmoments_jax.distributions.parameters import as_parameters, broadcast
from hmoments_jax.moments.comoments import Moments
from hmoments_jax.numerics.arithmetic import polynomial, safe_sqrt
from hmoments_jax.numerics.roots import increasing_root

# The exp-sinh rule for an integral over (0, ∞). It suits tails like a power and like a normal's.
_GRID = np.arange(-92, 78) / 24
_NODES = np.exp(np.pi / 2 * np.sinh(_GRID))
_LOG_WEIGHTS = np.log(_NODES * np.pi / 2 * np.cosh(_GRID) / 24)
# Taylor's series of sin(x) / x in x², exact to rounding up to π/2. A CPU takes sines one by one.
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11))]


class SkewT(CheckedDistribution):
    """The skew-t law (44) of Boudt, Cornilly and Verdonck, with a mean and a standard deviation.

    For standardised z, its density is 2β / (ξ + 1/ξ) · g(κ), where g is Student's t density with
    unit variance, and κ is (βz + α) ξ below the mode and (βz + α) / ξ above it. α = E|T| (ξ − 1/ξ)
    and β² = ξ² + 1/ξ² − 1 − α². The paper prints α with a plus, which makes β² negative.

    Args:
        nu: The degrees of freedom, above 2. A moment exists if its order is below ``nu``.
        xi: Above 0. Below 1 the law leans left, and at 1 it is Student's t.
        mean, std: Those of the law. All four broadcast to the batch shape.
        validate_args: Whether NumPyro's checks run too.

    Examples:
        >>> law = hm.distributions.SkewT(nu=7.0, xi=0.75)
        >>> print(np.round([law.moments().skewness, law.icdf(0.01), law.tail_mean(0.01)], 3))
        [-0.804 -2.93  -3.761]
    """

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {
        "nu": constraints.greater_than(2),
        "xi": constraints.positive,
        "mean": constraints.real,
        "std": constraints.nonnegative,
    }
    reparametrized_params: ClassVar[list[str]] = list(arg_constraints)
    support = constraints.real
    # NumPyro makes ``mean`` a read-only property. Here it is a parameter.
    mean: Array = None  # type: ignore[assignment]

    def __init__(
        self,
        nu: Data,
        xi: Data,
        mean: Data = 0.0,
        std: Data = 1.0,
        *,
        validate_args: bool | None = None,
    ) -> None:
        nu, xi, mean, std = as_parameters(nu=nu, xi=xi, mean=mean, std=std)
        refuse_values(nu, "nu", lambda v: v <= 2, "Pass a number above 2, for a finite variance.")
        refuse_values(xi, "xi", lambda v: v <= 0, "Pass a number above 0, such as 1 for symmetry.")
        refuse_values(std, "std", lambda v: v < 0, "Pass a number of at least 0.")
        self.nu, self.xi, self.mean, self.std = _screened(nu, xi, mean, std)
        super().__init__(validate_args=bool(validate_args))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.nu)

    @property
    def status(self) -> Array:
        """``INVALID_INPUT`` where a traced parameter is outside its range."""
        return finite_status(self, len(self.batch_shape))

    @property
    def variance(self) -> Array:
        return self.std**2

    @kernel()
    def moments(self) -> Moments:
        """The law's ``Moments``. One that does not exist is NaN."""
        nu, xi = self.nu, self.xi
        alpha, beta = _shift_and_scale(self)
        third = 2 * (nu - 2) / jnp.where(nu > 3, nu - 3, jnp.nan) * alpha * (xi**2 + xi**-2)
        fourth = (
            3 * (nu - 2) / jnp.where(nu > 4, nu - 4, jnp.nan) * (xi**5 + xi**-5) / (xi + 1 / xi)
        )
        skewness = (third - 3 * alpha * beta**2 - alpha**3) / beta**3
        kurtosis = (fourth - 4 * alpha * third + 6 * alpha**2 * beta**2 + 3 * alpha**4) / beta**4
        return Moments(self.mean, self.std, skewness, kurtosis - 3)

    def log_prob(self, value: Data) -> Array:
        value = self._argument(value, "value")
        return self._within_support(value, _log_prob(self, value))

    def cdf(self, value: Data) -> Array:
        return _cdf(self, self._argument(value, "value"))

    def icdf(self, q: Data) -> Array:
        return _tail(self, self._probability(q, "q"))[0]

    def tail_mean(self, alpha: Data) -> Array:
        """E[X | X ≤ icdf(alpha)], with the sign of returns."""
        return _tail(self, self._probability(alpha, "alpha"))[1]

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draws of shape ``sample_shape + batch_shape``, differentiable in the parameters."""
        require_key(key)
        return _sample(self, key, tuple(sample_shape))


@kernel()
def _screened(*parameters: ArrayLike) -> tuple[Array, ...]:
    nu, xi, mean, std = broadcast(*parameters)
    # Adding the sum, times zero, spreads NaN and makes a Python number's dtype firm.
    spoil = jnp.where((nu > 2) & (xi > 0) & (std >= 0), 0 * (nu + xi + mean + std), jnp.nan)
    return tuple((each + spoil).astype(nu.dtype) for each in (nu, xi, mean, std))


def _log_student(t: Array, nu: Array) -> Array:
    """The log-density of Student's t with unit variance."""
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - jnp.log(jnp.pi * (nu - 2)) / 2
    return constant - (nu + 1) / 2 * jnp.log1p(t**2 / (nu - 2))


def _log_beyond(t: Array, nu: Array) -> Array:
    """log P(|T| > t). JAX's incomplete beta function has no derivative in ν."""
    t, nu = t[..., None], nu[..., None]
    reach = (nu - 2 + t**2) / ((nu + 1) * t + jnp.sqrt((nu - 2) * (nu + 1)))
    nodes, log_weights = _NODES.astype(t.dtype), _LOG_WEIGHTS.astype(t.dtype)
    return logsumexp(
        _log_student(t + reach * nodes, nu) + jnp.log(2 * reach) + log_weights, axis=-1
    )


def _mean_beyond(t: Array, nu: Array) -> Array:
    """E[|T|; |T| > t]."""
    return 2 * (nu - 2 + t**2) / (nu - 1) * jnp.exp(_log_student(t, nu))


def _shift_and_scale(law: SkewT) -> tuple[Array, Array]:
    """α and β: the mean and the standard deviation of Y."""
    alpha = _mean_beyond(jnp.zeros_like(law.nu), law.nu) * (law.xi - 1 / law.xi)
    return alpha, jnp.sqrt(law.xi**2 + law.xi**-2 - 1 - alpha**2)


def _from_y(law: SkewT, y: Array) -> Array:
    alpha, beta = _shift_and_scale(law)
    return law.mean + law.std * (y - alpha) / beta


def _side(law: SkewT, left: Array) -> tuple[Array, Array]:
    """The probability of one side of the mode, and Y / |T| there."""
    stretch = jnp.where(left, -1 / law.xi, law.xi)
    return jnp.abs(stretch) / (law.xi + 1 / law.xi), stretch


def _located(law: SkewT, value: Array) -> tuple[Array, Array, Array]:
    """Whether a value is left of the mode, that side's probability, and |T|."""
    alpha, beta = _shift_and_scale(law)
    y = beta * (value.astype(law.nu.dtype) - law.mean) / law.std + alpha
    mass, stretch = _side(law, y < 0)
    return y < 0, mass, y / stretch


@kernel()
def _log_prob(law: SkewT, value: Array) -> Array:
    scale = 2 * _shift_and_scale(law)[1] / ((law.xi + 1 / law.xi) * law.std)
    return jnp.log(scale) + _log_student(_located(law, value)[2], law.nu)


@kernel()
def _cdf(law: SkewT, value: Array) -> Array:
    left, mass, t = _located(law, value)
    far = jnp.isinf(t**2)
    tail = jnp.where(far, 0, mass * jnp.exp(_log_beyond(jnp.where(far, 0, t), law.nu)))
    return jnp.where(left, tail, 1 - tail)


@kernel()
def _tail(law: SkewT, q: Array) -> tuple[Array, Array]:
    """The quantile and the tail mean."""
    q = q.astype(law.nu.dtype)
    left = q < 1 / (1 + law.xi**2)
    mass, stretch = _side(law, left)
    ends = (q == 0) | (q == 1)
    share = jnp.log(jnp.where(ends, 0.5, jnp.where(left, q, 1 - q) / mass))
    limit = np.log(jnp.finfo(q.dtype).max) / 4
    angle = increasing_root(
        lambda angle: share - _log_beyond(jnp.sinh(angle), law.nu),
        jnp.zeros_like(share),
        jnp.full_like(share, limit),
        jnp.finfo(q.dtype).nmant + 10,
    )
    t = jnp.sinh(angle) + 0 * share  # a bisection gives a number even for NaN
    beyond = mass * stretch * _mean_beyond(t, law.nu)
    below = jnp.where(left, beyond, _shift_and_scale(law)[0] - beyond) / jnp.where(ends, 1, q)
    quantile = jnp.where(ends, jnp.where(left, -jnp.inf, jnp.inf), _from_y(law, stretch * t))
    return quantile, jnp.where(ends, jnp.where(left, -jnp.inf, law.mean), _from_y(law, below))


@kernel("sample_shape")
def _sample(law: SkewT, key: Array, sample_shape: tuple[int, ...]) -> Array:
    # Bailey's polar form, √((ν − 2)(U^(−2/ν) − 1)) cos θ, needs no rejection. The sign of the
    # angle picks the side. U comes from raw bits, which reach much nearer to 0 than uniforms do.
    dtype, shape = law.nu.dtype, sample_shape + law.batch_shape
    first, second = jax.random.split(key)
    bits = jax.random.bits(first, shape, f"uint{8 * dtype.itemsize}")
    log_u = jnp.log((bits.astype(dtype) + 0.5) * 2.0 ** (-8 * dtype.itemsize))
    offset = jax.random.uniform(second, shape, dtype) - 1 / (1 + law.xi**2)
    angle = jnp.pi / 2 * offset / _side(law, offset < 0)[0]
    sine = angle * polynomial(_SINE, angle**2)
    radius = safe_sqrt((law.nu - 2) * jnp.expm1(-2 * log_u / law.nu))
    # A division comes last: the compiler would repeat any cheaper step for each use of the draws.
    return _from_y(law, radius * sine / jnp.where(offset < 0, law.xi, 1 / law.xi))

"""The asymmetric stochastic volatility-in-mean model."""

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.inputs import Data, as_count, refuse_batch, refuse_values, require_key
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record, set_fields
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.distributions.parameters import common_floats
from hmoments_jax.moments.comoments import Moments, standardised_moments
from hmoments_jax.moments.serial.circular import CrossCovariances
from hmoments_jax.numerics.arithmetic import safe_sqrt


class ASVM(Record):
    """The asymmetric stochastic volatility-in-mean model, with leverage and volatility feedback.

    R_t = c + ω exp(h_t / 2)(γ + ε_t) and h_(t+1) = φ h_t + σ η_t, where ε_t and η_t are standard
    normal with correlation ρ, independent over time. The defaults are those of Table 1 in Li,
    "Nearly Unbiased Estimation of Sample Skewness", which describe daily returns in percent.

    Attributes:
        c: The constant in the mean.
        gamma: γ, the return per unit of volatility: the feedback.
        omega: ω > 0, the median volatility.
        phi: φ, the persistence of log variance, with |φ| < 1.
        sigma: σ ≥ 0, the size of its shocks.
        rho: ρ, the correlation of a return with the next log variance's shock: the leverage.

    Examples:
        >>> model = hm.models.ASVM(gamma=0.05)
        >>> print(f"{model.moments().skewness:.4f} {model.cross_covariances(1).leverage[0]:.4f}")
        0.0628 -0.1384
        >>> model.simulate(jax.random.key(0), periods=8, paths=3).shape
        (8, 3)
    """

    c: Array
    gamma: Array
    omega: Array
    phi: Array
    sigma: Array
    rho: Array

    def __init__(
        self,
        *,
        c: Data = 0.043,
        gamma: Data = 0.0,
        omega: Data = 0.681**0.5,
        phi: Data = 0.98,
        sigma: Data = 0.03**0.5,
        rho: Data = -0.7,
    ) -> None:
        given = {"c": c, "gamma": gamma, "omega": omega, "phi": phi, "sigma": sigma, "rho": rho}
        set_fields(self, **dict(zip(given, common_floats(**given), strict=True)))
        refuse_values(omega, "omega", lambda v: v <= 0, "Pass a positive number.")
        refuse_values(phi, "phi", lambda v: abs(v) >= 1, "Pass a number strictly between -1 and 1.")
        refuse_values(sigma, "sigma", lambda v: v < 0, "Pass a number of at least 0.")
        refuse_values(rho, "rho", lambda v: abs(v) > 1, "Pass a correlation, from -1 to 1.")

    @property
    def status(self) -> Array:
        """``INVALID_INPUT`` if a traced parameter is outside its range. Results are then NaN."""
        valid = (self.omega > 0) & (abs(self.phi) < 1) & (self.sigma >= 0) & (abs(self.rho) <= 1)
        return first_problem(finite_status(self, self.c.ndim), flag(~valid, Status.INVALID_INPUT))

    def simulate(self, key: Array, periods: int, paths: int | None = None) -> Array:
        """Stationary returns: one series (periods,), or independent columns (periods, paths).

        The normal draws depend on the key alone, so models that share a key share them.
        """
        require_key(key)
        shape = [as_count(periods, "periods")]
        if paths is not None:
            shape.append(as_count(paths, "paths"))
        refuse_batch(self.c.shape, "models")
        return _simulate(self, key, tuple(shape))

    @kernel()
    def moments(self) -> Moments:
        """The exact mean, standard deviation, skewness and excess kurtosis of one return."""
        refuse_batch(self.c.shape, "models")
        omega = _valid_scale(self)
        unit = standardised_moments(*(jnp.sign(omega) * each for each in _unit_cumulants(self)))
        return unit._replace(mean=self.c + omega * unit.mean, std=omega * unit.std)

    def cross_covariances(self, lags: int) -> CrossCovariances:
        """The exact third moment, and the exact leverage and feedback at lags 1 to ``lags``."""
        refuse_batch(self.c.shape, "models")
        return _cross_covariances(self, as_count(lags, "lags", least=0))


def _valid_scale(model: ASVM) -> Array:
    """ω, or NaN if any parameter is outside its range."""
    return jnp.where(model.status == Status.OK, model.omega, jnp.nan)


def _log_variance_spread(model: ASVM) -> Array:
    """The stationary variance of h."""
    return model.sigma**2 / ((1 - model.phi) * (1 + model.phi))


def _autoregression(phi: Array, shocks: Array) -> Array:
    """h_t = φ h_(t−1) + shocks_t along the first axis, in a logarithmic number of steps."""

    def join(early: tuple[Array, Array], late: tuple[Array, Array]) -> tuple[Array, Array]:
        return early[0] * late[0], late[0] * early[1] + late[1]

    decay = jnp.full((len(shocks),) + (1,) * (shocks.ndim - 1), phi)
    return jax.lax.associative_scan(join, (decay, shocks))[1]


@kernel("shape")
def _simulate(model: ASVM, key: Array, shape: tuple[int, ...]) -> Array:
    periods, *paths = shape
    draws = jax.random.normal(key, (2 * periods + 1, *paths), model.c.dtype)
    start, eta, own = jnp.split(draws, [1, periods + 1])
    first = start / jnp.sqrt((1 - model.phi) * (1 + model.phi))
    log_variance = model.sigma * _autoregression(model.phi, jnp.concatenate([first, eta[:-1]]))
    epsilon = model.rho * eta + safe_sqrt(1 - model.rho**2) * own
    return model.c + _valid_scale(model) * jnp.exp(log_variance / 2) * (model.gamma + epsilon)


def _unit_cumulants(model: ASVM) -> tuple[Array, Array, Array, Array]:
    """The first four cumulants of (R − c) / ω."""
    g, spread = model.gamma, _log_variance_spread(model)
    normal = g, 1 + g**2, 3 * g + g**3, 3 + 6 * g**2 + g**4
    e1, e2, e3, e4 = (raw * jnp.exp(n * n * spread / 8) for n, raw in enumerate(normal, start=1))
    second = e2 - e1**2
    third = e3 - 3 * e1 * e2 + 2 * e1**3
    return e1, second, third, e4 - 4 * e1 * e3 + 6 * e1**2 * e2 - 3 * e1**4 - 3 * second**2


@kernel("lags")
def _cross_covariances(model: ASVM, lags: int) -> CrossCovariances:
    gamma, spread = model.gamma, _log_variance_spread(model)
    decay = model.phi ** jnp.arange(lags)
    normal = {1: gamma, 2: 1 + gamma**2}

    def covariance(m: int, n: int) -> Array:
        """Cov[y_t^m, y_(t−j)^n] for y = (R − c) / ω."""
        # Weighting by the two lognormal volatilities only shifts the mean of the earlier ε.
        shift = m / 2 * model.rho * model.sigma * decay
        gain = shift if n == 1 else shift * (2 * gamma + shift)
        clustering = jnp.expm1(m * n / 4 * spread * model.phi * decay)
        volatilities = jnp.exp((m * m + n * n) * spread / 8)
        return volatilities * normal[m] * (clustering * (normal[n] + gain) + gain)

    mean, _, third, _ = _unit_cumulants(model)
    centring = 2 * mean * covariance(1, 1)
    cube = _valid_scale(model) ** 3
    return CrossCovariances(
        cube * third, cube * (covariance(2, 1) - centring), cube * (covariance(1, 2) - centring)
    )

"""The value at risk and expected shortfall of one source at one alpha, by each method."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from hmoments_jax.core.protocols import TailLaw
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.distributions.cornish_fisher.cubic import normal_tail_depth
from hmoments_jax.distributions.cornish_fisher.expansion import (
    corrected_expansion,
    nominal_cubic,
    uncorrected_expansion,
)
from hmoments_jax.distributions.cornish_fisher.inputs import screened
from hmoments_jax.moments.comoments import Moments

METHODS = ("corrected", "uncorrected", "modified", "gaussian", "historical")

#: With fewer returns than this in the tail, a historical shortfall is little more than the worst.
LEAST_TAIL_OBSERVATIONS = 2


class TailRisk(Record):
    """Two measures of the lower tail, positive for a loss. All fields have one shape.

    Attributes:
        value_at_risk: Minus the alpha quantile of the return.
        expected_shortfall: Minus the mean return below that quantile. Never below the VaR.
        status: A ``Status`` for each pair of figures.
    """

    value_at_risk: Array
    expected_shortfall: Array
    status: Array


def _losses(quantile: Array, tail_mean: Array, status: Array) -> TailRisk:
    """The result from figures with the sign of returns, never NaN and fine at once."""
    missing = jnp.isnan(quantile) | jnp.isnan(tail_mean)
    status = first_problem(
        flag(missing & (status == Status.RELAXED), Status.OUTSIDE_REGION),
        status,
        flag(missing, Status.INVALID_INPUT),
    )
    # Subtracting from 0 leaves no negative zero to print.
    return TailRisk(0 - quantile, 0 - jnp.where(tail_mean > quantile, quantile, tail_mean), status)


def _gaussian(moments: Moments, alpha: Array) -> tuple[Array, Array, Array]:
    zero = jnp.zeros_like(moments.skewness)
    (mean, std, _, _), status = screened(Moments(moments.mean, moments.std, zero, zero))
    z = ndtri(alpha)
    return mean + std * z, mean - std * normal_tail_depth(z, alpha), status


def _modified(moments: Moments, alpha: Array) -> tuple[Array, Array, Array]:
    """The textbook quantile h, and the mean below it of the second-order Edgeworth density."""
    moments, problem = screened(moments)
    mean, std, skewness, excess_kurtosis = moments
    cubic = nominal_cubic(moments)
    h = cubic.value(ndtri(alpha))
    correction = (
        h**3 * skewness / 6
        + (h**6 - 9 * h**4 + 9 * h**2 + 3) * skewness**2 / 72
        + (h**4 - 2 * h**2 - 1) * excess_kurtosis / 24
    )
    below = -normal_tail_depth(h, alpha) * (1 + correction)
    no_law = ~cubic.increases() | (below > h)
    status = first_problem(problem, flag(no_law, Status.OUTSIDE_REGION))
    return mean + std * h, mean + std * below, status


def risk_of_moments(moments: Moments, alpha: Array, method: str, outside: str) -> TailRisk:
    """The figures of any method but the historical one."""
    if method == "gaussian":
        return _losses(*_gaussian(moments, alpha))
    if method == "corrected":
        expansion = corrected_expansion(moments, outside)
        return _losses(*expansion.tail(alpha), expansion.status)
    if method == "uncorrected":
        expansion = uncorrected_expansion(moments)
        quantile, tail_mean, status = *expansion.tail(alpha), expansion.status
    else:
        quantile, tail_mean, status = _modified(moments, alpha)
    if outside == "nan":
        refused = (status == Status.OUTSIDE_REGION) | (status == Status.IMPOSSIBLE_MOMENTS)
        quantile, tail_mean = (jnp.where(refused, jnp.nan, x) for x in (quantile, tail_mean))
    return _losses(quantile, tail_mean, status)


def risk_of_law(law: TailLaw, alpha: Array) -> TailRisk:
    """The figures of a univariate law with ``icdf`` and ``tail_mean``."""
    status = jnp.asarray(getattr(law, "status", Status.OK), jnp.int32)
    return _losses(law.icdf(alpha), law.tail_mean(alpha), status)


def risk_of_sample(returns: Array, alpha: Array) -> TailRisk:
    """The figures of the empirical law of each series in returns (..., n)."""
    n = returns.shape[-1]
    ordered, mass = jnp.sort(returns), n * alpha
    # 100 · 0.07 is a little above 7 in floating point, and must still count as 7 returns.
    slack = 4 * jnp.finfo(returns.dtype).eps * mass
    quantile = ordered[..., jnp.clip(jnp.ceil(mass - slack).astype(jnp.int32) - 1, 0, n - 1)]
    shares = jnp.clip(mass - jnp.arange(n, dtype=returns.dtype), 0, 1) / mass
    tail_mean = quantile + jnp.sum(shares * (ordered - quantile[..., None]), axis=-1)

    problem = finite_status(returns, returns.ndim - 1)
    few = flag(mass + slack < LEAST_TAIL_OBSERVATIONS, Status.TOO_FEW_OBSERVATIONS)
    spoiled = (problem != Status.OK) | jnp.isnan(alpha)
    quantile, tail_mean = (jnp.where(spoiled, jnp.nan, x) for x in (quantile, tail_mean))
    return _losses(quantile, tail_mean, first_problem(problem, few))

"""The value at risk and expected shortfall of one source at one alpha, by each method."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from hmoments_jax.core.protocols import TailLaw
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, finite_status, first_problem, flag, own_status
from hmoments_jax.core.tracing import is_ours
from hmoments_jax.distributions.cornish_fisher.cubic import normal_tail_depth
from hmoments_jax.distributions.cornish_fisher.expansion import (
    corrected_expansion,
    nominal_cubic,
    uncorrected_expansion,
)
from hmoments_jax.distributions.cornish_fisher.inputs import screened
from hmoments_jax.moments.comoments import Moments
from hmoments_jax.numerics.arithmetic import ratio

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
    together = getattr(law, "_tail", None) if is_ours(law) else None
    quantile, mean = together(alpha) if together else (law.icdf(alpha), law.tail_mean(alpha))
    return _losses(quantile, mean, own_status(law))


class Scenarios(NamedTuple):
    """Series of returns (..., n), and a weight for each return: numbers, or booleans."""

    returns: Array
    weights: Array


def _in_order(scenarios: Scenarios) -> tuple[Array, Array, Array]:
    """The returns from worst to best, their weights, and the running sum of those."""
    returns, weights = scenarios
    if weights.dtype == bool:
        ranks = jnp.arange(1, returns.shape[-1] + 1, dtype=returns.dtype)
        count = weights.sum(axis=-1, keepdims=True, dtype=returns.dtype)
        ordered = jnp.sort(jnp.where(weights, returns, jnp.inf))
        return ordered, (ranks <= count).astype(returns.dtype), jnp.minimum(ranks, count)
    returns = jnp.where(jnp.isfinite(returns), returns, jnp.inf)
    ordered, weights = jax.lax.sort(jnp.broadcast_arrays(returns, weights), num_keys=1)
    return ordered, weights, jnp.cumsum(weights, axis=-1)


def risk_of_sample(scenarios: Scenarios, alpha: Array) -> TailRisk:
    """The figures of the law that gives each return its share of the weight."""
    ordered, weights, reached = _in_order(scenarios)
    mass = reached[..., -1] * alpha
    # 100 · 0.07 is a little above 7 in floating point, and must still count as 7 returns.
    slack = (4 if scenarios.weights.dtype == bool else 16) * jnp.finfo(ordered.dtype).eps * mass
    worse = reached < (mass - slack)[..., None]
    place = jnp.broadcast_to(worse.sum(axis=-1, keepdims=True), (*ordered.shape[:-1], 1))
    quantile = jnp.take_along_axis(ordered, place, axis=-1)
    shares = ratio(jnp.where(worse, weights, 0), mass[..., None])
    tail_mean = quantile[..., 0] + jnp.sum(shares * jnp.where(worse, ordered - quantile, 0), -1)

    # 1 / Σ shares² is the number of returns in the tail, if their weights are equal.
    squares = jnp.sum(shares**2, axis=-1) + (1 - shares.sum(axis=-1)) ** 2
    few = squares * LEAST_TAIL_OBSERVATIONS > 1 + 64 * jnp.finfo(ordered.dtype).eps
    counted = jnp.where(scenarios.weights != 0, scenarios.returns * scenarios.weights, 0)
    problem = finite_status(counted, ordered.ndim - 1)
    spoiled = (problem != Status.OK) | ~(mass > 0)
    quantile, tail_mean = (jnp.where(spoiled, jnp.nan, x) for x in (quantile[..., 0], tail_mean))
    status = first_problem(
        problem, flag(mass == 0, Status.UNAVAILABLE), flag(few, Status.TOO_FEW_OBSERVATIONS)
    )
    return _losses(quantile, tail_mean, status)

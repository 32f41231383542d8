"""Tests of a series of VaR and shortfall forecasts against the returns that followed."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, as_returns, require
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_dates, check_names, check_order
from hmoments_jax.core.plausible import check_losses
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.numerics.arithmetic import centre, ratio, safe_sqrt
from hmoments_jax.risk.alpha import as_alpha, screened_alpha
from hmoments_jax.risk.significance import Significance

#: The usual least expected count for a chi-squared approximation.
_LEAST_EXPECTED_BREACHES = 5
#: The mean square of the losses beyond the VaR over their squared mean, for a tail index of 2.25.
_HEAVIEST = 10


class CoverageTests(Record):
    """How often, and in what order, a VaR was breached. Every array has one entry per series.

    Attributes:
        breach_rate: The share of periods whose loss exceeded the VaR.
        kupiec: The test that this share is alpha; χ² with 1 degree of freedom.
        independence: Christoffersen's test that a breach makes the next no more or less likely;
            χ² with 1 degree of freedom.
        conditional_coverage: Christoffersen's test of both, their sum; χ² with 2.
        status: ``TOO_FEW_OBSERVATIONS`` where fewer than 5 breaches are expected.
    """

    breach_rate: Array
    kupiec: Significance
    independence: Significance
    conditional_coverage: Significance
    status: Array


class ShortfallTest(Record):
    """Whether losses beyond the VaR were as deep as forecast. Each array has one entry per series.

    Attributes:
        depth: The sum of the losses that breached the VaR, over that of their forecast shortfalls.
            It is near 1 if those are right, and 0 if there was no breach.
        understated: The one-sided test that the shortfall is not too low; about standard normal.
        status: ``TOO_FEW_OBSERVATIONS`` where fewer than 5 breaches are expected.
    """

    depth: Array
    understated: Significance
    status: Array


def _as_forecasts(returns: Data, alpha: Data, **given: Data) -> tuple[Array, ...]:
    table, returns = returns, as_returns(returns, "returns")
    forecasts = {name: as_floats(each, name) for name, each in given.items()}
    for name, each in forecasts.items():
        if each.shape not in ((), returns.shape):
            raise InputError(
                f"{name} has shape {each.shape}, but returns has {returns.shape}. "
                "Pass one forecast for each return, made before it, or a single number."
            )
        check_dates(table, "returns", given[name], name)
        check_names(table, "returns", given[name], name)
    alpha = as_alpha(alpha)
    if np.ndim(alpha):
        raise InputError(f"alpha has shape {alpha.shape}. Pass the one alpha of these forecasts.")
    for name, each in forecasts.items():
        check_losses(each, name, returns, alpha)
    return returns, *forecasts.values(), alpha


def _likelihood_ratio(counts: Array, expected: Array) -> Array:
    """2 Σ counts · log(counts / expected) over the first axis. Empty cells add nothing."""
    empty = counts == 0
    terms = counts * jnp.log(jnp.where(empty, 1, counts) / jnp.where(empty, 1, expected))
    return jnp.maximum(2 * terms.sum(axis=0), 0)


@kernel()
def _coverage_tests(returns: Array, forecasts: Array, alpha: Array) -> CoverageTests:
    n, dtype = len(returns), returns.dtype
    alpha, bad_alpha = screened_alpha(alpha, dtype)
    margin = returns + forecasts.astype(dtype)
    states = jnp.stack([margin >= 0, margin < 0]).astype(dtype)

    counts = states.sum(axis=1)
    expected = n * jnp.stack([1 - alpha, alpha]).reshape(2, *[1] * (returns.ndim - 1))
    kupiec = _likelihood_ratio(counts, expected)

    moves = jnp.sum(states[:, None, :-1] * states[None, :, 1:], axis=2)
    independent = ratio(moves.sum(axis=1, keepdims=True) * moves.sum(axis=0), n - 1)
    cells = (4, *returns.shape[1:])
    independence = _likelihood_ratio(moves.reshape(cells), independent.reshape(cells))

    problem = finite_status(margin.T, returns.ndim - 1)
    rate, kupiec, independence = (
        jnp.where(problem == Status.OK, value, jnp.nan)
        for value in (counts[1] / n, kupiec, independence)
    )
    few = flag(n * alpha < _LEAST_EXPECTED_BREACHES, Status.TOO_FEW_OBSERVATIONS)
    return CoverageTests(
        rate,
        Significance(kupiec, erfc(safe_sqrt(kupiec / 2))),
        Significance(independence, erfc(safe_sqrt(independence / 2))),
        Significance(kupiec + independence, jnp.exp(-(kupiec + independence) / 2)),
        first_problem(problem, bad_alpha, few),
    )


def coverage_tests(returns: Data, value_at_risk: Data, alpha: Data) -> CoverageTests:
    """Kupiec's and Christoffersen's likelihood-ratio tests of VaR forecasts.

    A breach is a return below minus its VaR. Each statistic is 2 Σ count · log(count / expected):
    Kupiec's over breaches and other periods, and the one of independence over the four ways in
    which one period can follow another.

    Args:
        returns: (n,), or (n, p) for one set of tests per column.
        value_at_risk: The forecast of each return, positive for a loss, or a single number.
        alpha: The tail probability that the forecasts claim.

    Examples:
        >>> returns = np.where(np.arange(200) < 10, -0.05, 0.01)  # ten breaches in a row
        >>> tests = hm.risk.coverage_tests(returns, 0.03, alpha=0.05)
        >>> print(np.round([tests.kupiec.p_value, tests.independence.p_value], 3))
        [1. 0.]
    """
    check_order(returns, "returns")
    return _coverage_tests(*_as_forecasts(returns, alpha, value_at_risk=value_at_risk))


@kernel()
def _shortfall_test(returns: Array, var: Array, shortfall: Array, alpha: Array) -> ShortfallTest:
    n, (alpha, bad_alpha) = len(returns), screened_alpha(alpha, returns.dtype)
    loss, var, shortfall = jnp.broadcast_arrays(
        -returns, var.astype(returns.dtype), shortfall.astype(returns.dtype)
    )
    breach = loss > var
    depth = ratio(jnp.sum(breach * loss, axis=0), jnp.sum(breach * shortfall, axis=0))
    # A forecast without a tail, as of cash, is right unless it is breached.
    excess = (
        jnp.where(shortfall == var, alpha, ratio(breach * (loss - var), shortfall - var)) / alpha
    )
    m2, m3 = (jnp.mean(centre(excess) ** order, axis=0) for order in (2, 3))
    # The excesses are very skewed. Hall's cubic takes that out of their t-statistic.
    t, skewness = ratio(excess.mean(axis=0) - 1, safe_sqrt(m2)), ratio(m3, m2 * safe_sqrt(m2))
    statistic = n**0.5 * (t + skewness * (t**2 / 3 + skewness * t**3 / 27 + 1 / (6 * n)))
    # One vast loss inflates its own standard error, so that is also held to a very heavy tail's.
    statistic = jnp.where(
        t > 0, jnp.maximum(statistic, t * safe_sqrt(m2 * n * alpha / _HEAVIEST)), statistic
    )

    problem = first_problem(
        finite_status((loss.T, var.T, shortfall.T), returns.ndim - 1),
        flag(jnp.any(shortfall < var, axis=0), Status.INVALID_INPUT),
        flag(jnp.any(breach & (shortfall == var), axis=0), Status.SINGULAR),
        flag((m2 == 0) & breach.any(axis=0), Status.SINGULAR),
    )
    depth, statistic = (jnp.where(problem == Status.OK, v, jnp.nan) for v in (depth, statistic))
    p_value = jnp.where(
        breach.any(axis=0) | (problem != Status.OK), erfc(statistic / 2**0.5) / 2, 1
    )
    few = flag(n * alpha < _LEAST_EXPECTED_BREACHES, Status.TOO_FEW_OBSERVATIONS)
    status = first_problem(problem, bad_alpha, few)
    return ShortfallTest(depth, Significance(statistic, p_value), status)


def shortfall_test(
    returns: Data, value_at_risk: Data, expected_shortfall: Data, alpha: Data
) -> ShortfallTest:
    """Test whether forecasts of the expected shortfall were too low.

    If both forecasts are right, y = max(loss − VaR, 0) / (alpha · (shortfall − VaR)) has mean 1
    given the past. A small error in the VaR hardly moves the test (Acerbi and Székely, "General
    properties of backtestable statistics"). The statistic is the t-ratio of y − 1, corrected for
    skewness (Hall, "On the removal of skewness by transformation").

    Args:
        returns, value_at_risk, alpha: As in ``coverage_tests``.
        expected_shortfall: Like ``value_at_risk``, and never below it.

    Examples:
        >>> returns = np.random.default_rng(0).standard_t(3, 2000)
        >>> right, low = (hm.risk.shortfall_test(returns, 2.35, s, 0.05) for s in (3.87, 2.95))
        >>> print(right.understated.p_value < 0.05, low.understated.p_value < 0.05)
        False True
    """
    given = {"value_at_risk": value_at_risk, "expected_shortfall": expected_shortfall}
    returns, var, shortfall, alpha = _as_forecasts(returns, alpha, **given)
    order = "The order is returns, value_at_risk, expected_shortfall, and a loss is positive."
    require(~(shortfall < var), f"expected_shortfall is below value_at_risk. {order}")
    return _shortfall_test(returns, var, shortfall, alpha)


@kernel()
def _quantile_loss(returns: Array, forecasts: Array, alpha: Array) -> Array:
    margin, alpha = returns + forecasts.astype(returns.dtype), alpha.astype(returns.dtype)
    loss = jnp.mean(margin * jnp.where(margin < 0, alpha - 1, alpha), axis=0)
    return jnp.where((alpha > 0) & (alpha < 1), loss, jnp.nan)


def quantile_loss(returns: Data, value_at_risk: Data, alpha: Data) -> Array:
    """The mean of (alpha − 1[r + VaR < 0]) · (r + VaR), which the true VaR makes least.

    It ranks forecasts of the same returns, and is differentiable in them. The arguments are those
    of ``coverage_tests``, and the result has one entry per series.

    Examples:
        >>> print(f"{hm.risk.quantile_loss([0.02, -0.05], [0.03, 0.03], alpha=0.05):.5f}")
        0.01075
    """
    return _quantile_loss(*_as_forecasts(returns, alpha, value_at_risk=value_at_risk))

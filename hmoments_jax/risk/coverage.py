"""Tests of a series of VaR forecasts against the returns that followed."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, as_returns
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt
from hmoments_jax.risk.alpha import as_alpha, screened_alpha
from hmoments_jax.risk.significance import Significance

#: The usual least expected count for a chi-squared approximation.
_LEAST_EXPECTED_BREACHES = 5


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


def _as_forecasts(returns: Data, value_at_risk: Data, alpha: Data) -> tuple[Array, Array, Array]:
    returns, forecasts = as_returns(returns, "returns"), as_floats(value_at_risk, "value_at_risk")
    if forecasts.shape not in ((), returns.shape):
        raise InputError(
            f"value_at_risk has shape {forecasts.shape}, but returns has {returns.shape}. "
            "Pass one forecast for each return, made before it, or a single number."
        )
    alpha = as_alpha(alpha, stacklevel=4)
    if np.ndim(alpha):
        raise InputError(f"alpha has shape {alpha.shape}. Pass the one alpha of these forecasts.")
    return returns, forecasts, alpha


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
    return _coverage_tests(*_as_forecasts(returns, value_at_risk, alpha))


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
    return _quantile_loss(*_as_forecasts(returns, value_at_risk, alpha))

"""Least risk and risk parity."""

import numpy as np
import pytest
from scipy import stats

import hmoments_jax as hm
from benchmarks.evidence.solver_comparison import TIE, compare
from benchmarks.evidence.solver_problems import problem
from hmoments_jax.portfolio import MinimumRisk, RiskParity
from tests.support import assert_close, skewed_returns

pytestmark = pytest.mark.slow

X = skewed_returns(120, 16)
FIRST, EQUAL = np.eye(16)[0], np.full(16, 1 / 16)


def solve(x, objective, lower=0.0, upper=1.0, start=EQUAL):
    constraints = hm.Constraints(np.broadcast_to(lower, 16), np.broadcast_to(upper, 16))
    m = hm.estimate(x, "sample", unbiased=False)
    return hm.optimize(m, objective, constraints, start=start)


def with_first(values):
    return np.column_stack([np.broadcast_to(values, 120), X[:, 1:]])


def test_least_shortfall_mostly_ties_with_slsqp():
    outcomes = [compare(*problem("least shortfall", "bounds", seed)) for seed in range(9)]
    assert all(each.result.converged and each.violation <= 1e-14 for each in outcomes)
    assert sum(each.lead >= -TIE for each in outcomes) >= 8


def test_least_shortfall_is_the_figure_of_tail_risk_even_on_the_edge_of_the_region():
    m = hm.estimate(X, "sample", unbiased=False)
    result = solve(X, MinimumRisk(alpha=0.01))
    moments = m.portfolio(result.weights)
    least, _ = hm.distributions.cornish_fisher_kurtosis_range(moments.skewness)
    risk = hm.tail_risk(moments, 0.01)
    assert abs(moments.excess_kurtosis - least) < 1e-5
    assert result.converged
    assert result.status == risk.status
    assert_close(result.objective, risk.expected_shortfall, 1e-12)


def test_least_shortfall_is_in_cash_if_there_is_any():
    result = solve(with_first(0.001), MinimumRisk())
    assert result.converged
    assert_close(result.weights, FIRST, 1e-5)
    assert_close(result.objective, -0.001, 1e-4)


def test_least_shortfall_finds_a_perfect_hedge():
    result = solve(with_first(0.02 - X[:, 1]), MinimumRisk())
    assert result.converged
    assert_close(result.weights, (FIRST + np.roll(FIRST, 1)) / 2, 1e-5)


@pytest.mark.parametrize("alpha", [0.001, 0.05])
def test_least_gaussian_value_at_risk_equals_its_closed_form(alpha):
    mean, covariance = X.mean(axis=0), np.cov(X.T, ddof=0)
    safest = np.linalg.solve(covariance, np.ones(16))
    safest /= safest.sum()
    tilt = np.linalg.solve(covariance, mean - mean @ safest)
    size = np.sqrt(safest @ covariance @ safest / (stats.norm.ppf(alpha) ** 2 - mean @ tilt))
    result = solve(X, MinimumRisk("value_at_risk", alpha, "gaussian"), -np.inf, np.inf)
    assert_close(result.weights, safest + size * tilt, 1e-8)


def test_value_at_risk_that_the_mean_outruns_is_unbounded():
    result = solve(X, MinimumRisk("value_at_risk", 0.45, "gaussian"), -np.inf, np.inf)
    assert result.status == hm.Status.UNBOUNDED


def variance_shares(x, w):
    parts = np.asarray(w) * (np.cov(x.T) @ w)
    return parts / parts.sum()


@pytest.mark.parametrize("start", [EQUAL, FIRST], ids=["inside", "on a vertex"])
@pytest.mark.parametrize("x", [X, X * np.logspace(-2, 1, 16), with_first(X[:, 1])])
def test_risk_parity_gives_the_shares_asked_for(x, start):
    shares = np.arange(1.0, 17)
    result = solve(x, RiskParity(shares=shares), start=start)
    assert result.converged
    assert_close(variance_shares(x, result.weights), shares / shares.sum(), 1e-8)


@pytest.mark.parametrize(("x", "upper"), [(with_first(0.001), 1.0), (X, 1 - FIRST)])
def test_an_asset_that_can_bear_no_risk_is_left_out(x, upper):
    result = solve(x, RiskParity(shares=EQUAL), upper=upper)
    assert result.converged
    assert result.weights[0] == 0
    assert_close(variance_shares(x, result.weights)[1:], np.full(15, 1 / 15), 1e-8)


def test_shares_of_shortfall_are_equal_and_have_no_optimum_once_it_can_vanish():
    objective = RiskParity("expected_shortfall", method="gaussian")
    w = np.asarray(solve(X, objective).weights)
    covariance, depth = np.cov(X.T, ddof=0), stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05
    parts = w * (depth * covariance @ w / np.sqrt(w @ covariance @ w) - X.mean(axis=0))
    assert_close(parts / parts.sum(), EQUAL, 1e-8)
    assert solve(with_first(X[:, 0] + 0.2), objective).status == hm.Status.UNBOUNDED


def test_shares_of_the_corrected_shortfall_are_equal():
    m = hm.estimate(X, "sample", unbiased=False)
    w = np.asarray(solve(X, RiskParity("expected_shortfall")).weights)
    up, down = (
        np.array([hm.expected_shortfall(m, weights=w * (1 + step * each)) for each in np.eye(16)])
        for step in (1e-5, -1e-5)
    )
    assert_close((up - down) / np.sum(up - down), EQUAL, 1e-7)


def test_least_shortfall_under_a_symmetric_law_lies_on_the_mean_variance_frontier():
    mean, covariance = X.mean(axis=0)[:3], np.cov(X[:, :3].T)
    law = hm.GeneralizedHyperbolic.skew_t(mean, covariance, np.zeros(3), df=5.0)
    result = hm.optimize(law, MinimumRisk(alpha=0.01), hm.Constraints(None))
    depth = -np.sqrt(3 / 5) * stats.t(5).expect(ub=stats.t(5).ppf(0.01)) / 0.01
    w = np.asarray(result.weights)
    std = np.sqrt(w @ covariance @ w)
    assert_close(result.objective, depth * std - w @ mean, 1e-7)
    assert np.ptp(depth * covariance @ w / std - mean) <= 1e-8

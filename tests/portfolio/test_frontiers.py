"""Frontiers against closed forms, and the optimiser on the frontier of a normal mixture."""

import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.portfolio import MVSK, ThreeFundFrontier, efficient_frontier, skewness_frontier
from tests.support import assert_close, skewed_returns

pytestmark = pytest.mark.slow

X = skewed_returns(60, 5)
MEAN, COVARIANCE = X.mean(axis=0), np.cov(X.T)
FREE = hm.Constraints(None, budget=None)


def frontier(x=X, lower=0.0, upper=np.inf, most=np.inf):
    limit = hm.portfolio.GroupLimit([0], upper=most)
    return efficient_frontier(hm.estimate(x, "sample"), hm.Constraints(lower, upper, limits=limit))


def law(seed, gamma=1.0):
    b = np.random.default_rng(seed).normal(0, 5, 5)
    return hm.GeneralizedHyperbolic.nig(MEAN, COVARIANCE, b, gamma)


def test_with_short_sales_the_frontier_is_the_hyperbola():
    found = frontier(lower=-np.inf)
    rows = np.stack([np.ones(5), MEAN])
    funds = np.linalg.solve(COVARIANCE, rows.T)
    expected = np.stack([np.ones(20), found.mean]).T @ np.linalg.solve(rows @ funds, funds.T)
    assert not found.status.any()
    assert_close(found.weights, expected, 1e-7)
    assert_close(found.weights[0], funds[:, 0] / funds[:, 0].sum(), 1e-7)
    assert_close(found.std, (X @ expected.T).std(axis=0, ddof=1), 1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_the_default_means_run_to_the_highest_that_is_allowed(seed):
    x = skewed_returns(60, 5, seed)
    found = frontier(x, upper=0.4)
    assert not found.status.any()
    assert_close(found.mean[-1], np.sort(x.mean(axis=0)) @ [0, 0, 0.2, 0.4, 0.4], 1e-8)
    assert np.all(np.diff(found.std, 2) > -1e-10)
    assert np.all(np.diff(found.std) > 0)


def test_cash_and_twins_have_a_frontier():
    found = frontier(np.column_stack([np.full(60, 1e-4), X[:, [1, 1, 2, 3]]]))
    assert not found.status.any()
    assert_close(found.weights[0], np.eye(5)[0], 1e-7)
    assert_close(found.weights[:, 1], found.weights[:, 2], 1e-6)


def test_a_conflict_is_named():
    with pytest.raises(ValueError, match=r"limits\[0\] \(the group \[0\]\) and the lower bounds"):
        frontier(lower=0.1, most=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_the_surface_of_a_mixture_is_the_three_fund_frontier(seed):
    exact = ThreeFundFrontier(law(seed))
    stds = np.array([0.01, 0.03, 0.05])
    means = float(exact.sharpe_ratio) * np.array([0.005, 0.02])
    found = skewness_frontier(law(seed), FREE, means=means, stds=stds)
    expected = exact.at(means[:, None], stds)
    assert found.status.tolist() == [[0, 0, 0], [hm.Status.INFEASIBLE, 0, 0]]
    assert_close(found.weights[:, 1:], expected.weights[:, 1:], 1e-6)
    assert_close(found.skewness[:, 1:], expected.skewness[:, 1:], 1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_a_taste_for_skewness_lands_on_the_three_fund_frontier(seed):
    found = hm.optimize(law(seed), MVSK(1, 5, 10), FREE, start=np.zeros(5))
    moments = law(seed).comoments().portfolio(found.weights)
    expected = ThreeFundFrontier(law(seed)).at(moments.mean, moments.std)
    assert found.converged
    assert expected.efficient
    assert_close(found.weights, expected.weights, 1e-6)


def test_a_law_needs_only_the_moments_that_the_objective_uses():
    heavy = hm.GeneralizedHyperbolic(MEAN, COVARIANCE, np.ones(5), nu=-2.5, gamma=0.0)
    found = hm.optimize(heavy, MVSK(1, 5), FREE, start=np.zeros(5))
    assert_close(found.weights, np.linalg.solve(10 * COVARIANCE, MEAN), 1e-8)
    failed = hm.optimize(heavy, MVSK(1, 5, 10), FREE, start=np.zeros(5))
    assert failed.status == hm.Status.MISSING_MOMENTS

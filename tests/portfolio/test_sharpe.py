"""The highest Sharpe ratio against its closed form, and where there is none."""

import jax
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.portfolio import MaximumSharpe
from tests.support import assert_close, skewed_returns

X = skewed_returns(240, 5)
LONG, WIDE = hm.Constraints(), hm.Constraints(lower=-np.inf)


def best(x, rate, constraints=LONG):
    return hm.optimize(hm.estimate(x, "sample"), MaximumSharpe(rate), constraints)


def tangency(x, rate):
    w = np.linalg.solve(np.cov(x.T), x.mean(axis=0) - rate)
    return w / w.sum()


@pytest.mark.parametrize("scale", [1, 1e-3, 100])
def test_with_short_sales_it_is_the_tangency_portfolio(scale):
    result, w = best(scale * X, scale * 0.001, WIDE), tangency(X, 0.001)
    assert result.status == hm.Status.OK
    assert_close(result.weights, w, 1e-7)
    assert_close(result.objective, ((X @ w).mean() - 0.001) / (X @ w).std(ddof=1))


def test_one_asset_that_barely_beats_the_rate_is_found_from_a_losing_start():
    means = np.sort(X.mean(axis=0))
    result = best(X, means[-1] - 1e-6)
    assert result.status == hm.Status.OK
    assert_close(result.weights, np.eye(5)[X.mean(axis=0).argmax()])


def test_no_gain_has_a_status_and_no_weights():
    result = best(X, X.mean(axis=0).max() + 1e-6)
    assert result.status == hm.Status.NO_EXCESS_RETURN
    assert not result.converged
    assert np.isnan(result.weights).all()


@pytest.mark.slow
def test_an_asset_that_is_not_available_changes_nothing():
    x = np.column_stack([X, np.append([0.1, 0.2], np.full(238, np.nan))])
    m, highest = hm.estimate(x, "sample", missing="keep"), X.mean(axis=0).max()
    for rate in (0.0, highest - 1e-6):
        result = hm.optimize(m, MaximumSharpe(rate))
        assert result.status == hm.Status.OK
        assert_close(result.weights, np.append(best(X, rate).weights, 0), 1e-7)
    assert hm.optimize(m, MaximumSharpe(highest + 1e-6)).status == hm.Status.NO_EXCESS_RETURN


def test_a_ratio_without_a_highest_point_is_unbounded():
    cash = np.column_stack([X[:, :4], np.full(240, 0.002)])
    assert best(cash, 0.001).status == hm.Status.UNBOUNDED
    # Above the mean of least variance, the tangency lies on the lower half of the frontier.
    assert best(X, X.mean(axis=0).max(), WIDE).status == hm.Status.UNBOUNDED


def test_cash_at_the_rate_changes_no_ratio():
    cash = np.column_stack([X[:, :4], np.full(240, 2.0**-10)])
    poor = np.column_stack([X[:, :4], X[:, 4] - 1])
    result = best(cash, 2.0**-10)
    assert result.status == hm.Status.OK
    assert_close(result.objective, best(poor, 2.0**-10).objective, 1e-8)


@pytest.mark.slow
def test_the_slope_in_the_rate_is_that_of_the_closed_form_and_zero_without_a_gain():
    slope = jax.jit(jax.jacrev(lambda rate, limits: best(X, rate, limits).weights))
    expected = (tangency(X, 0.001 + 1e-8) - tangency(X, 0.001 - 1e-8)) / 2e-8
    assert_close(slope(0.001, WIDE), expected, 1e-6)
    assert not np.any(slope(1.0, LONG))


@pytest.mark.slow
def test_a_backtest_keeps_its_holdings_while_nothing_beats_the_rate():
    x = X[:96].copy()
    x[:24] += 0.02
    x[24:48] -= 0.08
    run = hm.portfolio.backtest(x, lambda window: best(window, 0.0), window=24, every=12)
    means = np.array([x[end - 24 : end].mean(axis=0).max() for end in range(24, 96, 12)])
    expected = np.where(means > 0, hm.Status.OK, hm.Status.NO_EXCESS_RETURN)
    assert len(set(expected)) == 2
    assert np.array_equal(run.status[::12], expected)
    assert np.isfinite(run.returns).all()
    assert not np.any(run.turnover[::12][means <= 0])

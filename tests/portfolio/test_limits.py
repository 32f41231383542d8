"""Limits on any function of the weights, and tilting, which is built on one."""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize

import hmoments_jax as hm
from benchmarks.timing.shortfall import shortfall
from hmoments_jax.portfolio import MVSK, GroupLimit, Limit, MinimumRisk, efficient_frontier, tilt
from tests.support import assert_close, edhec, reference, skewed_returns

X = skewed_returns(120, 6)
EQUAL, MOST_MEAN = np.full(6, 1 / 6), MVSK(mean=1)


@pytest.fixture(scope="module")
def m():
    return hm.estimate(X, "sample")


def tracking_error(m, w):
    return m.portfolio(w - EQUAL).std


def near(m, most):
    return hm.optimize(m, MOST_MEAN, hm.Constraints(None, limits=Limit(tracking_error, upper=most)))


def best_bet():
    """The bet of sum 0 and of unit risk that has the highest mean (Roll's closed form)."""
    inverse, mean = np.linalg.inv(np.cov(X.T)), X.mean(axis=0)
    bet = inverse @ (mean - (inverse @ mean).sum() / inverse.sum())
    return bet / np.sqrt(bet @ mean)


def test_a_tracking_error_has_its_closed_form_from_a_start_at_the_benchmark(m):
    result = near(m, 0.004)
    assert result.status == hm.Status.OK
    assert_close(result.weights, EQUAL + 0.004 * best_bet(), 1e-7)
    assert_close(result.multipliers.limits[0], best_bet() @ m.mean, 1e-6)


@pytest.mark.slow
def test_derivatives_in_the_limit_and_in_what_its_function_reads(m):
    def weights(most, benchmark):
        limit = Limit(lambda m, w: m.portfolio(w - benchmark).std, upper=most)
        return hm.optimize(m, MOST_MEAN, hm.Constraints(None, limits=limit)).weights

    in_limit, in_benchmark = jax.jit(jax.jacrev(weights, (0, 1)))(0.004, EQUAL)
    assert_close(in_limit, best_bet(), 1e-6)
    shift = np.array([1.0, -1, 0, 2, -2, 0])
    assert_close(in_benchmark @ shift, shift, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("absent", [False, True], ids=["whole", "an asset not available"])
def test_a_conflict_names_the_function(m, absent):
    held = np.array([1, 1, 1, 1, 1, not absent])
    if absent:
        gaps = (np.arange(120)[:, None] >= 2) & (held == 0)
        m = hm.estimate(np.where(gaps, np.nan, X), "sample", missing="keep")

    def tracking_error(m, w):
        return m.portfolio(w - held / held.sum()).std

    limits = [GroupLimit([0], lower=0.9), Limit(tracking_error, upper=0.001)]
    with pytest.raises(hm.errors.ConflictError, match=r"limits\[1\] \(tracking_error\)") as caught:
        hm.optimize(m, MOST_MEAN, hm.Constraints(limits=limits))
    assert {"limits[0]", "limits[1]"} <= set(caught.value.constraints)


@pytest.mark.slow
def test_a_shortfall_in_a_function_is_limited_as_the_objective_is():
    most = 0.95 * shortfall(X, EQUAL)
    functions = (
        MinimumRisk(method="historical"),
        lambda m, w: hm.expected_shortfall(m, 0.05, "historical", w),
    )
    limits = (hm.Constraints(limits=Limit(each, upper=most)) for each in functions)
    first, second = (hm.optimize(X, MOST_MEAN, each) for each in limits)
    assert second.converged
    assert 1 - 1e-4 < shortfall(X, second.weights) / most <= 1 + 1e-8
    assert_close(second.weights, first.weights, 1e-6)


@pytest.mark.slow
def test_a_frontier_keeps_a_limit_with_several_rows(m):
    limit = Limit(lambda w: w[:3] ** 2 + w[3:] ** 2, upper=[0.1, 0.12, 0.14])
    frontier = efficient_frontier(m, hm.Constraints(limits=limit), points=3)
    assert np.all(frontier.status[:2] == hm.Status.OK)
    used = (frontier.weights[:, :3] ** 2 + frontier.weights[:, 3:] ** 2) / limit.upper
    assert_close(used.max(axis=1), np.ones(3), 1e-7)


def gains(x, w, benchmark):
    def moments(w):
        r = x @ w - (x @ w).mean()
        return np.array([(x @ w).mean(), -np.mean(r**2), np.mean(r**3), -np.mean(r**4)])

    return (moments(w) - moments(benchmark)) / np.abs(moments(benchmark))


def tilted(x, ratio, benchmark=None):
    """With divisor n. A relative gain is the same with any, and so is a ratio of deviations."""
    equal = np.full(x.shape[1], 1 / x.shape[1])
    m, most = hm.estimate(x, "sample", unbiased=False), ratio * (x @ equal).std()
    return tilt(m, equal if benchmark is None else benchmark, most)


@pytest.mark.slow
@pytest.mark.reference
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_tilting_gains_what_high_order_portfolios_does(dtype):
    x = edhec()[-120:]
    for case in reference("components_edhec")["tilting"]["cases"]:
        result = tilted(x.astype(dtype), case["tracking_ratio"])
        assert result.status == hm.Status.OK
        assert abs(result.objective - case["delta"]) < 1e-4
        assert abs(gains(x, result.weights, np.full(13, 1 / 13)).min() - case["delta"]) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_tilting_gains_what_slsqp_does(seed):
    x, ratio = skewed_returns(120, 13, seed), 0.1 * (1 + seed)
    equal = np.full(13, 1 / 13)

    def room(z):
        tracking = (x @ (z[1:] - equal)).var() / (x @ equal).var() / ratio**2
        return np.append(gains(x, z[1:], equal) - z[0], 1 - tracking)

    rules = [{"type": "ineq", "fun": room}, {"type": "eq", "fun": lambda z: z[1:].sum() - 1}]
    start, bounds = np.append(0, equal), [(0, None)] * 14
    found = minimize(lambda z: -z[0], start, bounds=bounds, constraints=rules, tol=1e-12)
    result = tilted(x, ratio)
    assert abs(result.objective + found.fun) < 1e-5
    assert room(np.append(result.objective, result.weights)).min() > -1e-7


@pytest.mark.slow
def test_a_benchmark_that_breaks_the_constraints_is_refused():
    benchmark = np.append([-0.1, 0.3], np.full(11, 0.1))
    with pytest.raises(ValueError, match="breaks the constraints: budget, the lower bounds"):
        tilted(skewed_returns(120, 13), 0.1, benchmark)


@pytest.mark.slow
def test_a_benchmark_that_cannot_be_improved_is_kept():
    x = skewed_returns(120, 13)
    benchmark = np.eye(13)[x.mean(axis=0).argmax()]
    result = tilted(x, 0.1, benchmark)
    assert (result.status, result.objective) == (hm.Status.OK, 0)
    assert np.array_equal(result.weights, benchmark)

"""Closed forms, awkward input, batches and failures. Most tests share one shape."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.portfolio import MVSK, GroupLimit, LinearLimit, MinimumVariance
from tests.support import assert_close, skewed_returns

X = skewed_returns(60, 6)
MEAN, COVARIANCE, ONES = X.mean(axis=0), np.cov(X.T), np.ones(6)
SHORT = hm.Constraints(-np.inf, np.inf)


def sample(x):
    return hm.estimate(x, "sample")


def utility(x, gamma=10.0, lower=0.0, upper=np.inf, budget=1.0):
    return hm.optimize(sample(x), hm.CRRA(gamma), hm.Constraints(lower, upper, budget))


def quadratic(x, constraints, mean=1.0, variance=5.0):
    return hm.optimize(sample(x), MVSK(mean, variance), constraints)


def with_column(values):
    return np.column_stack([X[:, :5], np.broadcast_to(values, 60)])


def test_mean_variance_equals_its_closed_form():
    result = quadratic(X, SHORT)
    system = np.block([[10 * COVARIANCE, ONES[:, None]], [ONES, 0]])
    *w, price = np.linalg.solve(system, np.append(MEAN, 1))
    assert_close(result.weights, w, 1e-8)
    assert_close(result.multipliers.budget, price, 1e-8)
    assert_close(result.objective, MEAN @ w - 5 * (w @ COVARIANCE @ w))
    assert result.converged
    assert result.residual <= 1e-8


def test_least_variance_at_a_mean_equals_its_closed_form():
    constraints = hm.Constraints(None, target_mean=0.02)
    result = hm.optimize(sample(X), MinimumVariance(), constraints)
    rows = np.stack([ONES, MEAN])
    funds = np.linalg.solve(COVARIANCE, rows.T)
    prices = np.linalg.solve(rows @ funds, [1, 0.02])
    assert_close(result.weights, funds @ prices, 1e-8)
    assert_close(result.multipliers.budget, 2 * prices[0], 1e-7)
    assert_close(result.multipliers.target_mean, 2 * prices[1], 1e-7)
    assert result.multipliers.lower is None


def test_costs_equal_soft_thresholding():
    # Without a budget and with uncorrelated assets, each weight is a problem of its own.
    x = MEAN + 0.3 * np.linalg.qr(X - MEAN)[0] * np.arange(1, 7)
    curvature, current = 10 * x.var(axis=0, ddof=1), np.full(6, 0.1)
    constraints = hm.Constraints(None, budget=None, current=current, costs=0.008)
    slope = MEAN - curvature * current
    trades = np.sign(slope) * np.maximum(np.abs(slope) - 0.008, 0) / curvature
    weights = np.asarray(quadratic(x, constraints).weights)
    assert 0 < np.sum(trades == 0) < 6
    assert_close(weights, current + trades, 1e-8)
    assert np.all(weights[trades == 0] == 0.1)


def test_a_linear_objective_fills_the_best_assets_exactly():
    result = quadratic(X, hm.Constraints(0.0, 0.25), variance=0.0)
    assert result.converged
    assert np.array_equal(result.weights, 0.25 * top(4))


def top(count):
    return np.sort(MEAN)[-count] <= MEAN


@pytest.mark.parametrize("scale", [1e-8, 1e-2, 1e2, 1e6])
def test_the_scale_of_the_returns_does_not_matter(scale):
    plain = hm.optimize(sample(X), MVSK(1, 5, 30, 100), hm.Constraints(0.0, 0.4))
    objective = MVSK(1, 5 / scale, 30 / scale**2, 100 / scale**3)
    scaled = hm.optimize(sample(scale * X), objective, hm.Constraints(0.0, 0.4))
    assert_close(scaled.weights, plain.weights, 1e-8)
    assert scaled.residual <= 1e-8


@pytest.mark.parametrize("budget", [1e-6, 1e7])
def test_the_unit_of_the_weights_does_not_matter(budget):
    plain = quadratic(X, hm.Constraints(0.0, 0.4))
    scaled = quadratic(X, hm.Constraints(0.0, 0.4 * budget, budget), variance=5 / budget)
    assert_close(scaled.weights, budget * plain.weights, 1e-8)


def test_a_budget_of_zero_gives_the_long_short_fund():
    funds = np.linalg.solve(10 * COVARIANCE, np.stack([MEAN, ONES]).T)
    expected = funds[:, 0] - funds[:, 1] * funds[:, 0].sum() / funds[:, 1].sum()
    assert_close(quadratic(X, hm.Constraints(-np.inf, np.inf, 0.0)).weights, expected, 1e-8)


def test_an_ill_conditioned_covariance_converges():
    x = X[:, :1] + (X - X[:, :1]) * np.logspace(0, -3, 6)
    result = quadratic(x, SHORT, mean=0.0)
    expected = np.linalg.solve(np.cov(x.T), ONES)
    assert result.converged
    assert_close(result.weights, expected / expected.sum(), 1e-5)


def test_one_asset_takes_the_budget():
    result = hm.optimize(sample(X[:, 0]))
    assert result.weights.tolist() == [1.0]
    assert result.converged


def test_a_constant_column_is_cash():
    x = with_column(0.001)
    risky = np.linalg.solve(10 * COVARIANCE[:5, :5], MEAN[:5] - 0.001)
    assert_close(quadratic(x, SHORT).weights, np.append(risky, 1 - risky.sum()), 1e-8)
    safest = quadratic(x, hm.Constraints(0.0, 1.0), mean=0.0)
    assert safest.converged
    assert_close(safest.weights, np.eye(6)[5], 1e-8)


def test_returns_that_never_move_have_an_optimum():
    assert utility(np.tile(MEAN, (60, 1))).weights.tolist() == top(1).tolist()
    assert utility(np.zeros((60, 6))).converged


@pytest.mark.parametrize("lower", [0.0, -np.inf])
def test_identical_columns_share_the_weight_of_one(lower):
    best = int(np.argmax(utility(X).weights[:5]))
    twins = utility(with_column(X[:, best]), lower=lower)
    single = hm.optimize(sample(X[:, :5]), hm.CRRA(), hm.Constraints(lower))
    merged = twins.weights[:5] + twins.weights[5] * np.eye(5)[best]
    assert twins.converged
    assert_close(merged, single.weights, 1e-7)
    assert_close(twins.weights[5], twins.weights[best], 1e-7)


def test_bounds_that_leave_one_point_give_it():
    for lower, upper in ((0.0, 1 / 6), (1 / 6, 1.0), (1 / 6, 1 / 6)):
        result = utility(X, lower=lower, upper=upper)
        assert result.weights.tolist() == [1 / 6] * 6
        assert result.converged


@pytest.mark.slow
def test_more_assets_than_periods_with_shrinkage():
    m, objective = hm.estimate(skewed_returns(12, 300)), hm.CRRA(25)
    result = hm.optimize(m, objective, hm.Constraints(upper=0.02))
    w = np.asarray(result.weights)
    slopes = np.asarray(jax.grad(objective.value, 1)(m, w))
    # No transfer from an asset that is held to one with room can gain.
    assert slopes[w < 0.02].max() - slopes[w > 0].min() <= 1e-8 * np.abs(slopes).max()
    assert w.sum() == pytest.approx(1, abs=1e-14)
    assert np.all((w == 0) | (w == 0.02) | ((w > 1e-9) & (w < 0.02 - 1e-9)))


def test_a_warm_start_ends_at_once_and_any_start_will_do():
    cold = utility(X)
    warm = hm.optimize(sample(X), start=cold.weights)
    assert warm.evaluations <= 2
    for start in (np.zeros(6), 1e6 * np.cos(np.arange(6)), np.eye(6)[0]):
        assert_close(hm.optimize(sample(X), start=start).weights, cold.weights, 1e-8)


def test_several_starts_find_the_best_of_many_local_optima():
    # Every vertex is a local maximum of this, and equal weights lead to the wrong one.
    heights = np.array([1.0, 1.1, 1.2, 1.3])

    def peaks(w):
        return jnp.sum(heights * w**4) + 0.2 * w[0] - 0.2 * w[0] ** 4

    start = np.full(4, 0.25)
    assert hm.optimize(None, peaks, start=start).weights.tolist() == [1, 0, 0, 0]
    assert hm.optimize(None, peaks, start=start, restarts=15).weights.tolist() == [0, 0, 0, 1]


def test_a_batch_equals_its_single_calls_whatever_fails_in_it():
    def solve(x, gamma, most):
        limit = GroupLimit([0, 1, 2], upper=most)
        return hm.optimize(sample(x), hm.CRRA(gamma), hm.Constraints(limits=limit))

    xs = np.stack([skewed_returns(60, 6, seed) for seed in range(7)])
    gammas, mosts = np.linspace(2, 40, 7), np.linspace(0.1, 0.7, 7)
    xs[1, 5, 2], gammas[2], mosts[3], mosts[4] = np.nan, -1.0, -0.1, np.nan
    batch = jax.jit(jax.vmap(solve))(xs, gammas, mosts)
    invalid, infeasible = hm.Status.INVALID_INPUT, hm.Status.INFEASIBLE
    assert batch.status.tolist() == [0, invalid, invalid, infeasible, invalid, 0, 0]
    assert np.isnan(batch.weights[1:5]).all()
    assert not batch.converged[1:5].any()
    for i in (0, 5, 6):
        assert_close(batch.weights[i], solve(xs[i], gammas[i], mosts[i]).weights, 1e-9)


@pytest.mark.parametrize(
    ("x", "objective"),
    [
        (X, MVSK(mean=1)),
        (X, MVSK(variance=-1)),
        (X, MVSK(third_moment=1)),
        (X, MVSK(1, 1, 1000)),
        (with_column(X[:, 0] + 1e-3), MVSK(1, 5, 10, 100)),
        (with_column(X[:, 0] + 1e-6), MVSK(1, 5)),
        (np.tile(X[:4], (15, 1)), MVSK(1, 5, 10, 100)),
    ],
    ids=["linear", "convex", "cubic", "weak variance", "arbitrage", "slight arbitrage", "p > n"],
)
def test_weights_that_run_off_are_unbounded(x, objective):
    result = hm.optimize(sample(x), objective, SHORT)
    assert result.status == hm.Status.UNBOUNDED
    assert not result.converged
    assert np.isnan(result.weights).all()


def test_an_asymptote_is_no_optimum():
    free = hm.Constraints(None, budget=None)
    result = hm.optimize(None, lambda w: jnp.log1p(w @ w), free, start=np.ones(2))
    assert result.status == hm.Status.UNBOUNDED


def limited(rows, lower, upper, *, bound=-np.inf, objective=MVSK(mean=1)):  # noqa: B008
    constraints = hm.Constraints(bound, limits=[LinearLimit(rows, lower=lower, upper=upper)])
    return hm.optimize(sample(X), objective, constraints)


def test_limits_alone_can_hold_the_weights():
    result = limited(np.eye(6), np.zeros(6), np.ones(6))
    assert result.converged
    assert_close(result.weights, 1.0 * top(1), 1e-8)
    loose = limited(np.eye(6), np.where(np.arange(6) < 4, 0, -np.inf), np.full(6, np.inf))
    assert loose.status == hm.Status.UNBOUNDED


def test_repeated_empty_and_badly_scaled_rows_change_nothing():
    group = np.array([1.0, 1, 1, 0, 0, 0])
    rows = np.stack([group, 1e6 * group, 1e-6 * (1 - group), ONES, 0 * ONES, group])
    values = np.array([0.3, 3e5, 7e-7, 1, 0, 0.3])
    result = limited(rows, values, values, objective=MVSK(1, 5))
    normals = np.stack([ONES, group])
    system = np.block([[10 * COVARIANCE, normals.T], [normals, np.zeros((2, 2))]])
    assert result.converged
    assert_close(result.weights, np.linalg.solve(system, [*MEAN, 1, 0.3])[:6], 1e-8)


@pytest.mark.parametrize("excess", [0.1, 1e-5])
def test_a_conflict_between_rows_is_named(excess):
    lower, upper = np.array([0.5, 0, 0.5 + excess, 0, 0, 0]), np.ones(6)
    lower[[1, 3, 4, 5]] = -np.inf
    message = (
        r"no weights meet row 0 of limits\[0\], row 2 of limits\[0\], budget = 1 and the lower"
    )
    with pytest.raises(ValueError, match=message):
        limited(np.eye(6), lower, upper, bound=0.0)


def everything(**changes):
    options = {
        "lower": -0.5,
        "limits": [GroupLimit([0, 1], lower=0.0)],
        "target_mean": MEAN.mean(),
        "max_leverage": 5.0,
        "current": ONES / 6,
        "max_turnover": 5.0,
    }
    return quadratic(X, hm.Constraints(**options | changes))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"max_leverage": 0.9}, "meet max_leverage = 0.9 and budget = 1 together"),
        ({"target_mean": 0.5, "max_leverage": 99.0, "max_turnover": 99.0}, "target_mean = 0.5"),
        (
            {"limits": [GroupLimit([0, 1], lower=0.9)], "max_turnover": 0.2},
            r"meet limits\[0\] \(the group \[0, 1\]\), max_turnover = 0.2 and budget = 1 together",
        ),
    ],
)
def test_a_conflict_between_kinds_is_named(changes, named):
    with pytest.raises(ValueError, match=named):
        everything(**changes)


def test_limits_with_no_room_to_spare_are_met():
    frozen = everything(max_turnover=0.0)
    assert frozen.converged
    assert_close(frozen.weights, ONES / 6, 1e-8)
    unlevered, long_only = everything(max_leverage=1.0), everything(lower=0.0)
    assert unlevered.converged
    assert_close(unlevered.weights, long_only.weights, 1e-8)


def test_a_search_cut_short_says_so_and_is_feasible():
    result = hm.optimize(sample(X), max_evaluations=2)
    assert result.status == hm.Status.NOT_CONVERGED
    assert result.residual > 1e-8
    assert result.weights.min() >= 0
    assert result.weights.sum() == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("spread", [0.0, 2.5])
def test_float32_from_the_current_weights_of_many_assets(spread):
    # Rounding moves this start a hair off the corners that turnover has there.
    x = np.random.default_rng(0).standard_t(6, (120, 400)) * 0.05 + 0.005
    x = (x * np.logspace(-spread, 0, 400)).astype(np.float32)
    current = np.full(400, 1 / 400)
    result = quadratic(x, hm.Constraints(0.0, 0.05, current=current, costs=1e-4), variance=0.0)
    # At an optimum, selling any holding to buy any asset with room gains nothing.
    w, mean = np.asarray(result.weights), x.mean(axis=0)
    buy = mean - 1e-4 * np.where(w >= np.float32(1 / 400), 1, -1)
    sell = mean - 1e-4 * np.where(w > np.float32(1 / 400), 1, -1)
    assert result.converged
    assert w.sum() == pytest.approx(1, abs=1e-5)
    assert buy[w < np.float32(0.05)].max() <= sell[w > 0].min() + 1e-6


def test_a_pole_beyond_a_limit_does_not_trap_the_search():
    constraints = hm.Constraints(limits=GroupLimit([0], lower=0.31))
    result = hm.optimize(None, lambda w: -jnp.log(w[0] - 0.3), constraints, start=[0.5, 0.5])
    assert result.converged
    assert_close(result.weights, [0.31, 0.69], 1e-8)

"""``hm.forecast`` against plain loops, and against returns whose law is known."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from scipy import stats

import hmoments_jax as hm
from tests.models.forecasting import plain
from tests.support import assert_close

X, W = plain.moving_returns(), np.array([0.7, -0.2, 0.5])
KEY, ALPHAS = jax.random.key(0), np.array([0.01, 0.05])
slow = pytest.mark.slow


@pytest.mark.reference
@pytest.mark.parametrize("seed", range(3))
def test_scenarios_are_those_of_plain_loops(seed):
    x = plain.moving_returns(seed=seed)
    x[30, 1] *= 1 + 30 * seed  # a lone shock, which the factor cuts
    assert_close(hm.forecast(x).scenarios, plain.scenarios(x), 1e-9)


@slow
def test_a_long_history_keeps_its_skewness():
    x = plain.moving_returns(201)
    assert_close(hm.forecast(x).scenarios, plain.scenarios(x), 1e-9)


def test_comoments_are_those_of_the_scenarios():
    f = hm.forecast(X)
    r = np.asarray(f.scenarios) @ W
    expected = r.mean(), r.std(), stats.skew(r), stats.kurtosis(r)
    assert_close(np.array(f.comoments().portfolio(W)), expected)
    assert_close(f.volatility, np.std(f.scenarios, axis=0))
    assert_close(hm.value_at_risk(f, 0.01, weights=W), -hm.CornishFisher(*expected).icdf(0.01))
    assert_close(hm.expected_shortfall(f, 0.05, "historical", W), -np.sort(r)[:24].mean())
    assert f.status == hm.Status.OK


def test_order_units_and_level_of_the_assets_do_not_matter():
    order, scale, shift = [2, 0, 1], np.array([1e-6, 3.0, 100.0]), np.array([0.0, -1.0, 0.5])
    moved = hm.forecast(X[:, order] * scale + shift).scenarios
    assert_close((moved - shift) / scale, hm.forecast(X).scenarios[:, order], 1e-9)


@slow
def test_it_is_a_source_for_contributions_and_the_optimiser():
    f, objective = hm.forecast(X), hm.portfolio.MinimumRisk("expected_shortfall", 0.05)
    parts = hm.risk.risk_contributions(f, W).expected_shortfall
    slopes = scipy.optimize.approx_fprime(W, lambda w: hm.expected_shortfall(f, weights=w))
    assert_close(parts.marginal, slopes, 1e-5)
    best = hm.optimize(f, objective)
    others = np.random.default_rng(0).dirichlet(np.ones(3), 500)
    assert best.status == hm.Status.OK
    assert best.objective <= hm.expected_shortfall(f, weights=others).min()
    assert_close(best.objective, hm.expected_shortfall(f, weights=best.weights))


@slow
def test_an_expanding_backtest_sees_exact_windows():
    def rule(past):
        inverse = 1 / hm.forecast(past).volatility
        return inverse / inverse.sum()

    run = hm.portfolio.backtest(X, rule, 55, expanding=True)
    assert_close(run.weights[0], rule(X[:55]), 1e-9)


@slow
def test_one_series_gives_single_figures():
    f = hm.forecast(X[:, 0])
    assert f.scenarios.shape == (480, 1)
    for method in "corrected", "historical":
        assert_close(hm.value_at_risk(f, 0.05, method), hm.value_at_risk(f, 0.05, method, [1.0]))


def test_cash_is_riskless_and_changes_no_other_asset():
    x = X.copy()
    x[:, 2] = 0.001
    f = hm.forecast(x)
    assert f.status == hm.Status.ON_BOUNDARY
    assert np.all(f.scenarios[:, 2] == 0.001)
    assert_close(f.scenarios[:, :2], plain.scenarios(X[:, :2]), 1e-9)


def test_a_stale_series_has_a_status_and_keeps_its_volatility():
    x = X.copy()
    x[-8:, 1] = 0
    f = hm.forecast(x)
    assert f.stale.tolist() == [False, True, False]
    assert f.volatility[1] > 0.7 * X[:, 1].std()
    few = hm.Status.TOO_FEW_OBSERVATIONS
    assert f.status == hm.tail_risk(f, weights=W).status == few
    assert hm.tail_risk(f, weights=np.array([0.5, 0.0, 0.5])).status == hm.Status.OK
    x = X.copy()
    x[:20, 2] = 0  # zeros in place of a history
    assert hm.forecast(x).stale.tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X[:11],), "A forecast needs at least 12 rows, but the returns have 11"),
        ((X, 10), r"horizon of 10 periods is simulated, so it needs a random key"),
        *(
            ((X, bad, KEY), "horizon is .* whole number of at least 1")
            for bad in (0, -1, 2.5, True)
        ),
        ((X, KEY), "horizon is"),
        (
            (pd.DataFrame(X, pd.date_range("2020", periods=60)[::-1]),),
            "do not run from oldest to newest",
        ),
        ((100 * X, 2, KEY), "Pass simple returns in fractions"),
        ((np.where(X > 0.05, np.nan, X),), "missing='keep'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(hm.errors.InputError, match=message):
        hm.forecast(*arguments)


@slow
def test_a_short_history_has_a_status():
    assert hm.forecast(X[:35]).status == hm.Status.TOO_FEW_OBSERVATIONS
    x = np.where(np.arange(60)[:, None] < 49, np.nan, X)
    assert jax.jit(lambda x: hm.forecast(x, missing="drop").status)(x) == hm.Status.INVALID_INPUT


@slow
@pytest.mark.parametrize("horizon", [1, 3])
def test_dropped_rows_are_as_if_absent_under_jit_too(horizon):
    x = X.copy()
    x[[0, 17, 59], [0, 1, 2]] = np.nan

    def figures(x, **options):
        f = hm.forecast(x, horizon, KEY, paths=100, **options)
        return [hm.expected_shortfall(f, 0.05, each, W) for each in ("corrected", "historical")]

    expected = figures(np.delete(X, [0, 17, 59], axis=0))
    assert_close(figures(x, missing="drop"), expected)
    assert_close(jax.jit(lambda x: figures(x, missing="drop"))(x), expected)


@slow
def test_hidden_history_leaves_the_forecast_near_the_whole_table_s():
    whole = plain.moving_returns(1500, 6)
    x = whole.copy()
    x[:900, ::2] = x[:-5, 5] = x[7] = np.nan
    f = hm.forecast(x, missing="keep")
    weights = np.array([[1, 1, 1, 1, 1, 0], [0, 0, 1, -1, 0, 0], [0, 0, 1, 0, 1, 0]]) / 5
    found, expected = (
        hm.value_at_risk(each, 0.01, weights=weights) for each in (f, hm.forecast(whole))
    )
    assert np.all(np.abs(found / expected - 1) < 0.15)
    assert f.available.tolist() == [True] * 5 + [False]
    assert hm.tail_risk(f, weights=np.ones(6)).status == hm.Status.UNAVAILABLE
    assert hm.optimize(f).weights[5] == 0
    traced = jax.jit(lambda x: hm.forecast(x, missing="keep"))(x)
    assert_close(hm.value_at_risk(traced, 0.01, weights=weights), found, 1e-9)

    def risk(x):
        return hm.value_at_risk(hm.forecast(x, missing="keep"), weights=weights[0])

    assert np.isfinite(jax.grad(risk)(x)).all()


@slow
@pytest.mark.parametrize(
    ("process", "horizon", "size"),
    [((0.03, 0.1, 0.87, 8, 0.0), 10, 0.01), ((0.0, 0.0, 0.0, 30, 0.5), 12, 0.02)],
    ids=["GJR", "AR(1)"],
)
def test_several_periods_are_within_a_tenth_of_the_truth(process, horizon, size):
    rng = np.random.default_rng(0)
    histories, variances = plain.gjr(rng, 20_000, 4, process)
    for past, variance in zip(histories.T, variances, strict=True):
        future = plain.gjr(rng, horizon, 200_000, process, variance, past[-1])[0]
        true = -np.quantile(np.prod(1 + size * future, axis=0) - 1, ALPHAS)
        found = hm.value_at_risk(hm.forecast(size * past, horizon, KEY), ALPHAS)
        assert np.all(np.abs(found / true - 1) < 0.1)


@slow
def test_periods_are_compounded_and_lose_no_more_than_all():
    x = np.column_stack([np.full(60, 0.01), np.clip(10 * X[:, 1], -1, None)])
    f = hm.forecast(x, 12, KEY, paths=500)
    assert_close(f.scenarios[:, 0], np.full(1000, 1.01**12 - 1))
    traced = jax.jit(lambda x: hm.forecast(x, 12, KEY, paths=500).status)
    assert traced(100 * x) == hm.Status.INVALID_INPUT
    assert -1 - 1e-12 <= f.scenarios[:, 1].min() < -0.99


@slow
def test_a_long_horizon_hardly_depends_on_the_key_and_loses_less_than_all():
    x = hm.example_returns("stocks")[["LLY", "RRC", "AMD"]].iloc[-2500:]
    laws = [hm.forecast(x, 120, jax.random.key(seed)) for seed in range(4)]
    found = np.array([hm.value_at_risk(f, 0.01) for f in laws])
    assert np.all(np.ptp(found, axis=0) < 0.1 * found.mean(axis=0))
    assert found.max() < 1
    assert_close(found[0], -np.sort(laws[0].scenarios, axis=0)[199])
    assert hm.Status.TOO_FEW_OBSERVATIONS in [f.comoments().status for f in laws]


@slow
def test_dropping_the_latest_rows_makes_a_forecast_stale():
    x = X.copy()
    x[-10:, 0] = np.nan

    def status(x):
        return hm.tail_risk(hm.forecast(x, missing="drop"), weights=np.array([0, 1.0, 0])).status

    assert status(x) == jax.jit(status)(x) == hm.Status.TOO_FEW_OBSERVATIONS

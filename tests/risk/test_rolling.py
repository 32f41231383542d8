"""Rolling forecasts see only the past, and do on real data what they claim."""

import jax
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.risk.comparison import var_trial
from tests.models.forecasting import plain
from tests.support import assert_close, edhec

X, W = plain.moving_returns(50), np.array([[0.7, -0.2, 0.5], [0.0, 1.0, 0.0]])
ALPHAS = np.array([0.01, 0.05])


def rolling(x, **options):
    return hm.risk.rolling_forecast(x, W, 40, ALPHAS, 4, **options)


def test_each_entry_is_that_of_plain_loops():
    risk = rolling(X)
    assert risk.value_at_risk.shape == (2, 10, 2)
    for t in 0, 3, 4, 9:
        rows = plain.scenarios(X[t - t % 4 : 40 + t], 40)
        expected = hm.tail_risk(hm.estimate(rows, "sample", unbiased=False), ALPHAS, weights=W)
        assert_close(risk.expected_shortfall[:, t], expected.expected_shortfall, 1e-9)


@pytest.mark.parametrize("missing", ["error", pytest.param("keep", marks=pytest.mark.slow)])
def test_a_period_changes_no_forecast_made_for_it_or_before(missing):
    x = X.copy()
    if missing == "keep":
        x[:15, 0] = x[42, 2] = np.nan
    before = rolling(x, missing=missing).value_at_risk
    for t in range(10):
        changed = x.copy()
        changed[40 + t] = -0.5
        after = rolling(changed, missing=missing).value_at_risk
        assert np.array_equal(after[:, : t + 1], before[:, : t + 1])
        assert np.all(after[:, t + 1 : t + 2] != before[:, t + 1 : t + 2])


@pytest.mark.slow
def test_gaps_are_treated_as_by_the_forecast():
    x = X.copy()
    x[:31, 0] = x[20] = np.nan
    risk = rolling(x, missing="keep")
    assert risk.status[0, 3].tolist() == [hm.Status.UNAVAILABLE, hm.Status.OK]
    expected = hm.tail_risk(hm.forecast(x[8:48], missing="keep"), ALPHAS, weights=W)
    assert_close(risk.value_at_risk[:, 8], expected.value_at_risk, 1e-9)


@pytest.mark.slow
def test_a_traced_nan_spoils_only_what_follows():
    x = X.copy()
    x[45, 0] = np.nan
    assert jax.jit(rolling)(x).status[0, :, 1].tolist() == [0] * 6 + [hm.Status.INVALID_INPUT] * 4


def test_a_bad_price_of_1000_deviations_does_not_swamp_the_other_assets():
    x = X.copy()
    x[41, 0] = 30.0
    assert rolling(x).value_at_risk[0, 2, 1] < 2 * rolling(X).value_at_risk[0, 2, 1]


def test_cash_that_starts_to_move_is_flagged():
    x = X.copy()
    x[:41, 1] = 0
    assert rolling(x).status[0, 1:3, 1].tolist() == [hm.Status.OK, hm.Status.TOO_FEW_OBSERVATIONS]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 50}, "leaves none of the 50 periods"),
        ({"window": 11}, "window is 11. Pass a whole number of at least 12"),
        ({"window": 40, "refit": 0}, "refit is 0"),
        ({"window": 40, "missing": "drop"}, "Unknown missing 'drop'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(hm.errors.InputError, match=message):
        hm.risk.rolling_forecast(X, W, **options)


@pytest.mark.slow
def test_the_rivals_are_those_of_each_window():
    trial = var_trial(X, W[0], 40, ALPHAS, 4)
    assert_close(trial.returns, X[40:] @ W[0])
    past = X[7:47]
    assert_close(trial.risks["historical"].value_at_risk[:, 7], -np.sort(past @ W[0])[:2])
    static = hm.value_at_risk(hm.estimate(past), ALPHAS, weights=W[0])
    assert_close(trial.risks["static"].value_at_risk[:, 7], static)


def against_history(x, window):
    """The breach rates, and the quantile losses over historical simulation's."""
    p, rng = x.shape[1], np.random.default_rng(0)
    hedges = rng.normal(size=(3, p))
    w = np.vstack([rng.dirichlet(np.ones(p), 6), np.eye(p)[:3], hedges - hedges.mean(1)[:, None]])
    r = x @ w.T
    past = np.lib.stride_tricks.sliding_window_view(r[:-1], window, axis=0)
    historical = -np.quantile(past, ALPHAS, axis=-1, method="inverted_cdf")
    ours = hm.risk.rolling_forecast(x, w, window, ALPHAS).value_at_risk
    margins = (r[window:] + np.array([ours, historical])) / r.std(axis=0)
    losses = np.mean(margins * (ALPHAS[:, None, None] - (margins < 0)), axis=(2, 3))
    return np.mean(margins[0] < 0, axis=(1, 2)), losses[0] / losses[1]


@pytest.mark.slow
def test_on_daily_stocks():
    rates, losses = against_history(hm.example_returns("stocks").to_numpy(), 1000)
    assert 0.008 < rates[0] < 0.012
    assert np.all(losses < [0.81, 0.89])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["portfolios", "edhec"])
def test_on_monthly_returns(name):
    x, window = (edhec(), 96) if name == "edhec" else (hm.example_returns().to_numpy(), 120)
    rates, losses = against_history(x, window)
    assert rates[0] <= 0.014
    assert np.all(losses < 1)

import jax
import numpy as np
import pytest
from statsmodels.regression.linear_model import OLS

import hmoments_jax as hm
from hmoments_jax.models import market_timing, predictive_regression
from tests.support import assert_close, skewed_returns

SIGNALS = np.random.default_rng(1).normal(size=(90, 2))
R = skewed_returns(90, 1)[:, 0] + 0.005 * np.roll(SIGNALS[:, 0], 1)
DESIGN = np.column_stack([np.ones(90), R, SIGNALS])
START = 40


def test_predictive_regression_equals_statsmodels():
    expected = OLS(R[1:], DESIGN[:-1]).fit(cov_type="HAC", cov_kwds={"maxlags": 3})
    fit = predictive_regression(R, SIGNALS)
    assert_close(fit.coefficients, expected.params)
    assert_close(fit.t_statistics, expected.tvalues)
    assert_close(fit.adjusted_r_squared, expected.rsquared_adj)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"gamma": 5, "window": 12, "lower": -np.inf, "upper": np.inf},
        {"lower": -0.5, "upper": 1, "costs": 0.01, "periods_per_year": 52},
    ],
)
def test_equals_a_loop_that_is_shown_only_the_past(options):
    paper = {
        "gamma": 2,
        "window": 60,
        "lower": 0,
        "upper": 2,
        "costs": 1e-3,
        "periods_per_year": 12,
    }
    gamma, window, lower, upper, costs, per_year = (paper | options).values()
    forecasts, weights = [], []
    for seen in range(START - 1, len(R) + 1):
        past, design = R[:seen], DESIGN[:seen]
        forecasts.append(design[-1] @ np.linalg.lstsq(design[:-1], past[1:])[0])
        weights.append(np.clip(forecasts[-1] / gamma / past[-window:].var(ddof=1), lower, upper))
    returns = weights[1:-1] * R[START:]
    mean, std = per_year * returns.mean(), np.sqrt(per_year) * returns.std(ddof=1)

    timing = market_timing(R, SIGNALS, START, **options)
    assert timing.status == hm.Status.OK
    assert_close(timing.forecasts, forecasts[1:-1])
    assert_close(np.append(timing.weights, timing.next_weight), weights[1:])
    assert_close(timing.returns, returns)
    assert_close([timing.mean, timing.std, timing.sharpe_ratio], [mean, std, mean / std])
    assert_close(timing.certainty_equivalent, mean - gamma / 2 * std**2)
    assert_close(timing.transaction_cost, per_year * costs * np.abs(np.diff(weights[:-1])).mean())
    if not options:
        assert (min(weights), max(weights)) == (0, 2)


@pytest.mark.parametrize("row", [START, 61, 88])
def test_later_data_change_no_earlier_weight_by_a_single_bit(row):
    r, signals = R.copy(), SIGNALS.copy()
    r[row:], signals[row:] = 1e3 * r[row:] + 1, -1e3 * signals[row:]
    before, after = (
        np.asarray(market_timing(*data, START, lower=None, upper=None).weights)
        for data in ((R, SIGNALS), (r, signals))
    )
    held = row - START + 1  # the weight held during the first changed period was set before it
    np.testing.assert_array_equal(after[:held], before[:held])
    assert after[held] != before[held]


def test_equal_bounds_buy_and_hold():
    timing = market_timing(R, SIGNALS, START, lower=1, upper=1)
    assert_close(timing.returns, R[START:], 0)
    assert timing.transaction_cost == 0
    assert market_timing(R, SIGNALS, START, upper=0).sharpe_ratio == 0


def test_a_predictor_that_has_not_varied_yet_is_singular_until_it_does():
    signals = SIGNALS.copy()
    signals[:45, 1] = 0.3
    timing = market_timing(R, signals, START)
    assert timing.status == hm.Status.SINGULAR
    assert np.isnan(timing.weights).tolist() == [True] * 7 + [False] * 43


def test_bad_traced_options_are_a_status():
    def status(gamma, lower):
        return market_timing(R, SIGNALS, START, gamma=gamma, lower=lower).status

    found = jax.jit(jax.vmap(status))(np.array([2.0, -2, 2]), np.array([0.0, 0, 3]))
    assert found.tolist() == [hm.Status.OK, hm.Status.INVALID_INPUT, hm.Status.INFEASIBLE]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 5}, "at least 6"),
        ({"start": 89}, "earlier start"),
        ({"window": 1}, "at least 2"),
        ({"gamma": 0}, "positive"),
        ({"costs": -1}, "at least 0"),
        ({"lower": 3}, "above upper"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        market_timing(R, SIGNALS, **({"start": START} | options))

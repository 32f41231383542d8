"""Sums of independent periods, and returns that are not independent."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.tsa.stattools import acf

import hmoments_jax as hm
from hmoments_jax.risk.smoothing import plain_autocorrelation
from tests.models.forecasting.plain import moving_returns
from tests.support import assert_close, skewed_returns

X, W = skewed_returns(24, 3), np.array([0.5, 0.3, 0.2])
TRUE = skewed_returns(300, 3)
SMOOTH = signal.lfilter([0.5], [1, -0.5], TRUE, axis=0)


def moments_of(values):
    return hm.Moments(values.mean(), values.std(), stats.skew(values), stats.kurtosis(values))


@pytest.mark.parametrize("method", ["corrected", "modified"])
def test_the_sum_is_that_of_all_combinations(method):
    values = np.array([-0.2, -0.01, 0.0, 0.01, 0.01, 0.02, 0.03, 0.1])
    sums = np.sum(list(itertools.product(values, repeat=3)), axis=1)
    found = hm.expected_shortfall(moments_of(values), 0.05, method, horizon=3)
    assert_close(found, hm.expected_shortfall(moments_of(sums), 0.05, method))


@pytest.mark.slow
def test_every_source_takes_a_horizon():
    m = hm.estimate(X, "sample")
    expected = hm.value_at_risk(m.portfolio(W), horizon=4)
    for source in X, m, hm.distributions.MultivariateCornishFisher(m):
        assert_close(hm.value_at_risk(source, weights=W, horizon=4), expected)
        parts = hm.risk.risk_contributions(source, W, horizon=4)
        assert_close(parts.value_at_risk.component.sum(), expected)
        assert_close(parts.std.total, 2 * np.std(X @ W, ddof=1))
    table = hm.labelled(pd.DataFrame(X), "sample").risk(W, horizon=4)
    assert_close(table["value_at_risk"].iloc[0], expected)
    law = hm.distributions.SkewT(9.0, 0.75)
    assert hm.value_at_risk(law, horizon=1) == hm.value_at_risk(law)
    assert_close(
        hm.value_at_risk(law, horizon=4), hm.value_at_risk(hm.Moments(*law.moments()), horizon=4)
    )
    assert (
        hm.tail_risk(hm.distributions.SkewT(3.0, 0.75), horizon=4).status
        == hm.Status.MISSING_MOMENTS
    )


@pytest.mark.slow
def test_autocorrelated_returns_draw_a_warning_that_names_the_forecast():
    for call in hm.tail_risk, hm.value_at_risk, hm.risk.risk_contributions:
        with pytest.warns(hm.errors.InputWarning, match=r"0\.\d\d, .*under.*hm\.forecast") as seen:
            call(SMOOTH, weights=W, horizon=12)
        assert seen[0].filename == __file__
    with pytest.warns(hm.errors.InputWarning, match="autocorrelation"):
        hm.tail_risk(np.where(TRUE > 0.1, np.nan, SMOOTH), horizon=12, missing="keep")
    # Warnings are errors here, and none of these has one.
    mixed = np.column_stack([TRUE[:, :2], SMOOTH[:, 2]])
    hm.tail_risk(mixed, weights=np.array([0.5, 0.5, 0.0]), horizon=12)
    hm.tail_risk(SMOOTH, weights=W, horizon=1)
    jax.jit(lambda x: hm.tail_risk(x, weights=W, horizon=12))(SMOOTH)


def test_chance_and_constants_are_not_plain_autocorrelation():
    noise = np.random.default_rng(0).normal(size=(60, 500))
    noise[:, 0], noise[:, 1] = 0.1, np.nan
    assert not plain_autocorrelation(noise).any()
    assert_close(plain_autocorrelation(SMOOTH), [acf(each, nlags=1)[1] for each in SMOOTH.T])


def test_bad_horizons():
    for bad in 0, 1.5, "2":
        with pytest.raises(hm.errors.InputError, match="whole number of at least 1"):
            hm.tail_risk(X, horizon=bad)
    with pytest.raises(hm.errors.InputError, match=r"hm.forecast\(x, 5, key\) as the source"):
        hm.tail_risk(X, method="historical", horizon=5)
    with pytest.raises(hm.errors.InputError, match="horizon is 5, but the forecast is for 1"):
        hm.tail_risk(hm.forecast(moving_returns()), horizon=5)


def test_unsmoothing_is_geltner_s_and_recovers_the_true_returns():
    rho = np.array([acf(each, nlags=1)[1] for each in SMOOTH.T])
    found = hm.risk.unsmooth(pd.DataFrame(SMOOTH))
    assert_close(found, (SMOOTH[1:] - rho * SMOOTH[:-1]) / (1 - rho))
    assert_close(found.std(axis=0), TRUE.std(axis=0), 0.15)


def test_unsmoothing_leaves_cash_and_reversals_and_marks_gaps():
    x = SMOOTH.copy()
    x[:, 0], x[:, 1], x[10, 2] = 0.001, np.diff(TRUE[:, 1], prepend=0), np.nan
    found = np.asarray(hm.risk.unsmooth(x, missing="keep"))
    assert np.array_equal(found[:, :2], x[1:, :2])
    assert np.flatnonzero(np.isnan(found[:, 2])).tolist() == [9, 10]

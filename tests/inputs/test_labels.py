"""Rows run forwards wherever order matters, and two inputs agree on their dates and names."""

import jax
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import hmoments_jax as hm
from hmoments_jax.core.dates import periods_in_a_year
from hmoments_jax.core.errors import InputError, InputWarning
from hmoments_jax.core.labels import check_dates, check_order
from tests.support import assert_close, skewed_returns

MONTHS = pd.date_range("2020-01-31", periods=24, freq=pd.offsets.MonthEnd())
FRAME = pd.DataFrame(skewed_returns(24, 4), MONTHS, list("ABCD"))
MARKET, KEY = FRAME.mean(axis=1), jax.random.key(0)


def equal(past):
    return np.full(4, 0.25)


# Warnings are errors in tests, so each of these stops before it compiles.
NEEDS_ORDER = {
    "backtest": lambda x: hm.portfolio.backtest(x, equal, 12),
    "allocations": lambda x: hm.studies.compare_allocations(KEY, x, 12, 12, upper=None),
    "performance": lambda x: hm.portfolio.performance(x["A"], 12),
    "difference": lambda x: hm.portfolio.performance_difference(KEY, x["A"], x["B"], 12),
    "ewma": lambda x: hm.moments.ewma_comoment(x, 2),
    "update": lambda x: hm.moments.ewma_update(np.eye(4), x),
    "serial": lambda x: hm.serial_skewness(x, 2),
    "by lag": lambda x: hm.moments.serial_skewness_by_lag(x, 2),
    "errors": lambda x: hm.moments.serial_skewness_errors(KEY, x, 2),
    "gmm": lambda x: hm.moments.serial_skewness_gmm(x, 2, np.ones(5)),
    "cross": lambda x: hm.moments.circular_cross_covariances(x, 2),
    "serial coskewness": lambda x: hm.moments.serial_coskewness(x, 2),
    "monthly": lambda x: hm.models.monthly_skewness(x, np.repeat([2, 1], 12), 0),
    "regression": lambda x: hm.models.newey_west_regression(x["A"].to_numpy(), x["B"]),
    "predictive": lambda x: hm.models.predictive_regression(x["A"], x["B"]),
    "timing": lambda x: hm.models.market_timing(x["A"], x["B"], 12),
    "garch fit": lambda x: hm.models.fit_factor_garch(x),
    "garch": lambda x: garch().filter(x["A"]),
    "volatility plot": lambda x: hm.plots.conditional_volatility(garch(), x["A"]),
    "coverage": lambda x: hm.risk.coverage_tests(x, 0.05, 0.05),
    "intervals": lambda x: hm.risk.risk_intervals(KEY, x),
    "bootstrap": lambda x: hm.bootstrap(KEY, jax.numpy.mean, x),
    "forecast": hm.forecast,
    "rolling": lambda x: hm.risk.rolling_forecast(x, None, 12),
    "unsmooth": hm.risk.unsmooth,
    "labelled": hm.labelled,
}
FORMS = {
    "timestamps": MONTHS,
    "zoned": MONTHS.tz_localize("Asia/Tokyo"),
    "periods": MONTHS.to_period("M"),
    "dates": pd.Index(MONTHS.date),
    "arrow": pd.Index(MONTHS, dtype=pd.ArrowDtype(pa.timestamp("us"))),
    "arrow dates": pd.Index(MONTHS.date, dtype=pd.ArrowDtype(pa.date32())),
    "numbers": pd.Index(MONTHS.year * 100 + MONTHS.month, dtype=int),
    "floats": pd.Index(MONTHS.year * 100.0 + MONTHS.month),
    "epoch": pd.Index([int(each.timestamp()) for each in MONTHS]),
    "levels": pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month]),
    "objects": MONTHS.to_period("M").astype(object),
    "month starts": MONTHS.strftime("%m/01/%Y"),
    **{form: MONTHS.strftime(form) for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%b %Y")},
    **{form: MONTHS.strftime(form) for form in ("%m/%d/%Y 4:00 PM", "%d.%m.%Y 17:30:00", "%YM%m")},
}


def garch():
    return hm.models.FactorGARCH([0.0], hm.models.GQARCH(1e-4, arch=0.1, garch=0.8))


@pytest.mark.parametrize("name", NEEDS_ORDER)
def test_a_newest_first_table_is_named_wherever_order_matters(name):
    backwards = FRAME.set_axis(FORMS["%Y-%m-%d"])[::-1]
    with pytest.raises((InputWarning, InputError), match="2021-11-30 comes after 2021-12-31"):
        NEEDS_ORDER[name](backwards)


@pytest.mark.parametrize("form", FORMS)
def test_dates_are_known_in_any_form(form):
    table = FRAME.set_axis(FORMS[form])
    check_order(table)
    check_dates(table, "x", MARKET, "benchmark")
    assert periods_in_a_year(table.index) == 12
    for rows in (slice(None, None, -1), [0, 1, 3, 2, *range(4, 24)]):
        with pytest.raises((InputWarning, InputError), match="oldest to newest"):
            hm.labelled(table.iloc[rows])
    with pytest.warns(InputWarning, match="differ in 23 of 23 rows"):
        check_dates(table[1:], "x", MARKET[:-1], "benchmark")


def test_a_doubt_points_at_the_users_line_and_changes_no_result():
    with pytest.warns(InputWarning) as caught:
        found = hm.moments.ewma_comoment(FRAME[::-1], 3, 0.9)
    assert [(each.filename, each.message.argument) for each in caught] == [(__file__, "x")]
    assert_close(found.dense(), hm.moments.ewma_comoment(FRAME.to_numpy()[::-1], 3, 0.9).dense())


def test_order_is_not_asked_of_rows_without_dates_or_of_static_moments():
    check_order(FRAME.reset_index(drop=True)[::-1])
    check_order(FRAME.T[::-1])
    autumn = pd.date_range("2024-10-27", periods=24, freq="15min", tz="Europe/London")
    check_order(FRAME.set_axis(autumn))
    assert_close(hm.covariance(FRAME[::-1]).dense(), FRAME.cov())


PAIRED = {
    "betas": hm.moments.betas,
    "estimate": lambda x, b: hm.estimate(x, factors=b),
    "shrinkage": lambda x, b: hm.shrink_coskewness(x, "one_factor", factors=b),
    "structured": lambda x, b: hm.moments.structured_comoment(x, 3, "one_factor", b),
    "factor model": hm.models.fit_factor_model,
    "row weights": lambda x, b: hm.tail_risk(x, row_weights=b.abs()),
    "rate": lambda x, b: hm.portfolio.backtest(x, equal, 12, risk_free=b / 100),
    "sharpe": lambda x, b: hm.portfolio.performance(x["A"], 12, risk_free=b / 100),
    "benchmark": lambda x, b: hm.portfolio.performance(x["A"], 12, benchmark=b),
    "coverage": lambda x, b: hm.risk.coverage_tests(x["A"], b.abs(), 0.05),
    "loss": lambda x, b: hm.risk.quantile_loss(x["A"], b.abs(), 0.05),
    "shortfall": lambda x, b: hm.risk.shortfall_test(x["A"], 0.0, b.abs(), 0.05),
    "plot": lambda x, b: hm.plots.breaches(x["A"], b.abs()),
}


@pytest.mark.parametrize("name", PAIRED)
def test_shifted_dates_are_named(name):
    with pytest.raises(InputWarning, match=r"row 0 is 2020-02-29 in \w+ and 2020-01-31 in"):
        PAIRED[name](FRAME[1:], MARKET[:-1])


def test_the_same_periods_agree_under_other_labels():
    check_dates(FRAME, "x", MARKET.set_axis(MONTHS.to_period("M").to_timestamp()), "b")
    check_dates(FRAME, "x", MARKET.reset_index(drop=True), "b")
    fridays = pd.date_range("2024-01-05", periods=24, freq="7D")
    check_dates(FRAME.set_axis(fridays), "x", MARKET.set_axis(fridays - pd.Timedelta(days=4)), "b")
    hours = pd.date_range("2024-01-05", periods=24, freq="60min", tz="UTC")
    check_dates(FRAME.set_axis(hours), "x", MARKET.set_axis(hours.tz_convert("Asia/Tokyo")), "b")
    with pytest.warns(InputWarning, match="differ in 23"):
        check_dates(FRAME.set_axis(hours)[1:], "x", MARKET.set_axis(hours)[:-1], "b")


def test_columns_in_another_order_are_named():
    limits = FRAME * 0 + 2 * FRAME.std()
    with pytest.raises(InputWarning, match="column 0 is 'A' in returns and 'D' in value_at_risk"):
        hm.risk.coverage_tests(FRAME, limits.iloc[:, ::-1], 0.05)
    found = hm.risk.coverage_tests(FRAME, limits.add_suffix(" VaR"), 0.05)
    assert_close(found.breach_rate, (-limits > FRAME).mean())


def bars(days, minutes, first, last):
    times = pd.timedelta_range(first, last, freq=f"{minutes}min")
    return pd.DatetimeIndex([day + time for day in days for time in times])


WEEK = pd.bdate_range("2024-03-04", periods=5)
YEARS = [
    (bars(WEEK, 15, "09:45:00", "16:00:00"), 26 * 252),
    (bars(pd.bdate_range("2024-03-06", periods=8), 60, "10:00:00", "16:00:00")[3:-2], 7 * 252),
    (pd.date_range("2024-03-04", periods=24 * 14, freq="60min"), 24 * 365),
    (pd.period_range("2010-01", periods=96, freq="M").delete(range(30, 54)), 12),
    (pd.bdate_range("2020-01-01", periods=900).delete(range(200, 500)), 252),
    (pd.date_range("2020-01-01", periods=60), 365),
    (pd.date_range("2020-01-03", periods=200, freq="7D").delete(range(50, 100)), 52),
    (pd.period_range("2010Q1", periods=30, freq="Q"), 4),
    *[
        (pd.period_range("1990Q1", periods=30, freq="Q").strftime(form), 4)
        for form in ("Q%q %Y", "%qQ%Y", "%YQ%q")
    ],
    (pd.period_range("1965-01", periods=99, freq="M").strftime("%b-%y"), 12),
    (pd.RangeIndex(1990, 2020, name="Year"), 1),
]


@pytest.mark.parametrize(
    "labels",
    [
        pd.Index(list(range(1900, 1990)), name="t"),
        pd.RangeIndex(10**6, 10**6 + 90),
        pd.bdate_range("2020-09-01", periods=90).strftime("%b %d"),
        pd.Index([f"2020-W{week}" for week in range(1, 10)]),
        pd.Index(["2020-01-31", 7]),
        pd.to_timedelta(range(9), "D"),
    ],
)
def test_other_labels_are_not_taken_for_dates(labels):
    with pytest.raises(InputError, match="Pass periods_per_year"):
        periods_in_a_year(labels)


def test_years_of_two_digits_run_on_through_any_century():
    months = pd.period_range("1965-01", periods=500, freq="M")
    check_order(pd.Series(0.0, months.strftime("%m/%d/%y")))


@pytest.mark.parametrize(("dates", "expected"), YEARS)
def test_nights_and_holes_do_not_change_the_periods_in_a_year(dates, expected):
    assert periods_in_a_year(dates) == expected

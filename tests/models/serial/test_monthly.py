import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import hmoments_jax as hm
from hmoments_jax.models import monthly_skewness
from tests.moments.serial.oracles import expectation_matrix, naive_leverage
from tests.support import assert_close, skewed_returns

DATES = pd.bdate_range("2019-11-19", "2020-02-12")  # months of 9, 22, 23 and 8 days
PANEL = pd.DataFrame(skewed_returns(len(DATES), 4), index=DATES)
PANEL.loc[:"2019-12-10", 1] = np.nan  # listed in the second month
PANEL.loc["2020-02-05":, 2] = np.nan  # delisted in the last
PANEL.loc["2020-01", 3] = 0.001  # suspended in the third
SIZES = np.random.default_rng(0).uniform(1, 9, (4, 4))
SIZES[0, 0] = np.nan


def one_stock_month(r, lags):
    if np.isnan(r).any():
        return np.nan, np.nan, np.nan
    if np.ptp(r) == 0:
        return np.prod(1 + r) - 1, 0, 0
    x = r - r.mean()
    third = np.linalg.pinv(expectation_matrix(len(r), lags))[0] @ naive_leverage(r)
    return np.prod(1 + r) - 1, x @ x + 2 * x[1:] @ x[:-1], third / x.std() ** 3 / np.sqrt(len(r))


@pytest.mark.parametrize(("lags", "sizes"), [(0, None), (1, SIZES), (3, SIZES[1])])
def test_equals_a_loop_over_months_and_stocks(lags, sizes):
    months = [month.to_numpy() for _, month in PANEL.groupby(DATES.to_period("M"))]
    figures = np.array([[one_stock_month(r, lags) for r in month.T] for month in months])
    result = monthly_skewness(PANEL, DATES, lags, weights=sizes)
    for i, found in enumerate([result.returns, result.variance, result.skewness]):
        np.testing.assert_allclose(found, figures[..., i], rtol=1e-9)

    counts = np.array([month.std(axis=0) > 1e-12 for month in months])
    weights = np.nan_to_num(counts * (1 if sizes is None else sizes))
    weights = weights / weights.sum(axis=1, keepdims=True)
    assert_close(result.weights, weights)
    assert_close(result.average_variance, np.nansum(weights * figures[..., 1], axis=1))
    assert_close(result.average_skewness, np.nansum(weights * figures[..., 2], axis=1))
    assert not np.any(result.status)


@pytest.mark.parametrize(
    "months",
    [
        DATES.to_numpy(),
        DATES.to_period("M"),
        DATES.tz_localize("Asia/Tokyo"),
        DATES.tz_localize("Asia/Tokyo").to_series(),
        list(DATES.date),
        list(DATES.strftime("%b %Y")),
        DATES.month,
        pl.Series(DATES.to_numpy()).dt.date(),
        pl.Series(DATES.to_numpy()).dt.replace_time_zone("Asia/Tokyo"),
    ],
)
def test_any_kind_of_label_gives_the_same_months(months):
    expected = monthly_skewness(PANEL, DATES, 1).average_skewness
    assert_close(monthly_skewness(PANEL, months, 1).average_skewness, expected, 0)


def test_one_series_and_months_in_which_nothing_counts():
    result, table = monthly_skewness(PANEL[1], DATES, 1), monthly_skewness(PANEL, DATES, 1)
    np.testing.assert_allclose(result.skewness, table.skewness[:, 1], rtol=1e-12)
    np.testing.assert_array_equal(result.average_skewness, result.skewness)
    assert result.status.tolist() == [hm.Status.TOO_FEW_OBSERVATIONS] * 2 + [hm.Status.OK] * 2


def test_gaps_leave_gradients_finite_and_bad_traced_input_spoils_one_month():
    def total(r, sizes):
        result = monthly_skewness(r, DATES, 1, weights=sizes)
        return result.average_skewness.sum(), result

    gradients = jax.jit(jax.grad(total, (0, 1), has_aux=True))
    r, sizes = PANEL.to_numpy().copy(), SIZES.copy()
    assert all(np.isfinite(each).all() and each.any() for each in gradients(r, sizes)[0])
    r[0, 0], sizes[2, 0] = np.inf, -1
    result = gradients(r, sizes)[1]
    assert result.status.tolist() == [hm.Status.INVALID_INPUT, hm.Status.OK] * 2
    assert np.isnan(result.average_variance).tolist() == [True, False] * 2


@pytest.mark.parametrize(
    ("months", "lags", "weights", "message"),
    [
        (DATES, 4, None, "Month 2020-02 has 8 rows, but lags=4 needs at least 10"),
        (DATES[1:], 1, None, "have 62 rows"),
        (DATES[::-1], 1, None, "not in order"),
        (DATES.to_period("M")[::-1], 1, None, "not in order"),
        (DATES[[1, 0, *range(2, 62)]], 1, None, "not in order"),
        ([*DATES.date[:-1], None], 1, None, "no value at row 61"),
        (pd.array([None] + ["a"] * 61, "string"), 1, None, "no value at row 0"),
        (DATES.month % 2, 1, None, "not in order"),
        (DATES.where(DATES[3] != DATES), 1, None, "no value at row 3"),
        (DATES, 1, SIZES[1:], "4 months of 4 stocks"),
        (DATES, 1, -SIZES, r"negative at index \(0, 1\)"),
        (DATES, 1, pd.DataFrame(SIZES), "has labels"),
    ],
)
def test_bad_input(months, lags, weights, message):
    with pytest.raises(ValueError, match=message):
        monthly_skewness(PANEL, months, lags, weights=weights)

"""Forecasts, intervals, frontiers, tests and fits by name give the array functions' numbers."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from tests.storage.record import HELD, W, returns
from tests.support import assert_close

pytestmark = pytest.mark.slow
STORED = Path(__file__).parents[1] / "storage/version_1"
X, KEY = returns(), jax.random.key(0)
DATA = hm.labelled(X, "sample", groups={"oil": "real", "gold": "real", "bank": "paper"})
RAGGED = X.assign(oil=X["oil"].where(X.index > "2011"))


def test_a_forecast():
    named, plain = DATA.forecast(), hm.forecast(X)
    assert_close(named.scenarios, plain.scenarios)
    assert_close(named.moments()["std"], plain.volatility)
    assert_close(named.risk(HELD)["value_at_risk"], [hm.value_at_risk(plain, weights=W)])
    total = named.contributions(HELD)["expected_shortfall"].sum()
    assert_close(total, hm.expected_shortfall(plain, weights=W))
    best = named.optimize(group_limits={"real": (None, 0.4)})
    assert best.weights["bank"] == pytest.approx(0.6)
    assert "to 2019-12-31" in repr(named)


def test_a_forecast_knows_that_the_latest_rows_were_dropped():
    later = pd.DataFrame(0.01, pd.date_range("2020-01-31", periods=24, freq="ME"), ["bank"])
    named = hm.labelled(pd.concat([X, later]), missing="drop").forecast()
    assert named.status == "too_few_observations"
    assert_close(named.scenarios, hm.forecast(X).scenarios)


def test_an_array_function_says_what_to_pass_in_place_of_a_labelled_result():
    with pytest.raises(hm.errors.InputError, match=r"its \.result"):
        hm.tail_risk(hm.load(STORED / "labelled-forecast.hm"))


def test_rolling_forecasts_have_the_dates_that_they_were_for():
    table = DATA.rolling_forecast(HELD, 118, alpha=0.4, refit=1)
    plain = hm.risk.rolling_forecast(X, W[None], 118, 0.4, 1)
    assert table.index.equals(X.index[118:])
    assert_close(table["value_at_risk"], plain.value_at_risk[:, 0])
    assert_close(table["returns"], X[118:] @ W)
    assert table["breach"].tolist() == (table["returns"] < -table["value_at_risk"]).tolist()
    mine = DATA.rolling_forecast(pd.Series(HELD).to_frame("mine"), 118, alpha=0.4, refit=1)
    assert mine.xs("mine", axis=1, level=1).equals(table)


def test_intervals():
    table = DATA.risk_intervals(KEY, replications=19)
    plain = hm.risk.risk_intervals(KEY, X, replications=19)
    assert table.loc[("gold", "skewness"), "lower"] == plain.skewness.lower[1]
    assert table.loc[("oil", "value_at_risk"), "upper"] == plain.value_at_risk.upper[2]
    assert set(table["status"]) <= {"ok", "clipped"}


def test_each_series_is_tested_on_the_periods_that_it_has():
    options = {"method": "gaussian", "replications": 19}
    data = hm.labelled(RAGGED.assign(new=np.nan), "sample", missing="keep")
    table = data.goodness_of_fit(KEY, **options)
    plain = hm.risk.goodness_of_fit(KEY, X[["oil"]][12:], **options).anderson_darling
    assert_close(table.loc["oil", "anderson_darling"], plain.statistic[0])
    assert table.loc["oil", "anderson_darling_p_value"] == plain.p_value[0]
    assert table["status"].tolist() == ["ok", "ok", "ok", "unavailable"]
    plain = hm.risk.goodness_of_fit(KEY, (X[12:] @ W).to_frame(), **options).jarque_bera
    assert_close(data.goodness_of_fit(KEY, HELD, **options)["jarque_bera"], plain.statistic)


def test_a_frontier_keeps_limits_by_name():
    frontier = DATA.efficient_frontier(points=3, upper={"gold": 0.1})
    assert_close(frontier.weights["gold"].max(), 0.1, 1e-7)
    assert_close(frontier.points["std"], (X @ frontier.weights.T).std())
    assert_close(frontier.assets["mean"], X.mean())
    assert {text.get_text() for text in hm.plots.efficient_frontier(frontier).texts} >= set(X)


def test_a_frontiers_weights_are_read_by_row_though_its_points_look_like_assets():
    data = hm.labelled(X.set_axis(range(3), axis=1), "sample")
    frontier = data.efficient_frontier(points=3, upper={1: 0.1})
    assert_close(data.moments(frontier.weights)["std"], frontier.points["std"])


def test_a_dynamic_fit_is_for_one_period_after_its_last_row(monkeypatch):
    fit = hm.load(STORED / "labelled-dynamic-fit.hm")
    with pytest.raises(hm.errors.InputError, match="not independent"):
        fit.risk(horizon=2)
    monkeypatch.setattr(hm.models, "fit_factor_garch", lambda *_: fit.result)  # which takes long
    data = hm.labelled(X.assign(oil=X["oil"][:-2]), missing="drop")
    with pytest.warns(hm.errors.InputWarning, match="after 2019-10-31"):
        data.fit_factor_garch()


def test_each_columns_performance():
    table = DATA.performance(benchmark=X["gold"][::-1])
    assert_close(table["sharpe_ratio"], X.mean() / X.std() * 12**0.5)
    assert table.loc["gold", ["status", "periods_per_year"]].tolist() == ["ok", 12]
    assert table.loc["gold", "utility_gain"] == pytest.approx(0, abs=1e-14)


def test_a_fitted_law():
    fit = hm.load(STORED / "labelled-fit.hm")
    law = fit.result.distribution
    assert_close(fit.risk(HELD, 0.01)["value_at_risk"], [-law.portfolio(W).icdf(0.01)])
    assert_close(fit.moments()["std"] ** 2, np.diag(fit.matrix()))
    assert_close(fit.periods["log_density"].sum(), fit.result.log_likelihood)
    table = fit.parameters("outer_product")
    errors = hm.models.standard_errors(fit.result, "outer_product").errors
    assert table.loc[("covariance", "oil", "gold"), "standard_error"] == errors["covariance"][2, 1]
    assert table.loc[("b", "gold", ""), "estimate"] == law.b[1]
    assert repr(fit).splitlines()[4].startswith("gold")
    after = fit.given({"oil": -0.1, "bank": 0.02})
    assert after.assets.tolist() == ["gold"]
    assert_close(after.result.mean, law.given([0, 2], [0.02, -0.1]).mean)
    with pytest.raises(hm.errors.InputError, match="no labels"):
        fit.given([0.1])


def test_three_funds_on_a_grid():
    fit = hm.load(STORED / "labelled-fit.hm")
    frontier = fit.three_fund_frontier([[0.001], [1.0]], [0.03, 0.04, 0.05])
    weights = frontier.weights.loc[0]
    assert_close(((weights @ fit.matrix()) * weights).sum(axis=1) ** 0.5, [0.03, 0.04, 0.05])
    assert frontier.points.loc[1, "status"].tolist() == ["infeasible"] * 3


def test_what_cannot_use_weighted_rows_or_gaps_refuses_them():
    weighted = hm.labelled(X, row_weights=np.arange(120.0))
    for call in (
        weighted.forecast,
        weighted.fit_gh,
        lambda: weighted.rolling_forecast(HELD, 60),
        lambda: weighted.risk_intervals(KEY),
        lambda: weighted.goodness_of_fit(KEY),
    ):
        with pytest.raises(hm.errors.InputError, match="row_weights"):
            call()
    with pytest.raises(hm.errors.InputError, match="gaps in 'oil'"):
        hm.labelled(RAGGED, missing="keep").fit_two_point()

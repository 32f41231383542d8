"""Labelled input is matched by name and date, and gives the numbers of the array functions."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import hmoments_jax as hm
from tests.support import assert_close, skewed_returns

X = skewed_returns(24, 3)
DATES = pd.date_range("2020-01-31", periods=24, freq="ME", name="date")
FRAME = pd.DataFrame(X, DATES, ["A", "B", "C"])
GROUPS = {"C": "bank", "A": "oil", "B": "bank"}
W = np.array([0.5, 0.3, 0.2])
DATA = hm.labelled(FRAME, "sample", groups=GROUPS)


@pytest.mark.parametrize(
    "weights",
    [
        {"C": 0.2, "A": 0.5, "B": 0.3},
        pd.Series(W, list("ABC")).iloc[::-1],
        pd.DataFrame({"C": [0.2], "B": [0.3], "A": [0.5]}),
        pd.DataFrame({"mine": [0.2, 0.3, 0.5]}, list("CBA")),
        pl.DataFrame({"asset": list("CBA"), "weight": [0.2, 0.3, 0.5]}),
        pl.DataFrame({"C": [0.2], "B": [0.3], "A": [0.5]}),
        list(W),
    ],
    ids=lambda weights: type(weights).__name__,
)
def test_weights_are_matched_by_label(weights):
    assert_close(DATA.moments(weights).iloc[0], hm.estimate(X, "sample").portfolio(W))
    assert DATA.contributions(weights)["weight"].to_dict() == {"A": 0.5, "B": 0.3, "C": 0.2}


def test_a_weight_on_one_asset_is_that_asset():
    assert_close(DATA.moments({"B": 1}).iloc[0], DATA.moments().loc["B"])
    assert_close(DATA.moments()["skewness"], FRAME.skew())
    assert_close(DATA.moments()["excess_kurtosis"], FRAME.kurt())


@pytest.mark.parametrize(
    "table",
    [
        FRAME.reset_index(),
        FRAME.set_axis(DATES.date),
        pl.DataFrame(
            {"date": list(DATES.date), **{name: FRAME[name].to_numpy() for name in FRAME}}
        ),
    ],
    ids=["column", "objects", "polars"],
)
def test_dates_are_found_wherever_they_are(table):
    returns = hm.labelled(table).returns
    assert list(returns.index) == list(DATES)
    assert returns.to_dict("list") == FRAME.to_dict("list")


def test_risk_has_a_row_for_each_asset_method_and_alpha():
    table = DATA.risk(alpha=[0.01, 0.1], method=["gaussian", "historical"])
    assert table.index.names == [None, "method", "alpha"]
    assert table.loc[("B", "historical", 0.01), "value_at_risk"] == -X[:, 1].min()
    assert table.loc[("B", "historical", 0.01), "status"] == "too_few_observations"
    expected = 1.2815515655446004 * FRAME["C"].std() - FRAME["C"].mean()
    assert_close(table.loc[("C", "gaussian", 0.1), "value_at_risk"], expected)
    parts, total = DATA.contributions(W), DATA.risk(W).loc["portfolio"]
    assert_close(parts["expected_shortfall"].sum(), total["expected_shortfall"])
    assert_close(DATA.contributions(W, marginal=True)["std"] * W, parts["std"])


def test_moments_given_in_another_order_change_nothing():
    other = hm.labelled(FRAME[["C", "A", "B"]], "sample")
    given = {name: other.matrix(name) for name in ("covariance", "coskewness")}
    data = hm.labelled(FRAME, "sample", mean=other.moments()["mean"], **given)
    assert_close(data.moments(W), DATA.moments(W))
    assert_close(data.matrix(), FRAME.cov())
    assert_close(data.matrix("coskewness").loc["A", ("B", "C")], hm.coskewness(X).dense()[0, 1, 2])


def test_factors_are_matched_by_date_and_groups_by_name():
    factor = FRAME["A"] - FRAME["B"]
    longer = pd.concat([factor, pd.Series([9.0], [pd.Timestamp("1999-12-31")])]).iloc[::-1]
    options = {"covariance": "one_factor", "coskewness": ["groups"]}
    data = hm.labelled(FRAME, "sample", factors=longer, groups=GROUPS, **options)
    groups = hm.moments.GroupTarget([0, 1, 1])
    m = hm.estimate(X, "sample", covariance="one_factor", coskewness=groups, factors=factor)
    assert_close(data.moments(), np.transpose(m.marginals()))
    assert list(data.intensities().index) == [
        ("covariance", "one_factor"),
        ("coskewness", "groups"),
    ]
    assert_close(data.betas(longer)["covariance"], FRAME.apply(factor.cov) / factor.var())


def test_bounds_and_group_limits_are_matched_by_label():
    best = DATA.optimize(upper={"B": 0.1}, lower={"B": 0.1}, group_limits={"bank": (0.8, 0.8)})
    assert best.weights.to_dict() == pytest.approx({"A": 0.2, "B": 0.1, "C": 0.7}, abs=1e-8)
    assert (best.status, best.converged) == ("ok", True)
    assert DATA.align({"C": 2.0}, default=1.0).tolist() == [1, 1, 2]
    assert DATA.align({"C": 0.4}, default=0).tolist() == [0, 0, 0.4]


def test_a_backtest_shows_the_rule_the_past_by_date_and_records_failures():
    seen = []

    def rule(past, current):
        seen.append((past.returns.index[0], past.returns.index[-1], current["B"]))
        if len(seen) == 3:
            raise RuntimeError("no data")
        return {"B": 1.0}

    run = DATA.backtest(rule, 12, every=3, costs={"B": 0.01})
    assert seen[:2] == [(DATES[0], DATES[11], 0), (DATES[3], DATES[14], pytest.approx(1))]
    assert list(run.weights.index) == list(DATES[12:])
    assert_close(run.periods["gross_returns"], X[12:, 1])
    assert run.periods["costs"].iloc[0] == pytest.approx(0.01)
    assert run.periods.loc[DATES[18], "error"] == "RuntimeError: no data"
    figures = run.performance(benchmark=FRAME["B"].iloc[::-1])
    assert (figures["periods_per_year"], figures["status"]) == (12, "failed_windows")
    assert_close(figures["geometric_mean"], 0.99 * np.prod(1 + X[12:, 1]) - 1)
    assert figures["utility_gain"] < 0


def test_a_backtest_of_the_optimiser_holds_each_windows_optimum():
    data = hm.labelled(pd.DataFrame(skewed_returns(26, 3), columns=list("ABC")), "sample")
    run = data.backtest(lambda past: past.optimize(), 24)
    expected = hm.optimize(hm.estimate(data.returns.iloc[1:25], "sample")).weights
    assert_close(run.weights.loc[25], expected)


def test_names_stay_text_in_a_notebook():
    data = hm.labelled(FRAME.rename(columns={"A": "<b>A</b>"}), "sample")
    for result in (data, data.optimize()):
        assert "&lt;b&gt;A" in result._repr_html_()
        assert "<b>A</b>" in repr(result)
    assert repr(data).startswith("24 periods of 3 assets, from 2020-01-31 to 2021-12-31.")


def test_percent_and_prices_draw_a_warning_and_are_not_converted():
    with pytest.warns(UserWarning, match="in percent"):
        data = hm.labelled(pd.Series([1.2, -2.5, 0.8, -1.9, 0.4], name="A"))
    assert data.returns["A"].iloc[1] == -2.5
    with pytest.warns(UserWarning, match="prices"):
        hm.labelled(pd.Series([0.85, 0.86, 0.84, 0.87], name="A"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DATA.moments({"Bb": 1.0}), "names 'Bb', not among the assets. Did you mean 'B'"),
        (lambda: DATA.risk(pd.Series([0.5, 0.5], ["A", "A"])), "repeats 'A'"),
        (lambda: DATA.risk({"A": np.nan}), r"NaN.*\(A\)"),
        (lambda: DATA.risk({"A": "half"}), "text 'half'"),
        (lambda: DATA.optimize(upper={"D": 0.1}), "upper names 'D'"),
        (lambda: DATA.optimize(group_limits={"tech": (0, 1)}), "'tech'.*'oil', 'bank'"),
        (lambda: hm.labelled(FRAME, mean={"A": 0.01}), "mean leaves out 'B', 'C'"),
        (lambda: hm.labelled(FRAME, covariance=FRAME.cov().iloc[:2]), "leaves out 'C'"),
        (lambda: hm.labelled(FRAME, groups={"A": 1, "B": 1}), "groups leaves out 'C'"),
        (lambda: hm.labelled(FRAME, coskewness="groups"), "Pass groups"),
        (lambda: hm.labelled(FRAME, factors=FRAME["A"].iloc[1:]), "no row for 2020-01-31"),
        (lambda: hm.labelled(FRAME, targets="zero"), "Unknown option 'targets'"),
        (lambda: hm.labelled(FRAME[["A", "B", "A"]]), "header of returns repeats 'A'"),
        (lambda: hm.labelled(FRAME.iloc[[0, 1, 1]]), "repeats 2020-02-29"),
        (lambda: hm.labelled(FRAME.iloc[::-1]), "oldest to newest"),
        (lambda: hm.labelled(FRAME.assign(B=FRAME["B"][20:])), "gaps in 20 of 24 rows.*from 'B'"),
        (lambda: hm.labelled(X), "has no labels"),
    ],
)
def test_what_does_not_match_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_backtest_warns_that_a_ready_estimate_may_hold_the_future():
    data = hm.labelled(DATA.returns, "sample", mean=DATA.returns.mean())
    with pytest.warns(hm.errors.InputWarning, match="Every window gets the mean"):
        data.backtest(lambda past: {"A": 1.0}, 12)

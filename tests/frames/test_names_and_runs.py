"""Limits that name assets, and what a labelled run carries to its measures."""

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import hmoments_jax as hm
from hmoments_jax.core.errors import InputError, InputWarning
from hmoments_jax.portfolio import GroupLimit, LinearLimit, RiskParity
from tests.support import assert_close, skewed_returns

MONTHS = pd.period_range("2020-01", periods=24, freq="M")
FRAME = pd.DataFrame(skewed_returns(24, 4), MONTHS, list("ABCD"))
DATA, KEY = hm.labelled(FRAME, "sample"), jax.random.key(0)
EXPOSURES = pd.DataFrame({"beta": [3.0, 1.0], "size": [4.0, 2.0]}, ["C", "A"])


@pytest.mark.parametrize(
    "members",
    [
        ["C", "A"],
        {"A", "C"},
        pd.Index(["C", "A"]),
        pd.Series(["C", "A"]),
        pd.Series({"D": False, "C": True, "A": True}),
        {"C": 1, "B": 0, "A": 1},
    ],
)
def test_a_group_is_matched_by_name(members):
    (limit,) = DATA.constraints(limits=[GroupLimit(members, upper=0.3)]).limits
    assert (limit.members, limit.lower, limit.upper) == ((0, 2), None, 0.3)


@pytest.mark.parametrize(
    ("coefficients", "expected"),
    [
        (EXPOSURES["beta"], [1, 0, 3, 0]),
        ({"C": 3, "A": 1}, [1, 0, 3, 0]),
        (EXPOSURES, [[1, 0, 3, 0], [2, 0, 4, 0]]),
        ([EXPOSURES["beta"], {"A": 2, "C": 4}], [[1, 0, 3, 0], [2, 0, 4, 0]]),
        (EXPOSURES.T, [[1, 0, 3, 0], [2, 0, 4, 0]]),
        (pl.DataFrame({"asset": ["C", "A"], "beta": [3, 1]}), [[1, 0, 3, 0]]),
    ],
)
def test_coefficients_are_matched_by_name(coefficients, expected):
    (limit,) = DATA.constraints(limits=LinearLimit(coefficients, equal=1.0)).limits
    assert_close(limit.coefficients, expected)
    assert (limit.lower, limit.upper) == (1, 1)


def test_the_sides_of_labelled_rows_are_matched_by_name():
    (limit,) = DATA.constraints(limits=LinearLimit(EXPOSURES, upper={"size": 5, "beta": 1})).limits
    assert_close(limit.upper, [1, 5])


def test_shares_of_risk_are_matched_by_name():
    w = DATA.optimize(RiskParity(shares={"D": 4, "B": 2, "A": 1, "C": 3})).weights
    assert_close(w * (FRAME.cov() @ w) / (w @ FRAME.cov() @ w), [0.1, 0.2, 0.3, 0.4], 1e-6)
    with pytest.raises(InputError, match="Pass positive shares"):
        DATA.optimize(RiskParity(shares={"D": 4, "B": 2, "A": 1, "C": -3}))


def test_an_unknown_name_is_refused_and_so_is_any_where_assets_have_none():
    for limit in (GroupLimit(["A", "E"], upper=1), LinearLimit({"E": 1}, upper=1)):
        with pytest.raises(InputError, match="names 'E', not among the assets"):
            DATA.constraints(limits=[limit])
        for optimize in (hm.optimize, jax.jit(hm.optimize)):
            with pytest.raises(InputError, match=r"use hm\.labelled"):
                optimize(DATA.comoments(), constraints=hm.Constraints(limits=[limit]))
    with pytest.raises(InputError, match=r"use hm\.labelled"):
        hm.optimize(DATA.comoments(), RiskParity(shares={"A": 1}))


def test_numbers_that_are_both_names_and_positions_are_doubted():
    data = hm.labelled(FRAME.set_axis([1, 2, 3, 4], axis=1))
    with pytest.warns(InputWarning, match="taken as positions"):
        assert data.constraints(limits=GroupLimit([1, 2], upper=1)).limits[0].members == (1, 2)
    named = GroupLimit(pd.Index([1, 2]), upper=1)
    assert data.constraints(limits=named).limits[0].members == (0, 1)


GROUPS = {"D": ["bond", "us"], "A": ["equity", "us"], "B": ["equity", "eu"], "C": ["bond", "eu"]}


@pytest.mark.parametrize(
    "groups", [GROUPS, {k: tuple(v) for k, v in GROUPS.items()}, pd.DataFrame(GROUPS).T]
)
def test_an_asset_may_be_in_several_groups(groups):
    limits = {"equity": (None, 0.5), "us": (0.2, None)}
    found = hm.labelled(FRAME, groups=groups).constraints(group_limits=limits).limits
    assert [limit.members for limit in found] == [(0, 1), (0, 3)]


def run_of(weights, **options):
    return DATA.backtest(lambda past: weights, 12, **options)


def sharpe_ratio(excess):
    return 12**0.5 * excess.mean() / excess.std()


@pytest.mark.parametrize("rate", [0.003, pd.Series(np.linspace(0.001, 0.005, 24), MONTHS)])
def test_a_run_is_measured_against_its_own_rate(rate):
    run, other = run_of({"A": 0.5}, risk_free=rate), run_of({"B": 1.0}, risk_free=rate)
    returns = run.periods["returns"]
    expected = sharpe_ratio(returns - rate)
    assert_close(run.performance()["sharpe_ratio"], expected)
    assert_close(hm.portfolio.performance(run, 12).sharpe_ratio, expected)
    assert_close(run.performance(risk_free=0.0)["sharpe_ratio"], sharpe_ratio(returns))
    gap = hm.portfolio.performance_difference(KEY, run, other, 12, replications=20)
    assert_close(
        gap.estimate.sharpe_ratio, expected - sharpe_ratio(other.periods["returns"] - rate)
    )


def test_runs_over_other_dates_are_not_compared():
    later = hm.labelled(FRAME.set_axis(MONTHS + 1)).backtest(lambda past: {"A": 1.0}, 12)
    with pytest.raises(InputError, match="dates differ in 12 of 12 rows"):
        hm.portfolio.performance_difference(KEY, run_of({"A": 1.0}), later, 12)


def test_failed_windows_reach_every_measure():
    good, failed = run_of({"A": 1.0}), run_of(np.full(4, np.nan))
    assert good.performance()["status"] == "ok"
    assert failed.performance()["status"] == "failed_windows"
    assert good.performance(benchmark=failed)["status"] == "failed_windows"
    for run, other in ((failed.result, good.result), (good, failed)):
        assert hm.portfolio.performance(run, 12, benchmark=other).status == hm.Status.FAILED_WINDOWS
        gap = hm.portfolio.performance_difference(KEY, run, other, 12, replications=20)
        assert gap.status == hm.Status.FAILED_WINDOWS

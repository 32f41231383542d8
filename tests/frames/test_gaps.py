"""Labelled tables with gaps and weighted rows, and the commands on files with gaps."""

import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from tests.support import assert_close, ragged_returns, shared_path

X = ragged_returns()
FRAME = pd.DataFrame(
    X, pd.date_range("2001-01-31", periods=24, freq="ME", name="date"), list("abcd")
)


def test_an_asset_that_is_not_available_has_no_figures():
    data = hm.labelled(FRAME, "sample", missing="keep")
    assert data.available.to_dict() == {"a": True, "b": True, "c": True, "d": False}
    risk = data.risk(alpha=0.2, method=["gaussian", "historical"])
    assert risk["status"].tolist() == ["ok"] * 6 + ["unavailable"] * 2
    assert data.risk({"a": 0.5, "d": 0.5}, method="gaussian")["status"].tolist() == ["unavailable"]
    assert data.matrix().isna().equals(FRAME.cov(min_periods=12).isna())


def test_what_is_dropped_leaves_the_table_and_weights_follow_their_dates():
    assert hm.labelled(FRAME, missing="drop_assets").assets.tolist() == ["a", "c"]
    weights, table = pd.Series(np.arange(24.0), FRAME.index), FRAME[["a", "b", "c"]]
    for given in weights[::-1], weights.to_numpy(), weights[9:]:
        data = hm.labelled(table, "sample", missing="drop", row_weights=given)
        assert data.returns.equals(table.dropna())
        assert_close(data.matrix(), np.cov(X[9:, :3].T, aweights=weights[9:]))


@pytest.mark.slow
def test_betas_come_from_each_assets_own_rows():
    betas = hm.labelled(FRAME, missing="keep").betas(FRAME["a"])
    assert_close(betas.loc["b", "covariance"], np.polyfit(X[9:, 0], X[9:, 1], 1)[0])
    assert betas["status"].tolist() == ["ok"] * 3 + ["unavailable"]


def test_weights_that_are_no_series_are_refused():
    with pytest.raises(hm.errors.InputError, match="12 rows where the returns have 24"):
        hm.labelled(FRAME[["a"]], row_weights=np.ones((12, 2)))


def test_the_reader_says_when_a_pause_hides_a_price_move(tmp_path):
    prices = (1 + FRAME[["a", "b"]]).cumprod() * 100
    for pause in False, True:
        prices.iloc[15, 0] *= np.nan if pause else 1
        prices.to_csv(tmp_path / "prices.csv")
        notes = hm.read_returns(tmp_path / "prices.csv", kind="prices", missing="keep").attrs[
            "notes"
        ]
        assert any("The prices of 'a' pause" in note for note in notes) == pause


def test_gaps_are_refused_by_default_and_do_not_hide_percent():
    with pytest.raises(hm.errors.InputError, match="pass missing='keep'"):
        hm.labelled(FRAME)
    with pytest.warns(hm.errors.InputWarning, match="'b' lose more than 100%"):
        hm.labelled(FRAME * [1, 100, 1, np.nan], missing="keep")


@pytest.mark.slow
def test_the_report_says_what_was_observed(hmoments, tmp_path):
    file, page, given = tmp_path / "returns.csv", tmp_path / "page.html", tmp_path / "w.csv"
    FRAME.to_csv(file)
    given.write_text("asset,weight\na,0.5\nd,0.5\n")
    assert "--missing keep" in hmoments("report", file).err
    assert "--missing keep" in hmoments("report", "--min-periods", 5).err
    options = "report", file, "--missing", "keep", "--weights", given
    found = hmoments(*options, "--json", "--html", page).json()
    assert [each["observed"] for each in found["assets"].values()] == [24, 15, 24, 5]
    portfolios = found["portfolios"]
    assert_close(list(portfolios["equal"]["weights"].values()), [1 / 3] * 3 + [0])
    assert portfolios["optimal"]["weights"]["d"] == 0
    assert (portfolios["given"]["status"], portfolios["given"]["std"]) == ("unavailable", None)
    assert_close(
        portfolios["equal"]["std"], hm.estimate(X, missing="keep").portfolio([1 / 3] * 3 + [0]).std
    )
    printed = hmoments(*options).out
    assert ["total", "100.00%", "n/a", "n/a", "n/a"] in [
        line.split() for line in printed.splitlines()
    ]
    for text in printed, page.read_text("utf-8"):
        assert "observed" in text
        assert "rests on 15 of 24 periods" in text
        assert "nan" not in text.split()


@pytest.mark.slow
def test_the_managers_report_uses_every_month_of_every_series(hmoments):
    file = shared_path("data/managers.csv")
    found, table = (
        hmoments("report", file, "--missing", "keep", "--json").json(),
        hm.read_returns(file, missing="keep"),
    )
    assert (found["n"], found["p"]) == (132, 10)
    assert {
        name: each["observed"] for name, each in found["assets"].items()
    } == table.count().to_dict()
    assert_close(found["assets"]["HAM1"]["mean"], table["HAM1"].mean())


@pytest.mark.slow
def test_the_backtest_command_records_what_caught_a_portfolio(hmoments, tmp_path):
    file = tmp_path / "returns.csv"
    FRAME[::-1].set_axis(FRAME.index).to_csv(file)  # b ends in row 14
    options = "backtest", file, "--window", 12, "--gamma", 15, "--replications", 3, "--missing"
    found = hmoments(*options, "keep", "--delisting-return", -0.3, "--json").json()
    equal = found["results"][0]["portfolios"]["equal"]
    assert equal["gaps"] == [{"date": "2002-04-30", "asset": "b"}]
    returns = np.where(np.arange(24) == 15, -0.3, FRAME["b"][::-1])
    held = np.nanmean([X[::-1, 0], returns, X[::-1, 2]], axis=0)[12:]
    assert_close(equal["geometric_mean"], np.prod(1 + held) - 1)
    assert "From 2001-01-31, 2 to 4 assets" in hmoments(*options, "keep").out
    assert "Add --missing keep" in hmoments(*options, "drop", "--delisting-return", -0.3).err

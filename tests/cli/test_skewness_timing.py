"""``hmoments study skewness-timing``, against pandas, SciPy and statsmodels."""

import importlib.util

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.api as sm

import hmoments_jax as hm
from hmoments_jax.frames.daily_panel import daily_panel
from tests.support import assert_close, skewed_returns

pytestmark = pytest.mark.slow

# The first and the last month are not whole, which leaves the 14 from 2020-01.
DAYS = pd.bdate_range("2019-12-20", "2021-03-10", name="date")
USED = slice("2020-01", "2021-02")
STOCKS = pd.DataFrame(skewed_returns(len(DAYS), 3) / 3 - 0.002, DAYS, ["A", "B", "C"])
MARKET = STOCKS.mean(axis=1).rename("Index")
CASH = pd.Series(np.linspace(1e-4, 2e-4, len(DAYS)), DAYS, name="RF")
VALUES = 1e6 * (1 + STOCKS).cumprod() * [1, 2, 5]
TABLES = {"stocks": STOCKS, "market": MARKET, "cash": CASH, "values": VALUES}
FILES = ["stocks", "--market", "market"]
ALL = [*FILES, "--risk-free", "cash", "--market-values", "values"]


@pytest.fixture
def study(hmoments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*options, **tables):
        for name, table in (TABLES | tables).items():
            table.to_csv(name)
        return hmoments("study", "skewness-timing", "--lags", 0, *options)

    return run


def by_month(daily):
    return daily.groupby(daily.index.to_period("M"))


def variance(r):
    x = r.to_numpy() - r.mean()
    return x @ x + 2 * x[1:] @ x[:-1]


def skewness(r, lags):
    n = len(r)
    if lags:
        return float(hm.serial_skewness(r.to_numpy(), lags).skewness) / n**0.5
    return scipy.stats.skew(r) * n**1.5 / ((n - 1) * (n - 2))


def numbers(found):
    fits = [row["coefficient"] for row in found["regressions"]]
    return fits + [row["mean"] for row in found["strategies"]]


def test_both_tables_equal_plain_regressions(study):
    gappy = STOCKS.copy()
    gappy.loc["2020-05-06", "B"] = np.nan
    terms = "--lags", "2,0", "--start", 8, "--gamma", 30, "--window", 6, "--costs", 0.01
    outcome = study(*ALL, *terms, "--missing", "keep", "--json", stocks=gappy)
    found = outcome.json()
    assert "Warning" not in outcome.err
    about = {"first": "2020-01", "last": "2021-02", "months": 14, "p": 3, "stock_months": 41}
    assert about.items() <= found.items()

    stocks, market = by_month(gappy.sub(CASH, axis=0)[USED]), by_month((MARKET - CASH)[USED])
    r = market.apply(lambda days: np.prod(1 + days) - 1).to_numpy()
    values = by_month(VALUES[USED]).last().where(stocks.agg(variance).notna())
    weights = values.div(values.sum(axis=1), axis=0)
    held, *timed = found["strategies"]
    assert (held["strategy"], held["mean"]) == ("buy_and_hold", pytest.approx(12 * r[8:].mean()))
    for lags, row in zip((0, 2), timed, strict=True):
        own = by_month(STOCKS.sub(CASH, axis=0)[USED]).agg(skewness, lags)
        averages = [(weights * each).sum(axis=1) for each in (stocks.agg(variance), own)]
        full = [market.agg(variance), market.agg(skewness, lags), *averages]
        for model, predictors in {"averages": averages, "full": full}.items():
            x = sm.add_constant(np.column_stack([r, *predictors]))
            fit = sm.OLS(r[1:], x[:-1]).fit(cov_type="HAC", cov_kwds={"maxlags": 1})
            cells = (
                pd.DataFrame(found["regressions"])
                .groupby(["model", "lags"])
                .get_group((model, lags))
            )
            assert_close(cells[["coefficient", "t_statistic"]].T, [fit.params, fit.tvalues], 1e-8)
            assert_close(cells["adjusted_r_squared"].iloc[0], fit.rsquared_adj, 1e-8)

        x = sm.add_constant(np.column_stack([r, averages[1]]))
        wanted = [
            x[t] @ np.linalg.lstsq(x[:t], r[1 : t + 1])[0] / (30 * r[t - 5 : t + 1].var(ddof=1))
            for t in range(6, 13)
        ]
        shares = np.clip(wanted, 0, 2)
        assert np.any((shares > 0) & (shares < 2))
        expected = 12 * np.mean(shares[1:] * r[8:]), 0.12 * np.abs(np.diff(shares)).mean()
        assert_close([row["mean"], row["transaction_cost"]], expected, 1e-8)


def test_the_tables_and_the_csv_hold_what_the_json_does(study):
    found = study(*FILES, "--start", 8, "--json").json()
    text = study("=a", *FILES[1:], "--start", 8, "--csv", "out.csv", **{"=a": STOCKS}).out
    for row in found["regressions"]:
        assert f"{row['coefficient']:.3f} ({row['t_statistic']:.2f})" in text
    assert all(f"{row['certainty_equivalent']:.2%}" in text for row in found["strategies"])
    table = pd.read_csv("out.csv")
    assert table["table"].tolist() == ["regressions"] * 10 + ["strategies"] * 2
    assert_close(table["coefficient"].fillna(table["mean"]), numbers(found))
    assert set(table["source"]) == {"'=a"}


def test_other_layouts_give_the_same_figures(study):
    expected = numbers(study(*FILES, "--risk-free", 1e-4, "--start", 8, "--json").json())
    factors = 100 * pd.DataFrame({"Mkt-RF": MARKET - 1e-4, "RF": 1e-4})
    french = "--market-column Mkt-RF --market-units percent --market-is-excess --risk-free market "
    french += "--risk-free-column RF --risk-free-units percent"
    monthly = pd.Series(1 + 1e-4, DAYS, name="RF").resample("ME").prod() - 1
    constant = ["--risk-free", 1e-4]
    for options, tables in [
        ([*FILES, *french.split()], {"market": factors}),
        ([*FILES, "--risk-free", "cash"], {"cash": monthly}),
        ([*FILES, "--market-kind", "prices", *constant], {"market": (1 + MARKET).cumprod()}),
        (["stocks", "--market-column", "index", *constant], {"stocks": STOCKS.join(MARKET)}),
    ]:
        assert_close(
            numbers(study(*options, "--start", 8, "--json", **tables).json()), expected, 1e-8
        )


@pytest.mark.parametrize(
    ("days", "bounds", "months"),
    [
        (("2020-01-02", "2020-05-29"), {}, ("2020-01", "2020-05")),  # a holiday, and a weekend
        (("2020-01-03", "2020-05-28"), {}, ("2020-02", "2020-04")),
        (
            ("2020-01-02", "2020-05-29"),
            {"first": "2020-03", "last": "2020-04"},
            ("2020-03", "2020-04"),
        ),
    ],
)
def test_only_whole_months_count(days, bounds, months):
    panel = daily_panel(STOCKS["2020-01-02":], MARKET[slice(*days)], **bounds)
    assert (str(panel.months[0]), str(panel.months[-1])) == months
    assert_close(panel.stocks, STOCKS["2020-01-02":][slice(*months)])


def test_a_stale_price_does_not_vary_with_cash():
    panel = daily_panel(STOCKS.assign(B=STOCKS["B"] * (DAYS.month != 5)), MARKET, CASH)
    stale = np.outer(panel.months == np.datetime64("2020-05"), STOCKS.columns == "B")
    assert np.array_equal(np.isnan(panel.stocks), stale)


def test_a_yearly_rate_draws_a_warning(study):
    outcome = study(*FILES, "--risk-free", "cash", "--start", 99, cash=0 * CASH + 0.04)
    assert "--risk-free 0.04 is too large" in outcome.err


DAY, MAY = pd.Timestamp("2020-05-06"), pd.bdate_range("2020-05-01", "2020-05-31")


@pytest.mark.parametrize(
    ("options", "tables", "message"),
    [
        (["stocks"], {}, "Add --market FILE"),
        (FILES[1:], {}, "--market needs a FILE"),
        (["stocks", "--market-column", "X"], {}, "stocks: it has no column 'X'"),
        ([*FILES, "--risk-free-units", "percent"], {}, "needs --risk-free FILE"),
        ([*FILES, "--risk-free", "nan"], {}, "finite"),
        (FILES, {"market": STOCKS}, "as in --market-column A"),
        (FILES, {"market": VALUES["A"]}, "--market-kind prices"),
        (FILES, {"stocks": STOCKS.resample("ME").mean()}, "stocks' returns is monthly"),
        (FILES, {"market": MARKET.drop(DAY)}, "lack 1 of the stocks' days, first 2020-05-06"),
        (FILES, {"stocks": STOCKS.drop(DAY)}, "--missing keep"),
        (FILES, {"stocks": STOCKS.drop(MAY), "market": MARKET.drop(MAY)}, "months, first 2020-05"),
        (ALL, {"cash": CASH.drop(DAY)}, "cash lack 1 of the days"),
        (ALL, {"values": VALUES[["A", "C"]]}, "leave out 'B'"),
        (ALL, {"values": -VALUES}, "at least 0"),
        (ALL, {"values": VALUES.mul(DAYS.month != 5, axis=0)}, "No stock counts in 1 of"),
        ([*FILES, "--first", "2022-01"], {}, "cover 2020-01 to 2021-02"),
        ([*FILES, "--first", "2020-06"], {}, "9 whole months"),
        ([*FILES, "--last", "2020"], {}, "as in 1990-01"),
        ([*FILES, "--start", 13], {}, "from 5 to 12"),
        ([*FILES, "--lags", 10], {}, "Month 2020-02 has 20 rows"),
        ([*ALL, "--csv", "cash"], {}, "would replace the input"),
    ],
)
def test_bad_input_exits_with_one_message(study, options, tables, message):
    outcome = study(*options, **tables)
    assert (outcome.code, outcome.out, outcome.err.count("Error:")) == (2, "", 1)
    assert message in outcome.err


def test_without_the_examples_it_asks_for_them(study, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda n, *a: None if n == "skfolio" else find(n, *a)
    )
    assert "need the examples extra" in study().err


def test_the_example_data_are_the_default(hmoments):
    found = hmoments("study", "skewness-timing", "--lags", 1, "--json").json()
    assert (found["first"], found["last"]) == ("1990-02", "2017-03")
    distinct = by_month(hm.example_returns("stocks")["1990-02":"2017-03"]).nunique()
    assert found["stock_months"] == np.sum(distinct.to_numpy() > 1)
    assert [row["start"] for row in found["strategies"]] == [120, 120, 240, 240]
    index = (1 + hm.example_returns("index").iloc[:, 0]).resample("ME").prod()
    excess = (index / (1 + hm.example_returns("factors")["RF"]) - 1)["2000-02":"2017-03"]
    assert found["strategies"][0]["mean"] == pytest.approx(12 * excess.mean(), abs=1e-4)

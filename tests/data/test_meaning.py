"""Percent or fractions, prices or returns, and gaps: where other libraries' users came to grief."""

import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from tests.data.samples import CLEAN, RETURNS, assert_reads, with_values

NAN = np.nan


@pytest.fixture(params=["wide", "long", "undated"])
def file_of(request, save):
    """Write columns of numbers in each layout."""

    def write(**columns):
        table = pd.DataFrame(columns)
        if request.param == "undated":
            return save(table.to_csv(index=False, na_rep="NaN"))
        table.index = pd.date_range("2024-01-01", periods=len(table), name="date")
        if request.param == "long":
            table = table.melt(var_name="ticker", ignore_index=False)
        return save(table.to_csv())

    return write


def test_returns_in_percent_are_not_taken_for_losses_above_100_percent(file_of):
    path = file_of(A=[1.2, -2.5, 0.8, -1.9, 0.4])
    with pytest.raises(ValueError, match=r"has -2\.5, .*above 100%\. Pass units='percent'"):
        hm.read_returns(path)
    returns = hm.read_returns(path, units="percent")
    assert returns["A"].tolist() == [0.012, -0.025, 0.008, -0.019, 0.004]
    assert (returns.attrs["kind"], returns.attrs["units"]) == ("returns", "percent")
    with pytest.warns(UserWarning, match="above 100%.*units='percent'"):
        assert hm.read_returns(path, units="fraction")["A"].min() == -2.5


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (with_values([0.3, -0.2, 0.4]), "most values are large"),
        (with_values([0.01, -0.01, 0.02], [0.01] * 3, [0.9, -0.8, 0.7]), "'C' .*column is large"),
        (with_values(["1%", "-2%", 0.03]), "without the percent sign"),
        (with_values(["1%", "-2%", "3%"], [0.01, 0.02, 0.03]), "without the percent sign"),
        ("Returns in percent\n" + CLEAN, "under the heading 'Returns in percent'"),
        (CLEAN.replace("B", "B (%)"), r"under the heading 'B \(%\)'"),
        (CLEAN.replace("B\n", "B\n,%,%\n"), "under the heading '%'"),
    ],
)
def test_other_signs_of_percent(save, text, cause):
    with pytest.raises(ValueError, match=f"{cause}.*units='percent' or units='fraction'"):
        hm.read_returns(save(text))


@pytest.mark.parametrize(
    "name", ["B in Prozent", "B_pct", "PCT_CHG", "% Change", "Return%", "B (bps)", "B_bps"]
)
def test_units_in_a_heading_that_small_numbers_do_not_show(save, name):
    path, remedy = save(CLEAN.replace("B", name)), "10,000" if "bps" in name else "units='percent'"
    with pytest.warns(UserWarning, match=f"as fractions, but the file says .*{remedy}"):
        assert_reads(path, RETURNS.rename(columns={"B": name}))
    assert_reads(path, RETURNS.rename(columns={"B": name}), units="fraction")


@pytest.mark.parametrize("name", ["Top 30%", "PCT", "PCT US Equity", "BP", "4.5% Treasury"])
def test_names_that_say_nothing_of_units(save, name):
    assert_reads(save(CLEAN.replace("B", name)), RETURNS.rename(columns={"B": name}))


def test_a_percent_sign_is_applied_once(save):
    path = save(with_values(["1.19%", "-3.05%", "0.4%"], [-2, 1, 2.73]))
    assert_reads(path, units="percent")


@pytest.mark.parametrize("prices", [[0.85, 0.86, 0.84, 0.87], [100, 101, 102, 103], [0.02] * 60])
def test_prices_are_not_guessed_to_be_returns(file_of, prices):
    path = file_of(A=prices)
    with pytest.raises(ValueError, match="Pass kind='prices' or kind='returns'"):
        hm.read_returns(path)
    returns = hm.read_returns(path, "prices")
    np.testing.assert_allclose(returns["A"], np.diff(prices) / prices[:-1], atol=1e-15)
    assert (returns.attrs["kind"], returns.attrs["units"]) == ("prices", None)
    with pytest.warns(UserWarning, match="look like prices"):
        assert hm.read_returns(path, "returns", "fraction")["A"].tolist() == prices


def test_prices_declared_to_be_returns_draw_a_warning(file_of):
    with pytest.warns(UserWarning, match="look like prices"):
        returns = hm.read_returns(file_of(A=[0.85, 0.86, 0.84, 0.87]), "returns")
    assert returns["A"].tolist() == [0.85, 0.86, 0.84, 0.87]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (with_values([1, -2, 3], [101, 99, 100]), "'B' as returns, but they look like prices"),
        (with_values([1, -2, 1234]), r"'A' returns \+1,234.0% at 2024-02-29, a gain above 1000%"),
        ("Log returns\n" + CLEAN, "the file says 'Log returns'"),
    ],
)
def test_other_doubts_draw_a_warning(save, text, doubt):
    with pytest.warns(UserWarning, match=doubt):
        hm.read_returns(save(text), units="percent")


@pytest.mark.parametrize("cell", [0, -3, "5%"])
def test_what_cannot_be_a_price(save, cell):
    with pytest.raises(ValueError, match=r"line 3, column 'A' .*a price is above zero"):
        hm.read_returns(save(with_values([100, cell, 103])), "prices")


def test_a_young_asset_does_not_shorten_the_others_silently(file_of):
    old = np.linspace(100.5, 150, 100)
    path = file_of(Old=old, Young=np.where(np.arange(100) < 90, NAN, old))
    with pytest.raises(ValueError, match=r"'Young' lacks 90.*'drop' to drop 90 of 100 rows"):
        hm.read_returns(path, "prices")
    for missing, shape, note in [
        ("drop", (9, 2), "Dropped 90 of 100 rows for gaps: 'Young' lacks 90."),
        ("drop_assets", (99, 1), "Dropped 1 of 2 assets for gaps: 'Young' lacks 90."),
        ("keep", (99, 2), "Kept 90 gaps as NaN: 'Young' lacks 90."),
    ]:
        returns = hm.read_returns(path, "prices", missing=missing)
        assert returns.shape == shape
        assert note in " ".join(returns.attrs["notes"])


def test_a_gap_in_prices_stays_missing_or_is_bridged(file_of):
    path = file_of(A=[100, 101, NAN, 103], B=[50, 51, 52, 53])
    with pytest.raises(ValueError, match="column 'A' has no value"):
        hm.read_returns(path, "prices")
    np.testing.assert_allclose(
        hm.read_returns(path, "prices", missing="keep")["A"], [0.01, NAN, NAN]
    )
    bridged = hm.read_returns(path, "prices", missing="drop")
    np.testing.assert_allclose(bridged, [[0.01, 0.02], [2 / 101, 2 / 51]])
    assert "spans such a gap" in " ".join(bridged.attrs["notes"])


def test_a_date_with_no_value_at_all_is_dropped(file_of):
    returns = hm.read_returns(file_of(A=[100, 101, NAN, 103]), "prices")
    np.testing.assert_allclose(returns["A"], [0.01, 2 / 101])
    assert "Dropped 1 date with no value at all" in " ".join(returns.attrs["notes"])


@pytest.mark.parametrize("gap", ["", "NA", "nan", "#N/A", "null", ".", "-", -99.99, -999])
def test_no_word_for_a_gap_becomes_a_number(save, gap):
    returns = hm.read_returns(save(CLEAN.replace("0.004", str(gap))), missing="keep")
    np.testing.assert_array_equal(returns["A"], [0.0119, -0.0305, NAN])


@pytest.mark.parametrize("missing", ["drop", "drop_assets"])
def test_a_policy_that_leaves_nothing_says_so(save, missing):
    path = save(with_values([0.01, "", ""], ["", 0.01, -0.02]))
    with pytest.raises(
        ValueError, match=r"has a gap \('A' lacks 2, 'B' lacks 1\).*columns=\['B'\]"
    ):
        hm.read_returns(path, missing=missing)


def test_one_price_gives_no_return(save):
    with pytest.raises(ValueError, match="two dates"):
        hm.read_returns(save("date,A\n2024-01-31,100\n"), "prices")


@pytest.mark.parametrize(
    ("prices", "doubt"),
    [
        ([50, 51, 5049, 50.5], r"'A' returns \+9,800.0% at .*, a gain above 1000%"),
        ([50, 51, 0.5, 50.5], "'A' returns -99.0% at .*, a fall that the next period undoes"),
        ([5000, 5100, 51, 52], "'A' returns -99.0% at .*, a loss above 98%"),
    ],
)
def test_a_slip_in_one_price_draws_a_warning(file_of, prices, doubt):
    with pytest.warns(UserWarning, match=doubt) as caught:
        hm.read_returns(file_of(B=[20.5, 21, 20, 22], A=prices), "prices")
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize("after", [NAN, 0])
def test_a_last_price_of_zero_is_ruin(file_of, after):
    path = file_of(A=[10.5, 21, 0, after], B=[20.5, 21, 20, 22])
    with pytest.warns(UserWarning, match="last price of 'A' is 0"):
        returns = hm.read_returns(path, "prices", missing="keep")
    np.testing.assert_array_equal(returns["A"], [1, -1, NAN])


def test_an_empty_column_does_not_cost_every_row(save):
    path = save(with_values(RETURNS["A"], RETURNS["B"], [""] * 3))
    with pytest.raises(ValueError, match="missing='drop' to drop 'C' and 0 rows"):
        hm.read_returns(path)
    assert "Dropped 'C'" in assert_reads(path, missing="drop")
    with pytest.raises(ValueError, match="every row has a gap"):
        hm.read_returns(path, missing="drop", columns=["A", "C"])


@pytest.mark.parametrize("error", ["#DIV/0!", "#WERT!", "#ДЕЛ/0!", "#N/A Invalid Field", "Err:502"])
def test_a_spreadsheets_error_is_a_gap_if_gaps_are_allowed(save, error):
    path = save(CLEAN.replace("0.004", error))
    with pytest.raises(ValueError, match=r"line 4, column 'A'.*missing='drop'"):
        hm.read_returns(path)
    assert "1 code such as" in assert_reads(path, RETURNS[:2], missing="drop")


def two_frequencies(first, second):
    dates = pd.date_range(end="2023-12-31", periods=first[1], freq=first[0])
    dates = dates.append(pd.date_range("2024-01-01", periods=second[1], freq=second[0]))
    return pd.DataFrame({"A": np.resize([0.01, -0.01], len(dates))}, dates.rename("date"))


@pytest.mark.parametrize(
    ("first", "second", "doubt"),
    [
        (("ME", 3), ("B", 30), "2 of these daily returns span a month each"),
        (("B", 30), ("W", 6), "6 of these daily returns span a week each"),
        (("ME", 30), ("B", 9), "9 of these monthly returns span a day each"),
        (("QE", 6), ("ME", 20), "5 of these monthly returns span a quarter each"),
    ],
)
def test_a_change_of_frequency_draws_a_warning(save, first, second, doubt):
    table = two_frequencies(first, second)
    with pytest.warns(UserWarning, match=f"{doubt}.*They were kept"):
        assert len(hm.read_returns(save(table.to_csv()))) == len(table)


def test_an_asset_with_a_frequency_of_its_own(save):
    table = two_frequencies(("D", 70), ("D", 60))
    table["B"] = table["A"].where(table.index.is_month_end)
    with pytest.warns(UserWarning, match="daily, but returns of 'B' lie a month apart"):
        hm.read_returns(save(table.to_csv()), missing="drop")
    assert list(hm.read_returns(save(table.to_csv()), missing="drop_assets")) == ["A"]
    prices = hm.read_returns(save((table + 9).to_csv()), "prices", missing="drop")
    assert prices.attrs["frequency"] == "monthly"

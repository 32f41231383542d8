"""The layouts of publishers and exports, with invented numbers."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from tests.data.samples import CHANGES, CLEAN, LONG, PRICES, QUOTES, RETURNS, assert_reads

FRENCH = """This file was created by CMPT_IND_RETS using the 202402 CRSP database.
Missing data are indicated by -99.99 or -999.

  Average Value Weighted Returns -- Monthly
,A    ,B
202311, -99.99, -99.99
202312,   1.19,  -2.00
202401,  -3.05,   1.00
202402,   0.40,   2.73

  Average Equal Weighted Returns -- Monthly
,A    ,B
202312,   2.00,  -999
202401,  -1.00,   3.00

  Average Value Weighted Returns -- Annual
,A    ,B
  2022,  12.00, -20.00
  2023,  -5.00,  30.00

Copyright 2024 Kenneth R. French
"""
CRSP = """PERMNO,date,TICKER,SHROUT,PRC,RET,RETX,DLRET
10001,20231229,AB,2000,10,C,C,
10001,20240131,AB,2000,-11,0.11,0.1,
10001,20240229,ABC,2000,5.5,-0.49,-0.5,
9002,20240131,XY,2000,0,-66,-66,
9002,20240229,XY,2000,20,0.02,0.01,-0.3
"""


@pytest.mark.parametrize("separator", [",", " "])
def test_french(save, separator):
    path = save(FRENCH.replace(",", separator))
    notes = assert_reads(path)
    assert "first of 3 tables" in notes
    assert "2 codes such as -99.99" in notes
    assert "writes percent" in notes
    second = hm.read_returns(path, table=2, missing="keep")
    np.testing.assert_array_equal(second, [[0.02, np.nan], [-0.01, 0.03]])
    annual = hm.read_returns(path, table=3)
    assert annual.loc["2023-12-31"].tolist() == [-0.05, 0.3]
    with pytest.raises(
        ValueError, match=r"table=3 \('Average Value Weighted Returns -- Annual', 2"
    ):
        hm.read_returns(path, table=4)


def test_french_as_it_is_downloaded(tmp_path):
    path = tmp_path / "factors.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("factors.CSV", FRENCH)
    assert_reads(path)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("other.csv", CLEAN)
    with pytest.raises(ValueError, match=r"holds 'factors\.CSV', 'other\.csv'"):
        hm.read_returns(path)


def test_other_files_with_several_tables_need_a_choice(save):
    path = save(f"Prices\n{PRICES.to_csv()}Mean,7.7,4.3\n\nReturns\n{CLEAN}")
    with pytest.raises(ValueError, match=r"table=1 \('Prices', 3 rows from line 3\), table=2"):
        hm.read_returns(path)
    assert_reads(path, table=2)
    assert_reads(path, CHANGES, table=1, kind="prices")


@pytest.mark.parametrize(
    "quotes",
    [
        QUOTES,
        QUOTES.swaplevel(axis=1).sort_index(axis=1),
        QUOTES.rename_axis(columns=[None, None]),
        QUOTES.rename_axis(index=None),
        QUOTES.tz_localize("Asia/Tokyo"),
        pd.concat({a: QUOTES.xs(a, axis=1, level=1) for a in "AB"}, names=["Ticker", "Date"]),
    ],
)
def test_yfinance(save, quotes):
    path = save(quotes.to_csv())
    assert "Read the field 'Adj Close'" in assert_reads(path, CHANGES)
    assert_reads(path, CHANGES[["B"]], kind="prices", columns=["B"])
    assert hm.read_returns(path, field="close")["A"].tolist() == pytest.approx([0.2, -5 / 12])
    with pytest.raises(ValueError, match=r"no field 'Last'\. Choose from .*'Open'"):
        hm.read_returns(path, field="Last")


def test_yfinance_after_a_spreadsheet(save):
    rows = [line.split(",") for line in QUOTES.to_csv().splitlines()]
    serials = [row[:1] for row in rows[:3]] + [["45291"], ["45322"], ["45351"]]
    for changed in (
        [row[1:] + row[:1] for row in rows],
        [[*row, "checked"] for row in rows],
        [date + row[1:] for date, row in zip(serials, rows, strict=True)],
    ):
        assert_reads(save("\n".join(map(",".join, changed))), CHANGES)


def test_bloomberg(save):
    header = ",A,B\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n"
    assert_reads(save(header + PRICES.to_csv(header=False)), CHANGES, kind="prices")


def test_quotes_of_one_asset(save):
    assert_reads(save(QUOTES.xs("A", axis=1, level=1, drop_level=False).to_csv()), CHANGES[["A"]])
    path = save(QUOTES.xs("A", axis=1, level=1).to_csv())
    assert_reads(path, CHANGES[["A"]].set_axis(["Adj Close"], axis=1))


def test_returns_under_the_header_of_quotes_are_not_differenced_again(save):
    assert_reads(save(pd.concat({"Close": RETURNS, "Open": RETURNS}, axis=1).to_csv()))


@pytest.mark.parametrize(("name", "closed"), [("DATE", "."), ("observation_date", "")])
def test_fred(save, name, closed):
    path = save(f"{name},A\n2023-12-31,8\n2024-01-15,{closed}\n2024-01-31,10\n2024-02-29,5\n")
    assert_reads(path, CHANGES[["A"]], kind="prices")


def test_crsp(save):
    path = save(CRSP)
    returns = hm.read_returns(path, "returns", "fraction", "keep")
    assert list(returns) == ["9002", "10001"]
    np.testing.assert_array_equal(returns, [[np.nan, 0.11], [0.02, -0.49]])
    assert "DLRET were not added" in " ".join(returns.attrs["notes"])
    options = {"units": "fraction", "columns": [10001]}
    assert hm.read_returns(path, field="RETX", **options)["10001"].tolist() == [0.1, -0.5]
    by_ticker = hm.read_returns(path, units="fraction", missing="keep", asset_column="TICKER")
    assert list(by_ticker) == ["AB", "ABC", "XY"]
    from_prices = hm.read_returns(path, "prices", missing="drop_assets")
    assert from_prices["10001"].tolist() == pytest.approx([0.1, -0.5])
    assert "not adjusted for splits" in " ".join(from_prices.attrs["notes"])


def test_crsp_with_codes_saved_as_floats(save):
    path = save(CRSP.replace("10001", "10001.0"))
    assert list(hm.read_returns(path, units="fraction", missing="keep")) == ["9002", "10001"]


def test_crsp_never_falls_back_on_its_unadjusted_prices(save):
    text = "permno,date,PRC,RET\n1,20240131,10,\n1,20240229,5,\n"
    with pytest.raises(ValueError, match="no numbers"):
        hm.read_returns(save(text))
    with pytest.raises(ValueError, match="kind='prices'"):
        hm.read_returns(save(text.replace("RET", "VOL")))


@pytest.mark.parametrize(
    "long",
    [
        LONG,
        LONG[::-1],
        LONG[["ticker", "r", "date"]],
        LONG.rename(columns={"ticker": "Wertpapier"}),
        LONG.assign(sector="Banks"),
        LONG.rename(columns={"r": "Return"}).assign(price=5.0),
    ],
)
@pytest.mark.parametrize("index", [False, True])
def test_long_tables(save, long, index):
    assert_reads(save(long.to_csv(index=index)))


@pytest.mark.parametrize(
    ("long", "message", "options"),
    [
        (LONG.assign(size=2.0), "fields 'r', 'size'.* field=", {"field": "r"}),
        (
            LONG.rename(columns={"ticker": "firm"}).assign(sector="Banks"),
            "'firm', 'sector' could each name the assets.* asset_column='firm'",
            {"asset_column": "firm"},
        ),
    ],
)
def test_long_tables_that_need_a_choice(save, long, message, options):
    path = save(long.to_csv(index=False))
    with pytest.raises(ValueError, match=message):
        hm.read_returns(path)
    assert_reads(path, **options)


@pytest.mark.parametrize(
    ("long", "message"),
    [
        (
            pd.concat([LONG, LONG.iloc[[4]].assign(r=0.02)]),
            "'B' has the date 2024-01-31 on line 6 and again on line 8",
        ),
        (LONG.drop(index=4), "2024-01-31, column 'B' has no value"),
        (LONG.assign(ticker=[*"AAAB", "", "B"]), "line 6 has no 'ticker'"),
        (
            LONG.assign(ticker=[1, 1, 1, 2, 2, 2]).rename(columns={"ticker": "k"}),
            "asset_column='k'",
        ),
    ],
)
def test_faults_in_long_tables(save, long, message):
    with pytest.raises(ValueError, match=message):
        hm.read_returns(save(long.to_csv(index=False)))


def test_an_asset_may_be_called_fund_or_stock(save):
    expected = RETURNS.set_axis(["Fund", "Stock"], axis=1)
    assert_reads(save(expected.to_csv()), expected)

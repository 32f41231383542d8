"""Tables whose dates do not run down one column, and dates that are counted or cut short."""

import gzip

import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from hmoments_jax.data import limits
from tests.data.samples import CHANGES, CLEAN, PRICES, QUOTES, RETURNS, assert_reads, with_dates

MONTH_ENDS = pd.date_range("2021-01-31", periods=36, freq="ME", name="date", unit="us")
FUND = pd.DataFrame({"return": np.random.default_rng(0).normal(0, 0.02, 36).round(4)}, MONTH_ENDS)
ENGLISH = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


def by_month(names=ENGLISH, total="YTD"):
    values = FUND.to_numpy().reshape(3, 12)
    grid = pd.DataFrame(values, pd.Index([2021, 2022, 2023], name="Year"), names.split())
    return grid.assign(**{total: (1 + values).prod(axis=1).round(4) - 1}) if total else grid


@pytest.mark.parametrize(
    "text",
    [
        by_month().to_csv(),
        by_month(total="")[::-1].to_csv(),
        by_month().iloc[:, 11::-1].to_csv(),
        by_month().T.to_csv(),
        by_month().sort_index(axis=1).to_csv(),
        by_month().rename(index=float).reset_index().iloc[:, ::-1].to_csv(index=False),
        by_month(total="Year").to_csv(sep=" "),
        f"Fund performance\n\n{by_month().to_csv()}Average{',0.01' * 13}\n",
        by_month("Jän Feb Mrz Apr Mai Jun Jul Aug Sep Okt Nov Dez").to_csv(sep=";", decimal=","),
        by_month("jan feb mar apr maj jun jul aug sep okt nov dec", "").to_csv(),
        by_month("Ιαν Φεβ Μαρ Απρ Μαι Ιουν Ιουλ Αυγ Σεπ Οκτ Νοε Δεκ", "Έτος").to_csv(),
        by_month("Led Úno Bře Dub Kvě Čvn Čvc Srp Zář Říj Lis Pro", "").to_csv(),
        by_month("I II III IV V VI VII VIII IX X XI XII", "").to_csv(),
        by_month("Янв Фев Мар Апр Май Июн Июл Авг Сен Окт Ноя Дек", "").to_csv(),
        by_month(" ".join(f"{k}月" for k in range(1, 13)), "").to_csv(),
        by_month(" ".join(map(str, range(1, 13))), "").to_csv(),
    ],
    ids=range(16),
)
def test_years_by_months(save, text):
    assert "as the parts of each year" in assert_reads(save(text), FUND)


def test_years_by_months_of_several_funds(save):
    both = pd.concat({"A": by_month(), "B": -by_month()}, names=["Fonds"])
    assert_reads(save(both.to_csv()), pd.DataFrame({"A": FUND["return"], "B": -FUND["return"]}))
    path = save(f"Fund A\n{by_month().to_csv()}\nFund B\n{(-by_month()).to_csv()}")
    with pytest.raises(ValueError, match="2 tables"):
        hm.read_returns(path)
    assert_reads(path, -FUND, table=2)


def test_a_year_that_is_not_over(save):
    grid = by_month().rename({2023: "2023*"})
    grid.iloc[2, 5:12] = np.nan
    assert_reads(save(grid.to_csv()), FUND[:29])
    with pytest.raises(ValueError, match="spaces do not show what line 4 lacks"):
        hm.read_returns(save(grid.to_csv(sep=" ")))


def test_headings_that_may_not_be_the_parts_of_a_year(save):
    assert len(hm.read_returns(save(by_month().to_csv()), columns=["Jan", "Feb"])) == 3
    with pytest.raises(ValueError, match="run into another year"):
        hm.read_returns(save(by_month(ENGLISH[24:] + " " + ENGLISH[:24]).to_csv()))
    with pytest.warns(UserWarning, match="If they are months, give each row its year"):
        hm.read_returns(save(by_month().set_axis([21, 22, 23]).rename_axis("Year").to_csv()))
    quarters = by_month().iloc[:, :4].set_axis(["Q1", "Q2", "Q3", "Q4"], axis=1)
    with pytest.warns(UserWarning, match="If they are quarters.*columns="):
        assert hm.read_returns(save(quarters.to_csv())).shape == (3, 4)
    whole = quarters.assign(Year=(1 + quarters).prod(axis=1) - 1)
    assert hm.read_returns(save(whole.to_csv())).attrs["frequency"] == "quarterly"
    assert hm.read_returns(save(quarters.assign(Q5=0.01).to_csv())).shape == (3, 5)


@pytest.mark.parametrize(
    "table",
    [
        RETURNS.T,
        RETURNS[::-1].T.assign(Mean=0.01),
        RETURNS.T.set_index([["EUR", "EUR"], RETURNS.columns]),
        RETURNS.T.set_index([RETURNS.columns, ["2001-05-04", "2003-02-01"]]),
        RETURNS.T.set_axis(["Dec-23", "Jan-24", "Feb-24"], axis=1),
    ],
)
def test_dates_across(save, table):
    assert "dates run across" in assert_reads(save("Returns\n" + table.to_csv()))


def test_dates_across_with_fields_codes_or_years(save):
    assert_reads(save(QUOTES.T.swaplevel().to_csv()), CHANGES)
    path = save(
        RETURNS.T.set_index([["Alpha", "Beta"], pd.Index(["A", "B"], name="Code")]).to_csv()
    )
    assert_reads(path, asset_column="Code")
    years = hm.read_returns(save("Fund,2022,2023\nA,0.01,-0.02\n"))
    assert years["A"].to_dict() == {pd.Timestamp(2022, 12, 31): 0.01, RETURNS.index[0]: -0.02}


def test_other_dates_above_a_table(save):
    undated = hm.read_returns(save("Range,2023-12-31,2024-02-29\n" + RETURNS.to_csv(index=False)))
    np.testing.assert_array_equal(undated, RETURNS)
    futures = RETURNS.set_axis(["2024-06", "2024-09"], axis=1)
    assert_reads(save(futures.to_csv()), futures)


PAIRS = """2023-12-31,8,2023-11-30,2
2024-01-31,10,2023-12-31,4
2024-02-29,5,2024-01-31,3
,,2024-02-29,6
"""


@pytest.mark.parametrize(
    "header",
    [
        "Date,A,Date,B",
        "Fecha,A,Fecha.1,B",
        "Päivä A,A,Päivä B,B",
        ",A,,B",
        "A,,B,",
        "A,,B,\nDate,PX_LAST,Date,PX_LAST",
        "Prices\n,A,,B\nDatum,Kurs,Datum,Kurs",
    ],
)
def test_a_column_of_dates_for_each_asset(save, header):
    path = save(f"{header}\n{PAIRS}")
    assert_reads(path, CHANGES, kind="prices", missing="drop")
    assert len(hm.read_returns(path, "prices", columns="B")) == 3
    path = save(f"{header}\n{PAIRS.replace(',4', ',4E+00')}Mean,7.7,,3.8\n")
    assert_reads(path, CHANGES, kind="prices", missing="drop")


def test_own_dates_that_are_padded_or_have_a_field(save):
    padded = PAIRS.replace(",,", "#N/A,#N/A,") + "#N/A,#N/A,#N/A,#N/A\n" * 4
    path = save(f"Date,A.Bid,Date,B.Bid\n{padded}")
    assert_reads(path, CHANGES, kind="prices", missing="drop", field="Bid")


def test_own_dates_after_the_numbers_or_as_serial_numbers(save):
    for text in (
        "A,Date,B,Date\n8,2023-12-31,6,2024-02-29\n10,2024-01-31,3,2024-01-31\n5,2024-02-29,4,2023-12-31",
        "Date,A,Date,B\n45291,8,45351,6\n45322,10,45322,3\n45351,5,45291,4",
    ):
        assert_reads(save(text), CHANGES, kind="prices")


def test_a_second_column_of_dates_that_may_be_a_remark(save):
    path = save("Trade,A,Settled,B\n" + PAIRS.rpartition(",,")[0])
    with pytest.warns(UserWarning, match="each was read.*date_column='Trade'"):
        assert len(hm.read_returns(path, "prices", missing="drop")) == 1
    with pytest.warns(UserWarning, match="one was read.*date_column='Trade'"):
        doubted = hm.read_returns(path, "prices", columns=["A", "B"])
    assert_reads(path, doubted, kind="prices", columns=["A", "B"], date_column="Trade")


def test_a_folder_with_a_file_for_each_asset(save, tmp_path, monkeypatch):
    save(QUOTES.xs("A", axis=1, level=1).to_csv(), "A.csv")
    quotes = QUOTES.xs("B", axis=1, level=1)[::-1].to_csv(sep=";", date_format="%d.%m.%Y")
    save(gzip.compress(quotes.encode()), "BRK.B.CSV.gz")
    save("# Prices", "README.md")
    save(b"\0", ".hidden.csv")
    assert "Left out 'README.md'" in assert_reads(tmp_path, CHANGES.rename(columns={"B": "BRK.B"}))
    save(PRICES.to_csv(), "C.csv")
    with pytest.raises(ValueError, match=r"in 'C\.csv', 'C' has the fields 'A', 'B'.* field="):
        hm.read_returns(tmp_path)
    assert_reads(tmp_path, CHANGES[["A"]], columns="A")
    monkeypatch.setattr(limits, "MAX_BYTES", 200)
    with pytest.raises(ValueError, match=r"\d: it is larger than the limit of 200 bytes"):
        hm.read_returns(tmp_path)


def test_a_sheet_with_dates_down_counts_before_a_small_one_with_dates_across(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        RETURNS.T.to_excel(book, sheet_name="Summary")
        RETURNS.to_excel(book, sheet_name="Data")
    assert "Read the sheet 'Data'" in assert_reads(tmp_path / "book.xlsx")
    assert_reads(tmp_path / "book.xlsx", sheet="Summary")


@pytest.mark.parametrize("name", ["ticker", "Markt"])
@pytest.mark.parametrize("clocks", [("17:30", "16:00"), ("00:00+11:00", "23:00-05:00")])
def test_closing_times_do_not_tell_assets_apart(save, name, clocks):
    rows = [
        f"{date:%Y-%m-%d} {clock},{asset},{value}\n"
        for asset, clock in zip("AB", clocks, strict=True)
        for date, value in RETURNS[asset].items()
    ]
    assert_reads(save(f"date,{name},r\n" + "".join(rows)))
    wide = [row.replace(",A,", ",").replace(",B,", ",,") for row in rows]
    assert_reads(save("date,A,B\n" + "".join(wide)))


def test_times_of_day_that_tell_an_assets_rows_apart(save):
    times = pd.date_range("2024-01-02 09:00", periods=6, freq="h", name="date")
    trades = pd.DataFrame({"ticker": [*"ABABAB"], "r": [0.01, -0.01] * 3}, times)
    assert hm.read_returns(save(trades.to_csv()), missing="keep").shape == (6, 2)
    with pytest.warns(UserWarning, match="one series.*asset_column='side'"):
        hm.read_returns(save(trades.to_csv().replace("ticker", "side")))


@pytest.mark.parametrize("zeros", [0, 3, 6, 9])
def test_a_clocks_count_under_any_heading_and_in_any_column(save, zeros):
    counts = [int(date.timestamp()) * 10**zeros for date in RETURNS.index]
    assert_reads(save(with_dates(*counts).replace("date", "Zeit")))
    long = RETURNS.set_axis(counts).rename_axis("timestamp").melt(ignore_index=False)
    assert_reads(save(long.reset_index().iloc[:, [1, 0, 2]].to_csv(index=False)))
    assert_reads(save(RETURNS.assign(unix=counts).to_csv()))


def test_the_last_millisecond_of_a_day_is_on_that_day(save):
    ends = [int(date.timestamp()) * 1000 + 86_399_999 for date in RETURNS.index]
    assert_reads(save(with_dates(*ends).replace("date", "close_time")))


@pytest.mark.parametrize("first", [8, 9, 10])
def test_october_as_a_number(save, first):
    returns = hm.read_returns(
        save(with_dates(*(round(1871 + (first + k) / 100, 2) for k in range(3))))
    )
    assert returns.index.month.tolist() == [first, first + 1, first + 2]


def test_a_month_that_could_be_january_or_october(save):
    with pytest.raises(ValueError, match=r"'1872\.1', which could be January or October"):
        hm.read_returns(save(with_dates("1871.11", "1871.12", "1872.1")))
    assert_reads(save(CLEAN + "2023/2024,0.1,0.1\n"))

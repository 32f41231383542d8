import pandas as pd
import pytest

import hmoments_jax as hm
from tests.data.samples import CLEAN, RETURNS, assert_reads, with_dates

FORMATS = [
    *["%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%Y%m%d.0", "%Y年%m月%d日"],
    *["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d. %m. %Y", "%d-%m-%Y", "%d/%m/%y", "%m/%d/%y"],
    *["%d-%b-%Y", "%d-%b-%y", "%d%b%Y", "%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%a %d/%m/%Y"],
    *["%Y-%m-%d 00:00:00", "%Y-%m-%dT16:00:00Z", "%Y-%m-%d 00:00:00-05:00", "%m/%d/%Y 4:00 PM"],
    *["%Y-%m", "%Y%m", "%YM%m", "%m/%Y", "%m.%Y", "%b %Y", "%b-%y", "%B %Y", "%Y-%b"],
]


@pytest.mark.parametrize("form", FORMATS)
def test_spellings(save, form):
    assert_reads(save(with_dates(*(date.strftime(form) for date in RETURNS.index))))


@pytest.mark.parametrize(
    "dates",
    [
        ["12/31/2023", "1/31/2024", "2/29/2024"],
        ["December 31st, 2023", "31st Jan. 2024", "2024-02-29"],
        ["31. Dez. 2023", "31 janvier 2024", "29 de febrero de 2024"],
        [45291, 45322, 45351],
        [1703980800, 1706659200, 1709164800],
        [1703980800, 1706659200000, 1709164800000000],
        [1703980800000, 1706659200000, 1709164800000],
    ],
)
def test_other_spellings(save, dates):
    assert_reads(save(with_dates(*dates)))


def test_year_and_month_in_two_columns(save):
    text = CLEAN.replace("date", "Year,Month").replace("-31", "").replace("-29", "")
    assert_reads(save(text.replace("2023-", "2023,").replace("2024-0", "2024,")))


@pytest.mark.parametrize(
    ("dates", "last", "frequency"),
    [
        (["2021", "2022", "2023"], "2023-12-31", "annual"),
        (["2023Q3", "Q4 2023", "2024-Q1"], "2024-03-31", "quarterly"),
        (["1850-01", "1850-02", "1850-03"], "1850-03-31", "monthly"),
        (["Nov-62", "Dec-62", "Jan-63"], "1963-01-31", "monthly"),
        (["2024-01-05", "2024-01-12", "2024-01-19"], "2024-01-19", "weekly"),
        (["2024-01-04", "2024-01-05", "2024-01-08"], "2024-01-08", "daily"),
        (["02.01.24", "03.01.24", "04.01.24"], "2024-01-04", "daily"),
        (["2024-01-01", "2024-01-15", "2024-03-08"], "2024-03-08", "irregular"),
        ([f"2024-01-05 {t}" for t in ["9:30", "10:30", "1:30 PM"]], "2024-01-05 13:30", "intraday"),
        (
            [f"2023-11-05T{t}" for t in ["00:30-04:00", "01:30-04:00", "01:30-05:00"]],
            "2023-11-05 06:30",
            "intraday",
        ),
    ],
)
def test_frequencies(save, dates, last, frequency):
    returns = hm.read_returns(save(with_dates(*dates)))
    assert (returns.index[-1], returns.attrs["frequency"]) == (pd.Timestamp(last), frequency)


def test_date_and_time_in_two_columns(save):
    returns = hm.read_returns(save("Date,Time,A\n2024-01-31,9:30,0.01\n2024-01-31,9:31,-0.01\n"))
    assert returns.loc["2024-01-31 09:31"].to_dict() == {"A": -0.01}


def test_a_hole_in_the_calendar_is_noted(save):
    notes = hm.read_returns(save(with_dates("2024-01", "2024-02", "2024-04"))).attrs["notes"]
    assert "no row between 2024-02-29 and 2024-04-30" in notes[-1]


def test_day_or_month_first(save):
    path = save(with_dates("01/01/2024", "01/02/2024", "01/03/2024"))
    with pytest.raises(ValueError, match=r"line 3 has '01/02/2024'.*date_order='dmy' or"):
        hm.read_returns(path)
    assert hm.read_returns(path, date_order="dmy").index[-1] == pd.Timestamp("2024-03-01")
    assert hm.read_returns(path, date_order="mdy").index[-1] == pd.Timestamp("2024-01-03")


def test_year_first_or_last(save):
    path = save(with_dates("23-12-31", "24-01-31", "24-02-29"))
    assert_reads(path, date_order="ymd")
    for dates in ["24-01-29", "24-01-30", "24-01-31"], ["23.12.31", "24.01.01", "24.01.02"]:
        with pytest.raises(ValueError, match="date_order='ymd'"):
            hm.read_returns(save(with_dates(*dates)))


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["2023-12-31", "2024-01-31", "2024-02-30"], "line 4 has '2024-02-30'"),
        (["31/12/2023", "31/01/2024", "02/29/2024"], "line 4 has '02/29/2024'"),
        (["2023-12-31", "2024-01-31", "2024"], "line 4 has '2024'"),
        (["2024-01-30", "2024-01-31", "31 Jan 2024"], "2024-01-31 on line 3 and again"),
        ([31122023, 31012024, 29022024], "where a date belongs"),
    ],
)
def test_faulty_dates(save, dates, message):
    with pytest.raises(ValueError, match=message):
        hm.read_returns(save(with_dates(*dates)))


def test_the_column_of_dates_can_be_named(save):
    rows = CLEAN.replace("date", "Ende").splitlines()
    starts = ["Beginn", "2023-12-01", "2024-01-01", "2024-02-01"]
    path = save("\n".join(map(",".join, zip(starts, rows, strict=True))))
    assert_reads(path, date_column="Ende", columns=["A", "B"])
    with pytest.raises(ValueError, match="no column 'End'"):
        hm.read_returns(path, date_column="End")

"""A text file as people save it gives the same numbers as a clean one."""

import bz2
import codecs
import gzip
import lzma
import re

import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from tests.data.samples import CLEAN, RETURNS, assert_reads, with_values

HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def lines(form):
    return "".join(form.format(line, i) + "\n" for i, line in enumerate(CLEAN.splitlines()))


SAVED = {
    "clean": CLEAN,
    "no last line end": CLEAN.rstrip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CRCRLF": CLEAN.replace("\n", "\r\r\n"),
    "DOS end mark": CLEAN + "\x1a",
    "UTF-8 mark": codecs.BOM_UTF8 + CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ["utf-16", "utf-16-le", "utf-16-be", "utf-32"]},
    "invisible": CLEAN.replace("A", "\u200bA\xa0").replace("0.004", "\u200e0.004"),
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in ["\t", ";", "|", " , ", ",\t"]},
    "spaces": CLEAN.replace(",", "   "),
    "spaces, no name for the dates": CLEAN.replace("date", "").replace(",", "  "),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "quotes": re.sub(r"([^,\n]+)", r'"\1"', CLEAN),
    "decimal commas": EUROPEAN,
    "decimal commas, tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas, quoted": re.sub(r"([^;\n]+)", r'"\1"', EUROPEAN).replace(";", ","),
    "decimal commas, title": "Returns, monthly, net\nSource: me, myself\n" + EUROPEAN,
    "percent": with_values(["1.19%", "-3.05%", ".4%"], ["-2%", "1 %", "+2.73%"]),
    "brackets": with_values(["1.19%", "(3.05%)", "0.40%"], ["(2.00)%", "1%", "2.73%"]),
    "other minus signs": with_values([0.0119, "−0.0305", "4E-3"], ["0.02-", 0.01, 0.0273]),
    "full-width digits": CLEAN.replace("-0.0305", "－０．０３０５"),
    "newest first": HEADER + "".join(ROWS[::-1]),
    "empty rows": "\n,,\n" + CLEAN.replace("\n", "\n\n , ,\n"),
    "empty columns": lines(",{},").replace(",", ",,"),
    "dates last": re.sub(r"(?m)^([^,]+),(.*)$", r"\2,\1", CLEAN),
    "no name for the dates": CLEAN.replace("date", ""),
    "row numbers": lines("{1},{0}").removeprefix("0"),
    "named row numbers": "No" + lines("{1},{0}").removeprefix("0"),
    "year beside the date": lines("202{1},{0}").replace("2020", "Year"),
    "pandas' unnamed column": "Unnamed: 0" + lines("{1},{0}").removeprefix("0"),
    "title": "Funds\nJanuary 2024\nSaved,2024-03-01\nRows,3\n\n" + CLEAN,
    "title as wide as the table": "Currency,USD,EUR\n" + CLEAN,
    "row of units": HEADER + ",USD,EUR\n" + BODY,
    "comments": "# made by me\n" + HEADER + ROWS[0] + "# a, b\n" + "".join(ROWS[1:]),
    "totals below": CLEAN + "Total,-0.0146,0.0173\n3 years,0.1,0.2\n\nSource: me, 2024\n2024-03-01",
    "totals above": HEADER + "Mean,-0.005,0.006\n" + BODY,
    "subtotal": HEADER + ROWS[0] + "2023 total,0.0119,-0.02\n" + "".join(ROWS[1:]),
    "header on each page": HEADER + ROWS[0] + HEADER + "".join(ROWS[1:]),
    "remarks": lines("{},").replace("B,", "B,Remark").replace("0.01,", '0.01,"see\nnote 2"'),
    "remark without a name": CLEAN.replace("0.01\n", "0.01,revised\n"),
    "sums beside the table": CLEAN.replace("0.01\n", "0.01,,Mean,0.3\n"),
    "a row twice": CLEAN + ROWS[1],
    "every row twice": CLEAN + BODY,
    "a row in two halves": CLEAN.replace("-0.0305,", "-0.0305,\n2024-01-31,,"),
    "a column twice": re.sub(r"(?m)^([^,]+)(,[^,]+)(.*)$", r"\1\2\3\2", CLEAN),
    "ranges of years below": CLEAN + "2023-2024,0.1,0.2\nJan 2023 to Feb 2024,0.1,0.2\n",
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(save, name):
    assert_reads(save(SAVED[name]))


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("clean", "3 monthly returns of 2 assets, 2023-12-31 to 2024-02-29, from returns in frac"),
        ("percent", "from returns in percent"),
        ("decimal commas", "comma as the decimal mark"),
        ("newest first", "Sorted the rows"),
        ("title", "names from line 6"),
        ("totals below", "4 rows of notes or totals, from line 5 ('Total -0.0146"),
        ("remarks", "Skipped 'Remark'"),
        ("sums beside the table", "right of the table"),
    ],
)
def test_decisions_are_noted(save, name, note):
    assert note in assert_reads(save(SAVED[name]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        (HEADER, "no rows of numbers"),
        (BODY, "line 1 holds data, not names"),
        ("date\n2024-01-31\n2024-02-29\n", "dates and no other"),
        (CLEAN.replace("B", "A"), "more than one column is named 'A'"),
        (CLEAN.replace("B", " A "), "more than one column is named 'A'"),
        (CLEAN.replace("B", ""), "column 3, which has no name"),
        (CLEAN + ROWS[1].replace("0.01", "0.02"), "'B' has the date 2024-01-31 on line 3 and ag"),
        (CLEAN.replace("0.004", "0,004"), "line 4 has '0.0273' in column 4.*stray separator"),
        (CLEAN.replace("0.004", "O.004"), "line 4, column 'A' has 'O.004'"),
        (CLEAN.replace("0.004", "inf"), "line 4, column 'A' has 'inf'"),
        (CLEAN.replace("0.004", "1e999"), "line 4, column 'A' has '1e999'"),
        (CLEAN.replace("0.004", "1_0"), "line 4, column 'A' has '1_0'"),
        (CLEAN.replace("0.004", "#DIV/0!"), "line 4, column 'A' has '#DIV/0!'"),
        (EUROPEAN.replace("0,004", "0.004"), "'0.004', which is not .* with a decimal comma"),
        (with_values([0.01] * 3, ["12 bp", "3 bp", "4 bp"]), "column 'B' has '12 bp'"),
        (with_values([0.01] * 3, ["#VALUE!"] * 3), "column 'B' has '#VALUE!'"),
        (CLEAN + BODY.replace("-0.", "0."), r"again on line 5, with another value\. Keep [^.]*\.$"),
        (CLEAN.replace("2023-12-31", "2023-12-3l"), "line 2 has '2023-12-3l', which is not a date"),
        (CLEAN.replace("2024-01-31", "soon"), "line 3 has 'soon', which is not a date"),
        (CLEAN.replace("2024-02-29", "2024-02-2x"), "line 4 has '2024-02-2x', which is not a date"),
        *[(CLEAN.replace(row[:10], ""), "has numbers but no date") for row in ROWS],
        (SAVED["remarks"].replace('2"', "2"), "line 3 is not CSV .a quote is not closed"),
        (SAVED["spaces"].replace("0.004", ""), "line 4 has fewer values"),
        ("asset,2024-01-31,2024-02-29\nA,0.01,x\nB,0.03,0.01\n", "line 3, column 'A'.*run across"),
        ("asset,mean\nA,0.01\nB,-0.02\n", "line 2 has 'A', which is no date"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        ("<!DOCTYPE html>\n<p>Not found", "HTML"),
        (SAVED["gzip"][:-12], "cannot be unpacked"),
    ],
)
def test_faults_are_named(save, text, message):
    with pytest.raises(ValueError, match=f"file.csv: .*{message}"):
        hm.read_returns(save(text))


def test_paths_that_cannot_be_read(tmp_path):
    for path, cause in (tmp_path, "folder has no CSV"), (tmp_path / "absent.csv", "be opened"):
        with pytest.raises(ValueError, match=cause):
            hm.read_returns(path)
    with pytest.raises(ValueError, match="Pass the path"):
        hm.read_returns(RETURNS)


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "price"},
        {"units": "%"},
        {"missing": "zero"},
        {"kind": "prices", "units": "percent"},
        {"date_order": "ydm"},
        {"decimal": ";"},
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"table": 0},
        {"sheet": 0},
        {"sheet": "Returns"},
        {"columns": []},
        {"columns": ["A", "A"]},
    ],
)
def test_wrong_options_are_named(save, options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        hm.read_returns(save(CLEAN), **options)


def test_code_pages(save):
    western = RETURNS.rename(columns={"A": "Société €"})
    path = save(CLEAN.replace("A", "Société €").encode("cp1252"))
    assert re.search("Windows-1252.*encoding=", assert_reads(path, western))
    mixed = CLEAN.replace("A", "Socie\u0301t# €").encode().replace(b"#", b"\xe9")
    assert_reads(save(mixed), western)
    path = save(CLEAN.replace("A", "Сбер").encode("cp1251"))
    assert_reads(path, RETURNS.rename(columns={"A": "Сбер"}), encoding="cp1251")
    with pytest.raises(ValueError, match="not valid utf-8"):
        hm.read_returns(path, encoding="utf-8")


@pytest.mark.parametrize(
    "names", [["NA", "nan"], ["10001", "007"], ["0.5", "1.5"], ["a, b", "=$1<b>"], ["High", "Low"]]
)
def test_names_stay_text(save, names):
    expected = RETURNS.set_axis(names, axis=1)
    assert_reads(save("Title\n" + expected.to_csv()), expected)


def test_columns_are_chosen_before_faults_and_gaps_count(save):
    path = save(with_values(RETURNS["A"], RETURNS["B"], ["x", "", 1]))
    assert "Kept 2 of 3" in assert_reads(path, RETURNS[["B", "A"]], columns=["B", "A"])
    assert_reads(path, RETURNS[["B"]], columns="B")
    with pytest.raises(ValueError, match=r"no asset 'D'\. Choose from 'A', 'B', 'C'"):
        hm.read_returns(path, columns=["D"])


@pytest.mark.parametrize(
    ("cells", "separator"),
    [
        (['"1,000.00"', '"$1,100"', '"1,375"'], ","),
        (["1.000,00 €", "1 100", "1.375"], ";"),
        (["1'000.00", "1’100", "1\u202f375"], ";"),
        (["1,00,000.00", "1,10,000", "1,37,500"], "\t"),
    ],
)
def test_grouped_thousands(save, cells, separator):
    returns = hm.read_returns(save(with_values(cells, separator=separator)), "prices")
    np.testing.assert_allclose(returns["A"], [0.1, 0.25])


@pytest.mark.parametrize(("mark", "other"), [",.", ".,"])
def test_a_mark_that_could_group_thousands(save, mark, other):
    path = save(with_values([500, f"1{mark}000", f"1{mark}500"], separator=";"))
    with pytest.raises(ValueError, match=r"Pass decimal='\.' or decimal=','"):
        hm.read_returns(path, "prices")
    assert hm.read_returns(path, "prices", decimal=other)["A"].tolist() == [1, 0.5]
    with pytest.warns(UserWarning, match="a loss above 98%"):
        assert hm.read_returns(path, "prices", decimal=mark)["A"].tolist() == [-0.998, 0.5]


@pytest.mark.parametrize(
    "options", [{}, {"index": False}, {"index_label": "period"}, {"sep": ";", "decimal": ","}]
)
@pytest.mark.parametrize("names", [["A", "B"], ["0", "1"], ["A"]])
def test_files_without_dates(save, names, options):
    expected = RETURNS.iloc[:, : len(names)].set_axis(names, axis=1).reset_index(drop=True)
    returns = hm.read_returns(save(expected.to_csv(**options)))
    pd.testing.assert_frame_equal(returns, expected.rename_axis("period"))
    assert "no dates" in " ".join(returns.attrs["notes"])


def test_one_column_with_decimal_commas(save):
    assert hm.read_returns(save("A\n0,01\n-0,02\n0\n"))["A"].tolist() == [0.01, -0.02, 0]


def test_prices_near_2000_are_not_years(save):
    returns = hm.read_returns(save("Gold,Oil\n2000,80\n1900,60\n"), "prices")
    assert returns.iloc[0].to_dict() == pytest.approx({"Gold": -0.05, "Oil": -0.25})


def test_text_among_numbers_without_dates_is_a_fault(save):
    with pytest.raises(ValueError, match="line 3, column 'A' has 'oops'"):
        hm.read_returns(save("A\n0.01\noops\n-0.02\n"))


def test_every_digit_survives_in_a_table_of_many_batches(save, monkeypatch):
    monkeypatch.setattr("hmoments_jax.data.grid._BATCH", 50)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 7)) * 10.0 ** rng.integers(-12, -1, (60, 7))
    dates = pd.date_range("2020-01-01", periods=60, name="date", unit="us")
    expected = pd.DataFrame(values, dates, list("ABCDEFG"))
    assert_reads(save(expected.to_csv()), expected)
    assert_reads(
        save(expected.sample(frac=1, random_state=0).to_csv(sep=";", decimal=",")), expected
    )


def test_a_damaged_file_is_read_or_refused_and_never_crashes(save):
    rng = np.random.default_rng(0)
    texts = [text for text in SAVED.values() if isinstance(text, str)]
    for _ in range(150):
        text = texts[rng.integers(len(texts))]
        for _ in range(3):
            start = rng.integers(len(text) + 1)
            text = text[:start] + rng.choice(list(',;\n"-.%9 x')) + text[start + rng.integers(12) :]
        try:
            returns = hm.read_returns(save(text))
        except (ValueError, UserWarning) as error:
            message = str(error)
        else:
            assert np.isfinite(returns.to_numpy()).all(), text
            continue
        assert re.search(r"[.?] [A-Z].*\.$|look like prices", message), (text, message)

"""Excel and Parquet, and the limits on size."""

import gzip
import os
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import hmoments_jax as hm
from hmoments_jax.data import limits
from tests.data.samples import CHANGES, CLEAN, LONG, QUOTES, RETURNS, assert_reads
from tests.support import ROOT

CELLS = [["date", "A", "B"], *map(list, RETURNS.itertuples())]
COVER = [["Monthly report"], ["Saved", pd.Timestamp("2024-03-01")], ["Version", 2]]


@pytest.fixture
def workbook(tmp_path):
    def write(change=lambda book: None, **sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        change(book)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def test_excel_with_a_cover_a_title_and_totals(workbook):
    def in_percent(book):
        for row in book["Data"]["C4:D6"]:
            for cell in row:
                cell.number_format = "0.00%"

    rows = [["Funds"], [], *([None, *row] for row in CELLS), [None, "Total", "=SUM(C4:C6)", 0.1]]
    notes = assert_reads(workbook(in_percent, Cover=COVER, Data=rows))
    assert "Read the sheet 'Data', and left out 'Cover'" in notes


def test_excel_with_text_for_numbers_and_numbers_for_dates(workbook):
    rows = [["", 10001, "B"], [202312, "1,19%", "-2%"], [202401, "-3,05%", "1%"]]
    assert_reads(workbook(Data=rows), RETURNS[:2].rename(columns={"A": "10001"}))


def test_excel_errors_are_gaps_and_name_their_row(workbook):
    with pytest.raises(ValueError, match="line 6, column 'B' has no value"):
        hm.read_returns(workbook(Data=[[], *CELLS, ["2024-03-31", 0.01, "#N/A"]]))


def test_two_sheets_with_tables_need_a_choice(workbook):
    path = workbook(Old=CELLS[:3], New=CELLS)
    with pytest.raises(ValueError, match=r"'Old', 'New' each hold a table.*sheet='Old'"):
        hm.read_returns(path)
    assert_reads(path, sheet="New")
    with pytest.raises(ValueError, match=r"no sheet 'Newer'\. Choose from .*'Old', 'New'"):
        hm.read_returns(path, sheet="Newer")

    def hide(book):
        book["Old"].sheet_state = "hidden"

    assert_reads(workbook(hide, Old=CELLS[:3], New=CELLS))


def test_excel_with_merged_headers(tmp_path):
    QUOTES.to_excel(tmp_path / "quotes.xlsx")
    assert_reads(tmp_path / "quotes.xlsx", CHANGES)


def test_weights_in_a_workbook(workbook):
    rows = [["asset", "weight"], ["A", 0.6], [10001, 0.4]]
    assert hm.read_weights(workbook(Data=CELLS, Weights=rows)).to_dict() == {"A": 0.6, "10001": 0.4}
    with pytest.raises(ValueError, match="Name the one to read 'Weights'"):
        hm.read_weights(workbook(Data=CELLS, Mine=rows))


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (RETURNS, RETURNS),
        (RETURNS.reset_index(), RETURNS),
        (RETURNS.rename_axis(None).astype("float32"), RETURNS),
        (RETURNS.to_period("M"), RETURNS),
        (RETURNS.tz_localize("Asia/Tokyo"), RETURNS),
        (LONG.astype({"ticker": "category"}).set_index(["ticker", "date"]), RETURNS),
        (LONG.iloc[[3, 0, 1, 5, 2, 4]], RETURNS),
        (QUOTES, CHANGES),
    ],
)
def test_parquet_from_pandas(save, table, expected):
    assert_reads(save(table.to_parquet(), "named.wrongly"), expected)


def test_parquet_with_periods_in_a_process_that_has_written_none(save):
    script = "import sys, hmoments_jax as hm; print(hm.read_returns(sys.argv[1]).to_csv())"
    command = [sys.executable, "-c", script, save(RETURNS.to_period("M").to_parquet())]
    assert subprocess.check_output(command, cwd=ROOT, text=True).split() == CLEAN.split()


def test_parquet_from_polars(tmp_path):
    table = pl.read_csv(CLEAN.replace("0.004", "").encode(), try_parse_dates=True)
    table.write_parquet(tmp_path / "file.parquet")
    assert_reads(tmp_path / "file.parquet", RETURNS.replace(0.004, np.nan), missing="keep")


def test_damaged_files(save, workbook):
    for content, message in [
        (RETURNS.to_parquet()[:-20], "Parquet file cannot be read"),
        (RETURNS.assign(B=[[1], [2], [3]]).to_parquet(), "'B' holds lists"),
        (pd.DataFrame().to_parquet(), "empty"),
        (workbook().read_bytes(), "empty"),
        (workbook(Data=CELLS).read_bytes()[:-50], "cannot be unpacked"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), r"workbook cannot be read \(.*Cfb.*as \.xlsx or CSV"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "without a password"),
    ]:
        with pytest.raises(ValueError, match=message):
            hm.read_returns(save(content))


def test_a_file_past_the_limit_is_refused_unread(save):
    path = save(CLEAN)
    os.truncate(path, limits.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 1,000,000,000 bytes"):
        hm.read_returns(path)
    path.unlink()


def test_the_limit_holds_for_what_a_file_unpacks_to(save, workbook, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 20_000)
    for path in save(gzip.compress(CLEAN.encode() * 1000)), workbook(Data=CELLS * 50):
        assert path.stat().st_size < 20_000
        with pytest.raises(ValueError, match="limit of 20,000 bytes"):
            hm.read_returns(path)


def test_too_many_columns(save):
    with pytest.raises(ValueError, match="line 1 has 50,001 columns, above the limit of 50,000"):
        hm.read_returns(save("date" + ",A" * 50_000))


def test_a_stray_cell_does_not_fill_the_memory(workbook):
    with pytest.raises(ValueError, match=r"reaches cell XFD1000000 .*above the limit"):
        hm.read_returns(workbook(lambda book: book["Data"].cell(10**6, 16384, 1), Data=CELLS))


def test_the_limit_on_cells_holds_for_parquet_and_for_a_pivot(save, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 300)
    days = pd.date_range("2024-01-01", periods=30)
    sparse = pd.DataFrame({"date": days, "permno": range(10000, 10030), "ret": -0.01})
    with pytest.raises(ValueError, match="900 cells, above the limit"):
        hm.read_returns(save(sparse.to_csv(index=False)))
    with pytest.raises(ValueError, match="400 cells, above the limit"):
        hm.read_returns(save(pd.DataFrame(np.zeros((20, 20))).add_prefix("A").to_parquet()))

"""The sheets of a workbook as grids."""

import inspect
import io
import re
import tempfile
import zipfile
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from hmoments_jax.core.errors import InputError
from hmoments_jax.data.grid import Grid
from hmoments_jax.data.limits import require_cells
from hmoments_jax.data.names import position

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]{1,3})(\d{1,9})"[^<>]*(?<!/)>')

# Newer versions of calamine warn unless they are told this, and older ones do not know the option.
_KNOWN = inspect.signature(CalamineWorkbook.get_sheet_by_name).parameters
_SHEET_OPTIONS = {"load_merged_cells": False} if "load_merged_cells" in _KNOWN else {}


def require_small_sheets(archive: zipfile.ZipFile) -> None:
    """Refuse a stray cell far from the others, since a sheet is loaded as one full rectangle."""
    for name in archive.namelist():
        if not name.startswith("xl/worksheets/"):
            continue
        last_column, last_row, overlap = b"", 0, b""
        with archive.open(name) as sheet:
            while chunk := sheet.read(1 << 20):
                if found := _FILLED_CELL.findall(overlap + chunk):
                    columns, rows = map(set, zip(*found, strict=True))
                    last_column = max(last_column, *columns, key=lambda text: (len(text), text))
                    last_row = max(last_row, *map(int, rows))
                width = sum((letter - 64) * 26**i for i, letter in enumerate(last_column[::-1]))
                corner = f"{last_column.decode()}{last_row}"
                require_cells(width * last_row, width, f"a sheet that reaches cell {corner}")
                overlap = chunk[-200:]


def _text(value: object) -> str:
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _cause(raw: bytes, error: CalamineError) -> str:
    """Why a workbook does not open. calamine says so only if a file's name tells the format."""
    if "EncryptedPackage".encode("utf-16-le") in raw:
        return "it has a password"
    if "detect" in str(error):
        ending = "xls" if raw[0] == 0xD0 else "ods" if b"content.xml" in raw else "xlsx"
        try:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                (path := Path(folder, f"book.{ending}")).write_bytes(raw)
                CalamineWorkbook.from_path(str(path))
        except (CalamineError, OSError) as cause:
            return str(cause)
    return str(error)


def excel_grids(raw: bytes, sheet: str | None) -> dict[str, Grid]:
    """The chosen sheet, or else every visible one, by name."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        if sheet is None:
            sheets = [each for each in sheets if each.visible == SheetVisibleEnum.Visible]
        else:
            sheets = [sheets[position(sheet, [each.name for each in sheets], "sheet")]]
        grids = {}
        for each in sheets:
            found = book.get_sheet_by_name(each.name, **_SHEET_OPTIONS)
            rows = found.to_python(skip_empty_area=False)
            grids[each.name] = Grid.from_rows(enumerate((list(map(_text, r)) for r in rows), 1))
    except CalamineError as error:
        cause = _cause(raw, error)
        remedy = "without a password" if "password" in cause.lower() else "as .xlsx or CSV"
        raise InputError(
            f"the workbook cannot be read ({cause}). Save it again, {remedy}."
        ) from None
    return grids

"""The numbers in a table's columns, without the remarks and the codes for gaps."""

import re

import numpy as np

from hmoments_jax.core.errors import InputError, advice
from hmoments_jax.data.columns import Body
from hmoments_jax.data.grid import matches
from hmoments_jax.data.names import counted, named, plain, quoted
from hmoments_jax.data.numbers import Numbers, decimal_mark, parse_numbers

# A number with a unit that we do not read, or a spreadsheet's error, must not pass for a remark.
_NEAR_NUMBER = r"\PL*\d[\d.,]* ?\S{0,4}|\S{1,3} ?-?\d+[.,]\d+|-?inf|#.*"
_MISSING_CODES = [-99.99, -999.0, -9999.0]
_CRSP_CODES = [-44.0, -55.0, -66.0, -77.0, -88.0, -99.0]
# A spreadsheet's errors, in any language. A row of # hides a number that did not fit its column.
_ERROR = r"#[^#\d].*|Err:\d+"


def read_values(
    body: Body, rows: np.ndarray, columns: list[int], may_skip: bool
) -> tuple[Numbers, list[int]]:
    """The numbers in some columns, and which of those hold numbers and not remarks."""
    mark = body.options.decimal or decimal_mark(body.grid, rows, columns)
    numbers = parse_numbers(body.grid, rows, columns, mark)
    if mark == ",":
        body.notes.append("Read the comma as the decimal mark.")
    remarks = [
        k
        for k in np.flatnonzero(numbers.text.any(axis=0) & np.isnan(numbers.values).all(axis=0))
        if may_skip and not matches(body.grid.take(rows, [columns[k]]), _NEAR_NUMBER).any()
    ]
    if 0 < len(remarks) < len(columns):
        skipped = named(body.names[columns[k]] for k in remarks)
        body.notes.append(f"Skipped {skipped}, for holding text and no numbers.")
        numbers = Numbers(*(np.delete(part, remarks, axis=1) for part in numbers))
        columns = np.delete(columns, remarks).tolist()
    _blank_codes(body, numbers, rows, columns)
    if numbers.text.any():
        i, k = np.unravel_index(np.argmax(numbers.text), numbers.text.shape)
        cell, name = body.grid.cell(rows[i], columns[k]), body.names[columns[k]]
        remedy = "Correct it, or leave the cell empty if the value is missing."
        if re.fullmatch(_ERROR, cell):
            remedy = advice("Correct it, or take it for a gap with", "missing", "drop", "keep")
        raise InputError(
            f"line {body.grid.lines[rows[i]]}, column {quoted(name)} has {quoted(cell)}, which "
            f"is not a finite number with a decimal {'point' if mark == '.' else 'comma'}. ",
            remedy,
        )
    return numbers, columns


def _blank_codes(body: Body, numbers: Numbers, rows: np.ndarray, columns: list[int]) -> None:
    """Turn the codes with which publishers mark a missing value into NaN, in place."""
    values, field = numbers.values, body.names[columns[0]]
    codes = np.isin(values, _MISSING_CODES)
    if body.is_crsp and len(columns) == 1:
        letters = matches(body.grid.take(rows, columns), r"\.?[A-Z]")[:, None]
        numbers.text[letters] = False
        if re.search("prc$", plain(field)):
            codes = values == 0
            np.abs(values, out=values)
            body.notes.append(
                f"Dropped any minus sign in {field!r}, CRSP's mark of a quote's midpoint. "
                "These prices are not adjusted for splits or dividends."
            )
        else:
            codes |= np.isin(values, _CRSP_CODES)
        codes |= letters
    if body.options.missing != "error":
        for k in np.flatnonzero(numbers.text.any(axis=0)):
            errors = matches(body.grid.take(rows, [columns[k]]), _ERROR)
            codes[errors, k], numbers.text[errors, k] = True, False
    if codes.any():
        i, k = np.unravel_index(np.argmax(codes), codes.shape)
        example = body.grid.cell(rows[i], columns[k])
        body.notes.append(f"Read {counted(codes.sum(), 'code')} such as {example} as missing.")
        values[codes] = np.nan

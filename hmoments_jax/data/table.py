"""A wide or a long table, as a row per date and a column per asset."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError, advice
from hmoments_jax.core.inputs import spelled
from hmoments_jax.data.columns import (
    Body,
    are_words,
    asset_column,
    named_columns,
    often_repeats,
    read_index,
)
from hmoments_jax.data.grid import distinct, matches
from hmoments_jax.data.header import are_quotes, choose_field, kind_of
from hmoments_jax.data.limits import require_cells
from hmoments_jax.data.names import counted, named, plain, position, quoted, repeated, tidy
from hmoments_jax.data.numbers import Numbers, decimal_mark, parse_numbers

# A number with a unit that we do not read, or a spreadsheet's error, must not pass for a remark.
_NEAR_NUMBER = r"\PL*\d[\d.,]* ?\S{0,4}|\S{1,3} ?-?\d+[.,]\d+|-?inf|#.*"
_MISSING_CODES = [-99.99, -999.0, -9999.0]
_CRSP_CODES = [-44.0, -55.0, -66.0, -77.0, -88.0, -99.0]


class Table(NamedTuple):
    """The numbers as written, with a row per date, oldest first, and a column per asset."""

    values: pd.DataFrame
    #: Which cells had a percent sign.
    percent: np.ndarray
    #: The line of the file that each cell came from, or 0 if a long table has no row for it.
    lines: np.ndarray
    #: The title and the names, which may speak of units.
    heading: list[str]
    #: Whether the file itself says that these are prices, as Close beside Open and Volume does.
    are_prices: bool

    def first(self, cells: np.ndarray) -> tuple[str, float]:
        """The place and the value of the first of some cells."""
        row, column = divmod(int(np.argmax(cells)), cells.shape[1])
        line = self.lines[row, column]
        where = f"line {line}" if line else spelled(self.values.index[row])
        name = quoted(self.values.columns[column])
        return f"{where}, column {name}", self.values.to_numpy()[row, column]


def read_table(body: Body) -> Table:
    header = body.header
    if header.title:
        note = f"Took the names from line {header.line}, and skipped the title around it."
        body.notes.append(note)
    index, taken = read_index(body)
    columns = named_columns(body, taken)
    assets = asset_column(body, index, columns)
    table = _wide(body, index, columns) if assets is None else _long(body, index, columns, assets)
    title = [cell for i in header.title[-20:] for cell in body.grid.row(i)]
    return table._replace(heading=title + table.heading)


def _wide(body: Body, index: pd.Index, columns: list[int]) -> Table:
    """A table with a row per date."""
    of_column = body.header.fields
    names = [body.names[j] for j in columns]
    if not of_column and (body.options.field or (are_quotes(names) and not body.options.columns)):
        of_column = body.names
    fields, field = [], ""
    if of_column:
        fields = list(dict.fromkeys(of_column[j] for j in columns))
        field = fields[choose_field(fields, body.options, body.notes)]
        columns = [j for j in columns if of_column[j] == field]
    columns = [columns[k] for k in _chosen(body, [body.names[j] for j in columns])]
    if twice := repeated(body.names[j] for j in columns):
        raise InputError(f"more than one column is named {named(twice)}. Give each its own name.")
    if index.has_duplicates:
        first, again = _first_repeat(index)
        long = often_repeats(index) and matches(body.column(columns[0]), r"\d+").all()
        hint = advice(" If a column names the assets, pass it, as in", "asset_column", names[0])
        raise InputError(
            f"the date {spelled(index[again])} is on line {body.lines[first]} and again on "
            f"line {body.lines[again]}. Keep one row per date.",
            hint if long else "",
        )
    numbers, columns = _read_values(body, body.rows, columns, may_skip=not body.options.columns)
    order: slice | np.ndarray = slice(None)
    if not index.is_monotonic_increasing:
        body.notes.append("Sorted the rows by date, oldest first.")
        order = index.argsort()
    names = [body.names[j] for j in columns]
    values = pd.DataFrame(numbers.values[order], index[order], names, copy=False)
    lines = np.broadcast_to(body.lines[order, None], values.shape)
    are_prices = len(fields) > 1 and kind_of(field) == "prices"
    return Table(values, numbers.percent[order], lines, [field, *names], are_prices)


def _long(body: Body, index: pd.Index, columns: list[int], assets: int) -> Table:
    """A table with a row per date and asset."""
    columns = [j for j in columns if j != assets]
    if body.options.field is None:
        columns = [j for j in columns if kind_of(body.names[j]) or not are_words(body.column(j))]
    if not columns:
        raise InputError(f"it has no numbers beside {body.names[assets]!r}. Add a column of them.")
    column = columns[choose_field([body.names[j] for j in columns], body.options, body.notes)]
    field = body.names[column]

    labels, asset = distinct(body.column(assets))
    if "" in labels:
        line = body.lines[np.argmax(asset == labels.index(""))]
        raise InputError(f"line {line} has no {body.names[assets]!r}. Name its asset.")
    labels = list(map(tidy, labels))
    names = sorted(set(labels), key=lambda name: (len(name) * name.isdecimal(), name))
    names = [names[k] for k in _chosen(body, names)]
    asset = pd.Index(names).get_indexer(pd.Index(labels))[asset]
    kept = asset >= 0
    asset, lines = asset[kept], body.lines[kept]
    date, dates = index[kept].factorize(sort=True)
    shape = len(dates), len(names)
    require_cells(shape[0] * shape[1], shape[1], "with a column per asset, the table")
    if (cells := pd.Index(date * len(names) + asset)).has_duplicates:
        first, again = _first_repeat(cells)
        raise InputError(
            f"{quoted(names[asset[again]])} has the date {spelled(dates[date[again]])} on line "
            f"{lines[first]} and again on line {lines[again]}. Keep one row per date and asset."
        )

    def pivoted(entries: np.ndarray, absent: float) -> np.ndarray:
        table = np.full(shape, absent, entries.dtype)
        table[date, asset] = entries.ravel()
        return table

    numbers, _ = _read_values(body, body.rows[kept], [column], may_skip=False)
    body.notes.append(f"Made a column of {field!r} for each {body.names[assets]!r}.")
    if body.is_crsp and kind_of(field) == "returns" and "dlret" in map(plain, body.names):
        body.notes.append("The delisting returns in DLRET were not added.")
    values = pd.DataFrame(pivoted(numbers.values, np.nan), dates.rename(index.name), names)
    are_prices = len(columns) > 1 and kind_of(field) == "prices" and not body.is_crsp
    return Table(values, pivoted(numbers.percent, 0), pivoted(lines, 0), [field], are_prices)


def _chosen(body: Body, names: list[str]) -> Sequence[int]:
    """The positions of the assets that the caller asked for."""
    if body.options.columns is None:
        return range(len(names))
    twice = set(repeated(names))
    places = {name: k for k, name in enumerate(names) if name not in twice}
    chosen = [
        places[name] if name in places else position(name, names, "asset")
        for name in body.options.columns
    ]
    chosen = list(dict.fromkeys(chosen))
    if len(chosen) < len(names):
        body.notes.append(f"Kept {len(chosen):,} of {counted(len(names), 'asset')}, as asked.")
    return chosen


def _first_repeat(index: pd.Index) -> tuple[int, int]:
    again = int(np.argmax(index.duplicated()))
    return int(np.argmax(index == index[again])), again


def _read_values(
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
        raise InputError(
            f"line {body.grid.lines[rows[i]]}, column {quoted(name)} has {quoted(cell)}, which "
            f"is not a finite number with a decimal {'point' if mark == '.' else 'comma'}. "
            "Correct it, or leave the cell empty if the value is missing."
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
    if codes.any():
        i, k = np.unravel_index(np.argmax(codes), codes.shape)
        example = body.grid.cell(rows[i], columns[k])
        body.notes.append(f"Read {counted(codes.sum(), 'code')} such as {example} as missing.")
        values[codes] = np.nan

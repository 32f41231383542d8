"""Read a file of portfolio weights."""

import math
import os
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError
from hmoments_jax.data.files import blaming, read_grids
from hmoments_jax.data.grid import Grid
from hmoments_jax.data.limits import require_cells
from hmoments_jax.data.names import named, repeated, tidy
from hmoments_jax.data.numbers import from_percent, is_missing, is_number, parse_number

_WEIGHT = re.compile(r"(\w+ )?(weights?|allocation|gewicht|poids|peso)\W*(in \W*)?", re.I)
_TOTAL = re.compile(r"(grand |portfolio )?(totals?|sum|summe|gesamt):?", re.I)
_LABEL = re.compile(r"|date|assets?|tickers?|symbols?|names?|portfolio", re.I)
_LAYOUT = "Write a row per asset with its name and weight, or a row of names above one of weights."
# No portfolio in fractions holds this many times its capital.
_GROSS_LIMIT = 10


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Entry(NamedTuple):
    line: int
    name: str
    weight: str


def read_weights(path: str | os.PathLike[str]) -> pd.Series:
    """Read a portfolio: a row per asset with its name and weight, or names above a row of weights.

    Weights are fractions, unless they have a percent sign or add up to 100. They are not rescaled.
    A total is skipped. What was decided is listed in the result's ``attrs["notes"]``.

    Returns:
        The weights in fractions, (p,), indexed by asset name in the file's order.

    Examples:
        >>> path = getfixture("tmp_path") / "weights.csv"
        >>> _ = path.write_text("asset,weight\\nStocks,60%\\nBonds,40%\\nTotal,100%\\n")
        >>> hm.read_weights(path).to_dict()
        {'Stocks': 0.6, 'Bonds': 0.4}
    """
    notes: list[str] = []
    with blaming(path):
        entries = _entries(_sheet(read_grids(path, notes)))
        entries = _without_total(entries, notes)
        weights = pd.Series(_fractions(entries, notes), _names(entries), name="weight")
    weights.attrs["notes"] = notes
    return weights


def _sheet(grids: dict[str, Grid]) -> Grid:
    """The only sheet, or else the one whose name speaks of weights."""
    names = [name for name in grids if len(grids) == 1 or _WEIGHT.search(name)]
    if len(names) != 1:
        raise InputError(f"it has the sheets {named(grids)}. Name the one to read 'Weights'.")
    return grids[names[0]]


def _entries(grid: Grid) -> list[_Entry]:
    require_cells(len(grid) * grid.widths.max())
    rows = [_Row(line, grid.row(i)) for i, line in enumerate(grid.lines)]
    full = [row for row in rows if sum(map(bool, row.cells)) > 1] or rows
    used = sorted({j for row in full for j, cell in enumerate(row.cells) if cell})
    rows = [_Row(line, [cells[j] if j < len(cells) else "" for j in used]) for line, cells in rows]
    rows = [row for row in rows if any(row.cells)]
    table = [row for row in rows if sum(map(bool, row.cells)) >= min(2, len(used))]
    if len(table) == 2 and _is_one_row(*table):
        names, weights = table
        pairs = zip(names.cells, weights.cells, strict=True)
        entries = [_Entry(weights.line, name, weight) for name, weight in pairs]
        first = entries[0]
        labelled = _LABEL.fullmatch(first.name) and not (first.name and is_number(first.weight))
        return entries[1:] if labelled else entries
    return _down_the_rows(rows)


def _is_one_row(names: _Row, weights: _Row) -> bool:
    if any(_WEIGHT.fullmatch(name) for name in names.cells[1:]):
        return False
    if len(names.cells) > 2:
        return not any(is_number(name) and not name.isdecimal() for name in names.cells)
    # Of two numbers, a weight has a decimal mark or is 0 or 1; a name such as 10001 has neither.
    last = names.cells[-1]
    return is_number(weights.cells[0]) and (
        not is_number(last) or (last.isdecimal() and not weights.cells[0].isdecimal())
    )


def _down_the_rows(rows: list[_Row]) -> list[_Entry]:
    if len(rows[0].cells) < 2:
        raise InputError(f"it has a single column. {_LAYOUT}")
    if len(rows[0].cells) == 2 and _numbers_in(rows, 0) > _numbers_in(rows, 1):
        rows = [_Row(line, cells[::-1]) for line, cells in rows]
    column, start = 1, None
    for i, row in enumerate(rows):
        headed = [j for j, cell in enumerate(row.cells) if j and _WEIGHT.fullmatch(cell)]
        if len(headed) == 1 or row.cells == ["", "0"]:  # pandas writes 0 above an unnamed series
            column, start = headed[0] if headed else 1, i + 1
            break
    filled = [i for i, row in enumerate(rows) if is_number(row.cells[column])]
    if not filled or (start is None and any(any(rows[i].cells[2:]) for i in filled)):
        raise InputError(f"it has no single column or row of weights. {_LAYOUT}")
    if start is None:
        start = filled[0]
        while start and rows[start - 1].cells[1] and is_missing(rows[start - 1].cells[1]):
            start -= 1
    end = filled[-1] + 1
    while end < len(rows) and not _is_note(rows[end], rows[end - 1], column):
        end += 1
    entries = [_Entry(line, cells[0], cells[column]) for line, cells in rows[start:end]]
    return [entry for entry in entries if entry.name or is_number(entry.weight)]


def _numbers_in(rows: list[_Row], column: int) -> int:
    """How many cells are numbers that no asset would have for a name."""
    cells = (row.cells[column] for row in rows)
    return sum(is_number(cell) and not cell.isdecimal() for cell in cells)


def _is_note(row: _Row, above: _Row, column: int) -> bool:
    """Whether a row below the last weight is a note, and not an asset that lacks its weight."""
    text = row.cells[0]
    apart = row.line > above.line + 1 or _TOTAL.fullmatch(above.cells[0])
    prose = ":" in text or text.startswith(("#", "*", "`")) or len(text.split()) > 3
    return bool(apart or (prose and not row.cells[column]))


def _without_total(entries: list[_Entry], notes: list[str]) -> list[_Entry]:
    if not entries:
        raise InputError(f"it holds no weights. {_LAYOUT}")
    *others, last = entries
    if not (others and _TOTAL.fullmatch(last.name)):
        return entries
    # Total is also a company. As an asset, its weight completes the others and is not their sum.
    *parts, total = (_number(entry) for entry in entries) if last.weight else (0.0,)
    adds_up = math.isclose(sum(parts), total, rel_tol=0.02, abs_tol=1e-9) or total in (1, 100)
    if not adds_up or sum(parts) + total in (1, 100):
        return entries
    notes.append(f"Skipped the total of the weights on line {last.line}.")
    return others


def _names(entries: list[_Entry]) -> pd.Index:
    names = [tidy(entry.name) for entry in entries]
    if "" in names:
        entry = entries[names.index("")]
        raise InputError(f"the weight {entry.weight!r} on line {entry.line} has no name. Add it.")
    if twice := repeated(names):
        raise InputError(f"{named(twice)} has more than one weight. List each asset once.")
    return pd.Index(names, name="asset")


def _number(entry: _Entry) -> float:
    # No weight runs into thousands, so a comma is a decimal mark.
    value = parse_number(entry.weight, "," if "," in entry.weight else ".")
    if value is None or math.isnan(value):
        raise InputError(
            f"line {entry.line} has {entry.weight!r} for {entry.name!r}, which is not a weight. "
            "Write a number, or 0 for an asset that is not held."
        )
    return value


def _fractions(entries: list[_Entry], notes: list[str]) -> list[float]:
    values = [_number(entry) for entry in entries]
    bare = [e for e, value in zip(entries, values, strict=True) if value and "%" not in e.weight]
    signed = any("%" in entry.weight for entry in entries)
    if signed and bare:
        raise InputError(
            f"line {bare[0].line} has {bare[0].weight!r} for {bare[0].name!r}, without the percent "
            "sign of the other weights. Write all of them in one way."
        )
    if not signed:
        if sum(map(abs, values)) <= _GROSS_LIMIT:
            return values
        if abs(sum(values) - 100) > 0.5:
            raise InputError(
                f"the weights add up to {sum(values):g} and are large for fractions. "
                "Write them as fractions, or with percent signs."
            )
        notes.append("The weights add up to 100, so they were read as percentages.")
    return from_percent(np.array(values)).tolist()

"""Read a file of portfolio weights."""

import math
import os
import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError, advice, warn
from hmoments_jax.data.dates import look_like_dates
from hmoments_jax.data.files import blaming, read_grids
from hmoments_jax.data.grid import Grid, as_cells
from hmoments_jax.data.layout import is_date_name
from hmoments_jax.data.limits import require_cells
from hmoments_jax.data.names import PERCENT, Caution, named, plain, position, quoted, repeated, tidy
from hmoments_jax.data.numbers import (
    decimal_mark,
    from_percent,
    is_missing,
    is_number,
    parse_number,
)
from hmoments_jax.data.options import Options

_WEIGHT = re.compile(
    r"(% ?|\w+ )?(weights?|weighting|allocation|gewicht(ung)?|poids|peso)\W*(in \W*)?", re.I
)
_TICKER = re.compile(r"\w*(ticker|symbol)\w*|isin|cusip|sedol|permno|ric")
_TOTAL = re.compile(r"(\w+ )?(totals?|sum|summe|gesamt):?", re.I)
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
    #: Whether the name is from another column, since the column of names has none.
    is_borrowed: bool = False


def read_weights(
    path: str | os.PathLike[str],
    *,
    column: str | None = None,
    asset_column: str | None = None,
    assets: Iterable[str] | None = None,
    units: str | None = None,
    decimal: str | None = None,
    normalize: bool = False,
) -> pd.Series:
    """Read a portfolio: a row per asset with its name and weight, or names above a row of weights.

    Weights are fractions, unless they have a percent sign, stand under one, or add up to 100.
    A total is skipped. What was decided is listed in the result's ``attrs["notes"]``.

    Args:
        path: The file, in any format that ``read_returns`` reads.
        column: The heading of the weights.
        asset_column: The heading of the names. The default is a column of tickers, else the first.
        assets: Names such as ``returns.columns``. The column that has most of them gives the names.
        units: ``fraction`` or ``percent``, for weights written without a percent sign.
        decimal: The decimal mark, ``.`` or ``,``, for amounts such as 1,234.
        normalize: Divide by the sum, which turns market values into weights.

    Returns:
        The weights in fractions, (p,), indexed by asset name in the file's order.

    Examples:
        >>> path = getfixture("tmp_path") / "weights.csv"
        >>> _ = path.write_text("asset,weight\\nStocks,60%\\nBonds,40%\\nTotal,100%\\n")
        >>> hm.read_weights(path).to_dict()
        {'Stocks': 0.6, 'Bonds': 0.4}
    """
    options = Options(units=units, field=column, asset_column=asset_column, decimal=decimal)
    known = set(map(str, () if assets is None else assets))
    notes: list[str] = []
    with blaming(path):
        grid = _sheet(read_grids(path, notes))
        entries, heading = _entries(grid, options, known, notes)
        if normalize and not decimal:
            amounts = Grid.from_rows(((e.line, [e.weight or "-"]) for e in entries), grid.separator)
            decimal = decimal_mark(amounts, np.arange(len(amounts)), [0])
        entries = _without_total(entries, decimal, notes)
        values = np.array([_number(entry, decimal) for entry in entries])
        values = (
            _shares(values) if normalize else _fractions(entries, values, heading, units, notes)
        )
        weights = pd.Series(values, _names(entries, notes), name="weight")
    weights.attrs["notes"] = [note for note in notes if not isinstance(note, Caution)]
    for doubt in (note for note in notes if isinstance(note, Caution)):
        warn(doubt, argument="path")
    return weights


def _sheet(grids: dict[str, Grid]) -> Grid:
    """The only sheet, or else the one whose name speaks of weights."""
    names = [name for name in grids if len(grids) == 1 or _WEIGHT.search(name)]
    if len(names) != 1:
        raise InputError(f"it has the sheets {named(grids)}. Name the one to read 'Weights'.")
    return grids[names[0]]


def _entries(
    grid: Grid, options: Options, known: Collection[str], notes: list[str]
) -> tuple[list[_Entry], str]:
    """The names with their weights, and the heading of the weights."""
    require_cells(len(grid) * grid.widths.max())
    rows = [_Row(line, grid.row(i)) for i, line in enumerate(grid.lines)]
    full = [row for row in rows if sum(map(bool, row.cells)) > 1] or rows
    used = sorted({j for row in full for j, cell in enumerate(row.cells) if cell})
    rows = [_Row(line, [cells[j] if j < len(cells) else "" for j in used]) for line, cells in rows]
    rows = [row for row in rows if any(row.cells)]
    table = [row for row in rows if sum(map(bool, row.cells)) >= min(2, len(used))]
    if len(table) == 2 and not (options.field or options.asset_column) and _is_one_row(*table):
        names, weights = table
        pairs = zip(names.cells, weights.cells, strict=True)
        entries = [_Entry(weights.line, name, weight) for name, weight in pairs]
        first = entries[0]
        labelled = _LABEL.fullmatch(first.name) and not (first.name and is_number(first.weight))
        return (entries[1:], first.weight) if labelled else (entries, "")
    return _down_the_rows(rows, options, known, notes)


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


def _down_the_rows(
    rows: list[_Row], options: Options, known: Collection[str], notes: list[str]
) -> tuple[list[_Entry], str]:
    if len(rows[0].cells) < 2:
        raise InputError(f"it has a single column. {_LAYOUT}")
    if len(rows[0].cells) == 2 and _numbers_in(rows, 0) > _numbers_in(rows, 1):
        rows = [_Row(line, cells[::-1]) for line, cells in rows]
    column, start = _weight_column(rows, options.field)
    filled = [i for i, row in enumerate(rows) if is_number(row.cells[column])]
    if not filled or (start is None and any(any(rows[i].cells[2:]) for i in filled)):
        fullest = max((row.cells for row in rows[:30]), key=lambda cells: sum(map(bool, cells)))
        remedy = advice(" Or pass their heading, as in", "column", fullest[-1])
        raise InputError(f"it has no single column or row of weights. {_LAYOUT}", remedy)
    if start is None:
        start = filled[0]
        while start and rows[start - 1].cells[1] and is_missing(rows[start - 1].cells[1]):
            start -= 1
    end = filled[-1] + 1
    while end < len(rows) and not _is_note(rows[end], rows[end - 1], column):
        end += 1
    header = rows[start - 1].cells if start else [""] * len(rows[0].cells)
    key, *others = _name_columns(header, rows[start:end], column, options.asset_column, known)
    if len(header) > 2:
        notes.append(f"Read the weights in {header[column]!r}, by the names in {header[key]!r}.")
    entries = []
    for line, cells in rows[start:end]:
        lacks = bool(others) and not cells[key].strip("-–—")
        spare = next((cells[j] for j in others if cells[j].strip("-–—")), "") if lacks else ""
        if cells[key] or is_number(cells[column]):
            entries.append(_Entry(line, spare or cells[key], cells[column], bool(spare)))
    return entries, header[column]


def _weight_column(rows: list[_Row], heading: str | None) -> tuple[int, int | None]:
    """The column of the weights, and their first row if a heading shows it."""
    for i, row in enumerate(rows):
        if heading is not None and plain(heading) in map(plain, row.cells):
            return position(heading, row.cells, "column"), i + 1
        headed = [j for j, cell in enumerate(row.cells) if _WEIGHT.fullmatch(cell)]
        headed = [j for j in headed if j] or headed * all(c and not is_number(c) for c in row.cells)
        # pandas writes 0 above an unnamed series.
        if heading is None and (len(headed) == 1 or row.cells == ["", "0"]):
            return headed[0] if headed else 1, i + 1
    # Under any heading, weights are the only fractions or percentages that add up to a whole.
    top = max(range(min(len(rows), 30)), key=lambda i: sum(map(bool, rows[i].cells)))
    header, sums = rows[top].cells, {}
    if heading is not None:
        raise InputError(f"it has no column {quoted(heading)}. Choose from {named(header)}.")
    for j, name in enumerate(header):
        cells = [row.cells[j] for row in rows[top + 1 :] if is_number(row.cells[j])]
        whole = 100 if PERCENT.search(name.lower()) or "%" in "".join(cells[:1]) else 1
        values = [_number(_Entry(0, "", cell), None, 0.0) / whole for cell in cells]
        sums[j] = sum(values[:-1] if values[-1:] == [1] and len(values) > 1 else values)
    near = [j for j, total in sums.items() if 0.5 < total < 1.5]
    is_dated = is_date_name(header[0]) and all(sums[j] for j in range(1, len(header)))
    is_header = len(header) > 2 and not is_dated and not any(map(is_number, header))
    if is_header and len(near) == 1 and abs(sums[near[0]] - 1) < 0.011:
        return near[0], top + 1
    return 1, None


def _name_columns(
    header: list[str], rows: list[_Row], weights: int, heading: str | None, known: Collection[str]
) -> list[int]:
    """The columns that could name the assets, the most fitting first."""
    columns = {j: [row.cells[j] for row in rows] for j in range(len(header)) if j != weights}
    asked = None if heading is None else position(heading, header, "column")
    if asked == weights:
        raise InputError(f"{quoted(header[weights])} holds the weights. Name another column.")

    def fitness(j: int) -> tuple[bool, int, bool, bool, bool]:
        cells = [tidy(cell) for cell in columns[j] if cell]
        is_ticker = bool(cells and _TICKER.fullmatch(plain(header[j])))
        words = [cell for cell in cells if not is_number(cell) and not is_missing(cell)]
        is_text = 2 * len(words) > len(cells) and not look_like_dates(as_cells(words)).any()
        is_code = j == 0 and all(cell.isdecimal() and len(cell) > 3 for cell in cells)
        is_first = j == 0 and len(set(cells)) > 1
        is_name = (is_text or is_code) and (is_first or not repeated(cells))
        return j == asked, sum(c in known for c in set(cells)), is_ticker, is_name, is_text

    ranks = {j: fitness(j) for j in columns}
    key, *others = sorted(ranks, key=ranks.__getitem__, reverse=True)
    return [key, *(j for j in others if ranks[j][3])]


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


def _without_total(entries: list[_Entry], mark: str | None, notes: list[str]) -> list[_Entry]:
    if not entries:
        raise InputError(f"it holds no weights. {_LAYOUT}")
    *others, last = entries
    *parts, total = (_number(entry, mark, math.nan) for entry in entries)
    # Total is also a company. As an asset, its weight completes the others and is not their sum.
    if not others or any(math.isclose(sum(parts) + total, whole) for whole in (1, 100)):
        return entries
    adds_up = math.isclose(sum(parts), total, rel_tol=0.02, abs_tol=1e-9)
    if _TOTAL.fullmatch(last.name):
        is_total = adds_up or total in (1, 100) or is_missing(last.weight)
    else:
        is_total = adds_up and (last.is_borrowed or not last.name)
    if is_total:
        notes.append(f"Skipped the total of the weights on line {last.line}.")
    elif len(parts) > 1 and total > 0.9 and math.isclose(sum(parts), total, rel_tol=1e-3):
        doubt = f"Reading {quoted(last.name)} as an asset, but it equals the sum of the others. "
        notes.append(Caution(doubt, "If it is their total, delete it."))
    return others if is_total else entries


def _names(entries: list[_Entry], notes: list[str]) -> pd.Index:
    names = [tidy(entry.name) for entry in entries]
    if "" in names:
        entry = entries[names.index("")]
        raise InputError(f"the weight {entry.weight!r} on line {entry.line} has no name. Add it.")
    if twice := repeated(names):
        raise InputError(f"{named(twice)} has more than one weight. List each asset once.")
    if borrowed := [entry.name for entry in entries if entry.is_borrowed]:
        notes.append(f"Took {named(borrowed)} from another column, for want of a name.")
    return pd.Index(names, name="asset")


def _number(entry: _Entry, mark: str | None, default: float | None = None) -> float:
    # No weight runs into thousands, so a comma is a decimal mark.
    value = parse_number(entry.weight, mark or ("," if "," in entry.weight else "."))
    if value is not None and not math.isnan(value):
        return value
    if default is None:
        raise InputError(
            f"line {entry.line} has {entry.weight!r} for {entry.name!r}, which is not a weight. "
            "Write a number, or 0 for an asset that is not held."
        )
    return default


def _shares(amounts: np.ndarray) -> np.ndarray:
    if not (total := sum(amounts.tolist())) > 1e-9 * np.abs(amounts).max():
        raise InputError(f"the amounts add up to {total:g}, so have no shares. Write the weights.")
    return amounts / total


def _fractions(
    entries: list[_Entry], values: np.ndarray, heading: str, units: str | None, notes: list[str]
) -> np.ndarray:
    signed = np.array(["%" in entry.weight for entry in entries])
    if units is None and signed.any() and (bare := ~signed & (values != 0)).any():
        entry = entries[int(np.argmax(bare))]
        raise InputError(
            f"line {entry.line} has {entry.weight!r} for {entry.name!r}, without the percent "
            "sign of the other weights. Write all of them in one way."
        )
    if units is None and not signed.any():
        net, gross = sum(values.tolist()), sum(np.abs(values).tolist())
        said = PERCENT.search(heading.lower())  # above weights, PCT is no ticker
        choice = advice("Pass", "units", "percent", "fraction")
        # A spreadsheet's percent format keeps 60% as 0.6, whatever the heading says.
        is_whole = abs(net - 1) < 0.02 and gross <= _GROSS_LIMIT
        if (said and gross > 2 and not is_whole) or abs(net - 100) <= 0.5:
            reason = f"stand under {quoted(heading)}" if said else "add up to 100"
            notes.append(f"The weights {reason}, so they were read as percentages.")
            units = "percent"
        elif gross > _GROSS_LIMIT:
            amounts = advice(" For market values, pass", "normalize", True)
            cause = f"the weights add up to {net:g} and are large for fractions. "
            raise InputError(cause, choice, amounts)
        elif (said and not is_whole) or net > 3:
            under = f" under {quoted(heading)}" * bool(said)
            notes.append(
                Caution(f"Reading weights{under} as fractions, {net:.0%} in all. ", choice)
            )
    return np.where(signed | (units == "percent"), from_percent(values), values)

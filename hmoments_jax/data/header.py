"""What a table's columns are called."""

import re
from typing import NamedTuple

from hmoments_jax.core.errors import InputError
from hmoments_jax.data.fields import are_fields
from hmoments_jax.data.grid import Grid
from hmoments_jax.data.layout import Block, Layout, is_date_name
from hmoments_jax.data.names import plain, repeated, tidy

_UNIT = re.compile(r"|[-=_ ]+|\W?(in )?(%|percent)\W?|:?-+:?", re.I)


class Header(NamedTuple):
    line: int
    #: A name for each column, or an empty string.
    names: list[str]
    #: What each column holds of its asset (Close, Volume, …), if a second row says so.
    fields: list[str] | None
    #: The other rows above the data.
    title: list[int]


def read_header(grid: Grid, layout: Layout, block: Block, field: str | None) -> Header:
    key, width = layout.key, int(grid.widths[block.rows].max())
    rows = {i: _names(grid.row(i)) for i in block.above[-6:]}
    width_with_names = max([width, *map(len, rows.values())])
    if layout.dated and key == 0 and grid.separator == " ":
        # Between spaces, the empty cell above the dates leaves no trace.
        for names in rows.values():
            if len(names) == width - 1 and not is_date_name(names[0]):
                names.insert(0, "")
    rows = {i: names + [""] * (width_with_names - len(names)) for i, names in rows.items()}
    # pandas gives the name of the dates a row of its own.
    date_name = next((row[key] for row in reversed(rows.values()) if is_date_name(row[key])), "")

    def assets(i: int) -> list[str]:
        return [name for j, name in enumerate(rows[i]) if j != key or not layout.dated]

    candidates = [i for i in rows if not all(map(_UNIT.fullmatch, assets(i)))]
    if not candidates:
        raise InputError(
            f"line {grid.lines[block.rows[0]]} holds data, not names. Add a header row above it."
        )

    def fitness(i: int) -> tuple[int, bool, bool, int]:
        filled = [name for j, name in enumerate(rows[i][:width]) if name and j != key]
        return len(filled), is_date_name(rows[i][key]), not repeated(filled), i

    best = max(candidates, key=fitness)
    used = [i for i in candidates if 2 * fitness(i)[0] > fitness(best)[0] or i <= best]
    while len(used) > 2 and all(are_fields(assets(i)) for i in used[-2:]):
        del used[-2]  # Bloomberg names each field twice, in words and in code
    used = used[-2:]
    levels = _two_levels([rows[i] for i in used], key, field)
    used = used if levels else [best]
    names, fields = levels or (rows[used[0]], None)
    if layout.dated or levels:
        names[key] = names[key] if is_date_name(names[key]) else date_name
    title = [i for i in block.above if i not in used and grid.row(i)[key:] != [date_name]]
    return Header(int(grid.lines[used[-1]]), names, fields, title)


def _names(cells: list[str]) -> list[str]:
    names = map(tidy, cells)
    return ["" if re.fullmatch(r"Unnamed: \d+(_level_\d)?", name) else name for name in names]


def _two_levels(
    rows: list[list[str]], key: int, field: str | None
) -> tuple[list[str], list[str]] | None:
    """Each column's asset and field, if one of two rows names fields, as yfinance's do."""
    if len(rows) < 2:
        return None
    upper, lower = ([name if j != key else "" for j, name in enumerate(row)] for row in rows)
    # A merged cell has its text in its first column alone.
    for j in range(1, len(upper)):
        if lower[j] and not upper[j]:
            upper[j] = upper[j - 1]
    repeats = repeated(filter(None, upper)) or repeated(filter(None, lower))
    for fields, names in (upper, lower), (lower, upper):
        is_chosen = field is not None and plain(field) in map(plain, fields)
        if any(names) and (is_chosen or (repeats and are_fields(fields))):
            return names, fields
    return None

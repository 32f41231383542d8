"""Choose the sheet, and the table on it, to read."""

import dataclasses
import re

from hmoments_jax.core.errors import InputError, Message, Option, advice, message_of
from hmoments_jax.data.columns import Body
from hmoments_jax.data.grid import Grid
from hmoments_jax.data.layout import Block, Layout, find_layout
from hmoments_jax.data.names import counted, listed, named, quoted
from hmoments_jax.data.options import Options
from hmoments_jax.data.reshape import SWAPPED, reshaped

_FRENCH = re.compile(r"Kenneth R\. French|This file was created .{0,80}using the \d{6} .*database")


#: A table with one column of dates, and any name that stands above it.
_Part = tuple[str, Grid, Layout]


def select(grids: dict[str, Grid], options: Options, notes: list[str]) -> list[tuple[str, Body]]:
    """The table, or the tables that stand side by side, each with any name above it."""
    parts = _sheet(grids, options, notes)
    if SWAPPED in notes:  # that option has chosen the header
        options = dataclasses.replace(options, asset_column=None)
    return [(name, _body(grid, layout, options, notes)) for name, grid, layout in parts]


def _body(grid: Grid, layout: Layout, options: Options, notes: list[str]) -> Body:
    blocks = layout.blocks
    margins = blocks[0].above[:20] + blocks[-1].skipped[-5:]
    is_french = any(_FRENCH.search(grid.text(i)[:500]) for i in margins)
    number = options.table or 1
    if number > len(blocks) or (len(blocks) > 1 and options.table is None):
        shown = enumerate(blocks[:21], 1)
        tables: list[str] = [Message(Option("table", k), _described(grid, b)) for k, b in shown]
        tables += [""] * (len(blocks) - len(tables))
        # French puts the value-weighted returns at the file's own frequency first.
        if options.table or not is_french:
            count = counted(len(blocks), "table")
            raise InputError(f"it has {count}. Choose from ", listed(tables, 20), ".")
        read = f"Read the first of {len(blocks)} tables. Left out: "
        notes.append(Message(read, listed(tables[1:], 19), "."))
    block = blocks[number - 1]
    if block.faulty:
        row = min(block.faulty)
        label = grid.cell(row, layout.key)
        found = f"{quoted(label)}, which is not a date" if label else "numbers but no date"
        raise InputError(f"line {grid.lines[row]} has {found}. Correct it, or delete the row.")
    if not block.rows.size:
        raise InputError("it has a header and no rows. Add a row per date.")
    if block.skipped:
        first = min(block.skipped)
        text = quoted(grid.text(first))
        notes.append(
            f"Skipped {counted(len(block.skipped), 'row')} of notes or totals, "
            f"from line {grid.lines[first]} ({text})."
        )
    return Body(grid, layout, block, options, notes, is_french)


def _described(grid: Grid, block: Block) -> str:
    title = "".join(f"{quoted(grid.text(i))}, " for i in block.above[-2:-1])
    return f" ({title}{counted(len(block.rows), 'row')} from line {grid.lines[block.rows[0]]})"


def _sheet(grids: dict[str, Grid], options: Options, notes: list[str]) -> list[_Part]:
    """The one sheet with a table on it. Dates down a column count first, and no dates last."""
    sheets: dict[str, list[_Part]] = {}
    said: dict[str, list[str]] = {name: [] for name in grids}
    faults, ranks = {}, {}
    for name, grid in grids.items():
        try:
            sheets[name] = [
                (label, part, find_layout(part, sample, options.date_column))
                for label, part, sample in reshaped(grid, options, said[name])
            ]
        except InputError as error:
            faults[name] = error
        else:
            _, part, layout = sheets[name][0]
            ranks[name] = (not layout.dated, part is not grid)
    if not sheets:
        name = max(grids, key=lambda name: len(grids[name]))
        notes += said[name]
        raise InputError(f"on sheet {quoted(name)}, " * bool(name), message_of(faults[name]))
    tables = [name for name, rank in ranks.items() if rank == min(ranks.values())]
    # A sheet that is larger than those may be the one that is meant.
    usual = [name for name in ranks if name in tables or ranks[name] == (True, False)]
    largest = max(200, *(len(grids[name].cells) for name in usual))
    tables += [name for name in grids if len(grids[name].cells) > largest]
    if len(tables) > 1:
        cause = f"the sheets {named(tables)} each hold a table."
        raise InputError(cause, advice(" Pass one, as in", "sheet", tables[0]))
    if others := [name for name in grids if name != tables[0]]:
        notes.append(f"Read the sheet {quoted(tables[0])}, and left out {named(others)}.")
    notes += said[tables[0]]
    return sheets[tables[0]]

"""Choose the sheet, and the table on it, to read."""

import re

from hmoments_jax.core.errors import InputError, Message, Option, advice, message_of
from hmoments_jax.data.columns import Body
from hmoments_jax.data.grid import Grid
from hmoments_jax.data.layout import Block, Layout, find_layout
from hmoments_jax.data.names import counted, listed, named, quoted
from hmoments_jax.data.options import Options

_FRENCH = re.compile(r"Kenneth R\. French|This file was created .{0,80}using the \d{6} .*database")


def select(grids: dict[str, Grid], options: Options, notes: list[str]) -> tuple[Body, bool]:
    """The table, and whether the file is from Kenneth French's library, which writes percent."""
    grid, layout = _sheet(grids, options.date_column, notes)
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
    return Body(grid, layout, block, options, notes), is_french


def _described(grid: Grid, block: Block) -> str:
    title = "".join(f"{quoted(grid.text(i))}, " for i in block.above[-2:-1])
    return f" ({title}{counted(len(block.rows), 'row')} from line {grid.lines[block.rows[0]]})"


def _sheet(
    grids: dict[str, Grid], date_column: str | None, notes: list[str]
) -> tuple[Grid, Layout]:
    """The one sheet with a table on it. A table with dates counts before one without."""
    layouts, faults = {}, {}
    for name, grid in grids.items():
        try:
            layouts[name] = find_layout(grid, date_column)
        except ValueError as error:
            faults[name] = error
    if not layouts:
        name = max(grids, key=lambda name: len(grids[name]))
        raise InputError(f"on sheet {quoted(name)}, " * bool(name), message_of(faults[name]))
    # A sheet that is larger than all that can be read may be the one that is meant.
    largest = max(len(grids[name].cells) for name in layouts)
    tables = [name for name, layout in layouts.items() if layout.dated] or list(layouts)
    tables += [name for name in faults if len(grids[name].cells) > max(largest, 200)]
    if len(tables) > 1:
        cause = f"the sheets {named(tables)} each hold a table."
        raise InputError(cause, advice(" Pass one, as in", "sheet", tables[0]))
    if others := [name for name in grids if name != tables[0]]:
        notes.append(f"Read the sheet {quoted(tables[0])}, and left out {named(others)}.")
    return grids[tables[0]], layouts[tables[0]]

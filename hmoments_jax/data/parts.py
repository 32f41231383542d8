"""A file or a folder as one table, joined on their dates if it has several parts."""

import dataclasses
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError, advice, message_of
from hmoments_jax.data.files import read_grids
from hmoments_jax.data.limits import require_bytes, require_cells
from hmoments_jax.data.names import Caution, chosen, counted, named, plain, quoted, repeated, tidy
from hmoments_jax.data.options import Options
from hmoments_jax.data.selection import select
from hmoments_jax.data.table import Table, read_table

_ENDING = re.compile(r"(\.(csv|tsv|txt|dat|xls[xmb]?|ods|parquet|pq|zip|gz|bz2|xz))+$", re.I)
_MOST_NOTES = 20


def read_path(path: str | os.PathLike[str], options: Options, notes: list[str]) -> Table:
    if os.path.isdir(os.path.expanduser(path)):
        return _folder(Path(path).expanduser(), options, notes)
    bodies = select(read_grids(path, notes, options.sheet, options.encoding), options, notes)
    if len(bodies) == 1:
        return read_table(bodies[0][1])
    wanted, tables = set(map(plain, options.columns or ())), []
    asked = [(name, body) for name, body in bodies if wanted & set(map(plain, [name, *body.names]))]
    for name, body in asked if len(asked) >= len(wanted) > 0 else bodies:
        body.options = dataclasses.replace(options, columns=None)
        tables.append(_called(name, read_table(body)))
    return _joined(tables, options, notes)


def _folder(folder: Path, options: Options, notes: list[str]) -> Table:
    """An asset from each file, under the file's name."""
    try:
        found = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
        files = [path for path in found if _ENDING.search(path.name) and path.is_file()]
        if others := sorted(path.name for path in set(found) - set(files)):
            notes.append(f"Left out {named(others)}, for being no CSV, Excel or Parquet file.")
        if not files:
            raise InputError("the folder has no CSV, Excel or Parquet file. Pass a file's path.")
        names = [tidy(_ENDING.sub("", path.name)) for path in files]
        assets = [(names[k], files[k]) for k in chosen(names, options.columns, notes)]
        require_cells(0, len(assets), "with a column per file, the table")
        require_bytes(sum(path.stat().st_size for _, path in assets))
    except OSError as error:
        raise InputError(f"it cannot be opened ({error.strerror}). Check the path.") from None
    notes.append(f"Read {counted(len(assets), 'file')}, each as an asset with the file's name.")
    tables, each, cells = [], dataclasses.replace(options, columns=None), 0
    for name, path in assets:
        try:
            tables.append(_called(name, read_path(path, each, notes)))
        except InputError as error:
            raise InputError(f"in {quoted(path.name)}, ", message_of(error)) from None
        require_cells(cells := cells + tables[-1].values.size)
    return _joined(tables, each, notes)


def _called(name: str, table: Table) -> Table:
    """A part under the name of its one asset, if it has such a name."""
    if not isinstance(table.values.index, pd.DatetimeIndex):
        raise InputError("a table has no dates to match with the others'. Add them, as YYYY-MM-DD.")
    if name and len(fields := table.values.columns) > 1:
        cause = f"{quoted(name)} has the fields {named(fields)}."
        raise InputError(cause, advice(" Pass the one to read, as in", "field", fields[-1]))
    return table._replace(values=table.values.set_axis([tidy(name)], axis=1)) if name else table


def _joined(tables: list[Table], options: Options, notes: list[str]) -> Table:
    names = [name for table in tables for name in table.values.columns]
    if twice := repeated(names):
        raise InputError(f"more than one asset is named {named(twice)}. Give each its own name.")
    dates = np.unique(np.concatenate([table.values.index.to_numpy() for table in tables]))
    require_cells(len(dates) * len(names), len(names), "with a column per asset, the table")
    shape, start = (len(dates), len(names)), 0
    values, percent, lines = np.full(shape, np.nan), np.zeros(shape, bool), np.zeros(shape, int)
    for table in tables:
        rows, width = np.searchsorted(dates, table.values.index.to_numpy()), table.values.shape[1]
        for whole, part in zip((values, percent, lines), table[:3], strict=True):
            whole[rows, start : start + width] = part
        start += width
    # The parts mostly say the same, and a thousand files must not give a thousand notes.
    once = list(dict.fromkeys(notes))
    notes[:] = once[:_MOST_NOTES] + [n for n in once[_MOST_NOTES:] if isinstance(n, Caution)]
    kept = list(chosen(names, options.columns, notes))
    frame = pd.DataFrame(values, pd.DatetimeIndex(dates, name="date"), names).iloc[:, kept]
    heading = [text for table in tables for text in table.heading]
    are_prices, is_french = (all(flags) for flags in zip(*(t[4:] for t in tables), strict=True))
    return Table(frame, percent[:, kept], lines[:, kept], heading, are_prices, is_french)

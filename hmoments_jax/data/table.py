"""A wide or a long table, as a row per date and a column per asset."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError, advice
from hmoments_jax.core.inputs import spelled
from hmoments_jax.data.columns import (
    Body,
    asset_column,
    daily_pairs,
    named_columns,
    often_repeats,
    read_index,
)
from hmoments_jax.data.dates import MONTHS, Dates
from hmoments_jax.data.fields import choose_field, close_by_shape, kind_of, split_names
from hmoments_jax.data.grid import distinct, matches
from hmoments_jax.data.limits import require_cells
from hmoments_jax.data.names import Caution, chosen, counted, named, plain, quoted, repeated, tidy
from hmoments_jax.data.numbers import Numbers, are_words
from hmoments_jax.data.values import read_values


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
    are_prices: bool = False
    #: Whether it is from Kenneth French's library, which writes percent.
    is_french: bool = False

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
    dates, taken = read_index(body)
    columns = named_columns(body, taken)
    assets = asset_column(body, dates, columns)
    table = _wide(body, dates, columns) if assets is None else _long(body, dates, columns, assets)
    title = [cell for i in header.title[-20:] for cell in body.grid.row(i)]
    return table._replace(heading=title + table.heading, is_french=body.is_french)


def _one_field(body: Body, columns: list[int]) -> tuple[dict[int, str], list[str]]:
    """The asset in each column of the field to read, and all fields, with that one first."""
    assets, options = [body.names[j] for j in columns], body.options
    if body.header.fields:
        of_column = [body.header.fields[j] for j in columns]
    elif split := split_names(assets, options):
        assets, of_column = split
    else:
        return dict(zip(columns, assets, strict=True)), []
    fields = list(dict.fromkeys(of_column))
    field = fields.pop(choose_field(fields, options, body.notes))
    found = {j: a for j, a, each in zip(columns, assets, of_column, strict=True) if each == field}
    is_split = field not in assets and not (body.header.fields or options.columns or options.field)
    places = {a: j for j, a in zip(columns, assets, strict=True)} if is_split else {}
    others = sorted(places.keys() - set(found.values()))
    if lost := [name for name in others if not are_words(body.column(places[name]))]:
        doubt = f"Left out {named(lost)}, for want of that field. If that is right, pass"
        body.notes.append(Caution(advice(f"Reading {quoted(field)}. {doubt}", "field", field)))
    return found, [field, *fields]


def _wide(body: Body, dates: Dates, columns: list[int]) -> Table:
    """A table with a row per date."""
    options, start = body.options, columns[0]
    assets, fields = _one_field(body, columns)
    first = {name: j for j, name in reversed(assets.items())}
    copies = [j for j, name in assets.items() if j != first[name]]
    copies = [j for j in copies if body.column(j).equals(body.column(first[assets[j]]))]
    if copies:
        body.notes.append(f"Skipped an exact repeat of {named(assets.pop(j) for j in copies)}.")
    columns = list(assets)
    columns = [columns[k] for k in chosen(list(assets.values()), options.columns, body.notes)]
    if twice := repeated(assets[j] for j in columns):
        remedy = advice(" If a row of the header names fields, pass one, as in", "field", "Close")
        cause = f"more than one column is named {named(twice)}. Give each its own name."
        raise InputError(cause, remedy if body.header.title and not fields else "")
    numbers, columns = read_values(body, body.rows, columns, may_skip=not options.columns)
    names, (index, days) = [assets[j] for j in columns], dates
    present = ~np.isnan(numbers.values) if index is not days else None
    if present is not None and not present.all():
        index = days if pd.DataFrame(present).groupby(days).sum().max().max() <= 1 else index

    if index.has_duplicates:
        is_long = often_repeats(index) and matches(body.column(start), r"\d+").all()
        hint = " If a column names the assets, pass it, as in"
        hint = advice(hint, "asset_column", body.names[start]) if is_long else ""
        rows, asset = np.divmod(np.arange(numbers.values.size), len(names))
        table = _pivoted(body, numbers, index[rows], asset, names, body.lines[rows], hint)
    else:
        order: slice | np.ndarray = slice(None)
        if not index.is_monotonic_increasing:
            body.notes.append("Sorted the rows by date, oldest first.")
            order = index.argsort()
        values = pd.DataFrame(numbers.values[order], index[order], names, copy=False)
        lines = np.broadcast_to(body.lines[order, None], values.shape)
        table = Table(values, numbers.percent[order], lines, [])

    if not options.columns and sum(name.casefold() in MONTHS for name in names) > 9:
        doubt = f"Reading {named(names)} as assets. If they are months, give each row its year"
        body.notes.append(Caution(advice(f"{doubt}, as YYYY. If not, pass", "columns", names[:2])))
    is_open = not (fields or options.columns or options.units or options.kind == "returns")
    if is_open and (k := close_by_shape(table.values.to_numpy(), names, body.notes)) is not None:
        values = table.values.iloc[:, [k]]
        return Table(values, table.percent[:, [k]], table.lines[:, [k]], [names[k]], True)
    are_prices = len(fields) > 1 and kind_of(fields[0]) == "prices"
    return table._replace(heading=[*names, *fields[:1]], are_prices=are_prices)


def _long(body: Body, dates: Dates, columns: list[int], assets: int) -> Table:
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
    names = [names[k] for k in chosen(names, body.options.columns, body.notes)]
    asset = pd.Index(names).get_indexer(pd.Index(labels))[asset]
    kept = asset >= 0
    asset, index = asset[kept], dates.labels[kept]
    # Times of day count only if they tell an asset's own rows apart.
    if dates.labels is not dates.days and len(asset) < 1.5 * daily_pairs(dates.days[kept], asset):
        index = dates.days[kept]
    numbers, _ = read_values(body, body.rows[kept], [column], may_skip=False)
    table = _pivoted(body, numbers, index, asset, names, body.lines[kept])
    body.notes.append(f"Made a column of {field!r} for each {body.names[assets]!r}.")
    if body.is_crsp and kind_of(field) == "returns" and "dlret" in map(plain, body.names):
        body.notes.append("The delisting returns in DLRET were not added.")
    are_prices = len(columns) > 1 and kind_of(field) == "prices" and not body.is_crsp
    return table._replace(heading=[field], are_prices=are_prices)


def _pivoted(
    body: Body,
    numbers: Numbers,
    index: pd.Index,
    asset: np.ndarray,
    names: list[str],
    lines: np.ndarray,
    hint: str = "",
) -> Table:
    """The table of numbers that each have a date and an asset. One may come twice, unchanged."""
    date, dates = index.factorize(sort=True)
    shape = len(dates), len(names)
    require_cells(shape[0] * shape[1], shape[1], "with a column per asset, the table")
    values, percent = numbers.values.ravel(), numbers.percent.ravel()
    cells = date * len(names) + asset
    if pd.Index(cells).has_duplicates:
        order = np.lexsort((np.isnan(values), cells))  # in each cell, gaps come last
        is_first = np.diff(cells[order], prepend=-1) > 0
        firsts = order[is_first][np.cumsum(is_first) - 1]
        differs = (values[order] != values[firsts]) | (percent[order] != percent[firsts])
        if (clash := differs & ~np.isnan(values[order])).any():
            k = np.argmin(np.where(clash, order, len(order)))
            first, again = firsts[k], order[k]
            raise InputError(
                f"{quoted(names[asset[again]])} has the date {spelled(dates[date[again]])} on "
                f"line {lines[first]} and again on line {lines[again]}, with another value. "
                "Keep one row per date and asset.",
                hint,
            )
        if (repeats := np.unique(lines[order[~is_first & ~differs]])).size:
            count = counted(repeats.size, "exact repeat")
            body.notes.append(f"Skipped {count} of a date and value, from line {repeats[0]}.")
        kept = order[is_first]
        cells, values, percent, lines = cells[kept], values[kept], percent[kept], lines[kept]

    def spread(entries: np.ndarray, absent: float) -> np.ndarray:
        table = np.full(shape, absent, entries.dtype)
        table.ravel()[cells] = entries
        return table

    frame = pd.DataFrame(spread(values, np.nan), pd.Index(dates, name=index.name), names)
    return Table(frame, spread(percent, 0), spread(lines, 0), [])

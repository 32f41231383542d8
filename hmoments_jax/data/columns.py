"""What each column of a table is for: dates, the assets of a long table, or neither."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from hmoments_jax.core.errors import InputError, advice
from hmoments_jax.data.dates import TIME_OF_DAY, Dates, dates_from_counts, parse_dates
from hmoments_jax.data.grid import Cells, Grid, as_cells, distinct, matches
from hmoments_jax.data.header import read_header
from hmoments_jax.data.layout import DIGITS, Block, Layout, is_date_name
from hmoments_jax.data.limits import require_cells
from hmoments_jax.data.names import Caution, named, plain, position, quoted
from hmoments_jax.data.numbers import are_words, parse_numbers
from hmoments_jax.data.options import Options

# Names of a long table's column of assets, the most lasting identifier first.
_CRSP_IDS = ["permno", "lpermno", "permco"]
IDS = [*_CRSP_IDS, "gvkey", "isin", "cusip", "sedol", "ticker", "symbol", "tic", "ric", "asset"]
IDS += ["assetid", "security", "stock", "fund", "id", "code", "name", "variable", "series"]
_DATE_PARTS = {"year", "quarter", "month", "week", "day"}
_COUNTERS = {"", "index", "id", "no", "nr", "n", "row", "obs"}


class Body:
    """The rows of data under a header, with what the caller asked for and the notes so far."""

    def __init__(
        self,
        grid: Grid,
        layout: Layout,
        block: Block,
        options: Options,
        notes: list[str],
        is_french: bool,
    ) -> None:
        self.grid, self.layout, self.options, self.notes = grid, layout, options, notes
        self.rows, self.lines = block.rows, grid.lines[block.rows]
        self.header = read_header(grid, layout, block, options.field)
        self.names, self.is_french = self.header.names, is_french
        self.is_crsp = any(plain(name) in _CRSP_IDS for name in self.names)

    def column(self, j: int) -> Cells:
        return self.grid.take(self.rows, [j])


def read_index(body: Body) -> tuple[Dates, list[int]]:
    """Each row's date or period, and the columns that these came from."""
    key, kinds = body.layout.key, [plain(name) for name in body.names]
    if body.layout.dated:
        taken = [key]
        if kinds[key] == "year" and "month" in kinds:
            taken += [kinds.index(part) for part in ("month", "day") if part in kinds]
        cells = pc.binary_join_element_wise(*map(body.column, taken), as_cells(["-"])[0])
        if "time" in kinds and (clock := kinds.index("time")) != key:
            times = body.column(clock)
            if matches(times, TIME_OF_DAY).all():
                cells = pc.binary_join_element_wise(cells, times, as_cells([" "])[0])
                taken.append(clock)
        return parse_dates(cells, body.lines, body.options.date_order, body.notes), taken

    is_named = is_date_name(body.names[key]) and kinds[key] not in ("t", "data")
    is_named |= body.options.date_column is not None
    counts = parse_numbers(body.grid, body.rows, [key], ".").values[:, 0]
    if sum(map(bool, body.names)) > bool(body.names[key]):
        whole = bool(np.all((counts % 1 == 0) & (counts >= 0)))
        # Under any heading, nine digits or more that count whole minutes are a clock's.
        is_clock = whole and counts.min() >= 1e8 and not np.any(counts % 60) and np.ptp(counts) > 0
        dates = dates_from_counts(counts, body.notes) if is_named or is_clock else None
        if dates is not None:
            return dates, [key]
        is_label = is_named or kinds[key] in _COUNTERS or _is_count(counts)
        if whole and is_label and (counts.max() < 1e4 or _is_count(counts)):
            body.notes.append("The file has no dates, so its rows were taken by their numbers.")
            periods = pd.Index(counts.astype(int), name="period")
            return Dates(periods, periods), [key]
        if is_named or (whole and counts.min() >= 1e4):
            odd = int(np.argmax(np.isnan(counts)))
            raise InputError(
                f"line {body.lines[odd]} has {quoted(body.grid.cell(body.rows[odd], key))}, "
                "where a date belongs. Write the dates as YYYY-MM-DD."
            )
    body.notes.append("The file has no dates, so its rows were taken in order.")
    periods = pd.RangeIndex(len(body.rows), name="period")
    return Dates(periods, periods), []


def named_columns(body: Body, taken: list[int]) -> list[int]:
    """The columns beside the dates. One without a name must hold nothing that is needed."""
    columns = [j for j, name in enumerate(body.names) if name and j not in taken]
    if not columns:
        raise InputError(f"line {body.header.line} names no asset. Add a name to each column.")
    widths = body.grid.widths[body.rows]
    require_cells(len(widths) * widths.max(), what="the table")
    if body.grid.separator == " " and np.any(short := widths <= columns[-1]):
        raise InputError(
            f"line {body.lines[np.argmax(short)]} has fewer values than the header has names, "
            "and spaces do not show which is missing. Save the table as CSV."
        )
    for j in sorted(set(range(widths.max())) - {*columns, *taken}):
        rows = body.rows[widths > j]
        cells = body.grid.take(rows, [j])
        filled = ~matches(cells, "")
        numbers = matches(cells, DIGITS)
        if not filled.any():
            if j > max(columns + taken):
                body.notes.append(f"Skipped what stands right of the table's {j} columns.")
                break
        elif not numbers.any() or (j < min(taken, default=0) and matches(cells, r"\d+").all()):
            body.notes.append(f"Skipped column {j + 1}, which has no name.")
        else:
            row = rows[np.argmax(numbers)]
            raise InputError(
                f"line {body.grid.lines[row]} has {quoted(body.grid.cell(row, j))} in column "
                f"{j + 1}, which has no name on line {body.header.line}. Name the column, or "
                "look for a stray separator."
            )
    parts = [j for j in columns if plain(body.names[j]) in _DATE_PARTS]
    parts = [j for j in parts if matches(body.column(j), r"\d+").all()]
    clocks = [j for j in columns[:20] if len(body.names[j]) > 1 and is_date_name(body.names[j])]
    parts += [j for j in clocks if matches(body.column(j), r"\d{9,}(\.\d+)?").all()]
    if taken and 0 < len(parts) < len(columns):
        body.notes.append(f"Skipped {named(body.names[j] for j in parts)}, as parts of the date.")
        columns = [j for j in columns if j not in parts]
    if taken and columns[0] < taken[0] and plain(body.names[columns[0]]) in _COUNTERS:
        counts = parse_numbers(body.grid, body.rows, columns[:1], ".").values[:, 0]
        if _is_count(counts) and len(columns) > 1:
            body.notes.append(f"Skipped {body.names[columns.pop(0)]!r}, which counts the rows.")
    return columns


def asset_column(body: Body, dates: Dates, columns: list[int]) -> int | None:
    """The column that names each row's asset, if the table is long."""
    names = [body.names[j] for j in columns]
    if body.options.asset_column is not None:
        return columns[position(body.options.asset_column, names, "column")]
    if body.header.fields or len(columns) < 2:
        return None
    index, days = dates
    repeats, is_timed = often_repeats(index), index is not days

    def spread(j: int) -> float:
        """How many different labels a day has on average, where times of day hide that."""
        return daily_pairs(days, distinct(body.column(j))[1]) / days.nunique() if is_timed else 1

    def once_a_day(j: int) -> bool:
        few = 2 * len(body.column(j).unique()) <= len(days)
        return few and len(days) < 1.1 * spread(j) * days.nunique()

    known = {plain(name): j for name, j in zip(names, columns, strict=True)}
    for kind in filter(known.__contains__, IDS):
        cells = body.column(known[kind])
        if are_words(cells):
            is_long = index.has_duplicates or len(cells.unique()) == 1 or spread(known[kind]) > 1.3
        else:
            is_code = (repeats or is_timed) and matches(cells, r"\d*(\.0)?").all()
            is_long = kind in _CRSP_IDS or bool(is_code and (repeats or once_a_day(known[kind])))
        if is_long:
            return known[kind]
    rows = body.rows if repeats else body.rows[: 100 * is_timed]
    texts = [j for j in columns[:100] if rows.size and are_words(body.grid.take(rows, [j]))]
    if not repeats:
        mixed = [j for j in texts if spread(j) > 1.3 and len(columns) == len(texts) + 1]
        texts = list(filter(once_a_day, texts))
        if mixed and not texts:
            doubt = f"Reading one series, though {quoted(name := body.names[mixed[0]])} varies. "
            remedy = advice("If that names the assets, pass", "asset_column", name)
            body.notes.extend([Caution(doubt, remedy)] * (not body.options.columns))
    if len(texts) > 1:
        raise InputError(
            f"its dates repeat, and {named(body.names[j] for j in texts)} could each name the ",
            advice("assets. Pass the one that does, as in", "asset_column", body.names[texts[0]]),
        )
    return texts[0] if texts else None


def daily_pairs(days: pd.Index, assets: np.ndarray) -> int:
    """How many different pairs of a day and an asset there are."""
    return len(pd.unique(days.factorize()[0] * (int(assets.max()) + 1) + assets))


def _is_count(numbers: np.ndarray) -> bool:
    """Whether numbers count the rows from 0 or 1, up or down."""
    return numbers.min() in (0, 1) and bool(np.all(np.abs(np.diff(numbers)) == 1))


def often_repeats(index: pd.Index) -> bool:
    """Whether more dates repeat than a slip would explain."""
    return len(index) >= 1.3 * index.nunique()

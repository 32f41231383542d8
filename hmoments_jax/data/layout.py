"""Find the tables among a grid's rows: their column of dates, their headers and their data."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from hmoments_jax.core.errors import InputError
from hmoments_jax.data.dates import YEAR, look_like_dates
from hmoments_jax.data.grid import Grid, matches
from hmoments_jax.data.names import plain, quoted
from hmoments_jax.data.numbers import is_missing, is_number, parse_numbers

_DATE_NAME = re.compile(
    r"(observation|trade|trading|price|data|asof|end|ref)?(dates?|datetime|time|timestamp)"
    r"|day|week|month|quarter|year|period|yyyymm(dd)?|(dly|mth)?caldt|t"
    r"|(open|close|unix|epoch)(time|timestamp)|unix|epoch|timestamp(s|ms|us|ns)"
    r"|datum|monat|jahr|fecha|data|mois|日付|日期"
)
_SUMMARY = re.compile(
    r"(.*\W)?((sub)?totals?|sum|summe|gesamt|average|avg|mean|median|std|stdev|ytd|min|max|count)"
    rf"(\W.*)?|\D*{YEAR} ?[-–/] ?{YEAR}\D*|.*{YEAR}.* ([-–]|to) .*{YEAR}.*",
    re.I,
)
# What a mistyped date still has, and a label such as "3 years" has not.
_DATE_REMAINS = re.compile(r"\W*\d[\W\d]*|.*\d[-/.]\w+[-/.]\w.*|\d{4}[-/.\d].*|\d+ \w+ \d+")
DIGITS = r"\PL*\d\PL*(e[+-]?\d+)?"
ADVICE = "Give it a row per date, with the dates as YYYY-MM-DD."


class Block(NamedTuple):
    """One table, by the positions of its rows in the grid."""

    #: The title and the header.
    above: list[int]
    rows: np.ndarray
    #: Totals, notes and repeated headers, among the data and below it.
    skipped: list[int]
    #: Rows with numbers and no date that are not totals.
    faulty: list[int]


class Layout(NamedTuple):
    #: The column that holds the dates or, if there are none, the first column of numbers.
    key: int
    dated: bool
    blocks: list[Block]


class Sample(NamedTuple):
    """What the cells hold in a grid's first 30 rows, and in 100 spread over the rest."""

    rows: np.ndarray
    dates: np.ndarray
    years: np.ndarray
    #: Cells with digits and no letters, but for an exponent.
    numbers: np.ndarray


def is_date_name(name: str) -> bool:
    return bool(_DATE_NAME.fullmatch(plain(name)))


def is_summary(label: str) -> bool:
    return bool(_SUMMARY.fullmatch(label[:100]))


def sample_of(grid: Grid) -> Sample:
    spread = np.linspace(0, len(grid) - 1, 100, dtype=int)
    rows = np.union1d(np.arange(min(len(grid), 30)), spread)
    cells = grid.take(rows, range(grid.widths[rows].max()))
    kinds = look_like_dates(cells), matches(cells, YEAR), matches(cells, DIGITS)
    return Sample(rows, *(kind.reshape(len(rows), -1) for kind in kinds))


def find_layout(grid: Grid, sample: Sample, date_column: str | None) -> Layout:
    key = date_key(grid, sample) if date_column is None else _named_key(grid, date_column)
    if key is not None:
        cells = grid.take(np.arange(len(grid)), [key])
        if (dated := look_like_dates(cells)).any():
            if not dated[np.argmax(dated) :].all() or np.argmax(dated) > 1:
                dated = dated | matches(cells, rf"{YEAR}\.1")  # October, as a number
            return Layout(key, True, _dated_blocks(grid, key, dated))
    key = _number_key(grid, sample.rows) if key is None else key
    return Layout(key, False, [_undated_block(grid, key)])


def _named_key(grid: Grid, name: str) -> int:
    for i in range(min(len(grid), 200)):
        names = [plain(cell) for cell in grid.row(i)]
        if plain(name) in names and len(names) > 1:
            return names.index(plain(name))
    raise InputError(f"it has no column {quoted(name)}. Check the spelling in the header.")


def date_key(grid: Grid, sample: Sample) -> int | None:
    """A column of mostly dates: one named so, else one of more than years, else the first."""
    rows, dates, years, numbers = sample
    # Titles and notes have no say: only rows that hold a date or a number do.
    data = dates | numbers
    counts = dates.sum(axis=0)
    mostly = (
        (counts > 0) & (2 * counts >= data.sum(axis=0)) & (3 * counts >= data.any(axis=1).sum())
    )
    ranks = []
    for j in np.flatnonzero(mostly)[:100]:
        is_named = any(is_date_name(name) for name in grid.take(rows[:30], [j]).to_pylist())
        only_years = years[:, j].sum() == counts[j]
        if only_years:  # prices can be near 2000 too, but do not rise by one a row
            values = parse_numbers(grid, rows[:30][years[:30, j]], [j], ".").values[:, 0]
            is_likely = j == 0 and np.all(np.abs(np.diff(values)) <= 1)
        else:
            is_likely = j == 0 or counts[j] > 1
        if is_named or is_likely:
            ranks.append((not is_named, only_years, int(j)))
    if ranks and len(data.T) > 1:
        return min(ranks)[-1]
    if (dates & ~years).all(axis=1)[1:].any() and ranks:
        raise InputError("it has a column of dates and no other. Add a column for each asset.")
    return None


def _number_key(grid: Grid, sample: np.ndarray) -> int:
    rows = [(i, grid.row(i)) for i in sample]
    rows = [(i, cells) for i, cells in rows if any(map(is_number, cells))]
    if not rows:
        raise InputError(f"it has no rows of numbers. {ADVICE}")
    for i in sample[sample < rows[-1][0]][:30]:  # a clock's count may stand in any column
        names = grid.row(i)[:100]
        for j in (j for j, name in enumerate(names) if len(name) > 1 and is_date_name(name)):
            if re.fullmatch(r"\d{9,}(\.\d+)?", grid.cell(i + 1, j)):
                return j
    key = min(next(j for j, cell in enumerate(cells) if cell) for _, cells in rows)
    labelled = [(i, cells[key]) for i, cells in rows if not _is_value(cells[key])]
    if 2 * len(labelled) > len(rows):
        i, label = labelled[0]
        raise InputError(f"line {grid.lines[i]} has {quoted(label)}, which is no date. {ADVICE}")
    return key


def _is_value(cell: str) -> bool:
    return is_missing(cell) or is_number(cell)


def _others(grid: Grid, i: int, key: int) -> list[str]:
    """The filled cells of a row, but for its date."""
    return [cell for j, cell in enumerate(grid.row(i)) if cell and j != key]


def _has_numbers(grid: Grid, i: int, key: int) -> bool:
    return any(map(is_number, _others(grid, i, key)))


def _is_summary(grid: Grid, i: int, key: int) -> bool:
    return any(map(is_summary, grid.row(i)[: key + 1]))


def _undated_block(grid: Grid, key: int) -> Block:
    """Everything from the first number to the last, so that a fault between them is reported."""
    everything = np.arange(len(grid))
    point, comma = (parse_numbers(grid, everything, [key], mark).values[:, 0] for mark in ".,")
    numbers = np.flatnonzero(~np.isnan(point) | ~np.isnan(comma))
    if not numbers.size:
        raise InputError(f"column {key + 1} holds no dates. {ADVICE}")
    start, end = int(numbers[0]), int(numbers[-1]) + 1
    if start == 0 and grid.row(0) == [str(j) for j in range(grid.widths[0])]:
        start = 1  # pandas numbers the columns that have no names
    while start > 1 and all(map(_is_value, grid.row(start - 1))):
        start -= 1
    while end < len(grid) and all(map(_is_value, grid.row(end))):
        end += 1
    return Block(list(range(start)), everything[start:end], list(range(end, len(grid))), [])


def _dated_blocks(grid: Grid, key: int, dated: np.ndarray) -> list[Block]:
    edges = np.flatnonzero(np.diff(dated, prepend=False, append=False))
    runs = [range(start, end) for start, end in edges.reshape(-1, 2)]
    # A date with no number beside it is a title, or a note if it stands alone below the data.
    first = next((run for run in runs if any(_has_numbers(grid, i, key) for i in run)), None)
    if first is None:
        i = runs[-1].start
        found = "".join(f", only {quoted(cell)}" for cell in _others(grid, i, key)[:1])
        raise InputError(
            f"no date has a number beside it (line {grid.lines[i]}{found}). "
            "Put each asset's numbers in a column of its own."
        )
    runs = [
        run for run in runs if run.start >= first.start and any(_others(grid, i, key) for i in run)
    ]

    blocks = [_start_block(grid, key, list(range(first.start)))]
    members = [[first]]
    for previous, run in itertools.pairwise(runs):
        between = list(range(previous.stop, run.start))
        start = _next_header(grid, key, between, blocks[-1], run.start)
        _sort_out(grid, key, between[:start], blocks[-1], at_end=start is not None)
        if start is not None:
            blocks.append(_start_block(grid, key, between[start:]))
            members.append([])
        members[-1].append(run)
    _sort_out(grid, key, list(range(runs[-1].stop, len(grid))), blocks[-1], at_end=True)
    return [
        block._replace(rows=np.concatenate([np.arange(run.start, run.stop) for run in own]))
        for block, own in zip(blocks, members, strict=True)
    ]


def _start_block(grid: Grid, key: int, above: list[int]) -> Block:
    """A block without its data. Numbers just above the data are names only if nothing else is."""
    block = Block(above, np.empty(0, int), [], [])
    while above and _has_numbers(grid, i := above[-1], key):
        cells, label = _others(grid, i, key), grid.cell(i, key)
        named_above = len(above) > 1 and grid.widths[above[-2]] >= grid.widths[i]
        has_decimals = any(is_number(cell) and not cell.isdecimal() for cell in cells)
        if named_above and _is_summary(grid, i, key):
            block.skipped.append(above.pop())
        elif _DATE_REMAINS.fullmatch(label[:100]) or (
            named_above and has_decimals and not is_date_name(label)
        ):
            block.faulty.append(above.pop())
        else:
            break
    return block


def _next_header(grid: Grid, key: int, between: list[int], block: Block, data: int) -> int | None:
    """Where a new table's title or header starts among the rows between two runs of data."""
    known = [grid.row(i) for i in block.above[-10:]]
    start = len(between)
    while start and (grid.row(i := between[start - 1]) in known or not _has_numbers(grid, i, key)):
        start -= 1
    if all(grid.row(i) in known for i in between[start:]):
        return None  # the header again, at the top of a page
    for i in between[start:]:
        names = [cell for cell in _others(grid, i, key) if not is_missing(cell)]
        enough = 2 * len(names) > len(_others(grid, data, key))
        if enough and not grid.row(i)[0].startswith("#"):
            return start
    return None


def _sort_out(grid: Grid, key: int, rows: list[int], block: Block, at_end: bool) -> None:
    """File the undated rows. Below the data any label will do; amid it, only that of a total."""
    known = [grid.row(i) for i in block.above[-10:]]
    for i in rows:
        label = grid.cell(i, key)[:100]
        if not _has_numbers(grid, i, key) or _is_summary(grid, i, key) or grid.row(i) in known:
            is_faulty = False
        elif at_end:
            follows_data = i == rows[0] and grid.lines[i] == grid.lines[i - 1] + 1
            is_faulty = bool(_DATE_REMAINS.fullmatch(label) or (follows_data and is_missing(label)))
        else:
            is_faulty = not grid.row(i)[0].startswith("#")
        (block.faulty if is_faulty else block.skipped).append(i)

"""Tables whose dates do not run down one column, rewritten as tables whose dates do."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from hmoments_jax.core.errors import InputError, Message, advice
from hmoments_jax.data.dates import MONTHS, YEAR
from hmoments_jax.data.fields import are_fields, are_quotes
from hmoments_jax.data.grid import Grid, matches
from hmoments_jax.data.layout import ADVICE, Sample, date_key, is_date_name, is_summary, sample_of
from hmoments_jax.data.limits import require_cells
from hmoments_jax.data.names import Caution, named, plain, position, repeated
from hmoments_jax.data.numbers import are_words, is_number, parse_number
from hmoments_jax.data.options import Options

SWAPPED = "The dates run across, so each of the file's columns was taken as a line."
_YEAR = re.compile(rf"({YEAR})(\.0|\D*)")
# The months' first letters in most of Europe; Russian, Polish, Turkish, Finnish, Czech; I to XII.
_INITIALS = ["jfmamjjasond", "яфмамииасонд", "slmkmclswplg", "oşmnmhtaeeka", "thmhtkheslmj"]
_INITIALS += ["lúbdkččszřlp", "iiiivvvvixxx"]
_TWELVE = [str(k) for k in range(1, 13)]
_WORD = re.compile(r"[^\W\d_]+")
_NUMBERED = re.compile(r"(?:m|month)?0?(\d\d?)[月월]?|q([1-9])")


def reshaped(grid: Grid, options: Options, notes: list[str]) -> list[tuple[str, Grid, Sample]]:
    """A sheet's tables that each have one column of dates, and any name that is above them."""
    sample = sample_of(grid)
    if options.date_column is None and (swapped := _swapped(grid, sample, options)):
        notes.append(SWAPPED)
        grid, sample = swapped, sample_of(swapped)
    has_years = any(_YEAR.fullmatch(grid.cell(*at)) for at in np.argwhere(sample.dates[:30])[:6])
    if has_years and (listing := _by_month(grid, options, notes)):
        return [("", listing, sample_of(listing))]
    parts = [] if options.date_column else _side_by_side(grid, sample, options, notes)
    return [(name, part, sample_of(part)) for name, part in parts] or [("", grid, sample)]


def _swapped(grid: Grid, sample: Sample, options: Options) -> Grid | None:
    """The table with its rows as columns, if its dates run across a header."""
    counts = sample.dates.sum(axis=1) * ~(sample.numbers & ~sample.dates).any(axis=1)
    top = int(np.argmax(counts[:30]))
    across = np.flatnonzero(sample.dates[top])
    if counts[top] < 2 or not 0 < across[0] < 100:
        return None
    rows = top + 1 + np.flatnonzero(grid.widths[top + 1 :] > across[0])
    header, key = grid.row(top), date_key(grid, sample)
    below = (sample.dates & ~sample.years)[top + 1 :].sum(axis=0)
    down = below > max(1, (len(sample.rows) - top - 1) / 2)
    if down[across].any() or key == 0 or (key and is_date_name(grid.cell(top, key))):
        return None
    labels = {j: grid.take(rows, [j]) for j in range(across[0]) if not down[j]}
    words = [j for j, text in labels.items() if are_words(text) or text[:12].to_pylist() == _TWELVE]
    years = [int(header[j]) for j in across] if sample.years[top, across].all() else []
    is_title = not sample.numbers[top + 1 : top + 2, across].any()
    is_doubted = years or is_title or key is not None or not labels
    if not rows.size or (is_doubted and not words) or set(np.abs(np.diff(years))) - {1}:
        return None

    texts = {j: labels[j].to_pylist() for j in words or labels}
    fields = [j for j in words[1:] if are_fields(texts[j]) or options.field in texts[j]][:1]
    name = next((j for j in texts if not fields and not repeated(texts[j])), min(texts))
    if options.asset_column is not None:
        name = position(options.asset_column, header[: across[0]], "column")
    require_cells(len(rows) * grid.widths[top:].max(), len(rows))
    title = [(0, [grid.text(i)]) for i in range(top)]
    title += [(j + 1, ["", *grid.take(rows, [j]).to_pylist()]) for j in (name, *fields)]
    rows, columns = np.append(top, rows), range(across[0], grid.widths[top:].max())
    body = ((j + 1, grid.take(rows, [j]).to_pylist()) for j in columns)
    return Grid.from_rows(itertools.chain(title, body), grid.separator)


def _compounds(cells: list[str]) -> bool:
    """Whether the last of some numbers is the return over the others."""
    values = np.array([parse_number(cell, "," if "," in cell else ".") for cell in cells], float)
    parts = np.clip(values[:-1], -1e3, 1e3)
    misses = [abs(unit * (np.prod(1 + parts / unit) - 1) - values[-1]) for unit in (1, 100)]
    return bool(min(misses) < 0.15 * np.abs(parts).mean())


def _months(header: list[str], rows: list[list[str]]) -> dict[int, int]:
    """The month with which each column of a header ends, if these are the parts of a year."""
    names = [plain(cell) for cell in header]
    known = {j: MONTHS[name] for j, name in enumerate(names) if name in MONTHS}
    found = {j: _NUMBERED.fullmatch(name) for j, name in enumerate(names)}
    numbered = {j: int(each[1] or 3 * int(each[2])) for j, each in found.items() if each}
    if list(numbered.values()) in ([*range(1, 13)], [3, 6, 9, 12]):
        return numbered
    # Many languages share their initials, and in any the year's return follows from the months'.
    for start in range(1, min(4, len(names) - 11)):
        year = {start + k: k + 1 for k in range(12)}
        initials = [name[:1] for name in names[start:][:12]]
        same = max(sum(map(str.__eq__, initials, each)) for each in _INITIALS)
        same = max(same, sum(known.get(j) == k for j, k in year.items()))
        full = [row[start:][:13] for row in rows if sum(map(is_number, row[start:][:13])) == 13]
        is_total = len(known) < 4 and len(full) > 1 and all(map(_compounds, full))
        if is_total or (same >= 9 and len(known) < 12):
            return year
    is_regular = len(known) > 2 and len(set(np.diff(list(known.values())) % 12)) == 1
    is_distinct = len(set(known.values())) == len(known)
    return known if is_distinct and (is_regular or len(known) > 5) else {}


def _by_month(grid: Grid, options: Options, notes: list[str]) -> Grid | None:
    """A row per month, if the table has a row per year and a column per month."""
    head = [grid.row(i) if grid.widths[i] < 40 else [] for i in range(min(len(grid), 30))]
    years = [[j for j, cell in enumerate(row) if _YEAR.fullmatch(cell)] for row in head]
    for top in (i for i in range(len(head) - 1) if years[i + 1] and not years[i]):
        months = _months(header := head[top], head[top + 1 :])
        if months and (key := min(set(years[top + 1]) - set(months), default=-1)) >= 0:
            break
    else:
        return None
    names, rest = [header[j] for j in months], sorted(set(range(len(header))) - {key, *months})
    left = {j: grid.cell(top + 1, j) for j in rest if j < min(months)}
    labels = [j for j, cell in left.items() if cell.isdecimal() or (cell and not is_number(cell))]
    others = [header[j] for j in rest if header[j] and j not in labels]
    as_assets = advice(" If they are assets, pass them, as in", "columns", names[:2])
    if set(map(plain, options.columns or ())) & set(map(plain, names)):
        return None
    first = grid.take([top + 1], [*months, max(months) + 1]).to_pylist()
    if plain(names[0]) == "q1" and not _compounds(first):
        doubt = f"Reading {named(names)} as assets. If they are quarters, name them Mar to Dec."
        notes.append(Caution(doubt, as_assets))
        return None
    if len(set(steps := np.diff(list(months.values())))) > len(set(steps % 12)) == 1:
        raise InputError(f"the months on line {grid.lines[top]} run into another year. {ADVICE}")
    note = f"Read {names[0]!r} to {names[-1]!r} as the parts of each year"
    notes.append(Message(note, f", and left out {named(others)}." if others else ".", as_assets))
    value = "price" if options.kind == "prices" else "return" + " (%)" * ("%" in "".join(header))

    def rows() -> Iterator[tuple[int, list[str]]]:
        for i, line in enumerate(grid.lines):
            cells = (row := grid.row(i)) + [""] * len(header)
            label = [cells[j] for j in labels]
            if [cells[j] for j in months] == names:
                yield line, ["date", *(name or "asset" for name in label), value]
            elif i < top or not (year := _YEAR.fullmatch(cells[key])):
                yield line, [grid.text(i)] if i < top else [cells[key], *row[:key], *row[key + 1 :]]
            elif grid.separator == " " and len(row) < len(header):
                raise InputError(f"spaces do not show what line {line} lacks. Save it as CSV.")
            else:
                for j, month in months.items():
                    yield line, [f"{year[1]}-{month:02}", *label, cells[j]]

    return Grid.from_rows(rows(), grid.separator.strip(" "))


def _date_columns(grid: Grid, sample: Sample) -> list[int]:
    """The columns that hold dates, or that repeat the heading of the dates."""
    counts, data = sample.dates.sum(axis=0), sample.dates | sample.numbers
    keys = set(np.flatnonzero(2 * counts > data.sum(axis=0)).tolist())
    if len(keys) > 1:  # a price such as 2001.05 is spelled like a month
        short = matches(grid.take(sample.rows, sorted(keys)), r"\d{4,6}(\.\d+)?")
        spelled = sample.dates[:, sorted(keys)] & ~short.reshape(-1, len(keys))
        keys = set(itertools.compress(sorted(keys), spelled.any(axis=0)))
    for i in np.flatnonzero(~sample.dates[:10].any(axis=1) & ~sample.numbers[:10, 0]).tolist():
        row = grid.row(i)
        if name := next((cell for cell in row[:3] if len(cell) > 1 and is_date_name(cell)), None):
            same = [j for j, cell in enumerate(row) if cell.rstrip("0123456789._ ") == name]
            keys |= {j for j in same if len(same) > 1 and data[:, j].any()}
    return sorted(keys)


def _side_by_side(
    grid: Grid, sample: Sample, options: Options, notes: list[str]
) -> list[tuple[str, Grid]]:
    """A table for each column of dates, if each has numbers of its own beside it."""
    keys = _date_columns(grid, sample)
    if len(keys) < 2:
        return []
    data = sample.dates | sample.numbers
    top = int(np.argmax(data[:, keys].sum(axis=1) > 1))
    numbers = np.setdiff1d(np.flatnonzero(sample.numbers[top:].any(axis=0)), keys)
    if not top or top > 30 or not numbers.size:
        return []
    edges = [*keys, int(grid.widths.max())]
    if numbers[-1] < keys[-1]:  # each column of dates follows its numbers
        edges = [0, *(key + 1 for key in keys)]
    spans = [[j for j in range(*pair) if j not in keys] for pair in itertools.pairwise(edges)]
    owned = [np.intersect1d(span, numbers) for span in spans]
    everything = np.arange(len(grid))
    first = grid.take(everything, keys[:1])
    stamps = first.filter(matches(first, r".*\d.*"))
    is_long = 1.3 * len(stamps.unique()) < len(stamps)
    header = grid.take([top - 1], range(edges[-1])).to_pylist()
    if is_long or not all(map(len, owned)) or any(header[j] for j in numbers if j < edges[0]):
        return []

    names, headings = [header[own[0]] for own in owned], [header[j] for j in keys]
    is_shared = len(set(names)) < len(names)
    is_same = all(grid.take(everything[top:], [j]).equals(first[top:]) for j in keys)
    if not is_shared and (are_quotes(header) or (options.field and is_same)):
        return []  # the columns are the fields of one asset
    words = [set(_WORD.findall(name.casefold())) for name in header]
    stems = {frozenset(words[j] - words[own[0]]) for j, own in zip(keys, owned, strict=True)}
    if any(names) and len(stems - {frozenset()}) > 1:
        # A column such as "Ex-date" may be a remark on the row, and no asset's dates.
        later = {plain(header[j]) for own in owned[1:] for j in own}
        asked = set(map(plain, options.columns or filter(None, [options.field])))
        is_split = max(map(len, spans)) < 3 and len(later) < len(keys) and not asked
        if is_split or later & asked:
            doubt = f"{named(headings)} each hold dates, and {'each' if is_split else 'one'} was "
            both = "read. Give them one heading if each asset has its own dates, or pass"
            notes.append(Caution(doubt, advice(both, "date_column", headings[0])))
        if not is_split:
            return []
    notes.append(f"Read {len(keys):,} columns of dates, each for the numbers beside it.")
    require_cells(len(grid) * edges[-1])
    parts, end = [], range(max(top, len(grid) - 20), len(grid))
    totals = [i for i in end if is_summary(grid.cell(i, keys[0]))]
    for key, span in zip(keys, spans, strict=True):
        cells = np.array(grid.take(everything, [key, *span]).to_pylist(), object)
        rows = cells.reshape(len(grid), -1).tolist()
        if not any(rows[top - 1][1:]):  # the name stands above the dates
            rows[top - 1] = ["", rows[top - 1][0]]
        for i in totals:  # only the first column labels them
            rows[i][0] = rows[i][0] or grid.cell(i, keys[0])
        above = ["", *(next(filter(None, row)) for row in rows[: top - 1] if any(row))]
        part = Grid.from_rows(zip(grid.lines, rows, strict=True), grid.separator)
        parts.append((above[-1] if is_shared and any(names) else "", part))
    is_named = all(name for name, _ in parts)  # else it is a title
    return [(name * is_named, part) for name, part in parts]

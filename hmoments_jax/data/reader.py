"""Read a file of returns or prices."""

import os
from collections.abc import Iterable

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError, Message, Option, advice, joined, message_of, warn
from hmoments_jax.core.inputs import spelled
from hmoments_jax.data.files import blaming
from hmoments_jax.data.frequency import doubt_slower_assets, frequency
from hmoments_jax.data.meaning import as_fractions, checked_prices, choose_kind, doubt_odd_moves
from hmoments_jax.data.names import Caution, counted, listed, named, quoted
from hmoments_jax.data.options import Options
from hmoments_jax.data.parts import read_path
from hmoments_jax.data.reshape import SWAPPED
from hmoments_jax.data.table import Table
from hmoments_jax.data.text import NOT_UTF8


def read_returns(
    path: str | os.PathLike[str],
    kind: str | None = None,
    units: str | None = None,
    missing: str = "error",
    *,
    columns: Iterable[str | int] | str | None = None,
    sheet: str | None = None,
    table: int | None = None,
    field: str | None = None,
    date_column: str | None = None,
    asset_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read returns or prices from a CSV, TSV, Excel or Parquet file, wide or long.

    What the file leaves in doubt is an error that names the option to settle it, so start with
    the path alone. The limits are 1 GB, 50,000 columns and 100 million cells.

    Args:
        path: The file, which may be packed with zip, gzip, bzip2 or xz. Or a folder with a file
            for each asset.
        kind: ``returns``, or ``prices``, which become simple returns p_t / p_(t−1) − 1.
        units: ``fraction`` or ``percent``, for returns written without a percent sign.
        missing: ``error``; ``drop`` the rows with a gap; ``drop_assets`` with a gap; or ``keep``
            gaps as NaN. Dates with no value at all are always dropped, and prices are dropped
            before they are differenced.
        columns: The assets to read, in this order. Gaps and faults in the others do not count.
        sheet: The name of a workbook's sheet.
        table: Which of several tables, one below the other, to read. The first is 1.
        field: Which of an asset's figures to read, such as ``Adj Close`` or ``RETX``.
        date_column: The name of the column of dates.
        asset_column: The name of the column that tells each row's asset, in a long table.
        date_order: ``dmy``, ``mdy`` or ``ymd``, for dates such as 01/02/24.
        decimal: The decimal mark, ``.`` or ``,``, for numbers such as 1,234.
        encoding: The encoding of a text file that is not Unicode or Windows-1252.

    Returns:
        Simple returns in fractions, (n, p), oldest first, indexed by date. ``attrs`` holds the
        file's ``kind``, ``units`` and ``frequency``, and ``notes``: a list of sentences on what was
        decided, skipped or dropped.

    Examples:
        >>> path = getfixture("tmp_path") / "funds.csv"
        >>> _ = path.write_text("date,A,B\\n2024-01-31,1.5%,-2%\\n2024-02-29,0.5%,1%\\n")
        >>> returns = hm.read_returns(path)
        >>> returns
                        A     B
        date
        2024-01-31  0.015 -0.02
        2024-02-29  0.005  0.01
        >>> returns.attrs["notes"]
        ['Read 2 monthly returns of 2 assets, 2024-01-31 to 2024-02-29, from returns in percent.']
    """
    if columns is not None:
        several = isinstance(columns, Iterable) and not isinstance(columns, str)
        columns = [str(name) for name in (columns if several else [columns])]
    options = Options(
        kind=kind,
        units=units,
        missing=missing,
        columns=columns,
        sheet=sheet,
        table=table,
        field=field,
        date_column=date_column,
        asset_column=asset_column,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
    )
    notes: list[str] = []
    doubts: list[str] = []
    with blaming(path):
        try:
            returns = _read(path, options, notes, doubts)
        except InputError as error:
            is_swapped = SWAPPED in notes and "line" in str(error)
            raise InputError(message_of(error), f" {SWAPPED}" * is_swapped) from None
    for doubt in [*(note for note in notes if isinstance(note, Caution)), *doubts]:
        warn(doubt, argument="path")
    return returns


def _read(
    path: str | os.PathLike[str], options: Options, notes: list[str], doubts: list[str]
) -> pd.DataFrame:
    table = read_path(path, options, notes)
    if NOT_UTF8 in notes:
        remedy = advice("If names look wrong, pass the right one, as in", "encoding", "cp1250")
        notes.insert(notes.index(NOT_UTF8) + 1, remedy)
    if table.values.isna().all(axis=None):
        raise InputError("it holds no numbers. Put each asset's numbers in a column of its own.")

    units = options.units
    if table.is_french and units is None and options.kind != "prices":
        units = "percent"
        notes.append("The file is from Kenneth French's data library, which writes percent.")
    kind = choose_kind(table, options.kind, units, doubts)
    if kind == "prices":
        prices = _without_gaps(checked_prices(table, notes), table, options, kind, notes)
        returns = (prices / prices.shift() - 1).iloc[1:]
        if returns.isna().all(axis=None):
            raise InputError("no asset has prices on two dates in a row. Add rows.")
        spacing = frequency(prices.index, notes)
    else:
        returns, units = as_fractions(table, units, doubts)
        whole, returns = returns, _without_gaps(returns, table, options, kind, notes)
        # A return spans its own period, whichever rows are dropped around it.
        dated = whole.loc[whole.notna().any(axis=1)] if len(whole) > len(returns) else whole
        spacing = frequency(dated.index, notes)
        doubt_slower_assets(dated, returns.columns, spacing, notes)
    if not doubts:
        doubt_odd_moves(returns, doubts)

    count = counted(len(returns), "return" if spacing == "unknown" else f"{spacing} return")
    source = {None: "prices", "fraction": "returns in fractions", "percent": "returns in percent"}
    summary = (
        f"Read {count} of {counted(returns.shape[1], 'asset')}, "
        f"{spelled(returns.index[0])} to {spelled(returns.index[-1])}, from {source[units]}."
    )
    returns = returns.copy()
    notes = [note for note in notes if not isinstance(note, Caution)]
    returns.attrs.update(kind=kind, units=units, frequency=spacing, notes=[summary, *notes])
    return returns


def _paused(values: pd.DataFrame, gaps: np.ndarray) -> str:
    """The assets that have a gap between two values, as text."""
    inside = gaps & values.ffill().notna().to_numpy() & values.bfill().notna().to_numpy()
    return named(values.columns[inside.any(axis=0)])


def _without_gaps(
    values: pd.DataFrame, table: Table, options: Options, kind: str, notes: list[str]
) -> pd.DataFrame:
    """Apply the policy ``missing``, and note what it costs and which assets are the cause."""
    gaps, policy = values.isna().to_numpy(), options.missing
    # No row could be kept beside an empty column, unless it was asked for by name.
    empty = np.asarray(gaps.all(axis=0)) & (not options.columns)
    if policy == "drop" and empty.any():
        notes.append(f"Dropped {named(values.columns[empty])}, for having no value at all.")
        values, gaps, empty = values.loc[:, ~empty], gaps[:, ~empty], empty[~empty]
    dated: np.ndarray = gaps.sum(axis=1) < gaps.shape[1]
    gaps = gaps & dated[:, None]
    bridged = " The next return spans such a gap." * (kind == "prices")
    if not dated.all():
        first = spelled(values.index[~dated][0])
        count = counted(np.count_nonzero(~dated), "date")
        notes.append(f"Dropped {count} with no value at all, from {first}.{bridged}")
    if not gaps.any():
        return values if dated.all() else values[dated]

    counts, rows, assets = gaps.sum(axis=0), gaps.any(axis=1), gaps.any(axis=0)
    worst = np.argsort(-counts, kind="stable")[: assets.sum()]
    blame = listed([f"{quoted(values.columns[j])} lacks {counts[j]:,}" for j in worst])
    lost_rows = f"{rows.sum():,} of {counted(dated.sum(), 'row')}"
    lost_assets = f"{assets.sum():,} of {counted(len(assets), 'asset')}"
    if policy == "keep":
        notes.append(f"Kept {counted(counts.sum(), 'gap')} as NaN: {blame}.")
        if kind == "prices" and (paused := _paused(values, gaps)):
            notes.append(f"The prices of {paused} pause. A move across a pause is in no return.")
        return values[dated]
    if policy == "drop" and rows.sum() < dated.sum():
        notes.append(f"Dropped {lost_rows} for gaps: {blame}.{bridged}")
        return values[dated & ~rows]
    if policy == "drop_assets" and not assets.all():
        notes.append(f"Dropped {lost_assets} for gaps: {blame}.")
        return values.loc[dated, ~assets]

    remedies = []
    if rows.sum() < dated.sum():
        remedies.append(Message(Option("missing", "drop"), f" to drop {lost_rows}"))
    elif empty.any() and (lost := gaps[:, ~empty].any(axis=1).sum()) < dated.sum():
        cost = f" to drop {named(values.columns[empty])} and {counted(lost, 'row')}"
        remedies.append(Message(Option("missing", "drop"), cost))
    if not assets.all():
        remedies.append(Message(Option("missing", "drop_assets"), f" to drop {lost_assets}"))
    fewer = advice("fewer assets, as in", "columns", [values.columns[worst[-1]]], after="")
    if policy == "error":
        cause = f"{table.first(gaps)[0]} has no value"
    else:
        cause = f"every {'row' if policy == 'drop' else 'asset'} has a gap"
    remedies = [*(remedies or [fewer]), Message(Option("missing", "keep"), " to keep the gaps")]
    raise InputError(f"{cause} ({blame}). Pass ", joined(", or ", remedies), ".")

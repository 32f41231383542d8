"""What becomes of missing values."""

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError, Message, Option, advice, joined
from hmoments_jax.core.inputs import spelled
from hmoments_jax.data.names import counted, listed, quoted
from hmoments_jax.data.table import Table


def without_gaps(
    values: pd.DataFrame, table: Table, policy: str, kind: str, notes: list[str]
) -> pd.DataFrame:
    """Apply the policy ``missing``, and note what it costs and which assets are the cause."""
    gaps = values.isna().to_numpy()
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
    if not assets.all():
        remedies.append(Message(Option("missing", "drop_assets"), f" to drop {lost_assets}"))
    fewer = advice("fewer assets, as in", "columns", [values.columns[worst[-1]]], after="")
    if policy == "error":
        cause = f"{table.first(gaps)[0]} has no value"
    else:
        cause = f"every {'row' if policy == 'drop' else 'asset'} has a gap"
    raise InputError(f"{cause} ({blame}). Pass ", joined(", or ", remedies or [fewer]), ".")

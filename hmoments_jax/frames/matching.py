"""Put labelled input in the order of a table's assets and dates, or say why that cannot be done."""

import difflib
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError, advice, warn
from hmoments_jax.core.inputs import Data, as_floats, as_table, library_of, require_choice, spelled
from hmoments_jax.core.labels import check_order
from hmoments_jax.core.plausible import odd_columns
from hmoments_jax.core.protocols import Tabular
from hmoments_jax.data import names
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.panel import MISSING, as_panel

#: Numbers by asset: a dict or a table that is matched by label, or numbers in the columns' order.
ByAsset: TypeAlias = Mapping[Any, Data] | Data


def listed(labels: Iterable[object]) -> str:
    """The first few labels, for a message."""
    return names.listed([repr(x) if isinstance(x, str) else spelled(x) for x in labels], most=5)


def from_polars(value: Any) -> Any:
    """A polars table as a pandas one, indexed by its first column that is not of numbers."""
    if library_of(value) != "polars" or not hasattr(value, "columns"):
        return value
    frame = pd.DataFrame({name: value[name].to_numpy() for name in value.columns})
    labels = [name for name, kind in value.schema.items() if not kind.is_numeric()]
    return frame.set_index(labels[0]) if labels else frame


def require_unique(labels: pd.Index, name: str) -> None:
    """Refuse labels that appear twice."""
    if labels.has_duplicates:
        repeated = listed(labels[labels.duplicated()].unique())
        raise InputError(f"{name} repeats {repeated}. Give each label once.")


def _dated(frame: pd.DataFrame) -> pd.DataFrame:
    """The table indexed by its dates, if they are in a column or are written as objects."""
    dates = frame.select_dtypes(["datetime", "datetimetz"]).columns
    if len(dates) == 1 and isinstance(frame.index, pd.RangeIndex):
        return frame.set_index(dates[0])
    if frame.index.inferred_type == "date":
        return frame.set_axis(pd.DatetimeIndex(frame.index))
    return frame


def as_frame(value: Any, name: str) -> pd.DataFrame:
    """A pandas or polars table or series as a pandas table with distinct labels."""
    if not library_of(value):
        raise InputError(
            f"{name} is of type {type(value).__name__}, which has no labels. "
            "Pass a pandas or polars table with a named column for each series."
        )
    frame = _dated(from_polars(value if hasattr(type(value), "columns") else value.to_frame()))
    require_unique(frame.columns, f"The header of {name}")
    require_unique(frame.index, f"The index of {name}")
    return frame


def as_returns_frame(value: Tabular, missing: str = "error") -> pd.DataFrame:
    """A table of returns, oldest first, that the caller can no longer change."""
    require_choice(missing, MISSING, "missing")
    frame = as_frame(value, "returns")
    check_order(frame, "returns", refuse=True)
    x = np.asarray(as_table(frame, "returns", allow_nan=True))
    frame, gaps = pd.DataFrame(x, frame.index, frame.columns, copy=True), np.isnan(x)
    if not gaps.any():
        return frame
    rows, assets = gaps.any(axis=1), gaps.any(axis=0)
    if missing == "error":
        raise InputError(
            f"returns has gaps in {rows.sum():,} of {len(x):,} rows, first at "
            f"{listed(frame.index[rows][:1])}, from {listed(frame.columns[assets])}. ",
            advice("Drop those rows or those assets, or pass", "missing", "keep"),
        )
    if missing == "keep":
        return frame
    panel = as_panel(frame, missing, name="returns")
    kept = slice(None) if panel.available is None else np.asarray(panel.available)
    return frame.loc[np.asarray(panel.of_rows()), kept]


def warn_if_not_fractions(frame: pd.DataFrame) -> None:
    """Warn of columns that look like percent or like prices. Nothing is converted."""
    if doubt := odd_columns(frame.to_numpy()):
        warn(f"{listed(frame.columns[doubt.cells])} {doubt.reason}", argument="returns")


def _require_known(labels: pd.Index, assets: pd.Index, name: str) -> None:
    require_unique(labels, name)
    if len(unknown := labels[~labels.isin(assets)]):
        close = difflib.get_close_matches(str(unknown[0]), [str(each) for each in assets], n=1)
        advice = f"Did you mean {close[0]!r}?" if close else f"They are {listed(assets)}."
        raise InputError(f"{name} names {listed(unknown)}, not among the assets. {advice}")


def _require_all(labels: pd.Index, assets: pd.Index, name: str) -> None:
    _require_known(labels, assets, name)
    if len(absent := assets[~assets.isin(labels)]):
        raise InputError(f"{name} leaves out {listed(absent)}. Give an entry for every asset.")


def _as_series(value: object, name: str) -> pd.Series | None:
    """Values by label, from a mapping, a series, or a table of one row or one column."""
    value = from_polars(value)
    if isinstance(value, pd.DataFrame):
        if 1 not in value.shape:
            raise InputError(f"{name} is a table of shape {value.shape}. Pass one row or column.")
        wide = len(value) == 1 and (value.shape[1] > 1 or isinstance(value.index, pd.RangeIndex))
        return value.iloc[0] if wide else value.iloc[:, 0]
    if isinstance(value, Mapping):
        return pd.Series(dict(value), dtype=object)
    return value if isinstance(value, pd.Series) else None


def labels_by_asset(value: Any, assets: pd.Index, name: str) -> list[Any]:
    """One entry of any kind for each asset, from entries by label or in the columns' order."""
    series = _as_series(value, name)
    if series is None:
        if len(entries := list(value)) != len(assets):
            raise InputError(f"{name} has {len(entries)} entries for {len(assets)} assets.")
        return entries
    _require_all(series.index, assets, name)
    return series.reindex(assets).tolist()


def by_asset(value: Any, assets: pd.Index, name: str, default: float | None = None) -> Any:
    """Numbers by label as a vector, with a default for assets left out. Others pass unchanged."""
    series = _as_series(value, name)
    if series is None:
        return value
    (_require_all if default is None else _require_known)(series.index, assets, name)
    vector = np.full(len(assets), np.nan if default is None else default, float)
    vector[assets.get_indexer(series.index)] = as_floats(series, name, allow_inf=True)
    return vector


def named_values(value: Any, assets: pd.Index, name: str) -> np.ndarray:
    """Numbers for some assets, which must be named, as a vector with NaN for the others."""
    if _as_series(value, name) is None:
        raise InputError(f"{name} has no labels. Pass a dict or a series, by asset.")
    return by_asset(value, assets, name, np.nan)


def rows_by_asset(value: Any, assets: pd.Index, name: str) -> tuple[pd.Index, np.ndarray]:
    """The labels and numbers of a row (p,), or of rows (r, p) from a list or a table."""
    table = from_polars(value)
    if isinstance(table, pd.DataFrame):
        down, across = table.index.isin(assets).mean(), table.columns.isin(assets).mean()
        labels, rows = zip(*(table.items() if down > across else table.iterrows()), strict=True)
    elif isinstance(table, list | tuple):
        labels, rows = tuple(range(len(table))), tuple(table)
    else:
        return pd.Index([getattr(table, "name", 0)]), by_asset(table, assets, name, 0.0)
    return pd.Index(labels), np.stack([by_asset(row, assets, name, 0.0) for row in rows])


def members_by_name(value: Any, assets: pd.Index, name: str) -> np.ndarray:
    """A mask (p,), from some assets' names or from booleans by label."""
    series = _as_series(value, name)
    if series is not None and set(series) <= {0, 1} and series.index.isin(assets).any():
        _require_known(series.index, assets, name)
        return assets.isin(series.index[series.to_numpy(bool)])
    given = [value] if isinstance(value, str) else list(value if series is None else series)
    _require_known(pd.Index(given, tupleize_cols=False), assets, name)
    return assets.isin(given)


def groups_by_asset(value: Any, assets: pd.Index) -> list[Hashable]:
    """Each asset's group, or a set of them: from lists, or from a table of several columns."""
    table = from_polars(value)
    if isinstance(table, pd.DataFrame) and min(table.shape) > 1:
        require_unique(table.index, "groups")
        value = {asset: row.dropna().tolist() for asset, row in table.iterrows()}
    entries = labels_by_asset(value, assets, "groups")
    several = list | set | np.ndarray
    return [frozenset(each) if isinstance(each, several) else each for each in entries]


def by_date(value: Data, dates: pd.Index, name: str) -> pd.DataFrame:
    """The rows of a table for the given dates. Rows without labels are taken as they come."""
    if not library_of(value):
        value = pd.DataFrame(as_table(value, name))
    frame = as_frame(value, name)
    if isinstance(frame.index, pd.RangeIndex) and dates.dtype.kind not in "iu":
        if len(frame) != len(dates):
            raise InputError(
                f"{name} has no dates, and {len(frame):,} rows where the returns have "
                f"{len(dates):,}. Give it dates, or a row for each period."
            )
        return frame.set_axis(dates)
    if len(absent := dates[frame.index.get_indexer(dates) < 0]):
        raise InputError(
            f"{name} has no row for {listed(absent)}. Its first is {listed(frame.index[:1])}. "
            "Give it every date of the returns, in the same form."
        )
    return frame.reindex(dates)


def weights_by_date(row_weights: Data, returns: Tabular, dates: pd.Index) -> pd.Series:
    """Weights for some dates of the returns. Without dates of their own, they have one per row."""
    given: Any = row_weights
    if library_of(given) == "polars" and not hasattr(given, "columns"):
        given = given.to_numpy()
    if not library_of(given):
        given = pd.DataFrame(
            as_table(1.0 * as_floats(given, "row_weights", allow_bool=True), "row_weights")
        )
    every_date = as_frame(returns, "returns").index
    undated = isinstance(getattr(given, "index", None), pd.RangeIndex)
    table = by_date(given, every_date if undated else dates, "row_weights").loc[dates]
    if table.shape[1] != 1:
        raise InputError(f"row_weights has {table.shape[1]} columns. Pass one series.")
    return table.iloc[:, 0].copy()


def matrix_columns(assets: pd.Index, order: int) -> pd.Index:
    """The columns of a comoment's matrix form."""
    return assets if order == 2 else pd.MultiIndex.from_product([assets] * (order - 1))


def comoment_by_label(value: object, assets: pd.Index, name: str, order: int) -> object:
    """A labelled comoment in matrix form as a ``Comoment``. Anything else passes unchanged."""
    table = from_polars(value)
    if not isinstance(table, pd.DataFrame):
        return value
    if table.columns.nlevels != order - 1:
        raise InputError(f"{name} needs columns with {order - 1} levels of assets' names.")
    if isinstance(table.index, pd.RangeIndex) and library_of(value) == "polars":
        table = table.set_axis(table.columns[: len(table)])
    _require_all(table.index, assets, f"The index of {name}")
    require_unique(table.columns, f"The header of {name}")
    for level in range(order - 1):
        _require_all(table.columns.unique(level), assets, f"The header of {name}")
    aligned = table.reindex(index=assets, columns=matrix_columns(assets, order))
    return Comoment.from_dense(as_floats(aligned, name).reshape((len(assets),) * order))

"""pandas tables, their labels and their dates, as parts that ``encoding.py`` can store."""

import contextlib
import datetime
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd


def _column(values: pd.Series | pd.Index) -> tuple[Any, ...]:
    """A name in ``_COLUMNS``, and the arguments for it."""
    dtype, array = values.dtype, values.array
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return "cells", values.to_numpy()
    if isinstance(array, pd.arrays.DatetimeArray):
        zone = getattr(array.tz, "key", None) or getattr(array.tz, "zone", None)
        offset = array.tz and array.tz.utcoffset(None)
        if zone or offset is not None:
            seconds = (offset and offset.total_seconds()) or 0.0
            return "zoned", array.tz_convert(None).to_numpy(), zone or seconds
        return "items", [array.tz]  # which is refused
    if isinstance(array, pd.arrays.PeriodArray):
        return "periods", array.astype(np.int64), array.freqstr
    if isinstance(array, pd.Categorical):
        return "categories", array.codes, array.categories, array.ordered
    return "items", list(array), str(dtype)


def _zoned(instants: np.ndarray, zone: str | float) -> Any:
    """From times in UTC, and a zone's name or its offset in seconds."""
    tz = zone if isinstance(zone, str) else datetime.timezone(datetime.timedelta(seconds=zone))
    return pd.DatetimeIndex(instants, tz="UTC").tz_convert(tz)


def _items(items: list[Any], dtype: str) -> pd.Index:
    return pd.Index(np.fromiter(items, object, len(items)), dtype=dtype, tupleize_cols=False)


_COLUMNS: dict[str, Callable[..., Any]] = {
    "cells": lambda cells: cells,
    "zoned": _zoned,
    "periods": lambda ordinals, freq: pd.PeriodIndex.from_ordinals(ordinals, freq=freq),
    "categories": lambda codes, labels, ordered: pd.Categorical.from_codes(codes, labels, ordered),
    "items": _items,
}


def parts_of(value: Any) -> tuple[Any, ...] | None:
    """A name in ``BUILDERS`` and the arguments for it, or None if there is none for the value."""
    if type(value) is pd.DataFrame:
        if len(set(value.dtypes)) == 1 and value.dtypes.iloc[0] in (np.float32, np.float64):
            return "matrix", value.to_numpy(), value.index, value.columns
        return "table", [_column(each) for _, each in value.items()], value.index, value.columns
    if type(value) is pd.Series:
        return "series", _column(value), value.index, value.name
    if isinstance(value, pd.MultiIndex):
        return "levels", list(value.levels), list(map(np.array, value.codes)), list(value.names)
    if isinstance(value, pd.RangeIndex):
        return "range", value.start, value.stop, value.step, value.name
    if isinstance(value, pd.Index):
        freq = value.freqstr if isinstance(value, pd.DatetimeIndex) else None
        return "labels", _column(value), value.name, freq
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return "values", pd.Series(value)
    if isinstance(value, pd.Timestamp | pd.Period | pd.Timedelta) or value is pd.NaT:
        return "label", pd.Index([value])
    if type(value) is datetime.datetime:
        return "datetime", pd.Timestamp(value)
    if type(value) is datetime.date:
        return "date", value.isoformat()
    return ("absent",) if value is pd.NA else None


def _values(column: tuple[Any, ...]) -> Any:
    return _COLUMNS[column[0]](*column[1:])


def _series(column: tuple[Any, ...], index: pd.Index, name: Any = None) -> pd.Series:
    values = _values(column)
    return pd.Series(values, index, dtype=values.dtype, name=name)


def _table(columns: list[tuple[Any, ...]], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    rows = pd.RangeIndex(len(index))
    table = pd.DataFrame({i: _series(each, rows) for i, each in enumerate(columns)}, rows)
    return table.set_axis(index).set_axis(names, axis=1)


def _labels(column: tuple[Any, ...], name: Any, freq: str | None) -> pd.Index:
    values = _values(column)
    if freq:
        with contextlib.suppress(ValueError):  # a calendar of one's own, or a name now dropped
            return pd.DatetimeIndex(values, freq=freq, name=name)
    return pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)


BUILDERS: dict[str, Callable[..., Any]] = {
    "matrix": pd.DataFrame,
    "table": _table,
    "series": _series,
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "labels": _labels,
    "label": lambda index: index[0],
    "values": lambda series: series.array,
    "datetime": lambda stamp: stamp.to_pydatetime(),
    "date": datetime.date.fromisoformat,
    "absent": lambda: pd.NA,
}

"""Turn the results and tables that plots take into named NumPy arrays."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_table, library_of
from hmoments_jax.core.status import status_names
from hmoments_jax.frames.labelled import Labelled, labelled
from hmoments_jax.frames.matching import as_frame
from hmoments_jax.moments import Comoments, Moments
from hmoments_jax.report.plots.canvas import short
from hmoments_jax.risk import FundRisk

T = TypeVar("T")
#: One result, or several by their names in the legend.
Named: TypeAlias = T | Mapping[str, T]
Names: TypeAlias = Iterable[object] | None
Returns: TypeAlias = Labelled | Data
#: Anything that has each asset's moments.
WithMoments: TypeAlias = Returns | Moments | Comoments | FundRisk

# No more lines than this can be told apart, in colour or in print.
_MOST_SERIES = 12


def require_few(count: int, name: str) -> None:
    """Refuse no series, or more than a reader can follow."""
    if not 0 < count <= _MOST_SERIES:
        raise InputError(f"{name} holds {count:,} series. Pass from 1 to {_MOST_SERIES} of them.")


def by_name(value: object, name: str, default: str | None = None) -> list[tuple[str | None, Any]]:
    """One result or a dict of them, as pairs of a name for the legend and a result."""
    if not isinstance(value, Mapping):
        return [(default, value)]
    require_few(len(value), name)
    return [(short(key), each) for key, each in value.items()]


def with_status(name: str | None, status: Data | str) -> str | None:
    """A legend's name, followed by any status, code or name, that is not fine."""
    names = np.ravel(np.asarray(status))
    names = status_names(names) if names.dtype.kind in "iu" else names
    problems = ", ".join(each.replace("_", " ") for each in dict.fromkeys(names) if each != "ok")
    return f"{name or 'status'} ({problems})" if problems else name


def asset_names(names: Names, count: int) -> list[object]:
    """The given names, or the columns' numbers."""
    if names is None:
        return [f"asset {i}" for i in range(count)]
    given: list[object] = [names] if isinstance(names, str) else list(names)
    if len(given) != count:
        raise InputError(f"names has {len(given)} entries for {count} assets. Pass one for each.")
    return given


def returns_frame(returns: Returns) -> pd.DataFrame:
    """Finite returns (n, p), with their labels if they have any."""
    if isinstance(returns, Labelled):
        return returns.returns
    if not library_of(returns):
        values = np.asarray(as_table(returns, "returns"), float)
        return pd.DataFrame(values, columns=asset_names(None, values.shape[1]))
    frame = as_frame(returns, "returns")
    return pd.DataFrame(np.asarray(as_table(frame, "returns"), float), frame.index, frame.columns)


def moments_frame(assets: WithMoments, names: Names, needed: list[str]) -> pd.DataFrame:
    """Each asset's moments, from anything that has them. Returns give their k-statistics."""
    if isinstance(assets, FundRisk):
        assets = assets.moments
    elif isinstance(assets, Comoments):
        assets = assets.marginals()
    if isinstance(assets, Moments):
        columns = np.broadcast_arrays(*(np.ravel(each) for each in assets))
        table = pd.DataFrame(dict(zip(Moments._fields, columns, strict=True)))
        return table.set_axis(asset_names(names, len(table)))[needed]
    if isinstance(assets, Labelled):
        table = assets.moments()
    elif "skewness" in getattr(assets, "columns", ()):
        table = as_frame(assets, "assets")
        if absent := [column for column in needed if column not in table]:
            raise InputError(f"assets has no column {absent[0]!r}. It needs {', '.join(needed)}.")
    else:
        table = labelled(returns_frame(assets), "sample").moments()
    table = table[needed].astype(float)
    return table if names is None else table.set_axis(asset_names(names, len(table)))

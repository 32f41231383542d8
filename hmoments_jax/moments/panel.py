"""Check a table of returns, and settle which of its rows and assets count."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError, TooFewRowsError, warn
from hmoments_jax.core.inputs import (
    Data,
    as_count,
    as_floats,
    as_gappy_returns,
    column_name,
    is_tracing,
    known,
    refuse_values,
    require_choice,
    require_rows,
    snapshot,
)
from hmoments_jax.core.kernel import T, kernel
from hmoments_jax.core.labels import check_dates
from hmoments_jax.core.records import Record, static
from hmoments_jax.moments.observed import Observed
from hmoments_jax.moments.padding import Window, on_one_device, padded, padded_size

MISSING = ("error", "drop", "drop_assets", "keep")
#: How many returns make an asset available, unless the user says or the table is shorter.
MIN_PERIODS = 12


class Panel(Record):
    """Checked returns, as a compiled estimator takes them.

    Attributes:
        x: Returns (n, p).
        weights: (n,), or None for equal ones. They are booleans if they are known to be 0 or 1.
        available: The assets with enough returns, (p,). None if the table is complete.
        factors: Factor returns (n, k), or None.
        gaps: Whether available assets may have gaps in the rows that count.
        rows: How many rows count, or may if that is traced. It serves the checks alone.
        series: Whether the user gave one series (n,).
        window: Whether the user gave a ``Window``.
    """

    x: Array
    weights: Array | None = None
    available: Array | None = None
    factors: Array | None = None
    gaps: bool = static(default=False)
    rows: int = static(default=0)
    series: bool = static(default=False)
    window: bool = static(default=False)

    @property
    def uneven(self) -> bool:
        """Whether the rows that count may differ in weight."""
        return self.weights is not None and self.weights.dtype != bool

    def cells(self) -> Array:
        """The weight of each return (n, p): that of its row, or 0 if it is missing or left out."""
        if self.available is None:
            return jnp.broadcast_to(jnp.asarray(self.of_rows())[:, None], self.x.shape)
        return only_rows(self.of_rows()[:, None], ~jnp.isnan(self.x) & self.available)

    def of_rows(self) -> Array:
        """The weights (n,), even if they are equal."""
        return jnp.ones(len(self.x), bool) if self.weights is None else self.weights

    @property
    def observed(self) -> Observed | None:
        """What stands behind an estimate, if that may be less than it needs."""
        if self.available is None and not self.uneven:
            return None
        everything = jnp.ones(self.x.shape[1], bool)
        return Observed.of(self.cells(), everything if self.available is None else self.available)

    def each_alone(self, function: Callable[["Panel"], T]) -> T:
        """A function of each asset's own returns as a panel of one column. It gives (p, ...)."""
        columns = jax.vmap(lambda x, cells: function(Panel(x[:, None], cells)), 1)
        return columns(self.x, self.cells())

    def require_rows(self, least: int, purpose: str, remedy: str = "") -> None:
        """Refuse a sample that is known to be too short for its purpose."""
        if self.rows < min(least, len(self.x)):
            raise TooFewRowsError(
                f"{purpose} needs at least {least} rows, but only {self.rows} of the "
                f"{len(self.x):,} count. Pass more rows that have returns and weight{remedy}.",
                rows=self.rows,
                least=least,
            )
        require_rows(self.rows, least, purpose, remedy)

    def ready(self, pad: bool = True) -> "Panel":
        """The panel without what would compile anew. Outside a trace it gets one of a few sizes."""
        if self.window and not pad:
            raise TypeError("This estimator needs the exact rows of the window.")
        x, weights, factors = self.x, self.weights, self.factors
        if pad and not is_tracing() and all(map(on_one_device, (x, weights, factors))):
            size = padded_size(len(x))
            weights = padded(np.ones(len(x), bool) if weights is None else weights, size)
            x, factors = padded(x, size), None if factors is None else padded(factors, size)
        else:
            x = snapshot(x)
        return Panel(x, weights, self.available, factors, self.gaps, series=self.series)

    def trimmed(self) -> "Panel":
        """The panel ready without padding, and without the rows that a known mask leaves out."""
        panel = self.ready(pad=False)
        if self.weights is None or (kept := known(self.weights)) is None:
            return panel
        x = _take(self.x, np.flatnonzero(kept)) if isinstance(self.x, jax.Array) else self.x[kept]
        return dataclasses.replace(panel, x=x, weights=None)


@kernel()
def _take(x: Array, rows: Array | np.ndarray) -> Array:
    """``x[rows]``, which JAX refuses outside a kernel if x is sharded by rows."""
    return x[rows]


def as_row_weights(row_weights: Data, x: Array) -> Array:
    """Weights (n,) whose largest is 1, as booleans if they are known to be 0 or 1."""
    weights: Any = as_floats(row_weights, "row_weights", allow_bool=True)
    if weights.shape != (len(x),):
        raise InputError(
            f"row_weights has shape {weights.shape}, but the returns have {len(x)} rows. "
            "Pass one weight for each row."
        )
    cells: Any = known(weights)
    if cells is None:
        if weights.dtype == bool:
            return weights
        weights = jnp.where(weights < 0, jnp.nan, weights) / jax.lax.stop_gradient(weights.max())
        return weights.astype(jnp.result_type(x))
    refuse_values(cells, "row_weights", lambda each: each < 0, "Pass weights of at least 0.")
    if not cells.any():
        raise InputError("row_weights are all 0, so no row counts. Give some rows a weight.")
    return _simplest((cells / cells.max()).astype(jnp.result_type(x)))


def _simplest(weights: Any) -> Any:
    """Known weights as booleans, if those that are not 0 are equal."""
    counted = weights != 0
    return counted if np.all(weights[counted] == weights.max()) else weights


def only_rows(weights: Any, kept: Any) -> Any:
    """Weights, with 0 outside the rows that are kept."""
    if weights is None:
        return kept
    return weights & kept if weights.dtype == bool else weights * kept


def as_min_periods(min_periods: int | None, missing: str) -> int | None:
    """The user's least number of returns, if it can apply."""
    if min_periods is not None and missing != "keep":
        raise InputError("min_periods applies to gaps that are kept. Pass missing='keep' with it.")
    return None if min_periods is None else as_count(min_periods, "min_periods", least=2)


def has_enough(counts: Any, rows: Any, min_periods: int | None) -> Any:
    """Which assets are available, with so many returns in so many rows."""
    if min_periods is not None:
        return counts >= min_periods
    return (counts >= MIN_PERIODS) | ((counts == rows) & (counts > 0))


def as_panel(
    x: Data | Window,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
    name: str = "x",
    *,
    joint: bool = True,
    copy: bool = True,
) -> Panel:
    """The panel of a user's returns. Unless they are ``joint``, assets need not overlap.

    Without ``copy`` it holds the user's own array, until ``ready`` copies that.
    """
    require_choice(missing, MISSING, "missing")
    min_periods, source = as_min_periods(min_periods, missing), x
    x, count, least = source.parts if isinstance(source, Window) else (source, None, None)
    array = as_gappy_returns(x, name, missing, copy)
    table = array[:, None] if array.ndim == 1 else array
    weights = None if row_weights is None else as_row_weights(row_weights, table)
    check_dates(x, name, row_weights, "row_weights")
    if count is not None:
        weights = only_rows(weights, jnp.arange(len(table)) < count)
    panel = Panel(table, weights, series=array.ndim == 1, window=count is not None)
    if missing != "error":
        panel = _with_gaps(panel, missing, min_periods, name)
    cells = None if panel.weights is None else known(panel.weights)
    if joint and panel.gaps and cells is not None and known(table) is not None:
        _warn_if_apart(~np.isnan(np.asarray(table))[cells != 0] & panel.available, x, name)
    rows = least or (len(table) if cells is None else int(np.count_nonzero(cells)))
    return dataclasses.replace(panel, rows=rows)


def _with_gaps(panel: Panel, missing: str, min_periods: int | None, name: str) -> Panel:
    """Give no weight to rows that are dropped or empty, and find the assets that are available."""
    x, weights = panel.x, panel.weights
    is_known = known(x) is not None and (weights is None or known(weights) is not None)
    present: Any = ~(np.isnan(np.asarray(x)) if is_known else jnp.isnan(x))
    seen = present if weights is None else present & (weights != 0)[:, None]
    if missing == "drop":
        available, kept = None, present.all(axis=1)
        kept = kept if is_known else kept | jnp.isinf(x).any(axis=1)  # which is never a gap
    else:
        counts, rows = seen.sum(axis=0), seen.any(axis=1).sum()
        whole = (counts == rows) & (counts > 0)
        available = whole if missing == "drop_assets" else has_enough(counts, rows, min_periods)
        # A row of weight 0 stays as it is, and so keeps its derivative.
        kept = (present & available).any(axis=1)
    weights, gaps = only_rows(weights, kept), missing == "keep"
    if is_known:
        if not weights.any():
            raise InputError(_nothing_left(seen, missing, min_periods, name))
        weights = _simplest(weights)
        gaps = gaps and bool((available & (counts < np.count_nonzero(weights))).any())
        available = None if available is None or (available.all() and not gaps) else available
    return dataclasses.replace(panel, weights=weights, available=available, gaps=gaps)


def _nothing_left(seen: np.ndarray, missing: str, min_periods: int | None, name: str) -> str:
    if not seen.any():
        return f"{name} holds only missing values in the rows that count. Pass some returns."
    if missing == "keep":
        return (
            f"No asset of {name} is available: the fullest has {seen.sum(axis=0).max():,} returns, "
            f"and {min_periods or MIN_PERIODS:,} are needed. Pass more rows, or lower min_periods."
        )
    each = "row" if missing == "drop" else "asset"
    return f"Every {each} of {name} has a gap, so none is left. Pass missing='keep'."


def pair_apart(seen: np.ndarray) -> tuple[int, int] | None:
    """Two columns that have returns, but never in the same row."""
    counts = seen.sum(axis=0)
    least = counts[counts > 0].min(initial=len(seen))
    columns = np.flatnonzero((counts > 0) & (counts + least <= len(seen)))  # others meet all
    cells = seen[:, columns].astype(np.float32)
    for start in range(0, len(columns), 512):
        if len(pairs := np.argwhere(cells[:, start : start + 512].T @ cells == 0)):
            return int(columns[start + pairs[0, 0]]), int(columns[pairs[0, 1]])
    return None


def _warn_if_apart(seen: np.ndarray, source: object, name: str) -> None:
    if pair := pair_apart(seen):
        first, second = (column_name(source, column) for column in pair)
        doubt = (
            f"{first} and {second} of {name} never overlap: no row has a return of both. "
            "Their comoments come from the factors that they share with other assets, if any."
        )
        warn(doubt, argument=name)

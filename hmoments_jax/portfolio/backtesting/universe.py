"""Which assets can be held in each period, from earlier rows alone."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_floats,
    as_gappy_returns,
    refuse_labels,
    refuse_values,
    require_choice,
)
from hmoments_jax.core.records import Record, static
from hmoments_jax.moments.panel import MISSING, as_min_periods, has_enough


class Gaps(Record):
    """What a backtest does about gaps."""

    delisting_return: Array
    min_periods: int | None = static()


def as_universe(
    x: Data, missing: str, min_periods: int | None, delisting_return: Data
) -> tuple[Array, Gaps | None]:
    """The returns (n, p), and the terms of their gaps if those are kept."""
    require_choice(missing, MISSING, "missing")
    if missing in ("drop", "drop_assets"):
        raise InputError(
            f"missing={missing!r} would choose the backtest's data with hindsight. Pass "
            "missing='keep', or drop the gaps from the table yourself."
        )
    returns, min_periods = as_gappy_returns(x, "x", missing), as_min_periods(min_periods, missing)
    returns = returns[:, None] if returns.ndim == 1 else returns
    refuse_labels(delisting_return, "delisting_return")
    last = as_rates(delisting_return, "delisting_return", returns.shape[1], "assets")
    remedy = "Pass a fraction of at least −1: −0.3 for a loss of 30%."
    refuse_values(last, "delisting_return", lambda cells: cells < -1, remedy)
    if missing == "keep":
        return returns, Gaps(last, min_periods)
    remedy = "It applies to gaps that are kept: pass missing='keep' with it."
    refuse_values(last, "delisting_return", lambda cells: cells != 0, remedy)
    return returns, None


def require_reachable(gaps: Gaps | None, rows: int) -> None:
    """Refuse a ``min_periods`` that no asset can reach in a window of so many rows."""
    if gaps is not None and (gaps.min_periods or 0) > rows:
        raise InputError(
            f"min_periods is {gaps.min_periods}, but a window has at most {rows} rows, so no asset "
            "would be available. Lower it, or lengthen the window."
        )


def as_rates(value: Data, name: str, length: int, each: str) -> Array:
    """One number, or one for each asset or period."""
    array = as_floats(value, name)
    if array.shape not in ((), (length,)):
        raise InputError(
            f"{name} has shape {array.shape}. Pass one number, or one for each of the "
            f"{length} {each}."
        )
    return array


def available_after(past: Any, rows: Any, gaps: Gaps | None) -> Any:
    """The assets (p,) with enough returns in the first rows of a window, and one in the last."""
    if gaps is None:
        return np.ones(past.shape[1], bool)
    absent = np.isnan(past) if isinstance(past, np.ndarray) else jnp.isnan(past)
    seen = ~absent & (rows > np.arange(len(past)))[:, None]
    return seen[rows - 1] & has_enough(seen.sum(axis=0), seen.any(axis=1).sum(), gaps.min_periods)


def earned(x: Array, gaps: Gaps) -> Array:
    """The returns of a holding: the delisting return where a gap begins, and 0 through the rest."""
    absent = jnp.isnan(x)
    begins = absent & ~jnp.pad(absent[:-1], ((1, 0), (0, 0)), constant_values=True)
    return jnp.where(absent, jnp.where(begins, gaps.delisting_return.astype(x.dtype), 0), x)

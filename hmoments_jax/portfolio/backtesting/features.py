"""Data beside the returns, with a row for each period, of which a rule sees only the past."""

import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError, warn
from hmoments_jax.core.inputs import Data, as_floats, known, library_of
from hmoments_jax.portfolio.backtesting.alignment import require_same_assets, require_same_rows

#: The search for a leak reads at most so many rows and assets, evenly spread.
_ROWS, _ASSETS = 256, 64


def is_table(node: object) -> bool:
    """Whether a list holds plain numbers only, so that it is one table and not a pytree."""
    plain = (isinstance(leaf, numbers.Number) for leaf in jax.tree.leaves(node))
    return isinstance(node, list | tuple) and not hasattr(node, "_fields") and all(plain)


def name_of(path: tuple[Any, ...]) -> str:
    """A table among the features, for a message."""
    return f"features{jax.tree_util.keystr(path)}"


def as_features(features: Any, table: Data, x: Array) -> Any:
    """The same pytree with arrays (n, ...) for leaves. The returns x were given as ``table``."""
    leaves, structure = jax.tree.flatten_with_path(features, is_leaf=is_table)
    given = {name_of(path): leaf for path, leaf in leaves}
    arrays = {name: _as_rows(leaf, name, len(x)) for name, leaf in given.items()}
    require_same_rows(given, table)
    for name, leaf in given.items():
        require_same_assets(leaf, name, table)
        _check_leak(arrays[name], name, x)
    return jax.tree.unflatten(structure, arrays.values())


def _as_rows(value: Any, name: str, n: int) -> Array:
    array: Any = as_floats(value, name, allow_nan=True, allow_bool=True)
    if array.shape[:1] != (n,):
        raise InputError(
            f"{name} has shape {array.shape}, but x has {n:,} rows. Give it a row for each, with "
            "what was known at the end of that period, and NaN where nothing was."
        )
    # Integers may be indices, so they stay integers, unless they would overflow JAX's.
    if isinstance(value, jax.Array):
        return value if jnp.issubdtype(value.dtype, jnp.integer) else array
    cells: Any = value.to_numpy() if library_of(value) else np.asarray(value)
    if cells.dtype.kind not in "iu":
        return array
    whole = cells.astype(jax.dtypes.canonicalize_dtype(cells.dtype))
    return whole if np.array_equal(whole, array) else array


def _sides(rows: np.ndarray) -> np.ndarray:
    """1 above a column's median, −1 below it, and 0 at it or for NaN."""
    middle = np.sum(~np.isnan(rows), axis=0, keepdims=True) // 2
    median = np.take_along_axis(np.sort(rows, axis=0), middle, axis=0)
    return (rows > median).astype(np.float32) - (rows < median)


def _outcomes(rows: np.ndarray) -> np.ndarray:
    """The returns, and beside them their excess over the period's mean and over its median."""
    counts = np.sum(~np.isnan(rows), axis=1, keepdims=True)
    mean = np.nansum(rows, axis=1, keepdims=True) / np.maximum(counts, 1)
    middle = np.take_along_axis(np.sort(rows), np.hstack([counts - 1, counts]) // 2, axis=1)
    return np.hstack([rows, rows - mean, rows - middle.mean(axis=1, keepdims=True)])


def _check_leak(feature: Array, name: str, x: Array) -> None:
    """Warn of a column that tells on which side of its median an asset's next return falls.

    The return may be relative to the other assets', as in ranks and scores across assets.
    Sides are blind to units, logarithms and outliers. If they cannot be foreseen, m comparisons
    give a net agreement over √(40 m) with a chance below 2 exp(−20), by Azuma's inequality.
    """
    cells, returns = known(feature), known(x)
    if cells is None or returns is None:
        return
    n, p = returns.shape
    rows, assets = np.arange(0, n - 1, -(-n // _ROWS)), np.arange(0, p, -(-p // _ASSETS))
    columns = np.concatenate([assets, p + assets, 2 * p + assets])
    last, following = (_sides(_outcomes(returns[rows + lead])[:, columns]) for lead in (0, 1))
    # The returns of cash, and others that follow their own past, are foreseen by right.
    following *= 2 * np.abs(np.sum(last * following, axis=0)) <= np.abs(last * following).sum(0)
    sides = _sides(cells[rows].reshape(len(rows), -1))
    net, count = np.abs(sides.T @ following), np.abs(sides.T) @ np.abs(following)
    if len(found := np.argwhere((net >= 0.8 * count) & (net**2 > 40 * count))):
        column, asset = found[0]
        entry = "".join(f", {i}" for i in np.unravel_index(column, cells.shape[1:]))
        warn(
            f"{name}[t{entry}] all but gives away x[t + 1, {columns[asset] % p}], the next return, "
            "so the rule would see the future. Row t must hold only what was known at the end of "
            "period t: look for a shift in the wrong direction.",
            argument="features",
        )

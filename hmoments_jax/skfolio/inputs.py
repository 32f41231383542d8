"""skfolio's tables and per-asset arguments, as ``hm.labelled`` takes them."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, has_labels
from hmoments_jax.core.records import Record
from hmoments_jax.frames import matching


def as_fitted_frame(estimator: BaseEstimator, returns: Data) -> pd.DataFrame:
    """The returns in float64 with any labels that they have. The estimator notes their columns."""
    cells = validate_data(estimator, returns, dtype=np.float64, ensure_all_finite="allow-nan")
    if isinstance(returns, pd.DataFrame):
        return pd.DataFrame(cells, returns.index, returns.columns)
    return pd.DataFrame(cells, columns=getattr(estimator, "feature_names_in_", None))


def blanked(frame: pd.DataFrame, held: np.ndarray) -> pd.DataFrame:
    """The table without a return of the assets that cannot be held, which keep their places."""
    return frame.where(np.broadcast_to(held, frame.shape))


def per_asset(value: Any, assets: pd.Index, name: str, default: float) -> np.ndarray:
    """A vector (p,) from one number, a number for each column, or a dict by name.

    A dict may name assets that are not in the table, since an earlier step may have dropped them.
    """
    if isinstance(value, dict):
        if isinstance(assets, pd.RangeIndex) and not assets.isin(list(value)).any():
            raise InputError(
                f"{name} is by name, but X has no names. Pass X as a table, and in a pipeline "
                "call set_output(transform='pandas') on the steps that select assets."
            )
        present = {asset: each for asset, each in value.items() if asset in assets}
        value = matching.by_asset(present, assets, name, default) if present else default
    elif has_labels(value):
        raise InputError(
            f"{name} has labels, which skfolio would ignore. Pass a dict, such as dict({name})."
        )
    numbers = as_floats(value, name, allow_inf=True)
    if numbers.shape not in ((), assets.shape):
        raise InputError(
            f"{name} has shape {numbers.shape}, but X has {len(assets)} assets. "
            "Pass one number, one per asset, or a dict by name."
        )
    return np.full(len(assets), numbers, float)


def on_host(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator's state with NumPy arrays. A worker in float32 would round JAX's on loading."""
    may_hold = jax.Array | Record | list | tuple
    return {
        name: jax.tree.map(_in_numpy, value) if isinstance(value, may_hold) else value
        for name, value in state.items()
    }


def _in_numpy(leaf: Any) -> Any:
    return np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf

"""Checks of the tail probability."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from hmoments_jax.core.errors import InputError, warn
from hmoments_jax.core.inputs import Data, as_floats, known
from hmoments_jax.core.status import Status, flag


def _are_weights(cells: np.ndarray, assets: int | None) -> bool:
    """Whether there is a number for each asset, and they are unlike a list of tails."""
    if cells.shape[-1:] != (assets,) or assets == 1 or not cells.size:
        return False
    first = cells.reshape(-1, cells.shape[-1])[0]
    sorted_list = np.all(np.diff(first) > 0) or np.all(np.diff(first) < 0)
    is_list = (
        sorted_list
        and abs(first.sum() - 1) > 0.015
        and 0 < first.min() <= 0.1
        and first.max() <= 0.5
    )
    return bool(np.abs(first).sum() > 0.5) and not is_list


def as_alpha(alpha: Data, assets: int | None = None) -> Array:
    """Tail probabilities. With a number of ``assets``, they stand where weights might be put."""
    slip = "alpha has one number for each asset, as a portfolio does. Pass that as weights=."
    if assets and isinstance(alpha, Mapping):
        raise InputError(slip)
    array = as_floats(alpha, "alpha")
    cells = known(array)
    if cells is None:
        return array
    are_weights = _are_weights(cells, assets)
    bad = (cells <= 0) | (cells >= 1)
    if bad.any():
        usual = "For the worst 5% of outcomes, or 95% confidence, pass 0.05."
        raise InputError(
            f"alpha is {cells[bad][0]:g}, but a tail probability lies strictly between 0 and 1. "
            + (slip if are_weights else usual)
        )
    if are_weights:
        warn("Each asset's own risk is given at each alpha. But ", slip, argument="alpha")
    elif (cells > 0.5).any():
        doubt = f"alpha is {cells.max():g}, but it is the tail probability, not the confidence"
        warn(doubt, f" level. Did you mean {1 - cells.max():g}?", argument="alpha")
    return array


def screened_alpha(alpha: Array, dtype: DTypeLike) -> tuple[Array, Array]:
    """Alpha in this dtype and strictly between 0 and 1, and a status that says if it was not."""
    status = flag(~((alpha > 0) & (alpha < 1)), Status.INVALID_INPUT)
    limits = jnp.finfo(dtype)
    return jnp.clip(jnp.asarray(alpha, dtype), limits.tiny, 1 - limits.eps), status

"""Checks of the tail probability."""

import warnings

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from hmoments_jax.core.errors import InputError, InputWarning
from hmoments_jax.core.inputs import Data, as_floats, known
from hmoments_jax.core.status import Status, flag


def as_alpha(alpha: Data, stacklevel: int = 3) -> Array:
    """Tail probabilities. The warning points at the caller of the function that calls this one."""
    array = as_floats(alpha, "alpha")
    cells = known(array)
    if cells is None:
        return array
    bad = (cells <= 0) | (cells >= 1)
    if bad.any():
        raise InputError(
            f"alpha is {cells[bad][0]:g}, but a tail probability lies strictly between 0 and 1. "
            "For the worst 5% of outcomes, or 95% confidence, pass 0.05."
        )
    if (cells > 0.5).any():
        doubt = f"alpha is {cells.max():g}, but it is the tail probability, not the confidence"
        doubt += f" level. Did you mean {1 - cells.max():g}?"
        warnings.warn(InputWarning(doubt, argument="alpha"), stacklevel=stacklevel)
    return array


def screened_alpha(alpha: Array, dtype: DTypeLike) -> tuple[Array, Array]:
    """Alpha in this dtype and strictly between 0 and 1, and a status that says if it was not."""
    status = flag(~((alpha > 0) & (alpha < 1)), Status.INVALID_INPUT)
    limits = jnp.finfo(dtype)
    return jnp.clip(jnp.asarray(alpha, dtype), limits.tiny, 1 - limits.eps), status

"""The check of a law's covariance."""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, asymmetry, known
from hmoments_jax.moments.comoment import Comoment

Covariance: TypeAlias = Data | Comoment


def as_covariance(value: Covariance, name: str, *, batch: bool = False) -> Array:
    """A symmetric positive definite matrix, or a ``batch``. A number is one asset's variance."""
    matrix = as_floats(value.dense() if isinstance(value, Comoment) else value, name)
    matrix = matrix.reshape(1, 1) if matrix.ndim == 0 else matrix
    square = matrix.ndim >= 2 and matrix.shape[-1] == matrix.shape[-2] > 0
    if not square or (matrix.ndim > 2 and not batch):
        many = "or a batch of them, (..., p, p)" if batch else "and for many laws use jax.vmap"
        raise InputError(f"{name} has shape {matrix.shape}. Pass a square matrix, {many}.")
    entries = known(matrix)
    if entries is not None:
        for index in np.ndindex(entries.shape[:-2]):
            _require_positive_definite(entries[index], f"{name}{list(index) or ''}")
    return jnp.asarray(matrix)


def _require_positive_definite(entries: np.ndarray, name: str) -> None:
    remedy = "Drop constant or redundant assets, use more rows than assets, or shrink the estimate."
    if (np.diag(entries) <= 0).any():
        raise InputError(
            f"{name} is not positive definite: diagonal entry {np.diag(entries).argmin()} is "
            f"{np.diag(entries).min():g}. {remedy}"
        )
    scales = np.sqrt(np.diag(entries).astype(float))
    correlation = entries / np.outer(scales, scales)
    eps = np.finfo(jax.dtypes.canonicalize_dtype(entries.dtype)).eps
    if asymmetry(correlation):
        raise InputError(f"{name} is not symmetric. Pass a covariance matrix, not a root of one.")
    least = np.linalg.eigvalsh(correlation)[0]
    if least <= 4 * len(entries) * eps:
        raise InputError(
            f"{name} is not positive definite: its correlation matrix has an eigenvalue of "
            f"{least:.3g}. {remedy}"
        )

"""Sums over large matrices that do not store what they add up."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.kernel import kernel
from hmoments_jax.numerics.chunks import by_device

_LEAST_FOLDED = 2048


@kernel("axis")
def total(values: Array, axis: int | None = None) -> Array:
    """``jnp.sum`` of a matrix that is computed only to be summed.

    On a CPU, XLA writes out the terms of a long sum before it adds them, but fuses those of a short
    one. So eight terms are added first, and only an eighth of the matrix is ever stored.
    """
    fold, along = by_device(8, 1), axis or 0
    if fold == 1 or values.size < _LEAST_FOLDED:
        return values.sum(axis)
    length = math.ceil(values.shape[along] / fold)
    padding = [(0, 0), (0, 0)]
    padding[along] = 0, fold * length - values.shape[along]
    folded = jnp.pad(values, padding).reshape(length if along == 0 else len(values), fold, -1)
    # Without the barrier, the compiler would join the two sums again.
    return jax.lax.optimization_barrier(folded.sum(axis=1)).sum(axis)


def column_means(values: Array, weights: Array) -> Array:
    """The mean of each column of such a matrix, under weights (n,) whose average is 1."""
    return total(weights[:, None] * values, 0) / len(values)

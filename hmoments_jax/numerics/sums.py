"""Sums and products in the forms that compile to few kernels, and store little.

On a CPU, XLA gives a sum of over 32 terms three kernels, of which the first writes the terms out.
A product with a vector takes one. Kernels are most of the time to compile, and of a small call.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.kernel import kernel
from hmoments_jax.numerics.chunks import by_device

_LONGEST_FUSED, _LONGEST_PRODUCT, _LEAST_FOLDED = 32, 512, 2560


@kernel("axis")
def total(values: Array, axis: int = 0, weights: Array | None = None) -> Array:
    """The weighted sum along one axis of a vector or a matrix that is computed only for that.

    A small one is multiplied by the weights, which would lose a long one's digits in float32. A
    large matrix is folded: eight terms are added first, which XLA fuses with what computes them. So
    at most an eighth of it is stored, under ``vmap`` too.
    """
    fold, count = by_device(8, 1), values.shape[axis]
    fold = 1 if count <= _LONGEST_FUSED else fold
    if fold > 1 and values.size < _LEAST_FOLDED and count <= _LONGEST_PRODUCT:
        weights = jnp.ones(count, values.dtype) if weights is None else weights
        return values @ weights if axis else weights @ values
    if weights is not None:
        values *= weights if axis == values.ndim - 1 else weights[:, None]
    if fold == 1 or values.ndim == 1:
        return values.sum(axis)
    length = math.ceil(count / fold)
    padding = [(0, 0), (0, 0)]
    padding[axis] = 0, fold * length - count
    folded = jnp.pad(values, padding).reshape(len(values) if axis else length, fold, -1)
    # Without the barrier, the compiler would join the two sums again.
    return jax.lax.optimization_barrier(folded.sum(axis=1)).sum(axis)


def double_total(matrix: Array, rows: Array | None = None, columns: Array | None = None) -> Array:
    """The sum of such a matrix, under any weights on its rows and on its columns."""
    return total(total(matrix, 1, columns), 0, rows)


def column_means(values: Array, weights: Array) -> Array:
    """The mean of each column of such a matrix, under weights (n,) whose average is 1."""
    return total(values, 0, weights / len(values))


def transposed(matrix: Array) -> Array:
    """The transpose, stored as such. A CPU multiplies fastest along rows."""
    return jax.lax.optimization_barrier(matrix.T) if by_device(1, 0) else matrix.T


def products_of(factors: Sequence[Array], groups: Sequence[Sequence[int]]) -> Array:
    """For each group, the product of the factors at its places: from (...) to (groups, ...)."""
    table = jnp.stack([*factors, jnp.ones_like(factors[0])])
    places = np.full((max(map(len, groups)), len(groups)), -1)
    for column, group in enumerate(groups):
        places[: len(group), column] = group
    # Picked by a matrix, since the derivative of indexing is a scatter.
    first, *others = np.eye(len(table), dtype=table.dtype)[places] @ table
    return math.prod(others, start=first)

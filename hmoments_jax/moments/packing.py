"""A symmetric tensor from its distinct entries: those with i ≤ j ≤ …, last index fastest."""

import bisect
import itertools
import math

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.kernel import kernel


def _count(assets: int, order: int) -> int:
    return math.comb(assets + order - 1, order)


def assets_of(shape: tuple[int, ...], order: int) -> int:
    """How many assets have as many distinct entries as a vector, or R's matrix of one column."""
    if not shape or shape[1:] not in ((), (1,)) or not shape[0]:
        raise InputError(
            f"values has shape {shape}. Pass a vector of the distinct entries. "
            "For a matrix or a tensor, use Comoment.from_dense."
        )
    length = shape[0]
    p = bisect.bisect_left(range(length + 1), length, key=lambda p: _count(p, order))
    if _count(p, order) != length:
        raise InputError(
            f"values has {length:,} entries, which fits no number of assets at order {order}: "
            f"{p - 1} would have {_count(p - 1, order):,}, and {p} would have "
            f"{_count(p, order):,}. Check the order, and pass each distinct entry once."
        )
    return p


@kernel("assets", "order")
def unpacked(values: Array, assets: int, order: int) -> Array:
    """The tensor, with ``order`` axes."""
    index = list(jnp.indices((assets,) * order, sparse=True))
    for a, b in itertools.combinations(range(order), 2):
        index[a], index[b] = jnp.minimum(index[a], index[b]), jnp.maximum(index[a], index[b])
    # An entry comes later if it agrees up to some place, and has only higher assets from there on.
    later = sum(
        jnp.array([_count(assets - 1 - i, order - place) for i in range(assets)])[asset]
        for place, asset in enumerate(index)
    )
    return values.ravel()[len(values) - 1 - later]

"""Work over the rows of arrays in bounded memory."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hmoments_jax.core import loops


def by_device(cpu: int, accelerator: int) -> int:
    """A size for the default backend. A CPU is fastest in its cache, and a GPU needs wide work."""
    return cpu if jax.default_backend() == "cpu" else accelerator


def rows_per_chunk(elements_per_row: int) -> int:
    """How many rows fit in a chunk, if each gives rise to so many numbers."""
    return max(1, by_device(1 << 21, 1 << 25) // max(1, elements_per_row))


def _split(rows: Any, size: int, padding: str, multiple: int = 1) -> Any:
    """Give every leaf a new first axis of even chunks, each of at most ``size`` rows."""
    count = len(jax.tree.leaves(rows)[0])
    chunks = math.ceil(count / size)
    size = math.ceil(count / chunks / multiple) * multiple

    def split(leaf: jax.Array) -> jax.Array:
        if padding == "zeros":
            leaf = jnp.pad(leaf, [(0, chunks * size - count)] + [(0, 0)] * (leaf.ndim - 1))
        else:
            leaf = leaf[jnp.minimum(jnp.arange(chunks * size), count - 1)]
        return leaf.reshape(chunks, size, *leaf.shape[1:])

    return jax.tree.map(split, rows)


def sum_in_chunks(function: Callable[[Any], Any], rows: Any, size: int) -> Any:
    """The sum of ``function(chunk)`` over chunks of at most ``size`` rows of a pytree.

    The last chunk is padded with rows of zeros, which must add nothing. A gradient computes each
    chunk again, so it takes no more memory than the value.
    """
    if len(jax.tree.leaves(rows)[0]) <= size:
        return function(rows)
    chunks = _split(rows, size, "zeros")
    shapes = jax.eval_shape(function, jax.tree.map(lambda leaf: leaf[0], chunks))
    step = jax.checkpoint(function, prevent_cse=False)
    total, _ = loops.scan(
        lambda total, chunk: (jax.tree.map(jnp.add, total, step(chunk)), None),
        jax.tree.map(jnp.zeros_like, shapes),
        chunks,
    )
    return total


def map_in_chunks(function: Callable[[Any], Any], rows: Any, size: int) -> Any:
    """``jax.vmap(function)(rows)``, at most ``size`` rows at a time.

    Unlike ``jax.lax.map`` it compiles the function once, even if the last chunk is short.
    """
    count = len(jax.tree.leaves(rows)[0])
    if size == 1:
        return jax.lax.map(function, rows)
    if count <= size:
        return jax.vmap(function)(rows)
    results = jax.lax.map(jax.vmap(function), _split(rows, size, "repeat"))
    return jax.tree.map(
        lambda leaf: leaf.reshape(leaf.shape[0] * leaf.shape[1], *leaf.shape[2:])[:count], results
    )


def sum_over_pairs(function: Callable[[Any, Any], Any], rows: Any) -> Any:
    """The sum of ``function(left, right)`` over all ordered pairs of chunks of rows.

    The function must be symmetric in its arguments, since each pair is visited in one order only.
    Padding and memory are as in ``sum_in_chunks``.
    """
    # A CPU gives each of a few small products a core, and smaller chunks repeat less of the work.
    size, together = by_device(256, 4096), by_device(2, 1)
    if len(jax.tree.leaves(rows)[0]) <= size:
        return function(rows, rows)
    chunks = _split(rows, size, "zeros", 8)  # which ``sums.total`` can fold without padding

    def pair(i: jax.Array, j: jax.Array) -> Any:
        return function(*(jax.tree.map(lambda leaf, k=k: leaf[k], chunks) for k in (i, j)))

    def pairs(indices: tuple[jax.Array, jax.Array, jax.Array]) -> Any:
        i, j, count = indices
        found = jax.vmap(pair)(i, j)
        return jax.tree.map(lambda leaf: jnp.sum(leaf.T * count.astype(leaf.dtype), -1).T, found)

    i, j = np.triu_indices(len(jax.tree.leaves(chunks)[0]))
    return sum_in_chunks(pairs, (i, j, np.where(i == j, 1, 2)), together)

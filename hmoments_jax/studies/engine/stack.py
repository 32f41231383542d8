"""Every replication's result, kept."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.kernel import disposable
from hmoments_jax.core.tracing import Traced
from hmoments_jax.numerics.chunks import map_in_chunks
from hmoments_jax.studies.engine.devices import replication
from hmoments_jax.studies.engine.layout import Arrays, Layout
from hmoments_jax.studies.engine.sizing import bytes_of

_ALIGNMENT = 64


@disposable
def traced_stack(replicate: Traced, key: Array, replications: int, width: int) -> Any:
    """The stack as one differentiable loop, for use under a JAX transformation."""
    indices = jnp.arange(replications, dtype=jnp.uint32)
    return map_in_chunks(lambda index: replication(replicate, key, index), indices, width)


def _empty_rows(count: int, leaf: Any) -> np.ndarray:
    """On a CPU, JAX takes over an aligned array where it would copy any other."""
    size = count * bytes_of(leaf)
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    return np.ndarray((count, *leaf.shape), leaf.dtype, memory, -memory.ctypes.data % _ALIGNMENT)


class Stack:
    """Collects rows in the host's memory."""

    mode = "stack"
    #: Whether a saved batch is of use if only some of its replications are wanted.
    divisible = True

    def __init__(self, layout: Layout, replications: int) -> None:
        self._layout = layout
        self.state = [_empty_rows(replications, leaf) for leaf in layout.leaves]

    def add(self, start: int, rows: Arrays) -> None:
        for whole, part in zip(self.state, rows, strict=True):
            whole[start : start + len(part)] = part[: len(whole) - start]

    def anew(self, replications: int) -> "Stack":
        return Stack(self._layout, replications)

    def to_save(self, start: int, rows: Arrays) -> Arrays:
        return rows

    def result(self) -> Any:
        return self._layout.rebuild(self.state)

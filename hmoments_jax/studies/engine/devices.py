"""The one compiled program, which runs any range of replications on this process's devices."""

import functools
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hmoments_jax.core.kernel import disposable
from hmoments_jax.core.tracing import Traced
from hmoments_jax.studies.engine.layout import Arrays, Layout, plain_leaves

#: The most bytes of results that a device holds between calls, unless one step gives more.
_BUFFER_BYTES = 1 << 20


def local_devices() -> list[Any]:
    """All of this process's devices, or the one chosen by ``jax.default_device``."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def replication(replicate: Traced, key: Array, index: Array) -> Any:
    return replicate(jax.random.fold_in(key, index))


def step(replicate: Traced, key: Array, indices: Array) -> list[Array]:
    """The leaves of some replications, run at once. One alone keeps its branches lazy."""

    def one(index: Array) -> list[Array]:
        return plain_leaves(replication(replicate, key, index))

    if len(indices) == 1:
        return [leaf[None] for leaf in one(indices[0])]
    return jax.vmap(one)(indices)


def _fill(width: int, capacity: int, replicate: Traced, key: Array, spans: Array) -> list[Array]:
    """One device's replications from start to stop, at the top of buffers of a fixed size."""
    start, stop = spans[0]
    lanes = jnp.arange(width, dtype=jnp.uint32)

    def advance(i: Array, buffers: list[Array]) -> list[Array]:
        # Spare lanes repeat the last replication, so that none beyond it is ever run.
        results = step(replicate, key, jnp.minimum(start + i * width + lanes, stop - 1))
        return [buffer.at[i].set(result) for buffer, result in zip(buffers, results, strict=True)]

    shapes = jax.eval_shape(lambda: plain_leaves(replication(replicate, key, start)))
    empty = [jnp.zeros((capacity, width, *leaf.shape), leaf.dtype) for leaf in shapes]
    return jax.lax.fori_loop(jnp.uint32(0), (stop - start + width - 1) // width, advance, empty)


@disposable
def _run(
    replicate: Traced, key: Array, spans: Any, *, mesh: Mesh | None, width: int, capacity: int
) -> list[Array]:
    fill = functools.partial(_fill, width, capacity)
    if mesh is not None:
        whole, split = PartitionSpec(), PartitionSpec(*mesh.axis_names)
        specs = whole, whole, split
        fill = jax.shard_map(fill, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return fill(replicate, key, spans)


def divide(start: int, stop: int, parts: int, multiple: int) -> list[tuple[int, int]]:
    """Consecutive ranges, of one length that is a multiple of ``multiple`` until none is left."""
    length = math.ceil((stop - start) / (parts * multiple)) * multiple
    edges = [min(stop, start + i * length) for i in range(parts + 1)]
    return list(itertools.pairwise(edges))


class Program:
    """Each device takes its own range, ``width`` at a time, for at most ``capacity`` steps."""

    def __init__(self, replicate: Traced, key: Array, layout: Layout, width: int) -> None:
        self.devices, self.width = local_devices(), width
        self.at_once = len(self.devices) * width
        self.capacity = max(1, _BUFFER_BYTES // (width * max(4, layout.nbytes)))
        self._mesh, place = None, self.devices[0]
        if len(self.devices) > 1:
            self._mesh = Mesh(np.array(self.devices), ("replications",))
            place = NamedSharding(self._mesh, PartitionSpec())
        self._replicate, self._key = jax.device_put((replicate, key), place)

    def __call__(self, start: int, stop: int) -> Arrays:
        """The leaves of the replications from start to stop, stacked on the host."""
        spans = divide(start, stop, len(self.devices), self.width)
        bounds = np.array(spans, np.uint32)
        sizes = {"width": self.width, "capacity": self.capacity}
        buffers = _run(self._replicate, self._key, bounds, mesh=self._mesh, **sizes)
        stacked = []
        for buffer in jax.device_get(buffers):
            rows = buffer.reshape(len(spans), self.capacity * self.width, *buffer.shape[2:])
            parts = [own[: b - a] for own, (a, b) in zip(rows, spans, strict=True)]
            stacked.append(parts[0] if len(parts) == 1 else np.concatenate(parts))
        return stacked

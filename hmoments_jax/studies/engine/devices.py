"""The one compiled program, which runs any range of replications on this process's devices."""

import functools
import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hmoments_jax.core.kernel import compiled, disposable
from hmoments_jax.core.tracing import Traced
from hmoments_jax.studies.engine.layout import Arrays, Layout, is_key, plain_leaves
from hmoments_jax.studies.engine.sizing import corrected_size

#: The most bytes of results that a device holds between calls, unless one step gives more.
_BUFFER_BYTES = 1 << 20
#: JAX reports a lack of memory as either.
_RUNTIME_ERRORS = (jax.errors.JaxRuntimeError, ValueError)


def local_devices() -> list[Any]:
    """All of this process's devices, or the one chosen by ``jax.default_device``."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen]


def _on_mesh(value: Any) -> bool:
    is_known = isinstance(value, Array) and not isinstance(value, jax.core.Tracer)
    return is_known and not jax.typeof(value).sharding.mesh.empty


def off_mesh(value: Any) -> Any:
    """An array that lies on a mesh of the user's, as one that lies on none. Else the value."""
    if not _on_mesh(value):
        return value
    if is_key(value):
        numbers = np.asarray(jax.random.key_data(value))
        return jax.random.wrap_key_data(jnp.asarray(numbers), impl=jax.random.key_impl(value))
    return np.asarray(value)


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
    """Each device takes its own range, ``width`` at a time, for at most ``capacity`` steps.

    The width is halved whenever memory runs out.
    """

    def __init__(self, replicate: Traced, key: Array, layout: Layout, width: int) -> None:
        self.devices, self.width, self._layout = local_devices(), width, layout
        self._mesh, place = None, self.devices[0]
        theirs: list[Any] = [value.sharding for value in replicate.values if _on_mesh(value)]
        if theirs:
            # The trace names the mesh of an array that the function closes over, and fits no other.
            self.devices, place = self.devices[:1], NamedSharding(theirs[0].mesh, PartitionSpec())
        elif len(self.devices) > 1:
            self._mesh = Mesh(np.array(self.devices), ("replications",))
            place = NamedSharding(self._mesh, PartitionSpec())
        self._replicate, self._key = jax.device_put((replicate, key), place)

    @property
    def at_once(self) -> int:
        return len(self.devices) * self.width

    @property
    def capacity(self) -> int:
        return max(1, _BUFFER_BYTES // (self.width * max(4, self._layout.nbytes)))

    def _call(self, function: Any, spans: list[tuple[int, int]]) -> Any:
        sizes = {"mesh": self._mesh, "width": self.width, "capacity": self.capacity}
        return function(self._replicate, self._key, np.array(spans, np.uint32), **sizes)

    def _halve(self, error: Exception) -> None:
        if self.width == 1 or not re.search("RESOURCE_EXHAUSTED|Out of memory", str(error)):
            raise error
        self.width //= 2

    def fit_to_memory(self) -> None:
        """Compile, and again for a smaller width if the compiler's count of bytes calls for it."""
        tried, idle = None, [(0, 0)] * len(self.devices)
        while tried != self.width:
            tried = self.width
            try:
                program = self._call(functools.partial(compiled, _run), idle)
                self.width = corrected_size(self.devices[0], self.width, program)
            except _RUNTIME_ERRORS as error:
                self._halve(error)

    def _piece(self, start: int, stop: int) -> Arrays:
        spans = divide(start, stop, len(self.devices), self.width)
        stacked = []
        for buffer in jax.device_get(self._call(disposable(_run), spans)):
            rows = buffer.reshape(len(spans), self.capacity * self.width, *buffer.shape[2:])
            stacked.append(_joined([own[: b - a] for own, (a, b) in zip(rows, spans, strict=True)]))
        return stacked

    def __call__(self, start: int, stop: int) -> Arrays:
        """The leaves of the replications from start to stop, stacked on the host."""
        pieces: list[Arrays] = []
        while start < stop or not pieces:
            end = min(stop, start + self.capacity * self.at_once)
            try:
                pieces.append(self._piece(start, end))
                start = end
            except _RUNTIME_ERRORS as error:
                self._halve(error)
        return [_joined(parts) for parts in zip(*pieces, strict=True)]


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)

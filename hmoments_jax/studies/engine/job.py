"""One run, from the checks of its arguments to its last batch.

Every process of a cluster goes through the same lines, and collects every result.
"""

import functools
import math
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import as_count, require_key
from hmoments_jax.core.tracing import as_partial, trace
from hmoments_jax.studies.engine import cluster
from hmoments_jax.studies.engine.checkpoint import (
    Checkpoint,
    Collector,
    identity,
    plain_design,
)
from hmoments_jax.studies.engine.devices import Program, divide, local_devices, off_mesh
from hmoments_jax.studies.engine.fingerprint import fingerprint
from hmoments_jax.studies.engine.layout import Arrays, Layout
from hmoments_jax.studies.engine.sameness import (
    first_of,
    require_same_everywhere,
    require_same_function,
)
from hmoments_jax.studies.engine.sizing import batch_size_for, working_bytes
from hmoments_jax.studies.engine.summary import MOST_REPLICATIONS, RunningSummary
from hmoments_jax.studies.engine.watching import Watch, watching

#: How long a batch should take: it bounds the work that a crash loses, and the wait after Ctrl-C.
_BATCH_SECONDS = 1.0
_MOST_GROWTH = 64


class _Batch(NamedTuple):
    start: int
    rows: Arrays
    seconds: float
    #: Whether a signal has asked any process to stop.
    stopping: bool


def _require_function(replicate: object) -> None:
    if not callable(replicate):
        raise InputError(f"replicate is {replicate!r:.60}. Pass a function of a random key first.")
    for leaf in jax.tree.leaves(as_partial(replicate)):
        if not core.valid_jaxtype(leaf):
            raise InputError(
                f"replicate binds {leaf!r:.60} with jax.tree_util.Partial, which takes only "
                "arrays, numbers and pytrees of them. Bind it with functools.partial."
            )


def _require_batchable(key: Any) -> None:
    require_key(key)
    if "rbg" in str(jax.random.key_impl(key)):
        raise InputError(
            "An rbg key draws other numbers under vmap, so they would change with the batch size. "
            "Pass jax.random.key(seed, impl='threefry2x32')."
        )


@jax.jit
def _echo(key: Array) -> Array:
    """Gives a tracer under ``jit``, even for a key from outside it."""
    return jnp.copy(key)


class Job:
    """The checked arguments of a run, and what tracing one replication says of it.

    ``names`` are what the caller will call the results, where their structure does not say.
    """

    def __init__(
        self,
        replicate: Any,
        key: Any,
        replications: Any,
        batch_size: Any = None,
        checkpoint: Any = None,
        design: Any = None,
        names: Sequence[str] = (),
    ) -> None:
        _require_function(replicate)
        _require_batchable(key)
        replicate, key = jax.tree.map(off_mesh, (as_partial(replicate), key))
        self.key, self.replications = key, as_count(replications, "replications")
        if self.replications > MOST_REPLICATIONS:
            raise InputError(
                f"replications is {self.replications:,}, and one key gives at most "
                f"{MOST_REPLICATIONS:,}. Split the key, and make several runs."
            )
        self._batch_size = None if batch_size is None else as_count(batch_size, "batch_size")
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint)
        # Whoever names a batch size and a checkpoint gets every such batch saved.
        self._file_each = batch_size is not None and checkpoint is not None

        # A long run gains more from constants that the compiler sees than from compiling less.
        self.replicate = trace(replicate, key, lift_numbers=False)
        self.layout = Layout(shapes := jax.eval_shape(lambda: self.replicate(key)))
        if not self.layout.leaves:
            raise InputError(f"replicate returns {shapes!r}. Return at least one array or number.")
        inputs = [_echo(key), *self.replicate.values]
        self.traced = any(isinstance(each, jax.core.Tracer) for each in inputs)
        if self.traced and checkpoint is not None:
            raise InputError(
                "A checkpoint cannot be written under jit, vmap or grad. Leave it out, or move "
                "the transformation inside replicate."
            )
        self._design = None if self.traced else plain_design(design)
        self._names = list(map(str, names))

    def width(self, devices: int = 1) -> int:
        """How many replications a device runs at once: no more than its share of them."""
        width = self._batch_size or batch_size_for(
            local_devices()[0], working_bytes(self.replicate.code.jaxpr), self.layout.nbytes
        )
        return min(width, math.ceil(self.replications / devices))

    @functools.cached_property
    def _function(self) -> dict[str, Any]:
        about = {"names": self._names, "platform": local_devices()[0].platform}
        return fingerprint(self.replicate)._asdict() | about

    @functools.cached_property
    def _wide(self) -> Program:
        width = self.width(len(local_devices()) * jax.process_count())
        program = Program(self.replicate, self.key, self.layout, width)
        if self._batch_size is None:
            program.fit_to_memory()
        return program

    def _program(self, wide: bool) -> Program:
        """The run's own, or one that checks a single replication."""
        return self._wide if wide else Program(self.replicate, self.key, self.layout, 1)

    def _agree(self, run: dict[str, Any]) -> None:
        asked = run | {"replications": self.replications, "batch_size": self._batch_size}
        asked |= {"checkpoint": self._checkpoint is not None, "devices": len(local_devices())}
        require_same_everywhere(asked, self._function["exact"], self.layout, self._program)

    def _open(self, checkpoint: Checkpoint, run: dict[str, Any], collector: Collector) -> bool:
        if found := checkpoint.open(run):
            require_same_function(
                checkpoint, self._function, self.layout, collector, self._program, self.replicate
            )
        return found

    def _resume(
        self, checkpoint: Checkpoint, run: dict[str, Any], collector: Collector
    ) -> list[tuple[int, int]]:
        """Collect what is saved, and give the ranges still to run."""
        if not cluster.on_first(self._open, checkpoint, run, collector):
            return [(0, self.replications)]
        gaps = cluster.on_first(checkpoint.resume, collector, self.replications)
        cluster.copy_from_first(collector.state)
        return gaps

    def _save(
        self, run: dict[str, Any], collector: Collector, start: int, rows: Arrays, no_gaps: bool
    ) -> None:
        checkpoint = self._checkpoint
        assert checkpoint is not None
        if not checkpoint.header:
            about = run | {"function": self._function, "batch_size": self._wide.width}
            if not checkpoint.begin(about, first_of(rows)):
                self._open(checkpoint, run, collector)
        stop = start + len(rows[0])
        if no_gaps and isinstance(collector, RunningSummary):
            checkpoint.save_totals(stop, collector.totals())
        else:
            checkpoint.save(start, stop, collector.to_save(start, rows))

    def _batches(self, gaps: list[tuple[int, int]], watch: Watch) -> Iterator[_Batch]:
        """Run batch after batch, each of as many steps as take about a second."""
        if not gaps:
            return
        program, processes, steps = self._wide, jax.process_count(), 1
        at_once = min(cluster.gather(program.at_once))
        for start, end in gaps:
            while start < end:
                stop, began = min(end, start + steps * at_once * processes), time.perf_counter()
                rows = program(*divide(start, stop, processes, at_once)[jax.process_index()])
                seconds, stopping = time.perf_counter() - began, cluster.preempted()
                own = [seconds, watch.signalled or stopping, program.at_once, program.capacity]
                times, stops, sizes, capacities = zip(*cluster.gather(own), strict=True)
                yield _Batch(start, cluster.gather_rows(rows), max(times), any(stops))
                growth = _BATCH_SECONDS / max(*times, _BATCH_SECONDS / _MOST_GROWTH)
                steps = 1 if self._file_each else min(*capacities, max(1, int(steps * growth)))
                start, at_once = stop, min(sizes)

    def collect(self, collector: Collector, label: str = "") -> Any:
        """Resume, run and save what is left, and give the collector's result."""
        checkpoint, gaps = self._checkpoint, [(0, self.replications)]
        run = identity(self.key, self._design, collector.mode, self.layout)
        with watching(self.replications, checkpoint and checkpoint.folder) as watch:
            if jax.process_count() > 1:
                self._agree(run)
            if checkpoint is not None:
                gaps = self._resume(checkpoint, run, collector)
            watch.skip(done := self.replications - sum(stop - start for start, stop in gaps))
            unsaved = math.inf
            for start, rows, seconds, stopping in self._batches(gaps, watch):
                collector.add(start, rows)
                watch.advance(count := len(rows[0]), label)
                done, unsaved = done + count, unsaved + seconds
                # Running totals can wait, since the next ones hold all that they do.
                no_gaps, last = done == start + count, stopping or done == self.replications
                can_wait = no_gaps and not (collector.divisible or self._file_each or last)
                if checkpoint is not None and not (can_wait and unsaved < _BATCH_SECONDS):
                    cluster.on_first(self._save, run, collector, start, rows, no_gaps)
                    unsaved = 0.0
                if stopping:
                    raise watch.interruption()
        return collector.result()

"""One run, from the checks of its arguments to its last batch.

Every process of a cluster goes through the same lines, and collects every result.
"""

import contextlib
import math
import time
from typing import Any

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
    first_difference,
    identity,
    plain_design,
)
from hmoments_jax.studies.engine.devices import Program, divide, local_devices
from hmoments_jax.studies.engine.layout import Layout
from hmoments_jax.studies.engine.sizing import batch_size_for, working_bytes
from hmoments_jax.studies.engine.stack import Stack
from hmoments_jax.studies.engine.summary import MOST_REPLICATIONS, RunningSummary
from hmoments_jax.studies.engine.watching import postponed_interrupt, progress

#: How long a batch should take: it bounds the work that a crash loses, and the wait after Ctrl-C.
_BATCH_SECONDS = 1.0
_MOST_GROWTH = 64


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
    """The checked arguments of a run, and what tracing one replication says of it."""

    def __init__(
        self,
        replicate: Any,
        key: Any,
        replications: Any,
        batch_size: Any,
        checkpoint: Any,
        design: Any,
    ) -> None:
        _require_function(replicate)
        _require_batchable(key)
        self.key, self.replications = key, as_count(replications, "replications")
        if self.replications > MOST_REPLICATIONS:
            raise InputError(
                f"replications is {self.replications:,}, and one key gives at most "
                f"{MOST_REPLICATIONS:,}. Split the key, and make several runs."
            )
        self._batch_size = None if batch_size is None else as_count(batch_size, "batch_size")
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint)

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

    def width(self, devices: int = 1) -> int:
        """How many replications a device runs at once: no more than its share of them."""
        width = self._batch_size or batch_size_for(
            local_devices()[0], working_bytes(self.replicate.code.jaxpr), self.layout.nbytes
        )
        return min(width, math.ceil(self.replications / devices))

    def _agree(self, mode: str) -> tuple[dict[str, Any], Program]:
        """Make sure that all processes were asked for the same run, and settle on one width."""
        run, devices = identity(self.key, self._design, mode, self.layout), len(local_devices())
        asked = run | {"replications": self.replications, "batch_size": self._batch_size}
        asked |= {"checkpoint": self._checkpoint is not None, "devices": devices}
        everyone = cluster.gather([asked, self.width(devices * jax.process_count())])
        for process, (other, _) in enumerate(everyone):
            if difference := first_difference(other, asked):
                raise InputError(
                    f"Process {process} was asked for another run: {difference}. "
                    "Every process must make the same call."
                )
        width = min(width for _, width in everyone)
        return run, Program(self.replicate, self.key, self.layout, width)

    def _start(
        self, run: dict[str, Any], program: Program, collector: Stack | RunningSummary
    ) -> list[tuple[int, int]]:
        """Check replication 0, collect what is saved, and give the ranges still to run."""
        gaps, processes = [(0, self.replications)], jax.process_count()
        if self._checkpoint is None and processes == 1:
            return gaps
        firsts = cluster.gather_rows(program(0, 1))
        first, *others = ([leaf[i, ...] for leaf in firsts] for i in range(processes))
        for process, other in enumerate(others, 1):
            if difference := self.layout.difference(other, first):
                raise InputError(
                    f"Process {process} runs another function: in replication 0, {difference} "
                    "on process 0. Give every process the same code and data."
                )
        if self._checkpoint is not None:
            cluster.on_first(self._checkpoint.open, run, self.layout, first, program.width)
            gaps = cluster.on_first(self._checkpoint.resume, collector, self.replications)
            if sum(stop - start for start, stop in gaps) < self.replications:
                cluster.copy_from_first(collector.state)
        return gaps

    def _interruption(self, done: int) -> KeyboardInterrupt:
        message = f"Stopped after {done:,} of {self.replications:,} replications."
        if self._checkpoint is not None:
            message += f" They are saved in {self._checkpoint.folder}. Run again to resume."
        return KeyboardInterrupt(message)

    def _batch(
        self, program: Program, collector: Stack | RunningSummary, start: int, stop: int
    ) -> float:
        """Run, save and collect a range, and give the seconds that this process computed for."""
        began = time.perf_counter()
        shares = divide(start, stop, jax.process_count(), program.at_once)
        rows = program(*shares[jax.process_index()])
        seconds = time.perf_counter() - began
        rows = cluster.gather_rows(rows)
        if self._checkpoint is not None:
            cluster.on_first(self._checkpoint.save, collector, start, rows)
        collector.add(start, rows)
        return seconds

    def collect(self, collector: Stack | RunningSummary, label: str = "") -> Any:
        """Run batch after batch, each of as many steps as take about a second."""
        saving, processes = self._checkpoint is not None, jax.process_count()
        with contextlib.ExitStack() as contexts:
            pressed = contexts.enter_context(postponed_interrupt(saving or processes > 1))
            run, program = self._agree(collector.mode)
            gaps = self._start(run, program, collector)
            done = self.replications - sum(stop - start for start, stop in gaps)
            advance = contexts.enter_context(progress(label, done, self.replications))
            # Whoever names a batch size and a checkpoint gets a file for every such batch.
            steps, most = 1, 1 if saving and self._batch_size else program.capacity
            for start, end in gaps:
                while start < end:
                    stop = min(end, start + steps * program.at_once * processes)
                    seconds = self._batch(program, collector, start, stop)
                    advance(stop - start)
                    done, start = done + stop - start, stop
                    times, presses = zip(*cluster.gather([seconds, pressed.is_set()]), strict=True)
                    if any(presses):
                        raise self._interruption(done)
                    growth = _BATCH_SECONDS / max(*times, _BATCH_SECONDS / _MOST_GROWTH)
                    steps = min(most, max(1, int(steps * growth)))
        return collector.result()

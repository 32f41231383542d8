"""Whether a function is the one whose results a checkpoint holds, or that other processes run.

Its fingerprint can say that it is. Otherwise some replications are run and compared.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hmoments_jax.core.errors import InputError, warn
from hmoments_jax.core.tracing import Traced
from hmoments_jax.studies.engine import cluster
from hmoments_jax.studies.engine.checkpoint import Checkpoint, Collector, first_difference, versions
from hmoments_jax.studies.engine.devices import Program
from hmoments_jax.studies.engine.layout import Arrays, Layout, plain_leaves
from hmoments_jax.studies.engine.migration import holds_a_fit

#: About how many replications are run again when the function is known to have changed.
_SAMPLE = 1000
#: The libraries on which a trace and its results depend.
_TRACING = ("hmoments_jax", "jax", "jaxlib", "numpyro")


def first_of(rows: Arrays) -> Arrays:
    return [leaf[0, ...] for leaf in rows]


def _sample_difference(
    checkpoint: Checkpoint, collector: Collector, program: Program, count: int, searched: bool
) -> str:
    old, new = collector.anew(count), collector.anew(count)
    checkpoint.resume(old, count)
    for start in range(0, count, size := program.capacity * program.at_once):
        new.add(start, program(start, min(count, start + size)))
    results = new.result(), old.result()
    found, expected = (list(map(np.asarray, plain_leaves(each))) for each in results)
    return Layout(results[0]).difference(found, expected, integers=not searched, searched=searched)


def require_same_function(
    checkpoint: Checkpoint,
    function: dict[str, Any],
    layout: Layout,
    collector: Collector,
    program_of: Callable[[bool], Program],
    replicate: Traced,
) -> None:
    """Refuse another function. ``program_of(wide)`` runs many replications at once, or one."""
    header = checkpoint.header
    saved, made_with = header.get("function", {}), header["versions"]
    comparable = saved.get("platform") == function["platform"]
    comparable &= all(made_with[name] == versions()[name] for name in _TRACING)
    alone = not checkpoint.is_mixed()
    if alone and comparable and function["exact"] and function["exact"] == saved["exact"]:
        return

    def refuse(place: str, difference: str) -> None:
        if difference:
            raise checkpoint.refusal(
                f"belongs to another function: in {place}, {difference} when it was saved, with "
                f"batch size {header['batch_size']}, JAX {made_with['jax']} and hmoments-jax "
                f"{made_with['hmoments_jax']}"
            )

    differs = bool(saved) and saved["rough"] != function["rough"]
    if differs and saved["names"] != function["names"]:
        raise checkpoint.refusal(f"holds results of {saved['names']}, not of {function['names']}")
    changed = checkpoint.mixing = comparable and (differs or not alone)
    # Names that a header of version 1 lacks are vouched for by a sample too.
    sampled = changed or (not saved and bool(function["names"]))
    program = program_of(sampled)
    first = first_of(program(0, 1))
    searched = not saved and holds_a_fit(replicate.code.jaxpr)
    old = checkpoint.first(layout)
    refuse("replication 0", layout.difference(first, old, integers=changed, searched=searched))
    if not sampled:
        return
    count, everything = checkpoint.leading(_SAMPLE, collector.divisible)
    if count:
        place = f"the first {count:,} replications"
        refuse(place, _sample_difference(checkpoint, collector, program, count, searched))
    if changed and count < everything:
        warn(
            f"Another function wrote to the checkpoint {checkpoint.folder}. This one gives "
            f"the same first {max(1, count):,} of {everything:,} replications, so the saved ones "
            "are used. If the change could alter any of the others, choose another folder.",
            argument="checkpoint",
        )


def require_same_everywhere(
    asked: dict[str, Any], digest: str | None, layout: Layout, program_of: Callable[[bool], Program]
) -> None:
    """Refuse processes that were asked for different runs, or for different functions."""
    requests, digests = zip(*cluster.gather([asked, digest]), strict=True)
    for process, other in enumerate(requests):
        if difference := first_difference(other, asked):
            raise InputError(
                f"Process {process} was asked for another run: {difference}. "
                "Every process must make the same call."
            )
    if digests[0] and len(set(digests)) == 1:
        return
    firsts = cluster.gather_rows(program_of(False)(0, 1))
    first, *others = ([leaf[i, ...] for leaf in firsts] for i in range(len(digests)))
    for process, other in enumerate(others, 1):
        if difference := layout.difference(other, first):
            raise InputError(
                f"Process {process} runs another function: in replication 0, {difference} "
                "on process 0. Give every process the same code and data."
            )

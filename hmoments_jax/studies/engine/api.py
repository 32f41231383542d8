"""The engine's public functions."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jax
from jax import Array

from hmoments_jax.core.errors import InputError, ReplicationWarning
from hmoments_jax.core.inputs import as_count, is_tracing
from hmoments_jax.core.kernel import T
from hmoments_jax.studies.engine import cluster
from hmoments_jax.studies.engine.checkpoint import Checkpoint
from hmoments_jax.studies.engine.job import Job
from hmoments_jax.studies.engine.stack import Stack, traced_stack
from hmoments_jax.studies.engine.summary import (
    MonteCarloSummary,
    RunningSummary,
    require_real,
    traced_summary,
)
from hmoments_jax.studies.engine.watching import watching


def _own_mesh() -> AbstractContextManager[Any]:
    """The engine spreads the work itself, so it sets aside a mesh from ``jax.set_mesh``."""
    return nullcontext() if is_tracing() else jax.set_mesh(None)


def stacked(*arguments: Any, label: str = "", **options: Any) -> Any:
    """``monte_carlo``, with a label for its bar and the other options of a ``Job``."""
    with _own_mesh():
        job = Job(*arguments, **options)
        if job.traced:
            sizes = {"replications": job.replications, "width": job.width()}
            return traced_stack(job.replicate, job.key, **sizes)
        return job.collect(Stack(job.layout, job.replications), label)


def monte_carlo(
    replicate: Callable[[Array], Any],
    key: Array,
    replications: int,
    batch_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    design: Any = None,
) -> Any:
    """Stack ``replicate(jax.random.fold_in(key, i))`` for i = 0, …, replications − 1.

    Replication i depends on the key and i alone, so the batch size, the devices, the hosts and a
    restart change only rounding. The work is spread over all local devices, and over all
    processes after ``jax.distributed.initialize``: each makes the same call and gets the whole
    result. Under ``jit``, ``vmap`` or ``grad`` it is one loop on one device.

    Args:
        replicate: A pure function from a key to any pytree of arrays. It sees the present value
            of a global. New values bound by ``jax.tree_util.Partial`` do not compile it again.
        key: One JAX random key.
        replications: How many, at least 1.
        batch_size: How many a device runs at once, which bounds the memory. By default as many
            as fit a CPU's cache, or a quarter of an accelerator's memory.
        checkpoint: A folder in which each batch is saved as it ends. The same call resumes from
            it, and more replications extend it. One that is damaged, or of another key, design
            or function, is refused and left as it is.
        design: Plain data that describes the study, stored in the checkpoint.

    Returns:
        The same pytree, with a first axis of length ``replications`` on every leaf. Results that
        are not finite stay in it.

    Examples:
        >>> def sample_mean(key):
        ...     return jax.random.normal(key, (100,)).mean()
        >>> means = hm.monte_carlo(sample_mean, jax.random.key(0), 2000)
        >>> print(means.shape, f"{means.std():.2f}")
        (2000,) 0.10
    """
    return stacked(replicate, key, replications, batch_size, checkpoint, design)


def monte_carlo_summary(
    replicate: Callable[[Array], Any],
    key: Array,
    replications: int,
    batch_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    design: Any = None,
    *,
    strict: bool = True,
) -> MonteCarloSummary:
    """The mean, variance and standard error of what ``hm.monte_carlo`` stacks, in constant memory.

    A replication fails if any of its numbers is not finite, or if a field or key ``status``
    in its result is not ``OK``. It is then left out of every figure, so that they stay paired.
    Failures are counted, and a warning says how many there were. With ``strict=False``
    every status that is ``Status.usable`` is kept, as in a backtest. The Sortino and Calmar ratios
    of a ``Performance`` fail no replication: if one is ever not finite, its own figures are NaN.

    The other arguments are those of ``hm.monte_carlo``. Results must be real, and booleans count
    as 0 and 1. Sums are taken in float64, but under a JAX transformation in the results' dtype.

    Examples:
        >>> def tail(key):
        ...     return {"beyond": jax.random.normal(key) < -1.645}
        >>> found = hm.studies.monte_carlo_summary(tail, jax.random.key(0), 100_000)
        >>> print(f"{found.mean['beyond']:.2f} ± {found.standard_error['beyond']:.4f}")
        0.05 ± 0.0007
        >>> print(found.count, found.failures)
        100000 0
    """
    with _own_mesh():
        job = Job(replicate, key, replications, batch_size, checkpoint, design)
        require_real(job.layout)
        if job.traced:
            sizes = {"replications": job.replications, "width": job.width()}
            return traced_summary(job.replicate, key, **sizes, strict=bool(strict))
        summary = job.collect(RunningSummary(job.layout, bool(strict)))
    if failures := int(summary.failures):
        first = int(summary.first_failure)
        text = (
            f"{failures:,} of {job.replications:,} replications failed or were not finite, and are "
            "left out of the summary. To see the first, call "
            f"replicate(jax.random.fold_in(key, {first}))."
        )
        warning = ReplicationWarning(text, failures=failures, first_failure=first)
        warnings.warn(warning, stacklevel=2)
    return summary


@dataclasses.dataclass(frozen=True)
class Runner:
    """The settings of a study that makes one run per cell, as ``run(name, replicate)``.

    Every run has the same key, so a cell's numbers do not depend on which other cells there are.
    Each is saved in its own folder inside the checkpoint. ``design`` is what all cells share,
    and the name holds the rest, as in ``n=50``: a study can then be extended by new cells.

    Examples:
        >>> run = hm.studies.Runner(jax.random.key(0), replications=100)
        >>> run("n=5", lambda key: jax.random.normal(key, (5,))).shape
        (100, 5)
    """

    key: Array
    replications: int
    batch_size: int | None = None
    checkpoint: str | os.PathLike[str] | None = None
    design: Any = None

    def __post_init__(self) -> None:
        as_count(self.replications, "replications", least=2)

    def __call__(self, name: str, replicate: Callable[[Array], Any]) -> Any:
        """``monte_carlo`` of one cell."""
        settings = self.key, self.replications, self.batch_size, _folder(self, name), self.design
        return stacked(replicate, *settings, label=name)


def _folder(run: Runner, name: str) -> Path | None:
    if not name.strip("."):
        raise InputError(f"A run is named {name!r}. Pass a name such as 'n=50'.")
    if run.checkpoint is None:
        return None
    return Checkpoint(run.checkpoint).folder / quote(name, safe="=,")


def saved_version(run: Runner, name: str) -> int | None:
    """The format version of a cell's checkpoint, if it has one."""
    folder = _folder(run, name)
    return None if folder is None else cluster.on_first(Checkpoint(folder).version)


def run_cells(
    run: Runner, cells: Mapping[str, Callable[[Array], Any]], keep: Callable[[str, Any], T]
) -> list[T]:
    """``keep(name, run(name, replicate))`` for each cell, under one progress bar."""
    with watching(run.replications * len(cells), run.checkpoint):
        return [keep(name, run(name, replicate)) for name, replicate in cells.items()]

"""Means and variances in constant memory, by Chan, Golub and LeVeque's pairwise update."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.kernel import disposable
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import USABLE, Status
from hmoments_jax.core.tracing import Traced
from hmoments_jax.studies.engine.devices import step
from hmoments_jax.studies.engine.layout import LAW_STATUS, Arrays, Layout, are_ratios, is_key

#: No replication has this index, so it stands for "none" under a minimum.
MOST_REPLICATIONS = 2**31 - 1
_BLOCK_ELEMENTS = 1 << 16


class MonteCarloSummary(Record):
    """The mean of a replication's result, over the replications that did not fail.

    Attributes:
        mean: A pytree like one result. NaN if every replication failed, and for a Sortino or Calmar
            ratio that is not finite in one that did not.
        variance: Likewise, of one replication, with divisor count − 1. NaN if count < 2.
        standard_error: Likewise, of the mean: √(variance / count).
        count: How many replications stand behind the figures.
        failures: How many were left out.
        first_failure: The index i of the first of those, or −1.
        status: ``FAILED_REPLICATIONS`` if any was, else ``TOO_FEW_OBSERVATIONS`` if count < 2.
    """

    mean: Any
    variance: Any
    standard_error: Any
    count: Array
    failures: Array
    first_failure: Array
    status: Array


class Totals(NamedTuple):
    """Of a range of replications, with all leaves end to end in one vector."""

    successes: Any
    failures: Any
    first_failure: Any
    mean: Any
    squares: Any  # the sum of squared deviations from the mean, or NaN if there is no mean


def require_real(layout: Layout) -> None:
    for path, leaf in zip(layout.paths, jax.tree.leaves(layout.shapes), strict=True):
        if is_key(leaf) or jnp.issubdtype(leaf.dtype, jnp.complexfloating):
            raise InputError(
                f"result{path} has dtype {leaf.dtype}, which has no real mean. Return real "
                "numbers, or stack the results with hm.monte_carlo."
            )


class _Statuses(NamedTuple):
    """Which entries of the vector of all leaves are status codes, and which codes are kept."""

    mask: np.ndarray
    kept: np.ndarray
    #: The entries that need not be finite.
    ratios: np.ndarray


def _statuses(layout: Layout, strict: bool) -> _Statuses:
    named = [
        path.endswith(LAW_STATUS)
        or (path.endswith((".status", "['status']")) and jnp.issubdtype(leaf.dtype, jnp.integer))
        for path, leaf in zip(layout.paths, layout.leaves, strict=True)
    ]
    sizes = [leaf.size for leaf in layout.leaves]
    mask, ratios = np.repeat(named, sizes), np.repeat(are_ratios(layout.paths), sizes)
    return _Statuses(mask, np.array([Status.OK]) if strict else USABLE, ratios)


def _float_dtype(leaf: Any) -> Any:
    if not jnp.issubdtype(leaf.dtype, jnp.floating):
        return jnp.result_type(float)
    return leaf.dtype if leaf.dtype.itemsize >= 4 else np.dtype(np.float32)


def _no_totals(xp: Any, size: int, dtype: Any) -> Totals:
    counts = (xp.asarray(each, xp.int32) for each in (0, 0, MOST_REPLICATIONS))
    return Totals._make([*counts, xp.zeros(size, dtype), xp.zeros(size, dtype)])


def _totals(xp: Any, table: Any, indices: Any, statuses: _Statuses, wanted: Any = True) -> Totals:
    """Of a table with a row per replication. ``xp`` is NumPy or its JAX twin."""
    accepted = xp.isin(table[:, statuses.mask], statuses.kept)
    if has_ratios := statuses.ratios.any():
        unknown = statuses.ratios & ~xp.isfinite(table)
        table = xp.where(unknown, 0, table)
    fine = xp.isfinite(table).all(axis=1) & accepted.all(axis=1)
    kept, failed = fine & wanted, ~fine & wanted
    successes = kept.sum(dtype=xp.int32)
    # Measuring from one of the rows keeps the digits of a small spread about a large mean.
    origin = xp.where(successes > 0, table[kept.argmax()], 0)
    shifted = xp.where(kept[:, None], table - origin, 0)
    offset = shifted.sum(axis=0) / xp.maximum(successes, 1).astype(table.dtype)
    squares = (xp.where(kept[:, None], shifted - offset, 0) ** 2).sum(axis=0)
    if has_ratios:  # squares are only ever added, so a NaN there reaches no derivative
        squares = xp.where((unknown & kept[:, None]).any(axis=0), xp.nan, squares)
    first = xp.where(failed, indices, MOST_REPLICATIONS).min().astype(xp.int32)
    return Totals(successes, failed.sum(dtype=xp.int32), first, origin + offset, squares)


def _merge(xp: Any, a: Totals, b: Totals) -> Totals:
    successes, gap, dtype = a.successes + b.successes, b.mean - a.mean, a.mean.dtype
    shift = gap * (b.successes.astype(dtype) / xp.maximum(successes, 1).astype(dtype))
    return Totals(
        successes,
        a.failures + b.failures,
        xp.minimum(a.first_failure, b.first_failure),
        a.mean + shift,
        a.squares + b.squares + shift * a.successes.astype(dtype) * gap,
    )


def _summary(xp: Any, totals: Totals, layout: Layout) -> MonteCarloSummary:
    leaves, structure = jax.tree.flatten(layout.shapes)
    edges = np.cumsum([leaf.size for leaf in leaves])[:-1]
    count, known = totals.successes.astype(totals.mean.dtype), ~xp.isnan(totals.squares)

    def tree(vector: Any, least: int) -> Any:
        pieces = xp.split(xp.where(known & (count >= least), vector, xp.nan), edges)
        pairs = zip(pieces, leaves, strict=True)
        shaped = [piece.reshape(leaf.shape).astype(_float_dtype(leaf)) for piece, leaf in pairs]
        return jax.tree.unflatten(structure, shaped)

    variance = xp.where(known, totals.squares, 0) / xp.maximum(count - 1, 1)
    constant = variance == 0  # where the root has no derivative
    error = xp.where(constant, 0, xp.sqrt(xp.where(constant, 1, variance) / xp.maximum(count, 1)))
    enough = xp.where(count < 2, int(Status.TOO_FEW_OBSERVATIONS), int(Status.OK))
    return MonteCarloSummary(
        tree(totals.mean, 1),
        tree(variance, 2),
        tree(error, 2),
        totals.successes,
        totals.failures,
        xp.where(totals.failures > 0, totals.first_failure, -1),
        xp.where(totals.failures > 0, int(Status.FAILED_REPLICATIONS), enough).astype(xp.int32),
    )


@disposable
def traced_summary(
    replicate: Traced, key: Array, replications: int, width: int, strict: bool
) -> MonteCarloSummary:
    """The summary as one differentiable loop, for use under a JAX transformation."""
    layout = Layout(jax.eval_shape(lambda: replicate(key)))
    floats = [leaf for leaf in layout.leaves if jnp.issubdtype(leaf.dtype, jnp.floating)]
    dtype = jnp.result_type(*map(_float_dtype, floats or layout.leaves))
    statuses = _statuses(layout, strict)

    @jax.checkpoint
    def advance(i: Array, totals: Totals) -> Totals:
        indices = i.astype(jnp.uint32) * width + jnp.arange(width, dtype=jnp.uint32)
        leaves = step(replicate, key, jnp.minimum(indices, replications - 1))
        table = jnp.hstack([leaf.reshape(width, leaf[0].size).astype(dtype) for leaf in leaves])
        return _merge(jnp, totals, _totals(jnp, table, indices, statuses, indices < replications))

    steps, start = math.ceil(replications / width), _no_totals(jnp, len(statuses.mask), dtype)
    return _summary(jnp, loops.fori_loop(0, steps, advance, start), layout)


class RunningSummary:
    """Collects totals in float64.

    Rows wait until they fill a block of a fixed size, so that not even the rounding depends on
    how the replications were cut into batches.
    """

    divisible = False

    def __init__(self, layout: Layout, strict: bool) -> None:
        self.mode = "summary" if strict else "summary of usable"
        self._layout, self._strict, self._statuses = layout, strict, _statuses(layout, strict)
        size = len(self._statuses.mask)
        rows = max(1, _BLOCK_ELEMENTS // max(1, size))
        self._block = np.empty((rows, size), order="F" if rows > size else "C")
        self._indices, self._waiting = np.empty(rows, np.int64), 0
        self.state: Arrays = list(_no_totals(np, size, np.float64))

    def add(self, start: int, rows: Arrays) -> None:
        done, count = 0, len(rows[0])
        while done < count:
            taken = min(count - done, len(self._block) - self._waiting)
            place = slice(self._waiting, self._waiting + taken)
            flat = [leaf[done : done + taken].reshape(taken, leaf[0].size) for leaf in rows]
            np.concatenate(flat, axis=1, out=self._block[place], casting="unsafe")
            self._indices[place] = np.arange(start + done, start + done + taken)
            done, self._waiting = done + taken, place.stop
            if self._waiting == len(self._block):
                self._flush()

    def _with(self, totals: Sequence[Any]) -> Arrays:
        with np.errstate(all="ignore"):
            merged = _merge(np, Totals._make(self.state), Totals._make(totals))
        return [np.asarray(each) for each in merged]

    def totals(self) -> Arrays:
        """Of all that was added, the waiting rows too."""
        if not (rows := self._waiting):
            return self.state
        with np.errstate(all="ignore"):
            return self._with(_totals(np, self._block[:rows], self._indices[:rows], self._statuses))

    def _flush(self) -> None:
        self.state, self._waiting = self.totals(), 0

    def anew(self, replications: int) -> "RunningSummary":
        return RunningSummary(self._layout, self._strict)

    def to_save(self, start: int, rows: Arrays) -> Arrays:
        batch = self.anew(len(rows[0]))
        batch.add(start, rows)
        return batch.totals()

    def restore(self, saved: Arrays) -> None:
        self.state = self._with(saved)

    def result(self) -> MonteCarloSummary:
        self._flush()
        with np.errstate(all="ignore"):
            return jax.device_put(_summary(np, Totals._make(self.state), self._layout))

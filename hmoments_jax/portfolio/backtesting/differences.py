"""Whether one portfolio did better than another, by the paired block bootstrap."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, as_number, known, require_key
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record, static
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.numerics.blocks import as_block_length, block_rows, block_starts
from hmoments_jax.numerics.chunks import map_in_chunks, rows_per_chunk
from hmoments_jax.portfolio.backtesting.engine import Backtest
from hmoments_jax.portfolio.backtesting.measures import (
    Performance,
    Periods,
    as_benchmark,
    as_periods,
    as_terms,
    measure,
)


class PerformanceDifference(Record):
    """Each measure of a run less that of a benchmark, with a confidence interval.

    Attributes:
        estimate: The differences, as a ``Performance``. ``utility_gain`` is the gain over the
            benchmark. Turnover and the Herfindahl index are None unless both are backtests.
        lower, upper: The ends of their intervals, likewise.
        status: The first that is not ``OK`` of the run's and the benchmark's.
    """

    estimate: Performance
    lower: Performance
    upper: Performance
    status: Array


class Bootstrap(Record):
    """How periods are resampled, and the level of the intervals."""

    key: Array
    level: Array
    block_length: int = static()
    replications: int = static()

    def draws(
        self, run: Periods, periods_per_year: Array, gamma: Array, risk_free: Array
    ) -> Performance:
        """The measures of the run itself and then of each resample, (1 + replications,)."""
        n, length = len(run.returns), self.block_length
        starts = block_starts(self.key, n, length, self.replications)
        starts = jnp.vstack([jnp.arange(0, n, length, dtype=jnp.int32), starts])

        def resample(first: Array) -> Performance:
            rows = block_rows(first, n, length)
            drawn, rates = jax.tree.map(lambda v: v[rows] if v.ndim else v, (run, risk_free))
            return measure(drawn, None, periods_per_year, gamma, rates)

        return map_in_chunks(resample, starts, rows_per_chunk(32 * n))

    def difference(self, run: Performance, benchmark: Performance) -> PerformanceDifference:
        """The percentile intervals, from the draws of both."""
        gaps = {
            name: ours - theirs
            for name, ours in vars(run).items()
            if name != "status" and ours is not None
            if (theirs := getattr(benchmark, name)) is not None
        }
        gaps["utility_gain"] = gaps["certainty_equivalent"] / (1 + benchmark.certainty_equivalent)
        table = jnp.stack(list(gaps.values()))
        valid = (self.level > 0) & (self.level < 1)
        tail = jnp.where(valid, (1 - self.level) / 2, jnp.nan).astype(table.dtype)
        ends = jnp.quantile(table[:, 1:], jnp.stack([tail, 1 - tail]), axis=1)
        status = first_problem(
            flag(~valid, Status.INVALID_INPUT), run.status[0], benchmark.status[0]
        )
        blank: dict[str, Any] = {field.name: None for field in dataclasses.fields(Performance)}
        estimate, lower, upper = (
            Performance(**blank | dict(zip(gaps, values, strict=True)) | {"status": status})
            for values in (table[:, 0], *ends)
        )
        return PerformanceDifference(estimate, lower, upper, status)


def as_bootstrap(
    key: Array, level: Data, block_length: int | None, replications: int, periods: int
) -> Bootstrap:
    """The options, checked against the number of periods."""
    require_key(key)
    level = as_number(level, "level")
    if (cell := known(level)) is not None and not 0 < cell < 1:
        raise InputError(f"level is {cell:g}. Pass a probability between 0 and 1, such as 0.95.")
    length = as_block_length(block_length, periods)
    return Bootstrap(key, level, length, as_count(replications, "replications", least=2))


@kernel()
def _difference(
    bootstrap: Bootstrap, run: Periods, benchmark: Periods, terms: tuple[Array, Array, Array]
) -> PerformanceDifference:
    if run.turnover is None or benchmark.turnover is None:
        run, benchmark = Periods(run.returns), Periods(benchmark.returns)
    both = jax.tree.map(lambda a, b: jnp.stack([a, b.astype(a.dtype)]), run, benchmark)
    # A loop runs the same code on both, so equal runs differ by exactly zero.
    draws = jax.lax.map(lambda each: bootstrap.draws(each, *terms), both)
    return bootstrap.difference(*(jax.tree.map(lambda v, i=i: v[i], draws) for i in (0, 1)))


def performance_difference(
    key: Array,
    run: Backtest | Data,
    benchmark: Backtest | Data,
    periods_per_year: Data,
    *,
    gamma: Data = 10.0,
    risk_free: Data = 0.0,
    level: Data = 0.95,
    block_length: int | None = None,
    replications: int = 2000,
) -> PerformanceDifference:
    """``performance(run)`` less ``performance(benchmark)``, with bootstrap intervals.

    Each resample joins blocks of consecutive periods that start at random and wrap around, the
    same for both portfolios. An interval runs between the quantiles (1 ∓ level) / 2 of the
    resampled differences. The realised returns are resampled; the rules are not run again.

    No resample holds a loss worse than the sample's. Intervals are therefore too narrow for what
    the worst periods decide: the third moment, and the utility gain at high γ. That of the
    drawdown, which depends on the order of all periods, is only a rough guide.

    Args:
        key: One JAX random key.
        run, benchmark, periods_per_year, gamma, risk_free: As in ``performance``.
        level: The confidence level of each interval on its own.
        block_length: From 1 to T // 2, by default ⌊√T⌋. Dependence beyond it is lost.
        replications: The number of resamples, at least 2.

    Examples:
        >>> r = np.random.default_rng(0).normal(0.01, 0.04, 240)
        >>> gap = hm.portfolio.performance_difference(jax.random.key(0), r / 2, r, 12)
        >>> print(f"{gap.lower.std:.3f} {gap.estimate.std:.3f} {gap.upper.std:.3f}")
        -0.075 -0.070 -0.065
    """
    ours = as_periods(run, "run")
    count = len(ours.returns)
    return _difference(
        as_bootstrap(key, level, block_length, replications, count),
        ours,
        as_benchmark(benchmark, run, count),
        as_terms(periods_per_year, gamma, risk_free, count),
    )

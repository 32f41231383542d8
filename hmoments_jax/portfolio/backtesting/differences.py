"""Whether one portfolio did better than another, by the paired block bootstrap."""

import dataclasses
import itertools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.inputs import Data, wrong_kind
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import first_problem
from hmoments_jax.numerics.blocks import (
    Resampling,
    as_resampling,
)
from hmoments_jax.portfolio.backtesting.measures import (
    OWN_RATE,
    UNBOUNDED,
    Performance,
    Periods,
    Run,
    as_comparison,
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


def resampled(
    resampling: Resampling, run: Periods, periods_per_year: Array, gamma: Array, risk_free: Array
) -> Performance:
    """The measures of the run itself and then of each resample, (1 + replications,)."""

    def resample(rows: Array) -> Performance:
        drawn, rates = jax.tree.map(lambda v: v[rows] if v.ndim else v, (run, risk_free))
        return measure(drawn, None, periods_per_year, gamma, rates)

    return resampling.map(resample, len(run.returns), 32 * len(run.returns))


def _ends(resampling: Resampling, gaps: dict[str, Array]) -> list[dict[str, Array]]:
    """The lower and the upper ends, from each measure's differences (1 + replications,).

    Where both ratios are infinite their difference could be anything, so it widens both ends.
    """
    huge = float(jnp.finfo(gaps["std"].dtype).max) / 4  # quantiles cannot interpolate infinity
    least, most = (
        {name: jnp.nan_to_num(gaps[name], nan=end, posinf=huge, neginf=-huge) for name in UNBOUNDED}
        for end in (-huge, huge)
    )
    ends = resampling.ends(jnp.stack([*(gaps | least).values(), *most.values()], axis=1)[1:])
    lower, upper = (dict(zip(gaps, each[: len(gaps)], strict=True)) for each in ends)
    upper |= zip(UNBOUNDED, ends[1, len(gaps) :], strict=True)
    for end, name in itertools.product((lower, upper), UNBOUNDED):
        beyond = jnp.where(end[name] > 0, jnp.inf, -jnp.inf)
        value = jnp.where(jnp.abs(end[name]) > huge**0.5, beyond, end[name])
        end[name] = jnp.where(jnp.isnan(gaps[name][0]), jnp.nan, value)
    return [lower, upper]


def difference(
    resampling: Resampling, run: Performance, benchmark: Performance
) -> PerformanceDifference:
    """The percentile intervals, from the resampled measures of both."""
    gaps = {
        name: ours - theirs
        for name, ours in vars(run).items()
        if name != "status" and ours is not None
        if (theirs := getattr(benchmark, name)) is not None
    }
    gaps["utility_gain"] = gaps["certainty_equivalent"] / (1 + benchmark.certainty_equivalent)
    status = first_problem(resampling.status, run.status[0], benchmark.status[0])
    blank: dict[str, Any] = {field.name: None for field in dataclasses.fields(Performance)}
    estimate, lower, upper = (
        Performance(**blank | values | {"status": status})
        for values in ({name: gap[0] for name, gap in gaps.items()}, *_ends(resampling, gaps))
    )
    return PerformanceDifference(estimate, lower, upper, status)


@kernel()
def _difference(
    resampling: Resampling, run: Periods, benchmark: Periods, terms: tuple[Array, Array, Array]
) -> PerformanceDifference:
    if run.turnover is None or benchmark.turnover is None:
        run, benchmark = Periods(*run[:2]), Periods(*benchmark[:2])
    both = jax.tree.map(lambda a, b: jnp.stack([a, b.astype(a.dtype)]), run, benchmark)
    # A loop runs the same code on both, so equal runs differ by exactly zero.
    draws = jax.lax.map(lambda each: resampled(resampling, each, *terms), both)
    return difference(resampling, *(jax.tree.map(lambda v, i=i: v[i], draws) for i in (0, 1)))


def performance_difference(
    key: Array,
    run: Run,
    benchmark: Run,
    periods_per_year: Data,
    *,
    gamma: Data = 10.0,
    risk_free: Data = OWN_RATE,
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
    drawdown, which depends on the order of all periods, is only a rough guide, and so is that of
    the Calmar ratio. If many resamples hold no loss, an interval of the Sortino or the Calmar ratio
    has an infinite end.

    Args:
        key: One JAX random key.
        run, benchmark, periods_per_year, gamma, risk_free: As in ``performance``, but no table.
        level: The confidence level of each interval on its own.
        block_length: From 1 to T // 2, by default ⌊√T⌋. Dependence beyond it is lost.
        replications: The number of resamples, at least 2.

    Examples:
        >>> r = np.random.default_rng(0).normal(0.01, 0.04, 240)
        >>> gap = hm.portfolio.performance_difference(jax.random.key(0), r / 2, r, 12)
        >>> print(f"{gap.lower.std:.3f} {gap.estimate.std:.3f} {gap.upper.std:.3f}")
        -0.075 -0.070 -0.065
    """
    ours, theirs, terms = as_comparison(run, benchmark, periods_per_year, gamma, risk_free)
    if theirs is None:
        raise wrong_kind(benchmark, "benchmark", "a backtest, or a series of returns")
    resampling = as_resampling(key, level, block_length, replications, len(ours.returns))
    return _difference(resampling, ours, theirs, terms)

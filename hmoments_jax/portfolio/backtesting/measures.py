"""How well a portfolio did: Table 2 of Boudt, Cornilly and Verdonck, ratios and drawdown."""

import dataclasses
from typing import Any, NamedTuple, Protocol, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_number, as_returns, known, library_of, require_rows
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_dates, check_order
from hmoments_jax.core.plausible import check_rate, check_year, require_simple
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.numerics.arithmetic import centre, less_first, ratio, safe_sqrt, unit_of
from hmoments_jax.portfolio.backtesting.engine import Backtest
from hmoments_jax.portfolio.backtesting.ledger import log_growth, wealth_and_drawdown
from hmoments_jax.portfolio.backtesting.universe import as_rates


class _Labelled(Protocol):
    """A backtest with dates, as ``hm.labelled`` gives."""

    @property
    def result(self) -> Backtest: ...


class _Unstated(float):
    """A default that can be told from the same number when a user passes it."""


#: What can be measured: a backtest, with dates or without, or a series of returns.
Run: TypeAlias = Backtest | _Labelled | Data
#: The return on cash that a labelled run had, and else 0.
OWN_RATE = _Unstated(0.0)
#: The measures that are rightly infinite or NaN for a run that never loses.
UNBOUNDED = "sortino_ratio", "calmar_ratio"
_ROUNDING = 3e-14  # of a return that is taken from two prices


class Performance(Record):
    """Measures of T returns r, of which k make a year. All are fractions, not percent.

    Each is one number, or one for each column of a table of returns.

    Attributes:
        utility_gain: The monetary utility gain (CE / CE of the benchmark)^k − 1: the yearly payment
            that would make the benchmark as good. None without a benchmark.
        certainty_equivalent: CE^k − 1, where CE = (mean of (1 + r)^(1 − γ))^(1 / (1 − γ)).
        geometric_mean: Π(1 + r)^(k / T) − 1.
        std: The standard deviation with divisor T − 1, times √k.
        third_moment: The unbiased third central moment of one period: the paper's "skewness".
        skewness: That over the cubed standard deviation of one period.
        sharpe_ratio: The mean over the standard deviation of r − risk_free, times √k. It is 0 if
            that difference is constant but for rounding.
        max_drawdown: The largest fall of wealth from an earlier peak, positive.
        turnover: Σ|trade| in a year, without the first period, which sets the portfolio up.
            None for plain returns.
        herfindahl: The mean of (Σw² − 1/p) / (1 − 1/p), from 0 for equal weights to 1 for one
            asset. With cash or short sales, w is |w| / Σ|w|. None for plain returns.
        sortino_ratio: mean(e) / √mean(min(e, 0)²) · √k for e = r − risk_free, with both means over
            all T periods. It is ∞ if e is never negative, and NaN if e is always 0, both but for
            rounding.
        calmar_ratio: geometric_mean / max_drawdown, over all T periods and without risk_free. It
            is ∞ if wealth never falls, NaN if it never moves, and −1 after ruin.
        status: ``RUINED`` if the portfolio or the benchmark lost everything, ``FAILED_WINDOWS``
            if the rule of either failed on any window, or ``INVALID_INPUT``.
    """

    utility_gain: Array | None
    certainty_equivalent: Array
    geometric_mean: Array
    std: Array
    third_moment: Array
    skewness: Array
    sharpe_ratio: Array
    max_drawdown: Array
    turnover: Array | None
    herfindahl: Array | None
    sortino_ratio: Array | None = dataclasses.field(default=None, kw_only=True)
    calmar_ratio: Array | None = dataclasses.field(default=None, kw_only=True)
    status: Array


class Periods(NamedTuple):
    """All that the measures need of a run, as series (T,) that can be resampled together."""

    returns: Array
    #: Whether the rule failed at the period's start.
    failed: Any
    turnover: Array | None = None
    herfindahl: Array | None = None
    #: Whether the period's turnover counts.
    counted: Array | None = None


@kernel()
def _periods_of(returns: Array, weights: Array, turnover: Array, failed: Any) -> Periods:
    assets = weights.shape[1]
    invested = jnp.abs(weights).sum(axis=1)
    spread = centre(ratio(jnp.abs(weights).T, invested))
    herfindahl = jnp.sum(spread**2, axis=0) * (assets / max(1, assets - 1))
    return Periods(returns, failed, turnover, herfindahl, jnp.arange(len(returns)) > 0)


def _history(run: Run) -> Backtest | None:
    """The backtest that a run is or holds. None for plain returns."""
    result = None if library_of(run) else getattr(run, "result", run)
    return result if isinstance(result, Backtest) else None


def _dated(run: Any) -> Any:
    """What carries a run's dates, if anything does."""
    return run if isinstance(run, Backtest) or _history(run) is None else run.periods


def as_periods(run: Run, name: str, *, table: bool = False) -> Periods:
    """One backtest, or one series of returns. With ``table`` the returns may have columns."""
    history, series = _history(run), cast(Data, run)
    returns = as_returns(series, name) if history is None else history.returns
    if returns.ndim != 1 and not (table and history is None):
        raise InputError(
            f"{name} has returns of shape {returns.shape}. Pass one backtest or one series of "
            "returns; for several use jax.vmap."
        )
    require_rows(len(returns), 3, "Measuring performance")
    failed = getattr(history, "failed", None)
    failed = np.zeros(len(returns), bool) if failed is None else failed
    if history is not None:
        return _periods_of(returns, history.weights, history.turnover, failed)
    require_simple(returns, name)
    return Periods(returns, failed)


def _as_benchmark(benchmark: Run, run: Run, periods: int) -> Periods:
    """A benchmark over the run's own periods."""
    other, ours, theirs = as_periods(benchmark, "benchmark"), _history(run), _history(benchmark)
    same = len(other.returns) == periods
    both_runs = ours is not None and theirs is not None
    check_dates(_dated(run), "run", _dated(benchmark), "benchmark", refuse=both_runs)
    if same and ours and theirs and not (library_of(_dated(run)) and library_of(_dated(benchmark))):
        left, right = known(ours.rows), known(theirs.rows)
        same = left is None or right is None or np.array_equal(left, right)
    if not same:
        raise InputError(
            f"The benchmark's {len(other.returns)} periods are not the run's {periods}. Backtest "
            "both with the same returns and window, or take a series at the run's .rows."
        )
    return other


def as_comparison(
    run: Run,
    benchmark: Run | None,
    periods_per_year: Data,
    gamma: Data,
    risk_free: Data,
    *,
    table: bool = False,
) -> tuple[Periods, Periods | None, tuple[Array, Array, Array]]:
    """A run, its benchmark and the terms on which they are measured, checked."""
    ours = as_periods(run, "run", table=table)
    count = len(ours.returns)
    theirs = None if benchmark is None else _as_benchmark(benchmark, run, count)
    if risk_free is OWN_RATE and _dated(run) is not run:
        risk_free = cast(Any, run).risk_free
    return ours, theirs, as_terms(periods_per_year, gamma, risk_free, count, _dated(run), "run")


def as_terms(
    periods_per_year: Data, gamma: Data, risk_free: Data, periods: int, table: object, name: str
) -> tuple[Array, Array, Array]:
    """The three, checked, also against the dates of a table of that name if it has any."""
    per_year = as_number(periods_per_year, "periods_per_year")
    if (cell := known(per_year)) is not None and cell <= 0:
        raise InputError(f"periods_per_year is {cell:g}. Pass 12 for months, or 252 for days.")
    rates = as_rates(risk_free, "risk_free", periods, "periods")
    check_order(table, name)
    check_dates(table, name, risk_free, "risk_free")
    check_year(per_year, table)
    check_rate(rates, per_year)
    return per_year, as_number(gamma, "gamma", least=0), rates


def _log_certainty_equivalent(logs: Array, gamma: Array) -> Array:
    """log CE from log(1 + r), without overflow, and smooth through log utility at γ = 1."""
    power, spread = 1 - gamma, centre(logs)
    near = jnp.abs(power) < jnp.finfo(logs.dtype).eps ** 0.5
    safe = jnp.where(near, 1, power)
    top = jax.lax.stop_gradient(jnp.max(safe * spread))
    premium = (top + jnp.log1p(jnp.mean(jnp.expm1(safe * spread - top)))) / safe
    return logs.mean() + jnp.where(near, power / 2 * jnp.mean(spread**2), premium)


def _sharpe_ratio(returns: Array, risk_free: Array) -> Array:
    excess = returns - risk_free
    spread = centre(returns) - centre(jnp.broadcast_to(risk_free, returns.shape))
    spread = less_first(spread, jnp.zeros_like(spread[0]), jnp.abs(returns).max())
    unit = unit_of(spread)
    return ratio(excess.mean() / unit, safe_sqrt(jnp.sum((spread / unit) ** 2) / (len(excess) - 1)))


def _reward_for(reward: Array, risk: Array, changes: Array, rounding: Array | float) -> Array:
    """Reward over risk, or its limit if none of the changes (T,) is a loss beyond rounding."""
    riskless, gains = jnp.all(changes >= -rounding), jnp.any(changes > rounding)
    limit = jnp.where(gains, jnp.inf, jnp.nan)
    return jnp.where(riskless, limit, reward / jnp.where(riskless, 1, risk))


def _sortino_ratio(returns: Array, risk_free: Array, root_of_year: Array) -> Array:
    excess = returns - risk_free
    unit = unit_of(losses := jnp.minimum(excess, 0))
    downside = safe_sqrt(jnp.mean((losses / unit) ** 2)) * unit
    rounding = jnp.maximum(8 * jnp.finfo(returns.dtype).eps * jnp.abs(returns), _ROUNDING)
    return _reward_for(excess.mean() * root_of_year, downside, excess, rounding)


@kernel()
def measure(
    run: Periods, other: Periods | None, periods_per_year: Array, gamma: Array, risk_free: Array
) -> Performance:
    """``performance`` without its checks."""
    r, n = run.returns, len(run.returns)
    k, gamma, risk_free = (jnp.asarray(v, r.dtype) for v in (periods_per_year, gamma, risk_free))
    k, gamma = jnp.where(k > 0, k, jnp.nan), jnp.where(gamma < 0, jnp.nan, gamma)
    ruined = lost = jnp.any(r <= -1)

    def yearly(log_rate: Array) -> Array:
        return jnp.where(ruined, -1, jnp.expm1(k * log_rate))

    certain, gain = _log_certainty_equivalent(log_growth(r), gamma), None
    failed, benchmark = jnp.any(run.failed), None
    if other is not None:
        failed, benchmark = failed | jnp.any(other.failed), other.returns.astype(r.dtype)
        gain = yearly(certain - _log_certainty_equivalent(log_growth(benchmark), gamma))
        gain = jnp.where(jnp.any(benchmark <= -1), jnp.where(ruined, jnp.nan, jnp.inf), gain)
        lost |= jnp.any(benchmark <= -1)
    turnover = None
    if run.turnover is not None and run.counted is not None:
        turnover = k * jnp.mean(run.turnover, where=run.counted)
    unit = unit_of(centre(r))
    z = centre(r) / unit
    std, third = safe_sqrt(jnp.sum(z**2) / (n - 1)), jnp.sum(z**3) * (n / ((n - 1) * (n - 2)))
    inputs = finite_status((r, benchmark, k, gamma, risk_free))
    growth, drawdown = yearly(log_growth(r).mean()), wealth_and_drawdown(r)[1].max()
    # A small loss can vanish in the rounding of wealth, but no drawdown is less than it.
    fall = jnp.where(drawdown > 0, drawdown, -r.min())
    return Performance(
        utility_gain=gain,
        certainty_equivalent=yearly(certain),
        geometric_mean=growth,
        std=std * unit * jnp.sqrt(k),
        third_moment=third * unit**3,
        skewness=ratio(third, std**3),
        sharpe_ratio=_sharpe_ratio(r, risk_free) * jnp.sqrt(k),
        max_drawdown=drawdown,
        turnover=turnover,
        herfindahl=None if run.herfindahl is None else run.herfindahl.mean(),
        sortino_ratio=_sortino_ratio(r, risk_free, jnp.sqrt(k)),
        calmar_ratio=_reward_for(growth, fall, r, _ROUNDING),
        status=first_problem(
            inputs, flag(lost, Status.RUINED), flag(failed, Status.FAILED_WINDOWS)
        ),
    )


@kernel()
def _measure_columns(
    table: Periods, other: Periods | None, terms: tuple[Array, Array, Array]
) -> Performance:
    return jax.vmap(lambda r: measure(table._replace(returns=r), other, *terms), 1)(table.returns)


def performance(
    run: Run,
    periods_per_year: Data,
    *,
    gamma: Data = 10.0,
    benchmark: Run | None = None,
    risk_free: Data = OWN_RATE,
) -> Performance:
    """Utility, growth, risk, turnover and concentration. ``Performance`` gives the formulas.

    Args:
        run: A backtest, labelled or not, or simple returns (T,), with T ≥ 3. A table (T, m) gives
            every figure and the status as (m,), in the order of its columns.
        periods_per_year: 12 for monthly returns, 252 for daily ones.
        gamma: The relative risk aversion of the certainty equivalent and the utility gain.
        benchmark: Another backtest or series over the same periods, for the utility gain.
        risk_free: The return on cash, for the Sharpe and Sortino ratios: one number, or (T,). By
            default a labelled run's own, and else 0: a ``Backtest`` does not keep its rate.

    Examples:
        >>> result = hm.portfolio.performance([0.1, -0.2, 0.1, 0.25], periods_per_year=2)
        >>> print(f"{result.geometric_mean:.3f} {result.max_drawdown:.3f}")
        0.100 0.200
        >>> table = [[0.1, 0.01], [-0.2, 0.02], [0.1, 0.0], [0.25, 0.01]]
        >>> print(hm.portfolio.performance(table, 2).calmar_ratio.round(3))
        [0.5 inf]
    """
    ours, theirs, terms = as_comparison(
        run, benchmark, periods_per_year, gamma, risk_free, table=True
    )
    if ours.returns.ndim == 2:
        return _measure_columns(ours, theirs, terms)
    return measure(ours, theirs, *terms)

"""How well a portfolio did: Table 2 of Boudt, Cornilly and Verdonck, Sharpe ratio and drawdown."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_number, as_returns, known, require_rows
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.numerics.arithmetic import centre, ratio, safe_sqrt, unit_of
from hmoments_jax.portfolio.backtesting.engine import Backtest, require_simple
from hmoments_jax.portfolio.backtesting.ledger import log_growth, wealth_and_drawdown
from hmoments_jax.portfolio.backtesting.universe import as_rates


class Performance(Record):
    """Measures of T returns r, of which k make a year. All are fractions, not percent.

    Attributes:
        utility_gain: The monetary utility gain (CE / CE of the benchmark)^k − 1: the yearly payment
            that would make the benchmark as good. None without a benchmark.
        certainty_equivalent: CE^k − 1, where CE = (mean of (1 + r)^(1 − γ))^(1 / (1 − γ)).
        geometric_mean: Π(1 + r)^(k / T) − 1.
        std: The standard deviation with divisor T − 1, times √k.
        third_moment: The unbiased third central moment of one period: the paper's "skewness".
        skewness: That over the cubed standard deviation of one period.
        sharpe_ratio: The mean over the standard deviation of r − risk_free, times √k. It is 0 if
            that difference is constant.
        max_drawdown: The largest fall of wealth from an earlier peak, positive.
        turnover: Σ|trade| in a year, without the first period, which sets the portfolio up.
            None for plain returns.
        herfindahl: The mean of (Σw² − 1/p) / (1 − 1/p), from 0 for equal weights to 1 for one
            asset. With cash or short sales, w is |w| / Σ|w|. None for plain returns.
        status: ``RUINED`` if the portfolio or the benchmark lost everything, or ``INVALID_INPUT``.
            Failed windows are in the backtest's own status.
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
    status: Array


class Periods(NamedTuple):
    """All that the measures need of a run, as series (T,) that can be resampled together."""

    returns: Array
    turnover: Array | None = None
    herfindahl: Array | None = None
    #: Whether the period's turnover counts.
    counted: Array | None = None


@kernel()
def _periods_of(returns: Array, weights: Array, turnover: Array) -> Periods:
    assets = weights.shape[1]
    invested = jnp.abs(weights).sum(axis=1)
    spread = centre(ratio(jnp.abs(weights).T, invested))
    herfindahl = jnp.sum(spread**2, axis=0) * (assets / max(1, assets - 1))
    return Periods(returns, turnover, herfindahl, jnp.arange(len(returns)) > 0)


def as_periods(run: Backtest | Data, name: str) -> Periods:
    """One backtest, or one series of returns."""
    returns = run.returns if isinstance(run, Backtest) else as_returns(run, name)
    if returns.ndim != 1:
        raise InputError(
            f"{name} has returns of shape {returns.shape}. Pass one backtest or one series of "
            "returns; for several use jax.vmap."
        )
    require_rows(len(returns), 3, "Measuring performance")
    if isinstance(run, Backtest):
        return _periods_of(returns, run.weights, run.turnover)
    require_simple(returns, name)
    return Periods(returns)


def as_benchmark(benchmark: Backtest | Data, run: Backtest | Data, periods: int) -> Periods:
    """A benchmark over the run's own periods."""
    other = as_periods(benchmark, "benchmark")
    same = len(other.returns) == periods
    if same and isinstance(run, Backtest) and isinstance(benchmark, Backtest):
        ours, theirs = known(run.rows), known(benchmark.rows)
        same = ours is None or theirs is None or np.array_equal(ours, theirs)
    if not same:
        raise InputError(
            f"The benchmark's {len(other.returns)} periods are not the run's {periods}. Backtest "
            "both with the same returns and window, or take a series at the run's .rows."
        )
    return other


def as_terms(
    periods_per_year: Data, gamma: Data, risk_free: Data, periods: int
) -> tuple[Array, Array, Array]:
    """The three, checked."""
    per_year = as_number(periods_per_year, "periods_per_year")
    if (cell := known(per_year)) is not None and cell <= 0:
        raise InputError(f"periods_per_year is {cell:g}. Pass 12 for months, or 252 for days.")
    rates = as_rates(risk_free, "risk_free", periods, "periods")
    return per_year, as_number(gamma, "gamma", least=0), rates


def _log_certainty_equivalent(logs: Array, gamma: Array) -> Array:
    """log CE from log(1 + r), without overflow, and smooth through log utility at γ = 1."""
    power, spread = 1 - gamma, centre(logs)
    near = jnp.abs(power) < jnp.finfo(logs.dtype).eps ** 0.5
    safe = jnp.where(near, 1, power)
    top = jax.lax.stop_gradient(jnp.max(safe * spread))
    premium = (top + jnp.log1p(jnp.mean(jnp.expm1(safe * spread - top)))) / safe
    return logs.mean() + jnp.where(near, power / 2 * jnp.mean(spread**2), premium)


def _sharpe_ratio(excess: Array) -> Array:
    excess = excess / unit_of(excess)
    return ratio(excess.mean(), safe_sqrt(jnp.sum(centre(excess) ** 2) / (len(excess) - 1)))


@kernel()
def measure(
    run: Periods, benchmark: Array | None, periods_per_year: Array, gamma: Array, risk_free: Array
) -> Performance:
    """``performance`` without its checks."""
    r, n = run.returns, len(run.returns)
    k, gamma, risk_free = (jnp.asarray(v, r.dtype) for v in (periods_per_year, gamma, risk_free))
    k, gamma = jnp.where(k > 0, k, jnp.nan), jnp.where(gamma < 0, jnp.nan, gamma)
    ruined = lost = jnp.any(r <= -1)

    def yearly(log_rate: Array) -> Array:
        return jnp.where(ruined, -1, jnp.expm1(k * log_rate))

    certain, gain = _log_certainty_equivalent(log_growth(r), gamma), None
    if benchmark is not None:
        benchmark = benchmark.astype(r.dtype)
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
    return Performance(
        utility_gain=gain,
        certainty_equivalent=yearly(certain),
        geometric_mean=yearly(log_growth(r).mean()),
        std=std * unit * jnp.sqrt(k),
        third_moment=third * unit**3,
        skewness=ratio(third, std**3),
        sharpe_ratio=_sharpe_ratio(r - risk_free) * jnp.sqrt(k),
        max_drawdown=wealth_and_drawdown(r)[1].max(),
        turnover=turnover,
        herfindahl=None if run.herfindahl is None else run.herfindahl.mean(),
        status=first_problem(inputs, flag(lost, Status.RUINED)),
    )


def performance(
    run: Backtest | Data,
    periods_per_year: Data,
    *,
    gamma: Data = 10.0,
    benchmark: Backtest | Data | None = None,
    risk_free: Data = 0.0,
) -> Performance:
    """Utility, growth, risk, turnover and concentration. ``Performance`` gives the formulas.

    Args:
        run: A ``Backtest``, or simple returns (T,), with T ≥ 3.
        periods_per_year: 12 for monthly returns, 252 for daily ones.
        gamma: The relative risk aversion of the certainty equivalent and the utility gain.
        benchmark: Another backtest or series over the same periods, for the utility gain.
        risk_free: The return on cash, for the Sharpe ratio: one number, or (T,).

    Examples:
        >>> result = hm.portfolio.performance([0.1, -0.2, 0.1, 0.25], periods_per_year=2)
        >>> print(f"{result.geometric_mean:.3f} {result.max_drawdown:.3f}")
        0.100 0.200
    """
    periods = as_periods(run, "run")
    count = len(periods.returns)
    other = None if benchmark is None else as_benchmark(benchmark, run, count).returns
    return measure(periods, other, *as_terms(periods_per_year, gamma, risk_free, count))

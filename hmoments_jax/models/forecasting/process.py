"""Fit the process behind a forecast, and run it forward. docs/forecasting.md has the method.

There are 2p + 1 series of shocks, each with its own volatility: the assets' own, a common factor,
and what the factor leaves of each asset. The first p give one set of scenarios, the rest another.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.core.records import Record, static
from hmoments_jax.models.forecasting.volatility import Garch, fit_garch
from hmoments_jax.moments.filling import centre_columns, with_drawn_gaps
from hmoments_jax.moments.observed import Observed
from hmoments_jax.moments.panel import Panel
from hmoments_jax.numerics.arithmetic import centre_rows, ratio, safe_sqrt, unit_of

#: A series is stale once a return has recurred so often in a row, or in this share of its periods.
STALE_RUN, STALE_SHARE = 4, 0.2
#: An asset with fewer returns than this has a caution.
FEW_RETURNS = 36
_LONE_SHOCK = 4


class State(NamedTuple):
    """What the past says about the next period."""

    #: The last return less its mean, in units of the asset's shocks, (p,).
    deviation: Array
    #: Of each series of shocks, over its long-run value, (2p + 1,).
    variance: Array
    stale: Array


class Process(Record):
    """return = mean + size · deviation, where deviation = phi · the last one + a shock."""

    mean: Array
    size: Array
    phi: Array
    #: A shock is ``loadings`` times the factor plus ``own`` times a residual, (p,) each.
    loadings: Array
    own: Array
    garch: Garch
    #: The highest variance that each series has had, (2p + 1,).
    highest: Array
    #: The past shocks over their volatility, centred and without gaps, (n, 2p + 1).
    shocks: Array
    #: Which rows of them count, if that is not all. Those rows come last.
    counted: Array | None
    #: How many returns each asset has, and how many independent ones they are worth.
    counts: Array
    worth: Array
    observed: Observed
    #: Whether the user gave one series (n,).
    series: bool = static()

    @property
    def rows(self) -> Array | int:
        return len(self.shocks) if self.counted is None else self.counted.sum()

    def row(self, number: Array) -> Array:
        """The place of a row that counts, numbered back from the last and round again."""
        return len(self.shocks) - 1 - number % self.rows

    def of_assets(self, series: Array) -> Array:
        """The assets' shocks in both sets, (2, ..., p), from the series (..., 2p + 1)."""
        direct, factor, residual = jnp.split(series, [len(self.mean), len(self.mean) + 1], axis=-1)
        return jnp.stack([direct, factor * self.loadings + residual * self.own])

    def compounded(self, state: State, rows: Array, scale: Array) -> Array:
        """The return (2, p) of a path that draws these rows, with its shocks times ``scale``."""

        def period(path: Any, row: Array) -> tuple[Any, None]:
            deviation, variance, total = path
            series = self.shocks[row] * jnp.sqrt(variance)
            deviation = self.phi * deviation + scale * self.of_assets(series)
            gain = jnp.maximum(self.mean + self.size * deviation, -1)
            variance = jnp.minimum(self.garch.step(variance, series), ceiling)
            return (deviation, variance, total + gain * (1 + total)), None

        # Without it, a few paths that run away would decide the moments.
        ceiling = jnp.maximum(self.highest, 4 * state.variance)
        both = jnp.stack([state.deviation] * 2)
        return loops.scan(period, (both, state.variance, jnp.zeros_like(both)), rows)[0][2]


def _previous(rows: Array, first: float = 0.0) -> Array:
    return jnp.concatenate([jnp.full_like(rows[:1], first), rows[:-1]])


def _run_lengths(holds: Array) -> Array:
    """For how many rows on end a condition has held."""
    rows = jnp.arange(len(holds), dtype=jnp.int32)[:, None]
    return rows - jax.lax.cummax(jnp.where(holds, -1, rows))


def _returns(panel: Panel, later: Array | None) -> tuple[Array, Array, Array | None]:
    """All returns, which of them are seen, and which of the panel's rows count, now the last."""
    x, counted = jnp.asarray(panel.x), panel.weights
    if counted is not None:
        order = jnp.argsort(counted, stable=True)
        x, counted = x[order], jnp.asarray(counted)[order]
    rows = jnp.ones(len(x), bool) if counted is None else counted
    if later is not None:
        x, rows = jnp.concatenate([x, later]), jnp.pad(rows, (0, len(later)), constant_values=True)
    seen = jnp.broadcast_to(rows[:, None], x.shape)
    if panel.available is not None:
        seen &= (panel.available & ~jnp.isnan(x)) | jnp.isinf(x)  # infinity is never a gap
    seen = jax.lax.optimization_barrier(seen)  # or the compiler would work through it, slowly
    return jnp.where(seen, x, 0), seen, counted


def _common(shocks: Array, risky: Array) -> Array:
    """Each row's mean shock (n, 1). One that dwarfs the others, as a bad price does, is cut."""
    count = risky.sum(axis=1, keepdims=True, dtype=shocks.dtype)
    others = ratio(abs(shocks).sum(axis=1, keepdims=True) - abs(shocks), count - 1)
    limit = _LONE_SHOCK * (1 + others)
    shared = jnp.where((abs(shocks) > limit) & (count > 1), jnp.sign(shocks) * limit, shocks)
    return ratio(shared.sum(axis=1, keepdims=True), count)


def _without_gaps(process: Process, seen: Array, counted: Array) -> Array:
    """The process's shocks, with a draw in each gap that suits the rest of its row."""
    p, weights = len(process.mean), counted / counted.sum(dtype=process.shocks.dtype)
    gaps = ~seen & seen.any(axis=0)
    tables = jnp.where(gaps, jnp.nan, process.of_assets(process.shocks))
    direct, joined = jax.vmap(with_drawn_gaps, (0, None))(tables, weights)
    factor = process.shocks[:, p, None]
    residual = ratio(joined - factor * process.loadings, process.own)
    return jnp.hstack([direct, factor, jnp.where(gaps, residual, process.shocks[:, p + 1 :])])


def fit_process(panel: Panel, later: Array | None = None) -> tuple[Process, State]:
    """The process of a panel, and its state after the panel and after each later row, (1 + k, ...).

    The later rows (k, p) move the state alone.
    """
    (n, p), (x, seen, counted) = panel.x.shape, _returns(panel, later)
    counts = seen[:n].sum(axis=0, dtype=x.dtype)

    def average(values: Array, count: Array = counts) -> Array:
        return ratio(values[:n].sum(axis=0), count)

    def standardised(values: Array, count: Array = counts) -> tuple[Array, Array]:
        """Values of a size near 1 over their root mean square, and that. Mere rounding is 0."""
        size = safe_sqrt(average(values**2, count))
        size = jnp.where(size < 64 * jnp.finfo(x.dtype).eps, 0, size)
        return ratio(values, size), size

    mean = centre_columns(x[:n], seen[:n] | (counts == 0))[1]
    deviations = jnp.where(seen, x - mean, 0)
    unit = unit_of(deviations[:n], axis=0)
    deviations /= unit
    last = _previous(deviations)
    phi = ratio(average(deviations * last), average(deviations**2))
    worth = counts * (2 / (1 + jnp.maximum(phi, 0)) - 1)
    # An autocorrelation within two standard errors of 0 predicts nothing.
    phi *= jnp.maximum(1 - ratio(4, counts * phi**2), 0)
    direct, size = standardised(jnp.where(seen, deviations - phi * last, 0))

    risky = seen & (size != 0)
    factor = standardised(_common(direct, risky), risky[:n].any(axis=1).sum(dtype=x.dtype))[0]
    loadings = ratio(average(direct * factor), average(seen * factor**2))
    residual, own = standardised(direct - seen * factor * loadings)

    repeats = seen & (x == _previous(jnp.where(seen, x, jnp.nan), jnp.nan))
    quiet = _run_lengths(repeats | ~seen) >= STALE_RUN
    news = risky & ~quiet
    news = jnp.hstack([news, news.any(axis=1, keepdims=True), news])
    series, whole = jnp.hstack([direct, factor, residual]), jnp.arange(2 * p + 1) <= p
    garch = fit_garch(series[:n], news[:n], jnp.stack([whole, ~whole]))
    variances = garch.run(jnp.ones_like(series[0]), series, news)

    available = jnp.ones(p, bool) if panel.available is None else panel.available
    observed = Observed.of(seen[:n], available)
    observed = observed._replace(thin=observed.thin | (counts < FEW_RETURNS))
    shocks = series[:n] / jnp.sqrt(variances[:n])
    process = Process(
        mean,
        size * unit,
        phi,
        loadings,
        own,
        garch,
        variances[:n].max(axis=0),
        shocks,
        counted,
        counts,
        worth,
        observed,
        panel.series,
    )
    rows = jnp.ones(n, bool) if counted is None else counted
    if panel.gaps:
        shocks = _without_gaps(process, seen[:n], rows)

    # What seemed to be cash was stale, if it has moved since.
    woken = jnp.cumsum(deviations[n - 1 :] != 0, axis=0) > 0
    stale = jnp.where(size == 0, woken, quiet[n - 1 :] | (average(repeats) > STALE_SHARE))
    states = State(ratio(deviations[n - 1 :], size), variances[n:], stale)
    return dataclasses.replace(process, shocks=centre_rows(shocks, rows)[0]), states

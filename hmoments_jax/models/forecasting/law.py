"""The law of the next period, or of several compounded, as equally likely scenarios."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, refuse_batch, require_key
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_order
from hmoments_jax.core.plausible import require_simple
from hmoments_jax.core.records import Record, static
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.models.forecasting.process import STALE_RUN, Process, State, fit_process
from hmoments_jax.moments.comoment import sum_of_powers
from hmoments_jax.moments.comoments import Comoments, Moments
from hmoments_jax.moments.observed import Observed, with_caution
from hmoments_jax.moments.panel import Panel, as_panel
from hmoments_jax.moments.with_rows import Rounding
from hmoments_jax.numerics.arithmetic import (
    centre_rows,
    ratio,
    rests_on_one_row,
    safe_sqrt,
    unit_of,
)
from hmoments_jax.numerics.chunks import map_in_chunks, rows_per_chunk

LEAST_ROWS = 12
_PATHS = 10_000
#: With so few returns, doubt doubles the variance, and adds half to the kurtosis.
_DOUBT_OF_VARIANCE, _DOUBT_OF_SHAPE = 10, 130
#: Up to so many returns, the skewness is doubted too.
_DOUBT_OF_SKEWNESS = 200


class Forecast(Record):
    """The law of p assets' returns over the next ``horizon`` periods, from ``hm.forecast``.

    Attributes:
        mean: The expected returns, (p,).
        volatility: Their standard deviations over the whole horizon, (p,).
        stale: The assets whose returns have stopped, have stopped changing, or often repeat, (p,).
        status: ``TOO_FEW_OBSERVATIONS`` if an asset is stale or has under 36 returns, as has any
            figure that needs it. Else ``ON_BOUNDARY`` if one is constant, and so taken for cash.

    Examples:
        >>> f = hm.forecast(np.random.default_rng(0).standard_t(6, (500, 2)) / 100)
        >>> print(f.horizon, np.allclose(f.scenarios.std(axis=0), f.comoments().marginals().std))
        1 True
    """

    mean: Array
    volatility: Array
    stale: Array
    status: Array
    #: A scenario is the mean plus one of the centred rows (r, p) times one of the scales.
    _rows: Array
    _scales: Array
    #: Which rows count, if a traced mask left some out. The others repeat them.
    _counted: Array | None
    observed: Observed
    horizon: int = static()
    series: bool = static()
    _rounding: Rounding | None = None

    @property
    def scenarios(self) -> Array:
        """Equally likely returns (s, p), whose moments are exactly ``comoments()``.

        Where a traced table has rows that do not count, repeats stand in for their scenarios.
        """
        scaled = self._scales[..., None, None] * self._rows[..., None, :, :]
        return self.mean[..., None, :] + scaled.reshape(*scaled.shape[:-3], -1, scaled.shape[-1])

    @property
    def available(self) -> Array:
        """Which assets had enough returns, (p,), as for ``hm.Comoments``."""
        return self.observed.available

    def comoments(self) -> Comoments:
        """The scenarios' mean and their cumulants of orders 2 to 4, without a tensor.

        Over several periods, an asset whose kurtosis rests on one path has a caution.
        """
        refuse_batch(self.mean.shape[:-1], "forecasts")
        return _comoments(self)

    def portfolio(self, w: Data) -> Moments:
        """A portfolio's ``Moments``, from weights (..., p) to fields (...)."""
        return self.comoments().portfolio(w)

    def as_panel(self) -> Panel:
        """The scenarios as a table of returns."""
        counted = None if self._counted is None else jnp.tile(self._counted, len(self._scales))
        return Panel(self.scenarios, counted, self.available, series=self.series)

    def _title(self) -> str:
        return f"Forecast(assets={np.shape(self.mean)[-1]}, horizon={self.horizon})"

    def _public(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("mean", "volatility", "stale", "status")}

    def _shown(self) -> dict[str, Any]:
        return self._public() | {"mean": np.where(self.available, self.mean, np.nan)}


def _shares(rows: Array, counted: Array | None) -> Array:
    weights = jnp.ones(len(rows), rows.dtype) if counted is None else counted.astype(rows.dtype)
    return weights / weights.sum()


@kernel()
def _comoments(f: Forecast) -> Comoments:
    shares = _shares(f._rows, f._counted)
    second, third, fourth = (
        sum_of_powers(f._rows, shares * jnp.mean(f._scales**order), order) for order in (2, 3, 4)
    )
    parts = second, third, fourth - 3 * second**2
    observed = f.observed
    if f.horizon > 1:
        observed = observed._replace(thin=observed.thin | rests_on_one_row(f._rows, 1 / 3))
    return Comoments(f.mean, *(dataclasses.replace(part, observed=observed) for part in parts))


def _scales(process: Process) -> Array:
    """Four equally likely factors on all shocks, whose mean square is 1.

    A short history seldom holds the worst that can happen, and its skewness is largely chance. The
    factors raise every portfolio's kurtosis by the share ``doubt``. If one is negative, they also
    take about a third off its skewness.
    """
    risky = (process.size != 0).astype(process.size.dtype)
    doubt = 1 / (1 + (ratio(risky @ process.worth, risky.sum()) / _DOUBT_OF_SHAPE) ** 2)
    spread = jnp.sqrt(8 / 3 * doubt)
    sign = jnp.where(process.rows <= _DOUBT_OF_SKEWNESS, -1, 1)
    return jnp.stack([sign, *jnp.sqrt(jnp.stack([1 + spread, 1 - spread / 2, 1 - spread / 2]))])


def _widening(process: Process, horizon: int) -> Array:
    """A factor on each asset's shocks, for the error in its estimated mean and volatility."""
    doubt = _DOUBT_OF_VARIANCE / jnp.maximum(process.worth, _DOUBT_OF_VARIANCE)
    return jnp.sqrt(1 + doubt + ratio(horizon - 1, process.counts))


def _finished(
    process: Process,
    state: State,
    mean: Array,
    rows: Array,
    scales: Array,
    counted: Array | None,
    horizon: int,
) -> Forecast:
    observed = process.observed._replace(thin=process.observed.thin | state.stale)
    # What is not finite spoils the factor, and with it every asset.
    mean += 0 * state.variance.sum() + jnp.where(process.rows < LEAST_ROWS, jnp.nan, 0)
    unit = unit_of(rows, axis=0)
    std = unit * safe_sqrt(_shares(rows, counted) @ (rows / unit) ** 2) + 0 * mean
    cash = flag(jnp.any(observed.available & (process.size == 0)), Status.ON_BOUNDARY)
    status = with_caution(observed, first_problem(finite_status(std), cash))
    volatility = jnp.where(observed.available, std, jnp.nan)
    parts = rows, scales, counted, observed, horizon, process.series
    return Forecast(mean, volatility, state.stale, status, *parts)


def next_period(process: Process, state: State) -> Forecast:
    """Every past row of shocks, at the volatilities to come."""
    shocks, counted = process.shocks, process.counted
    if counted is not None:
        shocks = shocks[process.row(jnp.arange(len(shocks))[::-1])]
        counted = jnp.tile(counted, 2)
    rows = process.of_assets(shocks * jnp.sqrt(state.variance)).reshape(-1, len(process.mean))
    rows *= process.size * _widening(process, 1)
    mean = process.mean + process.size * process.phi * state.deviation
    return _finished(process, state, mean, rows, _scales(process), counted, 1)


def _along_paths(key: Array, process: Process, state: State, horizon: int, paths: int) -> Forecast:
    def period(key: Array) -> Array:
        # Each period uses all rows about equally often, so the paths' mean has next to no noise.
        order, start = jax.random.split(key)
        first = jax.random.randint(start, (), 0, process.rows, jnp.int32)
        return process.row(
            first + jax.random.permutation(order, jnp.arange(paths, dtype=jnp.int32))
        )

    def path(drawn: tuple[Array, Array]) -> Array:
        return process.compounded(state, drawn[0], drawn[1] * widening)

    widening = _widening(process, horizon)
    draws = jax.vmap(period, out_axes=1)(jax.random.split(key, horizon))
    scales = jnp.resize(_scales(process), (paths,))
    ends = map_in_chunks(path, (draws, scales), rows_per_chunk(16 * len(state.variance)))
    rows, mean = centre_rows(ends.reshape(2 * paths, -1), jnp.ones(2 * paths, bool))
    return _finished(process, state, mean, rows, jnp.ones(1, mean.dtype), None, horizon)


@kernel("horizon", "paths")
def _forecast(panel: Panel, ended: Array, key: Array | None, horizon: int, paths: int) -> Forecast:
    if key is not None:  # a traced return that cannot compound must spoil the result
        panel = dataclasses.replace(panel, x=jnp.where(panel.x < -1, jnp.inf, panel.x))
    process, states = fit_process(panel)
    state = State(*(each[0] for each in states))
    state = state._replace(stale=state.stale | ended)
    if key is None:
        return next_period(process, state)
    return _along_paths(key, process, state, horizon, paths)


def forecast(
    x: Data,
    horizon: int = 1,
    key: Array | None = None,
    *,
    paths: int = _PATHS,
    missing: str = "error",
    min_periods: int | None = None,
) -> Forecast:
    """The law of the next period's returns, or of the next ``horizon`` compounded.

    Each asset is r_t = μ + φ (r_{t−1} − μ) + σ_t z_t, where σ_t follows a GJR-GARCH(1,1). Scenarios
    reuse whole rows of past shocks z at the volatilities to come: once by each asset's own, and
    once by those of a common factor and the residuals. Their tails are widened for the error of a
    short history. One fit serves every portfolio.

    Args:
        x: Returns (n, p) or (n,) in order of time, oldest first, with n ≥ 12. To be compounded
            they must be simple returns in fractions.
        horizon: The number of periods. Weights are then bought and held for all of them.
        key: A JAX random key, which a horizon above 1 needs for its paths.
        paths: How many to simulate. Each gives two scenarios. One period has 8n and no paths.
        missing, min_periods: As in ``hm.estimate``. A gap that is kept tells nothing about
            volatility, and its shock is drawn to suit the other assets in its row.

    Returns:
        A ``Forecast``: a source for ``hm.tail_risk``, risk contributions and ``hm.optimize``.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(6, (500, 2)) / 100
        >>> calm = hm.forecast(x)
        >>> x[-5:] *= 5
        >>> print(hm.forecast(x).volatility > calm.volatility)
        [ True  True]
        >>> week = hm.forecast(x, horizon=5, key=jax.random.key(0))
        >>> print(week.scenarios.shape, hm.tail_risk(week, weights=[0.5, 0.5]).status)
        (20000, 2) 0
    """
    return _checked(x, horizon, key, paths, missing, min_periods, pad=False)


def padded_forecast(
    x: Data, horizon: int, key: Array, missing: str = "error", min_periods: int | None = None
) -> Forecast:
    """``forecast`` in one of a few sizes. Its figures are the same, but its scenarios repeat."""
    return _checked(x, horizon, key, _PATHS, missing, min_periods, pad=True)


def _checked(
    x: Data,
    horizon: int,
    key: Array | None,
    paths: int,
    missing: str,
    min_periods: int | None,
    pad: bool,
) -> Forecast:
    horizon, paths = as_count(horizon, "horizon"), as_count(paths, "paths", least=100)
    panel = as_panel(x, missing, min_periods)
    check_order(x, refuse=True)
    panel.require_rows(LEAST_ROWS, "A forecast")
    if key is not None:
        require_key(key)
    if horizon > 1:
        if key is None:
            raise InputError(
                f"A horizon of {horizon} periods is simulated, so it needs a random key. "
                "Pass key=jax.random.key(0)."
            )
        require_simple(panel.x, "x")
    # If the latest rows were dropped, the news is old. A backtest's window only seems to lack them.
    ended: Any = (
        panel.weights is not None and not panel.window and ~panel.weights[-STALE_RUN:].any()
    )
    panel = dataclasses.replace(panel, window=False).trimmed().ready(pad)
    return _forecast(panel, ended, key if horizon > 1 else None, horizon, paths)

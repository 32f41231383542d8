"""Each period's risk, as it would have been forecast the period before."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_count,
    as_gappy_returns,
    as_weights,
    require_choice,
)
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_order
from hmoments_jax.models.forecasting.law import LEAST_ROWS, next_period
from hmoments_jax.models.forecasting.process import State, fit_process
from hmoments_jax.moments.panel import as_min_periods, as_panel
from hmoments_jax.numerics.chunks import map_in_chunks, rows_per_chunk
from hmoments_jax.risk.alpha import as_alpha
from hmoments_jax.risk.methods import TailRisk
from hmoments_jax.risk.tail import unchecked_tail_risk


def roll(
    risk: Callable[[Array, Array], TailRisk], x: Array, window: int, every: int, alpha: Array
) -> TailRisk:
    """The figures of all periods after the first window, with the axes of alpha first.

    ``risk(past, later)`` gives those of the next ``every`` periods, along its first axis. It sees
    the window, and the returns of all those periods but the last.
    """
    periods = len(x) - window
    every = min(every, periods)
    x = jnp.pad(x, [(0, -periods % every)] + [(0, 0)] * (x.ndim - 1))

    def stretch(start: Array) -> TailRisk:
        rows = jax.lax.dynamic_slice_in_dim(x, start, window + every - 1)
        return risk(rows[:window], rows[window:])

    def in_order(leaf: Array) -> Array:
        return jnp.moveaxis(leaf.reshape(-1, *leaf.shape[2:])[:periods], 0, alpha.ndim)

    # A gradient fits each window again, and so holds one at a time.
    stretches = jax.lax.map(jax.checkpoint(stretch), jnp.arange(0, periods, every))
    return jax.tree.map(in_order, stretches)


@kernel("window", "refit", "missing", "min_periods")
def _rolling_forecast(
    x: Array,
    weights: Array | None,
    alpha: Array,
    window: int,
    refit: int,
    missing: str,
    min_periods: int | None,
) -> TailRisk:
    def risk(past: Array, later: Array) -> TailRisk:
        panel = as_panel(past, missing, min_periods)
        process, states = fit_process(panel, later.reshape(-1, panel.x.shape[1]))

        def of_state(state: State) -> TailRisk:
            law = next_period(process, state)
            return unchecked_tail_risk(law, weights, alpha, "corrected", "clip")

        portfolios = 0 if weights is None else math.prod(weights.shape[:-1])
        size = 4 * (past.size + window * portfolios)
        return map_in_chunks(of_state, states, rows_per_chunk(size))

    return roll(risk, x, window, refit, alpha)


def default_refit(window: int) -> int:
    """So many periods change a twentieth of the window."""
    return max(1, window // 20)


def rolling_forecast(
    x: Data,
    weights: Data | None,
    window: int,
    alpha: Data = 0.05,
    refit: int | None = None,
    *,
    missing: str = "error",
    min_periods: int | None = None,
) -> TailRisk:
    """The VaR and shortfall that ``hm.forecast`` gave for each period, in one compiled program.

    Entry t is for row window + t, and uses only rows before it. Where t is a multiple of ``refit``
    it is ``hm.tail_risk(hm.forecast(x[t : t + window]), alpha, weights=weights)``. In between, the
    parameters and the past shocks stay, and the mean and the volatilities follow each new return.

    Args:
        x: Returns (n, p) or (n,) in order of time, oldest first.
        weights: (p,), a batch of portfolios (..., p), or None for each asset's own figures.
        window: How many rows each fit sees, from 12 to n − 1.
        alpha: The tail probability, or an array of them.
        refit: The periods between fits. By default a twentieth of the window.
        missing: ``"error"``, or ``"keep"`` as in ``hm.forecast``. Which assets are available is
            settled at each fit.
        min_periods: With ``keep``, how many returns in the window make an asset available.

    Returns:
        A ``TailRisk`` with the axes (alpha..., n − window, portfolios...).

    Examples:
        >>> x, w = np.random.default_rng(0).standard_t(6, (500, 2)) / 100, np.array([0.5, 0.5])
        >>> risk = hm.risk.rolling_forecast(x, w, window=100)
        >>> tests = hm.risk.coverage_tests(x[100:] @ w, risk.value_at_risk, alpha=0.05)
        >>> print(risk.value_at_risk.shape, tests.kupiec.p_value > 0.05)
        (400,) True
    """
    check_order(x, refuse=True)
    require_choice(missing, ("error", "keep"), "missing")
    min_periods, x = as_min_periods(min_periods, missing), as_gappy_returns(x, "x", missing)
    window = as_count(window, "window", least=LEAST_ROWS)
    if window >= len(x):
        raise InputError(
            f"window is {window:,}, which leaves none of the {len(x):,} periods to forecast. "
            "Pass a shorter window or more returns."
        )
    if weights is not None:
        weights = as_weights(weights, x.size // len(x), batch=True)
    refit = default_refit(window) if refit is None else as_count(refit, "refit")
    return _rolling_forecast(x, weights, as_alpha(alpha), window, refit, missing, min_periods)

"""Studentised bootstrap intervals for the moments and the tail of a return."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.inputs import Data, as_weights, require_choice
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_order
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.moments.comoments import Moments, standardised_moments
from hmoments_jax.moments.panel import Panel, as_panel
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.numerics.arithmetic import (
    centre_rows,
    ratio,
    rests_on_one_row,
    safe_sqrt,
    unit_of,
)
from hmoments_jax.numerics.blocks import Resampling, as_resampling, draws_by_position, short_block
from hmoments_jax.numerics.chunks import map_in_chunks, rows_per_chunk
from hmoments_jax.risk.alpha import as_alpha
from hmoments_jax.risk.methods import METHODS
from hmoments_jax.risk.resampling import Interval
from hmoments_jax.risk.sources import single_return
from hmoments_jax.risk.tail import risk_of_single_return

LEAST_ROWS = 8
#: With fewer returns than this, no interval here comes near its level.
_FEW_RETURNS = 30
#: An end passes that of the percentile interval by at most so many of its widths. Else resamples
#: that lack a sample's one crash, and so have tiny errors, would put it at millions.
_REACH = 2
_LARGEST = 40  # on the scale below, so that float32 does not overflow
#: Each figure is studentised as asinh((figure + shift) / knee), in units of the std. That is a
#: logarithm above the knee and a line below it, and so also suits a loss that is a gain.
_SHIFTS, _KNEES = (0, 0, 0, 3, 0), (100, 0.01, 100, 0.1, 0.5)


class RiskIntervals(Record):
    """An ``Interval`` for each of four moments and two risks, and the status of the latter."""

    mean: Interval
    std: Interval
    skewness: Interval
    excess_kurtosis: Interval
    value_at_risk: Interval
    expected_shortfall: Interval
    status: Array


def _k_statistics(sums: Array, count: Array) -> Moments:
    """From the weighted sums of the powers 0 to 4 of returns that are nearly centred."""
    mean, second, third, fourth = sums[1:] / sums[0]
    m2 = second - mean**2
    m3 = third - mean * (3 * m2 + mean**2)
    m4 = fourth - mean * (4 * m3 + mean * (6 * m2 + mean**2))
    a, b = Statistic.EXCESS_COKURTOSIS.unbiased(count)
    k2 = Statistic.COVARIANCE.unbiased(count)[0] * m2
    k3 = Statistic.COSKEWNESS.unbiased(count)[0] * m3
    return standardised_moments(mean, k2, k3, a * m4 + b * m2**2)


def _of_series(
    resampling: Resampling, returns: Array, seen: Array, alpha: Array, method: str
) -> RiskIntervals:
    n, count, dtype = len(returns), seen.sum(dtype=returns.dtype), returns.dtype
    centred, mean = (each[..., 0] for each in centre_rows(returns[:, None], seen))
    unit = unit_of(centred)
    std = unit * safe_sqrt(jnp.sum((centred / unit) ** 2) / count)
    z = ratio(centred, std)
    powers = jnp.stack([seen.astype(dtype), z, z**2, z**3, z**4], axis=1)
    shifts, knees = np.repeat([_SHIFTS, _KNEES], [1, 1, 1, 1, 2 * alpha.size], 1).astype(dtype)

    def figures(sums: Array) -> tuple[Array, tuple[Array, Array]]:
        moments = _k_statistics(sums, count)
        shifted = moments._replace(mean=moments.mean + ratio(mean, std))
        risk = risk_of_single_return(shifted, alpha.ravel(), method, "clip")
        values = jnp.concatenate([jnp.stack(moments), risk.value_at_risk, risk.expected_shortfall])
        return jnp.arcsinh((values + shifts) / knees), (values, risk.status)

    def resample(rows: Array) -> tuple[Array, ...]:
        drawn = jnp.pad(powers[rows], ((0, -n % resampling.block_length), (0, 0)))
        blocks = drawn.reshape(-1, resampling.block_length, 5).sum(axis=1) / count
        # A block's influence is the figure's derivative in its weight.
        sums = blocks.sum(axis=0)
        slopes, (values, status) = jax.jacfwd(figures, has_aux=True)(sums)
        error = safe_sqrt(jnp.sum((blocks @ slopes.T) ** 2, axis=0))
        return values, error, status

    values, errors, statuses = resampling.map(resample, n, (16 + 2 * alpha.size) * n)
    scaled = jnp.arcsinh((values + shifts) / knees)
    pivots = ratio(scaled[1:] - scaled[0], errors[1:])
    usable = jnp.isfinite(pivots)
    ends = scaled[0] - errors[0] * resampling.ends(pivots, usable)[::-1]
    lower, upper = jnp.sinh(jnp.clip(ends, -_LARGEST, _LARGEST)) * knees - shifts
    # Where one return decides a figure, its derivative says little, and the percentiles take over.
    low, high = resampling.ends(values[1:], usable)
    reach = _REACH * (high - low)
    ends = jnp.stack([jnp.clip(lower, low - reach, low), jnp.clip(upper, high, high + reach)])
    table = jnp.vstack([values[0], ends])
    table = jnp.where(count < LEAST_ROWS, jnp.nan, table)

    few = flag((count < _FEW_RETURNS) | rests_on_one_row(z, 2 / 3), Status.TOO_FEW_OBSERVATIONS)
    problem = first_problem(
        resampling.status,
        flag(count < LEAST_ROWS, Status.UNAVAILABLE),
        flag(~jnp.isfinite(table[:, :4]).all(), Status.INVALID_INPUT),
    )
    status = first_problem(problem, few, statuses[0].reshape(alpha.shape))
    moments = mean + std * table[:, 0], std * jnp.maximum(table[:, 1], 0), *table[:, 2:4].T
    risks = jnp.where(std == 0, -mean, std * table[:, 4:]).reshape(3, 2, *alpha.shape)
    parts = [(each, first_problem(problem, few)) for each in moments]
    parts += [(risks[:, 0], status), (risks[:, 1], status)]
    intervals: list[Any] = [Interval(ends[0], ends[1], ends[2], code) for ends, code in parts]
    intervals.append(status)
    return RiskIntervals(*intervals)


@kernel("method")
def _intervals(
    resampling: Resampling, panel: Panel, weights: Array | None, alpha: Array, method: str
) -> RiskIntervals:
    scenarios: Any = single_return(panel, weights, "historical")
    returns, seen = jnp.broadcast_arrays(*scenarios)
    batch, n = returns.shape[:-1], returns.shape[-1]
    # The barrier keeps the compiler from working through a mask that is constant.
    series = returns.reshape(-1, n), jax.lax.optimization_barrier(seen.reshape(-1, n) != 0)
    size = rows_per_chunk(16 * n * resampling.replications)
    found = map_in_chunks(
        lambda each: _of_series(resampling, each[0], each[1], alpha, method), series, size
    )
    return jax.tree.map(
        lambda leaf: jnp.moveaxis(leaf, 0, -1).reshape(leaf.shape[1:] + batch), found
    )


def risk_intervals(
    key: Array,
    x: Data,
    alpha: Data = 0.05,
    weights: Data | None = None,
    level: Data = 0.95,
    *,
    method: str = "corrected",
    block_length: int | None = None,
    replications: int = 999,
    missing: str = "error",
    min_periods: int | None = None,
) -> RiskIntervals:
    """Confidence intervals for the sample's moments, and for the VaR and shortfall that they give.

    The estimates are those of ``hm.tail_risk(x)``, without shrinkage. Each resample of blocks gives
    t = (its figure − the sample's) / its standard error, and the interval is the sample's figure
    less its standard error times the quantiles of t. Standard errors come from the derivative in
    each block's weight. Positive figures are taken on a log scale. An interval holds the percentile
    one, and passes it by at most twice its width. docs/evidence/risk.md has its coverage.

    Args:
        key: One JAX random key. All series share its resamples.
        x: Returns (n, p) or (n,) in order of time, with n ≥ 8.
        alpha: The tail probability, or an array of them.
        weights: (p,), a batch of portfolios (..., p), or None for each column's own figures.
        level: The confidence level of each interval on its own.
        method: As in ``hm.tail_risk``, but not ``"historical"``, which has no derivative.
        block_length: From 1, for independent rows, to n // 2. By default ∛n.
        replications: The number of resamples, at least 2.
        missing, min_periods: As in ``hm.estimate``. A portfolio uses the rows in which all that it
            holds have a return.

    Returns:
        ``RiskIntervals``. Moments have the axes of the batch, and risks first those of alpha. The
        status is ``TOO_FEW_OBSERVATIONS`` under 30 returns, or if one decides the kurtosis.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(6, 300) / 50
        >>> loss = hm.risk.risk_intervals(jax.random.key(0), x).value_at_risk
        >>> print(f"{loss.estimate:.3f}", 0.03 < loss.lower < 0.0389 < loss.upper)  # the true VaR
        0.038 True
    """
    require_choice(method, [each for each in METHODS if each != "historical"], "method")
    panel = as_panel(x, missing, min_periods, joint=False)
    panel.require_rows(LEAST_ROWS, "An interval")
    if weights is not None:
        weights = as_weights(weights, panel.x.shape[1], batch=True)
    check_order(x)
    alpha = as_alpha(alpha, panel.x.shape[1] if weights is None else None)
    panel = panel.trimmed()
    length = short_block(len(panel.x)) if block_length is None else block_length
    resampling = as_resampling(key, level, length, replications, len(panel.x))
    padded = panel.ready(pad=draws_by_position(key))
    if padded.weights is not panel.weights:
        resampling = dataclasses.replace(resampling, count=np.int32(len(panel.x)))
    return _intervals(resampling, padded, weights, alpha, method)

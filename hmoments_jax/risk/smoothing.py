"""Autocorrelated returns: how to notice them, and how to undo smoothing."""

from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.inputs import (
    Data,
    as_gappy_returns,
    require_choice,
    require_rows,
)
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_order
from hmoments_jax.moments.filling import centre_columns
from hmoments_jax.numerics.arithmetic import ratio, unit_of

#: Such an autocorrelation changes the standard deviation of a long sum by over a fifth.
_MATERIAL = 0.25
_FALSE_ALARMS = 0.005


def plain_autocorrelation(series: np.ndarray) -> np.ndarray:
    """The lag-1 autocorrelation of each column (n, k), or 0 unless it is large and is not chance.

    NaN is a gap. It runs on the host, since a warning should compile nothing.
    """
    table: Any = np.ma.masked_invalid(series)
    table = table - table.min(axis=0)  # so that a constant becomes exactly 0
    deviations = (table - table.mean(axis=0)).filled(0)
    total = np.sum(deviations**2, axis=0)
    found = np.sum(deviations[1:] * deviations[:-1], axis=0) / np.where(total > 0, total, 1)
    critical = NormalDist().inv_cdf(1 - _FALSE_ALARMS / (2 * max(len(found), 1)))
    beyond_chance = found**2 * table.count(axis=0) > critical**2
    return np.where(beyond_chance & (np.abs(found) > _MATERIAL), found, 0)


@kernel("gaps")
def _unsmooth(x: Array, gaps: bool) -> Array:
    table = x.reshape(len(x), -1)
    seen = jax.lax.optimization_barrier(~(jnp.isnan(table) & gaps))  # never folded as a constant
    table = jnp.where(seen, table, 0)
    deviations = centre_columns(table, seen | ~seen.any(axis=0))[0]
    deviations /= unit_of(deviations, axis=0)
    rho = ratio(jnp.sum(deviations[1:] * deviations[:-1], axis=0), jnp.sum(deviations**2, axis=0))
    rho = jnp.maximum(rho, 0)
    unsmoothed = table[1:] + rho / (1 - rho) * (table[1:] - table[:-1])
    return jnp.where(seen[1:] & seen[:-1], unsmoothed, jnp.nan).reshape(-1, *x.shape[1:])


def unsmooth(x: Data, *, missing: str = "error") -> Array:
    """Geltner's unsmoothed returns (r_t − ρ r_{t−1}) / (1 − ρ), from (n, ...) to (n − 1, ...).

    Appraisals and stale prices report a weighted average of the true return and the last report,
    which hides risk. This undoes it (Geltner, "Estimating market values from appraised values
    without assuming an efficient market"). ρ is each series' lag-1 autocorrelation, or 0 if that is
    negative, which smoothing cannot cause. The mean stays, and the variance grows by
    (1 + ρ) / (1 − ρ).

    Args:
        x: Returns (n, p) or (n,) in order of time. The first period has no result.
        missing: ``"error"``, or ``"keep"``: a gap and the period after it are then NaN.

    Examples:
        >>> true = np.random.default_rng(0).normal(0.0, 0.04, 2001)
        >>> reported = np.convolve(true, 0.5 ** np.arange(1, 30))[:2001]
        >>> print(f"{reported.std():.3f} {hm.risk.unsmooth(reported).std():.2f}")
        0.023 0.04
    """
    check_order(x, refuse=True)
    require_choice(missing, ("error", "keep"), "missing")
    x = as_gappy_returns(x, "x", missing)
    require_rows(len(x), 3, "Unsmoothing")
    return _unsmooth(x, missing == "keep")

"""Value at risk and expected shortfall, from any source."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.inputs import Data
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.status import finite_status, first_problem
from hmoments_jax.moments.comoments import Comoments, Moments
from hmoments_jax.moments.panel import Panel
from hmoments_jax.moments.with_rows import Rounding
from hmoments_jax.risk.alpha import as_alpha, screened_alpha
from hmoments_jax.risk.horizon import periods_to_sum
from hmoments_jax.risk.methods import (
    Scenarios,
    TailRisk,
    risk_of_law,
    risk_of_moments,
    risk_of_sample,
)
from hmoments_jax.risk.rounded import rounded_shortfall
from hmoments_jax.risk.sources import (
    Single,
    Source,
    checked_source,
    columns_of,
    require_method,
    single_return,
    with_source,
)


def risk_of_single_return(
    single: Single, alpha: Array, method: str, outside: str, rounding: Rounding | None = None
) -> TailRisk:
    """The figures of what ``single_return`` gives, with the axes of alpha first."""
    dtype = jnp.result_type(float, *jax.tree.leaves(single))

    def at(level: Array) -> TailRisk:
        level, problem = screened_alpha(level, dtype)
        if isinstance(single, Scenarios):
            risk = risk_of_sample(single, level)
            if rounding is not None:
                shortfall = jnp.vectorize(
                    lambda *each: rounded_shortfall(Scenarios(*each), level, rounding),
                    signature="(n),(n)->()",
                )(*single)
                # With a status of its own, so that a search need not sort the returns.
                risk = TailRisk(
                    risk.value_at_risk, shortfall, finite_status(shortfall, shortfall.ndim)
                )
        elif isinstance(single, Moments):
            risk = risk_of_moments(single, level, method, outside)
        else:
            risk = risk_of_law(single, level)
        status = first_problem(problem, risk.status)
        return TailRisk(risk.value_at_risk, risk.expected_shortfall, status)

    for _ in range(alpha.ndim):
        at = jax.vmap(at)
    return at(alpha)


@kernel("method", "outside", "periods")
def unchecked_tail_risk(
    source: Source | Panel,
    weights: Array | None,
    alpha: Array,
    method: str,
    outside: str,
    periods: int = 1,
) -> TailRisk:
    """``tail_risk`` of input that has been checked already."""
    single = single_return(source, weights, method, periods)
    risk = risk_of_single_return(single, alpha, method, outside, getattr(source, "_rounding", None))
    status = with_source(source, weights, risk.status)
    return TailRisk(risk.value_at_risk, risk.expected_shortfall, status)


@kernel()
def _with_estimate(m: Comoments, w: Array | None, status: Array) -> Array:
    return with_source(m, w, status)


def risk_of_estimate(
    m: Comoments, moments: Moments, w: Any, alpha: Data, method: str, outside: str
) -> TailRisk:
    """``tail_risk`` of m's portfolios or assets, from their moments. It compiles much sooner."""
    if type(m) is Comoments and m.observed is None:
        return tail_risk(moments, alpha, method, outside=outside)
    require_method(method, outside)
    risk = unchecked_tail_risk(moments, None, as_alpha(alpha), method, outside, 1)
    status = _with_estimate(m, w, risk.status)
    return TailRisk(risk.value_at_risk, risk.expected_shortfall, status)


def _checked(
    source: Source,
    alpha: Data,
    method: str,
    weights: Data | None,
    outside: str,
    horizon: int | None,
    *rows: Any,
) -> TailRisk:
    periods = periods_to_sum(horizon, source, method)
    checked, w = checked_source(source, weights, method, outside, *rows, periods=periods)
    alpha = as_alpha(alpha, columns_of(checked) if w is None else None)
    return unchecked_tail_risk(checked, w, alpha, method, outside, periods)


def tail_risk(
    source: Source,
    alpha: Data = 0.05,
    method: str = "corrected",
    weights: Data | None = None,
    outside: str = "clip",
    *,
    horizon: int | None = None,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> TailRisk:
    """Value at risk −F⁻¹(α) and expected shortfall −∫₀^α F⁻¹(u) du / α, with a status.

    Args:
        source: ``Moments``, a univariate law, or returns: (n,), or (n, p) for one figure per
            column. With ``weights``: returns (n, p), ``Comoments`` or a multivariate law.
            Returns give their k-statistics, as ``hm.estimate(x, "sample")`` does. A forecast
            stands in for returns: its scenarios are those of the historical method, and over
            several periods of the corrected one too.
        alpha: The tail probability, or an array of them.
        method: ``"corrected"`` is the Cornish-Fisher law that has the source's four moments, or
            the source itself if that is a law. ``"uncorrected"`` is the textbook expansion,
            rescaled to the right variance. ``"modified"`` is PerformanceAnalytics' form.
            ``"gaussian"`` uses two moments. ``"historical"`` is the empirical law of returns.
        weights: One number per asset, (p,), or a batch of portfolios (..., p).
        outside: ``"clip"``, ``"relax"`` or ``"nan"``, as in ``hm.CornishFisher``. Where the
            uncorrected or the modified expansion is no distribution, it gives its formula's
            value with ``Status.OUTSIDE_REGION``, or NaN if that is asked for. A law keeps the
            choice that it was built with.
        horizon: The figures are for the sum of so many independent periods, whose cumulants are
            that many times one's. Returns that are plainly autocorrelated draw a warning. A
            forecast has its own horizon, and the historical method needs one.
        missing, min_periods, row_weights: For returns, as in ``hm.estimate``. With gaps, a column's
            own figures come from its own rows, and a portfolio's historical ones from the rows in
            which all that it holds have a return.

    Returns:
        A ``TailRisk``. Its fields have the axes of alpha, then those of the batch.

    Examples:
        >>> risk = hm.tail_risk(hm.Moments(0.01, 0.05, -0.5, 3.0), alpha=[0.01, 0.05])
        >>> print(np.round(risk.value_at_risk, 4), np.round(risk.expected_shortfall, 4))
        [0.1353 0.0744] [0.1767 0.1127]
        >>> print(risk.status == hm.Status.OK)
        [ True  True]
    """
    return _checked(
        source, alpha, method, weights, outside, horizon, missing, min_periods, row_weights
    )


def value_at_risk(
    source: Source,
    alpha: Data = 0.05,
    method: str = "corrected",
    weights: Data | None = None,
    outside: str = "clip",
    *,
    horizon: int | None = None,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Array:
    """Minus the alpha quantile of the return, as a plain array. See ``hm.tail_risk``.

    Examples:
        >>> print(np.round(hm.value_at_risk(hm.Moments(0.0, 1.0, 0.0, 0.0), method="gaussian"), 4))
        1.6449
    """
    return _checked(
        source, alpha, method, weights, outside, horizon, missing, min_periods, row_weights
    ).value_at_risk


def expected_shortfall(
    source: Source,
    alpha: Data = 0.05,
    method: str = "corrected",
    weights: Data | None = None,
    outside: str = "clip",
    *,
    horizon: int | None = None,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Array:
    """Minus the mean return below its alpha quantile, as a plain array. See ``hm.tail_risk``.

    Examples:
        >>> print(hm.expected_shortfall([-3.0, -1.0, 0.0, 1.0, 2.0], 0.4, "historical"))
        2.0
    """
    return _checked(
        source, alpha, method, weights, outside, horizon, missing, min_periods, row_weights
    ).expected_shortfall

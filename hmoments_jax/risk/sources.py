"""The things that a risk figure can be asked of, and how each comes down to one return."""

import dataclasses
from typing import Any, TypeAlias, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_weights, library_of, refuse_batch, require_choice
from hmoments_jax.core.plausible import check_sharpe_ratios
from hmoments_jax.core.protocols import JointLaw, Law, MomentLaw, TailLaw
from hmoments_jax.core.status import Status, own_status, with_fit
from hmoments_jax.distributions.cornish_fisher.inputs import (
    OUTSIDE,
    as_moments,
)
from hmoments_jax.distributions.parameters import broadcast
from hmoments_jax.models.forecasting.law import Forecast
from hmoments_jax.moments.comoments import Assets, Comoments, Moments, times
from hmoments_jax.moments.estimation import sample_comoments
from hmoments_jax.moments.observed import cautioned, observed_in, with_caution
from hmoments_jax.moments.padding import Window
from hmoments_jax.moments.panel import MISSING, Panel, as_panel, only_rows
from hmoments_jax.moments.with_rows import WithRows
from hmoments_jax.numerics.arithmetic import safe_sqrt, unit_if_extreme
from hmoments_jax.risk.horizon import summed, warn_if_dependent
from hmoments_jax.risk.methods import METHODS, Scenarios

#: What a risk figure can be asked of: moments, a forecast, a law, or returns.
Source: TypeAlias = Moments | Assets | Law | TailLaw | Data
#: What a source comes down to: ``Moments``, a univariate law, or weighted returns.
Single: TypeAlias = Moments | TailLaw | Scenarios


def is_returns(source: Source) -> TypeGuard[Data]:
    """Whether it is no estimate, forecast or law, and so must be a table."""
    # Tables come first, since a pandas table has an attribute for every column.
    if type(source) is Window or isinstance(source, Array | np.ndarray) or library_of(source):
        return True
    return not isinstance(source, Moments | Comoments | JointLaw | Law | TailLaw)


def require_method(method: str, outside: str) -> None:
    """Refuse a method, or a treatment of moments outside the region, that does not exist."""
    require_choice(method, METHODS, "method")
    require_choice(outside, OUTSIDE, "outside")


def _has_own_tail(method: str, periods: int) -> bool:
    """Whether a law answers by itself. Else its moments do."""
    return method == "corrected" and periods == 1


def checked_source(
    source: Source,
    weights: Data | None,
    method: str,
    outside: str,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
    *,
    periods: int = 1,
) -> tuple[Source | Panel, Array | None]:
    """A source and weights that suit each other, the method and the ``periods`` to be summed."""
    require_method(method, outside)
    if is_returns(source):
        joint = weights is not None and method != "historical"
        panel = as_panel(source, missing, min_periods, row_weights, "source", joint=joint)
        if method != "historical":
            panel.require_rows(4, "Estimating four moments")
        if weights is not None:
            weights = as_weights(weights, panel.x.shape[1], batch=True)
        if periods > 1:
            warn_if_dependent(panel, weights)
        return panel.ready(), weights

    kind = type(source).__name__
    require_choice(missing, MISSING, "missing")
    if min_periods is not None or row_weights is not None:
        raise InputError(
            f"source, of type {kind}, has no rows, so min_periods and row_weights have no meaning. "
            "Pass the returns, or give these to hm.estimate."
        )
    if isinstance(source, Forecast):
        refuse_batch(source.mean.shape[:-1], "forecasts")
        assets = len(source.mean)
        return source, None if weights is None else as_weights(weights, assets, batch=True)
    if method == "historical" and not isinstance(source, WithRows):
        raise InputError(
            f"method='historical' needs returns, but source is of type {kind}. "
            "Pass the returns, or choose another method."
        )
    if isinstance(source, Comoments | JointLaw):
        if weights is None:
            raise InputError(
                f"source, of type {kind}, describes several assets. Pass weights: one number per "
                "asset, or an identity matrix for each asset's own figures."
            )
        return source, as_weights(weights, source.mean.shape[-1], batch=True)
    if getattr(source, "event_shape", ()):
        raise InputError(
            f"source, of type {kind}, does not give the law of a portfolio. Pass draws from it."
        )
    if weights is not None:
        raise InputError(
            f"source, of type {kind}, describes one return, so weights have no meaning. "
            "Leave them out, or pass returns, Comoments or a multivariate law."
        )
    if isinstance(source, Moments):
        moments = as_moments(*source)
        if not any(isinstance(each, Array) for each in moments):  # which would be estimates
            mean, std = map(np.ravel, np.broadcast_arrays(moments.mean, moments.std))
            check_sharpe_ratios(mean, lambda: std**2)
        return moments, None
    own_tail = _has_own_tail(method, periods)
    needed = "tail_mean" if own_tail else "variance" if method == "gaussian" else "moments"
    able = isinstance(source, TailLaw if own_tail else MomentLaw)
    if not ("variance" in dir(source) if method == "gaussian" else able):
        raise InputError(
            f"method={method!r}{' with a horizon' * (periods > 1)} needs the law's {needed}, "
            f"which {kind} lacks. "
            "Pass its hm.Moments, or draws from it."
        )
    return source, None


def columns_of(source: Source | Panel) -> int | None:
    """How many assets a checked source has, if each can have figures of its own."""
    if isinstance(source, Panel):
        return source.x.shape[1]
    return np.size(source.mean) if isinstance(source, Forecast | Moments) else None


def _moments_of_law(law: Any, method: str) -> Moments:
    if method == "gaussian":
        moments = law.mean, safe_sqrt(jnp.asarray(law.variance)), 0.0, 0.0
    else:
        moments = law.moments()
    mean, std, skewness, excess_kurtosis = moments
    status = own_status(law)
    # A valid law's NaN is a moment that does not exist, and an invalid law's numbers must not pass.
    missing = (status == Status.OK) & jnp.isnan(excess_kurtosis)
    mean = jnp.where(status == Status.INVALID_INPUT, jnp.nan, mean)
    return Moments(*broadcast(mean, std, skewness, jnp.where(missing, jnp.inf, excess_kurtosis)))


def _scenarios(panel: Panel, weights: Array | None) -> Scenarios:
    """Each asset's returns, or a portfolio's in the rows where all that it holds have one."""
    x, rows = jnp.asarray(panel.x), panel.of_rows()
    if weights is None:
        return Scenarios(x.T, rows if panel.available is None else panel.cells().T)
    weights = weights.astype(x.dtype)
    if panel.weights is None and panel.available is None:
        return Scenarios(jnp.inner(weights, x), rows)
    # A row that does not count may hold anything, and must leave no NaN in a derivative.
    gaps = jnp.where(
        (rows == 0)[:, None], ~jnp.isfinite(x), jnp.isnan(x) & (panel.available is not None)
    )
    returns = jnp.inner(weights, jnp.where(gaps, 0, x))
    if panel.available is None:
        return Scenarios(returns, rows)
    lacking = (weights != 0).astype(x.dtype) @ (gaps | ~panel.available).T.astype(x.dtype)
    return Scenarios(returns, only_rows(rows, lacking == 0))


def _of_returns(panel: Panel, weights: Array | None, method: str) -> Single:
    if method == "historical":
        return _scenarios(panel, weights)
    # The fourth power of a profit in currency would overflow float32.
    few = slice(None, None, max(1, len(panel.x) // 32))  # enough rows to tell the size
    x = jnp.asarray(panel.x)[few]
    units = unit_if_extreme(jnp.where((panel.cells()[few] != 0) & jnp.isfinite(x), x, 0))
    panel = dataclasses.replace(panel, x=panel.x / units)
    if weights is not None:
        return sample_comoments(panel).portfolio(weights.astype(units.dtype) * units)
    if panel.available is None:
        return times(sample_comoments(panel).marginals(), units)
    own = panel.each_alone(lambda own: sample_comoments(own).marginals())
    return times(jax.tree.map(jnp.ravel, own), units)


def counts_scenarios(law: Forecast, method: str) -> bool:
    """Whether the figures are the scenarios' own. Four moments misjudge a compounded return."""
    return method == "historical" or (method == "corrected" and law.horizon > 1)


def _of_forecast(law: Forecast, weights: Array | None, method: str) -> Single:
    if counts_scenarios(law, method):
        return _scenarios(law.as_panel(), weights)
    return law.comoments().marginals() if weights is None else law.portfolio(weights)


def with_source(source: Any, weights: Array | None, status: Array) -> Array:
    """A figure's status, with what its source knows of the assets or the fit behind it."""
    observed, status = observed_in(source), with_fit(source, status)
    if observed is None or weights is not None:
        return with_caution(observed, status, weights)
    assets = 0 if isinstance(source, Panel | Forecast) and source.series else slice(None)
    return cautioned(status, ~observed.available[assets], observed.thin[assets])


def _one_period(source: Any, weights: Array | None, method: str, own_tail: bool) -> Any:
    if isinstance(source, Moments):
        return Moments(*broadcast(*source))
    if isinstance(source, WithRows) and method == "historical":
        return _scenarios(source.as_panel(), weights)
    if isinstance(source, Panel | Forecast):
        of_source: Any = _of_returns if isinstance(source, Panel) else _of_forecast
        single = of_source(source, weights, method)
        axes = 2 if isinstance(single, Scenarios) else 1
        if source.series and weights is None:
            return jax.tree.map(lambda leaf: leaf[0] if leaf.ndim == axes else leaf, single)
        return single
    if isinstance(source, JointLaw) and not isinstance(source, Law) and not own_tail:
        source = source.comoments()  # without a joint density, take the moments before clipping
    single = source if weights is None else source.portfolio(weights)
    return single if isinstance(source, Comoments) or own_tail else _moments_of_law(single, method)


def single_return(source: Any, weights: Array | None, method: str, periods: int = 1) -> Single:
    """What the method works on for a sum of so many periods, from what ``checked_source`` gave."""
    return summed(_one_period(source, weights, method, _has_own_tail(method, periods)), periods)

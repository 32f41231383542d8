"""What a portfolio is chosen from: an estimate, a forecast, a law, or returns."""

import copy
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, require_choice, wrong_kind
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.protocols import JointLaw
from hmoments_jax.core.records import set_fields
from hmoments_jax.models.forecasting.law import Forecast
from hmoments_jax.moments.comoments import Assets, Comoments
from hmoments_jax.moments.estimation import estimate_with_intensities
from hmoments_jax.moments.panel import MISSING, as_panel
from hmoments_jax.moments.with_rows import Rounding, WithRows
from hmoments_jax.risk.sources import is_returns


def comoments_of(m: Assets | None) -> Comoments:
    """``Comoments`` as they are, or those of a multivariate law."""
    if m is None:
        raise InputError("m is None, but this problem needs moments. Pass hm.estimate(returns).")
    return m if isinstance(m, Comoments) else m.comoments()


def count_assets(m: object) -> int:
    """The number of assets of one set of comoments, or of one multivariate law."""
    if isinstance(m, Comoments):
        if m.mean.ndim > 1:
            m.covariance.require_single()
        return m.assets
    if not isinstance(m, JointLaw):
        raise wrong_kind(m, "m", "returns, hm.estimate(returns), a forecast or a multivariate law")
    shape = jnp.shape(m.mean)
    if len(shape) != 1:
        raise InputError(f"m has a mean of shape {shape}. Pass one law; for a batch use jax.vmap.")
    return shape[0]


def as_source(
    m: Any,
    functions: Sequence[Any],
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Any:
    """m as it is, or the estimate from returns, with their rows if an objective may read them."""
    if m is None or not is_returns(m):
        require_choice(missing, MISSING, "missing")
        if min_periods is not None or row_weights is not None:
            raise InputError(
                f"m, of type {type(m).__name__}, has no rows, so min_periods and row_weights have "
                "no meaning. Pass the returns, or give these to hm.estimate."
            )
        return m
    panel, reads = as_panel(m, missing, min_periods, row_weights, "m"), what_is_read(functions)
    # Without moments to read, the plain means and variances are all that the solver needs.
    method = ("shrinkage", True) if "moments" in reads else ("sample", False)
    estimate = estimate_with_intensities(panel, *method).comoments
    return WithRows(estimate, panel.ready()) if "rows" in reads else estimate


def what_is_read(functions: Sequence[Any]) -> set[str]:
    """Whether some objectives may read ``moments``, ``rows`` or both."""
    return {part for function in functions for part in function._reads()}


def has_rows(m: object) -> bool:
    """Whether historical figures can be asked of it."""
    return isinstance(m, WithRows | Forecast)


@kernel()
def calmest_std(m: Assets) -> Array:
    """The standard deviation of the calmest asset that is not riskless. It has no derivative."""
    variances = jax.lax.stop_gradient(comoments_of(m).covariance.diagonal_or_zero())
    return jnp.sqrt(jnp.where(variances > 0, variances, variances.max()).min())


def with_rounding(m: Any, noise: Array, width: Array) -> Any:
    """A source with rows, whose historical shortfall then has no corners."""
    m = copy.copy(m)
    set_fields(m, _rounding=Rounding(width, jnp.where(noise > 0, noise, 1) / 10))
    return m

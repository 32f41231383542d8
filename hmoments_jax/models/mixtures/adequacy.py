"""Whether a fitted model is any good: has it collapsed, and is it far from the sample?"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hmoments_jax.distributions.mixtures import GIGMixing, NormalMixture
from hmoments_jax.distributions.mixtures.density import contraction
from hmoments_jax.models.mixtures.charts import count_of, covariance_of, mean_of, only_counted
from hmoments_jax.models.mixtures.factor_garch import FactorGARCH
from hmoments_jax.numerics.bessel import peak_of

#: Of the returns outside a Cauchy law's core, 6% lie beyond so many of its widths.
_FAR = 20
#: A gap must be this large to matter, and exceed so many standard errors to be real.
_SKEWNESS_GAP, _CORRELATION_GAP, _ERRORS = 0.5, 0.2, 3.0


class _Periods(NamedTuple):
    """What a model expects of each period, given those before. Independent draws have one row."""

    residuals: Array
    variances: Array
    #: From a vector (p,) to its product with each period's covariance.
    times: Callable[[Array], Array]
    #: The mean over the periods.
    correlation: Array


def _periods(model: NormalMixture | FactorGARCH, x: Array) -> _Periods:
    if isinstance(model, NormalMixture):
        covariance, std = model.covariance, jnp.sqrt(model.variance)
        correlation = covariance / std / std[:, None]
        return _Periods(x - model.mean, std[None] ** 2, lambda w: w[None] @ covariance, correlation)
    path = model.filter(x)
    common = jnp.sqrt(path.factor_variance)[:, None] * model.loadings
    own, between = jnp.sqrt(path.specific_variance), model.specific_correlation
    variances = common**2 + own**2
    common_share, own_share = (part / jnp.sqrt(len(x) * variances) for part in (common, own))
    return _Periods(
        x - path.mean,
        variances,
        lambda w: common * (common @ w)[:, None] + own * ((own * w) @ between),
        common_share.T @ common_share + between * (own_share.T @ own_share),
    )


def _collapsed(offsets: Array, widths: Array) -> Array:
    """Whether most of an asset's returns outside the core of its law lie far outside it."""
    outside, far = (jnp.sum(jnp.abs(offsets) > k * widths, axis=0) for k in (1, _FAR))
    return jnp.any(2 * far > outside)


def _standardised(values: Array, counted: Array | None) -> Array:
    centred = values - mean_of(values, counted)
    return centred / jnp.sqrt(mean_of(centred**2, counted))


def _misses_skewness(shocks: Array, counted: Array | None, fitted: Array) -> Array:
    u = _standardised(shocks, counted)
    sample = mean_of(u**3, counted)
    variance = jnp.var(u**3 - 3 * u - 1.5 * sample * u**2, where=counted)
    # A short sample has too few tail rows to show its own error. 15 is Var u³ under a normal law.
    error = jnp.sqrt(jnp.maximum(variance, 15) / count_of(u, counted))
    # A skewness that does not exist has a status of its own.
    gap = jnp.where(jnp.isfinite(fitted), jnp.abs(fitted - sample), 0)
    # Most samples from a very skewed law understate both its skewness and that error.
    return gap > jnp.maximum(_SKEWNESS_GAP * jnp.maximum(jnp.abs(fitted), 1), _ERRORS * error)


def _misses_a_correlation(shocks: Array, counted: Array | None, fitted: Array) -> Array:
    u, rows, assets = _standardised(shocks, counted), count_of(shocks, counted), shocks.shape[1]
    sample, kurtosis = covariance_of(u, counted), mean_of(u**4, counted)
    # The error under an elliptical law. The largest of many gaps needs more room than one does.
    errors = (1 - sample * fitted) * jnp.sqrt(jnp.maximum(kurtosis, kurtosis[:, None]) / (3 * rows))
    least = math.sqrt(_ERRORS**2 + 4 * math.log(assets))
    return jnp.any(jnp.abs(fitted - sample) > jnp.maximum(_CORRELATION_GAP, least * errors))


def judge(
    model: NormalMixture | FactorGARCH, x: Array, symmetric: Array, counted: Array | None = None
) -> tuple[Array, Array]:
    """Whether the fit has collapsed, and whether it is poor. docs/fitting.md gives the rules."""
    residuals, variances, times, correlation = _periods(model, x)
    mixing, loadings = model.mixing, times(model.b)
    v, third = mixing.central_moments(3)
    drifts = contraction(loadings @ model.b, v)[:, None] * loadings
    # A finite mixture that collapses reaches a bound, which its family reports.
    usual = peak_of(mixing.nu, *mixing.coefficients()).place if isinstance(mixing, GIGMixing) else 1
    # The core has a normal part at the usual h, and a part that comes from the spread of h there.
    core = usual * (variances - v * drifts**2) + jnp.minimum(v, 1) * (usual * drifts) ** 2
    collapsed = _collapsed(only_counted(residuals + (1 - usual) * drifts, counted), jnp.sqrt(core))

    std = jnp.sqrt(times(jnp.ones_like(model.b)).sum(axis=1))
    slope = drifts.sum(axis=1) / std
    skewness = jnp.mean(3 * v * slope + (third - 3 * v**2) * slope**3)
    poor = ~symmetric & _misses_skewness(residuals.sum(axis=1) / std, counted, skewness)
    return collapsed, poor | _misses_a_correlation(
        residuals / jnp.sqrt(variances), counted, correlation
    )

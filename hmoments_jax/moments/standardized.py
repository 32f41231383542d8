"""Comoments free of units: standardised ones, and betas against a benchmark."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_dates
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.moments.comoment import Comoment, as_comoment
from hmoments_jax.moments.observed import jointly
from hmoments_jax.moments.panel import Panel, as_panel
from hmoments_jax.moments.sample import prepare
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets.factor import varying_factors
from hmoments_jax.moments.targets.names import as_factors
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt, unit_of


@kernel()
def _standardize(comoment: Comoment, covariance: Comoment) -> Comoment:
    scaled = comoment.rescaled(ratio(1, safe_sqrt(covariance.diagonal_or_zero())))
    return dataclasses.replace(scaled, observed=jointly(scaled.observed, covariance.observed))


def standardize(comoment: Comoment | Data, covariance: Comoment | Data) -> Comoment:
    """The comoment with entries T_ij… / (σ_i σ_j ⋯), where σ² is the covariance's diagonal.

    A covariance becomes the correlation, and the diagonal of a coskewness each asset's skewness.
    The entries of a riskless asset are 0.

    Examples:
        >>> x = [[0.0, 1.0], [2.0, -5.0]]
        >>> print(hm.moments.standardize(hm.covariance(x), hm.covariance(x)).dense().round(9))
        [[ 1. -1.]
         [-1.  1.]]
    """
    comoment, covariance = as_comoment(comoment, "comoment"), as_comoment(covariance, "covariance")
    if (covariance.order, covariance.assets) != (2, comoment.assets):
        raise InputError(
            "standardize takes a Comoment and the covariance of the same assets, "
            "as in standardize(hm.coskewness(x), hm.covariance(x))."
        )
    return _standardize(comoment, covariance)


class Betas(Record):
    """Each asset's E[x b^(k−1)] / E[b^k] against a benchmark b, for k = 2, 3 and 4, each (p,).

    ``status`` is ``SINGULAR`` if the benchmark has no skewness, and ``coskewness`` is then NaN.
    """

    covariance: Array
    coskewness: Array
    cokurtosis: Array
    status: Array


def _against(benchmark: Array, panel: Panel) -> Betas:
    sample = prepare(panel, Statistic.COVARIANCE, unbiased=False)
    benchmark = varying_factors(benchmark, sample.weights)[:, 0]
    unit = unit_of(sample.weights * benchmark)
    x, b, average = sample.centred / unit, benchmark / unit, sample.average
    second, third, fourth = (
        ratio(sample.weights * b ** (k - 1) @ x / len(x), average(b**k)) for k in (2, 3, 4)
    )
    symmetric = jnp.abs(average(b**3)) <= 64 * jnp.finfo(b.dtype).eps * average(jnp.abs(b) ** 3)
    status = first_problem(finite_status(second), flag(symmetric, Status.SINGULAR))
    return Betas(second, jnp.where(symmetric, jnp.nan, third), fourth, status)


@kernel()
def _betas(panel: Panel) -> Betas:
    assert panel.factors is not None
    if panel.available is None:
        found = _against(panel.factors, panel)
    else:
        found = panel.each_alone(functools.partial(_against, panel.factors))
        status = first_problem(flag(~panel.available, Status.UNAVAILABLE), found.status)
        found = jax.tree.map(jnp.ravel, dataclasses.replace(found, status=status))
    return jax.tree.map(jnp.squeeze, found) if panel.series else found


def betas(
    x: Data,
    benchmark: Data,
    *,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Betas:
    """The beta, coskewness beta and cokurtosis beta: E[x b^(k−1)] / E[b^k] for centred x and b.

    Args:
        x: Returns (n, p), or one series (n,).
        benchmark: The benchmark's returns b, (n,).
        missing, min_periods, row_weights: As in ``hm.estimate``. With gaps, each asset is measured
            on its own rows and has its own status.

    Returns:
        ``Betas``, with fields (p,), or scalars for one series.

    Examples:
        >>> market = np.array([0.01, 0.02, -0.06, 0.03])
        >>> print(hm.moments.betas(np.outer(market, [0.5, 2.0]), market).coskewness.round(9))
        [0.5 2. ]
    """
    panel = as_panel(x, missing, min_periods, row_weights, joint=False)
    check_dates(x, "x", benchmark, "benchmark")
    table = as_factors(benchmark, panel.x, "benchmark", panel.weights)
    if table is None or table.shape[1] != 1:
        raise InputError("benchmark must be one series of returns. For several, use jax.vmap.")
    return _betas(dataclasses.replace(panel, factors=table).ready())

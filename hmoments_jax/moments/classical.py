"""Jorion's shrunk mean and the Ledoit–Wolf covariances."""

import dataclasses
import sys

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.core.inputs import Data, require_choice
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.mesh import tracers_in
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.moments.losses import loss_terms
from hmoments_jax.moments.panel import Panel, as_panel
from hmoments_jax.moments.sample import Sample, prepare
from hmoments_jax.moments.shrinkage import Shrinkage, mixed, shrinkage_result
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets.diagonal import Identical, Independent
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt
from hmoments_jax.solvers.simplex_qp import mix_towards_first

JORION_ROWS = 4


def _ledoit_wolf_prepared(sample: Sample, target: str) -> Shrinkage:
    targets, filled = (
        [Identical() if target == "identity" else Independent()],
        sample.as_if_complete(),
    )
    fitted = [targets[0].fit(filled)]
    gram, (costs,) = loss_terms(filled, targets, fitted, ["plugin"])
    if target == "identity":  # the 2004 estimator takes the common variance as known
        costs = costs.at[1].set(0)
    intensity = mix_towards_first(gram, costs)[1:]
    estimate = mixed(sample, targets, fitted, intensity)
    return shrinkage_result(estimate, intensity, gram, costs, sample.unit, targets, "plugin")


@kernel("target", "unbiased")
def _ledoit_wolf(panel: Panel, target: str, unbiased: bool) -> Shrinkage:
    sample = prepare(panel, Statistic.COVARIANCE, unbiased=False)
    if unbiased:
        scale = sample.but(unbiased=True).coefficients()[0] ** 0.5
        sample = sample.but(centred=sample.centred * scale, x=sample.x * scale)
    return _ledoit_wolf_prepared(sample, target)


def ledoit_wolf(
    x: Data,
    target: str = "identity",
    *,
    unbiased: bool = False,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Shrinkage:
    """The covariance (1 − λ) S + λ T of Ledoit and Wolf, from returns (n, p).

    λ = min(1, b / ‖T − S‖²), where b is the plug-in variance of the entries of S that T replaces.

    Args:
        x: Returns (n, p).
        target: ``identity`` for the mean variance times the identity, with b over all entries, as
            in "A well-conditioned estimator for large-dimensional covariance matrices"; or
            ``diagonal`` for the diagonal of S.
        unbiased: Divide S by n − 1 in place of n. The intensity stays the same.
        missing, min_periods, row_weights: As in ``hm.estimate``.

    Examples:
        >>> x = np.random.default_rng(0).normal(0, 0.02, (60, 20))
        >>> print(hm.moments.ledoit_wolf(x).intensity.round(1))
        [0.9]
    """
    require_choice(target, ("identity", "diagonal"), "target")
    panel = as_panel(x, missing, min_periods, row_weights)
    panel.require_rows(2, "The Ledoit-Wolf covariance")
    return _ledoit_wolf(panel.ready(), target, bool(unbiased))


class ShrunkMean(Record):
    """``estimate`` (p,) is (1 − ``intensity``) · the sample mean + ``intensity`` · ``target``."""

    estimate: Array
    intensity: Array
    target: Array
    status: Array


def _solve_long(sample: Sample, right: Array) -> Array:
    covariance = sample.estimate().dense(sys.maxsize)
    spread = safe_sqrt(jnp.diagonal(covariance) * sample.included)[:, None]
    inverse = jnp.linalg.pinv(ratio(covariance, spread * spread.T), hermitian=True)
    share = (sample.count - 2 - sample.included.sum()) / sample.count
    return share * ratio(inverse @ ratio(right, spread), spread)


def _solve_short(sample: Sample, right: Array) -> Array:
    """Σ = A'X + c I, inverted through the smaller matrix: if that is n × n, by Woodbury."""
    x, (n, p) = sample.x, sample.x.shape
    intensity = _ledoit_wolf_prepared(sample, "identity").intensity[0]
    a = (1 - intensity) / n * sample.weights[:, None] * x
    c = intensity * jnp.sum(sample.average(x**2))
    if sample.filling is not None:  # the variance that filling left out is spread over the assets
        c += sample.filling.comoment(sample.statistic).diagonal().sum() / sample.unit**2
    c = jnp.where(sample.included.any(), ratio(c, sample.included.sum()), 1)
    if p < n:
        return jnp.linalg.solve(a.T @ x + c * jnp.eye(p, dtype=x.dtype), right)
    return (right - a.T @ jnp.linalg.solve(x @ a.T + c * jnp.eye(n, dtype=x.dtype), x @ right)) / c


def _solve_with_covariance(sample: Sample, right: Array) -> Array:
    """Σ⁻¹ right, (p, 2), in the units of ``sample.x``, with riskless assets left out."""
    n, p = sample.x.shape
    if isinstance(sample.count, int) or n <= p + 2:
        return (_solve_long if n > p + 2 else _solve_short)(sample, right)
    fields = {name: value for name, value in vars(sample).items() if tracers_in(value)}
    return loops.cond(
        sample.count > p + 2,
        lambda fields, right: _solve_long(sample.but(**fields), right),
        lambda fields, right: _solve_short(sample.but(**fields), right),
        fields,
        right,
    )


def jorion_prepared(sample: Sample, target: str) -> ShrunkMean:
    """``jorion_mean`` of a sample for the plain covariance that keeps riskless assets."""
    mean, ones = sample.mean, sample.included
    average = ratio(mean @ ones, ones.sum())
    gaps = (mean - average) * ones / sample.unit
    solved_gaps, solved_ones = _solve_with_covariance(sample, jnp.stack([gaps, ones], 1)).T
    shift = ratio(solved_ones @ gaps, solved_ones @ ones) if target == "minimum_variance" else 0
    distance = (gaps - shift * ones) @ (solved_gaps - shift * solved_ones)
    intensity = (ones.sum() + 2) / (ones.sum() + 2 + sample.count * distance)
    common = average + shift * sample.unit
    status = first_problem(finite_status(mean), flag(~jnp.isfinite(intensity), Status.SINGULAR))
    return ShrunkMean(mean + intensity * ones * (common - mean), intensity, common, status)


@kernel("target")
def _jorion(panel: Panel, target: str) -> ShrunkMean:
    sample = prepare(panel, Statistic.COVARIANCE, False, JORION_ROWS, keep_riskless=True)
    shrunk = jorion_prepared(sample, target)
    if panel.available is None:
        return shrunk
    return dataclasses.replace(
        shrunk, estimate=jnp.where(panel.available, shrunk.estimate, jnp.nan)
    )


def jorion_mean(
    x: Data,
    target: str = "minimum_variance",
    *,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> ShrunkMean:
    """The mean (1 − λ) μ + λ μ0 of Jorion, "Bayes–Stein estimation for portfolio analysis".

    λ = (p + 2) / (p + 2 + n (μ − μ0)' Σ⁻¹ (μ − μ0)), where μ is the sample mean and Σ the sample
    covariance with divisor n − p − 2. If n ≤ p + 2, Σ is that of ``ledoit_wolf``. A constant column
    keeps its mean and takes no part. An asset that is not available gets NaN.

    Args:
        x: Returns (n, p), with n ≥ 4.
        target: μ0 is the mean of the ``minimum_variance`` portfolio, as in Jorion; or the
            ``average`` of the means, as in Lamb, Monville and Tee.
        missing, min_periods, row_weights: As in ``hm.estimate``.

    Examples:
        >>> x = np.random.default_rng(0).normal(0.01, 0.05, (120, 10))
        >>> bool(hm.moments.jorion_mean(x).estimate.std() < x.mean(axis=0).std())
        True
    """
    require_choice(target, ("minimum_variance", "average"), "target")
    panel = as_panel(x, missing, min_periods, row_weights)
    panel.require_rows(JORION_ROWS, "Jorion's mean")
    return _jorion(panel.ready(), target)

"""Jorion's shrunk mean and the Ledoit–Wolf covariances."""

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.inputs import Data, as_table, require_choice, require_rows
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.moments.losses import loss_terms
from hmoments_jax.moments.sample import Statistic
from hmoments_jax.moments.shrinkage import Shrinkage, mixed, shrinkage_result
from hmoments_jax.moments.targets.base import Sample, prepare
from hmoments_jax.moments.targets.diagonal import Identical, Independent
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt
from hmoments_jax.solvers.simplex_qp import mix_towards_first


def _ledoit_wolf_prepared(centred: Array, sample: Sample, target: str) -> Shrinkage:
    structure = Identical() if target == "identity" else Independent()
    fitted = [structure.fit(sample)]
    gram, (costs,) = loss_terms(sample, [structure], fitted, ["plugin"])
    if target == "identity":  # the 2004 estimator takes the common variance as known
        costs = costs.at[1].set(0)
    intensity = mix_towards_first(gram, costs)[1:]
    estimate = mixed(centred, sample, fitted, intensity)
    return shrinkage_result(estimate, intensity, gram, costs, sample.unit, [structure], "plugin")


@kernel("target", "unbiased")
def _ledoit_wolf(x: Array, target: str, unbiased: bool) -> Shrinkage:
    centred, sample = prepare(x, Statistic.COVARIANCE, unbiased=False)
    if unbiased:
        scale = (len(x) / (len(x) - 1)) ** 0.5
        centred, sample = centred * scale, sample._replace(x=sample.x * scale)
    return _ledoit_wolf_prepared(centred, sample, target)


def ledoit_wolf(x: Data, target: str = "identity", *, unbiased: bool = False) -> Shrinkage:
    """The covariance (1 − λ) S + λ T of Ledoit and Wolf, from returns (n, p).

    λ = min(1, b / ‖T − S‖²), where b is the plug-in variance of the entries of S that T replaces.

    Args:
        x: Returns (n, p).
        target: ``identity`` for the mean variance times the identity, with b over all entries, as
            in "A well-conditioned estimator for large-dimensional covariance matrices"; or
            ``diagonal`` for the diagonal of S.
        unbiased: Divide S by n − 1 in place of n. The intensity stays the same.

    Examples:
        >>> x = np.random.default_rng(0).normal(0, 0.02, (60, 20))
        >>> print(hm.moments.ledoit_wolf(x).intensity.round(1))
        [0.9]
    """
    require_choice(target, ("identity", "diagonal"), "target")
    x = as_table(x)
    require_rows(len(x), 2, "The Ledoit-Wolf covariance")
    return _ledoit_wolf(x, target, bool(unbiased))


class ShrunkMean(Record):
    """``estimate`` (p,) is (1 − ``intensity``) · the sample mean + ``intensity`` · ``target``."""

    estimate: Array
    intensity: Array
    target: Array
    status: Array


def _solve_with_covariance(centred: Array, sample: Sample, right: Array) -> Array:
    """Σ⁻¹ right, (p, 2), in the units of ``sample.x``, with riskless assets left out."""
    x, (n, p) = sample.x, sample.x.shape
    if n > p + 2:
        spread = safe_sqrt(jnp.sum(x**2, axis=0))[:, None]
        standard = ratio(x, spread.T)
        inverse = jnp.linalg.pinv(standard.T @ standard, hermitian=True)
        divisor = n - 2 - sample.included.sum()
        return divisor * ratio(inverse @ ratio(right, spread), spread)
    # Σ = a X'X + c I, inverted through the n × n matrix by Woodbury's identity.
    intensity = _ledoit_wolf_prepared(centred, sample, "identity").intensity[0]
    a, c = (1 - intensity) / n, intensity * ratio(jnp.sum(x**2), n * sample.included.sum())
    c = jnp.where(sample.included.any(), c, 1)
    inner = jnp.linalg.solve(a * x @ x.T + c * jnp.eye(n, dtype=x.dtype), x @ right)
    return (right - a * x.T @ inner) / c


@kernel("target")
def _jorion(x: Array, target: str) -> ShrunkMean:
    centred, sample = prepare(x, Statistic.COVARIANCE, unbiased=False, keep_riskless=True)
    mean, ones = x.mean(axis=0), sample.included
    average = ratio(mean @ ones, ones.sum())
    gaps = (mean - average) * ones / sample.unit
    solved_gaps, solved_ones = _solve_with_covariance(centred, sample, jnp.stack([gaps, ones], 1)).T
    shift = ratio(solved_ones @ gaps, solved_ones @ ones) if target == "minimum_variance" else 0
    distance = (gaps - shift * ones) @ (solved_gaps - shift * solved_ones)
    intensity = (ones.sum() + 2) / (ones.sum() + 2 + len(x) * distance)
    common = average + shift * sample.unit
    status = first_problem(finite_status(mean), flag(~jnp.isfinite(intensity), Status.SINGULAR))
    return ShrunkMean(mean + intensity * ones * (common - mean), intensity, common, status)


def jorion_mean(x: Data, target: str = "minimum_variance") -> ShrunkMean:
    """The mean (1 − λ) μ + λ μ0 of Jorion, "Bayes–Stein estimation for portfolio analysis".

    λ = (p + 2) / (p + 2 + n (μ − μ0)' Σ⁻¹ (μ − μ0)), where μ is the sample mean and Σ the sample
    covariance with divisor n − p − 2. If n ≤ p + 2, Σ is that of ``ledoit_wolf``. A constant column
    keeps its mean and takes no part.

    Args:
        x: Returns (n, p), with n ≥ 4.
        target: μ0 is the mean of the ``minimum_variance`` portfolio, as in Jorion; or the
            ``average`` of the means, as in Lamb, Monville and Tee.

    Examples:
        >>> x = np.random.default_rng(0).normal(0.01, 0.05, (120, 10))
        >>> bool(hm.moments.jorion_mean(x).estimate.std() < x.mean(axis=0).std())
        True
    """
    require_choice(target, ("minimum_variance", "average"), "target")
    x = as_table(x)
    require_rows(len(x), 4, "Jorion's mean")
    return _jorion(x, target)

"""Linear shrinkage of comoments towards one or several targets."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, known
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record, static
from hmoments_jax.core.status import finite_status
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.gram import Gram
from hmoments_jax.moments.losses import Loss, best_intensity, choose_loss, loss_terms
from hmoments_jax.moments.observed import with_caution
from hmoments_jax.moments.panel import Panel
from hmoments_jax.moments.sample import Sample, prepare
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets.base import Projection, Structure
from hmoments_jax.moments.targets.names import (
    Targets,
    as_factor_panel,
    bound,
    compiled_for,
    require_use_of,
    resolve,
)
from hmoments_jax.moments.terms import merged
from hmoments_jax.solvers.simplex_qp import MAX_VERTICES


class Shrinkage(Record):
    """A shrunk comoment Φ + Σ_m λ_m (T_m − Φ), and how its t intensities came about.

    λ minimises λ'Aλ − 2b'λ subject to λ ≥ 0 and Σλ ≤ 1. Where several do, it is the least.

    Attributes:
        estimate: The shrunk ``Comoment``.
        intensity: λ, (t,), in the order of ``targets``.
        A: ⟨T_m − Φ, T_m' − Φ⟩, (t, t).
        b: The variance of Φ less its covariance with T_m, summed over all entries, (t,).
        status: ``INVALID_INPUT`` if traced input was not finite, or a traced factor constant.
        targets: The targets' names.
        loss: The loss that was used. On a table with gaps the unbiased one is ``approximate``.
    """

    estimate: Comoment
    intensity: Array
    A: Array
    b: Array
    status: Array
    targets: tuple[str, ...] = static()
    loss: str = static()

    def _shown(self) -> dict[str, Any]:
        by_target: dict[str, Any] = {"target": np.array(self.targets), "intensity": self.intensity}
        if self.intensity.ndim > 1:
            columns = enumerate(self.targets)
            by_target = {f"{i} {name}": self.intensity[..., i] for i, name in columns}
        return by_target | {"estimate": self.estimate, "loss": self.loss, "status": self.status}


def mixed(
    sample: Sample, targets: Sequence[Structure], fitted: Sequence[Comoment], intensity: Array
) -> Comoment:
    """Φ + Σ λ_m (T_m − Φ) in the returns' own units, from targets in those of ``sample.x``.

    The targets were fitted to the filled table. A projection now takes its own part of what filling
    left out, and Φ and the other targets take all of it.
    """
    own = (1 - intensity.sum()) * sample.as_if_complete().in_own_units()
    if sample.filling is not None:
        linear = [isinstance(target, Projection) for target in targets]
        fitted = [targets[m].fit(sample) if linear[m] else each for m, each in enumerate(fitted)]
        own = sample.with_lost(own, 1 - jnp.sum(intensity * jnp.array(linear)))
    shares = intensity * sample.unit**sample.order
    terms = merged(term for m, each in enumerate(fitted) for term in (shares[m] * each).terms)
    return sample.marked(Comoment(own.terms + terms, own.order, own.assets))


def shrinkage_result(
    estimate: Comoment,
    intensity: Array,
    gram: Array,
    costs: Array,
    unit: Array,
    targets: Sequence[Structure],
    loss: str,
) -> Shrinkage:
    """The result, with A and b in the returns' own units."""
    scale = unit**estimate.order
    a = (gram[1:, 1:] - gram[0, 1:] - gram[1:, :1] + gram[0, 0]) * scale * scale
    b = (costs[0] - costs[1:]) * scale * scale
    names = tuple(target.name for target in targets)
    status = with_caution(estimate.observed, finite_status((intensity, gram, costs)))
    return Shrinkage(estimate, intensity, a, b, status, names, loss)


def shrink_prepared(
    sample: Sample,
    targets: Sequence[Structure],
    loss: Loss,
    intensity: Array | None = None,
    shared: Gram | None = None,
) -> Shrinkage:
    """Shrinkage of a sample that ``loss.applied`` gave, for use inside a compiled function."""
    targets, filled = bound(targets, sample), sample.as_if_complete()
    fitted = [target.fit(filled) for target in targets]
    gram, (costs,) = loss_terms(filled, targets, fitted, [loss.name], shared)
    if intensity is None:
        intensity = best_intensity(targets, gram, costs)
    intensity = intensity.astype(sample.x.dtype)
    estimate, label = mixed(sample, targets, fitted, intensity), loss.label(sample)
    return shrinkage_result(estimate, intensity, gram, costs, sample.unit, targets, label)


@kernel("statistic", "loss")
def _shrink(
    panel: Panel,
    targets: tuple[Structure, ...],
    intensity: Array | None,
    statistic: Statistic,
    loss: Loss,
) -> Shrinkage:
    sample = prepare(panel, statistic, loss.unbiased, loss.least_rows(statistic))
    return shrink_prepared(loss.applied(sample, statistic), targets, loss, intensity)


def require_few(targets: Sequence[Structure]) -> None:
    """Refuse more targets than the exact solver takes."""
    if len(targets) >= MAX_VERTICES:
        raise InputError(
            f"There are {len(targets)} targets, counting one for each factor, and the limit is "
            f"{MAX_VERTICES - 1}. Use fewer, or the multi-factor estimator of structured_comoment."
        )


def _as_intensity(intensity: Data, count: int) -> Array:
    array = as_floats(intensity, "intensity")
    if array.ndim > 1 or array.size != count:
        raise InputError(
            f"intensity has shape {array.shape}, but there are {count} targets. Pass one for each."
        )
    values = known(array)
    if values is not None and (values.min() < 0 or values.sum() > 1 + 1e-6):
        raise InputError(
            f"intensity is {values}. Each must be at least 0, and their sum at most 1."
        )
    return array.reshape(count)


def _checked_shrink(
    statistic: Statistic,
    panel: Panel,
    targets: Targets,
    loss: str | None,
    intensity: Data | None,
) -> Shrinkage:
    resolved = resolve(targets, statistic, panel.factors)
    require_use_of(panel.factors, resolved)
    require_few(resolved)
    if intensity is not None:
        intensity = _as_intensity(intensity, len(resolved))
    chosen = choose_loss(loss, statistic, resolved, panel)
    shrink = compiled_for(_shrink, panel, {statistic: resolved})
    return shrink(resolved, intensity, statistic=statistic, loss=chosen)


def shrink_coskewness(
    x: Data,
    targets: Targets = ("zero", "iid", "independent"),
    loss: str | None = None,
    factors: Data | None = None,
    *,
    intensity: Data | None = None,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Shrinkage:
    """Shrink the coskewness Φ to Φ + Σ_m λ_m (T_m − Φ), with the λ of least estimated error.

    The method is that of Boudt, Cornilly and Verdonck, "A coskewness shrinkage approach for
    estimating the skewness of linear combinations of random variables". No tensor is formed.

    Args:
        x: Returns (n, p).
        targets: Any of ``zero``, ``iid``, ``independent``, ``one_factor``,
            ``constant_correlation`` and ``latent_factor``, or target objects.
        loss: ``unbiased`` uses k-statistics and the unbiased Φ. It needs n ≥ 6 and targets that
            are linear in Φ: the first three, ``GroupTarget`` and ``SelectionTarget``.
            ``asymptotic`` is the infinitesimal jackknife, with divisor n, for any target.
            ``plugin`` is the paper's (31) and (36), which take the mean as known; it goes with the
            unbiased Φ if the targets are linear. None is ``unbiased`` where the targets allow it,
            and else ``asymptotic``, as it is for ``row_weights`` that differ.
        factors: Factor returns (n,) or (n, k) for ``one_factor``, which becomes one target for
            each. By default the factor is the equal-weight return.
        intensity: λ, (t,), to use in place of the estimated one.
        missing, min_periods, row_weights: As in ``hm.estimate``.

    Returns:
        A ``Shrinkage``.

    Examples:
        >>> x = np.random.default_rng(0).exponential(0.02, (60, 20))
        >>> shrunk = hm.shrink_coskewness(x)
        >>> print(shrunk.targets, shrunk.intensity.round(2))
        ('zero', 'iid', 'independent') [0.04 0.96 0.  ]
    """
    panel = as_factor_panel(x, factors, missing, min_periods, row_weights)
    return _checked_shrink(Statistic.COSKEWNESS, panel, targets, loss, intensity)


def shrink_covariance(
    x: Data,
    targets: Targets = ("iid", "independent"),
    loss: str | None = None,
    factors: Data | None = None,
    *,
    intensity: Data | None = None,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Shrinkage:
    """Shrink the covariance S of returns (n, p) to S + Σ_m λ_m (T_m − S).

    The arguments are those of ``shrink_coskewness``. The targets are ``iid``, ``independent``,
    ``one_factor`` and ``constant_correlation``, and the unbiased loss needs n ≥ 4. The estimate is
    positive semidefinite.

    Examples:
        >>> x = np.random.default_rng(0).normal(0, 0.02, (60, 20))
        >>> print(hm.shrink_covariance(x, "iid").intensity.round(1))
        [0.9]
    """
    panel = as_factor_panel(x, factors, missing, min_periods, row_weights)
    return _checked_shrink(Statistic.COVARIANCE, panel, targets, loss, intensity)


def shrink_cokurtosis(
    x: Data,
    targets: Targets = ("iid", "independent"),
    loss: str | None = None,
    factors: Data | None = None,
    *,
    intensity: Data | None = None,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Shrinkage:
    """Shrink the fourth central comoment Ψ of returns (n, p) to Ψ + Σ_m λ_m (T_m − Ψ).

    The arguments are those of ``shrink_coskewness``. The targets are ``iid``, ``independent``,
    ``one_factor`` and ``constant_correlation``. Ψ has divisor n, and there is no unbiased loss.

    Examples:
        >>> x = np.random.default_rng(0).normal(0, 0.02, (60, 20))
        >>> shrunk = hm.shrink_cokurtosis(x)
        >>> print(shrunk.loss, shrunk.intensity.sum().round(1))
        asymptotic 0.9
    """
    panel = as_factor_panel(x, factors, missing, min_periods, row_weights)
    return _checked_shrink(Statistic.COKURTOSIS, panel, targets, loss, intensity)


def shrink_excess_cokurtosis(
    x: Data,
    targets: Targets = ("zero", "iid", "independent"),
    loss: str | None = None,
    factors: Data | None = None,
    *,
    intensity: Data | None = None,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Shrinkage:
    """Shrink the fourth cumulant K of returns (n, p) to K + Σ_m λ_m (T_m − K).

    The arguments are those of ``shrink_coskewness``. The targets are ``zero``, which means
    Gaussian returns, and the diagonal ``iid`` and ``independent``, so none takes factors. The
    unbiased loss is exactly unbiased from n = 8. The result fits with any covariance estimate.

    Examples:
        >>> x = np.random.default_rng(0).normal(0, 0.02, (60, 20))
        >>> print(hm.shrink_excess_cokurtosis(x, "zero").intensity.round(1))
        [1.]
    """
    panel = as_factor_panel(x, factors, missing, min_periods, row_weights)
    return _checked_shrink(Statistic.EXCESS_COKURTOSIS, panel, targets, loss, intensity)

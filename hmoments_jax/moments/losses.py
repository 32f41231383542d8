"""The estimated loss of a mix of the sample estimate and its targets.

With P_0 the sample estimate and P_1, … the targets, the mean squared error of Σ μ_i P_i is, up to
a constant, ‖Σ μ_i P_i − P_0‖² + 2 Σ μ_i Cov(P_i, P_0), where covariances sum over all entries.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import known, require_choice
from hmoments_jax.core.tracing import is_ours
from hmoments_jax.moments import polykays
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.gram import Gram
from hmoments_jax.moments.graphs import whole_sums
from hmoments_jax.moments.inner import inner_products
from hmoments_jax.moments.panel import Panel
from hmoments_jax.moments.sample import Sample, sample_rows
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets.base import Projection, Structure
from hmoments_jax.moments.targets.polynomial import Target
from hmoments_jax.numerics.sums import total
from hmoments_jax.solvers.simplex_qp import mix_along_path, mix_towards_first

#: Weights are even if V3 / V2² − 1 is 0, where V_k = Σ a^k. From this value on they are uneven.
#: It is about the square of their relative spread: 14%.
_UNEVEN = 0.02


class Loss(NamedTuple):
    """A way to estimate the loss, and whether it goes with the unbiased sample estimator.

    The unbiased loss needs even weights. So the default for weighted rows is ``by_weights``: the
    asymptotic loss, which passes smoothly into the unbiased one as the weights become even.
    """

    name: str
    unbiased: bool

    def least_rows(self, statistic: Statistic) -> int:
        if self.name == "none":
            return sample_rows(statistic, self.unbiased)
        return statistic.order * (2 if self.name == "unbiased" else 1)

    def applied(self, sample: Sample, statistic: Statistic) -> Sample:
        """The sample, for the estimator of this statistic that goes with this loss."""
        share = _evenness(sample, statistic) if self.name == "by_weights" else self.unbiased
        return sample.but(statistic=statistic, unbiased=share)

    def label(self, sample: Sample) -> str:
        """What a result calls it."""
        if self.name == "unbiased" and sample.filling is not None:
            return "approximate"
        return "asymptotic" if self.name == "by_weights" else self.name


def _unevenness(sample: Sample) -> Array:
    return jnp.mean(sample.weights**3) / jnp.mean(sample.weights**2) ** 2 - 1


def _evenness(sample: Sample, statistic: Statistic) -> Array:
    """1 for even weights on enough rows for the unbiased loss, falling smoothly to 0."""
    near = jnp.clip(1 - _unevenness(sample) / _UNEVEN, 0, 1)
    near *= jnp.clip(2 * (sample.count - 2 * statistic.order) + 1, 0, 1)
    return near**2 * (3 - 2 * near)


def choose_loss(
    name: str | None, statistic: Statistic, targets: Sequence[Structure], panel: Panel
) -> Loss:
    """The loss that the user asked for, if the targets and the sample allow it."""
    require_choice(name, (None, "unbiased", "asymptotic", "plugin"), "loss")
    others = [target.name for target in targets if not isinstance(target, Projection)]
    if name == "unbiased" and statistic is Statistic.COKURTOSIS:
        raise InputError(
            "The cokurtosis has no unbiased loss. Pass loss='asymptotic', "
            "or shrink the fourth cumulant with shrink_excess_cokurtosis."
        )
    if name == "unbiased" and others:
        raise InputError(
            f"The target {others[0]!r} has no unbiased loss. That loss is derived only for "
            "zero, iid, independent, GroupTarget and SelectionTarget, which pick or average "
            "entries of the sample estimate. If yours does that too, write it as a "
            "SelectionTarget. Otherwise pass loss='asymptotic', or leave it out."
        )
    if name == "unbiased" and panel.uneven and known(panel.weights) is not None:
        raise InputError(
            "The unbiased loss needs row_weights that are equal or 0. Pass loss='asymptotic'."
        )
    name = name or ("asymptotic" if others else "by_weights" if panel.uneven else "unbiased")
    if name == "unbiased":
        purpose = f"The unbiased loss for the {statistic.value}"
        remedy = ", or use the asymptotic loss or no shrinkage"
        panel.require_rows(2 * statistic.order, purpose, remedy)
    panel.require_rows(statistic.order, f"Shrinking the {statistic.value}")
    return Loss(name, name != "asymptotic" and not others)


def _variance(sample: Sample, loss: str) -> polykays.Weighted:
    statistic, count = sample.statistic, sample.count
    if loss == "by_weights":
        share = sample.unbiased
        enough = jnp.where(share > 0, count, 2 * statistic.order)
        exact = polykays.variance(statistic, enough, "unbiased")
        rough = polykays.variance(statistic, count, "asymptotic")
        return exact.times(share).plus(rough.times(1 - share))
    if loss == "unbiased" and sample.uneven:  # traced weights, which must turn out to be even
        even = _unevenness(sample) < 64 * jnp.finfo(sample.x.dtype).eps
        count = jnp.where(even, count, jnp.nan)
    return polykays.variance(statistic, count, loss)


def loss_terms(
    sample: Sample,
    targets: Sequence[Structure],
    fitted: Sequence[Comoment],
    losses: Sequence[str],
    gram: Gram | None = None,
) -> tuple[Array, Array]:
    """The inner products ⟨P_i, P_j⟩, and a row of the covariances Cov(P_i, P_0) for each loss.

    Several orders may share the sample's ``Gram``.
    """
    square = polykays.Weighted.of(polykays.square(sample.order, sample.coefficients()))
    formulas = [square, *(_variance(sample, loss) for loss in losses)]
    monomials = sorted({monomial for formula in formulas for monomial in formula.monomials})
    sums = [whole_sums(gram or Gram(sample.x, sample.weights, sample.order), monomials)]
    sums += [each.sums(sample, monomials) for each in targets if isinstance(each, Projection)]
    # A row for each P_i: its product with P_0, which for a projection is its own square, and then
    # its covariances.
    weights = jnp.stack([formula.over(monomials) for formula in formulas]).astype(sample.x.dtype)
    whole, *projected = jnp.sum(jnp.stack(sums)[:, None] * weights, axis=-1)
    rows = [whole]
    for target, comoment in zip(targets, fitted, strict=True):
        if isinstance(target, Projection):
            rows.append(projected.pop(0))
        else:  # the sample estimate is then the average of x_t^⊗k
            assert isinstance(target, Target)
            product = sample.average(comoment.evaluate(sample.x, {}))
            costs = [target.covariance_with_sample(sample, loss) for loss in losses]
            rows.append(jnp.stack([product, *costs]))
    table = jnp.stack(rows)
    first, among_targets = table[:, 0], inner_products(fitted)
    linear = np.array([isinstance(target, Projection) for target in targets])
    own = jnp.where(linear, total(among_targets * np.eye(len(linear), dtype=bool), 1), first[1:])
    first = jnp.concatenate([first[:1], own])
    return jnp.vstack([first, jnp.column_stack([own, among_targets])]), table[:, 1:].T


def best_intensity(targets: Sequence[Structure], products: Array, costs: Array) -> Array:
    """The intensities of least loss, from ``loss_terms``."""
    depths: list[Any] = [is_ours(each) and getattr(each, "depth", None) for each in targets]
    if all(depths):
        return mix_along_path(products, costs, [0, *depths])[1:]
    return mix_towards_first(products, costs)[1:]

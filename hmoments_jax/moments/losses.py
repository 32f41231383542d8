"""The estimated loss of a mix of the sample estimate and its targets.

With P_0 the sample estimate and P_1, … the targets, the mean squared error of Σ μ_i P_i is, up to
a constant, ‖Σ μ_i P_i − P_0‖² + 2 Σ μ_i Cov(P_i, P_0), where covariances sum over all entries.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import require_choice, require_rows
from hmoments_jax.moments import polykays
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.graphs import whole_sums
from hmoments_jax.moments.inner import inner_products
from hmoments_jax.moments.sample import Statistic
from hmoments_jax.moments.targets.base import Projection, Sample, Structure
from hmoments_jax.moments.targets.polynomial import Target


class Loss(NamedTuple):
    """A way to estimate the loss, and whether it goes with the unbiased sample estimator."""

    name: str
    unbiased: bool


def choose_loss(
    name: str | None, statistic: Statistic, targets: Sequence[Structure], n: int
) -> Loss:
    """The loss that the user asked for, if the targets and the sample allow it."""
    require_choice(name, (None, "unbiased", "asymptotic", "plugin"), "loss")
    nonlinear = [target.name for target in targets if not isinstance(target, Projection)]
    if name == "unbiased" and statistic is Statistic.COKURTOSIS:
        raise InputError(
            "The cokurtosis has no unbiased loss. Pass loss='asymptotic', "
            "or shrink the fourth cumulant with shrink_excess_cokurtosis."
        )
    if name == "unbiased" and nonlinear:
        raise InputError(
            f"The target {nonlinear[0]!r} has no unbiased loss, as it is not linear in the sample "
            "estimate. Pass loss='asymptotic', or leave that target out."
        )
    name = name or ("asymptotic" if nonlinear else "unbiased")
    if name == "unbiased":
        purpose = f"The unbiased loss for the {statistic.value}"
        require_rows(
            n, 2 * statistic.order, purpose, ", or use the asymptotic loss or no shrinkage"
        )
    require_rows(n, statistic.order, f"Shrinking the {statistic.value}")
    return Loss(name, name != "asymptotic" and not nonlinear)


def loss_terms(
    sample: Sample, targets: Sequence[Structure], fitted: Sequence[Comoment], losses: Sequence[str]
) -> tuple[Array, list[Array]]:
    """The inner products ⟨P_i, P_j⟩, and the covariances Cov(P_i, P_0) for each loss."""
    n = len(sample.x)
    square = polykays.square(sample.statistic, n, sample.unbiased)
    variances = [polykays.variance(sample.statistic, n, loss) for loss in losses]
    monomials = sorted({monomial for formula in (square, *variances) for monomial in formula})
    sums = whole_sums(sample.x, sample.order, monomials)

    among_targets = inner_products(fitted)
    with_sample, covariances = [polykays.evaluate(square, sums)], []
    for m, (target, comoment) in enumerate(zip(targets, fitted, strict=True)):
        if isinstance(target, Projection):
            own = target.sums(sample, monomials)
            with_sample.append(among_targets[m, m])
            covariances.append([polykays.evaluate(formula, own) for formula in variances])
        else:  # the sample estimate is then the average of x_t^⊗k
            assert isinstance(target, Target)
            with_sample.append(comoment.evaluate(sample.x, {}).mean())
            covariances.append([target.covariance_with_sample(sample, loss) for loss in losses])
    first = jnp.stack(with_sample)
    gram = jnp.vstack([first, jnp.column_stack([first[1:], among_targets])])
    covariances.insert(0, [polykays.evaluate(formula, sums) for formula in variances])
    return gram, [jnp.stack(costs) for costs in zip(*covariances, strict=True)]

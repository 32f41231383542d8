"""All four moments of a table of returns in one call."""

from typing import NamedTuple, TypeAlias

from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_table, as_weights, require_choice
from hmoments_jax.core.kernel import kernel
from hmoments_jax.moments.classical import jorion_mean
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.comoments import Comoments
from hmoments_jax.moments.losses import Loss, choose_loss
from hmoments_jax.moments.sample import Statistic
from hmoments_jax.moments.shrinkage import Shrinkage, require_few, shrink_prepared
from hmoments_jax.moments.targets.base import Structure, prepare
from hmoments_jax.moments.targets.names import (
    Targets,
    as_factors,
    compiled_for,
    require_use_of,
    resolve,
)

#: How to get one order: targets to shrink towards, ``"sample"``, a ready estimate, or the default.
Recipe: TypeAlias = Targets | Comoment | Shrinkage | None

#: The targets of ``estimate(x)``. docs/estimation.md has the evidence for them.
DEFAULT_TARGETS: dict[Statistic, Targets] = {
    Statistic.COVARIANCE: "one_factor",
    Statistic.COSKEWNESS: ("zero", "independent"),
    Statistic.EXCESS_COKURTOSIS: ("zero", "independent"),
}


class _Step(NamedTuple):
    statistic: Statistic
    loss: Loss


class Estimation(NamedTuple):
    """The estimate, and the targets' names and intensities for each order that was shrunk."""

    comoments: Comoments
    intensities: dict[str, tuple[list[str], Array]]


@kernel("steps")
def _estimate(
    x: Array,
    mean: Array | None,
    recipes: tuple[Comoment | tuple[Structure, ...], ...],
    steps: tuple[_Step, ...],
) -> tuple[Comoments, list[Array | None]]:
    centred, base = prepare(x, Statistic.COVARIANCE, unbiased=True, keep_riskless=True)
    parts, intensities = [], []
    for recipe, (statistic, loss) in zip(recipes, steps, strict=True):
        intensity = None
        if isinstance(recipe, Comoment):
            part = recipe.rescaled(base.included)
        elif recipe:
            sample = base._replace(statistic=statistic, unbiased=loss.unbiased)
            shrunk = shrink_prepared(centred, sample, recipe, loss.name)
            part, intensity = shrunk.estimate, shrunk.intensity
        else:
            part = statistic.of(centred, loss.unbiased)
        parts.append(part)
        intensities.append(intensity)
    if steps[2].statistic is Statistic.COKURTOSIS:
        parts[2] = parts[2] - 3 * parts[0] ** 2
    return Comoments(x.mean(axis=0) if mean is None else mean, *parts), intensities


def _plan(
    recipe: Recipe, statistic: Statistic, x: Array, factors: Array | None, unbiased: bool
) -> tuple[Comoment | tuple[Structure, ...], _Step]:
    if isinstance(recipe, Shrinkage):
        recipe = recipe.estimate
    if isinstance(recipe, Comoment):
        if (recipe.order, recipe.assets) != (statistic.order, x.shape[1]):
            raise InputError(
                f"The {statistic.value} given is {recipe!r}. "
                f"Pass one of order {statistic.order} for the {x.shape[1]} assets of x."
            )
        return recipe, _Step(statistic, Loss("none", unbiased))
    assert recipe is not None
    if isinstance(recipe, str) and recipe == "sample":
        statistic.require_rows(len(x), unbiased)
        return (), _Step(statistic, Loss("none", unbiased))
    targets = resolve(recipe, statistic, factors)
    require_few(targets)
    loss = choose_loss(None if unbiased else "asymptotic", statistic, targets, len(x))
    return targets, _Step(statistic, loss)


def estimate_with_intensities(
    x: Data,
    method: str,
    factors: Data | None,
    unbiased: bool = True,
    mean: Data = "sample",
    **given: Recipe,
) -> Estimation:
    """``estimate``, with the intensities that it chose."""
    require_choice(method, ("shrinkage", "sample"), "method")
    x = as_table(x)
    factors = as_factors(factors, x)
    recipes = {statistic: given.get(statistic.name.lower()) for statistic in Statistic}
    if recipes[Statistic.COKURTOSIS] is None:
        del recipes[Statistic.COKURTOSIS]
    elif recipes.pop(Statistic.EXCESS_COKURTOSIS) is not None:
        raise InputError("cokurtosis and excess_cokurtosis both set the fourth order. Pass one.")
    defaults = DEFAULT_TARGETS if method == "shrinkage" else dict.fromkeys(recipes, "sample")
    plans = [
        _plan(defaults[statistic] if recipe is None else recipe, statistic, x, factors, unbiased)
        for statistic, recipe in recipes.items()
    ]
    shrunk = {step.statistic: each for each, step in plans if isinstance(each, tuple)}
    require_use_of(factors, [target for targets in shrunk.values() for target in targets])
    if isinstance(mean, str):
        require_choice(mean, ("sample", "jorion"), "mean")
        own = jorion_mean(x).estimate if mean == "jorion" else None
    else:
        own = as_weights(mean, x.shape[1], "mean")
    parts, steps = zip(*plans, strict=True)
    comoments, intensities = compiled_for(_estimate, x, shrunk)(x, own, parts, steps=steps)
    chosen = {
        statistic.name.lower(): ([target.name for target in shrunk[statistic]], intensity)
        for statistic, intensity in zip(recipes, intensities, strict=True)
        if intensity is not None
    }
    return Estimation(comoments, chosen)


def estimate(
    x: Data,
    method: str = "shrinkage",
    *,
    unbiased: bool = True,
    mean: Data = "sample",
    covariance: Recipe = None,
    coskewness: Recipe = None,
    excess_cokurtosis: Recipe = None,
    cokurtosis: Recipe = None,
    factors: Data | None = None,
) -> Comoments:
    """The mean and the cumulants of orders 2 to 4, each the sample's Φ or Φ + Σ λ_m (T_m − Φ).

    A constant column is riskless in the result, and takes no part in any target.

    Args:
        x: Returns (n, p).
        method: What an order gets unless told otherwise below. ``sample`` is the sample estimator.
            ``shrinkage`` pulls the covariance towards ``one_factor``, and the third and fourth
            cumulants towards ``zero`` and ``independent``. It needs n ≥ 8.
        unbiased: Use k-statistics and the unbiased loss where the targets allow. If false, use
            divisor n and the asymptotic loss.
        mean: ``sample``, ``jorion``, or expected returns of your own, (p,).
        covariance: Targets as in ``shrink_covariance``; ``sample``; or a ready ``Comoment`` or
            ``Shrinkage``, from any estimator.
        coskewness: Likewise.
        excess_cokurtosis: Likewise, for the fourth cumulant.
        cokurtosis: Likewise, for the fourth central moment, in place of ``excess_cokurtosis``.
        factors: Factor returns (n,) or (n, k) for the target ``one_factor``.

    Returns:
        ``Comoments``.

    Examples:
        >>> x = np.random.default_rng(0).normal(0.01, 0.05, (120, 4))
        >>> m = hm.estimate(x, "sample", coskewness=("zero", "independent"))
        >>> print(m.portfolio(np.full(4, 0.25)).std.round(2))
        0.03
    """
    orders = {"covariance": covariance, "coskewness": coskewness}
    orders |= {"excess_cokurtosis": excess_cokurtosis, "cokurtosis": cokurtosis}
    return estimate_with_intensities(x, method, factors, unbiased, mean, **orders).comoments

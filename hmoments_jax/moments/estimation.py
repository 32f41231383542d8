"""All four moments of a table of returns in one call."""

from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_floats,
    as_weights,
    known,
    library_of,
    refuse_labels,
    require_choice,
)
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.plausible import Summary, check_means, check_variances, summary_of
from hmoments_jax.moments.classical import JORION_ROWS, jorion_prepared
from hmoments_jax.moments.comoment import Comoment, is_dense
from hmoments_jax.moments.comoments import (
    Comoments,
    as_statistic,
    check_covariance,
    held_in,
    variances_of,
)
from hmoments_jax.moments.components import Components
from hmoments_jax.moments.gram import Gram
from hmoments_jax.moments.losses import Loss, choose_loss
from hmoments_jax.moments.nearest import NearestComoments
from hmoments_jax.moments.panel import Panel
from hmoments_jax.moments.sample import prepare, require_sample_rows
from hmoments_jax.moments.shrinkage import Shrinkage, require_few, shrink_prepared
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets.base import Structure
from hmoments_jax.moments.targets.names import (
    Targets,
    as_factor_panel,
    compiled_for,
    require_use_of,
    resolve,
)

_Ready: TypeAlias = Comoment | Comoments | Shrinkage | Components | NearestComoments
#: How to get one order: targets to shrink towards, ``"sample"``, a ready estimate, or the default.
Recipe: TypeAlias = Targets | _Ready | Data | None

#: The targets of ``estimate(x)``. docs/evidence/estimators.md has the evidence for them.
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


@kernel("steps", "jorion")
def _estimate(
    panel: Panel,
    mean: Array | None,
    recipes: tuple[Comoment | tuple[Structure, ...], ...],
    steps: tuple[_Step, ...],
    jorion: bool,
) -> tuple[Comoments, list[Array | None]]:
    made = [step for recipe, step in zip(recipes, steps, strict=True) if isinstance(recipe, tuple)]
    least = max([JORION_ROWS * jorion, *(loss.least_rows(each) for each, loss in made)])
    base = prepare(panel, Statistic.COVARIANCE, False, least, keep_riskless=True)
    orders = [each.order for each, loss in made if loss.name != "none"]
    gram = Gram(base.x, base.weights, max(orders)) if orders else None
    parts, intensities = [], []
    for recipe, (statistic, loss) in zip(recipes, steps, strict=True):
        sample, intensity = loss.applied(base, statistic), None
        if isinstance(recipe, Comoment):
            part = sample.marked(recipe.rescaled(base.included))
        elif recipe:
            shrunk = shrink_prepared(sample, recipe, loss, shared=gram)
            part, intensity = shrunk.estimate, shrunk.intensity
        else:
            part = sample.marked(sample.in_own_units())
        parts.append(part)
        intensities.append(intensity)
    if steps[2].statistic is Statistic.COKURTOSIS:
        parts[2] = parts[2] - 3 * parts[0] ** 2
    if mean is None:
        mean = jorion_prepared(base, "minimum_variance").estimate if jorion else base.mean
    return Comoments(mean, *parts), intensities


def sample_comoments(panel: Panel) -> Comoments:
    """``estimate(x, "sample")`` of a panel that is ready, inside a compiled function."""
    steps = tuple(_Step(statistic, Loss("none", True)) for statistic in DEFAULT_TARGETS)
    return _estimate(panel, None, ((), (), ()), steps=steps, jorion=False)[0]


def _summary(panel: Panel) -> Summary | None:
    """The summary of the rows that count, if they are known."""
    x, rows = known(panel.x), known(panel.weights)
    if x is None or rows is None:
        return None
    return summary_of(x if panel.weights is None else x[rows != 0])


def _plan(
    recipe: Any, statistic: Statistic, panel: Panel, unbiased: bool
) -> tuple[Comoment | tuple[Structure, ...], _Step]:
    x, unbiased = panel.x, bool(unbiased)
    recipe = as_statistic(recipe, statistic) if is_dense(recipe) else held_in(recipe, statistic)
    if isinstance(recipe, Comoment):
        if (recipe.order, recipe.assets) != (statistic.order, x.shape[1]):
            raise InputError(
                f"The {statistic.value} given is {recipe!r}. "
                f"Pass one of order {statistic.order} for the {x.shape[1]} assets of x."
            )
        if statistic is Statistic.COVARIANCE:
            check_covariance(recipe)
            check_variances(variances_of(recipe), _summary(panel))
        return as_statistic(recipe, statistic), _Step(statistic, Loss("none", unbiased))
    if isinstance(recipe, str) and recipe == "sample":
        require_sample_rows(panel, statistic, unbiased)
        return (), _Step(statistic, Loss("none", unbiased))
    targets = resolve(recipe, statistic, panel.factors)
    require_few(targets)
    loss = choose_loss(None if unbiased else "asymptotic", statistic, targets, panel)
    return targets, _Step(statistic, loss)


def _as_mean(mean: Data, panel: Panel) -> Array:
    """A user's means. That of an asset which is not available may be NaN, as Jorion's is."""
    if panel.available is not None:
        refuse_labels(mean, "mean")
        given = as_floats(mean, "mean", allow_nan=True)
        mean = (
            jnp.where(panel.available, given, 0) if given.shape == panel.available.shape else given
        )
    return as_weights(mean, panel.x.shape[1], "mean")


def estimate_with_intensities(
    panel: Panel,
    method: str,
    unbiased: bool = True,
    mean: Data = "sample",
    **given: Recipe,
) -> Estimation:
    """``estimate``, with the intensities that it chose."""
    require_choice(method, ("shrinkage", "sample"), "method")
    recipes = {statistic: given.get(statistic.name.lower()) for statistic in Statistic}
    if recipes[Statistic.COKURTOSIS] is None:
        del recipes[Statistic.COKURTOSIS]
    elif recipes.pop(Statistic.EXCESS_COKURTOSIS) is not None:
        raise InputError("cokurtosis and excess_cokurtosis both set the fourth order. Pass one.")
    defaults = DEFAULT_TARGETS if method == "shrinkage" else dict.fromkeys(recipes, "sample")
    plans = [
        _plan(defaults[statistic] if recipe is None else recipe, statistic, panel, unbiased)
        for statistic, recipe in recipes.items()
    ]
    shrunk = {step.statistic: each for each, step in plans if isinstance(each, tuple)}
    require_use_of(panel.factors, [target for targets in shrunk.values() for target in targets])
    own, jorion = None, False
    if isinstance(mean, str):
        require_choice(mean, ("sample", "jorion"), "mean")
        if jorion := mean == "jorion":
            panel.require_rows(JORION_ROWS, "Jorion's mean")
    else:
        own = _as_mean(mean, panel)
        check_means(own, "mean", _summary(panel))
    parts, steps = zip(*plans, strict=True)
    run = compiled_for(_estimate, panel, shrunk)
    comoments, intensities = run(own, parts, steps=steps, jorion=jorion)
    chosen = {
        statistic.name.lower(): ([target.name for target in shrunk[statistic]], intensity)
        for statistic, intensity in zip(recipes, intensities, strict=True)
        if intensity is not None
    }
    return Estimation(comoments, chosen)


def _has_names_of(x: Any, table: Any) -> bool:
    """Whether a table's rows or columns are named as the columns of x are, in their order."""
    names = getattr(table, "index" if library_of(table) == "pandas" else "columns", ())
    return all(map(library_of, (x, table))) and list(names) == list(getattr(x, "columns", ()))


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
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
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
        covariance: Targets as in ``shrink_covariance``; ``sample``; or a ready ``Comoment``,
            dense array or estimator's result. ``Comoments`` give their part of this order.
        coskewness: Likewise.
        excess_cokurtosis: Likewise, for the fourth cumulant.
        cokurtosis: Likewise, for the fourth central moment, in place of ``excess_cokurtosis``.
        factors: Factor returns (n,) or (n, k) for the target ``one_factor``.
        missing: What to do about NaN. ``error``; ``drop`` the rows with a gap; ``drop_assets``
            with a gap, which are then not ``available``; or ``keep`` all of each asset's history,
            and infer what it lacks from three factors that the assets share.
        min_periods: With ``keep``, how many returns make an asset ``available``. By default 12,
            or one in every row.
        row_weights: How much each row counts, (n,): booleans, or numbers of at least 0 on any
            scale. The result can be differentiated in them. Uneven ones take the asymptotic loss.

    Returns:
        ``Comoments``.

    Examples:
        >>> x = np.random.default_rng(0).normal(0.01, 0.05, (120, 4))
        >>> m = hm.estimate(x, "sample", coskewness=("zero", "independent"))
        >>> print(m.portfolio(np.full(4, 0.25)).std.round(2))
        0.03
        >>> x[:60, 0] = x[5:, 1] = np.nan
        >>> print(hm.estimate(x, "sample", missing="keep").available)
        [ True False  True  True]
    """
    orders = {"covariance": covariance, "coskewness": coskewness}
    orders |= {"excess_cokurtosis": excess_cokurtosis, "cokurtosis": cokurtosis}
    panel = as_factor_panel(x, factors, missing, min_periods, row_weights)
    for name, recipe in orders.items():
        if is_dense(recipe) and _has_names_of(x, recipe):
            orders[name] = np.asarray(recipe)
    return estimate_with_intensities(panel, method, unbiased, mean, **orders).comoments

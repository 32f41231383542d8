"""From the names and objects that users pass to the targets that they mean."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from jax import Array
from jax.tree_util import Partial

from hmoments_jax.core.code import Code
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_list, as_table, known, require_choice
from hmoments_jax.core.kernel import T, disposable
from hmoments_jax.core.labels import check_dates
from hmoments_jax.core.mesh import on_any_mesh
from hmoments_jax.core.tracing import is_ours, jaxpr_of
from hmoments_jax.moments.panel import Panel, as_panel
from hmoments_jax.moments.sample import Sample, prepare
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets.base import Structure
from hmoments_jax.moments.targets.correlation import ConstantCorrelation
from hmoments_jax.moments.targets.diagonal import Identical, Independent, Zero
from hmoments_jax.moments.targets.factor import (
    IdenticalCokurtosis,
    IndependentCokurtosis,
    LatentFactor,
    OneFactor,
)
from hmoments_jax.moments.targets.polynomial import Target

#: One target, or several: each a name or a target object.
Targets: TypeAlias = str | Structure | Sequence[str | Structure]

_NAMED: dict[str, tuple[Structure, ...]] = {
    "zero": (Zero(),),
    "iid": (Identical(), IdenticalCokurtosis()),
    "independent": (Independent(), IndependentCokurtosis()),
    "one_factor": (OneFactor(),),
    "constant_correlation": (ConstantCorrelation(),),
    "latent_factor": (LatentFactor(),),
}


def _fits(target: Structure, statistic: Statistic) -> bool:
    orders = target.orders if isinstance(target, Target) else (statistic.order,)
    return statistic in target.fits and statistic.order in orders


def _target(wanted: str | Structure, statistic: Statistic) -> Structure:
    if not isinstance(wanted, Structure):
        require_choice(wanted, _NAMED, "target")
    candidates = _NAMED[wanted] if isinstance(wanted, str) else (wanted,)
    for candidate in candidates:
        if _fits(candidate, statistic):
            return candidate
    names = [name for name, each in _NAMED.items() if any(_fits(one, statistic) for one in each)]
    raise InputError(
        f"The target {candidates[0].name!r} does not exist for the {statistic.value}. "
        f"Choose from {', '.join(map(repr, names))}."
    )


def resolve(
    targets: Targets, statistic: Statistic, factors: Array | None = None
) -> tuple[Structure, ...]:
    """The target objects. With factors (n, k), ``one_factor`` becomes one target for each."""
    resolved: list[Structure] = []
    for wanted in as_list(targets):
        target = _target(wanted, statistic)
        if isinstance(target, OneFactor) and factors is not None:
            count = factors.shape[1]
            labels = [f"one_factor_{j}" for j in range(count)] if count > 1 else [target.name]
            resolved += [OneFactor(j, label) for j, label in enumerate(labels)]
        else:
            resolved.append(target)
    if not resolved:
        raise InputError("No target is given. Pass at least one, such as 'independent'.")
    return tuple(resolved)


def as_factors(
    factors: Data | None, x: Array, name: str = "factors", weights: Array | None = None
) -> Array | None:
    """Factors (n, k) for the returns x and their rows' weights, or None."""
    if factors is None:
        return None
    table = as_table(factors, name)
    if len(table) != len(x):
        raise InputError(
            f"{name} has {len(table)} rows, but the returns have {len(x)}. "
            "Pass a row for each period of the returns."
        )
    cells = known(table)
    if cells is not None and weights is not None and (counted := known(weights)) is not None:
        cells = cells[counted != 0]
    if cells is not None and (constant := np.all(cells == cells[0], axis=0)).any():
        raise InputError(
            f"Column {constant.argmax()} of {name} is constant, so nothing can load on it. "
            "Leave it out: an intercept is always fitted."
        )
    return table


def as_factor_panel(x: Data, factors: Data | None, *rows: Any, **options: Any) -> Panel:
    """``as_panel``, with a user's factors, for ``compiled_for``."""
    panel = as_panel(x, *rows, copy=False, **options)
    if factors is None:
        return panel
    check_dates(x, "x", factors, "factors")
    return dataclasses.replace(panel, factors=as_factors(factors, panel.x, weights=panel.weights))


def require_use_of(factors: Array | None, targets: Sequence[Structure]) -> None:
    """Refuse factors that would be ignored."""
    if factors is not None and not any(isinstance(target, OneFactor) for target in targets):
        raise InputError("factors are given, but no target uses them. Add the target 'one_factor'.")


def bound(targets: Sequence[Structure], sample: Sample) -> list[Structure]:
    """The targets, with each factor fixed for the sample."""
    return [target.bound(sample) if isinstance(target, OneFactor) else target for target in targets]


def compiled_for(
    compiled: Callable[..., T], panel: Panel, targets: Mapping[Statistic, Sequence[Structure]]
) -> Callable[..., T]:
    """The kernel on this panel or, if some targets are a user's, one for what they compute now.

    Those may hold series of their own, so their rows are not padded.
    """
    theirs = [(target, each) for each in targets for target in targets[each] if not is_ours(target)]
    panel = panel.ready(pad=not theirs)

    def code_of(target: Structure, statistic: Statistic) -> Code:
        fit = on_any_mesh(lambda own, panel: own.fit(prepare(panel, statistic, False)))
        return Code(jaxpr_of(Partial(fit, target), panel)[0])

    codes = tuple(code_of(*each) for each in theirs)
    return functools.partial(disposable(compiled, codes) if codes else compiled, panel)

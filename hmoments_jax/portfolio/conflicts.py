"""Name the constraints that cannot be met together."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from hmoments_jax.core.errors import ConflictError
from hmoments_jax.core.inputs import known
from hmoments_jax.moments.comoments import Assets
from hmoments_jax.portfolio.constraints import Constraints, GroupLimit, Limit, LinearLimit
from hmoments_jax.portfolio.formulation import Multipliers, available_in, pose_limits, region_of
from hmoments_jax.solvers.program import generic_point

_NEGLIGIBLE = 1e-4  # of the largest force


def _slopes(limit: GroupLimit | LinearLimit | Limit, constraints: Constraints, assets: int) -> Any:
    """A limit's typical slopes, (..., p). Its function must be posed."""
    if not isinstance(limit, Limit):
        return limit._coefficients(assets)
    w = generic_point(region_of(limit.function, constraints))
    return np.nan_to_num(jax.jit(jax.jacrev(limit.function.value))(w))


def _forces(
    m: Assets | None, constraints: Constraints, multipliers: Multipliers, assets: int
) -> Iterator[tuple[str, str, float]]:
    """Each constraint's name, its description, and how hard it pushes on the weights."""
    for i, (limit, prices) in enumerate(zip(constraints.limits, multipliers.limits, strict=True)):
        slopes = _slopes(limit, constraints, assets)
        sizes = np.atleast_1d(np.abs(prices) * np.abs(slopes).max(axis=-1))
        for row, size in enumerate(sizes):
            words = f"row {row} of limits[{i}]" if len(sizes) > 1 else f"limits[{i}]"
            if isinstance(limit, GroupLimit) and len(limit.members) <= 8:
                words += f" (the group {list(limit.members)})"
            if isinstance(limit, Limit) and limit._name:
                words += f" ({limit._name})"
            yield f"limits[{i}]", words, size
    for name in ("target_mean", "max_leverage", "max_turnover", "budget"):
        if (price := getattr(multipliers, name)) is not None:
            slope = np.abs(m.mean).max() if name == "target_mean" and m is not None else 1
            yield name, f"{name} = {float(getattr(constraints, name)):g}", abs(price) * slope
    for name in ("lower", "upper"):
        if (prices := getattr(multipliers, name)) is not None:
            yield name, f"the {name} bounds", np.abs(prices).max()


def refuse_conflict(
    m: Assets | None,
    constraints: Constraints,
    multipliers: Multipliers,
    assets: int,
    start: Array | None,
) -> None:
    """Raise an error that names the conflict behind an infeasible result, if it is known.

    The solver raises its penalty until only the conflict matters. The multipliers of the
    constraints in it then dwarf the rest, and are a certificate of infeasibility.
    """
    if any(known(leaf) is None for leaf in jax.tree.leaves((m, constraints, multipliers))):
        return
    forces = list(_forces(m, pose_limits(m, constraints, start), multipliers, assets))
    least = _NEGLIGIBLE * max(force for _, _, force in forces)
    names = {words: name for name, words, force in forces if force >= least}
    *others, last = names
    text = f"No weights can meet {last}. Relax it."
    if others:
        text = f"The constraints conflict: no weights meet {', '.join(others)} and {last} together."
        text += " Relax one of them."
    if any(
        np.any(price)
        for limit, price in zip(constraints.limits, multipliers.limits, strict=True)
        if isinstance(limit, Limit)
    ):
        text += " The search is local: if a Limit is not convex, another start may meet it."
    if len(absent := np.flatnonzero(~np.asarray(available_in(m)))):
        text += f" Assets that are not available, such as column {absent[0]}, are held at 0."
    raise ConflictError(text, constraints=tuple(dict.fromkeys(names.values())))

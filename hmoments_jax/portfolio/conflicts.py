"""Name the constraints that cannot be met together."""

from typing import Any

import jax
import numpy as np

from hmoments_jax.core.inputs import known
from hmoments_jax.portfolio.constraints import Constraints, GroupLimit
from hmoments_jax.portfolio.formulation import Multipliers

_NEGLIGIBLE = 1e-4  # of the largest force


def _describe_limits(
    constraints: Constraints, multipliers: Multipliers, assets: int
) -> dict[str, float]:
    forces = {}
    for i, (limit, prices) in enumerate(zip(constraints.limits, multipliers.limits, strict=True)):
        sizes = np.atleast_1d(np.abs(prices) * np.abs(limit._coefficients(assets)).max(axis=-1))
        for row, size in enumerate(sizes):
            name = f"row {row} of limits[{i}]" if len(sizes) > 1 else f"limits[{i}]"
            if isinstance(limit, GroupLimit) and len(limit.members) <= 8:
                name += f" (the group {list(limit.members)})"
            forces[name] = size
    return forces


def refuse_conflict(
    m: Any, constraints: Constraints, multipliers: Multipliers, assets: int
) -> None:
    """Raise an error that names the conflict behind an infeasible result, if it is known.

    The solver raises its penalty until only the conflict matters. The multipliers of the
    constraints in it then dwarf the rest, and are a certificate of infeasibility.
    """
    if any(known(leaf) is None for leaf in jax.tree.leaves((m, constraints, multipliers))):
        return
    forces = _describe_limits(constraints, multipliers, assets)
    for name in ("target_mean", "max_leverage", "max_turnover", "budget"):
        if (price := getattr(multipliers, name)) is not None:
            slope = np.abs(m.mean).max() if name == "target_mean" else 1
            forces[f"{name} = {float(getattr(constraints, name)):g}"] = abs(price) * slope
    for name in ("lower", "upper"):
        if (prices := getattr(multipliers, name)) is not None:
            forces[f"the {name} bounds"] = np.abs(prices).max()
    *others, last = (name for name in forces if forces[name] >= _NEGLIGIBLE * max(forces.values()))
    if not others:
        raise ValueError(f"No weights can meet {last}. Relax it.")
    raise ValueError(
        f"The constraints conflict: no weights meet {', '.join(others)} and {last} together. "
        "Relax one of them."
    )

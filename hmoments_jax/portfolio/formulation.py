"""From an objective and constraints to a program for the solver, and from its answer back."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.records import Record
from hmoments_jax.portfolio.constraints import Constraints, side_of
from hmoments_jax.portfolio.objectives import Objective, comoments_of
from hmoments_jax.solvers.program import Program, Solution
from hmoments_jax.solvers.region import Region

_VARIANCE_RANGE = 1e3  # how far from the typical variance the preconditioner follows an asset's


class Multipliers(Record):
    """The derivative of the optimal objective in each limit: what relaxing it is worth.

    A limit that does not bind has 0, and one that was not given has None.

    Attributes:
        lower, upper: One per asset, (p,).
        budget, target_mean, max_leverage, max_turnover: Scalars.
        limits: One array per limit, with one number per row, for the side that binds.
    """

    lower: Array | None
    upper: Array | None
    budget: Array | None
    limits: tuple[Array, ...]
    target_mean: Array | None
    max_leverage: Array | None
    max_turnover: Array | None


class Row(NamedTuple):
    """floor ≤ function(w, distances) ≤ ceiling, where None lifts a side."""

    function: Partial
    floor: Any
    ceiling: Any
    shape: tuple[int, ...] = ()


def _linear(coefficients: Array, w: Array, distances: Array) -> Array:
    return coefficients @ w


# The kink at zero, if there is one, is the first. That at the current weights is the last.
def _leverage(w: Array, distances: Array) -> Array:
    return distances[0].sum()


def _turnover(w: Array, distances: Array) -> Array:
    return distances[-1].sum()


def _stacked(functions: tuple[Partial, ...], w: Array, distances: Array) -> Array:
    return jnp.concatenate([w[:0], *(function(w, distances).ravel() for function in functions)])


def net_loss(objective: Objective, value: Array, costs: Array | None, distances: Array) -> Array:
    """What the solver minimises, from the objective's value."""
    value = jnp.asarray(value, distances.dtype)
    if value.ndim:
        raise InputError(f"The objective gave shape {value.shape}. Return one number.")
    loss = value if objective.minimize else -value
    if costs is None:
        return loss
    costs = jnp.asarray(costs, value.dtype)
    return loss + jnp.sum(jnp.where(costs < 0, jnp.nan, costs) * distances[-1])


def _loss(
    objective: Objective,
    m: Any,
    costs: Array | None,
    least_std: Array | None,
    w: Array,
    distances: Array,
    width: Array | None,
) -> Array:
    if width is None or least_std is None:
        value = objective.value(m, w)
    else:
        value = objective._rounded(m, w, width, least_std)
    return net_loss(objective, value, costs, distances)


def _rows(m: Any, constraints: Constraints, assets: int, dtype: Any) -> dict[Any, Row]:
    """The general constraints: each limit by its position, and the others by name."""
    rows: dict[Any, Row] = {}
    for i, limit in enumerate(constraints.limits):
        matrix = jnp.asarray(limit._coefficients(assets), dtype)
        rows[i] = Row(Partial(_linear, matrix), limit.lower, limit.upper, matrix.shape[:-1])
    if (target := constraints.target_mean) is not None:
        rows["target_mean"] = Row(Partial(_linear, comoments_of(m).mean), target, target)
    for name, function in (("max_leverage", _leverage), ("max_turnover", _turnover)):
        if getattr(constraints, name) is not None:
            rows[name] = Row(Partial(function), None, getattr(constraints, name))
    return rows


def relative_variances(m: Any) -> Array:
    """Each asset's variance over a typical one, kept positive and finite."""
    variances = jax.lax.stop_gradient(comoments_of(m).covariance.diagonal())
    risky = (variances > 0) & jnp.isfinite(variances)
    logs = jnp.log(jnp.where(risky, variances, 1))
    relative = jnp.exp(logs - logs.sum() / jnp.maximum(risky.sum(), 1))
    relative = jnp.where(risky, relative, jnp.where(variances == 0, 0, 1))
    return jnp.clip(relative, 1 / _VARIANCE_RANGE, _VARIANCE_RANGE)


def _least_std(m: Any) -> Array:
    """The standard deviation of the calmest asset that is not riskless, or 0."""
    variances = jax.lax.stop_gradient(comoments_of(m).covariance.diagonal())
    return jnp.sqrt(jnp.where(variances > 0, variances, variances.max()).min())


def formulate(
    m: Any, objective: Objective, constraints: Constraints, variances: Array, extra: Row | None
) -> tuple[Program, dict[Any, Row], Objective]:
    """The program, its rows by name, and the objective as it was fitted to the assets."""
    assets, dtype = len(variances), variances.dtype
    rows = _rows(m, constraints, assets, dtype) | ({} if extra is None else {"extra": extra})
    kinks = [] if constraints.max_leverage is None else [0.0]
    if constraints.costs is not None or constraints.max_turnover is not None:
        kinks.append(constraints.current)
    region = Region(
        lower=side_of(constraints.lower, -jnp.inf, assets, dtype),
        upper=side_of(constraints.upper, jnp.inf, assets, dtype),
        total=None if constraints.budget is None else jnp.asarray(constraints.budget, dtype),
        kinks=jnp.array([side_of(k, 0, assets, dtype) for k in kinks], dtype).reshape(-1, assets),
        reach=1 / variances,
    )
    objective, region = objective._fitted(m, region)
    least_std, width = None, None
    if objective._has_corners(m):
        # Narrower still, and rounding in the corner's slope would pass the tolerance.
        width = jnp.cbrt(jnp.finfo(dtype).eps)
        least_std = jax.lax.stop_gradient(region.size) * _least_std(m)

    def sides(name: str, default: float) -> Array:
        parts = [
            side_of(getattr(r, name), default, math.prod(r.shape), dtype) for r in rows.values()
        ]
        return jnp.concatenate([variances[:0], *parts])

    program = Program(
        loss=Partial(_loss, objective, objective._prepare(m), constraints.costs, least_std),
        rows=Partial(_stacked, tuple(row.function for row in rows.values())),
        floor=sides("floor", -jnp.inf),
        ceiling=sides("ceiling", jnp.inf),
        region=region,
        width=width,
    )
    return program, rows, objective


def by_name(values: Array, rows: dict[Any, Row]) -> dict[Any, Array]:
    """One number per row of the program, split by the constraint that it belongs to."""
    parts, first = {}, 0
    for name, row in rows.items():
        last = first + math.prod(row.shape)
        parts[name], first = values[first:last].reshape(row.shape), last
    return parts


def multipliers_of(
    solution: Solution, constraints: Constraints, rows: dict[Any, Row], sign: int
) -> Multipliers:
    """The solver's prices in the user's terms, where the objective is ``sign`` times the loss."""
    prices = by_name(sign * solution.row_prices + 0.0, rows)
    bounds = solution.bound_prices
    return Multipliers(
        lower=None if constraints.lower is None else jnp.where(bounds > 0, sign * bounds, 0),
        upper=None if constraints.upper is None else jnp.where(bounds < 0, sign * bounds, 0),
        budget=None if constraints.budget is None else sign * solution.total_price,
        limits=tuple(prices[i] for i in range(len(constraints.limits))),
        target_mean=prices.get("target_mean"),
        max_leverage=prices.get("max_leverage"),
        max_turnover=prices.get("max_turnover"),
    )

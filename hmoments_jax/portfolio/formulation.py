"""From an objective and constraints to a program for the solver, and from its answer back."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jax.typing import DTypeLike

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.moments.comoments import Assets
from hmoments_jax.moments.observed import observed_in
from hmoments_jax.portfolio.constraints import (
    Constraints,
    Limit,
    functions_in,
    require_rows_of,
    side_of,
    with_functions,
)
from hmoments_jax.portfolio.losses import Loss, Rounded
from hmoments_jax.portfolio.objectives import MinimumVariance, Objective, Problem, value_of
from hmoments_jax.portfolio.sources import comoments_of
from hmoments_jax.solvers.program import Program, Solution
from hmoments_jax.solvers.region import Region, size_of

_ROUNDED_WEIGHTS = 1e-4  # the relative error allowed in weights that a user has typed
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
    """floor ≤ function(w, distances, width) ≤ ceiling, where None lifts a side."""

    function: Partial
    floor: Data | None
    ceiling: Data | None
    shape: tuple[int, ...] = ()


def _linear(coefficients: Array, w: Array, *_: Any) -> Array:
    return coefficients @ w


def _of_weights(function: Rounded, w: Array, _: Array, width: Array | None) -> Array:
    return function(w, width)


# The kink at zero, if there is one, is the first. That at the current weights is the last.
def _leverage(w: Array, distances: Array, _: Any) -> Array:
    return distances[0].sum()


def _turnover(w: Array, distances: Array, _: Any) -> Array:
    return distances[-1].sum()


def _stacked(functions: tuple[Partial, ...], w: Array, *others: Any) -> Array:
    return jnp.concatenate([w[:0], *(function(w, *others).ravel() for function in functions)])


def _row_of(limit: Limit, name: str) -> Row:
    """The row of a limit whose function has posed its problem."""
    problem = limit.function
    found = jax.eval_shape(problem.value, problem.variances)
    if not isinstance(found, jax.ShapeDtypeStruct):
        given = f"a {type(found).__name__}"
    elif found.ndim > 1 or not found.size:
        given = f"shape {found.shape}"
    elif not jnp.issubdtype(found.dtype, jnp.floating):
        given = f"values of type {found.dtype}"
    else:
        require_rows_of({"lower": limit.lower, "upper": limit.upper}, found.size)
        return Row(Partial(_of_weights, Rounded.of(problem)), limit.lower, limit.upper, found.shape)
    raise InputError(
        f"The function of {name} gave {given}. Return the quantity to be limited, as one number "
        "or a vector."
    )


def _rows(
    m: Assets | None, constraints: Constraints, assets: int, dtype: DTypeLike
) -> dict[int | str, Row]:
    """The general constraints: each limit by its position, and the others by name."""
    rows: dict[int | str, Row] = {}
    for i, limit in enumerate(constraints.limits):
        if isinstance(limit, Limit):
            rows[i] = _row_of(limit, f"limits[{i}]")
            continue
        matrix = jnp.asarray(limit._coefficients(assets), dtype)
        rows[i] = Row(Partial(_linear, matrix), limit.lower, limit.upper, matrix.shape[:-1])
    if (target := constraints.target_mean) is not None:
        rows["target_mean"] = Row(Partial(_linear, comoments_of(m).mean), target, target)
    for name, function in (("max_leverage", _leverage), ("max_turnover", _turnover)):
        if getattr(constraints, name) is not None:
            rows[name] = Row(Partial(function), None, getattr(constraints, name))
    return rows


def _relative_variances(m: Assets) -> Array:
    """Each asset's variance over a typical one. A riskless asset counts as the calmest other."""
    variances = jax.lax.stop_gradient(comoments_of(m).covariance.diagonal())
    risky = (variances > 0) & jnp.isfinite(variances)
    logs = jnp.log(jnp.where(risky, variances, 1))
    relative = jnp.where(risky, jnp.exp(logs - logs.sum() / jnp.maximum(risky.sum(), 1)), 1)
    return jnp.where(variances == 0, relative.min(), relative)


def available_in(m: Assets | None) -> Array | bool:
    """The assets that may have a weight: (p,), or True for all."""
    return True if (observed := observed_in(m)) is None else observed.available


@kernel()
def _plain_fields(
    m: Assets | None, lower: Any, upper: Any, budget: Any, start: Any
) -> tuple[Array, ...]:
    variances = jnp.ones_like(jnp.atleast_2d(start)[0]) if m is None else _relative_variances(m)
    assets, dtype = len(variances), variances.dtype
    size = size_of(budget, dtype)
    available = available_in(m)
    return (
        jnp.where(available, side_of(lower, -jnp.inf, assets, dtype), 0),
        jnp.where(available, side_of(upper, jnp.inf, assets, dtype), 0),
        jax.lax.stop_gradient(size),
        jnp.full_like(variances, 1 / assets),
        variances,
    )


def pose(
    m: Any, objective: Objective | Problem, constraints: Constraints, start: Array | None
) -> Problem:
    """The problem as the objective wants it solved. m may be None if there is a start."""
    if isinstance(objective, Problem):
        return objective
    bounds = constraints.lower, constraints.upper, constraints.budget
    lower, upper, size, equal, variances = _plain_fields(m, *bounds, start)
    value = Partial(value_of, objective, m)
    problem = Problem(
        lower, upper, size, equal, variances, value, sign=1 if objective.minimize else -1
    )
    return objective.adapt_problem(m, problem)


def region_of(problem: Problem, constraints: Constraints) -> Region:
    """The bounds, the budget and the kinks, which the solver keeps by itself."""
    variances, assets, dtype = problem.variances, len(problem.variances), problem.variances.dtype
    kinks: list[Data | None] = [] if constraints.max_leverage is None else [0.0]
    if constraints.costs is not None or constraints.max_turnover is not None:
        kinks.append(constraints.current)
    return Region(
        lower=side_of(problem.lower, -jnp.inf, assets, dtype),
        upper=side_of(problem.upper, jnp.inf, assets, dtype),
        total=None if constraints.budget is None else jnp.asarray(constraints.budget, dtype),
        kinks=jnp.array([side_of(k, 0, assets, dtype) for k in kinks], dtype).reshape(-1, assets),
        mobility=1 / jnp.clip(variances, 1 / _VARIANCE_RANGE, _VARIANCE_RANGE),
        strengths=jnp.sqrt(variances) / jnp.sqrt(variances).mean(),
    )


def formulate(
    m: Assets | None, problem: Problem, constraints: Constraints
) -> tuple[Program, dict[int | str, Row]]:
    """The program for the solver, and its rows by name. The limits' functions must be posed."""
    region, variances = region_of(problem, constraints), problem.variances
    dtype = variances.dtype
    rows = _rows(m, constraints, len(variances), dtype)

    def sides(name: str, default: float) -> Array:
        parts = [
            side_of(getattr(r, name), default, math.prod(r.shape), dtype) for r in rows.values()
        ]
        return jnp.concatenate([variances[:0], *parts])

    functions = map(Rounded.of, [problem, *functions_in(constraints)])
    widths = [each.width for each in functions if each.width is not None]
    program = Program(
        loss=Loss.of(problem, region, constraints.costs),
        rows=Partial(_stacked, tuple(row.function for row in rows.values())),
        floor=sides("floor", -jnp.inf),
        ceiling=sides("ceiling", jnp.inf),
        region=region,
        width=jnp.stack(widths).min() if widths else None,
    )
    return program, rows


def pose_limits(m: Any, constraints: Constraints, start: Array | None) -> Constraints:
    """The constraints with a problem in place of each limit's function."""
    return with_functions(constraints, lambda each: pose(m, each, constraints, start).undivided())


def breaches(m: Assets, constraints: Constraints, w: Array) -> dict[str, Array]:
    """Whether weights break each constraint, by its name, by more than they may be rounded."""
    constraints = with_functions(pose_limits(m, constraints, w), Problem.unrounded)
    program, rows = formulate(m, pose(m, MinimumVariance(), constraints, w), constraints)
    region, w = program.region, w.astype(program.floor.dtype)
    slack = _ROUNDED_WEIGHTS * region.size
    found = {
        "the lower bounds": w < region.lower - slack,
        "the upper bounds": w > region.upper + slack,
    }
    if region.total is not None:
        found["budget"] = jnp.abs(w.sum() - region.total) > slack
    for name, row in rows.items():
        value = row.function(w, region.distances(w), None)
        moved = row.function(w * (1 + _ROUNDED_WEIGHTS), region.distances(w), None)
        slack = jnp.abs(moved - value) + _ROUNDED_WEIGHTS * jnp.abs(value)
        low = side_of(row.floor, -jnp.inf, value.size, w.dtype) - slack
        high = side_of(row.ceiling, jnp.inf, value.size, w.dtype) + slack
        found[name if isinstance(name, str) else f"limits[{name}]"] = (value < low) | (value > high)
    return {name: broken.any() for name, broken in found.items()}


def multipliers_of(
    solution: Solution, constraints: Constraints, rows: dict[int | str, Row], sign: int
) -> Multipliers:
    """The solver's prices in the user's terms, where the objective is ``sign`` times the loss."""
    prices, rest, bounds = {}, sign * solution.row_prices + 0.0, solution.bound_prices
    for name, row in rows.items():
        count = math.prod(row.shape)
        prices[name], rest = rest[:count].reshape(row.shape), rest[count:]
    return Multipliers(
        lower=None if constraints.lower is None else jnp.where(bounds > 0, sign * bounds, 0),
        upper=None if constraints.upper is None else jnp.where(bounds < 0, sign * bounds, 0),
        budget=None if constraints.budget is None else sign * solution.total_price,
        limits=tuple(prices[i] for i in range(len(constraints.limits))),
        target_mean=prices.get("target_mean"),
        max_leverage=prices.get("max_leverage"),
        max_turnover=prices.get("max_turnover"),
    )

"""From an objective and constraints to a program for the solver, and from its answer back."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jax.typing import DTypeLike

from hmoments_jax.core.inputs import Data
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.moments.comoments import Assets
from hmoments_jax.moments.observed import observed_in
from hmoments_jax.portfolio.constraints import Constraints, side_of
from hmoments_jax.portfolio.losses import Loss
from hmoments_jax.portfolio.objectives import Objective, Problem, comoments_of, value_of
from hmoments_jax.solvers.program import Program, Solution
from hmoments_jax.solvers.region import Region, size_of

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
    floor: Data | None
    ceiling: Data | None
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


def _rows(
    m: Assets | None, constraints: Constraints, assets: int, dtype: DTypeLike
) -> dict[int | str, Row]:
    """The general constraints: each limit by its position, and the others by name."""
    rows: dict[int | str, Row] = {}
    for i, limit in enumerate(constraints.limits):
        matrix = jnp.asarray(limit._coefficients(assets), dtype)
        rows[i] = Row(Partial(_linear, matrix), limit.lower, limit.upper, matrix.shape[:-1])
    if (target := constraints.target_mean) is not None:
        rows["target_mean"] = Row(Partial(_linear, comoments_of(m).mean), target, target)
    for name, function in (("max_leverage", _leverage), ("max_turnover", _turnover)):
        if getattr(constraints, name) is not None:
            rows[name] = Row(Partial(function), None, getattr(constraints, name))
    return rows


def _relative_variances(m: Assets) -> Array:
    """Each asset's variance over a typical one, kept positive and finite."""
    variances = jax.lax.stop_gradient(comoments_of(m).covariance.diagonal())
    risky = (variances > 0) & jnp.isfinite(variances)
    logs = jnp.log(jnp.where(risky, variances, 1))
    relative = jnp.exp(logs - logs.sum() / jnp.maximum(risky.sum(), 1))
    relative = jnp.where(risky, relative, jnp.where(variances == 0, 0, 1))
    return jnp.clip(relative, 1 / _VARIANCE_RANGE, _VARIANCE_RANGE)


def available_in(m: Assets | None) -> Array | bool:
    """The assets that may have a weight: (p,), or True for all."""
    return True if (observed := observed_in(m)) is None else observed.available


@kernel()
def _plain_fields(m: Assets | None, constraints: Constraints, start: Any) -> tuple[Array, ...]:
    variances = jnp.ones_like(jnp.atleast_2d(start)[0]) if m is None else _relative_variances(m)
    assets, dtype = len(variances), variances.dtype
    size = size_of(None if constraints.budget is None else jnp.asarray(constraints.budget), dtype)
    available = available_in(m)
    return (
        jnp.where(available, side_of(constraints.lower, -jnp.inf, assets, dtype), 0),
        jnp.where(available, side_of(constraints.upper, jnp.inf, assets, dtype), 0),
        jax.lax.stop_gradient(size),
        jnp.full_like(variances, 1 / assets),
        variances,
    )


def pose(m: Any, objective: Objective, constraints: Constraints, start: Array | None) -> Problem:
    """The problem as the objective wants it solved. m may be None if there is a start."""
    lower, upper, size, equal, variances = _plain_fields(m, constraints, start)
    value = Partial(value_of, objective, m)
    problem = Problem(
        lower, upper, size, equal, variances, value, sign=1 if objective.minimize else -1
    )
    return objective.adapt_problem(m, problem)


def formulate(
    m: Assets | None, problem: Problem, constraints: Constraints, extra: Row | None
) -> tuple[Program, dict[int | str, Row]]:
    """The program for the solver, and its rows by name."""
    variances, assets, dtype = problem.variances, len(problem.variances), problem.variances.dtype
    rows = _rows(m, constraints, assets, dtype) | ({} if extra is None else {"extra": extra})
    kinks: list[Data | None] = [] if constraints.max_leverage is None else [0.0]
    if constraints.costs is not None or constraints.max_turnover is not None:
        kinks.append(constraints.current)
    region = Region(
        lower=side_of(problem.lower, -jnp.inf, assets, dtype),
        upper=side_of(problem.upper, jnp.inf, assets, dtype),
        total=None if constraints.budget is None else jnp.asarray(constraints.budget, dtype),
        kinks=jnp.array([side_of(k, 0, assets, dtype) for k in kinks], dtype).reshape(-1, assets),
        mobility=1 / variances,
    )

    def sides(name: str, default: float) -> Array:
        parts = [
            side_of(getattr(r, name), default, math.prod(r.shape), dtype) for r in rows.values()
        ]
        return jnp.concatenate([variances[:0], *parts])

    program = Program(
        loss=Loss.of(problem, constraints.costs),
        rows=Partial(_stacked, tuple(row.function for row in rows.values())),
        floor=sides("floor", -jnp.inf),
        ceiling=sides("ceiling", jnp.inf),
        region=region,
        # Narrower still, and rounding in the corner's slope would pass the tolerance.
        width=None if problem.rounded is None else jnp.cbrt(jnp.finfo(dtype).eps),
    )
    return program, rows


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

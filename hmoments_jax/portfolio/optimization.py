"""The entry point of the optimiser."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.display import MOST_ROWS
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, as_number, as_weights, known
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record, choose
from hmoments_jax.core.status import Status, first_problem, flag, own_status, with_fit
from hmoments_jax.moments.comoments import Assets, Comoments, has_negative_variance
from hmoments_jax.moments.observed import observed_in, with_caution
from hmoments_jax.portfolio.conflicts import refuse_conflict
from hmoments_jax.portfolio.constraints import Constraints, functions_in
from hmoments_jax.portfolio.formulation import (
    Multipliers,
    available_in,
    formulate,
    multipliers_of,
    pose,
    pose_limits,
)
from hmoments_jax.portfolio.losses import Loss, Smoothed
from hmoments_jax.portfolio.objectives import CRRA, Objective, Problem, as_objective
from hmoments_jax.portfolio.preparation import (
    as_it_is_now,
    check_targets,
    is_theirs,
    prepare,
    program_for,
)
from hmoments_jax.solvers.program import Solution, generic_point
from hmoments_jax.solvers.sensitivity import solve

_TOLERANCES = {"float64": 1e-8, "float32": 3e-4}
_MAX_EVALUATIONS = 10_000
_NUDGE = 1e-3  # the share of a generic point that is mixed into a start
_DEFAULT_OBJECTIVE, DEFAULT_CONSTRAINTS = CRRA(), Constraints()


class OptimalPortfolio(Record):
    """What ``hm.optimize`` found.

    Attributes:
        weights: (p,). NaN if there is no optimum, as with ``INFEASIBLE`` or ``UNBOUNDED``.
            With ``NOT_CONVERGED`` they are the last point reached.
        objective: Its value at the weights, trading costs included.
        status: A ``Status``. After convergence it is that of the objective, such as ``CLIPPED``.
        converged: Whether the residual is within the tolerance.
        multipliers: The derivatives of ``objective`` in the limits.
        residual: The largest error in the KKT conditions, relative to the objective's slopes.
        evaluations: How often the objective and its gradient were evaluated.
    """

    weights: Array
    objective: Array
    status: Array
    converged: Array
    multipliers: Multipliers
    residual: Array
    evaluations: Array

    def _shown(self) -> dict[str, Any]:
        """The largest holdings come first."""
        weights, figures = np.asarray(self.weights), ("objective", "evaluations", "status")
        shown: dict[str, Any] = {"weights": weights}
        if weights.ndim == 1 and len(weights) > MOST_ROWS and np.isfinite(weights).all():
            order = np.argsort(-np.abs(weights), kind="stable")
            largest, others = order[weights[order] != 0][:MOST_ROWS], weights[order[MOST_ROWS:]]
            shown = {"asset": largest.astype(str), "weight": weights[largest]}
            shown["assets held"] = f"{np.count_nonzero(weights):,} of {len(weights):,}"
            shown["weight of the others"] = others.sum() if others.any() else None
        return shown | {name: getattr(self, name) for name in figures}


def _scattered(count: int, assets: int) -> np.ndarray:
    """Fixed points of the simplex, most of whose weight lies on two or three assets."""
    draws = (
        np.random.default_rng(0).gamma(min(1.0, 2 / assets), size=(count, assets)) + 1e-3 / assets
    )
    return draws / draws.sum(axis=1, keepdims=True)


def _unless_no_gain(solution: Solution) -> Solution:
    """The solution for a ratio, or none if the best numerator is no gain."""
    none = (solution.status == Status.OK) & (solution.loss >= 0)
    x, loss = (jnp.where(none, jnp.nan, each) for each in (solution.x, solution.loss))
    status = first_problem(solution.status, flag(none, Status.NO_EXCESS_RETURN))
    return solution._replace(x=x, loss=loss, status=status)


@kernel("restarts", "max_evaluations")
def optimum(
    m: Assets | None,
    objective: Objective | Problem,
    constraints: Constraints,
    start: Array | None = None,
    tolerance: Array | None = None,
    smoothing: Array | None = None,
    restarts: int = 0,
    max_evaluations: int = _MAX_EVALUATIONS,
) -> OptimalPortfolio:
    """``optimize`` without its checks."""
    nudge = any(map(is_theirs, functions_in(constraints)))
    problem = pose(m, objective, constraints, start)
    constraints = pose_limits(m, constraints, start)
    dtype, assets, sign = problem.variances.dtype, len(problem.variances), problem.sign
    program, rows = formulate(m, problem, constraints)
    searched, region = program, program.region
    if smoothing is not None:
        unsmoothed = Loss.of(problem, region, constraints.costs)
        searched = program._replace(loss=Smoothed.of(unsmoothed, region, smoothing.astype(dtype)))

    budget = 1 if region.total is None else region.total
    starts = jnp.atleast_2d(budget * problem.start if start is None else start)
    starts = jnp.concatenate([starts, budget * _scattered(restarts, assets).astype(dtype)])
    if nudge:  # a start is often the benchmark, where a tracking error has no slope
        starts += _NUDGE * (generic_point(region) - starts)
    limit = jnp.asarray(_TOLERANCES[dtype.name] if tolerance is None else tolerance, dtype)
    solution = solve(searched, starts.astype(dtype), limit, jnp.int32(max_evaluations))

    # Report the objective itself, not the smoothed or rounded form that was minimised.
    if smoothing is not None:
        plain = program.loss, solution.x
        loss_at, x = choose(jnp.isnan(solution.loss), jax.lax.stop_gradient(plain), plain)
        solution = solution._replace(loss=loss_at(x, region.distances(x), program.width))
    if problem.denominator is not None:
        solution = _unless_no_gain(solution)
    loss, status = solution.loss, solution.status
    fixed, limited, w = jax.lax.stop_gradient((problem, functions_in(constraints), solution.x))
    if fixed.rounded is not None:
        exact = Loss.of(fixed.unrounded(), region, constraints.costs)(w, region.distances(w), None)
        loss += jax.lax.stop_gradient(exact - loss)
    for each in (fixed, *limited):
        if each.status is not None:
            status = first_problem(status, jnp.asarray(each.status(w), jnp.int32))
    if m is not None and not isinstance(m, Comoments):
        m = m.comoments()
        cause = first_problem(own_status(m), status)
        status = jnp.where(status == Status.INVALID_INPUT, cause, status)
    if m is not None:
        negative = has_negative_variance(jax.lax.stop_gradient(m), w, {})
        status = first_problem(flag(negative, Status.INVALID_INPUT), status)
        solution = solution._replace(x=jnp.where(negative, jnp.nan, solution.x))
    status = with_caution(observed_in(m), status, jnp.nan_to_num(w))
    # Moving the bounds of an asset that is not available changes nothing.
    solution = solution._replace(bound_prices=jnp.where(available_in(m), solution.bound_prices, 0))
    return OptimalPortfolio(
        weights=solution.x,
        objective=sign * loss,
        status=status,
        converged=solution.status == Status.OK,
        multipliers=multipliers_of(solution, constraints, rows, sign),
        residual=solution.residual,
        evaluations=solution.evaluations,
    )


def optimize(
    m: Assets | Data | None,
    objective: Objective | Callable[..., Array] = _DEFAULT_OBJECTIVE,
    constraints: Constraints = DEFAULT_CONSTRAINTS,
    *,
    start: Data | None = None,
    restarts: int = 0,
    tolerance: Data | None = None,
    max_evaluations: int = _MAX_EVALUATIONS,
    smoothing: Data | None = None,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> OptimalPortfolio:
    """The weights that are best for an objective, under constraints.

    The optimum is local: it meets the KKT conditions, and is global if the problem is convex.
    Weights at a bound are exactly at it. The weights, the objective and the multipliers are
    differentiated through those conditions, in m, the objective and the constraints.

    Args:
        m: ``Comoments``, a forecast, a multivariate law, or returns (n, p). Returns stand for
            ``hm.estimate(returns)``, and give a historical shortfall its rows. None will do for a
            function of the weights alone, if ``start`` is given. An asset that is not
            ``available`` gets 0, whatever its bounds.
        objective: ``hm.CRRA``, another ``hm.portfolio.Objective``, or a JAX function f(w) or
            f(m, w) to maximise. Your own code is traced at each call, so it sees present values.
        constraints: By default, no short sales and a budget of 1.
        start: Weights (p,), or several (k, p), which need not be feasible. By default, equal.
        restarts: How many more starts to try, from a fixed and scattered sequence. All starts are
            solved as one batch, and the best is returned.
        tolerance: The largest residual that counts as converged: by default 1e-8 in float64 and
            3e-4 in float32. The solver seeks a hundredth of it while progress is quick.
        max_evaluations: The most evaluations of the objective from each start.
        smoothing: For training, a number such as 0.1. It puts a barrier at the bounds and rounds
            the corners of the costs and the objective, so that every weight has a gradient. An
            asset that would be dropped keeps about so many times the equal weight.
        missing, min_periods, row_weights: For returns, as in ``hm.estimate``. With gaps, a
            historical shortfall counts the rows in which all available assets have a return.

    Returns:
        An ``OptimalPortfolio``.

    Raises:
        ConflictError: If the constraints conflict. Under ``jit`` that is ``Status.INFEASIBLE``.

    Examples:
        >>> x = np.random.default_rng(0).normal([0.0, 0.01, 0.02], 0.05, (120, 3))
        >>> m = hm.estimate(x, "sample")
        >>> result = hm.optimize(m, hm.CRRA(gamma=10), hm.Constraints(upper=0.6))
        >>> print(np.round(result.weights, 3), result.converged)
        [0.  0.4 0.6] True
    """
    objective, rows = as_objective(objective, "objective"), (missing, min_periods, row_weights)
    source, assets, constraints = prepare(m, constraints, objective, *rows, start=start)
    if start is not None:
        start = as_weights(start, assets, "start", batch=True)
        if start.ndim > 2 or not start.size:
            raise InputError(f"start has shape {start.shape}. Pass (assets,) or (starts, assets).")
    if tolerance is not None:
        tolerance = as_number(tolerance, "tolerance", least=0)
    if smoothing is not None:
        smoothing = as_number(smoothing, "smoothing", least=0)
        smoothing = None if known(smoothing) == 0 else smoothing
    restarts = as_count(restarts, "restarts", 0)
    max_evaluations = as_count(max_evaluations, "max_evaluations")
    options = {"restarts": restarts, "max_evaluations": max_evaluations}
    posed: Objective | Problem = objective
    if is_theirs(objective):
        beside = source, constraints, start, tolerance, smoothing
        posed = as_it_is_now(pose(source, objective, constraints, start), *beside)
    run = program_for(optimum, constraints, posed)
    result = run(source, posed, constraints, start, tolerance, smoothing, **options)
    general = (constraints.target_mean, constraints.max_leverage, constraints.max_turnover)
    # Only general constraints can still conflict, so only they wait for the result.
    may_conflict = constraints.limits or any(each is not None for each in general)
    if may_conflict and known(result.status) == Status.INFEASIBLE:
        refuse_conflict(source, constraints, result.multipliers, assets, start)
    if constraints.target_mean is not None and known(result.converged):
        check_targets(constraints.target_mean, "target_mean", source, constraints)
    return dataclasses.replace(result, status=with_fit(source, result.status))

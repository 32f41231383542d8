"""The entry point of the optimiser."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_count,
    as_floats,
    as_number,
    as_weights,
    brief,
    is_tracing,
    known,
    library_of,
    wrong_kind,
)
from hmoments_jax.core.kernel import disposable, kernel
from hmoments_jax.core.plausible import Summary, check_means
from hmoments_jax.core.protocols import JointLaw
from hmoments_jax.core.records import Record, choose, static
from hmoments_jax.core.status import Status, first_problem, flag, own_status, with_fit
from hmoments_jax.core.tracing import as_partial, is_ours, trace
from hmoments_jax.moments.comoments import Assets, Comoments, has_negative_variance, variances_of
from hmoments_jax.moments.observed import observed_in, with_caution
from hmoments_jax.portfolio.conflicts import refuse_conflict
from hmoments_jax.portfolio.constraints import Constraints, require_possible
from hmoments_jax.portfolio.formulation import (
    Multipliers,
    Row,
    available_in,
    formulate,
    multipliers_of,
    pose,
)
from hmoments_jax.portfolio.losses import Loss, Smoothed
from hmoments_jax.portfolio.objectives import CRRA, Objective, Problem, comoments_of
from hmoments_jax.solvers.sensitivity import solve

_TOLERANCES = {"float64": 1e-8, "float32": 3e-4}
_MAX_EVALUATIONS = 10_000
_DEFAULT_OBJECTIVE, DEFAULT_CONSTRAINTS = CRRA(), Constraints()


class OptimalPortfolio(Record):
    """What ``hm.optimize`` found.

    Attributes:
        weights: (p,). NaN if the status is ``INVALID_INPUT``, ``INFEASIBLE`` or ``UNBOUNDED``.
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


class _Function(Objective):
    """A plain function as an objective."""

    function: Partial
    takes_moments: bool = static()

    def value(self, m: Assets, w: Array) -> Array:
        return self.function(m, w) if self.takes_moments else self.function(w)


def _as_objective(objective: object) -> Objective:
    if isinstance(objective, Objective):
        return objective
    if callable(objective) and not isinstance(objective, type):
        signature = inspect.signature(objective)
        for count in (1, 2):
            try:
                signature.bind(*[None] * count)
            except TypeError:
                continue
            return _Function(as_partial(objective), count == 2)
    raise InputError(
        f"objective is {brief(objective)}. Pass an objective such as hm.CRRA(gamma=10), or a "
        "function f(w) or f(m, w) to maximise."
    )


def count_assets(m: object) -> int:
    """The number of assets of one set of comoments, or of one multivariate law."""
    if isinstance(m, Comoments):
        if m.mean.ndim > 1:
            m.covariance.require_single()
        return m.assets
    if library_of(m) or not isinstance(m, JointLaw):
        raise wrong_kind(m, "m", "hm.estimate(returns), a forecast, or a multivariate law")
    shape = jnp.shape(m.mean)
    if len(shape) != 1:
        raise InputError(f"m has a mean of shape {shape}. Pass one law; for a batch use jax.vmap.")
    return shape[0]


def require_constraints(constraints: object, assets: int, m: Assets | None) -> None:
    """Refuse what are not constraints on so many assets, those of m."""
    if not isinstance(constraints, Constraints):
        raise InputError(
            f"constraints is {brief(constraints)}. Pass hm.Constraints(...); for none at all, "
            "hm.Constraints(lower=None, budget=None)."
        )
    require_possible(constraints, assets, available_in(m))


def check_targets(means: Data, name: str, m: Any, constraints: Constraints) -> None:
    """Warn if even the least of some target means is far beyond every asset's, as a year's is."""
    cells, budget, mean = known(means), known(constraints.budget), known(m.mean)
    if cells is None or budget is None or mean is None or is_tracing() or not budget:
        return
    least = np.abs(cells).min() / np.abs(budget)
    if least <= np.abs(mean).max():
        return
    if (variances := variances_of(comoments_of(m).covariance)) is not None:
        check_means(least, name, Summary(np.abs(mean).max(), np.nanmax(variances) ** 0.5))


def _scattered(count: int, assets: int) -> np.ndarray:
    """Fixed points of the simplex, most of whose weight lies on two or three assets."""
    draws = (
        np.random.default_rng(0).gamma(min(1.0, 2 / assets), size=(count, assets)) + 1e-3 / assets
    )
    return draws / draws.sum(axis=1, keepdims=True)


def _as_it_is_now(problem: Problem, *beside: Any) -> Problem:
    """The problem with a user's functions traced, to be solved with the arrays beside it."""
    w, status, rounded = problem.variances, problem.status, problem.rounded
    value = trace(problem.value, w, beside=(problem, *beside))
    beside = (value, problem, *beside)
    return dataclasses.replace(
        problem,
        value=value,
        status=None if status is None else trace(status, w, beside=beside),
        rounded=None if rounded is None else trace(rounded, w, problem.size, beside=beside),
    )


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
    extra: tuple[Partial, Array] | None = None,
) -> OptimalPortfolio:
    """``optimize`` without its checks. ``extra`` is one more function to keep below a ceiling."""
    problem = (
        objective if isinstance(objective, Problem) else pose(m, objective, constraints, start)
    )
    dtype, assets, sign = problem.variances.dtype, len(problem.variances), problem.sign
    row = None if extra is None else Row(extra[0], None, extra[1])
    program, rows = formulate(m, problem, constraints, row)

    budget = 1 if program.region.total is None else program.region.total
    starts = jnp.atleast_2d(budget * problem.start if start is None else start)
    starts = jnp.concatenate([starts, budget * _scattered(restarts, assets).astype(dtype)])
    limit = jnp.asarray(_TOLERANCES[dtype.name] if tolerance is None else tolerance, dtype)
    searched, region = program, program.region
    if smoothing is not None:
        searched = program._replace(loss=Smoothed.of(program.loss, region, smoothing.astype(dtype)))
    solution = solve(searched, starts.astype(dtype), limit, jnp.int32(max_evaluations))

    loss, status = solution.loss, solution.status
    if smoothing is not None:
        found = ~jnp.isnan(loss)
        plain, x = choose(
            found, *(f((program.loss, solution.x)) for f in (tuple, jax.lax.stop_gradient))
        )
        loss = plain(x, region.distances(x), program.width)
    fixed, w = jax.lax.stop_gradient((problem, solution.x))
    if fixed.rounded is not None:
        # Report the objective itself, not the form with rounded corners that was minimised.
        unrounded = Loss.of(dataclasses.replace(fixed, rounded=None), constraints.costs)
        exact = unrounded(w, region.distances(w), None)
        loss += jax.lax.stop_gradient(exact - loss)
    if fixed.status is not None:
        status = first_problem(status, jnp.asarray(fixed.status(w), jnp.int32))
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
    m: Assets | None,
    objective: Objective | Callable[..., Array] = _DEFAULT_OBJECTIVE,
    constraints: Constraints = DEFAULT_CONSTRAINTS,
    *,
    start: Data | None = None,
    restarts: int = 0,
    tolerance: Data | None = None,
    max_evaluations: int = _MAX_EVALUATIONS,
    smoothing: Data | None = None,
) -> OptimalPortfolio:
    """The weights that are best for an objective, under constraints.

    The optimum is local: it meets the KKT conditions, and is global if the problem is convex.
    Weights at a bound are exactly at it. The weights, the objective and the multipliers are
    differentiated through those conditions, in m, the objective and the constraints.

    Args:
        m: ``Comoments``, a forecast or a multivariate law. None will do for a function of the
            weights alone, if ``start`` is given. An asset that is not ``available`` gets 0,
            whatever its bounds.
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
    objective = _as_objective(objective)
    if m is not None:
        assets = count_assets(m)
    elif start is not None:
        assets = (1, *as_floats(start, "start").shape)[-1]
    else:
        raise InputError("m is None, so the number of assets is unknown. Pass m, or pass start.")
    require_constraints(constraints, assets, m)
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
    posed: Objective | Problem
    run, posed = optimum, objective
    if isinstance(objective, _Function) or not is_ours(objective):
        problem = pose(m, objective, constraints, start)
        run, posed = disposable(optimum), _as_it_is_now(problem, m, constraints, start, tolerance)
    result = run(
        m,
        posed,
        constraints,
        start,
        tolerance,
        smoothing,
        restarts=restarts,
        max_evaluations=max_evaluations,
    )
    general = (constraints.target_mean, constraints.max_leverage, constraints.max_turnover)
    # Only general constraints can still conflict, so only they wait for the result.
    may_conflict = constraints.limits or any(each is not None for each in general)
    if may_conflict and known(result.status) == Status.INFEASIBLE:
        refuse_conflict(m, constraints, result.multipliers, assets)
    if constraints.target_mean is not None and known(result.converged):
        check_targets(constraints.target_mean, "target_mean", m, constraints)
    return dataclasses.replace(result, status=with_fit(m, result.status))

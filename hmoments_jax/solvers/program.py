"""A local minimum under general constraints, by an augmented Lagrangian around ``descend``.

``descend`` keeps the bounds and the sum by itself. Every other constraint is a *row*, and is moved
into the function: the *merit* is the loss, plus a multiplier times each row's excess, plus a
penalty times its square. A *round* minimises the merit, and then moves each multiplier by the
penalty times the excess that is left. The multipliers thus converge, and the rows come to hold
without an infinite penalty. Early rounds are solved only roughly.

The penalty grows whenever the *violation* of the rows falls too slowly. If it is at its largest, x
is stationary and the violation still does not fall, then the rows conflict, and their multipliers
show which. A loss with corners is rounded over a *width*, which shrinks from round to round.

The loss and each row are first divided by their typical slope, so every number below is free of
the data's units. The *residual* is the largest error in the first-order conditions. The caller's
*tolerance* is what counts as converged, the *aim* is the smaller residual that is sought while
progress is quick, and the *goal* is what one round seeks.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.core.mesh import vary_like
from hmoments_jax.core.records import choose
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.solvers.descent import Descent, Point, descend
from hmoments_jax.solvers.region import Region

_AIM = 0.01  # of the tolerance
_CLOSE_TO_AIM = 0.1  # of the tolerance: a violation that will do once progress is slow
_GOAL = 0.01  # of the violation, or of the width
_ROUGHEST_GOAL = 1e-3
_CONFLICT_GOAL = 1e-3 * _ROUGHEST_GOAL  # multipliers that are to name a conflict must be accurate
_STATIONARY = 10 * _ROUGHEST_GOAL  # the residual up to which a point can show a conflict
_BEYOND_LOSS = 4  # a bound that pushes less may resist only the loss, and is no part of a conflict
_TRAPPED = 0.1  # the residual above which a stalled round has got nowhere
_ROUNDING_MARGIN = 100  # a residual within so many times the merit's rounding is put down to it

_QUICK_FALL, _ANY_FALL = 0.1, 0.9  # a round's violation over the last one's
_FIRST_PENALTY = 10.0
_LARGEST_PENALTY = -0.75  # a power of the rounding unit
_RETRY, _TIGHTEN, _LOOSEN = 1000, 10, 0.1  # factors on the penalty
_FIRST_WIDTH, _NARROWING = 0.1, 10

_ROUNDS = 60
_MANY_ROUNDS = _ROUNDS // 4  # after which any violation within the tolerance will do
_PARTS = 4  # a round gets one such part of the evaluations left, so that the last is feasible
_FAR = -0.25  # a power of the rounding unit: an x so large is on its way to infinity
_SHARED_PART = 1e-4  # how much the part of a row that it shares with the sum counts in its unit
_LEAST_LIMIT = 0.1  # of the steepest slope times x: a smaller limit counts as this, in a violation
_SUM_ROUNDING = 8  # rounding units by which bounds may miss the sum


class Program(NamedTuple):
    """Minimise ``loss`` over a region, subject to floor ≤ ``rows`` ≤ ceiling.

    Both functions take x and its distances to the region's kinks. ``rows`` gives (r,), where r may
    be 0. A row's floor and ceiling may be infinite, or equal.
    """

    loss: Callable[..., Array]
    rows: Callable[..., Array]
    floor: Array
    ceiling: Array
    region: Region
    #: The third argument of both functions. Any corners of their own are rounded over this width,
    #: which the search approaches from above. None if there are none.
    width: Array | None = None


class Solution(NamedTuple):
    """A point and its multipliers, each the derivative of the least loss in a limit."""

    x: Array
    loss: Array
    total_price: Array
    #: Of the bound that holds each coordinate: positive for a lower, negative for an upper.
    bound_prices: Array
    #: Likewise positive for a floor and negative for a ceiling.
    row_prices: Array
    #: Whether each coordinate is off its bounds and kinks, and the slope of each distance.
    free: Array
    signs: Array
    residual: Array
    evaluations: Array
    status: Array


class _Units(NamedTuple):
    """The typical slope of the loss and of each row. Dividing by them removes the data's scale."""

    loss: Array
    rows: Array
    #: Each row's slope in the coordinate that moves it most. ``rows`` is over all of them.
    steepest: Array


class _Round(NamedTuple):
    """The state between two minimisations of the augmented Lagrangian."""

    point: Point
    multipliers: Array
    penalty: Array
    width: Array | None
    violation: Array
    evaluations: Array
    rounds: Array
    #: Whether x ran off to infinity in the last round, and whether the rows are shown to conflict.
    escaped: Array
    infeasible: Array
    running: Array


def generic_point(region: Region) -> Array:
    """A point of the region's size, with no symmetry that could make a slope vanish.

    It is positive, but for coordinates that are held at 0, where the loss may have no other value.
    """
    count, held = len(region.lower), (region.lower == 0) & (region.upper == 0)
    shares = (1 + jnp.sin(1 + jnp.arange(count, dtype=region.lower.dtype)) / 4) / count
    return jnp.where(held, 0, region.size * shares)


def _first_width(program: Program) -> Array | None:
    return None if program.width is None else jnp.maximum(_FIRST_WIDTH, program.width)


def _units(program: Program) -> _Units:
    # Not measured at the start, where a warm start would find no slope.
    region = program.region
    x = vary_like(generic_point(region), program)
    width = _first_width(program)
    slopes = jax.grad(program.loss, (0, 1))(x, region.distances(x), width)
    loss = jnp.abs(slopes[0]).max() + jnp.abs(slopes[1]).max(initial=0)

    direct, through_kinks = jax.jacrev(program.rows, (0, 1))(x, region.distances(x), width)
    squares = jnp.sum(direct**2, axis=1)
    if region.total is not None:
        # What a row shares with the sum cannot change.
        squares = len(x) * direct.var(axis=1) + _SHARED_PART * squares
    rows = jnp.sqrt(squares + jnp.sum(through_kinks**2, axis=(1, 2)))
    steepest = jnp.max(jnp.abs(direct) + jnp.abs(through_kinks).sum(axis=1), axis=1)
    loss = jnp.where((loss > 0) & jnp.isfinite(loss), loss, 1)
    return _Units(loss, *(jnp.where(each == 0, 1, each) for each in (rows, steepest)))


def _precheck(program: Program, start: Array) -> Array:
    """The status of limits that are not numbers, or that plainly cannot be met."""
    region = program.region
    lower, upper = region.lower, region.upper
    numbers = [lower, upper, program.floor, program.ceiling, 0 * start, 0 * region.kinks.ravel()]
    floors = jnp.concatenate([lower, program.floor])
    ceilings = jnp.concatenate([upper, program.ceiling])
    impossible = jnp.any((floors > ceilings) | (floors == jnp.inf) | (ceilings == -jnp.inf))
    if region.total is not None:
        numbers.append(0 * region.total[None])
        slack = _SUM_ROUNDING * jnp.finfo(start.dtype).eps
        impossible |= lower.sum() - region.total > slack * jnp.abs(lower).sum()
        impossible |= region.total - upper.sum() > slack * jnp.abs(upper).sum()
    invalid = jnp.isnan(jnp.concatenate(numbers)).any()
    return first_problem(flag(invalid, Status.INVALID_INPUT), flag(impossible, Status.INFEASIBLE))


def _penalty(state: _Round) -> Array:
    """The penalty, in keeping with the slopes where they have become small."""
    return state.penalty * jnp.minimum(state.point.slope_unit, 1)


def _minimise(
    program: Program, units: _Units, state: _Round, goal: Array, tolerance: Array, allowed: Array
) -> Descent:
    """Minimise one round's merit. Its points keep the loss, new multipliers and the excesses."""
    size, penalty = program.region.size, _penalty(state)

    def merit(x: Array, distances: Array) -> tuple[Array, tuple[Array, ...]]:
        loss, rows = (each(x, distances, state.width) for each in (program.loss, program.rows))
        stiffness = penalty / (size * units.rows)
        over = state.multipliers + stiffness * (rows - program.ceiling)
        under = state.multipliers + stiffness * (rows - program.floor)
        updated = jnp.where(over > 0, over, jnp.where(under >= 0, 0, under))
        value = loss / units.loss + size * jnp.sum(updated**2) / (2 * penalty)
        # A loss of −∞ shows that there is no optimum only where every row holds.
        misleading = (loss == -jnp.inf) & jnp.any(updated != 0)
        limits = jnp.where(over > 0, program.ceiling, program.floor)
        excess = jnp.abs(jnp.where(updated == 0, state.multipliers / stiffness, rows - limits))
        return jnp.where(misleading, jnp.nan, value), (loss, updated, excess)

    pushes = jnp.abs(state.multipliers) * jnp.minimum(units.steepest / units.rows, 1)
    return descend(
        merit,
        program.region,
        state.point,
        goal=goal,
        tolerance=jnp.maximum(goal, tolerance),
        max_evaluations=jnp.where(state.running, allowed, 0),
        least_slope=pushes.max(initial=0),
    )


def _next_round(
    program: Program, units: _Units, state: _Round, tolerance: Array, max_evaluations: Array
) -> _Round:
    """Minimise, update the multipliers and the penalty, and decide whether to go on."""
    eps = float(jnp.finfo(tolerance.dtype).eps)
    aim = _AIM * tolerance
    # A row over many coordinates pushes little on each, but must be able to outweigh the loss.
    largest_penalty = eps**_LARGEST_PENALTY * jnp.max(units.rows / units.steepest, initial=1) ** 2
    at_largest_penalty = state.penalty >= largest_penalty
    # The present width while it has still to shrink, and otherwise 0.
    blur, next_width = jnp.zeros_like(aim), None
    if program.width is not None and state.width is not None:
        blur = jnp.where(state.width > program.width, state.width, 0)
        next_width = jnp.maximum(state.width / _NARROWING, program.width)
    roughest = jnp.where(at_largest_penalty, _CONFLICT_GOAL, _ROUGHEST_GOAL)
    goal = jnp.maximum(aim, jnp.minimum(_GOAL * jnp.maximum(state.violation, blur), roughest))
    allowed = (max_evaluations - state.evaluations + _PARTS - 1) // _PARTS
    inner = _minimise(program, units, state, goal, tolerance, allowed)
    point, escaped, spent = inner.point, inner.escaped, state.evaluations + inner.evaluations
    _, multipliers, excess = point.extra

    # How are the rows doing? The violation is 0 only if all hold, with multipliers where they bind.
    least = _LEAST_LIMIT * units.steepest * jnp.maximum(program.region.size, jnp.abs(point.x).max())
    limits = jnp.where(multipliers > 0, program.ceiling, program.floor)
    limits = jnp.maximum(jnp.nan_to_num(jnp.abs(limits), posinf=0), least)
    violation = jnp.max(excess / limits, initial=0)
    feasible, falls_slowly = violation <= tolerance, violation > _QUICK_FALL * state.violation
    will_do = (violation <= _CLOSE_TO_AIM * tolerance) | (feasible & (state.rounds >= _MANY_ROUNDS))
    rows_done = (blur == 0) & ((violation <= aim) | (will_do & falls_slowly)) & ~escaped
    converged = rows_done & (point.residual <= jnp.where(goal <= aim, tolerance, aim))

    # Why did the descent give up short of its goal? A strong penalty magnifies rounding, which
    # keeps the residual up. With a weak one, a pole of the loss can trap x outside the rows.
    stalled = (point.residual > jnp.maximum(goal, tolerance)) & (inner.evaluations < allowed)
    within_rounding = point.residual < _ROUNDING_MARGIN * jnp.maximum(
        eps * state.penalty, tolerance
    )
    penalty_too_strong = stalled & feasible & within_rounding & (state.penalty > _FIRST_PENALTY)
    trapped = stalled & ~feasible & ~at_largest_penalty & (point.residual > _TRAPPED)
    retry = escaped | trapped  # from the last round's point, with a far stronger penalty
    reasons = [retry, falls_slowly & ~feasible, penalty_too_strong]
    factor = jnp.select(reasons, [_RETRY, _TIGHTEN, _LOOSEN], 1)

    # Is there anything left to try?
    rows_stuck = at_largest_penalty & ~feasible & (violation > _ANY_FALL * state.violation)
    rows_stuck &= ~escaped & (blur == 0)
    # Only a stationary point shows a conflict. Elsewhere it may be the loss that blocks the way.
    infeasible = rows_stuck & (point.residual <= _STATIONARY)
    give_up = (
        rows_stuck | (escaped & at_largest_penalty) | (rows_done & stalled & ~penalty_too_strong)
    )
    give_up |= ~jnp.isfinite(point.value + point.residual)
    running = ~converged & ~give_up & (spent < max_evaluations) & (state.rounds < _ROUNDS)

    before = state.point, state.multipliers, state.violation
    point, multipliers, violation = choose(retry, before, (point, multipliers, violation))
    penalty = jnp.minimum(state.penalty * factor, largest_penalty)
    progress = violation, spent, state.rounds + 1
    return _Round(point, multipliers, penalty, next_width, *progress, escaped, infeasible, running)


def search(program: Program, start: Array, tolerance: Array, max_evaluations: Array) -> Solution:
    """Search from one start, which need not be feasible. It has no derivative."""
    region, refused, units = program.region, _precheck(program, start), _units(program)
    zero, per_row = jnp.zeros((), start.dtype), jnp.zeros_like(program.floor)
    count, no = jnp.int32(0), jnp.array(False)
    state = _Round(
        Point.unevaluated(region, start, (zero, per_row, per_row)),
        multipliers=per_row,
        penalty=zero + _FIRST_PENALTY,
        width=_first_width(program),
        violation=zero + (jnp.inf if len(per_row) else 0),
        evaluations=count,
        rounds=count,
        escaped=no,
        infeasible=no,
        running=(refused == Status.OK) & (units.loss > 0),  # the second holds, and has its batch
    )
    if len(per_row) or program.width is not None:
        state = loops.while_loop(
            lambda state: state.running,
            lambda state: _next_round(program, units, state, tolerance, max_evaluations),
            state,
        )
    else:
        only = _minimise(program, units, state, _AIM * tolerance, tolerance, max_evaluations)
        state = state._replace(point=only.point, evaluations=only.evaluations, escaped=only.escaped)

    x, cell = state.point.x, state.point.cell
    residual = jnp.maximum(state.point.residual, state.violation)
    if region.total is not None:
        gap = jnp.abs(x.sum() - region.total) / jnp.maximum(region.size, jnp.abs(x).sum())
        residual = jnp.maximum(residual, gap)
    failed = ~(residual <= tolerance)
    # Rounding can stall a search that is far on its way to infinity.
    far = jnp.finfo(x.dtype).eps ** _FAR * jnp.maximum(region.size, jnp.abs(start).max())
    diverging = failed & jnp.any((jnp.abs(x) > far) & jnp.isinf(region.upper - region.lower))
    status = first_problem(
        refused,
        flag(state.escaped, Status.UNBOUNDED),
        flag(~jnp.isfinite(state.point.value + state.point.residual), Status.INVALID_INPUT),
        flag(state.infeasible, Status.INFEASIBLE),
        flag(diverging, Status.UNBOUNDED),
        flag(failed, Status.NOT_CONVERGED),
    )
    held = ((x == region.lower) & (cell.slope > 0)) | ((x == region.upper) & (cell.slope < 0))
    held &= ~state.infeasible | (jnp.abs(cell.slope) > _BEYOND_LOSS)
    return Solution(
        x=x,
        loss=state.point.extra[0],
        total_price=units.loss * cell.level,
        bound_prices=units.loss * jnp.where(held, cell.slope, 0),
        row_prices=-units.loss * state.multipliers / units.rows,
        free=cell.free,
        signs=cell.signs,
        residual=residual,
        evaluations=state.evaluations,
        status=status,
    )

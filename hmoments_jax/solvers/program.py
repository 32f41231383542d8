"""A local minimum under general constraints, by an augmented Lagrangian around ``descend``."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from hmoments_jax.core.records import choose
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.solvers.descent import Descent, Point, descend
from hmoments_jax.solvers.region import Region

_AIM = 0.01  # the part of the tolerance that is sought, as long as progress is quick
_ROUGH_AIM = 1e-3  # the residual that is sought while the rows are far from met
_FIRST_PENALTY = 10.0
_FIRST_WIDTH = 0.1
_ROUNDS = 60


class Program(NamedTuple):
    """Minimise ``loss`` over a region, subject to floor ≤ ``rows`` ≤ ceiling.

    Both functions take x and its distances to the region's kinks. ``rows`` gives (r,), where r may
    be 0. A row's floor and ceiling may be infinite, or equal.
    """

    loss: Partial
    rows: Partial
    floor: Array
    ceiling: Array
    region: Region
    #: The third argument of the loss. A loss with corners of its own rounds them over this width,
    #: which the search approaches from above. None for a smooth loss.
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


class _Round(NamedTuple):
    """The state between two minimisations of the augmented Lagrangian."""

    point: Point
    multipliers: Array
    penalty: Array
    width: Array | None
    violation: Array
    evaluations: Array
    rounds: Array
    escaped: Array
    infeasible: Array
    running: Array


def generic_point(region: Region) -> Array:
    """A positive point of the region's size, with no symmetry that could make a slope vanish."""
    count = len(region.lower)
    return region.size * (1 + jnp.sin(1 + jnp.arange(count, dtype=region.lower.dtype)) / 4) / count


def _units(program: Program) -> _Units:
    # Not measured at the start, where a warm start would find no slope.
    region = program.region
    x = generic_point(region)
    slopes = jax.grad(program.loss, (0, 1))(x, region.distances(x), program.width)
    loss = jnp.abs(slopes[0]).max() + jnp.abs(slopes[1]).max(initial=0)

    direct, through_kinks = jax.jacrev(program.rows, (0, 1))(x, region.distances(x))
    squares = jnp.sum(direct**2, axis=1)
    if region.total is not None:
        # What a row shares with the sum cannot change.
        squares = len(x) * direct.var(axis=1) + 1e-4 * squares
    rows = jnp.sqrt(squares + jnp.sum(through_kinks**2, axis=(1, 2)))
    return _Units(
        jnp.where((loss > 0) & jnp.isfinite(loss), loss, 1), jnp.where(rows == 0, 1, rows)
    )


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
        slack = 8 * jnp.finfo(start.dtype).eps
        impossible |= lower.sum() - region.total > slack * jnp.abs(lower).sum()
        impossible |= region.total - upper.sum() > slack * jnp.abs(upper).sum()
    invalid = jnp.isnan(jnp.concatenate(numbers)).any()
    return first_problem(flag(invalid, Status.INVALID_INPUT), flag(impossible, Status.INFEASIBLE))


def _minimise(
    program: Program, units: _Units, state: _Round, aim: Array, tolerance: Array, allowed: Array
) -> Descent:
    """Minimise one round's augmented Lagrangian. Its points keep the loss and new multipliers."""
    size = program.region.size

    def merit(x: Array, distances: Array) -> tuple[Array, tuple[Array, Array]]:
        loss, rows = program.loss(x, distances, state.width), program.rows(x, distances)
        pull = state.penalty / (size * units.rows)
        over = state.multipliers + pull * (rows - program.ceiling)
        under = state.multipliers + pull * (rows - program.floor)
        updated = jnp.where(over > 0, over, jnp.where(under >= 0, 0, under))
        value = loss / units.loss + size * jnp.sum(updated**2) / (2 * state.penalty)
        # A loss of −∞ shows that there is no optimum only where every row holds.
        misleading = (loss == -jnp.inf) & jnp.any(updated != 0)
        return jnp.where(misleading, jnp.nan, value), (loss, updated)

    return descend(
        merit,
        program.region,
        state.point,
        aim=aim,
        tolerance=jnp.maximum(aim, tolerance),
        evaluations=jnp.where(state.running, allowed, 0),
        slope_unit=jnp.abs(state.multipliers).max(initial=1),
    )


def _next_round(
    program: Program, units: _Units, state: _Round, tolerance: Array, evaluations: Array
) -> _Round:
    """Minimise, update the multipliers and the penalty, and decide whether to go on."""
    eps = float(jnp.finfo(tolerance.dtype).eps)
    aim, largest_penalty = _AIM * tolerance, eps**-0.75
    rough, width = jnp.zeros_like(aim), None
    if program.width is not None and state.width is not None:
        rough = jnp.where(state.width > program.width, state.width, 0)
        width = jnp.maximum(state.width / 10, program.width)
    at_limit = state.penalty >= largest_penalty
    # At the largest penalty the multipliers are to name a conflict, so they must be accurate.
    loosest = jnp.where(at_limit, 1e-3 * _ROUGH_AIM, _ROUGH_AIM)
    goal = jnp.maximum(aim, jnp.minimum(0.01 * jnp.maximum(state.violation, rough), loosest))
    # No round takes all that is left, so that a slow search still ends at a feasible point.
    allowed = (evaluations - state.evaluations + 3) // 4
    inner = _minimise(program, units, state, goal, tolerance, allowed)
    point, spent = inner.point, state.evaluations + inner.evaluations
    multipliers = point.extra[1]

    # This is zero only if every row holds, and has a multiplier only where it binds.
    violation = jnp.abs(multipliers - state.multipliers).max(initial=0) / state.penalty
    violation /= jnp.maximum(1, jnp.abs(point.x).max() / program.region.size)
    slow, feasible = violation > 0.1 * state.violation, violation <= tolerance
    enough = (violation <= 0.1 * tolerance) | (feasible & (state.rounds >= _ROUNDS // 4))
    final = (rough == 0) & ((violation <= aim) | (enough & slow)) & ~inner.escaped
    converged = final & (point.residual <= jnp.where(goal <= aim, tolerance, aim))

    # A weak penalty can let x escape though the rows would hold it. A strong one magnifies
    # rounding, which then keeps the residual up.
    stalled = (point.residual > jnp.maximum(goal, tolerance)) & (inner.evaluations < allowed)
    near = point.residual < 100 * jnp.maximum(eps * state.penalty, tolerance)
    rounding = stalled & feasible & near & (state.penalty > _FIRST_PENALTY)
    # A pole of the loss can likewise trap x where the rows do not hold. Both call for a new try.
    astray = inner.escaped | (stalled & ~feasible & ~at_limit & (point.residual > 0.1))
    factor = jnp.select([astray, slow & ~feasible, rounding], [1000, 10, 0.1], 1)
    stuck = at_limit & ~feasible & (violation > 0.9 * state.violation) & ~inner.escaped
    # Only a stationary point shows a conflict. Elsewhere it may be the loss that blocks the way.
    infeasible = stuck & (point.residual <= 10 * _ROUGH_AIM)
    hopeless = stuck | (inner.escaped & at_limit) | (final & stalled & ~rounding)
    hopeless |= ~jnp.isfinite(point.value + point.residual)
    kept = state.point, state.multipliers, state.violation
    point, multipliers, violation = choose(astray, kept, (point, multipliers, violation))
    return _Round(
        point,
        multipliers,
        jnp.minimum(state.penalty * factor, largest_penalty),
        width,
        violation,
        spent,
        state.rounds + 1,
        inner.escaped,
        infeasible,
        running=~converged & ~hopeless & (spent < evaluations) & (state.rounds < _ROUNDS),
    )


def search(program: Program, start: Array, tolerance: Array, evaluations: Array) -> Solution:
    """Search from one start, which need not be feasible. It has no derivative."""
    region, refused, units = program.region, _precheck(program, start), _units(program)
    zero, none = jnp.zeros((), start.dtype), jnp.zeros_like(program.floor)
    count, no = jnp.int32(0), jnp.array(False)
    state = _Round(
        Point.unevaluated(region, start, (zero, none)),
        multipliers=none,
        penalty=zero + _FIRST_PENALTY,
        width=None if program.width is None else jnp.maximum(_FIRST_WIDTH, program.width),
        violation=zero + (jnp.inf if len(none) else 0),
        evaluations=count,
        rounds=count,
        escaped=no,
        infeasible=no,
        running=refused == Status.OK,
    )
    if len(none) or program.width is not None:
        state = jax.lax.while_loop(
            lambda state: state.running,
            lambda state: _next_round(program, units, state, tolerance, evaluations),
            state,
        )
    else:
        only = _minimise(program, units, state, _AIM * tolerance, tolerance, evaluations)
        state = state._replace(point=only.point, evaluations=only.evaluations, escaped=only.escaped)

    x, cell = state.point.x, state.point.cell
    residual = jnp.maximum(state.point.residual, state.violation)
    if region.total is not None:
        gap = jnp.abs(x.sum() - region.total) / jnp.maximum(region.size, jnp.abs(x).sum())
        residual = jnp.maximum(residual, gap)
    failed = ~(residual <= tolerance)
    # Rounding can stall a search that is far on its way to infinity.
    far = jnp.finfo(x.dtype).eps ** -0.25 * jnp.maximum(region.size, jnp.abs(start).max())
    lost = failed & jnp.any((jnp.abs(x) > far) & jnp.isinf(region.upper - region.lower))
    status = first_problem(
        refused,
        flag(state.escaped, Status.UNBOUNDED),
        flag(~jnp.isfinite(state.point.value + state.point.residual), Status.INVALID_INPUT),
        flag(state.infeasible, Status.INFEASIBLE),
        flag(lost, Status.UNBOUNDED),
        flag(failed, Status.NOT_CONVERGED),
    )
    held = ((x == region.lower) & (cell.slope > 0)) | ((x == region.upper) & (cell.slope < 0))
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

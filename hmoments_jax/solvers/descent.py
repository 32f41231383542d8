"""A local minimum on a box with a fixed sum, from gradients and Hessian-vector products.

The coordinates that rest at no bound or kink are *free*, and each choice of them is a *face*. Two
kinds of step take turns. Gradient steps, projected on the box, find the right face. Their length is
the inverse of the curvature last seen, as in Birgin, Martínez and Raydan's spectral projected
gradient method. Once a face persists, Newton steps converge on it, however ill-conditioned it is.
They are solved by conjugate gradients, only as accurately as the residual warrants, and within a
*radius* that grows after each whole step. Every point tried is feasible.

The line search is part of the one loop: each round evaluates a trial point, and either plans a
step from it or shortens the step that led to it. The function is thus compiled once, and the
members of a batch do not wait for each other's line searches.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.core.records import choose
from hmoments_jax.numerics.arithmetic import ratio
from hmoments_jax.solvers.conjugate_gradient import conjugate_gradient
from hmoments_jax.solvers.projection import dust, project
from hmoments_jax.solvers.region import Cell, Region, cell_at

#: From x and its distances to the kinks, to a value with slopes near 1 and anything else to keep.
Merit: TypeAlias = Callable[[Array, Array], tuple[Array, Any]]

# Accepting a point. The noise is the rounding in a value.
_SUFFICIENT_DECREASE = 1e-4  # of the fall that the slope promises
_UNCLEAR_CHANGE, _REAL_GAIN = 100, 4  # times the noise
_LEAST_CUT, _MOST_CUT = 0.5, 0.1  # what is left of a step that is shortened
_PAST_EDGE = 1.001  # so that rounding cannot leave a coordinate short of its bound

# Planning a step.
_GRADIENT_RUN = 12  # the most gradient steps in a row
_WORTH_NEWTON, _WORTH_STAYING = 0.1, 1e-3  # the part of the error that must lie on the face
_LONGEST_STEP = 10  # times the size of x
_RADIUS_FACTOR = 4  # by which the radius grows or shrinks, and a step may exceed it
_NEWTON_ACCURACY = 0.1  # the least, and the part of the goal that is the most
_BASE_PRODUCTS, _PRODUCTS_PER_FREE = 10, 4  # Hessian-vector products allowed for a Newton step

# Stopping.
_PATIENCE = 50  # evaluations without progress, after which a search has stalled
_PATIENCE_WITHIN_TOLERANCE = 3
_GROWING = 1.01  # x is still growing if its size rose by this factor
_ESCAPED = -0.75  # a power of the rounding unit: an x so large has run off to infinity


class Point(NamedTuple):
    """What is known at one x."""

    x: Array
    value: Array
    extra: Any
    cell: Cell
    #: The largest error in the first-order conditions, relative to the slopes.
    residual: Array
    #: The size of those slopes.
    slope_unit: Array

    @staticmethod
    def unevaluated(region: Region, x: Array, extra: Any) -> "Point":
        """A placeholder at x, given an ``extra`` of the shapes that the merit function keeps."""
        zero, zeros = jnp.zeros((), x.dtype), jnp.zeros_like(x)
        signs = jnp.zeros_like(region.kinks)
        cell = Cell(region.lower, region.upper, signs, zeros > 0, zero, zeros, zeros)
        return Point(x, zero + jnp.inf, extra, cell, zero + jnp.inf, zero + 1)


class _Step(NamedTuple):
    """The path length ↦ projection of x + length · direction, and what sizes the next one."""

    direction: Array
    length: Array
    is_newton: Array
    #: The length at which a Newton step first meets the edge of its cell.
    edge: Array
    #: The value to improve on. Gradient steps may rise above the last value, but not above this.
    reference: Array
    #: How many were taken since the last Newton step.
    gradient_steps: Array
    #: The inverse of the curvature last seen, and the longest Newton step that is trusted.
    inverse_curvature: Array
    radius: Array


class _Arrival(NamedTuple):
    """The move to a point, the rise in slope along it, and whether it kept the free coordinates."""

    move: Array
    bend: Array
    same_face: Array


class Descent(NamedTuple):
    """The state of a search."""

    point: Point
    step: _Step
    least_residual: Array
    #: Evaluations since the residual last halved, and since it or the value last improved.
    since_halved: Array
    idle: Array
    evaluations: Array
    escaped: Array
    running: Array


def descend(
    merit: Merit,
    region: Region,
    start: Point,
    *,
    goal: Array,
    tolerance: Array,
    max_evaluations: Array,
    least_slope: Array | float = 0.0,
) -> Descent:
    """Minimise from the projection of a start, until the residual is below ``goal``.

    Below ``tolerance`` the search also ends as soon as progress slows. It ends at once if the
    start has no finite value, and sets ``escaped`` if x runs off to infinity or the value is −∞.
    """
    eps = float(jnp.finfo(start.x.dtype).eps)
    start_size = jnp.maximum(region.size, jnp.abs(start.x).max())
    unbounded = jnp.isinf(region.upper - region.lower)

    def advance(state: Descent) -> Descent:
        old, first = state.point, state.evaluations == 0
        trial = _trial(region, old, state.step)
        new, curvature, gradient_along = _evaluate(merit, region, trial, least_slope)
        move = jnp.where(first, 0, new.x - old.x)
        slope_before = jnp.sum(old.cell.slope * move)
        slope_after = jnp.sum((gradient_along(old.cell.signs) - old.cell.level) * move)
        noise = eps * (jnp.abs(old.value) + old.slope_unit * jnp.abs(old.x).sum())
        required = _SUFFICIENT_DECREASE * jnp.minimum(slope_before, 0)
        negligible = jnp.abs(move).max() <= 2 * dust(old.x)
        only_snapped = negligible & jnp.any(old.cell.free & ~new.cell.free)
        # Near an optimum the gain is lost in the values' rounding, but the slopes still show it.
        # A step that only puts coordinates on the edge that they were grazing shows none at all.
        accepted = jnp.where(
            jnp.abs(new.value - old.value) < _UNCLEAR_CHANGE * noise,
            ((slope_before + slope_after) / 2 <= required) | only_snapped,
            new.value <= state.step.reference + required,
        )
        finite = jnp.isfinite(new.value + new.residual)
        accepted = first | (accepted & finite)
        point = choose(accepted, new, old)

        halved = point.residual < state.least_residual / 2
        since_halved = jnp.where(halved, 0, state.since_halved + 1)
        improved = halved | (point.value < old.value - _REAL_GAIN * noise)
        idle = jnp.where(improved, 0, state.idle + 1)
        # A slope also fades on the way to an asymptote, so x must have stopped growing.
        growing = jnp.abs(point.x).max() > _GROWING * jnp.maximum(jnp.abs(old.x).max(), start_size)
        slowed = since_halved > _PATIENCE_WITHIN_TOLERANCE
        settled = (point.residual <= goal) | ((point.residual <= tolerance) & slowed)
        escaped = jnp.any(unbounded & (jnp.abs(point.x) > eps**_ESCAPED * start_size))
        escaped |= new.value == -jnp.inf
        running = (
            state.running
            & (finite | ~first)
            & (growing | ~settled)
            & ~escaped
            & (idle < _PATIENCE)
            & (state.evaluations + 1 < max_evaluations)
        )

        same_face = jnp.all(new.cell.free == old.cell.free)
        arrival = _Arrival(move, slope_after - slope_before, same_face)
        planned = _plan(region, state.step, arrival, new, curvature, goal, accepted & running)
        shortened = _shorten(state.step, slope_before, new.value - old.value)
        step = choose(accepted, planned, shortened)
        least, count = (
            jnp.where(halved, point.residual, state.least_residual),
            state.evaluations + 1,
        )
        return Descent(point, step, least, since_halved, idle, count, escaped, running)

    initial = _initial(region, start, max_evaluations > 0)
    return loops.while_loop(lambda state: state.running, advance, initial)


def _initial(region: Region, start: Point, running: Array) -> Descent:
    """A state whose first round evaluates the start, and takes a gradient step from it."""
    unknown = jnp.full_like(start.value, jnp.inf)
    point = start._replace(value=unknown, residual=unknown)
    zero, count, no = jnp.zeros_like(point.value), jnp.int32(0), jnp.array(False)
    step = _Step(jnp.zeros_like(start.x), zero, no, zero, zero, count, region.size, region.size)
    return Descent(point, step, unknown, count, count, count, no, running)


def _evaluate(
    merit: Merit, region: Region, x: Array, least_slope: Array | float
) -> tuple[Point, Callable[[Array], Array], Callable[[Array], Array]]:
    """The point, the product with the Hessian in its cell, and its gradient given any signs."""

    def gradients(x: Array, distances: Array) -> tuple[tuple[Array, Array], tuple[Array, Any]]:
        values, slopes = jax.value_and_grad(merit, (0, 1), has_aux=True)(x, distances)
        return slopes, values

    (gradient, kink_slopes), second, (value, extra) = jax.linearize(
        gradients, x, region.distances(x), has_aux=True
    )
    cell = cell_at(region, x, gradient, kink_slopes)

    def curvature(vector: Array) -> Array:
        direct, through_kinks = second(vector, cell.signs * vector)
        return direct + jnp.sum(cell.signs * through_kinks, axis=0)

    # Added so that a slope that is not finite shows, which a maximum or a bound could hide.
    nan_if_not_finite = 0 * cell.slope.sum()
    # Slopes are near 1 at an even x. Where x holds only weak coordinates they may all be far less,
    # and an error must be small beside them. A strong coordinate is allowed more in proportion.
    strength = jnp.where(x.any(), ratio(region.strengths @ jnp.abs(x), jnp.abs(x).sum()), 1)
    unit = jnp.maximum(jnp.maximum(least_slope, jnp.abs(cell.level)), jnp.minimum(strength, 1) ** 2)
    units = jnp.clip(unit * region.strengths / strength, unit, jnp.maximum(unit, 1))
    point = Point(x, value, extra, cell, jnp.max(cell.error / units) + nan_if_not_finite, unit)
    return point, curvature, lambda signs: gradient + jnp.sum(signs * kink_slopes, axis=0)


def _plan(
    region: Region,
    last: _Step,
    arrival: _Arrival,
    new: Point,
    curvature: Callable[[Array], Array],
    goal: Array,
    needed: Array,
) -> _Step:
    """The step from a point just accepted. Unless it is ``needed``, no system is solved."""
    cell, (move, bend, same_face) = new.cell, arrival
    moved = jnp.abs(move).max()
    free_slope = jnp.where(cell.free, cell.slope, 0)
    free_mobility = jnp.where(cell.free, region.mobility, 0)

    def tangential(vector: Array) -> Array:
        if region.total is None:
            return vector
        return vector - ratio(jnp.sum(free_mobility * vector), free_mobility.sum())

    # Stay on a face while it holds a fair part of the error, or while it is still shrinking.
    face_error = jnp.abs(jnp.where(cell.free, tangential(free_slope), 0)).max()
    worthwhile = face_error > _WORTH_NEWTON * cell.error.max()
    was_whole = last.length == 1
    is_newton = jnp.where(
        last.is_newton,
        jnp.where(
            same_face, worthwhile & was_whole, face_error > _WORTH_STAYING * cell.error.max()
        ),
        (same_face | (last.gradient_steps >= _GRADIENT_RUN))
        & (last.gradient_steps > 0)
        & worthwhile,
    )

    longest = _LONGEST_STEP * jnp.maximum(region.size, jnp.abs(new.x).max())
    shrunk = jnp.maximum(last.radius / _RADIUS_FACTOR, 2 * moved)
    radius = jnp.where(was_whole, _RADIUS_FACTOR * last.radius, shrunk)
    radius = jnp.minimum(jnp.where(last.is_newton, radius, last.radius), longest)
    # Damping keeps the step along a flat direction near the radius. It fades with the slope.
    damping = jnp.abs(free_mobility * tangential(free_slope)).max() / (radius * region.mobility)
    useful = jnp.maximum(jnp.sqrt(new.residual), _NEWTON_ACCURACY * goal / new.residual)
    newton_direction, _ = conjugate_gradient(
        lambda vector: curvature(vector) + damping * vector,
        -free_slope,
        free_mobility,
        tangential,
        accuracy=jnp.minimum(_NEWTON_ACCURACY, useful),
        steps=jnp.where(
            is_newton & needed, _BASE_PRODUCTS + _PRODUCTS_PER_FREE * cell.free.sum(), 0
        ),
        radius=_RADIUS_FACTOR * radius,
    )
    room = jnp.where(newton_direction > 0, cell.upper, cell.lower) - new.x
    edge = jnp.where(newton_direction == 0, jnp.inf, room / newton_direction).min()

    inverse = jnp.where(bend > 0, jnp.sum(move**2 / region.mobility) / bend, jnp.inf)
    inverse = jnp.where(moved > 2 * dust(new.x), inverse, last.inverse_curvature)
    inverse = jnp.minimum(inverse, ratio(longest, jnp.max(region.mobility * cell.error)))
    must_fall = is_newton | last.is_newton | (last.gradient_steps == 0)
    return _Step(
        direction=jnp.where(is_newton, newton_direction, -inverse * region.mobility * cell.slope),
        length=jnp.ones_like(last.length),
        is_newton=is_newton,
        edge=jnp.where(is_newton, edge, jnp.inf),
        reference=jnp.where(must_fall, new.value, (last.reference + new.value) / 2),
        gradient_steps=jnp.where(is_newton, 0, last.gradient_steps + 1),
        inverse_curvature=inverse,
        radius=radius,
    )


def _shorten(step: _Step, slope: Array, change: Array) -> _Step:
    """Move back to the minimum of a parabola, but try the edge of the cell on the way."""
    factor = -slope / (2 * (change - slope))
    length = step.length * jnp.where(factor > _MOST_CUT, jnp.minimum(factor, _LEAST_CUT), _MOST_CUT)
    edge = step.edge * _PAST_EDGE
    return step._replace(length=jnp.where((length < edge) & (edge < step.length), edge, length))


def _trial(region: Region, point: Point, step: _Step) -> Array:
    held = step.is_newton & ~point.cell.free
    lower = jnp.where(held, point.x, point.cell.lower)
    upper = jnp.where(held, point.x, point.cell.upper)
    return project(
        point.x + step.length * step.direction, lower, upper, region.total, region.mobility
    )

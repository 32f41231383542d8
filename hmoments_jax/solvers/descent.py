"""A local minimum on a box with a fixed sum, from gradients and Hessian-vector products.

Spectral projected gradient steps (Birgin, Martínez and Raydan) find which coordinates rest at a
bound or a kink. Truncated Newton steps then converge on the others, however ill-conditioned they
are. Every point tried is feasible.

The line search is part of the one loop: each round evaluates a trial point, and either plans a
step from it or shortens the step that led to it. The function is thus compiled once, and the
members of a batch do not wait for each other's line searches.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.records import choose
from hmoments_jax.numerics.arithmetic import ratio
from hmoments_jax.solvers.conjugate_gradient import conjugate_gradient
from hmoments_jax.solvers.projection import dust, project
from hmoments_jax.solvers.region import Cell, Region, cell_at

#: From x and its distances to the kinks, to a value with slopes near 1 and anything else to keep.
Merit: TypeAlias = Callable[[Array, Array], tuple[Array, Any]]

_SUFFICIENT_DECREASE = 1e-4
_GRADIENT_RUN = 12  # the most gradient steps in a row
_PATIENCE = 50  # evaluations without progress, after which a search has stalled


class Point(NamedTuple):
    """What is known at one x."""

    x: Array
    value: Array
    extra: Any
    cell: Cell
    #: The largest error in the first-order conditions, relative to the slopes.
    residual: Array

    @staticmethod
    def unevaluated(region: Region, x: Array, extra: Any) -> "Point":
        """A placeholder at x, given an ``extra`` of the shapes that the merit function keeps."""
        zero, zeros = jnp.zeros((), x.dtype), jnp.zeros_like(x)
        signs = jnp.zeros_like(region.kinks)
        cell = Cell(region.lower, region.upper, signs, zeros > 0, zero, zeros, zeros)
        return Point(x, zero + jnp.inf, extra, cell, zero + jnp.inf)


class _Step(NamedTuple):
    """The path length ↦ projection of x + length · direction, and what sizes the next one."""

    direction: Array
    length: Array
    newton: Array
    #: The length at which a Newton step first meets the edge of its cell.
    edge: Array
    #: The value to improve on. Gradient steps may rise above the last value, but not above this.
    reference: Array
    #: Gradient steps since the last Newton step.
    run: Array
    #: The inverse of the curvature last seen, and the longest Newton step that is trusted.
    spectral: Array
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
    aim: Array,
    tolerance: Array,
    evaluations: Array,
    slope_unit: Array | float = 1.0,
) -> Descent:
    """Minimise from the projection of a start, until the residual is below ``aim``.

    Below ``tolerance`` the search also ends as soon as progress slows. It ends at once if the
    start has no finite value, and sets ``escaped`` if x runs off to infinity or the value is −∞.
    """
    eps = float(jnp.finfo(start.x.dtype).eps)
    extent = jnp.maximum(region.size, jnp.abs(start.x).max())
    unbounded = jnp.isinf(region.upper - region.lower)

    def advance(state: Descent) -> Descent:
        old, first = state.point, state.evaluations == 0
        trial = _trial(region, old, state.step)
        new, curvature, gradient_along = _evaluate(merit, region, trial, slope_unit)
        move = jnp.where(first, 0, new.x - old.x)
        slope_before = jnp.sum(old.cell.slope * move)
        slope_after = jnp.sum((gradient_along(old.cell.signs) - old.cell.level) * move)
        noise = eps * (jnp.abs(old.value) + slope_unit * jnp.abs(old.x).sum())
        wanted = _SUFFICIENT_DECREASE * jnp.minimum(slope_before, 0)
        negligible = jnp.abs(move).max() <= 2 * dust(old.x)
        tidied = negligible & jnp.any(old.cell.free & ~new.cell.free)
        # Near an optimum the gain is lost in the values' rounding, but the slopes still show it.
        # A step that only puts coordinates on the edge that they were grazing shows none at all.
        accepted = jnp.where(
            jnp.abs(new.value - old.value) < 100 * noise,
            ((slope_before + slope_after) / 2 <= wanted) | tidied,
            new.value <= state.step.reference + wanted,
        )
        finite = jnp.isfinite(new.value + new.residual)
        accepted = first | (accepted & finite)
        point = choose(accepted, new, old)

        halved = point.residual < state.least_residual / 2
        since_halved = jnp.where(halved, 0, state.since_halved + 1)
        idle = jnp.where(halved | (point.value < old.value - 4 * noise), 0, state.idle + 1)
        # A slope also fades on the way to an asymptote, so x must have stopped growing.
        largest = jnp.abs(point.x).max()
        growing = largest > 1.01 * jnp.maximum(jnp.abs(old.x).max(), extent)
        settled = (point.residual <= aim) | ((point.residual <= tolerance) & (since_halved > 3))
        escaped = jnp.any(unbounded & (jnp.abs(point.x) > eps**-0.75 * extent))
        escaped |= new.value == -jnp.inf
        running = (
            state.running
            & (finite | ~first)
            & (growing | ~settled)
            & ~escaped
            & (idle < _PATIENCE)
            & (state.evaluations + 1 < evaluations)
        )

        same_face = jnp.all(new.cell.free == old.cell.free)
        arrival = _Arrival(move, slope_after - slope_before, same_face)
        planned = _plan(region, state.step, arrival, new, curvature, aim, accepted & running)
        shortened = _shorten(state.step, slope_before, new.value - old.value)
        step = choose(accepted, planned, shortened)
        return Descent(
            point,
            step,
            jnp.where(halved, point.residual, state.least_residual),
            since_halved,
            idle,
            state.evaluations + 1,
            escaped,
            running,
        )

    initial = _initial(region, start, evaluations > 0)
    return jax.lax.while_loop(lambda state: state.running, advance, initial)


def _initial(region: Region, start: Point, running: Array) -> Descent:
    """A state whose first round evaluates the start, and takes a gradient step from it."""
    unknown = jnp.full_like(start.value, jnp.inf)
    point = start._replace(value=unknown, residual=unknown)
    zero, count, no = jnp.zeros_like(point.value), jnp.int32(0), jnp.array(False)
    step = _Step(jnp.zeros_like(start.x), zero, no, zero, zero, count, region.size, region.size)
    return Descent(point, step, unknown, count, count, count, no, running)


def _evaluate(
    merit: Merit, region: Region, x: Array, slope_unit: Array | float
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
    poison = 0 * cell.slope.sum()
    residual = cell.error.max() / jnp.maximum(slope_unit, jnp.abs(cell.level)) + poison
    point = Point(x, value, extra, cell, residual)
    return point, curvature, lambda signs: gradient + jnp.sum(signs * kink_slopes, axis=0)


def _plan(
    region: Region,
    last: _Step,
    arrival: _Arrival,
    new: Point,
    curvature: Callable[[Array], Array],
    aim: Array,
    needed: Array,
) -> _Step:
    """The step from a point just accepted."""
    cell, (move, bend, same_face) = new.cell, arrival
    moved = jnp.abs(move).max()
    free_error = jnp.where(cell.free, cell.slope, 0)
    reach = jnp.where(cell.free, region.reach, 0)

    def tangential(vector: Array) -> Array:
        if region.total is None:
            return vector
        return vector - ratio(jnp.sum(reach * vector), reach.sum())

    # Stay on a face while it holds a fair part of the error, or while it is still shrinking.
    face_error = jnp.abs(jnp.where(cell.free, tangential(free_error), 0)).max()
    worthwhile = face_error > 0.1 * cell.error.max()
    whole = last.length == 1
    newton = jnp.where(
        last.newton,
        jnp.where(same_face, worthwhile & whole, face_error > 1e-3 * cell.error.max()),
        (same_face | (last.run >= _GRADIENT_RUN)) & (last.run > 0) & worthwhile,
    )

    longest = 10 * jnp.maximum(region.size, jnp.abs(new.x).max())
    radius = jnp.where(whole, 4 * last.radius, jnp.maximum(last.radius / 4, 2 * moved))
    radius = jnp.minimum(jnp.where(last.newton, radius, last.radius), longest)
    # Damping keeps the step along a flat direction near the radius. It fades with the slope.
    damping = jnp.abs(reach * tangential(free_error)).max() / (radius * region.reach)
    accuracy = jnp.minimum(0.1, jnp.maximum(jnp.sqrt(new.residual), 0.1 * aim / new.residual))
    newton_direction = conjugate_gradient(
        lambda vector: curvature(vector) + damping * vector,
        -free_error,
        reach,
        tangential,
        accuracy=accuracy,
        steps=jnp.where(newton & needed, 10 + 4 * cell.free.sum(), 0),
        radius=4 * radius,
    )
    room = jnp.where(newton_direction > 0, cell.upper, cell.lower) - new.x
    edge = jnp.where(newton_direction == 0, jnp.inf, room / newton_direction).min()

    spectral = jnp.where(bend > 0, jnp.sum(move**2 / region.reach) / bend, jnp.inf)
    spectral = jnp.where(moved > 2 * dust(new.x), spectral, last.spectral)
    spectral = jnp.minimum(spectral, ratio(longest, jnp.max(region.reach * cell.error)))
    monotone = newton | last.newton | (last.run == 0)
    return _Step(
        direction=jnp.where(newton, newton_direction, -spectral * region.reach * cell.slope),
        length=jnp.ones_like(last.length),
        newton=newton,
        edge=jnp.where(newton, edge, jnp.inf),
        reference=jnp.where(monotone, new.value, (last.reference + new.value) / 2),
        run=jnp.where(newton, 0, last.run + 1),
        spectral=spectral,
        radius=radius,
    )


def _shorten(step: _Step, slope: Array, change: Array) -> _Step:
    """Move back to the minimum of a parabola, but try the edge of the cell on the way."""
    factor = -slope / (2 * (change - slope))
    length = step.length * jnp.where(factor > 0.1, jnp.minimum(factor, 0.5), 0.1)
    # Slightly beyond the edge, so that rounding cannot leave the coordinate short of its bound.
    edge = step.edge * 1.001
    return step._replace(length=jnp.where((length < edge) & (edge < step.length), edge, length))


def _trial(region: Region, point: Point, step: _Step) -> Array:
    held = step.newton & ~point.cell.free
    lower = jnp.where(held, point.x, point.cell.lower)
    upper = jnp.where(held, point.x, point.cell.upper)
    return project(point.x + step.length * step.direction, lower, upper, region.total, region.reach)

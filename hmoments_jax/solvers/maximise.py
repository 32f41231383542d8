"""The maximum of a smooth function of a pytree, by L-BFGS, differentiated implicitly.

Scale the problem first: the objective and every coordinate should be of order 1, as the mean
log-likelihood of standardised data is. For a coordinate with bounds, see `between`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike, DTypeLike

from hmoments_jax.core import loops
from hmoments_jax.core.kernel import full_precision
from hmoments_jax.core.mesh import vary_like, vary_with
from hmoments_jax.core.records import Record, choose
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.numerics.arithmetic import ratio
from hmoments_jax.numerics.chunks import map_in_chunks

Objective = Callable[[Any], Array]

#: How many past steps L-BFGS remembers by default. Every evaluation loops over all of them twice.
MEMORY = 40
_MAX_TRIALS = 24
# Steps allowed without a smaller gradient, once the gradient is small enough to accept.
_PATIENCE = 20
# Steps in a row that may end where the caller has no use for a result.
_MOST_ASTRAY = 5
_HESSIAN_COLUMNS_AT_ONCE = 128


class Maximum(Record):
    """Where a search ended."""

    point: Any
    value: Array
    #: The largest magnitude in the gradient over the free coordinates.
    slope: Array
    #: How many times the objective was evaluated.
    evaluations: Array
    #: ``INVALID_INPUT`` if the objective is not finite at the start, or ``NOT_CONVERGED``.
    status: Array


def between(angle: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Array:
    """Map any number into ``[lower, upper]`` by a sine.

    The bounds are reached at finite angles, so an optimum on a bound is an ordinary stationary
    point. Under a logistic map it would lie at infinity. Do not start a search on a bound.
    """
    return jnp.add(lower, jnp.subtract(upper, lower) * (1 + jnp.sin(angle)) / 2)


def angle_of(value: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Array:
    """The inverse of `between`."""
    return jnp.arcsin(2 * ratio(jnp.subtract(value, lower), jnp.subtract(upper, lower)) - 1)


def at_bound(angle: Array) -> Array:
    """Whether `between` gives a bound, to the accuracy of a search."""
    return jnp.abs(jnp.cos(angle)) < 10 * jnp.finfo(angle.dtype).eps ** 0.4


def slope_limits(dtype: DTypeLike) -> tuple[float, float]:
    """The slope that a search aims at, and the largest at which it has converged."""
    eps = float(jnp.finfo(dtype).eps)
    return eps ** (2 / 3), eps**0.4


def rounding_of(value: Array) -> Array:
    """A change in an objective's value that may be all rounding."""
    return float(jnp.finfo(value.dtype).eps) ** 0.6 * (1 + jnp.abs(value))


def flat_like(tree: Any, point: Any) -> Array:
    """A pytree, such as a mask, broadcast to the leaves of a point and flattened like them."""
    leaves = jax.tree.map(lambda one, leaf: jnp.broadcast_to(one, jnp.shape(leaf)), tree, point)
    return ravel_pytree(leaves)[0]


def _flatten(objective: Objective, point: Any, free: Any) -> tuple[Objective, Array, Array, Any]:
    flat, unravel = ravel_pytree(vary_with(objective, point))
    mask = jnp.ones(flat.shape, bool) if free is None else flat_like(free, point)
    return lambda vector: objective(unravel(vector)), flat, mask, unravel


class _Line(NamedTuple):
    """A search along a direction for a length that meets the weak Wolfe conditions."""

    direction: Array
    length: Array
    too_short: Array
    too_long: Array
    trials: Array


class _Search(NamedTuple):
    point: Array
    loss: Array
    gradient: Array
    #: The state of optax's L-BFGS.
    memory: Any
    line: _Line
    least_slope: Array
    idle: Array
    astray: Array
    evaluations: Array
    done: Array


def _new_line(direction: Array) -> _Line:
    length = 1 / jnp.maximum(1, jnp.max(jnp.abs(direction)))
    zero = jnp.zeros_like(length)
    return _Line(direction, length, zero, zero + jnp.inf, jnp.int32(0))


def _try_length(search: _Search, loss: Array, gradient: Array) -> tuple[Array, _Line]:
    """Whether the length just tried will do, and the line with the next length to try if not."""
    line = search.line
    before, after = search.gradient @ line.direction, gradient @ line.direction
    rise = loss - search.loss
    # Near the optimum the change in value drowns in rounding, and only slopes can be trusted.
    noise = rounding_of(loss)
    lower = (rise <= 1e-4 * line.length * before) | ((rise <= noise) & (after <= -0.8 * before))
    lower &= jnp.isfinite(loss) & jnp.isfinite(after)

    short = jnp.where(lower, line.length, line.too_short)
    long = jnp.where(lower, line.too_long, line.length)
    parabola = -before * line.length / (2 * (rise - before * line.length))
    share = jnp.where(short > 0, 0.5, jnp.clip(jnp.nan_to_num(parabola), 0.1, 0.5))
    length = jnp.where(jnp.isinf(long), 3 * short, short + share * (long - short))
    accepted = lower & (after >= 0.9 * before)
    return accepted, _Line(line.direction, length, short, long, line.trials + 1)


@full_precision
def climb(
    objective: Objective,
    start: Any,
    *,
    free: Any = None,
    max_evaluations: ArrayLike = 1000,
    scale: Any = None,
    useless: Objective | None = None,
    memory: int = MEMORY,
) -> Maximum:
    """The search of `maximise` alone. Nothing that it reads may be differentiated.

    ``scale`` is a pytree like ``start`` of steps that change the objective about equally. The
    search gives up once it has settled where ``useless(point)`` holds.

    optax gives the directions. Its line searches would compile the objective three times over, in
    nested loops where a batch waits for its slowest member at every step. Here one loop evaluates
    the objective once a turn, whether that turn ends a line search or continues one.
    """
    import optax  # here, so that those who import the estimators do not wait for it

    function, flat, mask, unravel = _flatten(objective, start, free)
    units = jnp.ones_like(flat) if scale is None else flat_like(scale, start).astype(flat.dtype)
    flat /= units
    lbfgs = optax.scale_by_lbfgs(memory_size=min(memory, 4 * flat.size))
    goal, acceptable = slope_limits(flat.dtype)

    def forgotten() -> optax.OptState:
        empty = lbfgs.init(flat)
        return empty._replace(weights_memory=empty.weights_memory.astype(flat.dtype))

    def step(search: _Search) -> _Search:
        trial = search.point + search.line.length * search.line.direction
        loss, gradient = jax.value_and_grad(lambda vector: -function(vector * units))(trial)
        gradient = jnp.where(mask, gradient, 0)
        accepted, line = _try_length(search, loss, gradient)
        accepted |= search.evaluations == 0
        stuck = ~accepted & (line.trials >= _MAX_TRIALS)

        point, loss, gradient = choose(accepted, (trial, loss, gradient), search[:3])
        # A direction that leads nowhere gets one more chance, from the gradient alone.
        ascent, learnt = lbfgs.update(gradient, choose(stuck, forgotten(), search.memory), point)
        learnt, line = choose(accepted | stuck, (learnt, _new_line(-ascent)), (search.memory, line))

        slope = jnp.max(jnp.abs(gradient))
        idle = jnp.where(slope < search.least_slope, 0, search.idle + 1)
        done = ~(slope > goal) | ~jnp.isfinite(loss) | (stuck & (search.memory.count <= 2))
        done |= (slope <= acceptable) & (idle >= _PATIENCE)
        astray = search.astray
        if useless is not None:
            astray = jnp.where(useless(unravel(point * units)), astray + accepted, 0)
        done |= astray >= _MOST_ASTRAY
        progress = (
            jnp.minimum(slope, search.least_slope),
            idle,
            astray,
            search.evaluations + 1,
            done,
        )
        return _Search(point, loss, gradient, learnt, line, *progress)

    infinity, zero = jnp.full((), jnp.inf, flat.dtype), jnp.int32(0)
    still = jnp.zeros_like(flat)
    progress = infinity, zero, zero, zero, jnp.bool_(False)
    first = _Search(flat, infinity, still, forgotten(), _new_line(still), *progress)
    last = loops.while_loop(lambda s: ~s.done & (s.evaluations < max_evaluations), step, first)
    slope = jnp.max(jnp.abs(last.gradient))
    status = first_problem(
        flag(~jnp.isfinite(last.loss), Status.INVALID_INPUT),
        flag(~(slope <= acceptable), Status.NOT_CONVERGED),
    )
    return Maximum(unravel(last.point * units), -last.loss, slope, last.evaluations, status)


def _stationary(function: Objective, start: Array, mask: Array, solve: Any) -> tuple[Array, Any]:
    @full_precision
    def condition(vector: Array) -> Array:
        return jnp.where(mask, jax.grad(function)(vector), vector - start)

    @full_precision
    def divide(linear: Callable[[Array], Array], vector: Array) -> Array:
        basis = vary_like(jnp.eye(vector.size, dtype=vector.dtype), vector)
        return jnp.linalg.solve(map_in_chunks(linear, basis, _HESSIAN_COLUMNS_AT_ONCE).T, vector)

    return jax.lax.custom_root(condition, start, solve, divide, has_aux=True)


def implicit_maximum(objective: Objective, point: Any, *, free: Any = None) -> Any:
    """Give a maximum found by `climb` its derivatives in what the objective closes over."""
    function, flat, mask, unravel = _flatten(objective, point, free)
    return unravel(_stationary(function, flat, mask, lambda _, vector: (vector, ()))[0])


@full_precision
def maximise(
    objective: Objective, start: Any, *, free: Any = None, max_evaluations: ArrayLike = 1000
) -> Maximum:
    """A local maximum of a smooth scalar function. Call it inside a compiled function.

    The search aims at a gradient of eps^(2/3), and has converged if it ends below eps^0.4. It
    backs away from points where the objective is not finite. The point and the value have
    derivatives in whatever the objective closes over, by the implicit function theorem.

    Args:
        objective: A function of a pytree of floats.
        start: Where to begin.
        free: A pytree like ``start`` of booleans, which may be traced and are broadcast to its
            leaves. Where one is false, the coordinate stays at its start. By default all are free.
        max_evaluations: The most evaluations of the objective and its gradient. It may be traced.
    """
    function, flat, mask, unravel = _flatten(objective, start, free)

    def solve(_: Any, vector: Array) -> tuple[Array, tuple[Array, ...]]:
        found = climb(function, vector, free=mask, max_evaluations=max_evaluations)
        # custom_root can differentiate past floats only.
        report = found.slope, found.evaluations, found.status
        return found.point, tuple(figure.astype(vector.dtype) for figure in report)

    point, (slope, evaluations, status) = _stationary(function, flat, mask, solve)
    return Maximum(
        unravel(point),
        function(point),
        slope,
        evaluations.astype(jnp.int32),
        status.astype(jnp.int32),
    )

"""The solution of a program, differentiated through its KKT conditions.

As the program moves a little, what binds is taken to stay binding. A *held* coordinate follows its
bound or kink, a row with a multiplier follows its limit, and the gradient of the Lagrangian stays
zero in the *free* coordinates. Differentiating those conditions gives one linear system,
Hv + J'y = a and Jv = b, for the move v of the free coordinates and the move −y of the multipliers.
H is the Hessian of the Lagrangian, and the rows of J are the *normals* of what binds.

It is solved in two parts, and H is never formed. The shortest move that meets Jv = b comes from
the pseudo-inverse of J. The rest of v lies along the constraints, and comes from conjugate
gradients. Where the optimum is not unique H has *flat* directions, and those fail. A ridge just
above rounding then finds them, and they are left out, as a pseudo-inverse would. If that also
leaves out a direction that is only nearly flat, the derivative is lost, and is NaN.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.core.kernel import full_precision, masked, varying
from hmoments_jax.core.status import Status
from hmoments_jax.numerics.arithmetic import ratio
from hmoments_jax.solvers.conjugate_gradient import conjugate_gradient
from hmoments_jax.solvers.program import Program, Solution, generic_point, search

_NEGLIGIBLE = 0.75  # a power of the rounding unit: the ridge, and the cut-off for dependent normals
_FLAT = 2e-12  # the curvature, over a typical one, below which a direction counts as flat
_ACCURACY = 0.7  # likewise: the relative error to which the system is solved
_ROUNDING = 10  # rounding units that removing the normals may leave in a target
_AGREEMENT = 0.1  # the relative error to which a solution's curvature must be confirmed
_PASSES = 5  # each leaves a fourth root of the rounding unit of what lies in flat directions
_BASE_PRODUCTS, _PRODUCTS_PER_FREE = 50, 10  # Hessian-vector products allowed for one pass
_SCRAMBLE = 1e3  # turns a generic point into a direction with no pattern


class _Pass(NamedTuple):
    """The state between two solves along the constraints. The first has no ridge."""

    rest: Array
    move: Array
    #: A move with a smaller square has lost a direction that is not flat.
    least_square: Array
    done: Array


def _has_point(status: Array) -> Array:
    return (status == Status.OK) | (status == Status.NOT_CONVERGED)


@full_precision
def solve(program: Program, starts: Array, tolerance: Array, max_evaluations: Array) -> Solution:
    """The best of the searches from starts (k, p).

    Where there is no solution, x and the loss are NaN and every derivative is zero.
    """
    fixed, starts, tolerance = jax.lax.stop_gradient((program, starts, tolerance))
    if len(starts) == 1:
        best = search(fixed, starts[0], tolerance, max_evaluations)
    else:
        found = jax.vmap(search, (None, 0, None, None))(fixed, starts, tolerance, max_evaluations)
        # One escape shows that there is no optimum. Otherwise converged searches come first.
        order = (Status.UNBOUNDED, Status.OK, Status.NOT_CONVERGED, Status.INFEASIBLE)
        ranks = jnp.select([found.status == each for each in order], range(len(order)), len(order))
        index = jnp.argmin(jnp.where(ranks == ranks.min(), jnp.nan_to_num(found.loss), jnp.inf))
        best = jax.tree.map(lambda leaf: leaf[index], found)
    x, loss = (jnp.where(_has_point(best.status), each, jnp.nan) for each in (best.x, best.loss))
    return _tied_to(program, best._replace(x=x, loss=loss))


@jax.custom_jvp
def _tied_to(program: Program, solution: Solution) -> Solution:
    """The solution, moving with its program. The search is outside, and so is traced only once."""
    return solution


def _tied_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Solution, Solution]:
    solution = _tied_to(*primals)
    program_at, values, moves = varying(primals[0], tangents[0])
    # Masked on the way in and out, so that a failure puts no NaN in a gradient in either mode.
    found = _has_point(solution.status)
    slopes = _differentiate(program_at, values, masked(found, moves), solution)
    still = jax.tree.map(_zero_tangent, solution)
    return solution, still._replace(**{k: jnp.where(found, v, 0) for k, v in slopes.items()})


_tied_to.defjvp(full_precision(_tied_jvp), symbolic_zeros=True)


def _zero_tangent(leaf: Array) -> Any:
    if jnp.issubdtype(leaf.dtype, jnp.floating):
        return jnp.zeros_like(leaf)
    return jax.custom_derivatives.zero_from_primal(leaf, symbolic_zeros=True)


def _differentiate(
    program_at: Callable[[list[Array]], Program],
    values: list[Array],
    moves: list[Array],
    solution: Solution,
) -> dict[str, Array]:
    """The changes in a solution's fields, as the values that its program is made from move."""
    program, x = program_at(values), solution.x
    region, signs, free = program.region, jax.lax.stop_gradient(solution.signs), solution.free
    if region.total is not None:
        # At a vertex, the coordinate that is cheapest to move keeps the sum.
        cheapest = jnp.where(region.lower < region.upper, jnp.abs(solution.bound_prices), jnp.inf)
        free |= ~free.any() & (jnp.arange(len(x)) == cheapest.argmin())
    prices = jnp.append(solution.row_prices, solution.total_price)
    binding = (solution.row_prices != 0) | (program.floor == program.ceiling)
    binding = jnp.append(binding, region.total is not None)

    def gaps(program: Program, x: Array) -> Array:
        """How far each binding row, and then the sum, is from its limit."""
        limits = jnp.where(solution.row_prices > 0, program.floor, program.ceiling)
        rows = program.rows(x, signs * (x - program.region.kinks), program.width) - limits
        total = program.region.total
        return jnp.where(binding, jnp.append(rows, x.sum() - (0 if total is None else total)), 0)

    def conditions(program: Program, x: Array) -> tuple[Array, Array, Array]:
        """The Lagrangian, its gradient, and the gaps."""

        def lagrangian(x: Array) -> Array:
            loss = program.loss(x, signs * (x - program.region.kinks), program.width)
            return loss - jnp.sum(prices * gaps(program, x))

        return *jax.value_and_grad(lagrangian)(x), gaps(program, x)

    def anchored(values: list[Array]) -> tuple[Array, tuple[Array, Array, Array]]:
        """x with its held coordinates tied to their bounds and kinks, and the conditions there."""
        program = program_at(values)
        anchor = x
        for kink in program.region.kinks:
            anchor = jnp.where(x == kink, kink, anchor)
        at_upper = (x == region.upper) & ((x > region.lower) | (solution.bound_prices < 0))
        anchor = jnp.where(x == region.lower, program.region.lower, anchor)
        anchor = jnp.where(free, x, jnp.where(at_upper, program.region.upper, anchor))
        return anchor, conditions(program, anchor)

    (anchor, _), (held_move, changes) = jax.jvp(anchored, (values,), (moves,))
    loss_move, slope_move, gap_move = changes
    # The anchor equals x, and lets the compiler see that the work at that point is done already.
    _, curvature = jax.linearize(lambda x: conditions(program, x)[1], anchor)
    normals = jax.jacrev(gaps, 1)(program, x)
    mobility = jax.lax.stop_gradient(jnp.where(free, region.mobility, 0))
    probe = jnp.cos(_SCRAMBLE * generic_point(region) * len(x) / region.size)
    free_move, price_fall = _solve_kkt(
        curvature, normals, mobility, probe, (-slope_move, -gap_move)
    )
    bound_move = slope_move + curvature(free_move) + price_fall @ normals
    return {
        "x": held_move + free_move,
        "loss": loss_move,
        "total_price": -price_fall[-1],
        "bound_prices": jnp.where(solution.bound_prices != 0, bound_move, 0),
        "row_prices": -price_fall[:-1],
    }


def _solve_kkt(
    curvature: Callable[[Array], Array],
    normals: Array,
    mobility: Array,
    probe: Array,
    targets: tuple[Array, Array],
) -> tuple[Array, Array]:
    """v and y, on the coordinates where ``mobility`` is not zero. ``probe`` measures H's size."""
    eps, free = float(jnp.finfo(mobility.dtype).eps), mobility > 0
    scales = jnp.sqrt(mobility)
    row_scales = ratio(1, jax.lax.stop_gradient(jnp.abs(normals).max(axis=1)))
    normals = jnp.where(free, row_scales[:, None] * normals, 0)
    # From gaps to the shortest move that closes them, (p, r).
    closing = scales[:, None] * jnp.linalg.pinv(normals * scales, rtol=eps**_NEGLIGIBLE)
    closing = jax.lax.stop_gradient(closing)
    unit = jax.lax.stop_gradient(jnp.abs(scales * curvature(scales * probe)).max())
    unit = jnp.where(unit > 0, unit, 1)

    def hessian(v: Array) -> Array:
        return jnp.where(free, curvature(jnp.where(free, v, 0)) / unit, 0)

    def product(unknowns: Array) -> Array:
        v, y = jnp.split(unknowns, [len(mobility)])
        return jnp.concatenate([hessian(v) + y @ normals, normals @ v])

    def tangential(vector: Array) -> Array:
        return vector - (vector @ closing) @ normals

    def along_face(target: Array) -> Array:
        # What is left after the normals are removed may be rounding alone, which needs no solving.
        noise = _ROUNDING * eps * jnp.linalg.norm(scales * target)
        target = tangential(target)
        error = jnp.maximum(noise, eps**_ACCURACY * jnp.linalg.norm(scales * target))

        def one_pass(state: _Pass) -> _Pass:
            first, rest = state.done == 0, state.rest
            ridge = jnp.where(first, 0, eps**_NEGLIGIBLE) * ratio(1, mobility)
            v, solved = conjugate_gradient(
                lambda v: hessian(v) + ridge * v,
                rest,
                mobility,
                tangential,
                accuracy=ratio(error, jnp.linalg.norm(scales * rest)),
                steps=_BASE_PRODUCTS + _PRODUCTS_PER_FREE * free.sum(),
                radius=jnp.where(first, 1 / _FLAT, jnp.inf),
            )
            work, energy, square = v @ rest, v @ hessian(v), ratio(v**2, mobility).sum()
            # Rounding can pass for curvature, but then it is not the same a second time.
            curved = (energy >= _FLAT * square) & (jnp.abs(energy - work) <= _AGREEMENT * work)
            return _Pass(
                jnp.where(first, rest, rest - ridge * v),  # the ridge bears what is flat
                jnp.where(square < state.least_square, jnp.nan, v),
                jnp.where(first & curved, square / 4, state.least_square),
                jnp.where(first & solved & curved, _PASSES, state.done) + 1,
            )

        start = _Pass(target, jnp.zeros_like(target), jnp.zeros_like(error), jnp.int32(0))
        return loops.while_loop(lambda state: state.done <= _PASSES, one_pass, start).move

    def invert(_: Any, target: Array) -> Array:
        a, b = jnp.split(target, [len(mobility)])
        v = closing @ b
        rest = a - hessian(v)
        largest = jnp.abs(rest).max()
        v += largest * along_face(ratio(rest, largest))
        return jnp.concatenate([v, (a - hessian(v)) @ closing])

    # One vector, since JAX cannot transpose a solve in which only a part of the target varies.
    target = jnp.concatenate([jnp.where(free, targets[0] / unit, 0), row_scales * targets[1]])
    unknowns = jax.lax.custom_linear_solve(product, target, invert, symmetric=True)
    v, y = jnp.split(unknowns, [len(mobility)])
    return v, unit * row_scales * y

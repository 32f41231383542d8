"""The solution of a program, differentiated through its KKT conditions."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.kernel import full_precision
from hmoments_jax.core.status import Status
from hmoments_jax.numerics.arithmetic import ratio
from hmoments_jax.solvers.conjugate_gradient import conjugate_gradient
from hmoments_jax.solvers.program import Program, Solution, generic_point, search

_PASSES = 5  # each leaves a fourth root of the rounding unit of what lies in flat directions


def _has_point(status: Array) -> Array:
    return (status == Status.OK) | (status == Status.NOT_CONVERGED)


@jax.custom_jvp
@full_precision
def solve(program: Program, starts: Array, tolerance: Array, evaluations: Array) -> Solution:
    """The best of the searches from starts (k, p).

    Where there is no solution, x and the loss are NaN and every derivative is zero.
    """
    if len(starts) == 1:
        best = search(program, starts[0], tolerance, evaluations)
    else:
        found = jax.vmap(search, (None, 0, None, None))(program, starts, tolerance, evaluations)
        # One escape shows that there is no optimum. Otherwise converged searches come first.
        order = (Status.UNBOUNDED, Status.OK, Status.NOT_CONVERGED, Status.INFEASIBLE)
        ranks = jnp.select([found.status == each for each in order], range(len(order)), len(order))
        index = jnp.argmin(jnp.where(ranks == ranks.min(), jnp.nan_to_num(found.loss), jnp.inf))
        best = jax.tree.map(lambda leaf: leaf[index], found)
    x, loss = (jnp.where(_has_point(best.status), each, jnp.nan) for each in (best.x, best.loss))
    return best._replace(x=x, loss=loss)


def _solve_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Solution, Solution]:
    solution = solve(*primals)
    leaves, structure = jax.tree.flatten(primals[0])
    changes = jax.tree.leaves(tangents[0])
    varied = [
        i
        for i, change in enumerate(changes)
        if not isinstance(change, jax.custom_derivatives.SymbolicZero)
        and change.dtype != jax.dtypes.float0
    ]

    def program_at(values: list[Array]) -> Program:
        replaced = dict(zip(varied, values, strict=True))
        return jax.tree.unflatten(structure, [replaced.get(i, v) for i, v in enumerate(leaves)])

    # Masked on the way in and out, so that a failure puts no NaN in a gradient in either mode.
    usable = _has_point(solution.status)
    moves = [jnp.where(usable, changes[i], 0) for i in varied]
    slopes = _differentiate(program_at, [leaves[i] for i in varied], moves, solution)
    still = jax.tree.map(_zero_tangent, solution)
    return solution, still._replace(**{k: jnp.where(usable, v, 0) for k, v in slopes.items()})


solve.defjvp(full_precision(_solve_jvp), symbolic_zeros=True)


def _zero_tangent(leaf: Array) -> Any:
    if jnp.issubdtype(leaf.dtype, jnp.floating):
        return jnp.zeros_like(leaf)
    return np.zeros(leaf.shape, jax.dtypes.float0)


def _differentiate(
    program_at: Callable[[list[Array]], Program],
    values: list[Array],
    moves: list[Array],
    solution: Solution,
) -> dict[str, Array]:
    """The changes in a solution's fields, as the values that its program is made from move.

    What binds stays binding: a held coordinate follows its bound or kink, a row with a multiplier
    follows its limit, and the gradient of the Lagrangian stays zero in the free coordinates.
    """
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
        rows = program.rows(x, signs * (x - program.region.kinks)) - limits
        total = program.region.total
        return jnp.where(binding, jnp.append(rows, x.sum() - (0 if total is None else total)), 0)

    def conditions(program: Program, x: Array) -> tuple[Array, Array, Array]:
        def lagrangian(x: Array) -> Array:
            loss = program.loss(x, signs * (x - program.region.kinks), program.width)
            return loss - jnp.sum(prices * gaps(program, x))

        return *jax.value_and_grad(lagrangian)(x), gaps(program, x)

    def anchored(values: list[Array]) -> tuple[Array, tuple[Array, Array, Array]]:
        program = program_at(values)
        anchor = x
        for kink in program.region.kinks:
            anchor = jnp.where(x == kink, kink, anchor)
        at_upper = (x == region.upper) & ((x > region.lower) | (solution.bound_prices < 0))
        anchor = jnp.where(x == region.lower, program.region.lower, anchor)
        anchor = jnp.where(free, x, jnp.where(at_upper, program.region.upper, anchor))
        return anchor, conditions(program, anchor)

    _, (held_move, (loss_move, slope_move, gap_move)) = jax.jvp(anchored, (values,), (moves,))
    _, curvature = jax.linearize(lambda x: conditions(program, x)[1], x)
    normals = jax.jacrev(gaps, 1)(program, x)
    reach = jax.lax.stop_gradient(jnp.where(free, region.reach, 0))
    probe = jnp.cos(1e3 * generic_point(region) * len(x) / region.size)
    free_move, opposed = _solve_kkt(curvature, normals, reach, probe, (-slope_move, -gap_move))
    bound_move = slope_move + curvature(free_move) + opposed @ normals
    return {
        "x": held_move + free_move,
        "loss": loss_move,
        "total_price": -opposed[-1],
        "bound_prices": jnp.where(solution.bound_prices != 0, bound_move, 0),
        "row_prices": -opposed[:-1],
    }


def _solve_kkt(
    curvature: Callable[[Array], Array],
    normals: Array,
    reach: Array,
    probe: Array,
    targets: tuple[Array, Array],
) -> tuple[Array, Array]:
    """Solve Hv + J'y = a and Jv = b, on the coordinates where ``reach`` is not zero.

    At degenerate points the answer is that of a pseudo-inverse. For dependent rows of J one is
    formed. Flat directions of H are found by a ridge just above rounding, and left out.
    """
    eps, free = float(jnp.finfo(reach.dtype).eps), reach > 0
    root = jnp.sqrt(reach)
    lengths = jax.lax.stop_gradient(jnp.abs(normals).max(axis=1))
    weights = ratio(1, lengths)
    normals = jnp.where(free, weights[:, None] * normals, 0)
    # From gaps to the shortest move that closes them, (p, r).
    closing = jax.lax.stop_gradient(root[:, None] * jnp.linalg.pinv(normals * root, rtol=eps**0.75))
    unit = jax.lax.stop_gradient(jnp.abs(root * curvature(root * probe)).max())
    unit = jnp.where(unit > 0, unit, 1)
    ridge = eps**0.75 * ratio(1, reach)

    def hessian(v: Array) -> Array:
        return jnp.where(free, curvature(jnp.where(free, v, 0)) / unit, 0) + ridge * v

    def product(unknowns: Array) -> Array:
        v, y = jnp.split(unknowns, [len(reach)])
        return jnp.concatenate([hessian(v) + y @ normals, normals @ v])

    def tangential(vector: Array) -> Array:
        return vector - (vector @ closing) @ normals

    def along_face(target: Array) -> Array:
        # What is left after the normals are removed may be rounding alone, which needs no solving.
        floor = 10 * eps * jnp.linalg.norm(root * target)
        target = tangential(target)
        floor = jnp.maximum(floor, eps**0.7 * jnp.linalg.norm(root * target))

        def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            rest, _, passes = state
            accuracy = ratio(floor, jnp.linalg.norm(root * rest))
            steps = 50 + 10 * free.sum()
            v = conjugate_gradient(hessian, rest, reach, tangential, accuracy=accuracy, steps=steps)
            # Where the ridge bears much of the load, that part of the target is in flat directions.
            flat = (passes < _PASSES) | (jnp.sum(v * rest) < 10 * jnp.sum(ridge * v**2))
            return rest - ridge * v, v, jnp.where(flat, passes - 1, 0)

        start = target, jnp.zeros_like(target), jnp.int32(_PASSES)
        return jax.lax.while_loop(lambda state: state[2] > 0, attempt, start)[1]

    def invert(_: Any, target: Array) -> Array:
        a, b = jnp.split(target, [len(reach)])
        v = closing @ b
        rest = a - hessian(v)
        size = jnp.abs(rest).max()
        v += size * along_face(ratio(rest, size))
        return jnp.concatenate([v, (a - hessian(v)) @ closing])

    # One vector, since JAX cannot transpose a solve in which only a part of the target varies.
    target = jnp.concatenate([jnp.where(free, targets[0] / unit, 0), weights * targets[1]])
    unknowns = jax.lax.custom_linear_solve(product, target, invert, symmetric=True)
    v, y = jnp.split(unknowns, [len(reach)])
    return v, unit * weights * y

"""A small convex quadratic programme on the simplex, solved exactly and without branches."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt

#: Every face of the simplex is tried, so each further vertex doubles the work.
MAX_VERTICES = 16


def mix_towards_first(gram: Array, costs: Array) -> Array:
    """The weights μ ≥ 0, Σμ = 1 that minimise ‖Σ μ_i P_i − P_0‖² + 2 Σ μ_i costs_i.

    ``gram`` holds ⟨P_i, P_j⟩ and may be singular. Of several optima, the one with least
    ‖μ[1:]‖ is returned. The derivative is that of the optimality conditions on the optimal face.

    Taking the points themselves, not their differences from P_0, keeps apart points that are all
    tiny beside P_0, and tells how much rounding error each entry carries.
    """
    if len(costs) == 2:
        return mix_along_path(gram, costs, (0, 1))
    mix = _optimum(gram, costs)
    mix = jnp.where(mix < 0, 0, mix)
    return jnp.where(jnp.isfinite(gram.sum() + costs.sum()), mix / mix.sum(), jnp.nan)


def mix_along_path(gram: Array, costs: Array, places: Sequence[int]) -> Array:
    """``mix_towards_first`` in closed form, where the points in order make a path of right angles.

    Two points do, and so do a point and its projections on ever smaller spaces. The mix then goes a
    share s_j along each edge j, with 1 ≥ s_1 ≥ s_2 ≥ … ≥ 0, which is an isotonic regression: s_j is
    the least over u < j of the greatest over v ≥ j of the best step from P_u straight to P_v.
    """
    count, tolerance = len(costs), _tolerance(gram)
    squares = _dot(gram, np.eye(count, dtype=gram.dtype))
    distance, gain = squares[:, None] + squares - 2 * gram, costs[:, None] - costs
    noise = tolerance * (jnp.abs(costs)[:, None] + jnp.abs(costs))
    inside = (gain > noise) & (gain < distance)
    steps = jnp.where(inside, gain / jnp.where(inside, distance, 1), gain > noise)

    rank = np.argsort(np.argsort(places, kind="stable"))
    before = rank < np.arange(1, count)[:, None]  # for each edge, the points that precede it
    greatest = jnp.where(before[:, None, :], 0, steps).max(axis=2)
    shares = jnp.where(before, greatest, 1).min(axis=1)
    # A point's weight is the share of the edge that leads to it, less that of the next.
    signs = np.eye(count, count - 1, -1) - np.eye(count, count - 1)
    mix = np.eye(count, dtype=gram.dtype)[0] + _dot(signs[rank].astype(gram.dtype), shares)

    if count > 2:  # points that coincide split their weight evenly, or leave it to P_0
        slack = noise + tolerance * (squares[:, None] + squares)
        same = (distance <= slack) & (jnp.abs(gain) <= slack)
        heirs = jnp.where(same[0], np.arange(count)[:, None] == 0, same)
        mix = _dot(heirs, mix / heirs.sum(axis=0, dtype=mix.dtype))
    return jnp.where(jnp.isfinite(jnp.sum(gram + costs)), mix, jnp.nan)


def _best_face(gram: Array, costs: Array) -> tuple[Array, Array]:
    """The optimal face, and the optimum."""
    vertices = len(costs)
    faces = (np.arange(1, 2**vertices)[:, None] >> np.arange(vertices)) % 2 == 1
    mixes, violations = jax.vmap(_solve_face, (0, None, None))(faces, gram, costs)
    optimal = violations <= jnp.maximum(_tolerance(gram), violations.min())
    best = jnp.argmin(jnp.where(optimal, jnp.sum(mixes[:, 1:] ** 2, axis=1), jnp.inf))
    return jnp.asarray(faces)[best], mixes[best]


@jax.custom_jvp
def _optimum(gram: Array, costs: Array) -> Array:
    return _best_face(gram, costs)[1]


@_optimum.defjvp
def _optimum_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    face, _ = _best_face(*jax.lax.stop_gradient(primals))
    return jax.jvp(lambda gram, costs: _solve_face(face, gram, costs)[0], primals, tangents)


def _tolerance(like: Array) -> float:
    """The relative size below which a difference counts as rounding error."""
    return float(jnp.finfo(like.dtype).eps) ** 0.8


def _dot(matrix: Array | np.ndarray, vector: Array | np.ndarray) -> Array:
    # Elementwise work fuses with its neighbours, which a batch of tiny matrix products does not.
    return jnp.sum(matrix * vector, axis=-1)


def _solve_face(face: Array, gram: Array, costs: Array) -> tuple[Array, Array]:
    """The least stationary point in a face's plane, and how far it is from being optimal."""
    identity = jnp.eye(len(costs), dtype=gram.dtype)
    size = jax.lax.stop_gradient(safe_sqrt(jnp.diagonal(gram) + jnp.abs(costs)))
    corner = jnp.argmin(jnp.where(face, size, jnp.inf))
    base = identity[corner]
    # Move from the smallest vertex along the edges to the others, each in its own unit.
    length = ratio(face * (1 - base), size + _dot(size, base))
    free = face & (base == 0)
    length = jnp.where(free & (length == 0), 1, length)

    def slopes(mix: Array) -> Array:
        gradient = _dot(gram, mix - identity[0]) + costs
        return gradient - _dot(gradient, base)

    def along_edges(steps: Array) -> Array:
        moves = steps * length
        return moves - base * moves.sum(axis=-1, keepdims=True)

    column = _dot(gram, base)
    hessian = (gram - column - column[:, None] + _dot(column, base)) * length * length[:, None]
    steps, flat = _solve_semidefinite(hessian, -slopes(base) * length)
    mix = base + along_edges(steps)

    flat = along_edges(flat)
    flat = ratio(flat, jax.lax.stop_gradient(jnp.abs(flat).max(axis=1, keepdims=True)))
    overlap = _dot(flat[:, None, 1:], flat[None, :, 1:])
    mix -= _dot(flat.T, _solve_semidefinite(overlap, _dot(flat[:, 1:], mix[1:]))[0])

    noise = jnp.abs(gram).sum(axis=1) + jnp.abs(costs)
    slope = ratio(slopes(mix), noise + _dot(noise, base))
    return mix, jnp.max(jnp.where(face, jnp.maximum(jnp.abs(slope), -mix), -slope))


def _solve_semidefinite(matrix: Array, right: Array) -> tuple[Array, Array]:
    """A solution, and rows that span the null space, by Gauss–Jordan with diagonal pivots.

    The entries must be of order 1 at most, and the matrix singular: the last pivot is not tried.
    """
    count = len(right)

    def eliminate(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        table, used = state
        candidates = jnp.where(used, -1, jnp.diagonal(table))
        chosen = (jnp.arange(count) == jnp.argmax(candidates)) & (candidates > _tolerance(table))
        row, column = _dot(table.T, chosen), _dot(table[:, :count], chosen)
        row = ratio(row, _dot(column, chosen))
        table = jnp.where(chosen[:, None], row, table - column[:, None] * row)
        return (table, used | chosen), None

    start = jnp.column_stack([matrix, right]), jnp.zeros(count, bool)
    (table, used), _ = loops.scan(eliminate, start, length=count - 1)
    table = jnp.where(used[:, None], table, 0)
    null = jnp.eye(count, dtype=matrix.dtype) - table[:, :count].T
    return table[:, count], jnp.where(used[:, None], 0, null)

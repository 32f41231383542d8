"""Projection on a box whose coordinates have a given sum."""

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.numerics.arithmetic import ratio


def dust(x: Array) -> Array:
    """How far the rounding of a sum may move a coordinate."""
    return 2 * jnp.finfo(x.dtype).eps * jnp.abs(x).sum()


def project(
    point: Array, lower: Array, upper: Array, total: Array | None, mobility: Array
) -> Array:
    """The x of least Σ (x − point)² / mobility, with lower ≤ x ≤ upper and Σx = total.

    Bounds may be infinite, and a total of None lifts the sum. A coordinate within rounding of a
    bound is put exactly at it.

    This is the pegging method of Bitran and Hax. It meets the sum without the bounds, fixes the
    coordinates on whichever side overshoots more, and repeats. That takes a few rounds.
    """
    if total is None:
        return jnp.clip(point, lower, upper)

    def peg(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, loose, calm = state
        room = jnp.where(loose, mobility, 0)
        x += room * ratio(total - x.sum(), room.sum())
        inside = jnp.clip(x, lower, upper)
        # The side is read from the clipped point, whose sum is accurate however far out x lies.
        pegged = jnp.where(inside.sum() < total, x > upper, x < lower)
        return jnp.where(pegged, inside, x), loose & ~pegged, jnp.where(pegged.any(), 0, calm + 1)

    loose = lower < upper
    start = jnp.where(loose, point, lower), loose, jnp.int32(0)
    # A far point leaves its own rounding in the sum, which a second calm round removes.
    x = loops.while_loop(lambda state: state[2] < 2, peg, start)[0]
    near = dust(x)
    return jnp.where(x <= lower + near, lower, jnp.where(x >= upper - near, upper, x))

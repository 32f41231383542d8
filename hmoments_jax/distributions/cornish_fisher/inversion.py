"""Find the cubic that has a given skewness and excess kurtosis."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.core.status import Status, flag
from hmoments_jax.distributions.cornish_fisher.cubic import Cubic, rounding
from hmoments_jax.distributions.cornish_fisher.region import clip_to_region

Pair = tuple[Array, Array]

# From the centre of the ellipse, plain Newton steps reach every point of the region in 8.
_STEPS = 10
# Beyond it the map folds, and only short steps stay on the sheet that holds the region.
_RELAXED_STEPS = 40
_LONGEST_RELAXED_STEP = 0.1


def _cubic(b: Array, c: Array) -> Cubic:
    return Cubic(jnp.ones_like(b), b, c)


def _linearised(point: Pair) -> tuple[Pair, Array, Callable[[Array, Array], Pair]]:
    """The moments at (b, c), the determinant of their Jacobian, and its inverse as a function."""
    cubic = _cubic(*point)
    moments, ((s_b, s_c), (k_b, k_c)) = cubic.skewness_and_excess_kurtosis(), cubic.shape_slopes()
    determinant = s_b * k_c - s_c * k_b

    def solve(s: Array, k: Array) -> Pair:
        return (k_c * s - s_c * k) / determinant, (s_b * k - k_b * s) / determinant

    return moments, determinant, solve


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _newton(relaxed: bool, skewness: Array, excess_kurtosis: Array) -> Pair:
    def step(_: Array, point: Pair) -> Pair:
        (s, k), _, solve = _linearised(point)
        db, dc = solve(skewness - s, excess_kurtosis - k)
        if relaxed:
            excess = jnp.maximum(jnp.maximum(abs(db), abs(dc)) / _LONGEST_RELAXED_STEP, 1)
            db, dc = db / excess, dc / excess
        return point[0] + db, point[1] + dc

    start = jnp.zeros_like(skewness), jnp.full_like(skewness, 1 / 6)
    return loops.fori_loop(0, _RELAXED_STEPS if relaxed else _STEPS, step, start)


@_newton.defjvp
def _newton_jvp(relaxed: bool, moments: Pair, tangents: Pair) -> tuple[Pair, Pair]:
    point = _newton(relaxed, *moments)
    return point, _linearised(point)[2](*tangents)


def corrected_cubic(
    skewness: Array, excess_kurtosis: Array, outside: str, width: Array | None = None
) -> tuple[Cubic, Array]:
    """The standardised cubic with these moments, or the one ``outside`` asks for, and a status."""
    *clipped, inside = clip_to_region(skewness, excess_kurtosis, width)
    if outside == "relax":
        point = _newton(True, skewness, excess_kurtosis)
        (s, k), determinant, _ = _linearised(jax.lax.stop_gradient(point))
        error = abs(s - skewness) + abs(k - excess_kurtosis)
        solved = (error <= 4 * rounding(excess_kurtosis)) & (determinant > 0)
        status = jnp.where(solved, flag(~inside, Status.RELAXED), jnp.int32(Status.OUTSIDE_REGION))
    else:
        point = _newton(False, *clipped)
        status = flag(~inside, Status.CLIPPED if outside == "clip" else Status.OUTSIDE_REGION)
    if outside != "clip":
        point = jax.tree.map(
            lambda x: jnp.where(status == Status.OUTSIDE_REGION, jnp.nan, x), point
        )
    return _cubic(*point).standardised(), status

"""The EM algorithm for independent draws.

Given h, a row is normal with mean ``location + h · drift`` and covariance h · ``dispersion``, so
EM's step for those three is a weighted regression. EM would move the shape of the mixing law and
the scale of h slowly. They take a scoring step on the likelihood itself, from the same pass over
the rows, as in Liu and Rubin, "The ECME algorithm".
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_solve, solve_triangular

from hmoments_jax.core.mesh import vary_like
from hmoments_jax.distributions.mixtures import GIGMixing
from hmoments_jax.models.mixtures.charts import count_of, mean_of, only_counted
from hmoments_jax.models.mixtures.families import Family, Stage
from hmoments_jax.numerics.chebyshev import NODES, interpolate
from hmoments_jax.solvers.anderson import Turn

#: The longest step in a shape's angle, or in the log of the scale.
_LONGEST = 0.5


class Regression(NamedTuple):
    """A normal mixture in the terms of EM. ``shape`` holds the family's angles."""

    location: Array
    drift: Array
    dispersion: Array
    shape: Array


class _Rows(NamedTuple):
    """What the E step finds for each row."""

    log_integrals: Array
    #: E[1 / h] and E[h], given the row.
    weights: Array
    sizes: Array
    #: The scores of the two angles, (2, n).
    scores: Array
    #: How far the first three may be from exact. No turn reports a smaller slope than this.
    error: Array


def _scoring_step(scores: Array, rows: Array | int, room: Array) -> Array:
    """Newton's step from each row's scores, (k, n), damped to stay within about ``room``."""
    slope = scores.sum(axis=1) / rows
    curvature = scores @ scores.T / rows + jnp.diag(jnp.abs(slope) / room)
    sizes = jnp.diag(curvature)
    ridge = jnp.where(sizes > 0, 100 * jnp.finfo(slope.dtype).eps * sizes, 1)
    return cho_solve((jnp.linalg.cholesky(curvature + jnp.diag(ridge)), True), slope)


def _e_step(family: Family, stage: Stage, shape: Array, a: Array, d: Array, assets: int) -> _Rows:
    """All that a turn needs of a row are slopes of its density's one integral."""

    def log_integrals(moves: Array) -> tuple[Array, Array | None]:
        mixing, points, places = family.mixing(stage, shape + moves[2:]).prepared(), a, None
        if isinstance(mixing, GIGMixing):
            # The Bessel function is most of the work. Rows differ only in a, and the integral is
            # analytic in log(χ + a), so it is taken at a few nodes and interpolated.
            least = a.min()
            unit = least + jax.lax.stop_gradient(mixing.coefficients()[0])
            places = jnp.log1p((a - least) / unit)
            width = places.max() + jnp.finfo(a.dtype).eps
            points, places = least + unit * jnp.expm1(width * NODES.astype(a.dtype)), places / width
        power = jnp.asarray(-assets / 2, a.dtype)
        return mixing.log_expectation(power, points + moves[0], d + moves[1]), places

    basis = vary_like(np.eye(4, dtype=a.dtype), (a, d, shape, stage))
    logs, slopes, places = jax.vmap(
        lambda move: jax.jvp(log_integrals, (0 * basis[0],), (move,), has_aux=True),
        out_axes=(None, 0, None),
    )(basis)
    moments, scores = -2 * slopes[:2], jnp.where(stage.free[:, None], slopes[2:], 0)
    if places is None:
        return _Rows(logs, moments[0], moments[1], scores, jnp.zeros_like(d))
    found, errors = interpolate(jnp.vstack([logs, jnp.log(moments), scores]), places)
    return _Rows(found[0], jnp.exp(found[1]), jnp.exp(found[2]), found[3:], errors[:3].max())


def em_turn(
    z: Array, counted: Array | None, family: Family, stage: Stage, symmetric: Array, law: Regression
) -> Turn:
    """The mean log-likelihood of standardised returns, a row per asset (p, n), and a better law."""
    assets, rows = len(z), count_of(z.T, counted)
    root = jnp.linalg.cholesky(law.dispersion)
    whitener = solve_triangular(root, jnp.eye(assets, dtype=z.dtype), lower=True)
    residuals, tilt = z - law.location[:, None], whitener @ law.drift
    a, d = jnp.sum((whitener @ residuals) ** 2, axis=0), tilt @ tilt
    average = mean_of(z, counted, -1) - law.location
    projection = tilt @ whitener @ average
    logs, weights, sizes, by_shape, error = _e_step(family, stage, law.shape, a, d, assets)
    constant = projection - jnp.log(jnp.diag(root)).sum() - assets / 2 * math.log(2 * math.pi)

    scores = jnp.vstack([(a * weights - d * sizes - assets) / 2, by_shape])
    scores, weights = only_counted(scores, counted, -1), only_counted(weights, counted)
    weight, size, weighted = (
        weights.sum() / rows,
        mean_of(sizes, counted),
        residuals @ weights / rows,
    )
    drift = jnp.where(symmetric, 0, (weight * average - weighted) / (weight * size - 1))
    shift = (weighted - drift) / weight
    scaled = jnp.sqrt(weights) * (z - (law.location + shift)[:, None])
    dispersion = scaled @ scaled.T / rows - size * jnp.outer(drift, drift)

    room = family.room(stage, law.shape, scores[1:].sum(axis=1) / rows)
    step = _scoring_step(scores, rows, jnp.minimum(jnp.append(jnp.inf, room), _LONGEST))
    # The scoring step takes the place of EM's own change of scale.
    growth, own = (
        jnp.exp(step[0]),
        (jnp.sum(a * weights) / rows - 2 * projection + d * size) / assets,
    )
    following = Regression(
        law.location + shift, growth * drift, growth / own * dispersion, law.shape + step[1:]
    )
    changes = shift, drift - law.drift, dispersion - law.dispersion, step, error
    slope = jnp.max(jnp.stack([jnp.max(jnp.abs(change)) for change in changes]))
    return Turn(constant + mean_of(logs, counted), slope, following)

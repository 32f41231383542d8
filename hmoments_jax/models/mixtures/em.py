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
from hmoments_jax.models.mixtures.families import Family, Stage
from hmoments_jax.solvers.anderson import Turn

#: The longest step in a shape's angle, or in the log of the scale.
_LONGEST = 0.5


class Regression(NamedTuple):
    """A normal mixture in the terms of EM. ``shape`` holds the family's angles."""

    location: Array
    drift: Array
    dispersion: Array
    shape: Array


def _scoring_step(scores: Array, room: Array) -> Array:
    """Newton's step from each row's scores, (k, n), damped to stay within about ``room``."""
    slope = scores.mean(axis=1)
    curvature = scores @ scores.T / scores.shape[1] + jnp.diag(jnp.abs(slope) / room)
    sizes = jnp.diag(curvature)
    ridge = jnp.where(sizes > 0, 100 * jnp.finfo(slope.dtype).eps * sizes, 1)
    return cho_solve((jnp.linalg.cholesky(curvature + jnp.diag(ridge)), True), slope)


def em_turn(z: Array, family: Family, stage: Stage, symmetric: Array, law: Regression) -> Turn:
    """The mean log-likelihood of standardised returns (n, p), and a better law."""
    rows, assets = z.shape
    root = jnp.linalg.cholesky(law.dispersion)
    whitener = solve_triangular(root, jnp.eye(assets, dtype=z.dtype), lower=True)
    residuals, tilt = z - law.location, whitener @ law.drift
    a, d = jnp.sum((residuals @ whitener.T) ** 2, axis=1), tilt @ tilt
    average = residuals.mean(axis=0)
    projection = tilt @ whitener @ average

    def log_integrals(moves: Array) -> Array:
        mixing = family.mixing(stage, law.shape + moves[2:])
        return mixing.log_expectation(jnp.asarray(-assets / 2, z.dtype), a + moves[0], d + moves[1])

    # The E step: E[1 / h] and E[h] given a row are slopes of its density's one integral.
    basis = vary_like(np.eye(4, dtype=z.dtype), (a, law))
    logs, slopes = jax.vmap(
        lambda move: jax.jvp(log_integrals, (0 * basis[0],), (move,)), out_axes=(None, 0)
    )(basis)
    weights, sizes = -2 * slopes[0], -2 * slopes[1]
    constant = projection - jnp.log(jnp.diag(root)).sum() - assets / 2 * math.log(2 * math.pi)

    weight, size, weighted = weights.mean(), sizes.mean(), weights @ residuals / rows
    drift = jnp.where(symmetric, 0, (weight * average - weighted) / (weight * size - 1))
    shift = (weighted - drift) / weight
    scaled = jnp.sqrt(weights)[:, None] * (residuals - shift)
    dispersion = scaled.T @ scaled / rows - size * jnp.outer(drift, drift)

    by_scale = (a * weights - d * sizes - assets) / 2
    scores = jnp.vstack([by_scale, jnp.where(stage.free[:, None], slopes[2:], 0)])
    room = family.room(stage, law.shape, scores[1:].mean(axis=1))
    step = _scoring_step(scores, jnp.minimum(jnp.append(jnp.inf, room), _LONGEST))
    # The scoring step takes the place of EM's own change of scale.
    growth, own = jnp.exp(step[0]), (jnp.mean(a * weights) - 2 * projection + d * size) / assets
    following = Regression(
        law.location + shift, growth * drift, growth / own * dispersion, law.shape + step[1:]
    )
    changes = shift, drift - law.drift, dispersion - law.dispersion, step
    slope = jnp.max(jnp.stack([jnp.max(jnp.abs(change)) for change in changes]))
    return Turn(constant + logs.mean(), slope, following)

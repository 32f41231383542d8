"""A costly smooth function at many points, from its values at a few.

The method is in Berrut and Trefethen, "Barycentric Lagrange interpolation".
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

_COUNT = 64
_ANGLES = np.pi * (np.arange(_COUNT) + 0.5) / _COUNT

#: Where in [0, 1] the function is needed.
NODES = np.sin(_ANGLES / 2) ** 2


def interpolate(values: Array, points: Array) -> tuple[Array, Array]:
    """From functions at the nodes (k, m), their values at points in [0, 1], (k, n), and errors.

    The error of each is estimated by its last two Chebyshev coefficients.
    """
    dtype = values.dtype
    gaps = points - NODES.astype(dtype)[:, None]
    weights = ((-1) ** np.arange(_COUNT) * np.sin(_ANGLES)).astype(dtype)
    terms = 1 / jnp.where(gaps == 0, jnp.finfo(dtype).eps ** 2, gaps)
    sums = jnp.vstack([values * weights, weights]) @ terms
    last = np.cos(np.outer(_ANGLES, [_COUNT - 2, _COUNT - 1])) * 2 / _COUNT
    return sums[:-1] / sums[-1], jnp.abs(values @ last.astype(dtype)).sum(axis=1)

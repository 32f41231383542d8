"""The Cornish-Fisher law fitted by L-moments, which a few extreme returns move far less."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.status import Status, flag
from hmoments_jax.distributions.cornish_fisher.cubic import Cubic
from hmoments_jax.distributions.cornish_fisher.expansion import Expansion
from hmoments_jax.numerics.arithmetic import centre, ratio, safe_sqrt

#: L-moments 2 to 4 in terms of E[X F(X)^r] for r = 0 to 3: the shifted Legendre polynomials.
_LEGENDRE = np.array([[-1, 2, 0, 0], [1, -6, 6, 0], [-1, 12, -30, 20]])


@functools.cache
def _hermite_l_moments() -> np.ndarray:
    """The matrix that takes a cubic's (a, b, c) to its L-moments 2 to 4."""
    z, weights = np.polynomial.hermite_e.hermegauss(150)
    cdf = np.array([math.erfc(-node / math.sqrt(2)) / 2 for node in z])
    powers = cdf ** np.arange(4)[:, None] * weights / weights.sum()
    return _LEGENDRE @ powers @ np.polynomial.hermite_e.hermevander(z, 3)[:, 1:]


def l_moment_expansion(ordered: Array) -> Expansion:
    """The expansion with the unbiased L-moments of each increasing column of (n, p).

    Outside the region it keeps the first two, and clips b / a and then c / a to the ellipse.
    """
    n, matrix = len(ordered), _hermite_l_moments()
    powers = [np.full(n, 1 / n)]
    for r in range(3):
        powers.append(powers[-1] * (np.arange(n) - r) / (n - 1 - r))
    weights = np.linalg.solve(matrix, _LEGENDRE @ np.array(powers))
    a, b, c = jnp.asarray(weights, ordered.dtype) @ centre(ordered)

    free_b, free_c = ratio(b, a), ratio(c, a)
    kept_b = jnp.clip(free_b, -0.5, 0.5)
    reach = safe_sqrt(1 - 4 * kept_b**2)
    cubic = Cubic(jnp.ones_like(a), kept_b, jnp.clip(free_c, (1 - reach) / 6, (1 + reach) / 6))
    spread = float(matrix[0, 2] / matrix[0, 0])
    std = (a + spread * c) / (1 + spread * cubic.c) * jnp.sqrt(cubic.variance())
    status = flag((cubic.b != free_b) | (cubic.c != free_c), Status.CLIPPED)
    folded = jnp.zeros(a.shape, bool)
    return Expansion(ordered.mean(axis=0), std, cubic.standardised(), folded, status, False)

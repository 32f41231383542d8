import numpy as np
from scipy.special import kve

from hmoments_jax.numerics.chebyshev import NODES, interpolate


def test_a_smooth_function_is_exact_and_a_corner_shows_in_the_error():
    def functions(t):
        return np.stack([np.log(kve(3.5, np.exp(6 * t - 3))), np.abs(t - 0.3)])

    points = np.concatenate([[0, 1], NODES[:3], np.random.default_rng(0).random(500)])
    found, estimates = interpolate(functions(NODES), points)
    errors = np.abs(found - functions(points)).max(axis=1)
    assert max(errors[0], estimates[0]) < 1e-13
    assert estimates[1] > errors[1] / 100 > 1e-6

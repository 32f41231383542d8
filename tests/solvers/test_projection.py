import jax
import numpy as np
import pytest
from scipy.optimize import bisect

from hmoments_jax.solvers.projection import project


@pytest.mark.parametrize("distance", [1e-3, 1.0, 1e6])
def test_projection_equals_a_search_for_the_multiplier(distance):
    rng = np.random.default_rng(0)
    shape = (100, 9)
    inside, mobility = rng.normal(size=shape), 10 ** rng.uniform(-2, 2, shape)
    lower = inside - rng.choice([0, 0.1, 1, np.inf], shape, p=[0.1, 0.4, 0.4, 0.1])
    upper = inside + rng.choice([0, 0.1, 1, np.inf], shape, p=[0.1, 0.4, 0.4, 0.1])
    problems = (
        inside + distance * rng.normal(size=shape),
        lower,
        upper,
        inside.sum(axis=1),
        mobility,
    )
    found = np.asarray(jax.jit(jax.vmap(project))(*problems))

    for x, point, low, high, total, scale in zip(found, *problems, strict=True):

        def at(shift, point=point, low=low, high=high, scale=scale):
            return np.clip(point + shift * scale, low, high)

        shift = bisect(lambda s, t=total: at(s).sum() - t, -1e10, 1e10, xtol=1e-15, maxiter=200)
        np.testing.assert_allclose(x, at(shift), rtol=0, atol=1e-12 * max(distance, 1))
        assert np.all((low <= x) & (x <= high))
        assert abs(x.sum() - total) <= 1e-14 * np.abs(x).sum()


def test_the_sum_is_met_from_a_point_too_far_for_float32_to_resolve():
    rng = np.random.default_rng(0)
    mobility = np.logspace(-3, 3, 400, dtype=np.float32)
    points = 1e4 * mobility * rng.normal(size=(50, 400)).astype(np.float32)
    lower = np.zeros(400, np.float32)
    found = jax.vmap(lambda point: project(point, lower, lower + 0.05, 1.0, mobility))(points)
    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-5)

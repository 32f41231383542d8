"""In float32 too, OK means an optimum that keeps every limit, with the right slopes."""

import jax
import numpy as np
import pytest
from scipy.optimize import nnls

import hmoments_jax as hm
from hmoments_jax.portfolio import GroupLimit, MinimumVariance
from tests.support import assert_close, skewed_returns

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("second", [0.49, 0.499, 0.5])
def test_limits_on_many_assets_hold_or_are_named(second):
    m = hm.estimate(skewed_returns(60, 2000).astype(np.float32), "sample")
    limits = [GroupLimit(range(1000), upper=0.5), GroupLimit(range(1000, 2000), upper=second)]
    constraints = hm.Constraints(upper=0.5, limits=limits)
    if second < 0.5:
        with pytest.raises(hm.errors.ConflictError) as caught:
            hm.optimize(m, hm.CRRA(), constraints)
        assert set(caught.value.constraints) == {"limits[0]", "limits[1]", "budget"}
    else:
        result = hm.optimize(m, hm.CRRA(), constraints)
        assert result.status == hm.Status.OK
        assert_close(result.weights.reshape(2, -1).sum(axis=1), [0.5, 0.5], 3e-4)


@pytest.mark.parametrize("cap", [0.4995, 0.499, 0.49])
def test_a_limit_that_just_cuts_off_a_vertex_is_no_conflict(cap):
    x = skewed_returns(60, 2000).astype(np.float32)
    x[:, 0] += 1
    limits = [GroupLimit(range(1000), upper=cap), GroupLimit(range(1000, 2000), upper=1.0)]
    constraints = hm.Constraints(upper=0.5, limits=limits)
    result = hm.optimize(hm.estimate(x, "sample"), hm.CRRA(0.0), constraints)
    assert result.status == hm.Status.OK
    assert_close(result.weights[0], cap, 3e-4)


@pytest.mark.parametrize("seed", range(4))
def test_near_twins_keep_their_slope(seed):
    x = skewed_returns(120, 5, seed)
    x[:, 4] = x[:, 3] + 1e-4 * np.random.default_rng(seed).normal(size=120)
    x = x.astype(np.float32)
    # The weights are those of least variance, plus a bet of sum 0 over gamma.
    inverse, mean = np.linalg.inv(np.cov(x.T.astype(float))), x.mean(axis=0, dtype=float)
    bet = inverse @ (mean - (inverse @ mean).sum() / inverse.sum())
    assert_close(slope_in_gamma(np.float32(10), x), -bet / 100, 1e-2)


@jax.jit
@jax.jacfwd
def slope_in_gamma(gamma, x):
    return hm.optimize(hm.estimate(x, "sample"), hm.CRRA(gamma, 2), hm.Constraints(None)).weights


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("calm", [1e-2, 1e-3, 1e-4, 1e-5])
def test_nearly_riskless_funds_reach_the_least_variance(calm, dtype):
    for seed in range(5):
        x = skewed_returns(120, 12, seed)
        x[:, :4] = calm * (x[:, :4] - x[:, :4].mean(axis=0))
        x = x.astype(dtype)
        centred = x - x.mean(axis=0, dtype=float)
        # With x ≥ 0, the least |Ax|² + (Σx − 1)² is a multiple of the least variance's weights.
        w = nnls(np.vstack([centred / calm, np.ones(12)]), np.eye(121)[-1])[0]
        result = hm.optimize(hm.estimate(x, "sample"), MinimumVariance())
        assert result.status == hm.Status.OK
        assert_close((centred @ result.weights).var(), (centred @ w / w.sum()).var(), 1e-4)

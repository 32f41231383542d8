import jax
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize, stats

import hmoments_jax as hm
from hmoments_jax.distributions.cornish_fisher.region import GREATEST_SKEWNESS
from tests.distributions.cornish_fisher import oracle
from tests.support import assert_close, edhec

INSIDE = oracle.parameters_across_region([0, 1e-6, 0.1, 0.3, 0.5, 0.7, 0.9, 1 - 1e-6, 1])
COUNT = len(INSIDE[0])


def test_forward_map_equals_quadrature():
    s, k = np.random.default_rng(0).uniform(-2, 2, (2, COUNT))
    assert_close(hm.distributions.cornish_fisher_moments(s, k)[1:], oracle.expansion_moments(s, k))


@pytest.mark.parametrize(
    ("dtype", "outside", "tolerance"),
    [(np.float64, "clip", 1e-12), (np.float64, "relax", 1e-12), (np.float32, "clip", 2e-5)],
)
def test_newton_recovers_the_parameters_all_over_the_region(dtype, outside, tolerance):
    shape = np.array(oracle.expansion_moments(*INSIDE)[1:], dtype)
    law = hm.CornishFisher(0.0, 1.0, *shape, outside=outside)
    assert law.mean.dtype == dtype
    assert_close(law.expansion_parameters, INSIDE, tolerance)
    assert np.all(law.status.reshape(41, -1)[:, 2:-2] == hm.Status.OK)


def test_region_is_the_image_of_the_papers_inequality():
    shares = np.array([-1e-2, -1e-5, -1e-8, 1e-8, 0.2, 0.8, 1 - 1e-8, 1 + 1e-8, 1 + 1e-5])
    shape = oracle.expansion_moments(*oracle.parameters_across_region(shares))[1:]
    inside = hm.distributions.in_cornish_fisher_region(*shape).reshape(41, -1)
    assert np.all(inside[1:-1] == ((shares > 0) & (shares < 1)))


def test_kurtosis_range_traces_the_edge():
    edge = oracle.parameters_across_region([0, 1])
    _, skewness, kurtosis = oracle.expansion_moments(*edge)
    ends = hm.distributions.cornish_fisher_kurtosis_range(skewness)
    assert np.abs(np.array(ends) - kurtosis).min(axis=0).max() < 1e-10
    assert np.all(ends[0] < ends[1])


def test_the_region_ends_at_its_greatest_skewness():
    def upper_edge(s):
        return oracle.expansion_moments(s, (1 + 11 * s**2 + np.sqrt(s**4 - 6 * s**2 + 1)) / 6)

    tip = optimize.minimize_scalar(
        lambda s: -upper_edge(s)[1], bounds=(0.3, 0.414), options={"xatol": 1e-12}
    )
    assert -tip.fun == pytest.approx(GREATEST_SKEWNESS, rel=1e-13)
    skewness = np.array([GREATEST_SKEWNESS, -GREATEST_SKEWNESS - 1e-9])
    least, greatest = hm.distributions.cornish_fisher_kurtosis_range(skewness)
    assert_close([least[0], greatest[0]], [upper_edge(tip.x)[2]] * 2, 1e-6)
    assert np.isnan([least[1], greatest[1]]).all()


def test_clipping_keeps_the_skewness_and_moves_the_kurtosis_to_the_edge():
    rng = np.random.default_rng(1)
    skewness, kurtosis = rng.uniform(-6, 6, COUNT), rng.uniform(-2, 70, COUNT)
    skewness[:2], kurtosis[:2] = 4.35, (36.3, 30.0)  # in the cap beyond 4.3, and below it
    law = hm.CornishFisher(0.0, 1.0, jax.numpy.asarray(skewness), kurtosis)

    inside = np.asarray(hm.distributions.in_cornish_fisher_region(skewness, kurtosis))
    assert list(inside[:2]) == [True, False]
    kept = np.where(inside, skewness, skewness.clip(-4.3, 4.3))
    assert_close(law.skewness, kept)
    ends = hm.distributions.cornish_fisher_kurtosis_range(kept)
    assert_close(law.excess_kurtosis, np.clip(kurtosis, *ends))
    expected = np.where(kurtosis < skewness**2 - 2, hm.Status.IMPOSSIBLE_MOMENTS, hm.Status.CLIPPED)
    assert np.all(law.status == np.where(inside, hm.Status.OK, expected))


def test_relaxed_solutions_exist_for_most_hedge_fund_windows():
    windows = sliding_window_view(edhec(), 60, axis=0).reshape(-1, 60)
    shape = stats.skew(windows, axis=1), stats.kurtosis(windows, axis=1)
    law = hm.CornishFisher(0.0, 1.0, *shape, outside="relax")
    kinds = hm.Status.OK, hm.Status.RELAXED, hm.Status.OUTSIDE_REGION
    assert [int(np.sum(law.status == kind)) for kind in kinds] == [1407, 1530, 105]
    found = np.asarray(law.status != hm.Status.OUTSIDE_REGION)
    moments = oracle.expansion_moments(*np.array(law.expansion_parameters)[:, found])
    assert_close(moments[1:], np.array(shape)[:, found])

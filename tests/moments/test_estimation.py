"""``hm.estimate`` joins the estimators."""

import numpy as np
import pytest
import scipy.stats

import hmoments_jax as hm
from tests.moments import dense
from tests.support import assert_close, skewed_returns

X = skewed_returns(24, 3)
W = np.array([0.5, 0.3, 0.2])


def test_sample_moments_equal_scipy():
    r = X @ W
    for unbiased in (True, False):
        shape = scipy.stats.skew(r, bias=not unbiased), scipy.stats.kurtosis(r, bias=not unbiased)
        moments = hm.estimate(X, "sample", unbiased=unbiased).portfolio(W)
        np.testing.assert_allclose(moments, [r.mean(), r.std(ddof=unbiased), *shape], rtol=1e-10)
    m = hm.estimate(X, "sample", unbiased=False)
    assert_close(m.marginals().skewness, scipy.stats.skew(X))
    assert_close(m.cokurtosis.dense(), dense.central(X, 4))


def test_each_order_takes_its_own_estimator():
    third, fourth = hm.moments.ewma_comoment(X, 3), hm.shrink_cokurtosis(X, "independent")
    m = hm.estimate(X, mean=W / 50, covariance="iid", coskewness=third, cokurtosis="independent")
    assert_close(m.mean, W / 50)
    assert_close(m.covariance.dense(), hm.shrink_covariance(X, "iid").estimate.dense())
    assert_close(m.coskewness.dense(), third.dense())
    assert_close(m.cokurtosis.dense(), fourth.estimate.dense())


@pytest.mark.parametrize(
    "targets",
    [
        {},
        {"covariance": "iid", "coskewness": "iid", "excess_cokurtosis": "iid"},
        {
            "covariance": "constant_correlation",
            "coskewness": "latent_factor",
            "cokurtosis": ("iid", "one_factor"),
        },
    ],
    ids=["default", "iid", "structured"],
)
@pytest.mark.slow
def test_a_constant_column_is_riskless_and_changes_nothing_else(targets):
    m = hm.estimate(np.column_stack([X, np.full(24, 0.002)]), **targets)
    cash, rest = np.transpose(m.portfolio([[0, 0, 0, 1], [*W, 0]]))
    assert cash.tolist() == [pytest.approx(0.002, rel=1e-14), 0, 0, 0]
    np.testing.assert_allclose(rest, hm.estimate(X, **targets).portfolio(W), rtol=1e-9)


def test_the_default_lends_a_calm_asset_none_of_the_others_tails():
    x = X * [1, 1, 0.01]
    shrunk, sample = hm.estimate(x).marginals(), hm.estimate(x, "sample").marginals()
    assert np.all(np.abs(shrunk[2:]) <= np.abs(sample[2:]) * (1 + 1e-12))


def test_a_mix_with_impossible_moments_says_so_in_the_risk_figures():
    m = hm.estimate(X, "sample", coskewness=hm.coskewness(X * 4))
    moments = m.portfolio(W)
    assert moments.excess_kurtosis + 3 < moments.skewness**2 + 1
    assert hm.tail_risk(m, weights=W).status == hm.Status.IMPOSSIBLE_MOMENTS


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "robust"}, "Unknown method 'robust'"),
        ({"mean": [0.1]}, "there are 3 assets"),
        ({"coskewness": hm.Comoment.power_sum(np.ones(3), 2)}, "Pass one of order 3"),
        ({"cokurtosis": "iid", "excess_cokurtosis": "iid"}, "both set the fourth order"),
        ({"method": "sample", "factors": X[:, 0]}, "no target uses them"),
    ],
)
def test_options_that_do_not_fit_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        hm.estimate(X, **options)

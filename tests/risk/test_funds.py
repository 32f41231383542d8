import jax
import numpy as np
import pytest
from scipy import stats
from sklearn.covariance import ledoit_wolf_shrinkage

import hmoments_jax as hm
from tests.support import assert_close, skewed_returns

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
X = skewed_returns(120, 5) * [0.3, 1, 1, 1, 3]
X[7, 1] = -1.0  # one crash, which takes this fund out of the region


@pytest.fixture(scope="module")
def funds():
    return hm.risk.fund_risk(KEY, X, replications=19)


def assert_same(actual, expected):
    for a, e in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(a, e, rtol=1e-9)


def test_figures_and_tests_are_those_of_the_single_functions(funds):
    assert_same(funds.historical, hm.tail_risk(X, 0.1, "historical"))
    for method in ("corrected", "uncorrected"):
        assert_same(getattr(funds, method), hm.tail_risk(funds.moments, 0.1, method))
    assert_close(funds.moments.skewness, stats.skew(X, bias=False))
    for method in ("corrected", "uncorrected", "gaussian"):
        options = {"method": method, "replications": 19}
        assert_same(getattr(funds, f"{method}_test"), hm.risk.goodness_of_fit(KEY, X, **options))


def test_shrinkage_follows_the_paper_and_draws_the_funds_together(funds):
    (n, p), mean, variance = X.shape, X.mean(axis=0), X.var(axis=0, ddof=1)
    gaps = mean - mean.mean()
    distance = gaps @ np.linalg.solve(np.cov(X.T, ddof=p + 2), gaps)
    mean = mean - gaps * (p + 2) / (p + 2 + n * distance)
    std = np.sqrt(variance + ledoit_wolf_shrinkage(X) * (variance.mean() - variance))
    assert_close(funds.shrunk_moments[:2], [mean, std])
    assert_same(funds.shrunk, hm.tail_risk(hm.Moments(mean, std, *funds.moments[2:]), 0.1))
    assert_same(funds.fully_shrunk, hm.tail_risk(funds.shrunk_moments, 0.1))
    assert np.all(np.ptp(funds.shrunk_moments, axis=1) < np.ptp(funds.moments, axis=1))


def test_the_fifth_estimate_shrinks_the_shape_of_the_standardised_funds(funds):
    # The targets' diagonals are 0, the average and the sample's own value.
    standard = stats.zscore(X, ddof=1)
    shrinkers = hm.shrink_coskewness, hm.shrink_excess_cokurtosis
    for shrink, own, found in zip(
        shrinkers, funds.moments[2:], funds.shrunk_moments[2:], strict=True
    ):
        to_zero, to_average, _ = np.asarray(shrink(standard).intensity)
        assert to_zero + to_average > 0.1
        assert_close(found, own - to_zero * own + to_average * (np.mean(own) - own), 1e-8)
    gaps = funds.fully_shrunk.expected_shortfall / funds.shrunk.expected_shortfall - 1
    assert np.abs(gaps).max() > 0.01


def test_shrunk_shapes_ignore_each_funds_scale_and_cash_stays_riskless(funds):
    scaled = hm.risk.fund_risk(KEY, X * [10, 1, 0.1, 1, 1], replications=19)
    assert_close(scaled.shrunk_moments[2:], funds.shrunk_moments[2:], 1e-8)
    with_cash = hm.risk.fund_risk(
        KEY, np.column_stack([X[:, :4], np.full(120, 0.002)]), replications=19
    )
    for risk in (with_cash.shrunk, with_cash.fully_shrunk, with_cash.trimmed):
        assert_close(risk.expected_shortfall[4], -0.002)
        assert risk.status[4] == hm.Status.OK


def test_the_refit_leaves_out_the_extremes(funds):
    inner = np.sort(X, axis=0)[1:-1]
    assert_close(funds.trimmed_moments.excess_kurtosis, stats.kurtosis(inner, bias=False))
    assert_close(hm.CornishFisher.fit(X, trim=1).icdf(0.1), -funds.trimmed.value_at_risk)
    assert funds.status[1] == hm.Status.CLIPPED
    before, after = funds.corrected_test.anderson_darling, funds.trimmed_test.anderson_darling
    assert after.statistic[1] < 1 < before.statistic[1]


def test_short_samples_are_explained():
    with pytest.raises(ValueError, match="at least 8 rows"):
        hm.risk.fund_risk(KEY, X[:7])
    with pytest.raises(ValueError, match="trim less"):
        hm.risk.fund_risk(KEY, X, trim=59)

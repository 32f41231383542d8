import numpy as np
import pytest
from scipy import stats

import hmoments_jax as hm
from hmoments_jax.distributions import NormalMixture, TwoPointMixing, exceedance_correlation
from tests.distributions.mixtures import oracle
from tests.support import assert_close, skewed_returns

THRESHOLDS = np.array([-6.0, -1.5, -0.2, 0.0, 1.0, 3.0])
COVARIANCE = np.array([[1.0, 0.3, -0.4], [0.3, 1.5, 0.4], [-0.4, 0.4, 0.8]])
B = np.array([-0.5, 0.1, -0.6])


def on_a_grid(log_density, threshold, logs):
    """The correlation and probability of a quadrant, by a product rule in the log of the excess."""
    excess = np.exp(logs)
    sign = -1 if threshold < 0 else 1
    points = np.stack(np.meshgrid(excess, excess, indexing="ij"), axis=-1)
    masses = np.exp(log_density(threshold + sign * points)) * np.outer(excess, excess)
    covariance = np.cov(points.reshape(-1, 2).T, aweights=masses.ravel(), ddof=0)
    correlation = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    return correlation, masses.sum() * (logs[1] - logs[0]) ** 2


def test_two_normals_equal_the_integral_of_their_density():
    drift, dispersion = oracle.given_mixing(COVARIANCE, B, 0.75)
    std = np.sqrt(np.diag(COVARIANCE))
    drift, dispersion = (drift / std)[::2], (dispersion / np.outer(std, std))[::2, ::2]

    def log_density(x):
        calm, wild = (
            stats.multivariate_normal((h - 1) * drift, h * dispersion) for h in (0.5, 2.5)
        )
        return np.logaddexp(np.log(0.75) + calm.logpdf(x), np.log(0.25) + wild.logpdf(x))

    expected = np.array([on_a_grid(log_density, k, np.arange(-28, 3.5, 0.15)) for k in THRESHOLDS])
    law = NormalMixture([1.0, 2.0, 3.0], COVARIANCE, B, TwoPointMixing(0.25, 5.0))
    found = exceedance_correlation(law, THRESHOLDS, pair=(0, 2))
    np.testing.assert_allclose(found.correlation, expected[:, 0], atol=1e-7)
    np.testing.assert_allclose(found.probability, expected[:, 1], rtol=1e-8)


def test_students_t_equals_the_integral_of_its_density():
    correlation = np.array([[1.0, 0.5], [0.5, 1.0]])
    student = stats.multivariate_t(shape=correlation * 3 / 5, df=5)
    expected = np.array(
        [on_a_grid(student.logpdf, k, np.arange(-24, 11, 0.25)) for k in THRESHOLDS]
    )
    law = hm.GeneralizedHyperbolic.skew_t(0.0, correlation, 0.0, 5.0)
    found = exceedance_correlation(law, THRESHOLDS)
    np.testing.assert_allclose([found.correlation, found.probability], expected.T, rtol=1e-7)


def test_the_papers_skew_t_equals_its_draws():
    law = hm.GeneralizedHyperbolic.from_eta_psi(0.0, np.eye(2), [-3.0, -3.0], 0.1, 1.0)
    rng = np.random.default_rng(0)
    drift, dispersion = oracle.given_mixing(np.eye(2), np.array([-3.0, -3.0]), 1 / 3)
    h = oracle.mixing_law(-5.0, 0).rvs((400_000, 1), random_state=rng)
    x = (h - 1) * drift + np.sqrt(h) * rng.multivariate_normal([0, 0], dispersion, len(h))
    thresholds = np.array([-1.0, -0.5, -0.1, 0.0, 0.3, 0.5])
    exact, sampled = (exceedance_correlation(source, thresholds) for source in (law, x))
    errors = 4 / np.sqrt(len(x) * exact.probability)
    assert np.all(np.abs(exact.correlation - sampled.correlation) < errors)
    assert np.all(np.abs(sampled.probability / exact.probability - 1) < errors)
    assert exact.correlation[0] > 0 > exact.correlation[3]


def test_a_sample_equals_the_correlation_of_its_rows():
    x = skewed_returns(300, 3)
    found = exceedance_correlation(x, THRESHOLDS, pair=(2, 1))
    scores = stats.zscore(x[:, 1:], ddof=1)
    for i, k in list(enumerate(THRESHOLDS))[1:5]:
        rows = scores[np.all(scores < k if k < 0 else scores > k, axis=1)]
        assert_close(found.correlation[i], np.corrcoef(rows.T)[0, 1])
        assert_close(found.probability[i], len(rows) / 300)
    assert found.status[0] == found.status[5] == hm.Status.TOO_FEW_OBSERVATIONS
    assert np.isnan(found.correlation[0])
    x[:, 0] = 0.01
    assert np.all(exceedance_correlation(x, THRESHOLDS).status == hm.Status.SINGULAR)


@pytest.mark.parametrize("pair", [(0, 0), (0, 3), (0,), (0, -1), (0.0, 1.0)])
def test_a_bad_pair_is_refused(pair):
    with pytest.raises(ValueError, match="pair is"):
        exceedance_correlation(skewed_returns(30, 3), 0.5, pair=pair)

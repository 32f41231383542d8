import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from scipy import special, stats

import hmoments_jax as hm
from hmoments_jax.distributions import (
    GIGMixing,
    MixingLaw,
    NormalMixture,
    TwoPointMixing,
    UnivariateNormalMixture,
)
from hmoments_jax.numerics.bessel import log_gig_integral
from tests.distributions.mixtures import oracle
from tests.support import assert_close, reference

ALPHAS = np.array([1e-30, 1e-8, 0.01, 0.3, 0.5, 0.9, 1 - 1e-9])
COVARIANCE = np.array([[1.0, 0.3], [0.3, 1.5]])

#: (nu, gamma, beta): ordinary laws, power tails, poles, plateaus and nearly normal laws.
SHAPES = [
    (-0.5, 1.2, -0.4),
    (-2.2, 0.0, -0.5),
    (-2.2, 0.0, 0.5),
    (-2.5, 0.0, 0.0),
    (-2.3, 1e-4, -0.1),
    (1.0, 0.0, 30.0),
    (0.3, 0.0, -0.3),
    (0.0, 1e-5, 0.2),
    (-60.0, 0.0, 8.0),
    (2.0, 300.0, -20.0),
]


def exact_tail(x, nu, gamma, beta):
    """P(X ≤ x), P(X > x) and E[X; X ≤ x], with the last from the smaller tail."""
    drift, dispersion = oracle.given_mixing(
        np.eye(1), np.array([beta]), oracle.mixing_moments(nu, gamma)[0]
    )
    slope, scale = drift[0], np.sqrt(dispersion[0, 0])

    def given(h):
        centre, spread = (h - 1) * slope, np.sqrt(h) * scale
        z = (x + slope - h * slope) / spread
        below, above, edge = special.ndtr(z), special.ndtr(-z), spread * stats.norm.pdf(z)
        return np.stack([below, above, centre * below - edge, -centre * above - edge])

    step = abs((x + slope) / slope) if slope else None
    below, above, *means = oracle.expectation(given, nu, gamma, step)
    return below, above, means[int(below > 0.5)]


@pytest.mark.parametrize(("nu", "gamma", "beta"), SHAPES)
def test_both_tails_keep_their_relative_accuracy(nu, gamma, beta):
    law = UnivariateNormalMixture(0.0, 1.0, beta, GIGMixing(nu, gamma))
    x = np.asarray(law.icdf(ALPHAS))
    below, above, partial = np.array([exact_tail(point, nu, gamma, beta) for point in x]).T
    np.testing.assert_allclose([below, above], [ALPHAS, 1 - ALPHAS], rtol=1e-9)
    np.testing.assert_allclose([law.cdf(x), law.sf(x)], [below, above], rtol=1e-9)
    np.testing.assert_allclose(law.tail_mean(ALPHAS), partial / ALPHAS, rtol=1e-9)


@pytest.mark.reference
def test_quantiles_and_shortfalls_equal_those_of_ghyp():
    for case in reference("gh")["cases"]:
        paper, theirs = case["paper"], case["portfolio"]
        law = hm.GeneralizedHyperbolic(*(paper[n] for n in ("mean", "cov", "b", "nu", "gamma")))
        law, alphas = law.portfolio(theirs["weights"]), np.resize(theirs["probabilities"], 7)
        assert_close(law.icdf(alphas)[:3], theirs["quantile_ghyp"], 1e-11)
        assert_close(law.tail_mean(alphas)[:3], theirs["expected_shortfall_quadrature"], 1e-11)


def test_the_cdf_stays_monotone_far_to_the_right():
    law = hm.GeneralizedHyperbolic.from_scipy(1.0, 3.0, 2.0).portfolio([1.0])
    x = np.array([-np.inf, -200.0, 0.0, 30.0, 85.0, 1e200, np.inf])
    below, above = np.asarray(law.cdf(x)), np.asarray(law.sf(x))
    assert np.all(np.diff(below) >= 0)
    assert list(below[[0, 4, 5, 6]]) == [0, 1, 1, 1]
    assert list(above[[0, 1, 5, 6]]) == [1, 1, 0, 0]
    grid = np.linspace(85, 135, 100_001)
    expected = np.trapezoid(stats.genhyperbolic(1.0, 3.0, 2.0).pdf(grid), grid)
    np.testing.assert_allclose(above[4], expected, rtol=1e-7)


def test_the_ends_and_a_riskless_portfolio():
    ends = np.resize([0.0, 1.0], 7)
    law = UnivariateNormalMixture(0.1, 2.0, -0.4, GIGMixing(-0.5, 1.2))
    assert list(law.icdf(ends)[:2]) == [-np.inf, np.inf]
    assert list(law.tail_mean(ends)[:2]) == [-np.inf, 0.1]
    cash = hm.GeneralizedHyperbolic.nig(0.1, COVARIANCE, 0.3, 1.0).portfolio([0.0, 0.0])
    assert not np.any([cash.icdf(ALPHAS), cash.icdf(ends), cash.tail_mean(ALPHAS)])
    assert list(cash.cdf(np.arange(-3.0, 4.0))) == [0, 0, 0, 1, 1, 1, 1]
    assert list(cash.sf(np.arange(-3.0, 4.0))) == [1, 1, 1, 0, 0, 0, 0]


def test_float32_is_close_in_the_far_tails():
    for nu, gamma, beta in SHAPES:
        double = UnivariateNormalMixture(0.0, 1.0, beta, GIGMixing(nu, gamma))
        single = UnivariateNormalMixture(0.0, np.float32(1), beta, GIGMixing(nu, gamma))
        alphas = np.array([1e-12, 1e-8, 1e-4, 0.01, 0.05, 0.9, 0.99])
        rough = single.tail_mean(alphas)
        assert rough.dtype == np.float32
        np.testing.assert_allclose(rough, double.tail_mean(alphas), rtol=1e-4)


def test_the_tail_mean_has_two_derivatives_in_the_weights():
    @jax.jit
    def along(law, w, direction):
        def slope(w):
            value, gradient = jax.value_and_grad(lambda w: law.portfolio(w).tail_mean(0.01))(w)
            return value, gradient @ direction

        (value, first), (_, second) = jax.jvp(slope, (w,), (direction,))
        return jnp.stack([value, first, second])

    w, direction = np.array([0.6, 0.4]), np.array([1.0, -0.7])
    for nu, gamma, b in [(-0.5, 1.2, -0.4), (-2.2, 0.0, -0.5), (-3.0, 0.0, 0.0), (0.3, 0.0, 0.4)]:
        law = hm.GeneralizedHyperbolic([0.1, 0.2], COVARIANCE, [b, 0.0], nu, gamma)
        before, at, after = (
            np.asarray(along(law, w + e * direction, direction)) for e in (-1e-5, 0, 1e-5)
        )
        np.testing.assert_allclose(at[1:], (after - before)[:2] / 2e-5, rtol=1e-7)


def test_a_batch_of_portfolios_of_two_normals():
    weights = np.array([[0.6, 0.4], [-1.0, 2.0]])
    b, mean = np.array([-0.5, 0.2]), np.array([0.1, 0.2])
    law = NormalMixture(mean, COVARIANCE, b, TwoPointMixing(0.25, 5.0)).portfolio(weights)
    drift, dispersion = oracle.given_mixing(COVARIANCE, b, 0.75)
    spreads = np.sum(weights @ dispersion * weights, axis=1)
    calm, wild = (
        stats.norm(weights @ (mean + (h - 1) * drift), np.sqrt(h * spreads)) for h in (0.5, 2.5)
    )
    x = np.asarray(law.icdf(ALPHAS[:, None]))
    np.testing.assert_allclose((3 * calm.cdf(x) + wild.cdf(x)) / 4 / ALPHAS[:, None], 1, rtol=1e-12)
    np.testing.assert_allclose(law.log_prob(x), np.log((3 * calm.pdf(x) + wild.pdf(x)) / 4))
    draws = np.asarray(law.sample(jax.random.key(0), (5000,)))
    uniforms = (3 * calm.cdf(draws) + wild.cdf(draws)) / 4
    assert stats.kstest(uniforms.ravel(), "uniform").pvalue > 1e-3


class GammaMixing(MixingLaw):
    """A law such as a user writes, with no quadrature."""

    shape: float

    def central_moments(self, order):
        k = self.shape
        return jnp.stack([1 / k, 2 / k**2, 3 / k**2 + 6 / k**3])[: order - 1]

    def log_expectation(self, power, a, d):
        k = self.shape
        return log_gig_integral(k + power, a, d + 2 * k) + k * jnp.log(k) - gammaln(k)

    def sample(self, key, shape=()):
        return jax.random.gamma(key, self.shape, shape) / self.shape


def test_a_users_mixing_law_gets_its_tails_from_the_density():
    own = UnivariateNormalMixture(0.1, 2.0, -0.6, GammaMixing(1.3))
    supplied = UnivariateNormalMixture(0.1, 2.0, -0.6, GIGMixing(1.3, 0.0))
    np.testing.assert_allclose(own.tail_mean(ALPHAS), supplied.tail_mean(ALPHAS), rtol=1e-7)
    with pytest.raises(ValueError, match="no quadrature"):
        hm.distributions.exceedance_correlation(NormalMixture(0, COVARIANCE, 0, own.mixing), 1.0)


def test_bad_input_is_refused():
    mixing = TwoPointMixing(0.25, 5.0)
    with pytest.raises(ValueError, match="std is negative"):
        UnivariateNormalMixture(0.0, -1.0, 0.0, mixing)
    law = UnivariateNormalMixture(np.zeros(2), 1.0, 0.0, mixing)
    with pytest.raises(ValueError, match="between 0 and 1"):
        law.icdf(5)
    with pytest.raises(ValueError, match="broadcast"):
        law.cdf(np.zeros(3))
    several = jax.vmap(GammaMixing)(np.array([1.0, 2.0]))
    with pytest.raises(ValueError, match="batch of your own mixing laws"):
        UnivariateNormalMixture(0.0, 1.0, 0.0, several)

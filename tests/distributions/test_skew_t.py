"""The skew-t law against its printed density, integrated by SciPy."""

import itertools

import jax
import numpy as np
import pytest
import scipy.integrate
import scipy.special
import scipy.stats

import hmoments_jax as hm
from tests.support import assert_close

ALPHAS = np.array([1e-9, 0.01, 0.5, 0.9, 0.999])


def density(x, nu, xi):
    """(44) and (45), with ξ − 1/ξ in α."""
    gamma = scipy.special.gamma
    alpha = gamma((nu - 1) / 2) * np.sqrt((nu - 2) / np.pi) / gamma(nu / 2) * (xi - 1 / xi)
    beta = np.sqrt(xi**2 + xi**-2 - 1 - alpha**2)
    y = beta * x + alpha
    kappa = np.where(y < 0, y * xi, y / xi)
    constant = gamma((nu + 1) / 2) / (np.sqrt(np.pi * (nu - 2)) * gamma(nu / 2))
    return 2 * beta / (xi + 1 / xi) * constant * (1 + kappa**2 / (nu - 2)) ** (-(nu + 1) / 2)


def integral(power, nu, xi, upper=np.inf):
    def integrand(x):
        return x**power * density(x, nu, xi)

    cuts = sorted({min(cut, upper) for cut in (-np.inf, -3, 0, 3, upper)})
    return sum(
        scipy.integrate.quad(integrand, a, b, epsabs=0, epsrel=1e-11, limit=200)[0]
        for a, b in itertools.pairwise(cuts)
    )


@pytest.mark.parametrize(("nu", "xi"), [(7.0, 0.75), (5.5, 1.6), (60.0, 1.0)])
def test_density_moments_and_tails(nu, xi):
    law = hm.distributions.SkewT(nu, xi)
    mass, mean, variance, third, fourth = (integral(k, nu, xi) for k in range(5))
    np.testing.assert_allclose([mass, mean, variance], [1, 0, 1], atol=1e-9)
    np.testing.assert_allclose(law.moments(), [0, 1, third, fourth - 3], atol=1e-8)
    quantiles = np.asarray(law.icdf(ALPHAS))
    assert_close(law.log_prob(quantiles), np.log(density(quantiles, nu, xi)))
    np.testing.assert_allclose([integral(0, nu, xi, q) for q in quantiles], ALPHAS, rtol=1e-8)
    np.testing.assert_allclose(law.cdf(quantiles), ALPHAS, rtol=1e-10)
    below = [integral(1, nu, xi, q) for q in quantiles] / ALPHAS
    np.testing.assert_allclose(law.tail_mean(ALPHAS), below, rtol=1e-7)


def test_draws_follow_the_law():
    law = hm.distributions.SkewT(7.0, 0.75, mean=0.01, std=0.05)
    draws = law.sample(jax.random.key(0), (20_000,))
    assert scipy.stats.kstest(np.asarray(law.cdf(draws)), "uniform").pvalue > 0.01


def test_missing_moments_are_nan_and_bad_parameters_are_named():
    assert np.isnan(hm.distributions.SkewT(3.5, 0.75).moments()).tolist() == [0, 0, 0, 1]
    with pytest.raises(ValueError, match=r"nu is 2\. Pass a number above 2"):
        hm.distributions.SkewT(2.0, 0.75)
    with pytest.raises(ValueError, match="xi is -1"):
        hm.distributions.SkewT(7.0, -1.0)

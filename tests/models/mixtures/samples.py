"""Samples of one shape, so that tests share compiled fits. NumPy and SciPy draw them."""

import numpy as np
import scipy.stats

ROWS = 1000
MEAN = np.array([0.004, 0.002])
DISPERSION = 1e-4 * np.array([[4.0, 1.0], [1.0, 2.0]])
B = np.array([-25.0, 10.0])


def mixture(h, rng, b=B, mean=MEAN):
    """Rows with the given mean and asymmetry, given a mixing variable of mean 1."""
    noise = rng.multivariate_normal(np.zeros(2), DISPERSION, len(h))
    return mean + np.outer(h - 1, DISPERSION @ b) + np.sqrt(h)[:, None] * noise


def covariance(mixing_variance, b=B):
    return DISPERSION + mixing_variance * np.outer(DISPERSION @ b, DISPERSION @ b)


def gig(nu, gamma):
    """SciPy's law of the mixing variable, with mean 1."""
    if gamma == 0:
        return (
            scipy.stats.gamma(nu, scale=1 / nu) if nu > 0 else scipy.stats.invgamma(-nu, 0, -nu - 1)
        )
    return scipy.stats.geninvgauss(nu, gamma, scale=1 / scipy.stats.geninvgauss(nu, gamma).mean())


def hyperbolic(nu, gamma, seed=0):
    rng = np.random.default_rng(seed)
    return mixture(gig(nu, gamma).rvs(ROWS, rng), rng)


def two_point(seed=0, **options):
    """A fifth of the rows have six times the variance of the rest, so that Var h = 1."""
    rng = np.random.default_rng(seed)
    return mixture(np.where(rng.random(ROWS) < 0.2, 3.0, 0.5), rng, **options)


def crashing_market():
    """Returns that lean to the right, but for twenty crashes that outweigh the rest."""
    rng = np.random.default_rng(0)
    h = rng.gamma(3, 1 / 3, (ROWS, 1))
    x = 2 * (h - 1) + np.sqrt(h) * rng.normal(size=(ROWS, 2)) / 2
    return 0.01 * (x - 7 * (np.arange(ROWS) < 20)[:, None])

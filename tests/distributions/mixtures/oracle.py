"""The generalised hyperbolic law by SciPy and a fine grid, for tests to compare with."""

import mpmath
import numpy as np
from scipy import integrate, special, stats


def mixing_law(nu, gamma):
    """The mixing variable, with mean 1."""
    if gamma == 0:
        return stats.gamma(nu, scale=1 / nu) if nu > 0 else stats.invgamma(-nu, scale=-nu - 1)
    return stats.geninvgauss(nu, gamma, scale=special.kve(nu, gamma) / special.kve(nu + 1, gamma))


def mixing_moments(nu, gamma):
    """Its central moments of orders 2 to 4."""
    k = np.arange(1, 5)
    if gamma > 0:
        raw = special.kve(nu + k, gamma) / special.kve(nu, gamma)
    else:
        raw = np.cumprod(nu + k - 1) if nu > 0 else np.cumprod(1 / (-nu - k))
    _, second, third, fourth = raw / raw[0] ** k
    central = np.array([second - 1, third - 3 * second + 2, fourth - 4 * third + 6 * second - 3])
    return np.where((gamma == 0) & (nu < 0) & (nu >= -k[1:]), np.inf, central)


def given_mixing(covariance, b, variance):
    """The drift and dispersion of Proposition 1, as the paper prints it."""
    x = b @ covariance @ b
    with mpmath.workdps(50):
        product = mpmath.mpf(x) * variance
        c = float((mpmath.sqrt(1 + 4 * product) - 1) / (2 * product)) if x else 1.0
    loading = covariance @ b
    return c * loading, covariance + ((c - 1) / x if x else 0) * np.outer(loading, loading)


def expectation(function, nu, gamma, step=None):
    """E function(h), on a fine grid in log h that is finer still around a step."""
    edges = np.linspace(-150, 150, 601)
    edges = np.union1d(edges, np.linspace(-1, 1, 101))
    if step is not None:
        ladder = 1.5 ** np.arange(-80.0, 0)
        edges = np.union1d(edges, np.log(step) + np.concatenate([-ladder, ladder]))
    law = mixing_law(nu, gamma)

    def panels(u):
        logs = edges[:-1, None] + np.diff(edges)[:, None] * u
        h = np.exp(logs)
        with np.errstate(under="ignore", over="ignore"):
            masses = np.exp(law.logpdf(h) + logs) * np.diff(edges)[:, None]
            return np.sum(function(h) * masses, axis=-2)

    return integrate.fixed_quad(panels, 0, 1, n=20)[0]

"""The Cornish-Fisher law in plain NumPy and SciPy, from its definition."""

import numpy as np
from numpy.polynomial import Polynomial, hermite_e
from scipy import optimize

NODES, WEIGHTS = hermite_e.hermegauss(7)  # exact up to degree 13
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def coefficients(s, k):
    return [-s, 1 + 5 * s**2 - 3 * k, s, k - 2 * s**2]


def expansion_moments(s, k):
    """The standard deviation, skewness and excess kurtosis of ξ(Z), by quadrature."""
    values = sum(np.multiply.outer(a, NODES**j) for j, a in enumerate(coefficients(s, k)))
    second, third, fourth = (values**order @ WEIGHTS for order in (2, 3, 4))
    return np.sqrt(second), third / second**1.5, fourth / second**2 - 3


def standardised(s, k):
    return Polynomial(coefficients(s, k)) / expansion_moments(s, k)[0]


def solved(skewness, excess_kurtosis):
    """The standardised cubic with these moments."""
    target = np.array([skewness, excess_kurtosis])
    root = optimize.root(lambda sk: expansion_moments(*sk)[1:] - target, [0.0, 0.05], tol=1e-14)
    assert np.abs(root.fun).max() < 1e-11
    return standardised(*root.x)


def parameters_across_region(share):
    """(s, k) at 41 values of s, this share of the way between the paper's bounds (2.3) on k."""
    s = np.linspace(-1, 1, 41)[:, None] * (np.sqrt(2) - 1 - 1e-9)
    q = s**2
    k = (1 + 11 * q + (2 * np.asarray(share) - 1) * np.sqrt(q**2 - 6 * q + 1)) / 6
    return np.broadcast_to(s, k.shape).ravel(), k.ravel()

"""How far Li's MSEs at h = 0 lie from the truth, in NumPy and without this library's estimators.

The third moment's MSE and the error of a simulation of it are computed exactly. The skewness is a
ratio, so its MSE is simulated, with leverage from lag 1 as in `hm.models.ASVM` and from lag 2 as
the paper prints it. Run with ``python -m benchmarks.serial_mse``.
"""

import itertools
import math
from collections import Counter

import numpy as np

from benchmarks.harness import print_table
from hmoments_jax.studies.serial_bias import GAMMAS, PAPER, PAPER_REPLICATIONS, PERIODS

OMEGA, PHI, SIGMA, RHO = 0.681**0.5, 0.98, 0.03**0.5, -0.7
VARIANCE = SIGMA**2 / (1 - PHI**2)
BATCHES, PATHS = 4000, 250

# The fourth power of the estimator's error has degree 12 in the returns.
DEGREE = 12
#: The powers (a, b, c) of S1^a S2^b S3^c, where Sk sums the k-th powers of the returns.
POWERS = [
    (a, b, c)
    for a, b, c in itertools.product(range(DEGREE + 1), repeat=3)
    if a + 2 * b + 3 * c <= DEGREE
]
FACTORIALS = np.array([math.prod(map(math.factorial, each)) for each in POWERS], float)


def true_moments(gamma):
    """The third central moment and the skewness, from the lognormal's moments."""
    normal = gamma, 1 + gamma**2, 3 * gamma + gamma**3
    m1, m2, m3 = (OMEGA**k * np.exp(k**2 * VARIANCE / 8) * z for k, z in enumerate(normal, 1))
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    return third, third / (m2 - m1**2) ** 1.5


def transitions(gamma, h):
    """Entry (k, i, j) is the chance of moving from h[i] to h[j], times E[return^k] on that move."""
    shock = (h - PHI * h[:, None]) / SIGMA
    chance = np.exp(-(shock**2) / 2) / (2 * np.pi) ** 0.5 * (h[1] - h[0]) / SIGMA
    chance[np.abs(shock) > 12] = 0  # or products underflow, which is slow
    scale = OMEGA * np.exp(h / 2)[:, None]
    mean, variance = scale * (gamma + RHO * shock), scale**2 * (1 - RHO**2)
    moments = [np.ones_like(mean), mean]
    for k in range(2, DEGREE + 1):
        moments.append(mean * moments[-1] + (k - 1) * variance * moments[-2])
    return chance * np.array(moments)


def binomial_terms():
    """Entry (k, new, old): what a return's k-th power adds to S^new / new!, per S^old / old!."""
    terms = np.zeros((DEGREE + 1, len(POWERS), len(POWERS)))
    for (i, new), (j, old) in itertools.product(enumerate(POWERS), repeat=2):
        gain = np.subtract(new, old)
        if gain.min() >= 0:
            terms[gain @ (1, 2, 3), i, j] = 1 / math.prod(map(math.factorial, gain))
    return terms


def joint_moments(gamma, spacing):
    """E[S1^a S2^b S3^c] by T and (a, b, c), carried forward on a grid of the log variance."""
    h = np.arange(-7, 13, spacing)  # high powers weigh its upper tail
    moves, terms = transitions(gamma, h), binomial_terms()
    state = np.zeros((len(POWERS), len(h)))
    state[0] = spacing * np.exp(-(h**2) / (2 * VARIANCE)) / (2 * np.pi * VARIANCE) ** 0.5
    found = {}
    for n in range(1, max(PERIODS) + 1):
        state = (terms @ (state @ moves)).sum(axis=0)
        if n in PERIODS:
            found[n] = dict(zip(POWERS, FACTORIALS * state.sum(axis=1), strict=True))
    return found


def error_moments(moments, n, truth):
    """The first four moments of the k-statistic less the truth, a polynomial in S1, S2 and S3."""
    size = n / ((n - 1) * (n - 2))
    error = {(0, 0, 1): size, (1, 1, 0): -3 * size / n, (3, 0, 0): 2 * size / n**2}
    error[0, 0, 0] = -truth
    power = {(0, 0, 0): 1.0}
    for _ in range(4):
        before, power = power, Counter()
        for (left, x), (right, y) in itertools.product(before.items(), error.items()):
            power[tuple(np.add(left, right))] += x * y
        yield sum(factor * moments[term] for term, factor in power.items())


def print_exact():
    rows, change = [], 0
    for gamma in GAMMAS:
        grids = [joint_moments(gamma, spacing) for spacing in (0.125, 0.16)]
        for n in PERIODS:
            fine, coarse = (list(error_moments(g[n], n, true_moments(gamma)[0])) for g in grids)
            change = max(change, *np.abs(np.divide(coarse, fine) - 1))
            bias, mse, _, fourth = fine
            error, paper = ((fourth - mse**2) / PAPER_REPLICATIONS) ** 0.5, PAPER[n, gamma, 0][1]
            figures = [f"{each:.4f}" for each in (bias, mse, error, paper)]
            rows.append([n, gamma, *figures, f"{(paper - mse) / error:.1f}"])
    print(
        f"The third moment, exactly. A coarser grid changes no moment by over {change:.0e} of it."
    )
    header = ["T", "γ", "Bias", "MSE", f"Standard error of {PAPER_REPLICATIONS:,} paths"]
    print_table([*header, "Paper", "Distance"], sorted(rows))


def squared_errors(rng):
    """One batch's mean squared errors of the skewness, by the leverage's first lag, T and γ."""
    periods = max(PERIODS)
    shocks, own = rng.standard_normal((2, periods + 1, PATHS))
    h = np.empty((periods, PATHS))
    h[0] = VARIANCE**0.5 * rng.standard_normal(PATHS)
    for t in range(1, periods):
        h[t] = PHI * h[t - 1] + SIGMA * shocks[t - 1]
    scale, errors = OMEGA * np.exp(h / 2), np.empty((2, len(PERIODS), len(GAMMAS)))
    for lag in range(2):
        noise = RHO * shocks[lag : lag + periods] + (1 - RHO**2) ** 0.5 * own[:periods]
        for j, gamma in enumerate(GAMMAS):
            r = scale * (gamma + noise)
            powers = r, r * r, r * r * r
            for i, n in enumerate(PERIODS):
                m1, m2, m3 = (each[:n].mean(axis=0) for each in powers)
                third = n**2 / ((n - 1) * (n - 2)) * (m3 - 3 * m1 * m2 + 2 * m1**3)
                skewness = third / (m2 - m1**2) ** 1.5
                errors[lag, i, j] = np.mean((skewness - true_moments(gamma)[1]) ** 2)
    return errors


def print_simulated():
    rng = np.random.default_rng(0)
    batches = np.array([squared_errors(rng) for _ in range(BATCHES)])
    means, errors = batches.mean(axis=0), batches.std(axis=0, ddof=1) / BATCHES**0.5
    # The paper's own error is taken to be ours at its number of paths.
    widening = (1 + BATCHES * PATHS / PAPER_REPLICATIONS) ** 0.5
    rows = []
    for (i, n), (j, gamma) in itertools.product(enumerate(PERIODS), enumerate(GAMMAS)):
        paper = PAPER[n, gamma, 0][4]
        rows.append([n, gamma, f"{paper:.4f}"])
        for mse, error in zip(means[:, i, j], errors[:, i, j], strict=True):
            rows[-1] += [f"{mse:.4f} ({error:.4f})", f"{(paper - mse) / (widening * error):.1f}"]
    print(f"The skewness, from {BATCHES * PATHS:,} paths, with standard errors in parentheses.")
    header = ["MSE with leverage from lag 1", "Distance", "From lag 2", "Distance"]
    print_table(["T", "γ", "Paper", *header], rows)


if __name__ == "__main__":
    print_exact()
    print_simulated()

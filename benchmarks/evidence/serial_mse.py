"""The mean squared errors of Li's Table 2 at h = 0, in NumPy and without this library's code.

It tells a fault in our study from a difference with the paper. The paper prints a model whose
leverage starts at lag 2, and `hm.models.ASVM` starts it at lag 1, so both are run.
Run with ``python -m benchmarks.serial_mse``.
"""

import numpy as np

from benchmarks.harness import print_table
from hmoments_jax.studies.serial_bias import GAMMAS, PAPER, PERIODS

OMEGA, PHI, SIGMA, RHO = 0.681**0.5, 0.98, 0.03**0.5, -0.7
VARIANCE = SIGMA**2 / (1 - PHI**2)
BATCHES, PATHS = 500, 2000


def true_moments(gamma):
    """The third central moment and the skewness, from the lognormal's moments."""
    normal = gamma, 1 + gamma**2, 3 * gamma + gamma**3
    m1, m2, m3 = (OMEGA**k * np.exp(k**2 * VARIANCE / 8) * z for k, z in enumerate(normal, 1))
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    return third, third / (m2 - m1**2) ** 1.5


def squared_errors(rng, leverage_lag):
    """One batch's mean squared errors, by T, γ and estimator."""
    periods = max(PERIODS)
    shocks, own = rng.standard_normal((2, periods + 1, PATHS))
    h = np.empty((periods, PATHS))
    h[0] = VARIANCE**0.5 * rng.standard_normal(PATHS)
    for t in range(1, periods):
        h[t] = PHI * h[t - 1] + SIGMA * shocks[t - 1]
    noise = RHO * shocks[leverage_lag - 1 :][:periods] + (1 - RHO**2) ** 0.5 * own[:periods]
    scale = OMEGA * np.exp(h / 2)
    errors = np.empty((len(PERIODS), len(GAMMAS), 2))
    for j, gamma in enumerate(GAMMAS):
        returns = scale * (gamma + noise)
        for i, n in enumerate(PERIODS):
            x = returns[:n] - returns[:n].mean(axis=0)
            third = n / ((n - 1) * (n - 2)) * (x * x * x).sum(axis=0)
            estimates = np.stack([third, third / (x * x).mean(axis=0) ** 1.5], axis=1)
            errors[i, j] = np.mean((estimates - true_moments(gamma)) ** 2, axis=0)
    return errors


def main():
    rng = np.random.default_rng(0)
    runs = [np.array([squared_errors(rng, lag) for _ in range(BATCHES)]) for lag in (1, 2)]
    rows = []
    for k, estimator in enumerate(["Third moment", "Skewness"]):
        for i, n in enumerate(PERIODS):
            for j, gamma in enumerate(GAMMAS):
                cells = [run[:, i, j, k] for run in runs]
                found = [f"{c.mean():.4f} ({c.std(ddof=1) / BATCHES**0.5:.4f})" for c in cells]
                rows.append([estimator, n, gamma, *found, PAPER[n, gamma, 0][1 + 3 * k]])
    print(f"{BATCHES * PATHS:,} paths, with standard errors in parentheses.")
    print_table(["Estimator", "T", "γ", "Leverage from lag 1", "From lag 2", "Paper"], rows)


if __name__ == "__main__":
    main()

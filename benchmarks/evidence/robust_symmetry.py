"""The tests of symmetry on real stocks made symmetric, and on a skewed law.

Flipping each centred row's sign at random keeps the volatilities and the correlations, and leaves
no skewness. It needs the examples extra. Name rows on the command line to run only those.
"""

import functools
import sys

import jax
import numpy as np

import hmoments_jax as hm
from benchmarks.harness import print_machine, print_table

DAYS, STOCKS, SAMPLES, LEVEL = 2500, 10, 200, 0.05
X = 100 * hm.example_returns("stocks").to_numpy()[-DAYS:, :STOCKS]


def flipped(seed):
    return (X - X.mean(axis=0)) * np.random.default_rng(seed).choice([-1, 1], (DAYS, 1))


def skewed(seed):
    """A NIG law with the stocks' covariance, under which equal weights have a skewness of −0.5."""
    law = hm.GeneralizedHyperbolic.nig(0.0, np.cov(X.T), np.full(STOCKS, -0.0105), gamma=0.8)
    return np.asarray(law.sample(jax.random.key(seed), (DAYS,)))


ROWS = {
    "independent": (flipped, hm.fit_gh),
    "skewed": (skewed, hm.fit_gh),
    "dynamic": (flipped, hm.models.fit_factor_garch),
    "correlated": (flipped, functools.partial(hm.models.fit_factor_garch, correlated=True)),
}


def rejections(fit):
    """By each test, or NaN if its status is not fine. Last, whether the fit is poor."""
    found = []
    for method in "outer_product", "robust":
        tests = hm.models.symmetry_tests(fit, method)
        pair = tests.lagrange_multiplier, tests.likelihood_ratio
        found += [each.p_value < LEVEL if tests.status == hm.Status.OK else np.nan for each in pair]
    return [*found, fit.distribution.status == hm.Status.POOR_FIT]


def row(name):
    draw, fit = ROWS[name]
    found = np.array([rejections(fit(draw(seed), "nig")) for seed in range(SAMPLES)], float)
    used = np.isfinite(found).sum(axis=0)
    return [name, f"{used[0]} / {used[2]}", *(f"{100 * rate:.1f}" for rate in np.nanmean(found, 0))]


if __name__ == "__main__":
    print_machine()
    print(f"Rejections at the {LEVEL:.0%} level in percent")
    header = ["Row", "Usable, plain / robust", "LM", "LR", "Robust LM", "Robust LR", "Poor fits"]
    print_table(header, map(row, sys.argv[1:] or ROWS))

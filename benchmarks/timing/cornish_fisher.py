"""Solve the corrected Cornish-Fisher law for 10,000 pairs of moments, against SciPy's root finder.

Run ``python -m benchmarks.cornish_fisher``.
"""

import numpy as np
from scipy import optimize

import hmoments_jax as hm
from benchmarks.harness import own_peak, print_machine, print_table, race, timed

PAIRS = 10_000


def pairs_in_region():
    rng = np.random.default_rng(0)
    skewness = rng.uniform(-4, 4, PAIRS)
    return skewness, rng.uniform(*hm.distributions.cornish_fisher_kurtosis_range(skewness))


def residual(point, skewness, excess_kurtosis):
    # The peer gets our coordinates and start, and Python floats, which all make it faster.
    b, c = point.tolist()
    variance = 1 + 2 * b * b + 6 * c * c
    third = 2 * b * (3 + 4 * b * b + c * (18 + 54 * c))
    fourth = c * (1 + c * (9 + c * (54 + 135 * c))) + b * b * (2 + 2 * b * b + c * (24 + 90 * c))
    return third / variance**1.5 - skewness, 24 * fourth / variance**2 - excess_kurtosis


def with_scipy(skewness, excess_kurtosis):
    pairs = zip(skewness.tolist(), excess_kurtosis.tolist(), strict=True)
    b, c = np.transpose([optimize.root(residual, (0.0, 1 / 6), pair).x for pair in pairs])
    s = 2 * b / (1 + np.sqrt(1 + 4 * b**2))
    return s, c * (1 - s**2) + 2 * s**2


def agree(law, roots):
    np.testing.assert_allclose(law.expansion_parameters, roots, rtol=0, atol=1e-7)


def main():
    print_machine()
    shape = pairs_in_region()
    found = race(
        lambda: timed(lambda: hm.CornishFisher(0.0, 1.0, *shape)),
        lambda: timed(lambda: with_scipy(*shape), least=1),
        agree,
    )
    ours, peer, _ = found
    header = ["pairs", "first call, s", "warm, ms", "peak, GB", "SciPy loop, ms", "ratio"]
    row = f"{PAIRS:,}", f"{ours.first:.2f}", f"{1e3 * ours.warm:.2f}", f"{own_peak():.2f}"
    print_table(header, [[*row, f"{1e3 * peer.warm:.0f}", found.ratio()]])


if __name__ == "__main__":
    main()

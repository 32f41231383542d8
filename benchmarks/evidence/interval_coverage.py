"""How often the 95% intervals of ``performance_difference`` hold the true difference.

The truth is that of two portfolios over all the example's months, from which independent samples
are drawn. Run as ``python -m benchmarks.interval_coverage``. It needs the examples extra.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import hmoments_jax as hm
from benchmarks.harness import print_table

PERIODS, SAMPLES, RESAMPLES = 240, 500, 500
MEASURES = ("utility_gain", "geometric_mean", "std", "third_moment", "sharpe_ratio")


def covers(pair, truth, gamma, key):
    draw, resample = jax.random.split(key)
    sample = jax.random.choice(draw, pair, (PERIODS,))
    gap = hm.portfolio.performance_difference(
        resample, *sample.T, 12, gamma=gamma, replications=RESAMPLES
    )
    lower, upper = (
        jnp.stack([getattr(end, n) for n in MEASURES]) for end in (gap.lower, gap.upper)
    )
    return (lower <= truth) & (truth <= upper)


def main():
    x = hm.example_returns("portfolios").to_numpy()
    least_variance = hm.optimize(
        hm.estimate(x, "sample"), hm.portfolio.MinimumVariance(), hm.Constraints(upper=0.2)
    )
    pair = np.column_stack([x @ np.asarray(least_variance.weights), x.mean(axis=1)])
    rows = []
    for gamma in (5.0, 15.0, 50.0):
        ours, theirs = (
            hm.portfolio.performance(r, 12, gamma=gamma, benchmark=pair[:, 1]) for r in pair.T
        )
        truth = np.array([getattr(ours, name) - getattr(theirs, name) for name in MEASURES])
        hits = hm.monte_carlo(Partial(covers, pair, truth, gamma), jax.random.key(0), SAMPLES, 1)
        rows.append([f"{gamma:g}", *(f"{share:.0%}" for share in np.mean(hits, axis=0))])
    print(f"{SAMPLES} samples of {PERIODS} months")
    print_table(["gamma", *MEASURES], rows)


if __name__ == "__main__":
    main()

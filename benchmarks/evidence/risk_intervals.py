"""How often 95% intervals for moments and tail risk hold the true figure.

Run ``python -m benchmarks.risk_intervals``. The true figures are those of the true moments.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from scipy import signal, stats

import hmoments_jax as hm
from benchmarks.harness import print_table
from tests.models.forecasting.plain import gjr

SAMPLES, REPLICATIONS, ALPHAS = 1000, 499, np.array([0.05, 0.01])
SKEWED = stats.norminvgauss(1, -0.35)
FIGURES = ["mean", "std", "skewness", "kurtosis", "5% VaR", "1% VaR", "5% ES", "1% ES"]


def independent(rng, n, count):
    return SKEWED.rvs((n, count), random_state=rng)


def smoothed(rng, n, count):
    return signal.lfilter([1], [1, -0.4], independent(rng, n + 50, count), axis=0)[50:]


def clustered(rng, n, count):
    return gjr(rng, n + 100, count, (0.03, 0.1, 0.82, 10, 0.0))[0][100:]


def figures(moments):
    risk = hm.tail_risk(moments, ALPHAS)
    return jnp.concatenate([jnp.stack(moments), risk.value_at_risk, risk.expected_shortfall])


def studentised(key, series, block_length):
    found = hm.risk.risk_intervals(
        key, series, ALPHAS, block_length=block_length, replications=REPLICATIONS
    )
    parts = [each for name, each in vars(found).items() if name != "status"]
    return [jnp.hstack([getattr(each, end) for each in parts]) for end in ("lower", "upper")]


def percentile(key, series, block_length):
    def function(x):
        return figures(hm.estimate(x, "sample").portfolio(np.ones(1)))

    found = hm.bootstrap(
        key, function, series, block_length=block_length, replications=REPLICATIONS
    )
    return found.lower, found.upper


def coverage(law, n, method, block_length):
    rng = np.random.default_rng(n)
    long = law(rng, 2000, 5000).ravel()
    truth = figures(hm.Moments(long.mean(), long.std(), stats.skew(long), stats.kurtosis(long)))
    samples = jax.random.split(jax.random.key(n), SAMPLES), law(rng, n, SAMPLES).T
    interval = functools.partial(method, block_length=block_length)
    lower, upper = jax.lax.map(lambda each: interval(*each), samples)
    shares = np.mean((lower <= truth) & (truth <= upper), axis=0)
    labels = [law.__name__, f"{n:,}", method.__name__, block_length or "∛n"]
    return [*labels, *(f"{100 * share:.0f}" for share in shares)]


def main():
    cases = [(independent, n, studentised, None) for n in (60, 120, 300, 1000)]
    cases += [(independent, 300, studentised, 1), (independent, 300, percentile, None)]
    cases += [
        (law, 300, studentised, block) for law in (smoothed, clustered) for block in (None, 1)
    ]
    print_table(["returns", "n", "interval", "block", *FIGURES], (coverage(*c) for c in cases))


if __name__ == "__main__":
    main()

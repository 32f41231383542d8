"""The VaR of several simulated periods over the true one, and the level of the shortfall test.

Run ``python -m benchmarks.forecast_horizons``.
"""

import warnings

import jax
import numpy as np
from scipy import stats

import hmoments_jax as hm
from benchmarks.harness import print_table
from tests.models.forecasting.plain import gjr

ALPHAS, HISTORIES, PERIODS = np.array([0.01, 0.05]), 100, 5000
#: (alpha, gamma, beta, degrees of freedom, phi), the horizon and the size of a shock.
PROCESSES = {
    "GJR, t(8)": ((0.03, 0.1, 0.87, 8, 0.0), 10, 0.01),
    "GJR, t(5), more persistent": ((0.02, 0.16, 0.89, 5, 0.0), 10, 0.01),
    "AR(1), φ = 0.5": ((0.0, 0.0, 0.0, 30, 0.5), 12, 0.02),
}


def horizon_rows(name, process, horizon, size):
    rng, ratios = np.random.default_rng(0), []
    histories, variances = gjr(rng, PERIODS, HISTORIES, process)
    for seed, (past, variance) in enumerate(zip(histories.T, variances, strict=True)):
        future = gjr(rng, horizon, 200_000, process, variance, past[-1])[0]
        true = -np.quantile(np.prod(1 + size * future, axis=0) - 1, ALPHAS)
        law = hm.forecast(size * past, horizon, jax.random.key(seed))
        with warnings.catch_warnings(action="ignore", category=hm.errors.InputWarning):
            summed = hm.value_at_risk(size * past, ALPHAS, horizon=horizon)
        found = hm.value_at_risk(law, ALPHAS), hm.value_at_risk(law.portfolio([1.0]), ALPHAS)
        ratios.append(np.array([*found, summed]) / true)
    labels = "forecast", "its four moments", "independent periods"
    for label, each in zip(labels, np.moveaxis(ratios, 0, -1), strict=True):
        cells = [f"{np.median(r):.2f}, {np.mean(np.abs(r - 1) <= 0.1):.0%}" for r in each]
        yield [f"{name}, h = {horizon}", label, *cells]


def rejections(n, alpha):
    """The share of t(5) samples in which the test rejects at 5%: the true and a normal tail."""
    law = stats.t(5)
    var = law.isf(alpha)
    shortfall = law.expect(lb=var, conditional=True)
    thin = var * stats.norm.pdf(z := stats.norm.isf(alpha)) / alpha / z
    returns = law.rvs((n, 5000), random_state=np.random.default_rng(n))
    tests = (hm.risk.shortfall_test(returns, var, each, alpha) for each in (shortfall, thin))
    return [f"{n:,}", alpha, *(f"{np.mean(each.understated.p_value < 0.05):.1%}" for each in tests)]


def main():
    rows = [row for name, terms in PROCESSES.items() for row in horizon_rows(name, *terms)]
    print_table(["process", "source", "1%: median, within 10%", "5%"], rows)
    rows = [rejections(n, alpha) for n in (250, 1000, 5000) for alpha in ALPHAS]
    print_table(["n", "alpha", "rejects the true shortfall", "rejects a normal tail"], rows)


if __name__ == "__main__":
    main()

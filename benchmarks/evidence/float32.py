"""Each estimator's error in float32, against float64 on the same real returns."""

import jax
import numpy as np

import hmoments_jax as hm
from benchmarks import harness


def equal(x):
    return np.full(x.shape[1], 1 / x.shape[1], x.dtype)


def moment(estimator):
    return lambda x: estimator(x).portfolio(equal(x))


def shrinkage(function, *targets):
    def figures(x):
        result = function(x, *targets)
        return result.b, result.estimate.portfolio(equal(x))

    return figures


def risk(x):
    result = hm.tail_risk(x, 0.01)
    return result.value_at_risk, result.expected_shortfall


STRUCTURED = ("one_factor", "constant_correlation")
ESTIMATORS = {
    "`covariance`": moment(hm.covariance),
    "`coskewness`": moment(hm.coskewness),
    "`cokurtosis`": moment(hm.cokurtosis),
    "`excess_cokurtosis`": moment(hm.excess_cokurtosis),
    "`shrink_covariance`, unbiased loss": shrinkage(hm.shrink_covariance),
    "`shrink_coskewness`, unbiased loss": shrinkage(hm.shrink_coskewness),
    "`shrink_excess_cokurtosis`, unbiased loss": shrinkage(hm.shrink_excess_cokurtosis),
    "`shrink_coskewness`, factor and correlation": shrinkage(hm.shrink_coskewness, STRUCTURED),
    "`shrink_cokurtosis`, factor and correlation": shrinkage(hm.shrink_cokurtosis, STRUCTURED),
    "`ewma_comoment`, order 4": moment(lambda x: hm.moments.ewma_comoment(x, 4)),
    "`jorion_mean`": lambda x: hm.moments.jorion_mean(x).estimate,
    "`ledoit_wolf`": shrinkage(hm.moments.ledoit_wolf),
    "`estimate`": moment(hm.estimate),
    "`serial_skewness`, 20 lags": lambda x: hm.serial_skewness(x, 20).skewness,
    "`tail_risk`, 1%": risk,
    "`forecast`, 1% VaR": lambda x: hm.value_at_risk(hm.forecast(x), 0.01),
    "`optimize`, weights": lambda x: hm.optimize(hm.estimate(x, "sample")).weights,
    "`fit_gh`, NIG, 5 assets: 1% VaR": lambda x: hm.value_at_risk(
        hm.fit_gh(x[:, :5], "nig").distribution, 0.01, weights=equal(x[:, :5])
    ),
}


def error(estimator, x):
    """The largest error of any result, over that result's largest magnitude."""
    single = x.astype(np.float32)
    with jax.enable_x64(False):
        rough = jax.tree.leaves(jax.device_get(estimator(single)))
    exact = jax.tree.leaves(jax.device_get(estimator(single.astype(np.float64))))
    pairs = zip(rough, exact, strict=True)
    return max(np.abs(a - b).max() / (np.abs(b).max() or 1) for a, b in pairs)


def main():
    harness.print_machine()
    tables = [hm.example_returns(name).to_numpy() for name in ("portfolios", "stocks")]
    rows = ([name, *(f"{error(each, x):.0e}" for x in tables)] for name, each in ESTIMATORS.items())
    harness.print_table(["Estimator", "Monthly, 819 × 30", "Daily, 8,312 × 20"], rows)


if __name__ == "__main__":
    main()

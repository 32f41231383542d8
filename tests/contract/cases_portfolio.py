import numpy as np

import hmoments_jax as hm
from hmoments_jax.portfolio import GroupLimit, LinearLimit, MinimumRisk, RiskParity
from tests.contract.case import Case
from tests.support import skewed_returns

X = skewed_returns(24, 4)
MEANS = X.mean()[None]
W = np.array([0.1, 0.2, 0.3, 0.4])


def utility(x, gamma, upper):
    result = hm.optimize(hm.estimate(x, "sample"), hm.CRRA(gamma), hm.Constraints(upper=upper))
    # The residual and the count of evaluations depend on rounding.
    return result.weights, result.objective, result.multipliers, result.status


def values(x, shares):
    m = hm.estimate(x, "sample")
    objectives = (
        hm.portfolio.MVSK(*shares),
        hm.portfolio.MinimumVariance(),
        MinimumRisk(alpha=shares[0], method="gaussian"),
        RiskParity(shares=shares),
        hm.portfolio.MaximumSharpe(shares[0] / 100),
    )
    return [objective.value(m, W.astype(m.dtype)) for objective in objectives]


def surface(x, means):
    constraints = hm.Constraints(limits=[GroupLimit([0, 1], upper=0.45), LinearLimit(W, lower=0.2)])
    m = hm.estimate(x, "sample")
    return hm.portfolio.skewness_frontier(m, constraints, means=means, stds=[0.04])


def tangency(x, rate):
    result = hm.optimize(hm.estimate(x, "sample"), hm.portfolio.MaximumSharpe(rate))
    return result.weights, result.objective, result.status


def tilted(x, most):
    result = hm.portfolio.tilt(hm.estimate(x, "sample"), W, most)
    return result.objective, result.status


CASES = [
    Case("MaximumSharpe", tangency, (X, np.array(0.001))),
    Case("tilt Limit", tilted, (X, np.array(0.002))),
    Case("optimize CRRA Constraints", utility, (X, *np.array([20, 0.45]))),
    Case("MVSK Objective MinimumVariance MinimumRisk RiskParity", values, (X, W)),
    Case(
        "skewness_frontier efficient_frontier GroupLimit LinearLimit",
        surface,
        (X, MEANS),
    ),
]

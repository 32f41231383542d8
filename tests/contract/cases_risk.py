import jax
import numpy as np

import hmoments_jax as hm
from tests.contract.case import Case
from tests.support import skewed_returns

X = skewed_returns(40, 3)
W = np.array([0.5, 0.3, 0.2])
KEY = jax.random.key(0)
ALPHA = np.array(0.11)


def figures(x, w, alpha):
    assets = hm.distributions.MultivariateCornishFisher(hm.estimate(x, "sample"))
    return (
        hm.tail_risk(assets, alpha, weights=w),
        hm.value_at_risk(x, alpha, "modified"),
        hm.expected_shortfall(x, alpha, "historical", w),
    )


def forecast_tests(x, forecasts, alpha):
    return hm.risk.coverage_tests(x, forecasts, alpha), hm.risk.quantile_loss(x, forecasts, alpha)


def funds(x):
    found = hm.risk.fund_risk(KEY, x, replications=2, trim=0)
    return found.fully_shrunk, found.corrected_test.anderson_darling.statistic


CASES = [
    Case("coverage_tests quantile_loss", forecast_tests, (X, np.full(X.shape, 0.04), ALPHA)),
    Case("fund_risk goodness_of_fit", funds, (X,), scale_free=lambda result: result[1]),
    Case(
        "tail_risk value_at_risk expected_shortfall MultivariateCornishFisher",
        figures,
        (X, W, ALPHA),
        scale_free=lambda result: result[0].expected_shortfall / result[1],
    ),
    Case(
        "risk_contributions",
        lambda x, w: hm.risk.risk_contributions(x, w, method="gaussian"),
        (X, W),
        scale_free=lambda result: result.value_at_risk.component / result.std.total,
    ),
]

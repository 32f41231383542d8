"""A seed passed where a random key belongs gets one clear message, from every random function."""

import inspect

import numpy as np
import pytest

import hmoments_jax as hm
from tests.contract.test_contract import public

X = np.random.default_rng(0).normal(0, 0.02, (40, 2))
MIXING = hm.distributions.TwoPointMixing(0.2, 4.0)
LAW = hm.distributions.SkewT(7.0, 0.75)
MODEL = hm.models.FactorModel([[1.0], [2.0]], LAW, LAW)
ESTIMATORS = {"sample": hm.coskewness, "shrunk": hm.shrink_coskewness}
CALLS = {
    "CornishFisher": lambda key: hm.CornishFisher(0, 1, 0, 1).sample(key),
    "SkewT": LAW.sample,
    "NormalMixture": hm.distributions.NormalMixture(0.0, 1.0, 0.0, MIXING).sample,
    "UnivariateNormalMixture": hm.distributions.UnivariateNormalMixture(0, 1, 0, MIXING).sample,
    "FactorModel": lambda key: MODEL.simulate(key, 5),
    "FactorGARCH": lambda key: hm.models.FactorGARCH(0, hm.models.GQARCH(1, 0, 0)).simulate(key, 5),
    "ASVM": lambda key: hm.models.ASVM().simulate(key, 5),
    "Runner": lambda key: hm.studies.Runner(key, 2)("run", lambda key: 0.0),
    "serial_skewness_errors": lambda key: hm.moments.serial_skewness_errors(key, X),
    "goodness_of_fit": lambda key: hm.risk.goodness_of_fit(key, X),
    "risk_intervals": lambda key: hm.risk.risk_intervals(key, X),
    "bootstrap": lambda key: hm.bootstrap(key, hm.covariance, X),
    "forecast": lambda key: hm.forecast(X, 2, key),
    "fund_risk": lambda key: hm.risk.fund_risk(key, X),
    "performance_difference": lambda key: hm.portfolio.performance_difference(key, *X.T, 12),
    "compare_allocations": lambda key: hm.studies.compare_allocations(key, X, 20, 12, upper=None),
    "compare_estimators": lambda key: hm.studies.compare_estimators(
        key, lambda key: MODEL.simulate(key, 9), hm.coskewness(X), ESTIMATORS, 2
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_seed_is_refused(name):
    with pytest.raises(ValueError, match=r"key is 0\. Pass one random key"):
        CALLS[name](0)


def test_every_function_that_takes_a_key_first_is_tried():
    functions = {name: each for name, each in public().items() if inspect.isfunction(each)}
    random = {
        name
        for name, each in functions.items()
        if next(iter(inspect.signature(each).parameters)) == "key"
    }
    assert random <= set(CALLS)

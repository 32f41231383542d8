import jax
import numpy as np

import hmoments_jax as hm
from tests.contract.case import Case
from tests.support import skewed_returns

X = skewed_returns(12, 2)
W = np.array([0.6, 0.4])
KEY = jax.random.key(0)
MONTHS = np.repeat([1, 2], [5, 7])


def estimators(x, w):
    return (
        hm.serial_skewness(x, 2),
        hm.moments.serial_skewness_by_lag(x, 2),
        hm.moments.circular_cross_covariances(x, 2),
        hm.moments.serial_skewness_gmm(x, 2, w),
        hm.moments.serial_coskewness(x, 2).dense(),
    )


def model(c, gamma, omega, phi, sigma, rho):
    process = hm.models.ASVM(c=c, gamma=gamma, omega=omega, phi=phi, sigma=sigma, rho=rho)
    bias = hm.moments.serial_bias(process.cross_covariances(3), 6, 1)
    return process.moments(), process.simulate(KEY, 3), bias


CASES = [
    Case(
        "serial_skewness serial_skewness_by_lag circular_cross_covariances serial_skewness_gmm "
        "serial_coskewness",
        estimators,
        (X, np.linspace(1, 2, 11)),
        scale_free=lambda result: [result[i].skewness for i in (0, 1, 3)],
    ),
    Case(
        "serial_skewness_errors",
        lambda r: hm.moments.serial_skewness_errors(KEY, r, 2, replications=4),
        (X[:, 0],),
        scale_free=lambda result: result.skewness,
    ),
    Case(
        "ASVM serial_bias",
        model,
        tuple(map(np.array, (0.04, 0.1, 0.8, 0.9, 0.2, -0.7))),
        returns=False,
        float32_differs="the normal draws depend on the dtype",
    ),
    Case(
        "monthly_skewness",
        lambda r, w: hm.models.monthly_skewness(r, MONTHS, 1, weights=w),
        (X, W),
        scale_free=lambda result: result.average_skewness,
        allows_nan="it marks a day on which a stock has no return",
    ),
    Case(
        "newey_west_regression predictive_regression",
        lambda r, x: (hm.models.newey_west_regression(r, x), hm.models.predictive_regression(r, x)),
        tuple(X.T),
        scale_free=lambda fits: [fit.t_statistics for fit in fits],
    ),
    Case(
        "market_timing",
        lambda r, x, gamma: hm.models.market_timing(r, x, 8, gamma=gamma, lower=-2.0),
        (*X.T, np.array(30.0)),
    ),
]
EXEMPT = {"serial_matrices": "it takes two counts and no arrays"}
EXEMPT["serial_bias_study"] = "it runs the engine and gives rows of plain numbers"

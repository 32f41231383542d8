import jax
import numpy as np
from jax.tree_util import Partial

import hmoments_jax as hm
from tests.contract.case import Case
from tests.support import skewed_returns

KEY = jax.random.key(0)
X = skewed_returns(12, 3)


def momentum(strength, window, current, rows, features, state):
    mean = hm.portfolio.padded_estimate(window, rows).mean
    trend = state / 2 + features["signal"][-1]
    return jax.nn.softmax(strength * (mean + trend)) * 0.8 + current / 10, trend


def run_and_measure(x, strength, costs, signal, state):
    options = {"every": 2, "costs": costs, "features": {"signal": signal}, "state": state}
    run = hm.portfolio.backtest(x, Partial(momentum, strength), 5, **options)
    measures = hm.portfolio.performance(run, 12, gamma=strength)
    gap = hm.portfolio.performance_difference(KEY, run, run.gross_returns / 2, 12, replications=3)
    return run, measures, gap


def allocations(x):
    options = {"gammas": [15.0], "upper": 0.9, "every": 3, "replications": 3}
    study = hm.studies.compare_allocations(KEY, x, 24, 12, **options)
    return study.runs.weights, study.performance.std, study.intensity


CASES = [
    Case(
        "backtest padded_estimate performance performance_difference",
        run_and_measure,
        (X, np.array(20.0), np.abs(X) / 5, skewed_returns(12, 3, seed=1), X[0]),
    ),
    Case("performance", lambda x: hm.portfolio.performance(x, 12), (X,)),
    Case("compare_allocations", allocations, (skewed_returns(30, 3),)),
]

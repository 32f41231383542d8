"""Bad input is refused before anything is compiled, with the cause and the remedy."""

import jax
import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from hmoments_jax.portfolio import (
    MVSK,
    GroupLimit,
    Limit,
    LinearLimit,
    MaximumSharpe,
    MinimumRisk,
    RiskParity,
    efficient_frontier,
    skewness_frontier,
    tilt,
)
from tests.support import skewed_returns

X = skewed_returns(20, 4)


@pytest.fixture(scope="module")
def m():
    return hm.estimate(X, "sample")


def under(m, **options):
    return hm.optimize(m, constraints=hm.Constraints(**options))


def sum_of_squares(w):
    return w @ w


def limited(m, function, upper=1):
    return under(m, limits=Limit(function, upper=upper))


REFUSALS = {
    "add to 0.8, .* at least 0.25": lambda m: under(m, upper=0.2),
    "add to 1.2, .* at most 0.25": lambda m: under(m, lower=0.3),
    "lower = 0.5 and upper = 0.4 for asset 1": lambda m: under(m, lower=[0, 0.5], upper=0.4),
    r"upper has shape \(3,\), but there are 4": lambda m: under(m, upper=[1, 1, 1]),
    "lower has 2 and upper has 3": lambda m: under(m, lower=[0, 0], upper=[1, 1, 1]),
    "for a batch use jax.vmap": lambda m: under(m, upper=np.ones((2, 4))),
    "upper has a missing value": lambda m: under(m, upper=np.nan),
    "upper has labels": lambda m: under(m, upper=pd.Series([1.0] * 4)),
    "budget has the text": lambda m: under(m, budget="all"),
    "max_leverage is -1": lambda m: under(m, max_leverage=-1),
    "Pass current": lambda m: under(m, costs=0.01),
    "costs holds -0.01": lambda m: under(m, current=0, costs=-0.01),
    "limits holds something else": lambda m: under(m, limits=[(0, 1)]),
    "the member 4, but there are 4": lambda m: under(m, limits=GroupLimit([4], upper=1)),
    "mask of length 2": lambda m: under(m, limits=GroupLimit([True, False], upper=1)),
    "one column per asset": lambda m: under(m, limits=LinearLimit([1, 2], upper=1)),
    "A mask must be boolean": lambda m: GroupLimit([1, 0, 1], upper=1),
    "For names use hm.labelled": lambda m: under(m, limits=GroupLimit(["banks"], upper=1)),
    "members cannot be traced": lambda m: jax.jit(lambda i: GroupLimit(i, upper=1))(np.arange(2)),
    "A limit has no value": lambda m: GroupLimit([0]),
    "equal together with": lambda m: GroupLimit([0], lower=0, equal=1),
    "has 3 numbers, but the limit has 2": lambda m: LinearLimit(np.eye(2), upper=[1, 1, 1]),
    "gamma is -1": lambda m: hm.CRRA(-1),
    "Unknown order 5": lambda m: hm.CRRA(order=5),
    "variance has shape": lambda m: MVSK(variance=[1, 2]),
    "Unknown measure": lambda m: MinimumRisk("cvar"),
    "Unknown method": lambda m: MinimumRisk(method="empirical"),
    "local minimum for nearly": lambda m: MinimumRisk("value_at_risk", method="historical"),
    "'historical' needs returns": lambda m: hm.optimize(m, MinimumRisk(method="historical")),
    "risk_free has shape": lambda m: MaximumSharpe([0.01, 0.02]),
    "A limit's function is": lambda m: Limit([1, 2], upper=1),
    "Pass lower, upper or both.$": lambda m: Limit(sum_of_squares),
    r"limits\[0\] gave shape \(4, 4\)": lambda m: limited(m, lambda w: w * w[:, None]),
    "gave a tuple": lambda m: limited(m, lambda w: (w[0], w[1])),
    "gave values of type bool": lambda m: limited(m, lambda w: w[0] > 0.1),
    "has 2 numbers, but the limit has 4": lambda m: limited(m, lambda w: w, [1, 1]),
    "max_tracking_error is 0": lambda m: tilt(m, np.full(4, 0.25), 0),
    r"benchmark has shape \(3,\)": lambda m: tilt(m, np.ones(3) / 3, 0.01),
    "relative gain": lambda m: tilt(m, np.ones(4) / 4, 1, hm.Constraints(current=0, costs=0.1)),
    "has no rows": lambda m: hm.optimize(m, row_weights=np.ones(20)),
    "shares holds 0": lambda m: RiskParity(shares=[1, 0]),
    "one share per asset": lambda m: hm.optimize(m, RiskParity(shares=[1, 1])),
    r"hm.estimate\(returns\), a forecast": lambda m: hm.optimize(m.portfolio(np.ones(4))),
    "objective is <class": lambda m: hm.optimize(m, hm.CRRA),
    "Return one number": lambda m: hm.optimize(m, lambda w: w),
    "constraints is None": lambda m: hm.optimize(m, hm.CRRA(), None),
    "number of assets is unknown": lambda m: hm.optimize(None, lambda w: w[0]),
    "this problem needs moments": lambda m: hm.optimize(None, start=np.ones(4)),
    r"start has shape \(3,\)": lambda m: hm.optimize(m, start=np.ones(3)),
    "restarts is -1": lambda m: hm.optimize(m, restarts=-1),
    "batch of comoments": lambda m: hm.optimize(jax.tree.map(lambda a: np.stack([a, a]), m)),
    "sets the mean itself": lambda m: efficient_frontier(m, hm.Constraints(target_mean=0)),
    "means has shape": lambda m: efficient_frontier(m, means=0.01),
    "stds has shape": lambda m: skewness_frontier(m, means=[0.01], stds=np.ones((3, 2))),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused(m, message):
    with pytest.raises(ValueError, match=message):
        REFUSALS[message](m)

import numpy as np

import hmoments_jax as hm
from tests.contract.case import Case
from tests.support import skewed_returns

X = skewed_returns(24, 3)
W = np.array([0.5, 0.3, 0.2])


def operator(x, w):
    third = hm.Comoment.from_dense(hm.coskewness(x).matrix()).rescaled(w)
    fourth = hm.cokurtosis(x) - hm.Comoment.power_sum(w, 2) * hm.covariance(x)
    unpacked = hm.Comoment.from_packed(w, 2).diagonal()
    return third.portfolio(w), third.diagonal(), fourth.packed(), fourth.diagonal(), unpacked


def assembled(x, w):
    m = hm.Comoments(w / 50, hm.covariance(x), hm.coskewness(x), hm.excess_cokurtosis(x))
    return m.portfolio(w), m.marginals(), m.cumulants(w)


class Diagonal(hm.moments.Target):
    def polynomial(self, statistics, order):
        return hm.Comoment.power_sum(statistics[f"m{order}"], order)


def figures(shrunk):
    return shrunk.intensity, shrunk.b, shrunk.estimate.portfolio(W)


def structured(x):
    groups, everything = hm.moments.GroupTarget([0, 0, 1]), np.ones((1, 3, 3, 3))
    targets = groups, hm.moments.SelectionTarget(everything), "constant_correlation"
    return [hm.moments.structured_comoment(x, 3, target).portfolio(W) for target in targets]


def exponential(x, decay):
    third = hm.moments.ewma_update(hm.moments.ewma_comoment(x, 3, decay, 0.8), x[-2:], decay)
    return hm.moments.standardize(third, hm.covariance(x)).portfolio(W)


def classical(x):
    return hm.moments.jorion_mean(x), figures(hm.moments.ledoit_wolf(x)), hm.moments.betas(x, X @ W)


def components(x):
    found = hm.moments.component_comoment(x, 3, 2)
    return found.basis, found.estimate.portfolio(W), found.status


def nearest(x):
    found = hm.moments.nearest_comoments(x, 1)
    return found.loss, found.comoments.cumulants(W), found.status


def downside(x, threshold):
    return hm.moments.semi_comoment(x, 3, threshold=threshold).portfolio(W)


def intensity(result):
    return result[0]


CASES = [
    Case(
        "shrink_coskewness", lambda x: figures(hm.shrink_coskewness(x)), (X,), scale_free=intensity
    ),
    Case(
        "shrink_covariance Target",
        lambda x: figures(hm.shrink_covariance(x, Diagonal())),
        (X,),
        scale_free=intensity,
    ),
    Case(
        "shrink_cokurtosis",
        lambda x: figures(hm.shrink_cokurtosis(x, "iid")),
        (X,),
        scale_free=intensity,
    ),
    Case(
        "shrink_excess_cokurtosis",
        lambda x: figures(hm.shrink_excess_cokurtosis(x, "iid")),
        (X,),
        scale_free=intensity,
    ),
    Case("structured_comoment GroupTarget SelectionTarget", structured, (X,)),
    Case(
        "ewma_comoment ewma_update standardize",
        exponential,
        (X, np.array(0.9)),
        scale_free=lambda result: result,
    ),
    Case("jorion_mean ledoit_wolf betas", classical, (X,), scale_free=lambda r: r[0].intensity),
    Case("component_comoment", components, (X,), scale_free=lambda result: result[0]),
    Case("nearest_comoments", nearest, (skewed_returns(96, 3),), scale_free=lambda r: r[0]),
    Case("semi_comoment", downside, (X, W / 50)),
    Case("Comoment cokurtosis", operator, (X, W)),
    Case(
        "Comoments Moments covariance coskewness excess_cokurtosis",
        assembled,
        (X, W),
        scale_free=lambda result: (result[0][2:], result[1][2:]),
    ),
    Case("estimate", lambda x, w: hm.estimate(x).portfolio(w), (X, W), scale_free=lambda m: m[2:]),
]
EXEMPT = {"Status": "an enumeration"}

import jax
import numpy as np

import hmoments_jax as hm
from tests.contract.case import Case
from tests.support import skewed_returns

X = skewed_returns(4, 2)
COVARIANCE = np.array([[0.002, 0.001], [0.001, 0.003]])
B = np.array([-6.0, 2.0])
W = np.array([0.6, 0.4])


def hyperbolic(x, covariance, b, shape):
    law = hm.GeneralizedHyperbolic(0.01, covariance, b, shape[0], shape[1])
    return law.log_prob(x)


def hyperbolic_tail(beta, shape):
    mixing = hm.distributions.GIGMixing(shape[0], shape[1])
    return hm.distributions.UnivariateNormalMixture(0.0, shape[2], beta, mixing).tail_mean(0.05)


def mixing_draws(shape):
    return hm.distributions.GIGMixing(shape[0], shape[1]).sample(jax.random.key(0), (2,))


def finite_mixture(b, covariance, shape):
    two_point = hm.distributions.TwoPointMixing(shape[0], shape[1])
    mixing = hm.distributions.DiscreteMixing(*two_point.atoms())
    law = hm.distributions.NormalMixture(0.01, covariance, b, mixing)
    tails = hm.distributions.exceedance_correlation(law, -1.0)
    return law.portfolio(W).cdf(-0.05), law.comoments().cumulants(W), tails.correlation


CASES = [
    Case(
        "log_bessel_k",
        hm.log_bessel_k,
        (np.array([-2.3, 0.5]), np.array([0.2, 7.0])),
        returns=False,
    ),
    Case("GeneralizedHyperbolic", hyperbolic, (X, COVARIANCE, B, np.array([-2.0, 0.8]))),
    Case(
        "UnivariateNormalMixture",
        hyperbolic_tail,
        (np.array([-0.4]), np.array([-2.0, 0.8, 0.05])),
        returns=False,
    ),
    Case(
        "GIGMixing",
        mixing_draws,
        (np.array([-2.0, 0.8]),),
        returns=False,
        not_smooth="a draw is differentiated at a fixed probability, not at a fixed key",
        float32_differs="random draws depend on the dtype",
    ),
    Case(
        "NormalMixture TwoPointMixing DiscreteMixing",
        finite_mixture,
        (B, COVARIANCE, np.array([0.2, 4.0])),
        returns=False,
    ),
    Case(
        "exceedance_correlation",
        lambda x: hm.distributions.exceedance_correlation(x, [-0.2, 0.2]),
        (skewed_returns(30, 2),),
        scale_free=lambda result: result.correlation,
    ),
]
EXEMPT = {"MixingLaw": "an abstract base class"}

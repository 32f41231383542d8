"""The methods that the other cases leave out. ``test_coverage.py`` finds any that is missing."""

import jax
import jax.numpy as jnp
import numpy as np

import hmoments_jax as hm
from hmoments_jax.distributions import (
    DiscreteMixing,
    GIGMixing,
    MultivariateCornishFisher,
    NormalMixture,
    TwoPointMixing,
    UncorrectedCornishFisher,
    UnivariateNormalMixture,
)
from tests.contract.case import Case
from tests.contract.cases_cornish_fisher import MOMENTS
from tests.contract.cases_mixtures import COVARIANCE, B, W
from tests.contract.cases_three_fund import MIXING
from tests.support import skewed_returns

KEY = jax.random.key(0)
GH = hm.GeneralizedHyperbolic
SHAPE = np.array([-2.0, 0.8])
DRAWS = {"returns": False, "float32_differs": "random draws depend on the dtype"}
REJECTED = "a draw is differentiated at a fixed probability, not at a fixed key"


def estimates(x):
    m = hm.estimate(x, "sample")
    law = MultivariateCornishFisher(m)
    statuses = m.status, m.coskewness.status
    return m.cokurtosis.diagonal(), law.comoments().mean, law.marginals().std, statuses


def cornish_fisher(moments, value):
    def figures(law):
        shape = law.moments(), law.mean, law.std, law.variance, law.skewness, law.excess_kurtosis
        tails = law.cdf(value), law.icdf(value), law.tail_mean(value), law.log_prob(value)
        return shape, tails, law.status, law.alpha_range, law.expand((3, 2)).mean

    law = hm.CornishFisher(*moments)
    return figures(law), figures(UncorrectedCornishFisher(*moments)), law.expansion_parameters


def cornish_fisher_draws(moments):
    return [
        kind(*moments).sample(KEY, (2,)) for kind in (hm.CornishFisher, UncorrectedCornishFisher)
    ]


def hyperbolic(b, covariance, shape):
    law = GH(0.01, covariance, b, shape[0], shape[1])
    single = GH.from_scipy(shape[0], 2 * shape[1], shape[1])
    return (
        (law.variance, law.covariance_matrix, law.status, law.nu, law.gamma, law.eta, law.psi),
        (law.posterior(-W / 9), law.coskewness().diagonal(), law.comoments().cumulants(W)),
        (law.portfolio(W).moments(), law.to_scipy(W), single.mean, GH.from_ghyp(law.to_ghyp()).b),
        (law.given([0], -W[:1] / 9).covariance, law.expand((2,)).mean),
    )


def families(b, covariance, shape):
    common = 0.01, covariance, b
    laws = [family(*common, 9 * shape[1]) for family in (GH.nig, GH.skew_t, GH.normal_gamma)]
    laws += [GH.hyperbolic(*common, shape[1]), GH.laplace(*common), GH.from_eta_psi(*common, *W)]
    return [law.log_prob(-W / 9) for law in laws]


def finite_mixture(b, covariance, shape):
    law = NormalMixture(0.01, covariance, b, TwoPointMixing(shape[0], shape[1]))
    one = law.portfolio(W)
    return (
        (law.covariance_matrix, law.posterior(-W / 9), law.coskewness().diagonal()),
        (one.variance, one.status, one.moments(), one.log_prob(-0.1), one.sf(0.1), one.icdf(0.1)),
        (law.given([1], [[-0.1], [0.05]]).log_prob(W[:1] / 9), one.expand((2,)).mean),
    )


def mixture_draws(b, covariance, shape):
    two_point = TwoPointMixing(shape[1] / 4, -2 * shape[0])
    return (
        GH(0.01, covariance, b, shape[0], shape[1]).sample(KEY, (2,)),
        NormalMixture(0.01, covariance, b, DiscreteMixing(*two_point.atoms())).sample(KEY, (2,)),
        UnivariateNormalMixture(0.0, shape[1], b[0] / 9, two_point).sample(KEY, (2,)),
    )


def garch_path(b, parameters, shape):
    process = hm.models.GQARCH(*parameters)
    mixing = GIGMixing(shape[0], shape[1])
    model = hm.models.FactorGARCH(
        0.1 * b, process, loadings=1 + b**2, factor=process, b=b, mixing=mixing
    )
    return model.simulate(KEY, 4)


def skew_t(nu, xi):
    law = hm.distributions.SkewT(nu, xi, std=xi)
    return law.variance * law.moments().skewness, law.status, law.expand((2,)).variance


def three_funds(mean, covariance, b):
    frontier = hm.portfolio.ThreeFundFrontier(NormalMixture(mean, covariance, b, MIXING))
    lines = frontier.iso_skewness(0.05, 1.0), frontier.iso_variance(1.0, points=4)
    return frontier.monotone, frontier.mean_variance(1.0), frontier.skewness_variance(1.0), lines


def optimising(objective):
    def call(x, alpha):
        best = hm.optimize(hm.estimate(x, "sample"), objective(alpha))
        return best.weights, best.objective, best.status

    return call


def own_objective(gamma):
    return lambda m, w: w @ m.mean - 100 * gamma * jnp.sqrt(m.covariance.portfolio(w))


X, ALPHA = skewed_returns(60, 3), np.array(0.05)
OBJECTIVES = {
    "MinimumRisk": lambda alpha: hm.portfolio.MinimumRisk(alpha=alpha),
    # The case above takes the corrected law through the solver, which is slow to trace.
    "RiskParity": lambda alpha: hm.portfolio.RiskParity("expected_shortfall", alpha, "gaussian"),
    "Objective": own_objective,
}
LAW = B, COVARIANCE, SHAPE
FUNDS = np.array([0.3, 0.1, 0.2]), np.eye(3) + 0.2, np.array([-1.8, 1.1, 0.2])
GARCH = B / 9, np.array([0.1, 0.1, 0.8, 0.3]), SHAPE
CASES = [
    Case("MultivariateCornishFisher", estimates, (X,)),
    Case("CornishFisher", cornish_fisher, (MOMENTS, np.array(0.04)), returns=False),
    Case("UncorrectedCornishFisher", cornish_fisher_draws, (MOMENTS,), **DRAWS),
    Case("GeneralizedHyperbolic", hyperbolic, LAW, returns=False),
    Case("GeneralizedHyperbolic", families, LAW, returns=False),
    Case("TwoPointMixing", finite_mixture, (B, COVARIANCE, np.array([0.2, 4.0])), False),
    Case("DiscreteMixing", mixture_draws, LAW, **DRAWS, not_smooth=REJECTED),
    Case("FactorGARCH", garch_path, GARCH, **DRAWS, not_smooth=REJECTED),
    Case("SkewT", skew_t, (np.array(7.0), np.array(0.75)), returns=False),
    Case("ThreeFundFrontier", three_funds, FUNDS, returns=False),
    *(Case(name, optimising(each), (X, ALPHA)) for name, each in OBJECTIVES.items()),
]

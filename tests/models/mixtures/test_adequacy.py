"""A fit that is no good says so, and so does every figure taken from it."""

import jax
import numpy as np
import pytest
import scipy.stats

import hmoments_jax as hm
from hmoments_jax import Status
from hmoments_jax.distributions import NormalMixture, TwoPointMixing
from hmoments_jax.distributions.mixtures.mixing import with_fit_status
from hmoments_jax.models import GQARCH, FactorGARCH
from hmoments_jax.models.mixtures.adequacy import judge
from hmoments_jax.risk.methods import METHODS
from tests.models.mixtures import samples
from tests.support import assert_close

pytestmark = pytest.mark.slow

X = samples.hyperbolic(-0.5, 1.0)
W = np.array([0.5, 0.5])


@pytest.mark.parametrize("share", [0.6, 0.95])
def test_stale_prices_collapse_a_fit(share):
    x = np.where(np.random.default_rng(0).random((len(X), 1)) < share, 0, X)
    fit = hm.fit_gh(x, "nig")
    assert (fit.status, fit.converged) == (Status.COLLAPSED, False)
    assert hm.tail_risk(fit.distribution, 0.01, weights=W).status == Status.COLLAPSED


def test_heavy_tails_a_wild_row_and_a_few_zeros_are_no_collapse():
    cauchy = scipy.stats.multivariate_t([0, 0], df=1, seed=0).rvs(len(X))
    for x in cauchy, np.vstack([X[1:], [10.0, 5.0]]), np.vstack([X[50:], 0 * X[:50]]):
        assert hm.fit_gh(x, "nig").converged


def test_a_skewness_far_from_the_samples_is_a_poor_fit():
    x = samples.crashing_market()
    fit = hm.fit_gh(x, "nig")
    assert fit.distribution.portfolio(W).moments().skewness > scipy.stats.skew(x @ W) + 0.5
    assert (fit.status, fit.converged) == (Status.POOR_FIT, True)
    assert fit.distribution.status == Status.POOR_FIT


def test_a_correlation_far_from_the_samples_is_a_poor_fit():
    common, own = np.random.default_rng(0).normal(size=(2, len(X), 1))
    x = np.where(np.arange(len(X))[:, None] % 7, common + 0.3 * own * [1, -1], 2 * own * [1, -1])
    fit = hm.fit_gh(x, "nig", symmetric=True)
    covariance = fit.distribution.covariance
    assert covariance[0, 1] / np.sqrt(covariance.diagonal().prod()) > np.corrcoef(x.T)[0, 1] + 0.2
    assert fit.status == Status.POOR_FIT


def test_a_true_model_is_not_blamed():
    fits = [hm.fit_gh(samples.hyperbolic(-0.5, 0.5, seed), "nig") for seed in range(100)]
    assert sum(fit.status != Status.OK for fit in fits) <= 2


def test_a_dynamic_model_is_judged_by_its_conditional_moments():
    garch, mixing = GQARCH(0.05, 0.1, 0.85), TwoPointMixing(0.2, 5.0)

    def model(b=-0.4, r=0.8):
        options = {"loadings": 0.5, "factor": garch, "correlation": [[1, r], [r, 1]]}
        return FactorGARCH([0.0, 0.0], garch, b=b, mixing=mixing, **options)

    x, verdict = model().simulate(jax.random.key(0), 3000), jax.jit(judge)
    found = [verdict(each, x, np.False_)[1] for each in (model(), model(r=0.2), model(b=0.0))]
    assert found == [False, True, True]


@pytest.mark.parametrize("code", [Status.POOR_FIT, Status.COLLAPSED, Status.UNBOUNDED])
def test_the_status_reaches_every_figure_and_changes_no_number(code):
    def figures(code):
        mixing = with_fit_status(TwoPointMixing(0.2, 5.0), code)
        law = NormalMixture(samples.MEAN, samples.DISPERSION, samples.B, mixing)
        methods = [method for method in METHODS if method != "historical"]
        return [
            *(hm.tail_risk(law, 0.01, method, W) for method in methods),
            hm.tail_risk(law.portfolio(W), horizon=5),
            hm.tail_risk(law.comoments(), weights=W),
            hm.tail_risk(law.given([0], [-0.1]), weights=[1.0]),
            hm.risk.risk_contributions(law, W),
            hm.optimize(law, hm.portfolio.MinimumVariance()),
            hm.portfolio.ThreeFundFrontier(law).mean_variance(0.01),
            hm.distributions.exceedance_correlation(law, -1.0),
        ]

    for sound, marked in zip(figures(Status.OK), figures(code), strict=True):
        assert marked.status == (code if Status.usable(sound.status) else sound.status)
        for a, b in zip(*map(jax.tree.leaves, (sound, marked)), strict=True):
            if a.dtype.kind == "f":
                assert_close(b, a, 0)


def test_a_poor_fit_hides_no_graver_problem():
    mixing = with_fit_status(TwoPointMixing(0.2, 5.0), Status.POOR_FIT)
    law = NormalMixture(samples.MEAN, samples.DISPERSION, samples.B, mixing)
    frontier = hm.portfolio.ThreeFundFrontier(law)
    assert jax.jit(lambda std: frontier.mean_variance(std).status)(-1.0) == Status.INVALID_INPUT
    found = hm.portfolio.efficient_frontier(law, means=[0.003, 0.0045])
    assert found.status.tolist() == [Status.POOR_FIT, Status.INFEASIBLE]
    skew_t = hm.GeneralizedHyperbolic.skew_t(samples.MEAN, samples.DISPERSION, samples.B, 5.0)
    skew_t.mixing = with_fit_status(skew_t.mixing, Status.POOR_FIT)
    with pytest.raises(ValueError, match="The frontier"):
        hm.portfolio.ThreeFundFrontier(skew_t)

"""Fits to six hedge-fund indices, against R's ghyp."""

import pytest

import hmoments_jax as hm
from hmoments_jax import Status
from tests.support import assert_close, edhec, reference

pytestmark = pytest.mark.slow
# Optimising a fit's program takes long, so only the two main families have it.
GH, NIG = (pytest.param(family, marks=pytest.mark.reference) for family in ("gh", "nig"))


@pytest.fixture(scope="module")
def percent():
    return 100 * edhec()[:, :6]


@pytest.mark.parametrize("family", [GH, NIG, "skew_t", "normal_gamma"])
def test_the_likelihood_is_no_lower_than_ghyps(percent, family):
    theirs = reference("gh")["fits"]["models"][family]
    for symmetric, name in ((False, "loglik_ghyp_tight"), (True, "loglik_symmetric_ghyp_tight")):
        gain = hm.fit_gh(percent, family, symmetric=symmetric).log_likelihood - theirs[name]
        assert 0 <= gain < 1e-4


@pytest.mark.parametrize("family", [NIG, "skew_t"])
def test_the_estimates_are_those_of_a_polished_fit_at_any_scale(percent, family):
    best = reference("gh")["fits"]["models"][family]["parameters_best"]["paper"]
    for unit in (1, 100):
        law = hm.fit_gh(percent / unit, family).distribution
        assert_close(law.mean * unit, best["mean"], 1e-6)
        assert_close(law.covariance * unit**2, best["cov"], 1e-6)
        assert_close(law.b / unit, best["b"], 1e-6)
        assert_close([law.nu, law.gamma], [best["nu"], best["gamma"]], 1e-6)


def test_missing_moments_are_reported_and_can_be_required(percent):
    free = hm.fit_gh(percent)
    assert (free.status, free.finite_moments) == (Status.MISSING_MOMENTS, 2)
    assert free.converged
    assert free.on_boundary
    with pytest.raises(ValueError, match="moments of order 3"):
        free.distribution.coskewness()
    third, fourth = (hm.fit_gh(percent, moments=order) for order in (3, 4))
    assert (third.finite_moments, fourth.finite_moments) == (3, 4)
    assert free.log_likelihood > third.log_likelihood > fourth.log_likelihood
    assert fourth.distribution.comoments().status == Status.OK


def test_a_pole_is_reported(percent):
    for family in ("normal_gamma", "laplace"):
        fit = hm.fit_gh(percent, family)
        assert (fit.status, fit.converged) == (Status.UNBOUNDED, False)

"""Seeded tables against the stored figures of R's PerformanceAnalytics and ghyp."""

import json

import numpy as np
import pytest

import hmoments_jax as hm
from tests.peers.record import FIGURES, LAW, LONG, W, X
from tests.support import assert_close

pytestmark = pytest.mark.reference
R = json.loads(FIGURES.read_text())


def test_the_tables_are_those_that_r_was_given():
    assert_close([X.sum(), LONG.sum()], R["table sums"], 1e-13)


def test_sample_comoments():
    assert_close(hm.coskewness(X, unbiased=False).packed(), R["coskewness"])
    assert_close(hm.coskewness(X).packed(), R["unbiased coskewness"])
    assert_close(hm.cokurtosis(X, unbiased=False).packed(), R["cokurtosis"])
    assert_close(hm.moments.ewma_comoment(X, 3, 0.9).packed(), R["ewma"])


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("target", ["iid", "one_factor"])
def test_structured_comoments(target, order):
    assert_close(hm.moments.structured_comoment(X, order, target).packed(), R[f"{target} {order}"])


@pytest.mark.parametrize(
    ("order", "shrink", "targets", "loss"),
    [
        (2, hm.shrink_covariance, ["independent", "iid"], "asymptotic"),
        (3, hm.shrink_coskewness, ["independent", "iid", "zero"], "unbiased"),
        (4, hm.shrink_cokurtosis, ["independent", "iid"], "asymptotic"),
    ],
)
def test_shrinkage(order, shrink, targets, loss):
    shrunk, count = shrink(X, targets, loss), len(targets)
    intensity, a, b = np.split(R[f"shrunk {order}"], [count, -count])
    assert_close(np.ravel(shrunk.A), a)
    assert_close(shrunk.b, b)
    assert_close(shrunk.intensity, intensity, 1e-8)


@pytest.mark.parametrize("method", ["gaussian", "modified"])
def test_risk_and_its_contributions(method):
    m = hm.estimate(X, "sample", unbiased=False, covariance=hm.covariance(X), cokurtosis="sample")
    found = hm.risk.risk_contributions(m, W, method=method)
    for measure, part in (("VaR", found.value_at_risk), ("ES", found.expected_shortfall)):
        assert_close(np.append(part.total, part.component), R[f"{method} {measure}"])


def test_the_hyperbolic_law():
    law = hm.GeneralizedHyperbolic.from_ghyp(LAW)
    assert_close(law.log_prob(LONG[:7]), R["log density"])
    assert_close(law.portfolio(np.ones(2)).icdf(np.full(7, 0.05))[:1], R["quantile"])


def test_the_likelihood_is_no_lower_than_ghyps():
    assert 0 <= hm.fit_gh(LONG, "nig").log_likelihood - R["nig likelihood"][0] < 1e-4

"""Seeded tables against the stored figures of R's PerformanceAnalytics and ghyp."""

import json

import numpy as np
import pytest
import scipy.stats

import hmoments_jax as hm
from tests.moments import dense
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


def test_rs_distinct_entries_give_the_tensor():
    for name, order in (("coskewness", 3), ("cokurtosis", 4)):
        assert_close(hm.Comoment.from_packed(R[name], order).dense(), dense.central(X, order))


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


@pytest.mark.parametrize("method", ["gaussian", "modified"])
def test_the_manuals_recipe_gives_each_assets_risk(method):
    risk = hm.tail_risk(hm.estimate(X, "sample", unbiased=False).marginals(), 0.05, method)
    assert_close(-risk.value_at_risk, R[f"{method} VaR of each"])
    assert_close(-risk.expected_shortfall, R[f"{method} ES of each"])


def test_their_historical_quantile_is_interpolated_and_ours_is_a_return():
    assert_close(np.quantile(X, 0.05, axis=0), R["historical VaR of each"])
    assert_close(-hm.value_at_risk(X, 0.05, "historical"), np.sort(X, axis=0)[1])


def test_their_backtest_is_pearsons_test_with_yates_correction():
    expected, count, p_value = R["backtest"]
    assert_close([expected, count], [50, np.sum(LONG[:, 0] < -8)])
    statistic = (abs(count - expected) - 0.5) ** 2 / (expected * 0.95)
    assert_close(scipy.stats.chi2.sf(statistic, 1), p_value)


def test_the_hyperbolic_law():
    law = hm.GeneralizedHyperbolic.from_ghyp(LAW)
    assert_close(law.log_prob(LONG[:7]), R["log density"])
    assert_close(law.portfolio(np.ones(2)).icdf(np.full(7, 0.05))[:1], R["quantile"])


def test_the_likelihood_is_no_lower_than_ghyps():
    assert 0 <= hm.fit_gh(LONG, "nig").log_likelihood - R["nig likelihood"][0] < 1e-4

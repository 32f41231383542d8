"""Risk from the other laws and estimators of the package."""

import typing

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import hmoments_jax as hm
from tests.support import assert_close, skewed_returns

X = skewed_returns(120, 3)
W = np.array([0.5, 0.3, 0.2])
ALPHA = 0.05


def test_a_mixture_gives_its_own_tail_and_contributions():
    law = hm.GeneralizedHyperbolic(np.full(3, 0.01), np.cov(X.T), np.full(3, -3.0), -0.5, 2.0)

    def parts(w):
        found = hm.risk.risk_contributions(law, w)
        assert found.status == hm.Status.OK
        return found.value_at_risk, found.expected_shortfall

    quantile, shortfall = parts(W)
    peer = stats.genhyperbolic(**{name: float(value) for name, value in law.to_scipy(W).items()})
    below = integrate.quad(lambda r: r * peer.pdf(r), -3, -float(quantile.total))[0]
    assert_close([peer.cdf(-float(quantile.total)), -below / ALPHA], [ALPHA, shortfall.total], 1e-7)
    steps = [(parts(W + step), parts(W - step)) for step in 1e-5 * np.eye(3)]
    for i, part in enumerate((quantile, shortfall)):
        slopes = [(float(up[i].total) - float(down[i].total)) / 2e-5 for up, down in steps]
        assert_close(part.marginal, slopes, 1e-7)
        assert_close(np.sum(part.component), part.total, 1e-8)

    mean, variance, *shape = peer.stats("mvsk")
    expected = hm.value_at_risk(hm.Moments(mean, np.sqrt(variance), *shape), ALPHA, "modified")
    assert_close(hm.value_at_risk(law, ALPHA, "modified", W), expected, 1e-8)


def test_a_skew_t_gives_its_own_tail_even_without_a_fourth_moment():
    nu = np.array([7.0, 3.5])
    law, unit = hm.distributions.SkewT(nu, 1.0, 0.01, 0.05), 0.05 * np.sqrt(1 - 2 / nu)
    t = stats.t.ppf(ALPHA, nu)
    risk = hm.tail_risk(law)
    assert_close(risk.value_at_risk, -0.01 - unit * t)
    depth = (nu + t**2) / (nu - 1) * stats.t.pdf(t, nu) / ALPHA
    assert_close(risk.expected_shortfall, -0.01 + unit * depth)
    assert np.all(risk.status == hm.Status.OK)

    modified = hm.tail_risk(law, method="modified")
    assert list(modified.status) == [hm.Status.OK, hm.Status.MISSING_MOMENTS]
    expected = hm.value_at_risk(hm.Moments(0.01, 0.05, 0.0, 2.0), method="modified")
    np.testing.assert_allclose(modified.value_at_risk, [expected, np.nan])


def test_a_mixture_without_a_fourth_moment_says_so():
    law = hm.GeneralizedHyperbolic.skew_t(np.zeros(3), np.cov(X.T), np.full(3, -3.0), df=7.0)
    risk = hm.tail_risk(law, method="modified", weights=W)
    assert risk.status == hm.Status.MISSING_MOMENTS
    assert np.isnan(risk.value_at_risk)


@pytest.fixture(scope="module")
def shrunk():
    """Estimates for X with cash, and for three assets that move together between two values."""
    together = np.tile([-0.03, 0.03], 60)[:, None] + 0.05 * X
    return [hm.estimate(np.column_stack([x, np.full(120, 0.002)])) for x in (X, together)]


def test_shrunk_comoments_with_cash(shrunk):
    m = shrunk[0]
    half = hm.risk.risk_contributions(m, np.append(W / 2, 0.5)).expected_shortfall
    risky = np.append(W, 0.0)
    assert_close(half.total, hm.expected_shortfall(m.portfolio(risky)) / 2 - 0.001)
    assert_close([np.sum(half.component), half.component[3]], [half.total, -0.001])
    assert abs(m.portfolio(risky).skewness) < 0.99 * abs(stats.skew(X @ W, bias=False))

    cash = hm.risk.risk_contributions(m, np.eye(4)[3])
    assert (cash.status, cash.std.total) == (hm.Status.OK, 0)
    assert_close(cash.value_at_risk.component, -0.002 * np.eye(4)[3])


def test_shrunk_comoments_that_no_law_has_are_clipped_with_a_status(shrunk):
    m, w = shrunk[1], np.append(W, 0.0)
    mean, std, skewness, excess_kurtosis = m.portfolio(w)
    assert excess_kurtosis < skewness**2 - 2
    found = hm.risk.risk_contributions(m, w)
    assert found.status == hm.Status.IMPOSSIBLE_MOMENTS
    assert_close(found.value_at_risk.total, -stats.norm.ppf(ALPHA, mean, std), 1e-3)
    assert_close(np.sum(found.value_at_risk.component), found.value_at_risk.total)


@pytest.mark.parametrize("weights", [None, [1.0]])
def test_returns_are_known_without_jit(weights):
    with jax.disable_jit():
        found = hm.value_at_risk(
            np.array([[-3.0], [-1.0], [0.0], [2.0]]), 0.5, "historical", weights
        )
    assert found == 1


def test_any_pytree_with_a_tail_mean_is_a_law():
    class Uniform(typing.NamedTuple):
        mean: float
        variance: float

        def tail_mean(self, alpha):
            return self.mean + (3 * self.variance) ** 0.5 * (alpha - 1)

    class WithQuantile(Uniform):
        def icdf(self, alpha):
            return self.mean + (3 * self.variance) ** 0.5 * (2 * alpha - 1)

    assert_close(hm.value_at_risk(Uniform(0.0, 1.0), 0.05, "gaussian"), 1.6448536269514722)
    risk = hm.tail_risk(WithQuantile(0.0, 1 / 3), 0.05)
    assert_close([risk.value_at_risk, risk.expected_shortfall], [0.9, 0.95])

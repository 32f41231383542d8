import jax
import numpy as np
import pytest
from scipy import stats

import hmoments_jax as hm
from hmoments_jax.distributions import DiscreteMixing, NormalMixture, TwoPointMixing
from hmoments_jax.distributions.mixtures.mixing import with_fit_status
from tests.distributions.mixtures import oracle
from tests.distributions.mixtures.test_normal_mixture import COVARIANCE, MEAN, POINTS, B
from tests.distributions.mixtures.test_univariate import GammaMixing
from tests.support import assert_close

GH = hm.GeneralizedHyperbolic
W = np.array([0.6, 0.4])


def marginal(variance, b, assets, values):
    """The density of some assets given h."""
    drift, dispersion = oracle.given_mixing(COVARIANCE, b, variance)
    g, s = drift[assets], dispersion[np.ix_(assets, assets)]
    r, inverse = values - MEAN[assets] + g, np.linalg.inv(s)
    return lambda h: (
        np.exp(r @ inverse @ g - (r @ inverse @ r / h + g @ inverse @ g * h) / 2)
        / np.sqrt((2 * np.pi * h) ** len(assets) * np.linalg.det(s))
    )


@pytest.mark.slow
@pytest.mark.parametrize("b", [B, 0 * B, 300 * B], ids=["skewed", "symmetric", "extreme"])
@pytest.mark.parametrize(("nu", "gamma"), [(-0.5, 1.2), (1.0, 0.4), (-2.2, 0.0), (0.7, 0.0)])
def test_the_marginal_times_the_conditional_is_the_joint_density(nu, gamma, b):
    law, variance = GH(MEAN, COVARIANCE, b, nu, gamma), oracle.mixing_moments(nu, gamma)[0]
    joint = law.log_prob(POINTS)
    for y, expected in zip(POINTS[1::3], joint[1::3], strict=True):
        after = law.given([2, 0], y[[2, 0]])
        assert type(after) is GH
        first = oracle.expectation(marginal(variance, b, [2, 0], y[[2, 0]]), nu, gamma)
        assert_close(np.log(first) + after.log_prob(y[1:2]), expected, 1e-9)


@pytest.mark.slow
def test_a_batch_of_shocks_to_a_finite_mixture():
    h, shares = np.array([1, 2, 8, 30]) / 3, np.array([0.5, 0.25, 0.25, 0.0])
    law = NormalMixture(MEAN, COVARIANCE, B, DiscreteMixing(h, shares))
    after = law.given(1, POINTS[:, 1:2])
    first = [shares @ marginal(shares @ (h - 1) ** 2, B, [1], y[1:2])(h) for y in POINTS]
    assert_close(np.log(first) + after.log_prob(POINTS[:, ::2]), law.log_prob(POINTS), 1e-12)


@pytest.mark.slow
def test_conditional_quantiles_agree_with_simulation():
    drift, dispersion = oracle.given_mixing(COVARIANCE, B, oracle.mixing_moments(-3.25, 0.0)[0])
    rng = np.random.default_rng(0)
    h = oracle.mixing_law(-3.25, 0.0).rvs((2_000_000, 1), rng)
    y = MEAN + (h - 1) * drift + h**0.5 * rng.multivariate_normal(0 * MEAN, dispersion, len(h))
    near = y[np.abs(y[:, 0] + 2) < 0.05, 1:] @ W
    alpha = np.array([0.01, 0.05, 0.5])
    risk = hm.tail_risk(GH.skew_t(MEAN, COVARIANCE, B, 6.5).given([0], [-2.0]).portfolio(W), alpha)
    assert risk.status.tolist() == [hm.Status.OK] * 3
    shares = np.mean(near[:, None] < -np.asarray(risk.value_at_risk), axis=0)
    assert np.all(np.abs(shares - alpha) < 3.5 * np.sqrt(alpha * (1 - alpha) / len(near)))
    tail = near[near < -risk.value_at_risk[1]]
    assert abs(tail.mean() + risk.expected_shortfall[1]) < 3.5 * stats.sem(tail)


@pytest.mark.slow
def test_slopes_are_right_where_the_conditional_gamma_is_zero():
    def figure(t, nu):
        after = GH(MEAN, COVARIANCE, t * B, nu, 0.0).given([2, 0], MEAN[[2, 0]] + t * W)
        return after.mean[0] + after.variance[0]

    at = jax.jit(lambda t, nu: jax.jvp(figure, (t, nu), (1.0, 0.0)))
    for nu in -2.2, 4.0:
        assert_close(at(0.0, nu)[1], (at(1e-5, nu)[0] - at(-1e-5, nu)[0]) / 2e-5, 1e-6)
    assert np.isnan(at(0.0, 0.7)[0])  # a pole


@pytest.mark.slow
def test_a_pole_is_refused():
    with pytest.raises(hm.errors.InputError, match="pole"):
        GH.laplace(MEAN, COVARIANCE, 0.0).given([2, 0], MEAN[[2, 0]])


@pytest.mark.slow
def test_the_status_of_a_fit_or_of_a_bad_law_is_handed_on():
    def after(covariance, code):
        mixing = with_fit_status(TwoPointMixing(0.2, 5.0), code)
        return NormalMixture(MEAN, covariance, B, mixing)

    codes = np.array([hm.Status.OK, hm.Status.POOR_FIT, hm.Status.OK])
    laws = jax.vmap(after)(np.stack([COVARIANCE, COVARIANCE, COVARIANCE - 0.7 * np.eye(3)]), codes)
    risk = hm.tail_risk(laws.given([0], [-2.0]), weights=W)
    assert risk.status.tolist() == [hm.Status.OK, hm.Status.POOR_FIT, hm.Status.INVALID_INPUT]
    assert np.isnan(risk.value_at_risk).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("assets", "values", "message"),
    [
        ([3], [0.1], "from 0 to 2"),
        ([], [], "from 0 to 2"),
        ([-1], [0.1], "at least 0"),
        ([True, False], W, "whole number"),
        (["SPY"], [0.1], "whole number"),
        ({0, 1}, W, "no order"),
        ([1, 1], W, "repeats"),
        ([0, 1, 2], MEAN, "every asset"),
        ([0, 1], 0.1, "assets has length 2"),
        ([0], W, "assets has length 1"),
        ([0], [np.nan], "NaN"),
        ([0], {0: 0.1}, "labels"),
    ],
)
def test_a_bad_shock_is_refused(assets, values, message):
    with pytest.raises(hm.errors.InputError, match=message):
        GH.nig(MEAN, COVARIANCE, B, 1.0).given(assets, values)


def test_traced_positions_and_a_users_mixing_law_are_refused():
    with pytest.raises(hm.errors.InputError, match="cannot be traced"):
        jax.jit(GH.nig(MEAN, COVARIANCE, B, 1.0).given)(np.array([0]), W[:1])
    with pytest.raises(hm.errors.InputError, match="not known for GammaMixing"):
        NormalMixture(MEAN, COVARIANCE, B, GammaMixing(1.3)).given([0], [0.1])

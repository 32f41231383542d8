"""Fits to independent draws."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.stats
from scipy.special import kv

import hmoments_jax as hm
from hmoments_jax import Status
from hmoments_jax.models.mixtures.charts import changed
from hmoments_jax.models.mixtures.likelihood import _prepare
from hmoments_jax.models.mixtures.search import _by_em, _by_quasi_newton
from tests.models.mixtures import samples
from tests.support import assert_close

pytestmark = pytest.mark.slow

X = samples.hyperbolic(-0.5, 1.0)
NORMAL = np.random.default_rng(0).normal(size=X.shape)


@pytest.mark.parametrize(
    ("family", "nu", "gamma", "count"),
    [
        ("gh", -1.5, 0.6, 9),
        ("nig", -0.5, 1.0, 8),
        ("skew_t", -5.0, 0.0, 8),
        ("normal_gamma", 2.5, 0.0, 8),
        ("hyperbolic", 1.0, 1.0, 8),
    ],
)
def test_each_family_recovers_its_parameters(family, nu, gamma, count):
    x = samples.hyperbolic(nu, gamma)
    fit = hm.fit_gh(x, family)
    covariance = samples.covariance(samples.gig(nu, gamma).var())
    truth = {
        "mean": samples.MEAN,
        "covariance": covariance,
        "b": samples.B,
        "nu": nu,
        "gamma": gamma,
    }
    errors = hm.models.standard_errors(fit, "outer_product").errors
    assert (fit.converged, fit.on_boundary, fit.parameter_count) == (True, False, count)
    for name, value in truth.items():
        assert np.all(np.abs(fit.parameters[name] - value) <= 3 * errors[name]), name

    value = fit.distribution.log_prob(x).sum()
    assert_close([fit.log_likelihood, fit.aic], [value, 2 * count - 2 * value])
    assert_close(fit.bic, np.log(len(x)) * count - 2 * value)
    gain = value - hm.GeneralizedHyperbolic(**truth).log_prob(x).sum()
    assert 0 < 2 * gain < scipy.stats.chi2(count).ppf(0.999)
    assert hm.fit_gh(x).log_likelihood >= value - 1e-8


def test_students_t_equals_a_search_over_scipys_density():
    x = 100 * samples.hyperbolic(-4.0, 0.0)

    def loss(p):
        root = np.array([[p[2], 0], [p[3], p[4]]])
        return -scipy.stats.multivariate_t(p[:2], root @ root.T, p[5]).logpdf(x).sum()

    bounds = [(None, None)] * 5 + [(2, None)]
    best = scipy.optimize.minimize(loss, [0, 0, 2, 0, 1, 8], bounds=bounds, tol=1e-13)
    fit = hm.fit_gh(x, "skew_t", symmetric=True)
    assert 0 <= fit.log_likelihood + best.fun < 1e-6
    assert_close(-2 * fit.distribution.nu, best.x[5], 1e-3)
    assert not fit.distribution.b.any()


def test_the_fit_follows_any_linear_change_of_assets():
    change = np.array([[100.0, 3e4], [-0.02, 0.01]])
    fit, moved = hm.fit_gh(X), hm.fit_gh(X @ change.T + [5.0, 0.0])
    assert_close(change.T @ moved.distribution.b, fit.distribution.b, 1e-7)
    assert_close(moved.distribution.nu, fit.distribution.nu, 1e-6)
    assert_close(moved.log_likelihood + len(X) * np.log(np.linalg.det(change)), fit.log_likelihood)


def test_the_two_point_fit_equals_the_em_algorithm():
    x = samples.two_point()
    fit = hm.models.fit_two_point(x, symmetric=True)
    share, ratio, mean, quiet = 0.5, 3.0, x.mean(axis=0), np.cov(x.T)
    for _ in range(1000):
        calm, wild = (scipy.stats.multivariate_normal(mean, k * quiet).pdf(x) for k in (1, ratio))
        density = (1 - share) * calm + share * wild
        chance = share * wild / density
        weights, share = 1 - chance + chance / ratio, chance.mean()
        mean = np.average(x, 0, weights)
        quiet = (weights * (x - mean).T) @ (x - mean) / len(x)
        ratio = np.average(np.sum((x - mean) @ np.linalg.inv(quiet) * (x - mean), 1), 0, chance) / 2
    assert_close(fit.log_likelihood, np.log(density).sum())
    assert_close([fit.parameters["probability"], fit.parameters["ratio"]], [share, ratio], 1e-6)
    assert_close(fit.distribution.covariance, (1 - share + share * ratio) * quiet, 1e-6)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("family", ["gh", "nig", "skew_t", "normal_gamma", "hyperbolic"])
def test_em_alone_reaches_the_maximum_of_a_quasi_newton_search(family, symmetric):
    for x in samples.hyperbolic(-4.0, 0.5, seed=1), samples.hyperbolic(3.0, 1.0, seed=2):
        problem = _prepare(hm.fit_gh(x, family, symmetric=symmetric)._optimum.problem)[0]
        found, ends, settled = _by_em(problem)
        cold = _by_quasi_newton(problem, (found, changed(ends, slope=ends.slope + 1), ~settled))
        assert settled
        assert_close(found.best.value, cold.best.value, 1e-13)
        assert_close(found.best.point.process["below"], cold.best.point.process["below"], 1e-6)


def test_light_tails_end_on_a_boundary():
    uniform = scipy.stats.norm.cdf(NORMAL)
    normal_limit = hm.fit_gh(uniform, "nig", symmetric=True)
    assert (normal_limit.status, normal_limit.converged) == (Status.ON_BOUNDARY, True)
    assert normal_limit.distribution.gamma == pytest.approx(1000)

    # The first column is a multiple of h and has no normal part, so b grows without limit.
    h = samples.gig(4.0, 0.0).rvs(len(X), 3)
    one_sided = hm.fit_gh(np.column_stack([h, np.sqrt(h) * NORMAL[:, 0]]), "normal_gamma")
    assert (one_sided.status, one_sided.converged) == (Status.ON_BOUNDARY, True)
    assert one_sided.distribution.b[0] > 1000


def test_repeated_rows_leave_no_maximum():
    x = np.where(np.arange(len(X))[:, None] % 3, X, 0)
    for fit in (hm.fit_gh(x, max_evaluations=200), hm.models.fit_two_point(x)):
        assert (fit.status, fit.converged) == (Status.UNBOUNDED, False)


def test_a_search_that_was_cut_short_says_so_and_so_do_its_errors():
    fit = hm.fit_gh(X, "nig", max_evaluations=3)
    assert (fit.status, fit.converged, fit.evaluations) == (Status.NOT_CONVERGED, False, 3)
    assert hm.models.standard_errors(fit, "outer_product").status == Status.NOT_CONVERGED


def test_a_traced_redundant_asset_gets_a_status():
    status = jax.jit(lambda x: hm.models.fit_two_point(x).status)(X[:, [0, 0]] * [1, 2])
    assert status == Status.SINGULAR


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (X[:5], {}, "at least 6 rows"),
        (X * [1, 0], {}, "not positive definite: column 1 is constant"),
        (pd.DataFrame({"A": X[:, 0], "B": X[:, 1], "C": 2 * X[:, 0]}), {}, "columns 'A', 'C' is"),
        (X, {"family": "normal"}, "Unknown family 'normal'"),
        (X, {"moments": 5}, "Choose from 2, 3, 4"),
        (X, {"symmetric": "no"}, "True or False"),
        (X, {"max_evaluations": 0}, "max_evaluations"),
    ],
)
def test_bad_input_is_refused(x, options, message):
    for fit in (hm.fit_gh, hm.models.fit_factor_garch):
        with pytest.raises(ValueError, match=message.replace("6 rows", "(6|20) rows")):
            fit(x, **options)


def slope(function, at, h=1e-3):
    values = [function(at + k * h) for k in (-2, -1, 1, 2)]
    return np.dot([1, -8, 8, -1], values) / (12 * h)


def em_score(y, mean, sigma, b, eta, psi, d_mean, d_sigma):
    """Appendix C.2 with its sign mended: along (d_mean, d_sigma), and then in b, η and ψ."""
    n, nu, gamma = len(y), -0.5 / eta, 1 / psi - 1
    loading, e = sigma @ b, y - mean
    x = b @ loading

    def shape(eta, psi):
        k = [kv(-0.5 / eta + i, 1 / psi - 1) for i in range(3)]
        return np.array([np.log(k[0]), np.log(k[1] / k[0]), k[2] * k[0] / k[1] ** 2 - 1])

    r, v = np.exp(shape(eta, psi)[1]), shape(eta, psi)[2]
    root = np.sqrt(1 + 4 * v * x)
    c = (root - 1) / (2 * v * x)
    p = e + c * loading
    scaled = np.linalg.solve(sigma + (c - 1) / x * np.outer(loading, loading), p)
    delta, rate = np.sqrt(gamma * c * x / r + gamma**2), np.sqrt(r / gamma * p @ scaled + 1)
    order, at = n / 2 - nu, delta * rate
    f = r / gamma * delta / rate * kv(order + 1, at) / kv(order, at)
    g = gamma / r * rate / delta * kv(order - 1, at) / kv(order, at)
    log_xi = np.log(delta / rate) + slope(lambda order: np.log(kv(order, at)), order)

    dx, cross = b @ d_sigma @ b, np.outer(loading, d_sigma @ b)
    dp = -d_mean + c * d_sigma @ b + (c - 1) / (x * root) * dx * loading
    d_star = d_sigma + (c - 1) / x * (cross + cross.T)
    d_star += (c - 1) / x**2 * (1 / root - 1) * dx * np.outer(loading, loading)
    by_theta = -np.trace(np.linalg.solve(sigma, d_sigma)) / 2 - f * scaled @ dp + b @ dp
    by_theta += f * scaled @ d_star @ scaled / 2 - ((c - 1) / (c * x) + g) * dx / (2 * root)

    braces = ((c - 1) * (b @ p) / (c**2 * x) - 1) / root * loading + p / c
    by_b = (2 - g - (c - 1) / (c * x)) / root * loading - f * c * p + e
    by_b += f * (c - 1) / x * (b @ p) * braces

    def by_shape(d_log_k, d_log_r, dv, d_log_gamma):
        dc, d_log_r = (c - 1) / (v * root) * dv, d_log_r - d_log_gamma
        quadratic = d_log_r * p @ scaled + dc * (x - (b @ e) ** 2 / (c**2 * x))
        total = n / 2 * d_log_r + (x - 1 / (2 * c)) * dc - d_log_k - f / 2 * quadratic
        return total - x / 2 * g * (dc - c * d_log_r)

    by_eta = by_shape(*slope(lambda eta: shape(eta, psi), eta, 1e-4), 0)
    by_eta += (np.log(gamma) - log_xi) / (2 * eta**2)
    by_psi = by_shape(*slope(lambda psi: shape(eta, psi), psi, 1e-4), -1 / (psi * (1 - psi)))
    by_psi += 1 / (2 * eta * psi * (1 - psi)) + g * r / psi**2
    return np.hstack([by_theta, by_b, by_eta, by_psi])


def test_the_autodiff_score_equals_the_em_score():
    point = np.array([0.1, -0.2]), 1e4 * samples.DISPERSION, np.array([-0.4, 0.3]), 0.2, 0.6
    d_mean, d_sigma = np.array([0.3, -1.0]), np.array([[0.5, -0.7], [-0.7, 0.2]])

    def log_density(y, *point):
        return hm.GeneralizedHyperbolic.from_eta_psi(*point).log_prob(y)

    score = jax.jit(jax.grad(log_density, (1, 2, 3, 4, 5)))
    for y in 3 * NORMAL[:5]:
        by_mean, by_sigma, *rest = jax.device_get(score(y, *point))
        found = np.hstack([by_mean @ d_mean + np.sum(by_sigma * d_sigma), *rest])
        assert_close(found, em_score(y, *point, d_mean, d_sigma), 1e-9)

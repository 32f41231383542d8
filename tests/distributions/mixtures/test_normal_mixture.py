import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from scipy import optimize, stats

import hmoments_jax as hm
from hmoments_jax.distributions import NormalMixture, TwoPointMixing
from tests.distributions.mixtures import oracle
from tests.support import assert_close, reference

GH = hm.GeneralizedHyperbolic
MEAN = np.array([0.1, -0.2, 0.3])
COVARIANCE = np.array([[1.0, 0.3, -0.2], [0.3, 1.5, 0.4], [-0.2, 0.4, 0.8]])
B = np.array([-0.5, 0.3, 0.1])
W = np.array([0.7, -0.2, 0.5])
POINTS = np.random.default_rng(0).normal(size=(8, 3)) * np.geomspace(0.1, 20, 8)[:, None]


def density_given_mixing(b, nu, gamma):
    drift, dispersion = oracle.given_mixing(COVARIANCE, b, oracle.mixing_moments(nu, gamma)[0])
    inverse, determinant = np.linalg.inv(dispersion), np.linalg.det(dispersion)
    p = POINTS - MEAN + drift
    a, cross = (np.sum(p @ inverse * q, axis=1)[:, None, None] for q in (p, drift))
    d = drift @ inverse @ drift
    return lambda h: (
        np.exp(cross - (a / h + d * h) / 2) / np.sqrt((2 * np.pi * h) ** 3 * determinant)
    )


def log_density(b, nu, gamma):
    return np.log(oracle.expectation(density_given_mixing(b, nu, gamma), nu, gamma))


@pytest.mark.parametrize(
    ("law", "nu", "gamma"),
    [
        (lambda b: GH(MEAN, COVARIANCE, b, 0.0, 0.3), 0.0, 0.3),
        (lambda b: GH.nig(MEAN, COVARIANCE, b, 1.2), -0.5, 1.2),
        (lambda b: GH.skew_t(MEAN, COVARIANCE, b, 4.4), -2.2, 0.0),
        (lambda b: GH.normal_gamma(MEAN, COVARIANCE, b, 0.7), 0.7, 0.0),
        (lambda b: GH.hyperbolic(MEAN, COVARIANCE, b, 2.0), 1.0, 2.0),
        (lambda b: GH.laplace(MEAN, COVARIANCE, b), 1.0, 0.0),
        (lambda b: GH.from_eta_psi(MEAN, COVARIANCE, b, 0.1, 0.8), -5.0, 0.25),
    ],
)
@pytest.mark.parametrize("b", [B, 0 * B], ids=["skewed", "symmetric"])
def test_the_density_equals_the_integral_over_the_mixing_variable(law, nu, gamma, b):
    np.testing.assert_allclose(law(b).log_prob(POINTS), log_density(b, nu, gamma), atol=1e-11)


@pytest.mark.reference
def test_densities_and_parameters_equal_those_of_ghyp():
    for case in reference("gh")["cases"]:
        paper, theirs = case["paper"], case["ghyp"]
        law = GH(*(paper[name] for name in ("mean", "cov", "b", "nu", "gamma")))
        assert np.abs(law.log_prob(case["points"]) - np.array(case["log_density"])).max() < 1e-11
        if case["dimension"] == 3:
            for name, value in law.to_ghyp().items():
                assert_close(value, theirs[name], 1e-11)
            assert_close([law.eta, law.psi], [paper["eta"], paper["psi"]])


def test_the_symmetric_skew_t_is_students():
    expected = stats.multivariate_t(MEAN, COVARIANCE * 3 / 5, df=5).logpdf(POINTS)
    assert_close(GH.skew_t(MEAN, COVARIANCE, 0.0, 5.0).log_prob(POINTS), expected, 1e-13)


def test_two_derivatives_are_right_at_gamma_zero_and_b_zero():
    def total(point):
        return GH(MEAN, COVARIANCE, point[0] * B, point[1], point[2]).log_prob(POINTS)[:6].sum()

    @jax.jit
    def along(point, direction):
        def slope(point):
            return jax.jvp(total, (point,), (direction,))[1]

        return jax.jvp(slope, (point,), (direction,))

    def exact(point):
        return log_density(point[0] * B, point[1], abs(point[2]))[:6].sum()

    cases = [
        ((0.0, -2.3, 0.0), (1.0, 0.2, 0.0)),
        ((0.0, -5.0, 0.0), (0.0, 0.0, 10.0)),
        ((1.0, 4.0, 0.0), (1.0, 1.0, 1.0)),
        ((1.0, -12.0, 0.0), (1.0, 1.0, 10.0)),
        ((1.0, 0.0, 0.5), (1.0, 1.0, 1.0)),
    ]
    for point, direction in np.array(cases):
        before, at, after = (exact(point + e * direction) for e in (-3e-4, 0, 3e-4))
        expected = (after - before) / 6e-4, (after - 2 * at + before) / 9e-8
        np.testing.assert_allclose(along(point, direction), expected, rtol=2e-4, atol=1e-9)


@pytest.mark.parametrize(("nu", "gamma"), [(-0.5, 1.2), (-2.2, 0.0), (0.7, 0.0)])
def test_the_posterior_equals_bayes_rule(nu, gamma):
    given = density_given_mixing(B, nu, gamma)
    total, *sums = oracle.expectation(
        lambda h: np.stack([h**0, h, 1 / h, np.log(h)])[:, None] * given(h), nu, gamma
    )
    found = GH(MEAN, COVARIANCE, B, nu, gamma).posterior(POINTS)
    np.testing.assert_allclose(
        [found.mean, found.inverse_mean, found.log_mean], sums / total, 1e-10
    )


def test_two_point_mixing_gives_a_mixture_of_two_normals():
    drift, dispersion = oracle.given_mixing(COVARIANCE, B, 0.75)
    expected = np.logaddexp(
        *(
            np.log(share)
            + stats.multivariate_normal(MEAN + (h - 1) * drift, h * dispersion).logpdf(POINTS)
            for h, share in ((0.5, 0.75), (2.5, 0.25))
        )
    )
    law = NormalMixture(MEAN, COVARIANCE, B, TwoPointMixing(0.25, 5.0))
    assert_close(law.log_prob(POINTS), expected, 1e-13)


def test_sampled_moments_equal_the_closed_forms():
    law = GH(MEAN, COVARIANCE, B, 1.5, 0.9)
    with numpyro.handlers.seed(rng_seed=0):
        x = np.asarray(numpyro.sample("x", law, sample_shape=(100_000,))) - MEAN
    m, products = law.comoments(), x
    assert np.all(np.abs(x.mean(axis=0)) < 4 * stats.sem(x))
    for comoment in (m.covariance, m.coskewness, m.cokurtosis):
        products = (products[:, :, None] * x[:, None, :]).reshape(len(x), -1)
        errors = products.mean(axis=0) - np.ravel(comoment.dense())
        assert np.all(np.abs(errors) < 4 * stats.sem(products))


@pytest.mark.parametrize(("nu", "gamma"), [(-0.5, 1.2), (-6.0, 0.0), (0.7, 0.0)])
def test_comoments_equal_the_integrals(nu, gamma):
    drift, dispersion = oracle.given_mixing(COVARIANCE, B, oracle.mixing_moments(nu, gamma)[0])

    def given(h):
        m, v = (h - 1) * (W @ drift), h * (W @ dispersion @ W)
        return np.stack([m**2 + v, m**3 + 3 * m * v, m**4 + 6 * m**2 * v + 3 * v**2])

    second, third, fourth = oracle.expectation(given, nu, gamma)
    expected = [W @ MEAN, second**0.5, third / second**1.5, fourth / second**2 - 3]
    law = GH(MEAN, COVARIANCE, B, nu, gamma)
    np.testing.assert_allclose(law.comoments().portfolio(W), expected, rtol=1e-11)
    np.testing.assert_allclose(law.portfolio(W).moments(), expected, rtol=1e-11)


@pytest.mark.slow
def test_a_law_feeds_the_optimiser_and_the_risk_functions():
    law = GH(MEAN, COVARIANCE, B, 1.5, 0.9)
    best = hm.optimize(law, hm.CRRA(gamma=1.0))
    v, m3, m4 = oracle.mixing_moments(1.5, 0.9)
    drift, dispersion = oracle.given_mixing(COVARIANCE, B, v)

    def loss(w):
        g, s = w @ drift, w @ dispersion @ w
        third = m3 * g**3 + 3 * v * g * s
        fourth = m4 * g**4 + 6 * (m3 + v) * g**2 * s + 3 * (1 + v) * s**2
        return w @ COVARIANCE @ w / 2 - w @ MEAN - third / 3 + fourth / 4

    budget = optimize.LinearConstraint(np.ones(3), 1, 1)
    expected = optimize.minimize(loss, W, bounds=[(0, 1)] * 3, constraints=budget, tol=1e-14).x
    assert_close(best.weights, expected, 1e-6)
    risk = hm.tail_risk(law, 0.01, weights=W)
    theirs = stats.genhyperbolic(**{name: float(x) for name, x in law.to_scipy(W).items()})
    assert_close(theirs.cdf(-float(risk.value_at_risk)), 0.01, 1e-8)


def test_moments_that_do_not_exist_are_never_finite():
    law = GH.skew_t(MEAN, COVARIANCE, B, 7.0)
    with pytest.raises(ValueError, match="order 4"):
        law.comoments()
    with pytest.raises(ValueError, match="order 3"):
        GH.skew_t(MEAN, COVARIANCE, B, 6.0).coskewness()
    traced, moments = jax.jit(GH.comoments)(law), law.portfolio(W).moments()
    assert traced.status == hm.Status.MISSING_MOMENTS
    assert np.isnan(traced.portfolio(W).excess_kurtosis)
    assert moments.excess_kurtosis == np.inf
    assert_close(law.coskewness().portfolio(W), moments.skewness * moments.std**3)
    assert GH.skew_t(MEAN, COVARIANCE, B, 6.0).portfolio(W).moments().skewness == -np.inf
    student = GH.skew_t(MEAN, COVARIANCE, 0.0, 5.0).comoments()
    assert_close(np.array(student.portfolio(W)[2:]), [0, 6])


def test_a_missing_moment_stays_out_of_an_objective_that_ignores_it():
    law = GH.skew_t(MEAN, COVARIANCE, B, 7.0)
    objectives = [hm.portfolio.MVSK(1.0, 2.0, 1.0, weight) for weight in (0.0, 1.0)]
    slope = jax.jit(jax.value_and_grad(lambda w, objective, law: objective.value(law, w)))
    (_, gradient), (spoiled, _) = (slope(W, objective, law) for objective in objectives)
    third = np.asarray(law.coskewness().dense())
    assert_close(gradient, MEAN - 4 * COVARIANCE @ W + 3 * third @ W @ W)
    assert np.isnan(spoiled)


@pytest.mark.parametrize(("nu", "gamma"), [(0.0, 0.3), (-2.2, 0.0), (0.7, 0.0)])
def test_ghyp_parameters_of_any_scale_come_back(nu, gamma):
    law = GH(MEAN, COVARIANCE, B, nu, gamma)
    factors = {"lambda": 1, "chi": 3, "psi": 1 / 3, "mu": 1, "sigma": 1 / 3, "gamma": 1 / 3}
    back = GH.from_ghyp({name: np.asarray(v) * factors[name] for name, v in law.to_ghyp().items()})
    for actual, expected in zip(jax.tree.leaves(back), jax.tree.leaves(law), strict=True):
        assert_close(actual, expected, 1e-12)


def test_scipy_parameters_give_the_same_law():
    arguments = {"p": 1.0, "a": 3.0, "b": 2.0, "loc": 0.5, "scale": 0.7}
    law, x = GH.from_scipy(**arguments), np.linspace(-3, 9, 8)
    assert_close(law.log_prob(x[:, None]), stats.genhyperbolic(**arguments).logpdf(x), 1e-13)
    assert {name: float(v) for name, v in law.to_scipy().items()} == pytest.approx(arguments)
    assert_close(law.to_ghyp()["sigma"] ** 2, 0.7**2 / law.to_ghyp()["chi"])
    assert_close(GH.from_ghyp(law.to_ghyp()).covariance, law.covariance)


def test_traced_parameters_outside_the_family_get_a_status():
    covariances = np.stack([COVARIANCE, -COVARIANCE, COVARIANCE, COVARIANCE])
    shapes = np.array([[-3.0, 0.0], [-3.0, 0.0], [-1.0, 0.0], [1.0, -1.0]])
    laws = jax.vmap(lambda covariance, shape: GH(MEAN, covariance, B, *shape))(covariances, shapes)
    assert list(laws.status) == [hm.Status.OK, hm.Status.SINGULAR, *[hm.Status.INVALID_INPUT] * 2]
    with pytest.raises(ValueError, match="batch of laws"):
        laws.comoments()
    assert jax.jit(GH.skew_t)(MEAN, COVARIANCE, B, -6.0).status == hm.Status.INVALID_INPUT
    for i in (1, 2, 3):
        assert jnp.isnan(jax.tree.map(lambda leaf, i=i: leaf[i], laws).log_prob(POINTS)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GH(0.0, [[1.0, 2.0], [2.0, 1.0]], 0.0, 1, 1), "not positive definite"),
        (lambda: GH(0.0, np.cov(POINTS[:3].T), 0.0, 1, 1), "not positive definite"),
        (lambda: GH(0.0, np.diag([1.0, 0.0]), 0.0, 1, 1), "diagonal entry 1"),
        (lambda: GH(0.0, np.linalg.cholesky(COVARIANCE), 0.0, 1, 1), "not symmetric"),
        (lambda: GH(0.0, np.ones(3), 0.0, 1, 1), "square matrix"),
        (lambda: GH(MEAN[:2], COVARIANCE, B, 1, 1), "mean has shape"),
        (lambda: GH(MEAN, COVARIANCE, {"a": 1.0}, 1, 1), "labels"),
        (lambda: GH(MEAN, COVARIANCE, B, 1, 1).log_prob(POINTS.T), "rows of length 3"),
        (lambda: GH.skew_t(MEAN, COVARIANCE, B, 4.0), "df > 4"),
        (lambda: GH.normal_gamma(MEAN, COVARIANCE, B, -3.0), "nu > 0"),
        (lambda: GH.from_eta_psi(MEAN, COVARIANCE, B, 0.0, 0.5), "eta is 0"),
        (lambda: GH.from_eta_psi(MEAN, COVARIANCE, B, 0.1, 1.5), "psi lies outside"),
        (lambda: GH.from_ghyp({"lambda": 1.0}), "lacks chi"),
        (lambda: GH.from_scipy(1.0, 2.0, 2.0), "no law with a variance"),
        (lambda: GH.laplace(MEAN, COVARIANCE, B).to_scipy(W), "normal-gamma"),
        (lambda: GH.nig(MEAN, COVARIANCE, B, 1.0).to_scipy(), "Pass weights"),
        (lambda: NormalMixture(MEAN, COVARIANCE, B, "gig"), "mixing is of type str"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()

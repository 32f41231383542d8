import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro.infer import MCMC, NUTS
from scipy import integrate, stats

import hmoments_jax as hm
from tests.distributions.cornish_fisher import oracle
from tests.support import assert_close, reference, skewed_returns

Uncorrected = hm.distributions.UncorrectedCornishFisher
SKEWNESS = np.array([0.0, -0.5, 2.0, 0.3])
KURTOSIS = np.array([0.0, 3.0, 12.0, 25.0])
ALPHAS = np.array([1e-12, 0.01, 0.3, 0.5, 0.9])[:, None]


@pytest.mark.reference
def test_equals_the_reference_up_to_the_edge():
    data = reference("cornish_fisher")
    columns = {
        name: np.array([case[name] for case in data["cases"]]).T for name in data["cases"][0]
    }
    law = hm.CornishFisher(
        data["mean"], data["std"], columns["skewness"], columns["excess_kurtosis"]
    )
    alphas, x = np.array(data["alphas"])[:, None], np.array(data["x"])[:, None]
    assert np.all(law.status == hm.Status.OK)
    assert_close(law.expansion_parameters, [columns["s"], columns["k"]], 1e-12)
    for name, values in {
        "quantile_at_alphas": law.icdf(alphas),
        "lower_tail_mean_at_alphas": law.tail_mean(alphas),
        "cdf_at_x": law.cdf(x),
        "logpdf_at_x": law.log_prob(x),
    }.items():
        np.testing.assert_allclose(values, columns[name], rtol=1e-10, err_msg=name)


def test_density_has_mass_one_and_the_moments_asked_for():
    law = hm.CornishFisher(0.01, 0.05, SKEWNESS, KURTOSIS)
    t = np.linspace(-11, 11, 4001)[:, None]
    x = 0.02 * np.sinh(t)
    mass = np.exp(law.log_prob(0.01 + 0.05 * x)) * 0.05 * 0.02 * np.cosh(t) * (t[1] - t[0])
    found = [np.sum(mass * x**order, axis=0) for order in range(5)]
    assert_close(found, np.broadcast_arrays(1, 0, 1, SKEWNESS, KURTOSIS + 3), 1e-11)
    assert_close(law.moments(), np.broadcast_arrays(0.01, 0.05, SKEWNESS, KURTOSIS), 1e-13)
    assert_close(law.variance, np.full(4, 0.05**2))


def test_quantile_and_tail_mean_equal_root_finding_and_quadrature():
    law = hm.CornishFisher(0.01, 0.05, SKEWNESS, KURTOSIS)
    z = stats.norm.ppf(ALPHAS[:, 0])
    for i, cubic in enumerate(map(oracle.solved, SKEWNESS, KURTOSIS)):
        below = [stats.norm.expect(cubic, ub=end, epsabs=0) for end in z] / ALPHAS[:, 0]
        assert_close(law.icdf(ALPHAS)[:, i], 0.01 + 0.05 * cubic(z), 1e-9)
        assert_close(law.tail_mean(ALPHAS)[:, i], 0.01 + 0.05 * below, 1e-9)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 2e-3)])
def test_cdf_inverts_the_quantile_all_over_the_region_and_on_its_edge(dtype, tolerance):
    parameters = oracle.parameters_across_region([-0.01, 1e-6, 0.1, 0.5, 0.9, 1.01])
    law = hm.CornishFisher(0.0, 1.0, *jnp.array(oracle.expansion_moments(*parameters)[1:], dtype))
    alphas = np.array([1e-30, 1e-6, 0.001, 0.999])[:, None]
    # Next to a pole of the density the cdf is ill conditioned, so compare values, not scores.
    x = law.icdf(alphas)
    np.testing.assert_allclose(law.icdf(law.cdf(x)), x, rtol=tolerance)
    far = np.array([-np.inf, -1e30, 1e30, np.inf])[:, None]
    assert np.all(law.cdf(far) == (far > 0))
    assert np.all(law.log_prob(far) < -1e6)


def test_the_normal_law_is_a_member():
    law = hm.CornishFisher(0.01, 0.05, SKEWNESS, KURTOSIS)
    x = np.array([-3.0, -0.1, 0.01, 0.02, 2.5])[:, None]
    assert law.status[0] == hm.Status.OK
    assert_close(law.log_prob(x)[:, :1], stats.norm.logpdf(x, 0.01, 0.05), 1e-12)
    assert_close(law.cdf(x)[:, :1], stats.norm.cdf(x, 0.01, 0.05), 1e-14)


def test_ends_of_the_range_and_a_riskless_law():
    law = hm.CornishFisher(0.01, np.array([0.0, 0.05, 0.05, 0.05]), SKEWNESS[::-1], KURTOSIS[::-1])
    ends = np.array([0.0, 1.0, 0.5, 0.5, 0.5])[:, None]
    assert np.all(law.status == hm.Status.OK)
    np.testing.assert_equal(np.array(law.icdf(ends))[:2, :2], [[0.01, -np.inf], [0.01, np.inf]])
    np.testing.assert_equal(np.array(law.tail_mean(ends))[:2, :2], [[0.01, -np.inf], [0.01, 0.01]])
    x = np.array([-1.0, 0.0, 0.01, 0.02, 1.0])[:, None]
    assert list(law.cdf(x)[:, 0]) == [0, 0, 1, 1, 1]
    assert list(law.log_prob(x)[:, 0]) == [-np.inf, -np.inf, np.inf, -np.inf, -np.inf]


@pytest.mark.slow
def test_first_and_second_derivatives_equal_finite_differences():
    def figures(moments):
        law = hm.CornishFisher(*moments)
        return jnp.stack([law.icdf(0.01), law.tail_mean(0.05), law.log_prob(-1.3)])

    @jax.jit
    @jax.vmap
    def derivatives(moments):
        def first(moments):
            found = figures(moments), jax.jacrev(figures)(moments)
            return found[1], found

        second, (value, slope) = jax.jacfwd(first, has_aux=True)(moments)
        return value, slope, second

    h = 1e-5
    steps = h * np.concatenate([np.zeros((1, 4)), np.eye(4), -np.eye(4)])
    for shape in [(-0.5, 3.0), (0.0, 1.0), (3.0, 30.0), (-1.0, 0.5), (0.0, -1.0), (1.0, 60.0)]:
        value, slope, second = map(np.asarray, derivatives(np.array([0.1, 0.8, *shape]) + steps))
        assert_close(slope[0], (value[1:5] - value[5:]).T / (2 * h), 1e-7)
        assert_close(second[0], np.moveaxis(slope[1:5] - slope[5:], 0, -1) / (2 * h), 1e-6)

    z = stats.norm.ppf(0.01)
    _, slope, second = derivatives(np.tile([0.0, 1.0, 0.0, 0.0], (9, 1)))
    assert_close(slope[0, 0], [1, z, (z**2 - 1) / 6, (z**3 - 3 * z) / 24])
    assert np.isfinite(second).all()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_density_and_the_cdf_have_finite_gradients_far_outside_the_region(dtype):
    shape = np.meshgrid(np.arange(-40, 41) / 4, np.arange(-4, 401) / 2)

    def total(moments):
        law, x = hm.CornishFisher(*moments), np.array([-30, -1.3, 0, 2], dtype)[:, None, None]
        return jnp.sum(law.log_prob(x) + law.cdf(x))

    moments = np.array(np.broadcast_arrays(0, 1, *shape), dtype)
    value, gradient = jax.jit(jax.value_and_grad(total))(moments)
    assert value.dtype == dtype
    assert np.isfinite(value)
    assert np.isfinite(gradient).all()


def test_draws_follow_the_law_and_carry_gradients():
    def draws(skewness):
        return hm.CornishFisher(0.01, 0.05, skewness, KURTOSIS).rsample(jax.random.key(0), (4000,))

    x, slope = jax.jit(lambda s: jax.jvp(draws, (s,), (np.ones(4),)))(SKEWNESS)
    assert x.shape == (4000, 4)
    cubic = oracle.solved(SKEWNESS[2], KURTOSIS[2])
    z = np.linspace(-6, 6, 2001)
    scores = np.interp(x[:, 2], 0.01 + 0.05 * cubic(z), z)
    assert stats.kstest(scores, "norm").pvalue > 0.01
    difference = (draws(SKEWNESS + 1e-6) - draws(SKEWNESS - 1e-6)) / 2e-6
    assert_close(slope[:, 1:], difference[:, 1:], 1e-7)


def test_the_law_is_a_pytree_whose_batch_shape_follows_vmap():
    batch = jax.vmap(lambda s, k: hm.CornishFisher(0.01, 0.05, s, k))(SKEWNESS, KURTOSIS)
    assert (batch.batch_shape, batch.event_shape) == ((4,), ())
    expected = hm.CornishFisher(0.01, 0.05, SKEWNESS, KURTOSIS).icdf(ALPHAS)
    each = jax.jit(jax.vmap(lambda law: law.icdf(ALPHAS[:, 0]), out_axes=1))(batch)
    assert_close(each, expected)
    assert batch.expand((3, 4)).to_event(1).shape((2,)) == (2, 3, 4)


def test_fit_uses_k_statistics():
    x = skewed_returns(300, 4)
    k2, k3, k4 = (stats.kstat(x, order, axis=0) for order in (2, 3, 4))
    law = hm.CornishFisher.fit(x, outside="relax")
    assert_close(law.moments(), [x.mean(axis=0), np.sqrt(k2), k3 / k2**1.5, k4 / k2**2])
    textbook = oracle.expansion_moments(k3 / k2**1.5 / 6, k4 / k2**2 / 24)
    assert_close(Uncorrected.fit(x).moments()[2:], textbook[1:])


def test_relaxed_law_holds_on_its_range_of_alpha():
    shape = np.array([[0.0, -1.0], [-1.0, 1.0], [1.0, 1.0], [0.0, 60.0]]).T
    law = hm.CornishFisher(0.0, 1.0, *shape, outside="relax")
    assert np.all(law.status == hm.Status.RELAXED)
    assert_close(law.moments()[2:], shape)
    lower, upper = law.alpha_range
    assert_close([lower, upper], [[0.012, 0, 0.020, 0], [0.988, 0.980, 1, 0.315]], 5e-4)

    alphas = np.array([0.01, 0.013, 0.05, 0.3, 0.99])[:, None]
    holds = (alphas > lower) & (alphas < upper)
    z = stats.norm.ppf(alphas[:, 0])
    cubics = list(map(oracle.standardised, *np.array(law.expansion_parameters)))
    values = np.array([cubic(z) for cubic in cubics]).T
    slopes = np.array([cubic.deriv()(z) for cubic in cubics]).T
    x = law.icdf(alphas)
    np.testing.assert_allclose(x, np.where(holds, values, np.nan))
    np.testing.assert_allclose(law.cdf(x), np.where(holds, alphas, np.nan))
    density = np.where(holds, stats.norm.pdf(z)[:, None] / slopes, np.nan)
    np.testing.assert_allclose(np.exp(law.log_prob(x)), density)
    assert np.isnan(law.cdf(np.full((5, 1), 3.0))[0]).tolist() == [True, True, False, True]

    # The paper's mean of a folded tail is above the quantile here, and is cut off at it.
    folded = integrate.quad(lambda u: cubics[0](u) * stats.norm.pdf(u), -np.inf, z[1])[0] / 0.013
    assert folded > x[1, 0] == law.tail_mean(alphas)[1, 0]


@pytest.mark.parametrize("outside", ["relax", "nan"])
def test_no_answer_is_nan_and_spoils_no_neighbour(outside):
    shape = np.array([[-0.5, 3.0], [0.0, -1.5], [0.0, 150.0], [7.0, 70.0]]).T
    law = hm.CornishFisher(0.0, 1.0, *shape, outside=outside)
    assert list(law.status) == [hm.Status.OK] + [hm.Status.OUTSIDE_REGION] * 3
    for values in (law.icdf(ALPHAS), law.tail_mean(ALPHAS), law.cdf(ALPHAS), law.log_prob(ALPHAS)):
        assert np.all(np.isnan(values) == np.array([False, True, True, True]))
    assert np.isnan(law.alpha_range).tolist() == [[False, True, True, True]] * 2


def test_uncorrected_law_is_the_rescaled_textbook_expansion():
    law = Uncorrected(0.01, 0.05, SKEWNESS, KURTOSIS)
    cubics = map(oracle.standardised, SKEWNESS / 6, KURTOSIS / 24)
    expected = np.array([0.01 + 0.05 * cubic(stats.norm.ppf(ALPHAS[:, 0])) for cubic in cubics]).T
    assert_close(law.icdf(ALPHAS), expected)
    assert list(law.status) == [0, 0, hm.Status.OUTSIDE_REGION, hm.Status.OUTSIDE_REGION]
    np.testing.assert_allclose(law.cdf(expected), ALPHAS * [1, 1, np.nan, np.nan])


def test_multivariate_law_gives_each_portfolio_its_own_fit():
    x, weights = skewed_returns(300, 4), np.random.default_rng(0).dirichlet(np.ones(4), 4)
    assets = hm.distributions.MultivariateCornishFisher(hm.estimate(x, "sample"))
    assert_close(assets.portfolio(weights).moments(), hm.CornishFisher.fit(x @ weights.T).moments())
    assert_close(assets.marginals().moments(), hm.CornishFisher.fit(x).moments())
    with pytest.raises(ValueError, match=r"hm\.estimate"):
        hm.distributions.MultivariateCornishFisher(x)


@pytest.mark.slow
def test_nuts_recovers_the_moments():
    x = 0.1 + 0.8 * oracle.solved(-0.8, 4.0)(stats.norm.ppf((np.arange(300) + 0.5) / 300))
    priors = numpyro.distributions.Uniform(np.array([-1, 0.1, -2, 0]), np.array([1, 2, 2, 0.5]))

    def model():
        mean, std, skewness, share = numpyro.sample("parameters", priors)
        least, greatest = hm.distributions.cornish_fisher_kurtosis_range(skewness)
        law = hm.CornishFisher(mean, std, skewness, least + share * (greatest - least))
        numpyro.deterministic("moments", jnp.stack(law.moments()))
        numpyro.sample("x", law, obs=x)

    @jax.jit
    def posterior(key):
        chain = MCMC(NUTS(model), num_warmup=150, num_samples=150, progress_bar=False)
        chain.run(key)
        return chain.get_samples()["moments"], chain.get_extra_fields()["diverging"]

    draws, diverging = map(np.asarray, posterior(jax.random.key(0)))
    assert not diverging.any()
    assert np.all(np.abs(draws.mean(axis=0) - [0.1, 0.8, -0.8, 4.0]) < draws.std(axis=0))
    assert np.all(draws.std(axis=0) < [0.1, 0.1, 0.5, 3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hm.CornishFisher(0, -0.1, 0, 0), "std is -0.1"),
        (lambda: hm.CornishFisher(0, 0.02, 0, -3), "impossible.*not central moments"),
        (lambda: Uncorrected(0, 1, [0, 2], [0, 1]), "Skewness 2 with excess kurtosis 1"),
        (lambda: hm.CornishFisher(np.nan, 1, 0, 0), "mean has a missing value"),
        (lambda: hm.CornishFisher(0, [1, 2], [0, 0, 0], 0), "do not broadcast"),
        (lambda: hm.CornishFisher(0, 1, 0, 0, outside="raise"), "Unknown outside"),
        (lambda: hm.CornishFisher.fit([0.1, 0.2, 0.3]), "at least 4 rows"),
        (lambda: hm.CornishFisher(0.0, 1.0, SKEWNESS, KURTOSIS).icdf(5), "q is 5"),
        (lambda: hm.CornishFisher(0.0, 1.0, SKEWNESS, KURTOSIS).cdf([0, 1]), "trailing axes"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()

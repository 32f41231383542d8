"""Every distribution behaves as a NumPyro law does. The expected values come from SciPy."""

import inspect
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from numpyro.infer.util import compute_log_probs
from scipy import optimize, special, stats

import hmoments_jax as hm
from hmoments_jax.distributions import (
    DiscreteMixing,
    GIGMixing,
    MixingLaw,
    NormalMixture,
    SkewT,
    TwoPointMixing,
    UncorrectedCornishFisher,
    UnivariateNormalMixture,
)
from tests.distributions.mixtures import oracle
from tests.support import assert_close

GH = hm.GeneralizedHyperbolic
KEY = jax.random.key(0)
COVARIANCE, B = np.array([[1.0, 0.3], [0.3, 1.5]]), np.array([-0.5, 0.2])
# Every axis has length 2, as have the assets and the points, so a wrong axis raises no error.
SHAPES = np.array([0.2, 0.7])
MEANS = np.array([[0.1, -0.4], [0.6, 0.3]])
VALUES = np.array([[[-1.3, 0.4], [0.9, 0.2]], [[0.1, -0.6], [2.0, 1.1]]])


class Kind(NamedTuple):
    #: From a mean of any shape, a number from 0 to 1 that sets the shape, and options, to a law.
    law: Callable
    #: From that number and a deviation from the mean, to the log-density and the cdf.
    exact: Callable
    joint: bool = False

    def values(self, index=()):
        return (VALUES if self.joint else VALUES[..., 0])[index]

    def each(self, means, shapes, values):
        """The log-densities and the cdfs, one law at a time."""
        signature = f"(),(),({'p' * self.joint})->(),()"
        return np.vectorize(lambda m, s, x: self.exact(s, x - m), signature=signature)(
            means, shapes, values
        )


def regimes(s, covariance=COVARIANCE, b=B):
    """The probability, mean and covariance of each regime of ``TwoPointMixing(s, 5)``."""
    shares = np.array([1 - s, s])
    h = np.array([1, 5]) / (1 + 4 * s)
    drift, dispersion = oracle.given_mixing(covariance, b, shares @ (h - 1) ** 2)
    return [(share, (v - 1) * drift, v * dispersion) for share, v in zip(shares, h, strict=True)]


def two_normals(s, x, *parameters):
    parts = regimes(s, *parameters)
    return np.log(sum(p * stats.multivariate_normal(m, v).pdf(x) for p, m, v in parts)), np.nan


def two_univariate_normals(s, x):
    parts = [(p, stats.norm(m[0], v[0, 0] ** 0.5)) for p, m, v in regimes(s, np.eye(1), B[:1])]
    return np.log(sum(p * n.pdf(x) for p, n in parts)), sum(p * n.cdf(x) for p, n in parts)


def student(s, x):
    law = stats.t(5 + s, scale=np.sqrt((3 + s) / (5 + s)))
    return law.logpdf(x), law.cdf(x)


def joint_student(s, x):
    return stats.multivariate_t(shape=COVARIANCE * (3 + s) / (5 + s), df=5 + s).logpdf(x), np.nan


def cubic(k, x):
    """For the symmetric expansion z + k (z³ − 3z), scaled to variance 1."""
    scale = np.sqrt(1 + 6 * k**2)
    z = optimize.brentq(lambda z: z + k * (z**3 - 3 * z) - scale * x, -9, 9, xtol=1e-15)
    return stats.norm.logpdf(z) - np.log((1 + 3 * k * (z**2 - 1)) / scale), special.ndtr(z)


def kurtosis(k):
    return 24 * k * (1 + 9 * k + 54 * k**2 + 135 * k**3) / (1 + 6 * k**2) ** 2


class Own(MixingLaw):
    """A user's law, with a vector among its parameters."""

    share: jax.Array
    points: jax.Array

    def _same(self):
        return DiscreteMixing(self.points, jnp.stack([1 - self.share, self.share]))

    def central_moments(self, order):
        return self._same().central_moments(order)

    def log_expectation(self, power, a, d):
        return self._same().log_expectation(power, a, d)

    def quadrature(self, a, d):
        return self._same().atoms()

    def sample(self, key, shape=()):
        return self._same().sample(key, shape)


def univariate(mixing):
    return lambda m, s, **options: UnivariateNormalMixture(m, 1.0, B[0], mixing(s), **options)


def rows(m):
    return jnp.asarray(m)[..., None] * np.ones(2)


KINDS = {
    "two-point": Kind(univariate(lambda s: TwoPointMixing(s, 5.0)), two_univariate_normals),
    "own": Kind(univariate(lambda s: Own(s, np.array([1.0, 5.0]))), two_univariate_normals),
    "SkewT": Kind(lambda m, s, **options: SkewT(5 + s, 1.0, m, **options), student),
    "CornishFisher": Kind(
        lambda m, s, **options: hm.CornishFisher(m, 1.0, 0.0, kurtosis(s / 9), **options),
        lambda s, x: cubic(s / 9, x),
    ),
    "UncorrectedCornishFisher": Kind(
        lambda m, s, **options: UncorrectedCornishFisher(m, 1.0, 0.0, s, **options),
        lambda s, x: cubic(s / 24, x),
    ),
    "NormalMixture": Kind(
        lambda m, s, **options: NormalMixture(
            rows(m), COVARIANCE, B, DiscreteMixing([1, 5], [1 - s, s]), **options
        ),
        two_normals,
        joint=True,
    ),
    "GeneralizedHyperbolic": Kind(
        lambda m, s, **options: GH.skew_t(rows(m), COVARIANCE, 0.0, 5 + s, **options),
        joint_student,
        joint=True,
    ),
}
UNIVARIATE = {name: kind for name, kind in KINDS.items() if not kind.joint}
every_law = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
slow = pytest.mark.slow


def test_every_distribution_is_here():
    members = (getattr(hm.distributions, name) for name in hm.distributions.__all__)
    public = {each for each in members if inspect.isclass(each)}
    found = {type(jax.eval_shape(kind.law, 0.0, 0.5)) for kind in KINDS.values()}
    assert found == {each for each in public if issubclass(each, dist.Distribution)}


@slow
@every_law
def test_a_mean_per_row_in_a_plate(kind):
    law, event = kind.law(MEANS[0], 0.2), (2,) * kind.joint
    assert (law.batch_shape, law.event_shape) == ((2,), event)
    assert law.mean.shape == law.variance.shape == (2, *event)
    assert law.status.tolist() == [hm.Status.OK] * 2

    def model(values=None):
        with numpyro.plate("outer", 2, dim=-2), numpyro.plate("rows", 2, dim=-1):
            return numpyro.sample("x", law, obs=values)

    found, _ = compute_log_probs(model, (kind.values(),), {}, {}, False)
    assert_close(found["x"], kind.each(MEANS[0], 0.2, kind.values())[0])
    assert jax.eval_shape(numpyro.handlers.seed(model, 0)).shape == (2, 2, *event)


@slow
@every_law
def test_scan_over_periods_with_and_without_a_plate(kind):
    def step(_, period):
        mean, shape, values = period
        law = kind.law(mean, shape)
        numpyro.sample("one", law, obs=values[0])
        with numpyro.plate("rows", 2):
            numpyro.sample("plate", law, obs=values)
        return None, None

    def model():
        scan(step, None, (MEANS[0], SHAPES, kind.values()))

    found, _ = compute_log_probs(model, (), {}, {}, False)
    expected, _ = kind.each(MEANS[0, :, None], SHAPES[:, None], kind.values())
    assert_close(found["one"], expected[:, 0])
    assert_close(found["plate"], expected)


@slow
@pytest.mark.parametrize("kind", UNIVARIATE.values(), ids=UNIVARIATE)
def test_censoring_of_a_batch_and_of_stacked_batches(kind):
    x, censored = kind.values(), np.array([[True, False], [False, True]])
    stacked = jax.vmap(kind.law)(MEANS, SHAPES)
    for law, shapes in (kind.law(MEANS, 0.2), 0.2), (stacked, SHAPES[:, None]):
        log_density, cdf = kind.each(MEANS, shapes, x)
        left = dist.LeftCensoredDistribution(law, censored)
        assert_close(left.log_prob(x), np.where(censored, np.log(cdf), log_density))
        right = dist.RightCensoredDistribution(law, censored)
        assert_close(right.log_prob(x), np.where(censored, np.log1p(-cdf), log_density))
        between = dist.IntervalCensoredDistribution(law, censored, False)
        mass = kind.each(MEANS, shapes, x + 1)[1] - np.where(censored, 0, cdf)
        assert_close(between.log_prob(np.stack([x, x + 1], axis=-1)), np.log(mass))
        assert jax.eval_shape(left.sample, KEY).shape == (2, 2)


@slow
@every_law
def test_the_gradient_in_a_law_is_a_law(kind):
    x = kind.values()
    slope = jax.jit(jax.grad(lambda law: law.log_prob(x).sum()))(kind.law(MEANS[0], 0.2))
    up, down = (kind.each(MEANS[0] + step, 0.2, x)[0].sum(axis=0) for step in (1e-5, -1e-5))
    assert_close(slope.mean.reshape(2, -1).sum(axis=1), (up - down) / 2e-5, 1e-7)


@slow
@every_law
def test_validate_args(kind):
    law, x = kind.law(MEANS[0], 0.2, validate_args=True), kind.values()
    assert_close(law.log_prob(x), kind.each(MEANS[0], 0.2, x)[0])
    if kind.joint:  # which refuses known NaN
        found = jax.jit(law.log_prob)(np.nan * x)
    else:
        with pytest.warns(UserWarning, match="Out-of-support"):
            found = law.log_prob(np.nan * x)
    assert np.isneginf(found).all()


def test_every_constructor_takes_validate_args():
    common, mixing = (0.0, COVARIANCE, B), {"lambda": 1.0, "chi": 1.0, "psi": 1.0}
    calls = [
        *((each, (*common, 5.0)) for each in (GH.nig, GH.skew_t, GH.normal_gamma, GH.hyperbolic)),
        *((each, (*common, 0.5, 0.5)) for each in (GH, GH.from_eta_psi)),
        (GH.laplace, common),
        (GH.from_scipy, (1.0, 2.0, 1.0)),
        (GH.from_ghyp, (mixing | {"mu": 0.0, "sigma": 1.0, "gamma": 0.0},)),
    ]
    for make, arguments in calls:
        checked = jax.eval_shape(lambda *a, make=make: make(*a, validate_args=True), *arguments)
        assert checked._validate_args
        assert not jax.eval_shape(make, *arguments)._validate_args
    with pytest.raises(ValueError, match="invalid nu"):
        SkewT(jnp.array(np.nan), 1.0, validate_args=True)


@slow
def test_stacked_laws_draw_independently_each_from_its_own_mixing_law():
    kind = KINDS["two-point"]
    laws = jax.vmap(kind.law)(MEANS, SHAPES)
    draws = np.asarray(laws.sample(KEY, (4000,)))
    uniforms = np.array(
        [two_univariate_normals(SHAPES[i], (draws - MEANS)[:, i])[1] for i in (0, 1)]
    )
    columns = uniforms.transpose(0, 2, 1).reshape(4, -1)
    assert stats.kstest(columns, "uniform", axis=1).pvalue.min() > 1e-3
    assert np.abs(np.corrcoef(columns) - np.eye(4)).max() < 0.06
    assert_close(kind.each(MEANS, SHAPES[:, None], laws.icdf(0.05))[1], np.full((2, 2), 0.05))


@slow
def test_stacked_gig_laws_have_their_own_tails_and_moments():
    laws = UnivariateNormalMixture(
        MEANS, 1.0, 0.0, jax.vmap(GIGMixing)(-2.5 - SHAPES / 2, np.zeros(2))
    )
    assert_close(laws.cdf(VALUES[0]), student(SHAPES, VALUES[0] - MEANS)[1])
    assert_close(laws.moments().excess_kurtosis, np.tile(6 / (1 + SHAPES), (2, 1)))


@slow
def test_a_batch_of_covariances_and_of_b():
    covariances, b = np.stack([COVARIANCE, np.diag([4.0, 0.5])]), np.stack([B, -2 * B])
    laws = NormalMixture(VALUES[::-1], covariances[:, None], b, TwoPointMixing(0.2, 5.0))
    assert laws.batch_shape == (2, 2)
    w, x = np.array([0.7, 0.3]), np.stack([VALUES, -VALUES])
    found, portfolios = laws.log_prob(x), laws.portfolio(w)
    draws, skewness = np.asarray(laws.sample(KEY, (20_000,))), portfolios.moments().skewness
    for i, j in np.ndindex(2, 2):
        mean, parameters = VALUES[::-1][i, j], (covariances[i], b[j])
        assert_close(found[:, i, j], two_normals(0.2, x[:, i, j] - mean, *parameters)[0])
        parts = [(p, w @ m, w @ v @ w) for p, m, v in regimes(0.2, *parameters)]
        third = sum(p * (m**3 + 3 * m * v) for p, m, v in parts)
        assert_close(skewness[i, j], third / (w @ covariances[i] @ w) ** 1.5)
        assert_close(portfolios.mean[i, j], w @ mean)
        assert_close(np.cov(draws[:, i, j].T), covariances[i], 0.05)
        assert abs(stats.skew(draws[:, i, j] @ w) - skewness[i, j]) < 0.12


def test_a_shared_covariance_is_stored_and_factorised_once():
    def everything(mean, b):
        law = NormalMixture(mean, COVARIANCE, b, TwoPointMixing(0.2, 5.0))
        return law.log_prob(mean), law.sample(KEY), law.portfolio(B).std, law.status

    for b in B, np.ones((37, 2)):
        program = str(jax.make_jaxpr(everything)(np.ones((37, 2)), b))
        assert "cholesky" in program
        assert "[37,2,2]" not in program


def test_what_needs_one_law_refuses_a_batch():
    laws = GH(MEANS, COVARIANCE, B, 1.0, 1.0)
    of_one = GH.comoments, GH.coskewness, GH.to_ghyp, GH.to_scipy, hm.portfolio.ThreeFundFrontier
    for function in (*of_one, lambda law: hm.distributions.exceedance_correlation(law, 1.0)):
        with pytest.raises(hm.errors.InputError, match="batch of laws"):
            function(laws)
    for kind in TwoPointMixing, GIGMixing:
        with pytest.raises(hm.errors.InputError, match="batch of mixing laws"):
            jax.vmap(kind)(SHAPES, SHAPES).central_moments(2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GH(MEANS, COVARIANCE, np.ones((3, 2)), 1, 1), r"batch of b has shape \(3,\)"),
        (lambda: GH(0.0, [COVARIANCE, -COVARIANCE], 0.0, 1, 1), r"covariance\[1\] is not positive"),
        (lambda: GH(MEANS, COVARIANCE, B, 1, 1).log_prob(np.ones((3, 2))), "does not broadcast"),
        (lambda: GH(MEANS, COVARIANCE, B, 1, 1).portfolio(np.ones((3, 2))), "does not broadcast"),
    ],
)
def test_a_bad_batch_is_refused(call, message):
    with pytest.raises(hm.errors.InputError, match=message):
        call()

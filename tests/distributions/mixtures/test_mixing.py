import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from hmoments_jax.distributions import DiscreteMixing, GIGMixing, TwoPointMixing
from tests.distributions.mixtures import oracle
from tests.support import assert_close

SHAPES = [
    (-0.5, 1.2),
    (0.0, 1e-3),
    (3.0, 20.0),
    (-2.2, 1e-8),
    (-2.2, 0.0),
    (-3.5, 0.0),
    (-4.01, 0.0),
    (-30.0, 0.0),
    (0.2, 0.0),
    (25.0, 0.0),
]


@pytest.mark.parametrize("shape", SHAPES)
def test_gig_moments_equal_their_closed_forms(shape):
    actual = GIGMixing(*shape).central_moments(4)
    np.testing.assert_allclose(actual, oracle.mixing_moments(*shape), rtol=1e-10)


def test_moments_keep_their_digits_near_the_normal_law():
    v = 1e-7
    for shape, expected in [((1 / v, 0.0), 2), ((-0.5, 1 / v), 3)]:
        actual = GIGMixing(*shape).central_moments(4)[:2]
        np.testing.assert_allclose(actual, [v, expected * v**2], rtol=1e-8)


@pytest.mark.parametrize("shape", SHAPES)
def test_gig_draws_follow_the_law(shape):
    draws = np.asarray(GIGMixing(*shape).sample(jax.random.key(1), (50_000,)))
    edges = np.log(np.quantile(draws, np.linspace(0.001, 0.999, 40)))
    law, fine = oracle.mixing_law(*shape), np.linspace(edges[:-1], edges[1:], 401, axis=1)
    shares = np.trapezoid(law.pdf(np.exp(fine)) * np.exp(fine), fine)
    counts = np.histogram(np.log(draws), edges)[0]
    observed, expected = np.append(counts, len(draws) - counts.sum()), [*shares, 1 - shares.sum()]
    assert stats.chisquare(observed, len(draws) * np.array(expected)).pvalue > 1e-3


def test_a_padded_sample_begins_with_the_sample():
    law, key = GIGMixing(-0.5, 1.0), jax.random.key(0)
    padded, exact = jax.jit(lambda n: (law._padded_sample(key, 8, n), law.sample(key, (5,))))(5)
    assert_close(padded[:5], exact)


def test_a_draw_moves_with_its_quantile():
    def draws(shape):
        return GIGMixing(*shape).sample(jax.random.key(0), (3,))

    move = jax.jit(lambda shape, change: jax.jvp(draws, (shape,), (change,)))
    for shape, change in [((-1.5, 0.8), (1.0, 0.5)), ((2.0, 0.0), (1.0, 0.0))]:
        shape, change = np.array(shape), np.array(change)
        h, slopes = map(np.asarray, move(shape, change))
        after, before = (oracle.mixing_law(*shape + e * change).cdf(h) for e in (1e-4, -1e-4))
        assert_close(slopes, (before - after) / 2e-4 / oracle.mixing_law(*shape).pdf(h), 1e-5)
    assert jnp.isnan(move(np.array([-1.0, 0.0]), change)[0]).all()


def test_finite_laws():
    mixing = DiscreteMixing([1.0, 2.0, 8.0], [2, 1, 1])
    values, shares = np.array([1, 2, 8]) / 3, np.array([0.5, 0.25, 0.25])
    assert_close(mixing.central_moments(4), [shares @ (values - 1) ** k for k in (2, 3, 4)])
    expected = np.log(shares @ (values**-1.5 * np.exp(-1 / values - 0.25 * values)))
    assert_close(mixing.log_expectation(-1.5, 2.0, 0.5), expected)
    found, counts = np.unique(mixing.sample(jax.random.key(0), (5000,)), return_counts=True)
    assert_close(found, values)
    assert stats.chisquare(counts, 5000 * shares).pvalue > 1e-3


@pytest.mark.parametrize(
    ("law", "arguments", "message"),
    [
        (GIGMixing, (1.0, -0.1), "gamma is negative"),
        (GIGMixing, (-2.0, 0.0), "no variance"),
        (GIGMixing, (0.0, 0.0), "no variance"),
        (GIGMixing, ([1.0, 2.0], 1.0), "one number"),
        (GIGMixing, (np.nan, 1.0), "NaN"),
        (TwoPointMixing, (1.1, 2.0), "outside"),
        (TwoPointMixing, (0.1, 0.0), "above 0"),
        (DiscreteMixing, ([1.0, 2.0], [1.0]), "one length"),
        (DiscreteMixing, ([1.0, -2.0], [0.5, 0.5]), "above 0"),
        (DiscreteMixing, ([1.0, 2.0], [1.5, -0.5]), "negative"),
    ],
)
def test_parameters_outside_the_family_are_refused(law, arguments, message):
    with pytest.raises(ValueError, match=message):
        law(*arguments)

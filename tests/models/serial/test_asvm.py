import jax
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.models import ASVM
from tests.support import assert_close

KEY = jax.random.key(0)
STRONG = {"c": 0.1, "gamma": 0.5, "omega": 0.8, "phi": 0.6, "sigma": 0.5, "rho": -0.7}


# The paper prints 6.3411 for the fourth moment at γ = ±0.05, which quadrature refutes below.
@pytest.mark.parametrize(
    ("gamma", "row"),
    [
        (-0.05, [-0.0024, 0.9950, -0.0623, -0.0628, 6.3386]),
        (0.0, [0.0430, 0.9946, 0, 0, 6.3305]),
        (0.05, [0.0884, 0.9950, 0.0623, 0.0628, 6.3386]),
    ],
)
def test_table_1(gamma, row):
    mean, std, skewness, excess = map(float, ASVM(gamma=gamma).moments())
    found = [mean, std**2, skewness * std**3, skewness, (excess + 3) * std**4]
    assert np.round(found, 4).tolist() == row


def by_quadrature(c, gamma, omega, phi, sigma, rho, lag):
    """Returns ``lag`` periods apart at the nodes of a Gauss–Hermite rule, with its weights."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    start, epsilon, rest, later_epsilon = np.meshgrid(*[nodes] * 4, sparse=True)
    weight = np.einsum("a,b,c,d->abcd", *[weights / weights.sum()] * 4)
    spread = sigma**2 / (1 - phi**2)
    h, echo = np.sqrt(spread) * start, phi ** (lag - 1) * sigma * rho
    later_h = (
        phi**lag * h + echo * epsilon + np.sqrt(spread * (1 - phi ** (2 * lag)) - echo**2) * rest
    )
    earlier = c + omega * np.exp(h / 2) * (gamma + epsilon)
    return earlier, c + omega * np.exp(later_h / 2) * (gamma + later_epsilon), weight


@pytest.mark.parametrize(
    "model", [STRONG, STRONG | {"phi": -0.5}, STRONG | {"phi": 0.0, "rho": 0.9}, {"gamma": 0.05}]
)
def test_exact_moments_equal_quadrature(model):
    model = ASVM(**model)
    exact = model.cross_covariances(3)
    for lag in (1, 2, 3):
        earlier, later, weight = by_quadrature(*map(float, jax.tree.leaves(model)), lag)
        mean = np.sum(weight * earlier)
        x, y = earlier - mean, later - mean
        assert exact.leverage[lag - 1] == pytest.approx(np.sum(weight * y**2 * x), abs=1e-10)
        assert exact.feedback[lag - 1] == pytest.approx(np.sum(weight * y * x**2), abs=1e-10)
    m2, m3, m4 = (np.sum(weight * x**k) for k in (2, 3, 4))
    assert_close(model.moments(), [mean, m2**0.5, m3 / m2**1.5, m4 / m2**2 - 3])
    assert_close(exact.third_moment, m3)


def test_simulated_paths_have_the_exact_moments_from_their_first_period():
    model = ASVM(**STRONG)
    moments, exact = model.moments(), jax.device_get(model.cross_covariances(3))
    x = np.asarray(model.simulate(KEY, 4, 400_000)) - float(moments.mean)
    for draws, expected in [
        (x, 0),
        (x**2, float(moments.std) ** 2),
        (x**3, exact.third_moment),
        (x[1:] ** 2 * x[0], exact.leverage),
        (x[1:] * x[0] ** 2, exact.feedback),
    ]:
        error = draws.std(axis=1) / np.sqrt(draws.shape[1])
        assert np.all(np.abs(draws.mean(axis=1) - expected) < 4 * error)


def test_perfect_leverage_ties_each_volatility_to_the_last_return():
    # With ρ = 1 and φ = 0, h_(t+1) = σ ε_t; and σ = 0 lays bare the same draws of ε.
    epsilon = np.asarray(ASVM(c=0, omega=1, sigma=0, rho=1).simulate(KEY, 4))
    r = np.asarray(ASVM(c=0, omega=1, phi=0, sigma=0.6, rho=1).simulate(KEY, 4))
    assert_close(r[1:], np.exp(0.3 * epsilon[:-1]) * epsilon[1:])


def test_a_traced_parameter_out_of_range_gives_nan_and_a_status():
    def results(rho):
        model = ASVM(rho=rho)
        return model.status, (model.moments(), model.cross_covariances(1), model.simulate(KEY, 1))

    status, figures = jax.jit(jax.vmap(results))(np.array([0.5, 1.5]))
    assert status.tolist() == [hm.Status.OK, hm.Status.INVALID_INPUT]
    for good, bad in map(np.asarray, jax.tree.leaves(figures)):
        assert np.isfinite(good).all()
        assert np.isnan(bad).all()


@pytest.mark.parametrize(
    ("name", "value"),
    [("phi", 1), ("rho", -1.1), ("omega", 0), ("sigma", -0.1), ("c", np.inf), ("gamma", [0, 1])],
)
def test_bad_parameters(name, value):
    with pytest.raises(ValueError, match=f"{name} (is|has)"):
        ASVM(**{name: value})

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special

import hmoments_jax as hm
from hmoments_jax.numerics.bessel import log_gig_integral

ORDERS = [0.0, 0.01, 0.5, 1.0, -2.3, 17.5, 500.0]
ARGUMENTS = [1e-8, 1e-3, 0.7, 30.0, 1e5]
NU, X = np.array(list(itertools.product(ORDERS, ARGUMENTS))).T


def exact(nu, x):
    """log K, its two slopes and its three curvatures, by differences of 60-digit values."""
    with mpmath.workdps(60):
        nu, x, h = mpmath.mpf(nu), mpmath.mpf(x), mpmath.mpf("1e-15")
        # The small shift keeps mpmath off its slow path at whole orders.
        f = {
            (i, j): mpmath.log(mpmath.besselk(nu + (i + 2**-20) * h, x * (1 + j * h)))
            for i, j in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)]
        }
        by_nu, by_x = f[1, 0] + f[-1, 0] - 2 * f[0, 0], f[0, 1] + f[0, -1] - 2 * f[0, 0]
        mixed = (f[1, 1] + f[-1, -1] - 2 * f[0, 0] - by_nu - by_x) / 2
        slopes = (f[1, 0] - f[-1, 0]) / (2 * h), (f[0, 1] - f[0, -1]) / (2 * h * x)
        curvatures = by_nu / h**2, mixed / (h * h * x), by_x / (h * x) ** 2
        return [float(value) for value in (f[0, 0], *slopes, *curvatures)]


@pytest.mark.reference
def test_values_and_two_derivatives_equal_mpmath():
    def with_derivatives(point):
        def slopes(point):
            value, gradient = jax.value_and_grad(lambda p: hm.log_bessel_k(*p))(point)
            return gradient, (value, gradient)

        hessian, (value, gradient) = jax.jacfwd(slopes, has_aux=True)(point)
        return jnp.array([value, *gradient, *hessian[0], hessian[1, 1]])

    actual = jax.jit(jax.vmap(with_derivatives))(np.stack([NU, X], axis=1))
    expected = np.array([exact(nu, x) for nu, x in zip(NU, X, strict=True)])
    # Where a figure passes through 0, its error is measured against the size of its terms.
    floors = np.stack([X**0, X**0, 0 * X, 0 * X, 1 / X, X**-2.0], axis=1)
    errors = np.abs(actual - expected) / np.maximum(np.abs(expected), floors)
    assert errors[:, :3].max() < 1e-14
    assert errors[:, 3:5].max() < 1e-12
    assert errors[X < 100, 5].max() < 1e-12
    np.testing.assert_allclose(actual[:, 5], expected[:, 5], rtol=1e-9)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 2e-13), (np.float32, 3e-6)])
def test_random_points_equal_scipy(dtype, tolerance):
    rng = np.random.default_rng(0)
    nu = (rng.choice([-1, 1], 2000) * 10 ** rng.uniform(-3, 1.4, 2000)).astype(dtype)
    x = (10 ** rng.uniform(-8, 5, 2000)).astype(dtype)
    actual = hm.log_bessel_k(nu, x)
    assert actual.dtype == dtype
    expected = np.log(special.kve(nu.astype(float), x.astype(float))) - x
    size = np.maximum(1, np.maximum(np.abs(expected), np.abs(nu)))
    assert np.max(np.abs(actual - expected) / size) < tolerance


def test_extreme_arguments():
    x = np.array([0.0, np.inf, -1.0, 1e-300, 1e300])
    actual = jax.jit(hm.log_bessel_k)(0.5, x)
    np.testing.assert_array_equal(actual[:3], [np.inf, -np.inf, np.nan])
    np.testing.assert_allclose(actual[3:], np.log(np.pi / 2 / x[3:]) / 2 - x[3:], rtol=1e-14)


def test_the_integral_and_its_slopes_where_a_coefficient_is_zero():
    points = np.array([[-2.7, 3.0, 0.0], [2.7, 0.0, 3.0], [0.5, 1.0, 0.0]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda p: log_gig_integral(*p))))(points)
    value = special.gammaln(2.7) - 2.7 * np.log(1.5)
    np.testing.assert_allclose(values, [value, value, np.inf], rtol=1e-14)
    by_order, by_three, by_zero = special.digamma(2.7) - np.log(1.5), -0.9, -0.75 / 1.7
    expected = [[-by_order, by_three, by_zero], [by_order, by_zero, by_three], [0, 0, 0]]
    np.testing.assert_allclose(slopes, expected, rtol=1e-13)


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="x ≥ 0"):
        hm.log_bessel_k(1.0, [1.0, -2.0])
    with pytest.raises(ValueError, match="broadcast"):
        hm.log_bessel_k([1.0, 2.0], [1.0, 2.0, 3.0])

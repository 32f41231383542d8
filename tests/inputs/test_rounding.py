"""Rounding is not taken for signal, and the size of a book does not overflow float32."""

import io

import jax
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.numerics.arithmetic import centre, centre_rows, unit_of
from tests.support import assert_close, skewed_returns

X = skewed_returns(24, 4)
W = np.array([0.1, 0.2, 0.3, 0.4])
RATE = np.random.default_rng(0).uniform(0.001, 0.004, 24)


def steady(dtype=float):
    """The returns of prices that grow by 0.02% in every period."""
    prices = (100 * 1.0002 ** np.arange(25)).astype(dtype)
    returns = prices[1:] / prices[:-1] - 1
    assert np.ptp(returns) > 0
    return returns


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_constant_excess_return_has_a_sharpe_ratio_of_zero(dtype):
    for returns, rate in ((RATE + 0.0005, RATE), (1 + RATE - 1, RATE), (steady(dtype), 0 * RATE)):
        found = hm.portfolio.performance(returns.astype(dtype), 12, risk_free=rate.astype(dtype))
        assert found.sharpe_ratio == 0
    assert (found.std, found.skewness) == (0, 0)


def test_the_rounding_of_prices_is_known_after_a_logarithm_or_a_cast():
    logs = np.diff(np.log(30_000 * 1.0002 ** np.arange(25)))
    for returns in (logs, steady(np.float32).astype(float)):
        assert hm.portfolio.performance(returns, 12, risk_free=0 * RATE).sharpe_ratio == 0


def test_a_basis_point_in_the_rate_on_cash_stays_in_float32():
    x = X.copy()
    x[:, 1] = np.repeat([0.0533, 0.0532, 0.0531, 0.0533], 6) / 360
    found = hm.estimate(x.astype(np.float32), "sample").marginals().std[1]
    assert_close(found, x[:, 1].std(ddof=1), 1e-4)


def test_a_wild_asset_hides_no_asymmetry_between_calm_ones():
    covariance = np.cov((X * [4, 0.04, 0.04, 1]).T)
    covariance[2, 1] = 0
    with pytest.raises(hm.errors.InputError, match=r"entry \(1, 2\)"):
        hm.Comoment.from_dense(covariance)


def test_a_small_spread_that_is_real_stays():
    r = 1e-4 + 1e-11 * X[:, 0]
    found = hm.portfolio.performance(r, 12, risk_free=0 * RATE)
    assert_close(found.sharpe_ratio, 12**0.5 * r.mean() / r.std(ddof=1), 1e-6)


def test_a_steady_column_is_riskless_in_every_estimate():
    x, exact = X.copy(), X.copy()
    x[:, 1], exact[:, 1] = steady(), 0.0002
    found, expected = hm.estimate(x).marginals(), hm.estimate(exact).marginals()
    assert (found.std[1], found.skewness[1], found.excess_kurtosis[1]) == (0, 0, 0)
    assert_close(np.array(found), np.array(expected))
    assert hm.serial_skewness(x, 2).skewness[1] == 0
    with pytest.raises(hm.errors.InputError, match="column 1 is constant"):
        hm.fit_gh(x)


def test_a_large_table_tells_a_steady_column_from_one_that_seldom_moves():
    x = skewed_returns(2400, 24)
    x[:, 0], x[:, 1] = np.tile(steady(), 100), 0.0002
    x[[7, 8], 1] += 0.01, -0.01
    for found in centre(x), centre_rows(x, np.ones(2400, bool))[0]:
        assert not found[:, 0].any()
        assert_close(found[:, 1:], (x - x.mean(axis=0))[:, 1:])


def single():
    x = X.astype(np.float32)
    return x, hm.estimate(x, "sample")


def mixture(x):
    return hm.GeneralizedHyperbolic.nig(x.mean(0), np.cov(x.T).astype(x.dtype), -1.0, gamma=1.0)


def least_shortfall(m, budget):
    return hm.optimize(m, hm.portfolio.MinimumRisk(), hm.Constraints(budget=budget)).objective


BOOKS = {
    "comoments": lambda x, m, size: hm.value_at_risk(m, weights=size * W),
    "profits": lambda x, m, size: hm.expected_shortfall(size * x),
    "returns": lambda x, m, size: hm.value_at_risk(x, weights=size * W),
    "parts": lambda x, m, size: hm.risk.risk_contributions(m, size * W).value_at_risk.component,
    "mixture": lambda x, m, size: mixture(x).portfolio(size * W).std,
    "fit": lambda x, m, size: hm.CornishFisher.fit(size * x).icdf(np.float32(0.05)),
    "optimum": lambda x, m, size: least_shortfall(m, size),
}


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.slow] * (k != "comoments")) for k in BOOKS]
)
def test_risk_is_proportional_to_the_book_in_float32(name):
    expected = BOOKS[name](*single(), np.float32(1))
    assert expected.dtype == np.float32
    for size in np.float32([1e-12, 1e11, 1e14]):
        assert_close(BOOKS[name](*single(), size) / size, expected, 1e-5)


def test_a_float32_matrix_comes_back_from_a_file():
    matrix = np.asarray(hm.coskewness(X.astype(np.float32)).matrix())
    matrix = matrix * (1 + np.random.default_rng(0).integers(-2, 3, matrix.shape) * 2.0**-23)
    np.savetxt(text := io.StringIO(), matrix, "%.7g")
    back = hm.Comoment.from_dense(np.loadtxt(text.getvalue().splitlines()))
    assert_close(back.dense(), hm.coskewness(X).dense(), 1e-5)
    matrix[0, 1] += np.abs(matrix).max() / 100
    with pytest.raises(hm.errors.InputError, match="not symmetric"):
        hm.Comoment.from_dense(matrix)


def test_a_constant_column_keeps_its_derivative():
    def covariance(x):
        return hm.covariance(x).dense()[0, 1]

    x = X.copy()
    x[:, 1] = steady()
    assert_close(jax.grad(covariance)(x)[:, 1], (X[:, 0] - X[:, 0].mean()) / 23)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_unit_is_the_next_power_of_two(dtype):
    values = np.array([[1, -0.5, 0.75, 3e-30, -1e30, 0.03, 0, np.inf, np.nan]], dtype)
    expected = np.ldexp(dtype(1), np.frexp(values[0, :6])[1])
    np.testing.assert_array_equal(unit_of(values, axis=0), np.r_[expected, 1, 1, 1])

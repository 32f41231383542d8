import jax
import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import OLS

import hmoments_jax as hm
from hmoments_jax.models import newey_west_regression
from hmoments_jax.models.regression import as_newey_west_lags
from tests.support import assert_close, skewed_returns

Y, X = skewed_returns(64, 4)[:, 0], skewed_returns(64, 4)[:, 1:]


def statsmodels_fit(y, x, lags):
    design = np.column_stack([np.ones(len(y)), x])
    return OLS(y, design).fit(method="qr", cov_type="HAC", cov_kwds={"maxlags": lags})


@pytest.mark.parametrize(("lags", "used"), [(None, 3), (0, 0), (63, 63)])
def test_equals_statsmodels(lags, used):
    fit, expected = newey_west_regression(Y, X, lags=lags), statsmodels_fit(Y, X, used)
    assert (fit.lags, fit.status) == (used, hm.Status.OK)
    assert_close(fit.coefficients, expected.params)
    assert_close(fit.standard_errors, expected.bse)
    assert_close(fit.t_statistics, expected.tvalues)
    assert_close(fit.p_values, expected.pvalues)
    assert_close(fit.covariance, expected.cov_params())
    assert_close(fit.residuals, expected.resid)
    assert_close(fit.r_squared, expected.rsquared)
    assert_close(fit.adjusted_r_squared, expected.rsquared_adj)


def test_default_lags_are_exact_at_cubes():
    rows = [2, 3, 63, 64, 511, 512, 1727, 1728]
    assert [as_newey_west_lags(None, n) for n in rows] == [0, 1, 2, 3, 5, 6, 8, 9]


def test_units_offsets_and_near_collinearity_cost_no_accuracy():
    mixing = np.array([[1e-9, 0, 0], [0, 1, 1], [0, 0, 1e-7]])
    fit = newey_west_regression(Y, X @ mixing + [0, 0.5, 0])
    expected = statsmodels_fit(Y, X, 3)
    assert_close(mixing @ fit.coefficients[1:], expected.params[1:], 1e-7)
    assert_close(fit.t_statistics[3], expected.tvalues[3], 1e-7)


@pytest.mark.parametrize("column", [np.full(64, 0.1), 0.3 * X[:, 0] - X[:, 1] + 0.2])
def test_collinear_regressors_are_singular(column):
    fit = newey_west_regression(Y, np.column_stack([X[:, :2], column]))
    assert fit.status == hm.Status.SINGULAR
    assert all(np.isnan(leaf).all() for leaf in jax.tree.leaves(fit)[:-1])


def test_a_constant_response_is_its_own_intercept():
    fit = newey_west_regression(np.full(64, 0.1), X)
    assert fit.coefficients.tolist() == [0.1, 0, 0, 0]
    assert (fit.r_squared, fit.status) == (0, hm.Status.OK)


@pytest.mark.parametrize(
    ("y", "x", "lags", "message"),
    [
        (X, X, None, "Pass one series"),
        (Y, X[1:], None, "63 rows, but y has 64"),
        (Y[:4], X[:4], None, "at least 5 rows"),
        (Y, X, 64, "fewer lags"),
        (pd.Series(Y), pd.DataFrame(X)[::-1], None, "different indexes"),
    ],
)
def test_bad_input(y, x, lags, message):
    with pytest.raises(ValueError, match=message):
        newey_west_regression(y, x, lags=lags)

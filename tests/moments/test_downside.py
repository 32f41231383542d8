"""Semi-comoments against their definition."""

import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.moments import semi_comoment
from tests.moments import dense
from tests.support import assert_close, ragged_returns, skewed_returns

X = skewed_returns(24, 4)
W = np.array([0.1, 0.2, 0.3, 0.4])


def test_the_threshold_is_each_mean_unless_one_is_given():
    assert_close(semi_comoment(X, 3).dense(), dense.moment(np.minimum(X - X.mean(axis=0), 0), 3))
    found = semi_comoment(X[:22], 3, threshold=W / 10)
    assert_close(found.dense(), dense.moment(np.minimum(X[:22] - W / 10, 0), 3))


def test_it_bounds_a_long_only_portfolios_partial_moment_and_is_no_cumulant():
    weights = np.arange(24.0)
    found = semi_comoment(X, 4, threshold=0.01, row_weights=weights)
    assert_close(found.dense(), dense.moment(np.minimum(X - 0.01, 0), 4, weights))
    assert found.portfolio(W) > np.average(np.minimum(X @ W - 0.01, 0) ** 4, weights=weights)
    with pytest.raises(hm.errors.InputError, match="as cokurtosis"):
        hm.estimate(X, excess_cokurtosis=found)


def test_gaps_are_dropped_but_not_kept():
    x = ragged_returns()
    found = semi_comoment(x, 3, threshold=W / 10, missing="drop_assets")
    assert found.available.tolist() == [True, False, True, False]
    assert_close(found.dense(), dense.moment(np.minimum(X - W / 10, 0) * [1, 0, 1, 0], 3))
    with pytest.raises(hm.errors.InputError, match=r"cannot keep gaps.*missing='drop'"):
        semi_comoment(x, 3, missing="keep")


@pytest.mark.parametrize(
    ("order", "threshold", "message"),
    [(1, None, "order 1"), (2, W[:3], "4 assets"), (2, np.nan, "NaN"), (2, {"a": 0}, "labels")],
)
def test_errors(order, threshold, message):
    with pytest.raises(hm.errors.InputError, match=message):
        semi_comoment(X, order, threshold=threshold)

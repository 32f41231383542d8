"""Exponential weights, Jorion, Ledoit and Wolf, and comoments free of units."""

import numpy as np
import pytest
import sklearn.covariance

import hmoments_jax as hm
from tests.moments import dense
from tests.support import assert_close, skewed_returns

X = skewed_returns(24, 3)
WIDE = skewed_returns(8, 11)


def test_exponential_weights():
    slow, fast = 0.9 ** np.arange(24)[::-1], 0.6 ** np.arange(24)[::-1]
    assert_close(hm.moments.ewma_comoment(X, 3, 0.9).dense(), dense.moment(X, 3, slow))
    assert_close(hm.moments.ewma_comoment(X, 3, 1.0).dense(), dense.moment(X, 3))
    scales = np.sqrt(np.average(X**2, 0, fast) / np.average(X**2, 0, slow))
    estimate = hm.moments.ewma_comoment(X, 3, 0.9, variance_decay=0.6)
    assert_close(estimate.dense(), dense.moment(X * scales, 3, slow))


def test_the_recursive_update_of_an_operator_and_of_a_tensor():
    expected = start = dense.moment(X, 3)
    for row in X[:4]:
        expected = 0.8 * expected + 0.2 * dense.outer([row] * 3)
    for previous in (hm.moments.ewma_comoment(X, 3, 1.0), hm.Comoment.from_dense(start)):
        assert_close(hm.moments.ewma_update(previous, X[:4], 0.8).dense(), expected)


@pytest.mark.parametrize("x", [X, WIDE], ids=["tall", "wide"])
def test_ledoit_wolf_towards_the_identity_equals_scikit_learn(x):
    covariance, intensity = sklearn.covariance.ledoit_wolf(x)
    result = hm.moments.ledoit_wolf(x)
    assert_close(result.estimate.dense(), covariance)
    assert_close(result.intensity, [intensity])


def test_ledoit_wolf_towards_the_diagonal():
    centred, off = X - X.mean(axis=0), 1 - np.eye(3)
    products = centred[:, :, None] * centred[:, None, :] * off
    intensity = products.var(axis=0).sum() / 24 / np.sum(products.mean(axis=0) ** 2)
    result = hm.moments.ledoit_wolf(X, "diagonal", unbiased=True)
    assert_close(result.intensity, [intensity])
    assert_close(result.estimate.dense(), np.cov(X.T) * (1 - intensity * off))


@pytest.mark.parametrize(("x", "target"), [(X, "minimum_variance"), (WIDE, "average")])
def test_jorion_mean(x, target):
    (n, p), mean = x.shape, x.mean(axis=0)
    covariance = np.cov(x.T, ddof=p + 2) if n > p + 2 else sklearn.covariance.ledoit_wolf(x)[0]
    weights = np.linalg.solve(covariance, np.ones(p)) if target == "minimum_variance" else None
    common = np.average(mean, weights=weights)
    distance = (mean - common) @ np.linalg.solve(covariance, mean - common)
    intensity = (p + 2) / (p + 2 + n * distance)
    result = hm.moments.jorion_mean(x, target)
    assert_close(result.intensity, intensity)
    assert_close(result.estimate, (1 - intensity) * mean + intensity * common)


def test_standardised_comoments():
    standard = hm.moments.standardize(hm.coskewness(X), hm.covariance(X))
    assert_close(standard.dense(), dense.k_statistic(X / X.std(axis=0, ddof=1), 3))


def test_betas():
    result = hm.moments.betas(X, X[:, 0])
    for order, beta in enumerate((result.covariance, result.coskewness, result.cokurtosis), 2):
        row = dense.central(X, order)[(0,) * (order - 1)]
        assert_close(beta, row / row[0])
    assert result.status == hm.Status.OK
    assert hm.moments.betas(X, np.tile([0.01, -0.01], 12)).status == hm.Status.SINGULAR


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hm.moments.ewma_comoment(X, 3, 97), "decay is 97.*at most 1"),
        (lambda: hm.moments.ewma_update(hm.covariance(X), np.ones(2)), "has 3 assets"),
        (lambda: hm.moments.jorion_mean(X[:3]), "at least 4 rows"),
        (lambda: hm.moments.ledoit_wolf(X, "iid"), "Unknown target"),
        (lambda: hm.moments.betas(X, np.ones(24)), "benchmark is constant"),
        (lambda: hm.moments.standardize(hm.covariance(X), np.eye(9)), "covariance of the same"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()

import jax
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.moments import CrossCovariances, serial_bias, serial_matrices, serial_skewness_gmm
from tests.moments.serial.oracles import (
    enumerated_process,
    expectation_matrix,
    naive_leverage,
    stacked,
)
from tests.support import assert_close, skewed_returns

X = skewed_returns(12, 2)
ROOT = np.random.default_rng(0).normal(size=(11, 20))


@pytest.mark.parametrize(("n", "lags"), [(4, 0), (9, 3), (12, 5)])
def test_matrices_equal_those_from_first_principles(n, lags):
    matrices, expected = serial_matrices(n, lags), expectation_matrix(n, lags)
    assert_close(matrices.G, expected)
    assert_close(matrices.H, np.linalg.pinv(expected))


@pytest.mark.parametrize("weighting", [np.eye(11), 1e-30 * ROOT @ ROOT.T, np.arange(1.0, 12)])
def test_gmm_is_weighted_least_squares(weighting):
    root = np.linalg.cholesky(np.diag(weighting) if weighting.ndim == 1 else weighting).T
    expected = np.linalg.lstsq(root @ expectation_matrix(12, 2), root @ naive_leverage(X))[0]
    result = serial_skewness_gmm(X, 2, weighting)
    assert_close(stacked(result), expected)
    assert_close(result.skewness, expected[0] / X.std(axis=0) ** 3)


def test_a_bad_traced_weighting_is_a_status():
    weightings = np.array([[1.0], [-1.0], [np.nan]]) * np.ones(11)
    status = jax.jit(jax.vmap(lambda w: serial_skewness_gmm(X[:, 0], 2, w).status))(weightings)
    assert status.tolist() == [hm.Status.OK, hm.Status.SINGULAR, hm.Status.INVALID_INPUT]


@pytest.mark.parametrize(
    ("weighting", "message"),
    [
        (np.eye(12), "11 moment conditions"),
        (np.triu(np.ones((11, 11))), "not symmetric"),
        (np.eye(11) - 1, "not positive definite"),
        (np.arange(11), "not positive definite"),
    ],
)
def test_bad_weighting(weighting, message):
    with pytest.raises(ValueError, match=message):
        serial_skewness_gmm(X, 2, weighting)


def test_huge_matrices_are_refused():
    with pytest.raises(ValueError, match=r"16 GB.*needs no matrix"):
        serial_matrices(1_000_000, 1000)


def test_bias_equals_the_mean_error_over_every_path():
    n, lags = 7, 2
    paths, chance, (third, leverage, feedback) = enumerated_process(n, reach=4)
    truth = CrossCovariances(third, leverage, feedback)
    wanted = np.concatenate([[third], feedback[:lags], leverage[:lags]])
    estimators = {True: hm.serial_skewness, False: hm.moments.circular_cross_covariances}
    for corrected, estimator in estimators.items():
        error = stacked(estimator(paths, lags)) @ chance - wanted
        assert np.abs(error).min() > 1e-3
        assert_close(stacked(serial_bias(truth, n, lags, corrected=corrected)), error)


@pytest.mark.parametrize("given", [1, 12])
def test_bias_of_a_table_with_few_or_many_true_lags(given):
    n, lags = 9, 2
    third, *effects = np.split(np.random.default_rng(0).normal(size=(25, 2)), [1, 13])
    leverage, feedback = (effect * (np.arange(12) < given)[:, None] for effect in effects)
    everything = np.concatenate([third, feedback[: n - 1], leverage[: n - 1]])
    mean = np.linalg.pinv(expectation_matrix(n, lags)) @ expectation_matrix(n, n - 1) @ everything
    bias = serial_bias(CrossCovariances(third[0], leverage[:given], feedback[:given]), n, lags)
    assert_close(stacked(bias) + np.concatenate([third, feedback[:lags], leverage[:lags]]), mean)


@pytest.mark.parametrize(
    ("truth", "periods", "message"),
    [
        ((0.0, [1.0], [1.0]), 9, "is of type tuple"),
        (CrossCovariances(0.0, [1.0], [1.0, 2.0]), 9, "have shapes"),
        (CrossCovariances(0.0, [np.nan], [1.0]), 9, "leverage has a missing value"),
        (CrossCovariances(0.0, [1.0], [1.0]), 5, "at least 6 periods"),
    ],
)
def test_bad_truth(truth, periods, message):
    with pytest.raises(ValueError, match=message):
        serial_bias(truth, periods, 2)

"""The operator and the sample estimators, against dense tensors."""

import itertools

import jax
import numpy as np
import pytest
import scipy.stats

import hmoments_jax as hm
from hmoments_jax.moments.inner import inner_products
from tests.moments import dense
from tests.support import assert_close, skewed_returns

X = skewed_returns(12, 4)
W = np.array([0.6, -0.2, 0.5, 0.1])


@pytest.mark.parametrize(
    ("estimator", "order"), [(hm.covariance, 2), (hm.coskewness, 3), (hm.cokurtosis, 4)]
)
def test_every_form_equals_the_dense_tensor(estimator, order):
    comoment, tensor = estimator(X, unbiased=False), dense.central(X, order)
    assert (comoment.order, comoment.assets) == (order, 4)
    assert_close(comoment.dense(), tensor)
    assert_close(comoment.matrix(), tensor.reshape(4, -1))
    ordered = itertools.combinations_with_replacement(range(4), order)
    assert_close(comoment.packed(), [tensor[index] for index in ordered])
    for each in (comoment, *map(hm.Comoment.from_dense, (tensor, tensor.reshape(4, -1)))):
        assert_close(each.portfolio(W), dense.contract(tensor, W))
        assert_close(each.diagonal(), [tensor[(i,) * order] for i in range(4)])
        assert_close(each.rescaled(W).dense(), dense.central(X * W, order))


def test_cumulants_equal_scipy_and_the_dense_tensor():
    for order, estimator in enumerate((hm.covariance, hm.coskewness, hm.excess_cokurtosis), 2):
        assert_close(estimator(X).portfolio(W), scipy.stats.kstat(X @ W, order))
        assert_close(estimator(X).dense(), dense.k_statistic(X, order))
        assert_close(estimator(X, unbiased=False).dense(), dense.cumulant(X, order))


def test_unbiased_estimators_are_unbiased_by_enumeration():
    points, probabilities = skewed_returns(3, 2), np.array([0.5, 0.3, 0.2])
    samples, chances = dense.every_sample(points, probabilities, 4)
    truths = {
        hm.covariance: dense.cumulant(points, 2, probabilities),
        hm.coskewness: dense.cumulant(points, 3, probabilities),
        hm.excess_cokurtosis: dense.cumulant(points, 4, probabilities),
        hm.cokurtosis: dense.moment(points - probabilities @ points, 4, probabilities),
    }
    estimates = jax.jit(jax.vmap(lambda x: [each(x).dense() for each in truths]))(samples)
    for estimate, truth in zip(estimates, truths.values(), strict=True):
        assert_close(np.tensordot(chances, estimate, axes=1), truth)


def test_inner_products_of_every_kind_of_term():
    power_sum, covariance = hm.Comoment.power_sum, hm.covariance(X)

    @jax.jit
    def both():
        comoments = [
            hm.excess_cokurtosis(X),
            hm.coskewness(X) * power_sum(W, 1) * 1e-2,
            power_sum(W, 2) * covariance * 1e-3 - power_sum(W**2, 4) * 1e-6,
            hm.covariance(X[:7]) * covariance,
        ]
        return inner_products(comoments), [each.dense().ravel() for each in comoments]

    products, tensors = both()
    assert_close(products, np.array(tensors) @ np.transpose(tensors))
    assert_close(tensors[3].reshape(4, 4, 4, 4), _symmetric_product(np.cov(X[:7].T), np.cov(X.T)))


def _symmetric_product(a, b):
    return (dense.pairings(a, b) + dense.pairings(b, a)) / 6


def test_a_large_tensor_is_refused_but_its_portfolio_moment_is_not():
    x = skewed_returns(10, 200)
    fourth = hm.cokurtosis(x, unbiased=False)
    for form in (fourth.dense, fourth.matrix, fourth.packed):
        with pytest.raises(ValueError, match=r"200 assets takes 12\.8 GB.*\.portfolio\(w\)"):
            form()
    assert_close(fourth.portfolio(np.ones(200)), scipy.stats.moment(x.sum(axis=1), 4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hm.coskewness(X[:2]), "at least 3 rows.*have 2.*unbiased=False"),
        (lambda: hm.excess_cokurtosis(X[:3]), "at least 4 rows"),
        (lambda: hm.covariance(X[:1], unbiased=False), "at least 2 rows"),
        (lambda: hm.covariance([[0.1, np.inf], [0.0, 0.2]]), "infinite value at row 0, column 1"),
        (lambda: hm.covariance([[0.1, 0.3], ["n/a", 0.2]]), "text 'n/a' at row 1, column 0"),
        (lambda: hm.covariance([[0.1, 0.3], [0.2]]), "different lengths"),
        (lambda: hm.covariance(np.zeros((2, 3, 4))), "jax.vmap"),
        (lambda: hm.covariance(np.zeros((0, 3))), "empty"),
        (lambda: hm.covariance(X).portfolio(W[:3]), r"shape \(3,\), but there are 4 assets"),
        (lambda: hm.covariance(X).portfolio({"A": 1.0}), "hm.labelled"),
        (lambda: hm.Comoment.from_dense(np.triu(np.ones((3, 3)))), "not symmetric"),
        (lambda: hm.Comoment.from_dense(np.ones((2, 3))), "shape"),
        (lambda: hm.covariance(X) + hm.coskewness(X), "order and assets must agree"),
        (lambda: hm.covariance(X) * hm.coskewness(X), "up to order 4"),
        (lambda: jax.vmap(hm.covariance)(X[None]).portfolio(W), "batch of comoments"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(("assets", "order"), [(1, 3), (4, 2), (4, 3), (4, 4)])
def test_from_packed_puts_each_value_at_every_order_of_its_indices(assets, order):
    distinct = list(itertools.combinations_with_replacement(range(assets), order))
    tensor = np.asarray(hm.Comoment.from_packed(np.arange(len(distinct)), order).dense())
    expected = [distinct.index(tuple(sorted(index))) for index in np.ndindex(tensor.shape)]
    assert_close(tensor, np.reshape(expected, (assets,) * order))


@pytest.mark.parametrize(
    ("shape", "order", "message"),
    [
        (21, 3, "21 entries.*order 3: 4 would have 20, and 5 would have 35. Check the order"),
        (20, 5, "order 5. Choose from 2, 3, 4"),
        ((4, 16), 3, "from_dense"),
        (0, 3, "Pass a vector"),
        (35, 4, "raise max_bytes"),
    ],
)
def test_from_packed_refuses_what_fits_no_tensor(shape, order, message):
    with pytest.raises(hm.errors.InputError, match=message):
        hm.Comoment.from_packed(np.ones(shape), order, max_bytes=1000)

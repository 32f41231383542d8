"""Nearest comoments against dense tensors, an exact model, and R."""

import functools
import itertools

import jax
import numpy as np
import pytest
import scipy.optimize

import hmoments_jax as hm
from hmoments_jax import Status
from hmoments_jax.moments import nearest
from hmoments_jax.moments.distance import Factors, distance_less_size, sample_size
from hmoments_jax.moments.nearest import nearest_comoments
from tests.moments import dense
from tests.support import assert_close, edhec, largest_array, reference, skewed_returns

X = skewed_returns(96, 3)
W = np.array([0.5, 0.3, 0.2])


@functools.cache
def distinct(p, order):
    return tuple(np.array(list(itertools.combinations_with_replacement(range(p), order))).T)


def dense_distance(model, moments):
    """From the sample's tensors of orders 2 to 4. Free noise closes the higher diagonals."""
    cumulants = enumerate((model.std**2, model.third, model.fourth), 2)
    second, third, fourth = (
        sum(c * dense.outer([row] * order) for c, row in zip(each, model.directions, strict=True))
        for order, each in cumulants
    )
    second = second + np.diag(model.noise)
    gaps = map(np.subtract, moments, (second, third, fourth + dense.pairings(second, second)))
    total = 0
    for gap in gaps:
        if gap.ndim > 2:
            np.fill_diagonal(gap, 0)
        total += np.sum(gap[distinct(len(gap), gap.ndim)] ** 2)
    return total


def test_the_distance_is_that_of_the_dense_tensors():
    rng = np.random.default_rng(0)
    z, weights = rng.normal(size=(4, 5)), rng.dirichlet(np.ones(4))
    model = Factors(rng.normal(size=(2, 5)), *rng.normal(size=(3, 2)), rng.uniform(size=5))
    found = jax.jit(lambda m, *rows: sample_size(*rows) + distance_less_size(m, *rows))
    moments = [dense.moment(z, order, weights) for order in (2, 3, 4)]
    assert_close(found(model, z, weights), dense_distance(model, moments))


@pytest.mark.parametrize(
    ("x", "k", "message"),
    [
        (X, 3, "Too many factors: 3, for 3 assets.*at most 2"),
        (X[:, 0], 1, "more columns"),
        (X[:2], 2, "needs at least 3 rows.*fewer factors"),
        (X, 0, "at least 1"),
        (X, X[:, 0], "whole number"),
    ],
)
def test_errors_name_the_cause_and_the_remedy(x, k, message):
    with pytest.raises(hm.errors.InputError, match=message):
        nearest_comoments(x, k)


def independent(factor):
    """Every combination of a factor's three values and three noises': the model holds exactly."""
    f, *noise = np.array(list(itertools.product(factor, *[[-1.0, 0.0, 2.0]] * 3))).T
    return 0.01 * (np.outer(f, [1.0, -2.0, 0.5]) + np.transpose(noise) * [1.0, 0.5, 0.7])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("factor", "status"), [([-3.0, 0.0, 1.0], Status.OK), ([-2.0, 1.0, 1.0], Status.ON_BOUNDARY)]
)
def test_an_exact_model_is_recovered(factor, status):
    x = independent(factor)
    found = nearest_comoments(x, 1)
    assert found.status == status
    assert 0 <= found.loss < 1e-10
    m = found.comoments
    assert_close(m.mean, x.mean(axis=0))
    for part in (m.covariance, m.coskewness, m.excess_cokurtosis):
        assert_close(part.dense(), dense.cumulant(x, part.order), 1e-6)


@pytest.mark.slow
def test_no_dense_search_comes_nearer_and_the_loss_is_that_of_the_comoments():
    found, std = nearest_comoments(X, 1), X.std(axis=0)
    moments = [dense.central(X / std, order) for order in (2, 3, 4)]
    m, total = found.comoments, 0
    for part, moment in zip((m.covariance, m.coskewness, m.cokurtosis), moments, strict=True):
        gap = part.dense() / dense.outer([std] * part.order) - moment
        total += np.sum(np.asarray(gap)[distinct(3, part.order)] ** 2)
    assert_close(found.loss, total)

    def loss(v):
        return dense_distance(Factors(v[None, :3], np.ones(1), v[3:4], v[4:5], v[5:] ** 2), moments)

    assert_close(found.loss, scipy.optimize.minimize(loss, np.full(8, 0.6)).fun, 1e-7)


@pytest.mark.slow
def test_noise_that_no_law_has_gets_a_status():
    x = X.copy()
    x[0] -= 0.5  # one crash, which the factor can only overstate for the calmer assets
    found = nearest_comoments(x, 1)
    assert found.status == Status.IMPOSSIBLE_MOMENTS
    assert found.comoments.status == Status.OK


@pytest.mark.slow
def test_a_constant_column_is_riskless():
    found = nearest_comoments(np.where([False, True, False], 0.01, X), 1)
    assert found.comoments.status == Status.OK
    assert_close(np.array(found.comoments.cumulants([0.0, 1.0, 0.0])), [0.01, 0, 0, 0], 1e-15)


@pytest.mark.slow
def test_estimate_takes_the_right_fourth_order_from_it_under_either_name():
    found = nearest_comoments(X, 1)
    expected = np.array(found.comoments.cumulants(W))
    for name, given in (("cokurtosis", found), ("excess_cokurtosis", found.comoments)):
        m = hm.estimate(X, covariance=found, coskewness=given, **{name: given})
        assert_close(np.array(m.cumulants(W)) / expected, np.ones(4))


@pytest.mark.slow
def test_a_search_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(nearest, "EVALUATIONS", 2)
    found = nearest_comoments(X, 1)
    assert found.status == found.comoments.status == Status.NOT_CONVERGED


@pytest.mark.slow
def test_no_array_grows_much_faster_than_the_table():
    assert largest_array(lambda x: nearest_comoments(x, 2), (50, 2000)) <= 3 * 50 * 2000


@pytest.mark.slow
@pytest.mark.parametrize("case", [0, pytest.param(1, marks=pytest.mark.reference)])
def test_the_loss_is_no_higher_than_rs(case):
    entry = reference("components_edhec")["nce_identity"]["cases"][case]
    found = nearest_comoments(edhec()[-120:], entry["k"])
    assert found.comoments.status == Status.OK
    assert 0.998 * entry["objective"] < found.loss <= entry["objective"]

"""Moment components against dense tensors, and against R."""

import jax
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax import Status
from hmoments_jax.moments import components
from hmoments_jax.moments.components import component_comoment
from hmoments_jax.solvers.momentum import follow
from tests.moments import dense
from tests.support import (
    assert_close,
    edhec,
    largest_array,
    ragged_returns,
    reference,
    skewed_returns,
)

X = skewed_returns(24, 4)
W = np.array([0.1, 0.2, 0.3, 0.4])


def projected(tensor, basis):
    for _ in range(tensor.ndim):
        tensor = np.tensordot(tensor, basis @ basis.T, (0, 0))
    return tensor


def dense_basis(tensor, k):
    """Orthogonal iteration on the whole tensor, from the singular vectors of its matrix."""
    partial = tensor
    for _ in range(300):
        basis = np.linalg.svd(partial.reshape(len(tensor), -1), full_matrices=False)[0][:, :k]
        partial = tensor
        for _ in range(tensor.ndim - 1):
            partial = np.tensordot(partial, basis, (1, 0))
    return basis * np.sign(basis[np.abs(basis).argmax(axis=0), np.arange(k)])


def check_against_dense(x, order, k, weights=None):
    tensor = dense.moment(x - np.average(x, axis=0, weights=weights), order, weights)
    found, basis = component_comoment(x, order, k, row_weights=weights), dense_basis(tensor, k)
    assert found.status == Status.OK
    assert_close(found.basis, basis, 1e-8)
    assert_close(found.estimate.dense(), projected(tensor, basis), 1e-8)


def test_the_estimate_is_the_best_projection_of_the_tensor():
    check_against_dense(X, 4, 2)
    check_against_dense(X[:22], 4, 2)


def test_constant_columns_are_riskless_even_if_they_leave_too_few_directions():
    x = np.where([False, True, False, False], 0.01, X)
    check_against_dense(x, 4, 2)
    for columns in ([1, 2, 3], [0, 1, 2, 3]):
        x[:, columns] = 0.01
        found = component_comoment(x, 4, 2)
        assert found.status == Status.OK
        assert_close(found.basis.T @ found.basis, np.eye(2))
        assert_close(found.estimate.dense(), dense.central(x - x[0], 4))
        assert not np.asarray(found.estimate.diagonal())[columns].any()


def test_a_fourth_moment_is_never_taken_for_the_cumulant():
    found = component_comoment(X, 4, 2)
    for given in (found, found.estimate, 0.5 * found.estimate):
        with pytest.raises(hm.errors.InputError, match="as cokurtosis"):
            hm.estimate(X, excess_cokurtosis=given)
    with pytest.raises(hm.errors.InputError, match="fourth moment"):
        hm.Comoments(W / 50, np.eye(4) / 400, np.zeros((4, 4, 4)), found)
    with pytest.raises(hm.errors.InputError, match="order 3"):
        hm.estimate(X, coskewness=found)
    m = hm.estimate(X, "sample", cokurtosis=found)
    assert m.status == Status.OK
    assert_close(m.cokurtosis.portfolio(W), found.estimate.portfolio(W))


@pytest.mark.parametrize(
    ("x", "order", "k", "message"),
    [
        (X, 4, 5, "Too many components: 5, for 4 assets. Pass at most 4"),
        (X[:3], 4, 3, "needs at least 4 rows.*fewer components"),
        (X, 4, 0, "at least 1"),
        (X, 4, 1.5, "whole number"),
        (X, 5, 1, "order 5. Choose from 2, 3, 4"),
    ],
)
def test_errors_name_the_cause_and_the_remedy(x, order, k, message):
    with pytest.raises(hm.errors.InputError, match=message):
        component_comoment(x, order, k)


def test_momentum_leaves_a_saddle_and_calms_steps_that_overshoot():
    def uphill(at):  # a saddle at 0, and maxima at (±1, 0)
        return jax.numpy.stack([0.01 * at[0] * (1 - at[0] ** 2), -9 * at[1]])

    point, stalled = jax.jit(lambda start: follow(uphill, start, 5000))(np.array([1e-4, 1.0]))
    assert not stalled
    assert_close(point, [1.0, 0.0], 1e-7)


@pytest.mark.slow
def test_more_assets_than_rows_and_uneven_weights():
    check_against_dense(skewed_returns(16, 18), 3, 5, np.linspace(1, 2, 16))


@pytest.mark.slow
def test_all_components_of_a_table_with_gaps_give_the_sample_estimate():
    x = ragged_returns()
    found = component_comoment(x, 3, 3, missing="keep")
    assert found.estimate.available.tolist() == [True, True, True, False]
    assert_close(found.estimate.dense(), hm.coskewness(x, False, missing="keep").dense())


@pytest.mark.slow
def test_a_search_that_stops_short_says_so_in_all_that_is_made_from_it(monkeypatch):
    monkeypatch.setattr(components, "MAX_TURNS", 2)
    found = component_comoment(X, 4, 2)
    assert found.status == (2 * found.estimate + found.estimate).status == Status.NOT_CONVERGED
    m = hm.estimate(X, "sample", cokurtosis=found)
    assert m.status == hm.tail_risk(m, 0.05, "gaussian", weights=W).status == Status.NOT_CONVERGED


@pytest.mark.slow
def test_no_array_grows_faster_than_the_table():
    def moment(x):
        return component_comoment(x, 4, 3).estimate.portfolio(x[0])

    assert largest_array(jax.grad(moment), (50, 2000)) <= 50 * 2000


@pytest.mark.slow
@pytest.mark.parametrize("case", [*range(5), pytest.param(5, marks=pytest.mark.reference)])
def test_against_r(case):
    entries = reference("components_edhec")
    entry = entries["mca"]["cases"][case]
    found, basis = (
        component_comoment(edhec()[-120:], entry["order"], entry["k"]),
        np.array(entry["U"]),
    )
    assert found.status == Status.OK
    assert_close(found.basis @ found.basis.T, basis @ basis.T, 1e-6)
    for name, w in entries["weights"].items():
        assert_close(found.estimate.portfolio(w), entry["portfolio_central_moment"][name], 1e-6)

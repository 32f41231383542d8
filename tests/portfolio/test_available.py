"""An asset that is not available is, to the optimiser, as if it were not there."""

import jax
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax.portfolio import MinimumRisk, MinimumVariance, RiskParity
from tests.support import assert_close, ragged_returns

X = ragged_returns()


def estimates():
    return (hm.estimate(x, "sample", missing="keep") for x in (X, X[:, :3]))


def test_it_gets_no_weight_though_it_looks_riskless():
    m = hm.estimate(X, "sample", missing="keep")
    best = hm.optimize(m, MinimumVariance(), hm.Constraints(lower=np.array([0.01, 0.01, 0.01, 1])))
    solved = np.linalg.solve(np.asarray(m.covariance.dense())[:3, :3], np.ones(3))
    assert_close(best.weights, np.append(solved / solved.sum(), 0), 1e-7)
    assert (best.weights[3], best.multipliers.lower[3], best.status) == (0, 0, hm.Status.OK)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        (hm.CRRA(10), hm.Constraints(lower=None, max_leverage=1.2)),
        (MinimumRisk(method="gaussian"), hm.Constraints()),
        (RiskParity(), hm.Constraints()),
        (lambda m, w: 1e-9 * (w @ m.mean - 9 * w @ m.covariance.dense() @ w), hm.Constraints()),
    ],
    ids=["crra", "risk", "parity", "own"],
)
def test_the_optimum_is_that_of_the_others(objective, constraints):
    found, expected = (hm.optimize(m, objective, constraints) for m in estimates())
    assert_close(found.weights, np.append(expected.weights, 0), 1e-6)
    assert (found.weights[3], found.status) == (0, hm.Status.OK)


@pytest.mark.slow
def test_parts_carry_what_is_available_into_comoments_made_by_hand():
    complete = hm.estimate(np.nan_to_num(X), "sample")
    covariance = 0.5 * complete.covariance + 0.5 * hm.covariance(X, missing="keep")
    m = hm.Comoments(complete.mean, covariance, complete.coskewness, complete.excess_cokurtosis)
    frontier = hm.portfolio.efficient_frontier(m, points=3)
    assert np.all(frontier.weights[:, 3] == 0)
    assert np.all(frontier.status == hm.Status.OK)


@pytest.mark.slow
def test_a_law_of_the_estimate_knows_it_too():
    found, expected = (hm.distributions.MultivariateCornishFisher(m) for m in estimates())
    best = hm.optimize(found, MinimumVariance())
    assert_close(best.weights[:3], hm.optimize(expected, MinimumVariance()).weights, 1e-7)
    assert hm.tail_risk(found, weights=np.full(4, 0.25)).status == hm.Status.UNAVAILABLE


def test_bounds_that_the_others_cannot_meet_are_named():
    with pytest.raises(hm.errors.ConflictError, match=r"of the 3 available assets add to 0\.9"):
        hm.optimize(hm.estimate(X, "sample", missing="keep"), hm.CRRA(), hm.Constraints(upper=0.3))


@pytest.mark.slow
def test_traced_problems_without_room_or_without_assets_get_a_status():
    def status(x, upper):
        m = hm.estimate(x, "sample", missing="keep")
        return hm.optimize(m, MinimumVariance(), hm.Constraints(upper=upper)).status

    found = jax.jit(jax.vmap(status))(np.stack([X, X, X * np.nan]), np.array([0.5, 0.3, 0.5]))
    assert list(found) == [hm.Status.OK, hm.Status.INFEASIBLE, hm.Status.UNAVAILABLE]

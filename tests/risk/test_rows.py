"""Risk from weighted rows and from tables with gaps."""

import jax
import numpy as np
import pytest

import hmoments_jax as hm
from hmoments_jax import Status
from tests.support import assert_close, ragged_returns, skewed_returns

X, RAGGED = skewed_returns(24, 4), ragged_returns()
W = np.array([0.4, 0.3, 0.3, 0.0])
COUNTS = np.arange(24) % 4
ALPHAS = np.array([0.02, 1 / 6, 0.25, 0.31])  # the middle two fall on a step of the law


def by_hand(returns, alpha):
    """VaR and shortfall of equal rows, from the quantile function on a grid that has its steps."""
    fine = np.sort(returns).repeat(600)[: round(600 * len(returns) * alpha)]
    return -fine[-1], -fine.mean()


def pair(risk):
    return np.stack([risk.value_at_risk, risk.expected_shortfall], axis=-1)


@pytest.mark.parametrize("scale", [1, 0.1, 1e-200])
def test_historical_weights_are_repeated_rows(scale):
    risk = hm.tail_risk(X, ALPHAS, "historical", W, row_weights=scale * COUNTS)
    assert_close(pair(risk), [by_hand((X @ W).repeat(COUNTS), alpha) for alpha in ALPHAS])
    # One row, however heavy, is too few.
    assert list(risk.status[np.array([0, 3])]) == [Status.TOO_FEW_OBSERVATIONS, Status.OK]


def test_historical_shortfall_has_its_slope_in_the_weights_even_at_zero():
    def shortfall(a):
        return hm.expected_shortfall(X, 0.31, "historical", W, row_weights=a)

    a, step = COUNTS * 1.0, np.cos(np.arange(24)) + 1
    slope = jax.jit(jax.grad(shortfall))(a) @ step
    assert_close(slope, (shortfall(a + 1e-7 * step) - shortfall(a)) / 1e-7, 1e-5)


def test_traced_weights_that_cannot_serve_spoil_historical_risk():
    weights = np.stack([COUNTS, COUNTS - 1.0, 0 * COUNTS])
    risk = jax.vmap(lambda a: hm.tail_risk(X, 0.31, "historical", W, row_weights=a))(weights)
    assert list(risk.status) == [Status.OK, Status.INVALID_INPUT, Status.INVALID_INPUT]
    assert np.isnan(pair(risk)[1:]).all()


@pytest.mark.parametrize("method", ["historical", "gaussian"])
def test_each_column_is_measured_on_its_own_rows(method):
    risk = hm.tail_risk(RAGGED, 0.2, method, missing="keep")
    own = [pair(hm.tail_risk(column[~np.isnan(column)], 0.2, method)) for column in RAGGED.T[:3]]
    assert_close(pair(risk)[:3], own)
    assert list(risk.status) == [Status.OK] * 3 + [Status.UNAVAILABLE]
    assert np.isnan(pair(risk)[3]).all()


def test_a_portfolios_history_is_the_rows_that_have_all_its_holdings():
    weights = np.stack([W, [0.5, 0, 0.5, 0], W + 0.1])
    risk = hm.tail_risk(RAGGED, 0.2, "historical", weights, missing="keep")
    assert_close(pair(risk)[:2], [by_hand(X[9:] @ W, 0.2), by_hand(X @ weights[1], 0.2)])
    assert list(risk.status) == [Status.OK, Status.OK, Status.UNAVAILABLE]
    assert not Status.usable(risk.status[2])
    assert np.isnan(pair(risk)[2]).all()


@pytest.mark.slow
def test_returns_give_the_risk_of_their_sample_estimate():
    options = {"missing": "keep", "row_weights": 1 + COUNTS}
    weights, m = np.stack([W, W + 0.1]), hm.estimate(RAGGED, "sample", **options)
    found, expected = (
        hm.tail_risk(RAGGED, weights=weights, **options),
        hm.tail_risk(m, weights=weights),
    )
    assert_close(pair(found)[0], pair(expected)[0])
    assert found.status[1] == expected.status[1] == Status.UNAVAILABLE


@pytest.mark.slow
@pytest.mark.parametrize(("method", "unknown"), [("historical", [1, 3]), ("gaussian", [3])])
def test_contributions_add_up_and_have_no_marginal_without_returns(method, unknown):
    w, options = np.array([0.5, 0, 0.5, 0]), {"missing": "keep", "row_weights": 1 + COUNTS}
    parts = hm.risk.risk_contributions(RAGGED, w, alpha=0.2, method=method, **options)
    assert_close(parts.std.total, np.cov(X @ w, aweights=1 + COUNTS) ** 0.5)
    for each in parts.std, parts.expected_shortfall:
        assert_close(each.component.sum(), each.total)
        assert np.flatnonzero(np.isnan(each.marginal)).tolist() == unknown


def test_a_source_without_rows_refuses_their_weights():
    with pytest.raises(hm.errors.InputError, match="has no rows"):
        hm.tail_risk(hm.Moments(0.0, 1.0, 0.0, 0.0), row_weights=COUNTS)

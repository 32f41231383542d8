"""Backtests whose assets come and go, and expanding ones as one program."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from hmoments_jax import Status
from hmoments_jax.portfolio import backtest
from tests.support import assert_close, compilations, skewed_returns

COMPLETE = skewed_returns(24, 4)
X = COMPLETE.copy()
X[:10, 1] = X[16:, 2] = X[13, 3] = np.nan  # a listing, a delisting, and a pause
TERMS = {"missing": "keep", "min_periods": 3, "every": 3, "costs": 0.01, "delisting_return": -0.3}


def equal(window, available):
    return available / available.sum()


def in_currency(x, window, expanding):
    """The same backtest in amounts of money, a period at a time."""
    held, cash, wealth, caught = np.zeros(4), 1.0, [], []
    for t in range(window, len(x)):
        if (t - window) % 3 == 0:
            seen = ~np.isnan(x[0 if expanding else t - window : t])
            wanted, total = seen[-1] & (seen.sum(axis=0) >= 3), held.sum() + cash
            total -= 0.01 * np.abs(total * wanted / wanted.sum() - held).sum()
            held, cash = total * wanted / wanted.sum(), 0.0
        caught.append((held != 0) & np.isnan(x[t]))
        held = held * (1 + np.where(np.isnan(x[t]), np.where(np.isnan(x[t - 1]), 0, -0.3), x[t]))
        wealth.append(held.sum() + cash)
    return wealth, np.array(caught)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("expanding", [False, True])
def test_the_books_equal_those_kept_in_currency(compiled, expanding):
    run = backtest(X, equal, 6, compiled=compiled, expanding=expanding, **TERMS)
    wealth, caught = in_currency(X, 6, expanding)
    assert_close(run.wealth, wealth)
    np.testing.assert_array_equal(run.gaps, caught)
    assert np.argwhere(caught).tolist() == [[7, 3], [10, 2], [11, 2]]
    np.testing.assert_array_equal(run.status == Status.TOO_FEW_OBSERVATIONS, caught.any(axis=1))
    assert not run.failed.any()


def test_nothing_is_held_before_it_lists_or_after_its_sale():
    run = backtest(X, lambda window: jnp.full(4, 0.25), 6, **TERMS)
    assert np.all(run.weights[:6, 1] == 0)
    assert np.all(run.weights[12:, 2] == 0)
    assert_close(run.weights[0], [0.25, 0, 0.25, 0.25])  # the rest stays in cash
    assert np.flatnonzero(run.status == Status.UNAVAILABLE).tolist() == [0, 3, 12, 15]


def test_a_period_with_no_asset_left_says_so():
    x = np.where(np.arange(24)[:, None] < 17, X, np.nan)
    run = backtest(x, lambda window: jnp.zeros(4), 6, **TERMS)
    assert np.flatnonzero(run.status == Status.UNAVAILABLE).tolist() == [12, 15]


def test_a_delisted_asset_is_sold_even_if_the_rule_fails():
    def rule(window, period):
        status = jnp.where(period > 15, Status.NOT_CONVERGED, Status.OK)
        return types.SimpleNamespace(weights=jnp.array([0.5, 0, 0.5, 0]), status=status)

    run = backtest(X, rule, 6, **TERMS)
    assert (run.failed[12], run.weights[12, 2]) == (True, 0)
    assert_close(run.turnover[12], run.weights[11, 2] / (1 + run.gross_returns[11]))


def test_a_gap_in_an_asset_that_is_not_held_changes_nothing():
    def rule(window):
        return jnp.array([0.8, 0, 0, 0])

    found, expected = (
        backtest(X, rule, 6, **TERMS),
        backtest(COMPLETE, rule, 6, every=3, costs=0.01),
    )
    assert expected.gaps is None
    assert not found.gaps.any()
    for name in "weights", "returns", "turnover", "status":
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


def calmest(window, available):
    precision = 1 / hm.covariance(window, missing="keep", min_periods=3).diagonal()
    return jnp.where(available, precision, 0) / jnp.where(available, precision, 0).sum()


@pytest.mark.parametrize("expanding", [pytest.param(False, marks=pytest.mark.slow), True])
def test_the_future_changes_no_earlier_weight(expanding):
    expected = backtest(X, calmest, 6, expanding=expanding, **TERMS).weights
    for row in 9, 12, 15:
        changed = X.copy()
        changed[row:] = COMPLETE[row:] * [np.nan, 9, 2, -3]
        found = backtest(changed, calmest, 6, expanding=expanding, **TERMS).weights
        np.testing.assert_array_equal(found[: row - 5], expected[: row - 5])
        assert not np.allclose(found[row - 3], expected[row - 3])


def test_an_expanding_rule_that_only_estimates_is_traced_once():
    windows = []

    def rule(window):
        windows.append(window)
        return 20 * hm.shrink_covariance(window, "iid").estimate.diagonal()

    run = backtest(COMPLETE, rule, 21, expanding=True)
    assert len(windows) == 1
    windows.clear()
    assert_close(run.weights, [rule(COMPLETE[:n]) for n in range(21, 24)])


def forgiving(window):
    try:
        return (2 * window).sum()
    except TypeError:
        return 0.0


@pytest.mark.parametrize(
    "size",
    [
        len,
        np.size,
        lambda w: w.shape[0],
        lambda w: jax.tree.map(jnp.abs, w).sum(),
        forgiving,
        lambda w: 1 + isinstance(w, jax.Array | np.ndarray),
    ],
    ids=["len", "size", "shape", "map", "forgiving", "class"],
)
def test_an_expanding_rule_that_does_more_sees_its_exact_window(size):
    run = backtest(COMPLETE, lambda window: jnp.full(4, 1e-3 * size(window)), 22, expanding=True)
    assert_close(run.weights[:, 0], [1e-3 * size(COMPLETE[:n]) for n in (22, 23)])


@pytest.mark.slow
def test_expanding_shrinkage_and_the_optimiser_are_one_program():
    def plain(window):
        return hm.optimize(hm.estimate(window))

    def masked(window, rows):
        counted = (jnp.arange(len(window)) < rows).astype(window.dtype)
        return hm.optimize(hm.estimate(window, row_weights=counted))

    expected = [plain(COMPLETE[:n]).weights for n in range(17, 24)]
    for rule in plain, masked:
        with compilations() as compiled:
            run = backtest(COMPLETE, rule, 17, expanding=True)
        assert len(compiled) <= 3  # the books before, the loop, and the history after
        assert_close(run.weights, expected, 1e-7)


def test_windows_too_short_for_an_expanding_rule_keep_their_errors():
    run = backtest(COMPLETE[:5], lambda w: hm.coskewness(w).diagonal(), 2, expanding=True, every=2)
    assert [(row, "needs at least 3 rows" in message) for row, message in run.errors] == [(2, True)]


@pytest.mark.slow
def test_the_study_chooses_among_the_assets_that_are_available():
    x = np.vstack([skewed_returns(8, 4, seed=1) * [1, np.nan, 1, 1], X])
    options = {"gammas": [15.0], "upper": None, "replications": 3} | TERMS | {"min_periods": 6}
    study = hm.studies.compare_allocations(jax.random.key(0), x, 14, 12, **options)
    weights = np.asarray(study.runs.weights[0, :, ::3])
    for i, row in enumerate(range(14, 32, 3)):
        seen = ~np.isnan(x[row - 14 : row])
        available = seen[-1] & (seen.sum(axis=0) >= 6)
        assert_close(weights[0, i], available / available.sum())
        assert np.all(weights[:, i, ~available] == 0)
    past = x[15:29] * np.where(available, 1, np.nan)
    m = hm.estimate(
        past,
        "sample",
        covariance="independent",
        coskewness=("zero", "iid", "independent"),
        missing="keep",
        min_periods=6,
    )
    assert_close(weights[-1, -1], hm.optimize(m, hm.CRRA(15, 3, False)).weights, 1e-6)
    assert not study.runs.failed.any()


def test_a_labelled_rule_gets_names_and_the_record_has_them():
    frame = pd.DataFrame(X, pd.date_range("2001-01-31", periods=24, freq="ME"), list("abcd"))
    data = hm.labelled(frame, "sample", missing="keep", min_periods=3)
    run = data.backtest(equal, 6, every=3, costs=0.01, delisting_return={"c": -0.3, "d": -0.3})
    assert_close(run.periods["wealth"], in_currency(X, 6, False)[0])
    assert run.periods.loc["2002-05-31", "gaps"] == ["c"]


def test_a_released_rule_keeps_its_own_default_for_available():
    run = backtest(COMPLETE, lambda window, available=0.1: jnp.full(4, available), 22)
    assert_close(run.weights, np.full((2, 4), 0.1))


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (X, {}, "missing value.* pass missing='keep'"),
        (COMPLETE, {}, "asks for 'available'. Pass missing='keep'"),
        (100 * X, {"missing": "keep"}, "a loss of more than 100%"),
        (np.where(np.isnan(X), np.inf, X), {"missing": "keep"}, "infinite"),
        (X, {"missing": "drop_assets"}, "hindsight"),
        (X, {"missing": "keep", "delisting_return": -30}, "at least −1"),
        (X, {"missing": "keep", "min_periods": 7}, "a window has at most 6 rows"),
        (COMPLETE, {"delisting_return": -0.3}, "pass missing='keep' with it"),
    ],
)
def test_terms_that_cannot_serve_are_named(x, options, message):
    with pytest.raises(hm.errors.InputError, match=message):
        backtest(x, equal, 6, **options)

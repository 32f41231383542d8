from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.tree_util import Partial

import hmoments_jax as hm
from hmoments_jax.portfolio import backtest, padded_estimate
from tests.support import assert_close, skewed_returns

X = skewed_returns(14, 3)
WINDOW = 6
COSTS = np.array([0.001, 0.01, 0.02])
CASH = np.linspace(0.001, 0.004, len(X))
HELD = np.array([0.2, 0.3, 0.4])


class Answer(NamedTuple):
    weights: object
    status: object


def tilted(window, current):
    """Levered, partly short, and dependent on every row and on the holdings."""
    return 0.3 + 8 * window.mean(axis=0) - window[0] + window[-1] + current / 4


def in_money(x, rule, every=1, expanding=False):
    """An independent ledger, in amounts of money. A rule that gives None makes no trade."""
    stocks, cash, rows = HELD.copy(), 1 - HELD.sum(), []
    for t in range(WINDOW, len(x)):
        before, traded = stocks.sum() + cash, np.zeros(3)
        if (t - WINDOW) % every == 0:
            wanted = rule(x[0 if expanding else t - WINDOW : t], stocks / before)
            if wanted is not None:
                traded = np.abs(wanted * before - stocks)
                left = before - COSTS @ traded
                stocks, cash = wanted * left, (1 - wanted.sum()) * left
        start, weights = stocks.sum() + cash, stocks / (stocks.sum() + cash)
        stocks, cash = stocks * (1 + x[t]), cash * (1 + CASH[t])
        end = stocks.sum() + cash
        shares = traded.sum() / before, COSTS @ traded / before
        rows.append((weights, end / before - 1, end / start - 1, end, *shares))
    names = "weights", "returns", "gross_returns", "wealth", "turnover", "costs"
    columns = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    return columns | {"final_weights": stocks / end}


def run(x, rule, **options):
    return backtest(x, rule, WINDOW, costs=COSTS, initial=HELD, risk_free=CASH, **options)


def assert_agrees(result, expected):
    for name, values in expected.items():
        assert_close(getattr(result, name), values, 1e-12)


@pytest.mark.parametrize(
    ("every", "expanding", "compiled"),
    [(1, False, True), (3, False, True), (3, True, True), (3, False, False), (3, True, False)],
)
def test_equals_a_ledger_kept_in_money(every, expanding, compiled):
    result = run(X, tilted, every=every, expanding=expanding, compiled=compiled)
    assert_agrees(result, in_money(X, tilted, every, expanding))
    assert result.rows.tolist() == list(range(WINDOW, len(X)))
    assert result.rebalanced.tolist() == [t % every == 0 for t in range(len(X) - WINDOW)]
    assert not np.any(result.failed)
    assert not np.any(result.status)
    wealth = np.append(1, result.wealth)
    assert_close(result.drawdown, (1 - wealth / np.maximum.accumulate(wealth))[1:])


def padded_tilt(window, current, rows):
    # The sum is over the whole table, so a later row that was not hidden would show.
    return 0.3 + 8 * window.sum(axis=0) / rows - window[0] + window[rows - 1] + current / 4


def test_a_padded_window_gives_the_same_as_exact_ones():
    assert_agrees(run(X, padded_tilt, every=3, expanding=True), in_money(X, tilted, 3, True))


def test_padded_estimate_equals_the_estimate_of_the_first_rows():
    both = jax.jit(lambda x, rows: (padded_estimate(x, rows), hm.estimate(x[:9], "sample")))
    actual, expected = jax.jit(lambda ms: [m.portfolio(HELD) for m in ms])(both(X, 9))
    np.testing.assert_allclose(actual, expected, rtol=1e-11)
    assert np.isnan(both(X, 3)[0].mean).all()
    for rows, message in ((3, "at least 4"), (15, "at most the 14"), (5.0, "whole number")):
        with pytest.raises(ValueError, match=message):
            padded_estimate(X, rows)


@pytest.mark.parametrize(
    ("rule", "options"),
    [
        (tilted, {}),
        (tilted, {"every": 3, "expanding": True}),
        (padded_tilt, {"every": 3, "expanding": True}),
        (tilted, {"every": 3, "compiled": False}),
    ],
)
def test_later_returns_change_no_earlier_weight(rule, options):
    before = np.asarray(run(X, rule, **options).weights)
    for row in range(WINDOW, len(X) - 1):
        changed = np.vstack([X[:row], -2 * X[row:]])
        after, held = np.asarray(run(changed, rule, **options).weights), row - WINDOW + 1
        assert np.array_equal(after[:held], before[:held])
        assert not np.array_equal(after[held], before[held])


def unreliable(scale, window, current, period):
    """Fails in three ways, and only warns in a fourth, after the rows 6, 8, 9 and 11."""
    after = period - 1
    status = jnp.select([after == 8, after == 11], [hm.Status.NOT_CONVERGED, hm.Status.CLIPPED], 0)
    size = jnp.sqrt(scale * jnp.where(after == 6, -1, 1)) / jnp.where(after == 9, 0, 1)
    return Answer(size * tilted(window, current), status)


def test_a_failed_window_keeps_the_holdings_and_gives_its_reason():
    result = run(X, Partial(unreliable, np.array(1.0)))
    expected = in_money(X, lambda w, h: None if w[-1, 0] in X[[6, 8, 9], 0] else tilted(w, h))
    assert_agrees(result, expected)
    names = [hm.Status(code).name for code in result.status.tolist()]
    assert " ".join(names) == "OK INVALID_INPUT OK NOT_CONVERGED INVALID_INPUT OK CLIPPED OK"
    assert np.flatnonzero(result.failed).tolist() == [1, 3, 4]
    assert np.array_equal(result.rebalanced, ~np.asarray(result.failed))


def test_failed_windows_put_no_nan_in_a_gradient():
    def wealth(scale):  # a closure, where the test above has a Partial
        return run(X, lambda x, current, period: unreliable(scale, x, current, period)).wealth[-1]

    up, down = (run(X, Partial(unreliable, np.array(1 + h))).wealth[-1] for h in (1e-6, -1e-6))
    slope = jax.jit(jax.grad(wealth))(1.0)
    assert slope == pytest.approx(float(up - down) / 2e-6, rel=1e-6)


def test_an_expanding_run_is_differentiable():
    def wealth(x):
        return run(x, tilted, every=3, expanding=True).wealth[-1]

    step = np.cos(np.arange(X.size)).reshape(X.shape)
    difference = (wealth(X + 1e-7 * step) - wealth(X - 1e-7 * step)) / 2e-7
    assert np.sum(jax.jit(jax.grad(wealth))(X) * step) == pytest.approx(float(difference), rel=1e-6)


def optimal(parameters, window, current):
    intensity, gamma = parameters
    covariance = hm.shrink_covariance(window, "independent", intensity=intensity)
    m = hm.estimate(window, "sample", covariance=covariance)
    return hm.optimize(m, hm.CRRA(gamma), hm.Constraints(upper=0.6, current=current, costs=1e-4))


@pytest.mark.slow
def test_the_gradient_through_the_optimiser_on_monthly_and_daily_returns():
    def utility(parameters, x):
        result = backtest(x, Partial(optimal, parameters), WINDOW, every=3, costs=1e-4)
        return hm.portfolio.performance(result, 12).certainty_equivalent

    both, start = jax.jit(jax.value_and_grad(utility)), np.array([0.4, 40.0])
    for x in (X, (X - X.mean(axis=0) * 0.8) / 5):
        for step, slope in zip(np.diag(1e-4 * start), both(start, x)[1].tolist(), strict=True):
            difference = float(both(start + step, x)[0] - both(start - step, x)[0])
            assert slope != 0
            assert slope == pytest.approx(difference / (2 * step.sum()), rel=1e-4)


def test_an_exception_fails_its_window_only():
    def rule(window, current, period):
        if period == 9:
            np.linalg.inv(np.zeros((2, 2)))
        weights = tilted(window, current)
        window[:] = 0  # a careless rule spoils only its own copy
        return weights

    result = run(X, rule, every=3, compiled=False)
    assert_agrees(
        result, in_money(X, lambda w, h: None if w[-1, 0] == X[8, 0] else tilted(w, h), 3)
    )
    assert result.errors == ((9, "LinAlgError: Singular matrix"),)
    assert result.status[3] == hm.Status.RULE_RAISED
    with pytest.raises(ZeroDivisionError):
        run(X, lambda window: 1 // 0, every=3, compiled=False)


def test_ruin_ends_the_trading():
    x = X.copy()
    x[8], x[9] = -0.5, 0.0
    x[7] = 0.4  # tempts the rule into leverage
    result = jax.device_get(run(x, tilted))
    assert result.gross_returns[2] < -1
    assert result.returns[2:].tolist() == [-1, 0, 0, 0, 0, 0]
    assert not np.any(result.wealth[2:])
    assert not np.any(result.weights[3:])
    assert not np.any(result.failed)
    assert result.drawdown[2:].tolist() == [1] * 6
    assert result.status.tolist() == [0, 0] + [hm.Status.RUINED] * 6


def test_a_traced_gap_spoils_its_own_period_and_the_windows_that_hold_it():
    x = X.copy()
    x[6, 1] = np.nan
    result = jax.jit(lambda x: run(x, tilted))(x)
    assert np.isnan(result.returns).tolist() == [True] + [False] * 7
    assert result.failed.tolist() == [False] + [True] * 6 + [False]
    assert np.isfinite(result.weights).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"window": 14}, "at least 15 rows.*shorter window"),
        ({"window": 0}, "window is 0"),
        ({"every": 1.5}, "every is 1.5"),
        ({"x": 100 * X}, "more than 100%.*fractions"),
        ({"costs": -0.01}, "costs is -0.01"),
        ({"costs": 10}, "basis points"),
        ({"costs": [0.1, 0.1]}, "each of the 3 assets"),
        ({"costs": pd.Series(COSTS)}, "has labels"),
        ({"initial": [1.0]}, "3 assets"),
        ({"risk_free": CASH[1:]}, "each of the 14 rows"),
        ({"rule": HELD}, "lambda window: w"),
        ({"rule": lambda window, gamma: HELD}, "'gamma'.*'current'"),
        ({"rule": lambda window: window[:, 0]}, r"shape \(6,\).*Return 3 weights"),
        ({"rule": lambda window: None}, "Return 3 weights"),
        ({"rule": lambda window: np.cov(window.T)[0]}, "compiled=False"),
        ({"rule": lambda window: np.cov(window.T)[0], "expanding": True}, "compiled=False"),
        ({"rule": lambda window: pd.Series(HELD), "compiled": False}, "has labels"),
    ],
)
def test_bad_input_is_explained(changes, message):
    good = {"x": X, "rule": tilted, "window": WINDOW, "costs": COSTS, "risk_free": CASH}
    with pytest.raises(ValueError, match=message):
        backtest(**good | changes)

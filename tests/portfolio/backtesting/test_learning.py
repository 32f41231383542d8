"""Features, state and costs by date."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from jax.tree_util import Partial

import hmoments_jax as hm
from hmoments_jax.core.errors import InputError
from hmoments_jax.portfolio import backtest
from hmoments_jax.portfolio.backtesting.features import as_features
from tests.support import assert_close, compilations, skewed_returns

X, WINDOW, EVERY = skewed_returns(14, 3), 6, 3
RNG = np.random.default_rng(1)
FEATURES = {"score": RNG.normal(size=(14, 3, 2)), "regime": RNG.integers(0, 3, 14)}
COSTS = RNG.uniform(0, 0.02, X.shape)
START = {"level": np.array([0.1, 0.2, 0.3]), "count": 0}
MONTHS = pd.period_range("2020-01", periods=14, freq="M")
FRAME = pd.DataFrame(X, MONTHS, list("ABC"))
EQUAL = np.full(3, 1 / 3)


class Answer(NamedTuple):
    weights: object
    status: object


def padded_learner(window, current, rows, features, state):
    """The sums are over whole tables, so a later row that was not hidden would show."""
    score, regime = features["score"], features["regime"]
    signal = score.sum(axis=(0, 2)) / rows + score[rows - 1, :, 0] - score[0, :, 1]
    level = state["level"] / 2 + signal / 10 + window.sum(axis=0) + regime.sum() / 100
    state["level"], state["count"] = level, state["count"] + 1
    return level + current / 4 + (np.arange(3) == regime[rows - 1]) / 10, state


def learner(window, current, features, state):
    return padded_learner(window, current, len(features["score"]), features, state)


def plain_loop(features=FEATURES, costs=COSTS, expanding=False, skip=()):
    held, state, weights, returns = np.zeros(3), dict(START), [], []
    for t in range(WINDOW, len(X)):
        wanted, past = held, slice(0 if expanding else t - WINDOW, t)
        if (t - WINDOW) % EVERY == 0 and t not in skip:
            seen = {name: table[past] for name, table in features.items()}
            wanted, state = learner(X[past], held, seen, state)
        growth = 1 + wanted @ X[t]
        weights.append(wanted)
        returns.append((1 - np.sum(costs[t] * np.abs(wanted - held))) * growth - 1)
        held = wanted * (1 + X[t]) / growth
    return np.array(weights), np.array(returns), state


def run(rule=learner, x=X, **options):
    usual = {"every": EVERY, "costs": COSTS, "features": FEATURES, "state": START}
    return backtest(x, rule, WINDOW, **usual | options)


def assert_agrees(result, expected):
    weights, returns, state = expected
    assert_close(result.weights, weights, 1e-12)
    assert_close(result.returns, returns, 1e-12)
    assert_close(result.final_state["level"], state["level"], 1e-12)
    assert result.final_state["count"] == state["count"]


MODES = pytest.mark.parametrize(
    ("rule", "expanding", "compiled"),
    [
        (learner, False, True),
        (learner, True, True),
        (padded_learner, True, True),
        (learner, False, False),
        (padded_learner, True, False),
    ],
)


@MODES
def test_equals_a_plain_loop(rule, expanding, compiled):
    result = run(rule, expanding=expanding, compiled=compiled)
    assert_agrees(result, plain_loop(expanding=expanding))
    assert not np.any(result.status)
    assert START["count"] == 0


@MODES
def test_later_features_change_no_earlier_weight(rule, expanding, compiled):
    options = {"expanding": expanding, "compiled": compiled}
    before, rng = np.asarray(run(rule, **options).weights), np.random.default_rng(2)
    for t in range(WINDOW, len(X)):
        changed = {name: table.copy() for name, table in FEATURES.items()}
        changed["score"][t:] = np.nan if t % 2 else rng.normal(size=(len(X) - t, 3, 2))
        changed["regime"][t:] += 1
        with compilations() as compiled_anew:
            after = np.asarray(run(rule, features=changed, **options).weights)
        assert not compiled_anew
        # The first trade after row t is the first that may differ, and it does.
        first = ((t - WINDOW) // EVERY + 1) * EVERY
        assert np.array_equal(after[:first], before[:first])
        assert first >= len(after) or not np.array_equal(after[first], before[first])


def test_a_rule_is_read_through_a_partial_of_a_partial():
    def rule(first, second, window, current=None, features=None, state=None, period=0):
        assert period == -1
        return learner(window, current, features, state)

    assert_agrees(run(Partial(Partial(rule, 1.0, period=-1), 2.0)), plain_loop())


def with_nan(row):
    score = FEATURES["score"].copy()
    score[row] = np.nan
    return FEATURES | {"score": score}


def spoils_its_state(window, current, period, features, state):
    weights, state = learner(window, current, features, state)
    return weights, state | {"level": state["level"] / jnp.where(period == 9, 0, 1)}


def raises_midway(window, current, period, features, state):
    answer = learner(window, current, features, state)
    if period == 9:
        features["score"][:] = answer[1]["level"][:] = 0
        raise ArithmeticError
    return answer


def gives_up(window, current, period, features, state):
    weights, state = learner(window, current, features, state)
    return Answer(weights, hm.Status.NOT_CONVERGED * (period == 9)), state


@pytest.mark.parametrize(
    ("rule", "status"),
    [
        (spoils_its_state, hm.Status.INVALID_INPUT),
        (raises_midway, hm.Status.RULE_RAISED),
        (gives_up, hm.Status.NOT_CONVERGED),
    ],
)
def test_a_failed_window_keeps_the_state(rule, status):
    result = run(rule, compiled=False)
    assert_agrees(result, plain_loop(skip=[9]))
    assert result.status.tolist() == [0, 0, 0, status, 0, 0, 0, 0]


def test_a_missing_feature_fails_only_the_windows_that_use_it():
    assert_agrees(run(features=with_nan(0)), plain_loop(skip=[6]))


@pytest.mark.slow
@pytest.mark.parametrize("expanding", [False, True])
def test_gradients_pass_through_the_state_and_around_a_failed_window(expanding):
    def rule(scale, window, current, period, features, state):
        weights, state = learner(window, current, features, state)
        size = jnp.sqrt(scale * jnp.where(period == 9, -1, 1))
        return weights, state | {"level": size * jnp.sin(state["level"])}

    def outcome(scale, score, level, costs):
        given = {"features": FEATURES | {"score": score}, "state": START | {"level": level}}
        result = run(Partial(rule, scale), costs=costs, expanding=expanding, **given)
        return result.wealth[-1] + result.final_state["level"].sum(), result.failed

    both = jax.jit(jax.value_and_grad(outcome, (0, 1, 2, 3), has_aux=True))
    point = [np.array(0.8), FEATURES["score"], START["level"], COSTS]
    (_, failed), slopes = both(*point)
    assert np.flatnonzero(failed).tolist() == [3]
    for i, slope in enumerate(map(np.asarray, slopes)):
        step = np.cos(np.arange(slope.size)).reshape(slope.shape)
        up, down = (
            float(both(*point[:i], point[i] + h * step, *point[i + 1 :])[0][0])
            for h in (1e-6, -1e-6)
        )
        assert up != down
        assert np.sum(slope * step) == pytest.approx((up - down) / 2e-6, rel=1e-6)
    assert not np.any(slopes[1][12:])
    assert np.flatnonzero(np.any(slopes[3], axis=1)).tolist() == [6, 12]


@pytest.mark.slow
def test_a_random_key_can_be_carried():
    def rule(scale, window, state):
        kept, used = jax.random.split(state)
        return scale * jax.random.uniform(used, (3,)), kept

    def first_weights(scale, compiled=True):
        options = {"features": None, "state": jax.random.key(0), "compiled": compiled}
        return run(functools.partial(rule, scale), **options).weights[::EVERY].sum()

    key, expected = jax.random.key(0), 0.0
    for _ in range(3):
        weights, key = rule(1.0, None, key)
        expected += weights.sum()
    assert_close(first_weights(1.0, compiled=False), expected)
    assert_close(jax.jit(jax.grad(first_weights))(0.3), expected)


def test_a_run_without_state_has_no_leaf_for_it():
    result = backtest(X, lambda window: EQUAL, WINDOW, every=EVERY, compiled=False)
    assert result.final_state is None
    assert len(jax.tree.leaves(result)) == 12


@pytest.mark.parametrize(
    "rule",
    [
        lambda features: EQUAL + 0 * features[-1],
        lambda state: EQUAL + 0 * state[-1],
        lambda window, features=1, state=3: np.full(3, features / state),
        functools.partial(lambda window, features, state: features / state, features=X[0], state=1),
        lambda window, *features, **state: EQUAL,
    ],
)
def test_a_rule_may_use_the_names_for_something_else(rule):
    result = backtest(X, rule, WINDOW, every=EVERY, compiled=False)
    assert_close(result.weights[0], rule(X))


@pytest.mark.parametrize(
    "costs",
    [
        COSTS[:, :1],
        pd.Series(COSTS[:, 0], MONTHS),
        pd.DataFrame({"spread": COSTS[:, 0]}, MONTHS.to_timestamp()),
        pd.DataFrame(COSTS, MONTHS, list("ABC")),
        pl.DataFrame(COSTS, list("ABC")),
    ],
)
def test_costs_by_date_in_any_form(costs):
    assert_agrees(run(x=FRAME, costs=costs), plain_loop(costs=np.asarray(costs)))


def test_a_vector_of_costs_is_by_asset_even_if_there_are_as_many_rows():
    rates = np.array([0.01, 0.02, 0.04])
    result = backtest(X[:3], lambda window: np.array([0.0, 0.0, 1.0]), 1, costs=rates)
    assert result.costs[0] == 0.04
    for labelled in (pd.Series(rates), pd.DataFrame(rates, list("ABC"))):
        with pytest.raises(InputError, match="has labels"):
            backtest(FRAME[:3], lambda window: EQUAL, 1, costs=labelled)


def test_features_keep_their_kind_and_are_copied():
    given = {"list": [[1, 2]] * 14, "flag": FRAME > 0, "pair": (FRAME["A"], pl.Series(range(14)))}
    found = as_features(given | {"x": X}, FRAME, X)
    kinds = jax.tree.map(lambda leaf: (leaf.dtype.kind, leaf.ndim), found)
    assert kinds == {
        "list": ("i", 2),
        "flag": ("b", 2),
        "pair": (("f", 1), ("i", 1)),
        "x": ("f", 2),
    }
    assert not np.shares_memory(found["x"], X)
    with jax.enable_x64(False):
        assert as_features(np.full(14, 3 * 10**9), X, X)[0] == 3e9


def returning(change):
    return lambda window, features, state: (EQUAL, state | change(window))


WIDE = pd.concat({"size": FRAME, "value": FRAME[["B", "A", "C"]]}, axis=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"features": X[1:]}, r"features has shape \(13, 3\), but x has 14 rows"),
        ({"features": {"a": X, "b": 1.0}}, r"features\['b'\] has shape \(\)"),
        ({"features": FRAME.set_axis(MONTHS + 1)}, "row 0 is 2020-01 in x and 2020-02 in features"),
        ({"features": FRAME["A"][::-1]}, "dates differ in 14 of 14 rows"),
        ({"x": X, "features": FRAME[::-1]}, "do not run from oldest to newest"),
        ({"x": X, "features": [FRAME, FRAME.set_axis(MONTHS + 1)]}, r"features\[0\] and features"),
        ({"x": pd.DataFrame(X), "features": pd.DataFrame(X)[::-1]}, "row 0 is 13, not 0"),
        ({"features": FRAME[["B", "A", "C"]]}, "column 0 is 'B', where 'A' belongs"),
        ({"features": FRAME[["B", "A", "C"]].assign(rate=0.0)}, "assets of x in another order"),
        ({"features": pl.DataFrame(X, list("ACB"))}, "column 1 is 'C'"),
        ({"features": WIDE}, r"column 3 is \('value', 'B'\)"),
        ({"features": FRAME.assign(C="bank")}, "the text 'bank'"),
        ({"features": None}, "asks for 'features'. Pass features="),
        ({"state": None}, "asks for 'state'. Pass state="),
        ({"rule": lambda window, state: 0}, "given features, but the rule does not ask"),
        ({"rule": functools.partial(learner, state=START)}, "given state, but"),
        ({"state": {"level": FRAME.iloc[0]}}, r"state\['level'\] is of type Series"),
        ({"rule": lambda window, features, state: EQUAL}, "Return a pair"),
        ({"rule": lambda window, features, state: Answer(EQUAL, 0)}, "Return a pair"),
        ({"rule": returning(lambda window: {"more": 1})}, "changed the structure"),
        ({"rule": returning(lambda window: {"count": 0.5})}, r"dtype of state\['count'\]"),
        ({"rule": returning(lambda window: {"count": "one"})}, "Return a plain array"),
        (
            {"rule": returning(lambda window: {"level": window[3:, 0]}), "expanding": True},
            r"shape of state\['level'\] from \(3,\) to \(6,\)",
        ),
        ({"costs": COSTS[:, 0]}, r"costs has shape \(14,\).*\(14, 1\) for all assets"),
        ({"costs": COSTS[WINDOW:]}, "a row for each row of x"),
        ({"costs": pd.Series(0.01, MONTHS[:3])}, "a row for each row of x"),
        ({"costs": pd.Series(0.01, MONTHS + 1)}, "dates differ"),
        ({"costs": FRAME.abs()[["B", "A", "C"]]}, "column 0 is 'A' in x and 'B' in costs"),
        ({"costs": FRAME.abs().shift(1)}, r"missing value \(NaN\) at row 0"),
        ({"costs": -COSTS}, "basis points"),
    ],
)
@pytest.mark.parametrize("compiled", [True, False])
def test_bad_input_is_explained(changes, message, compiled):
    with pytest.raises(InputError, match=message):
        run(**{"x": FRAME, "compiled": compiled} | changes)

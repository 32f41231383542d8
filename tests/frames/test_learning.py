"""A labelled backtest matches features, state and costs by date and by name."""

import numpy as np
import pandas as pd
import pytest

import hmoments_jax as hm
from hmoments_jax.core.errors import InputError
from tests.portfolio.backtesting.test_learning import (
    COSTS,
    EVERY,
    FEATURES,
    FRAME,
    MONTHS,
    START,
    WINDOW,
    X,
    assert_agrees,
    learner,
    plain_loop,
)

LONGER = pd.period_range("2019-12", periods=16, freq="M")
DATA = hm.labelled(FRAME, "sample")


def shuffled(values, columns="ABC"):
    """With more dates, newest first, and the columns reversed."""
    return pd.DataFrame(values, MONTHS, list(columns)).reindex(LONGER).iloc[::-1, ::-1]


def labelled_learner(past, current, features, state):
    assert features["score"].index.equals(past.returns.index)
    assert features["regime"].index.equals(past.returns.index)
    score = np.stack([features["score"][name][list("ABC")] for name in "uv"], axis=2)
    arrays = {"score": score, "regime": features["regime"].to_numpy()}
    weights, state = learner(past.returns.to_numpy(), current, arrays, state)
    return weights[::-1], state | {"level": state["level"][::-1]}


def compiled_learner(window, current, features, state):
    score = features["score"].reshape(-1, 2, 3).swapaxes(1, 2)
    return learner(window, current, features | {"score": score}, state)


@pytest.mark.parametrize("rule", [labelled_learner, compiled_learner])
def test_a_labelled_run_matches_everything_by_date_and_name(rule):
    score = {name: shuffled(FEATURES["score"][..., i]) for i, name in enumerate("uv")}
    regime = pd.Series(FEATURES["regime"], MONTHS)[::-1]
    result = DATA.backtest(
        rule,
        WINDOW,
        every=EVERY,
        costs=shuffled(COSTS),
        features={"score": pd.concat(score, axis=1), "regime": regime},
        state=START | {"level": pd.Series(START["level"], list("ABC"))[::-1]},
        compiled=rule is compiled_learner,
    )
    assert_agrees(result.result, plain_loop())


@pytest.mark.parametrize(
    ("costs", "shares"),
    [
        (shuffled(COSTS[:, 0], "A")["A"], [1, 1, 1]),
        (shuffled(COSTS[:, 0], ["spread"]), [1, 1, 1]),
        (shuffled(COSTS[:, 0], "B"), [0, 1, 0]),
    ],
)
def test_labelled_costs_by_date_are_for_the_assets_that_they_name(costs, shares):
    options = {"every": EVERY, "features": FEATURES, "state": START, "compiled": True}
    result = DATA.backtest(learner, WINDOW, costs=costs, **options)
    assert_agrees(result.result, plain_loop(costs=COSTS[:, :1] * shares))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"features": {"f": FRAME[1:]}}, r"features\['f'\] has no row for 2020-01"),
        ({"features": X[1:]}, "14 rows"),
        ({"costs": FRAME.abs()[1:]}, "costs has no row for 2020-01"),
        ({"costs": FRAME.abs().rename(columns={"C": "D"})}, "names 'D', not among the assets"),
        ({"state": pd.Series({"A": 1.0})}, "state leaves out 'B', 'C'"),
        ({"rule": lambda past, state: 0}, "given features, but the rule does not ask"),
        ({"rule": lambda past, features, state: {"A": 1.0}}, "Return a pair"),
    ],
)
def test_bad_labelled_input_is_explained(changes, message):
    good = {"rule": lambda past, features, state: ({}, state), "features": FRAME, "state": 0.0}
    with pytest.raises(InputError, match=message):
        DATA.backtest(window=WINDOW, **good | changes)

"""The warning of features that give away the next return."""

import numpy as np
import pandas as pd
import pytest

from hmoments_jax.core.errors import InputWarning
from hmoments_jax.portfolio.backtesting.features import as_features
from tests.support import skewed_returns

LONG = pd.DataFrame(skewed_returns(120, 3))
NOISE = np.random.default_rng(1).normal(0, 0.002, LONG.shape)


@pytest.mark.parametrize(
    ("leak", "where"),
    [
        (LONG.shift(-1), r"\[t, 0\].*x\[t \+ 1, 0\]"),
        (-100 * np.log1p(LONG[2].shift(-1)), r"features\[t\].*x\[t \+ 1, 2\]"),
        (LONG.shift(-1) + NOISE, r"\[t, 0\]"),
        ({"f": np.stack([LONG, LONG.shift(-1)], axis=2)}, r"\['f'\]\[t, 0, 1\]"),
    ],
)
def test_a_feature_that_holds_the_next_return_is_doubted(leak, where):
    with pytest.warns(InputWarning, match=where):
        as_features(leak, LONG, LONG.to_numpy())


def test_ranks_and_scores_across_assets_do_not_hide_the_next_return():
    rng = np.random.default_rng(1)
    x = pd.DataFrame(rng.normal(0, 0.01, (120, 8)) + rng.normal(0, 0.05, (120, 1)))
    scores = x.sub(x.mean(axis=1), axis=0).div(x.std(axis=1), axis=0)
    for table in (x.rank(axis=1), scores):
        as_features(table, x, x.to_numpy())
        with pytest.warns(InputWarning, match=r"features\[t, (\d)\].*x\[t \+ 1, \1\]"):
            as_features(table.shift(-1), x, x.to_numpy())


def test_honest_features_are_not_doubted():
    cash = 0.003 + 0.002 * np.sin(np.arange(120) / 10)
    x = LONG.assign(cash=cash, stale=0.1 * (np.arange(120) == 50))
    honest = {
        "returns": x,
        "prices": (1 + x).cumprod(),
        "trend": x.rolling(12).mean(),
        "yield": x["cash"].shift(-1),
        "events": np.eye(120),
        "noise": np.random.default_rng(1).normal(size=(120, 2000)),
        "absent": np.full(120, np.nan),
    }
    found = as_features(honest, x, x.to_numpy())  # a warning is an error in the tests
    assert np.array_equal(found["trend"], honest["trend"], equal_nan=True)

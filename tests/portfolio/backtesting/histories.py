import dataclasses

import numpy as np

from hmoments_jax.portfolio import Backtest


def history(returns, weights=None, turnover=None, first_row=10):
    """A backtest with the fields that the measures read."""
    n = len(returns)
    return Backtest(
        **{field.name: None for field in dataclasses.fields(Backtest)}
        | {
            "rows": first_row + np.arange(n),
            "returns": returns,
            "weights": np.full((n, 4), 0.25) if weights is None else weights,
            "turnover": np.zeros(n) if turnover is None else turnover,
        }
    )

"""Small tables, which the tests write in many ways."""

import numpy as np
import pandas as pd

import hmoments_jax as hm

CLEAN = """date,A,B
2023-12-31,0.0119,-0.02
2024-01-31,-0.0305,0.01
2024-02-29,0.004,0.0273
"""
RETURNS = pd.DataFrame(
    {"A": [0.0119, -0.0305, 0.004], "B": [-0.02, 0.01, 0.0273]},
    pd.DatetimeIndex(["2023-12-31", "2024-01-31", "2024-02-29"], name="date").as_unit("us"),
)
PRICES = pd.DataFrame({"A": [8.0, 10, 5], "B": [4.0, 3, 6]}, RETURNS.index)
CHANGES = pd.DataFrame({"A": [0.25, -0.5], "B": [-0.25, 1.0]}, RETURNS.index[1:])
QUOTES = pd.concat(
    {"Open": PRICES + 1, "Close": PRICES + 2, "Adj Close": PRICES, "Volume": PRICES * 0},
    axis=1,
    names=["Price", "Ticker"],
)
LONG = RETURNS.melt(var_name="ticker", value_name="r", ignore_index=False).reset_index()


def assert_reads(path, expected=RETURNS, **options):
    """The file gives exactly this table. Returns the notes, as one text."""
    returns = hm.read_returns(path, **options)
    pd.testing.assert_frame_equal(returns, expected, check_exact=True, check_freq=False)
    return " ".join(returns.attrs["notes"])


def with_dates(*dates):
    """The table with other text for its dates."""
    rows = [line.partition(",")[2] for line in CLEAN.splitlines()[1:]]
    return "date,A,B\n" + "".join(f'"{d}",{row}\n' for d, row in zip(dates, rows, strict=True))


def with_values(*columns, separator=","):
    """The table's dates with other text for its numbers, a sequence for each asset."""
    rows = zip(RETURNS.index.strftime("%Y-%m-%d"), *columns, strict=True)
    header = ["date", *"ABC"[: len(columns)]]
    return "".join(separator.join(map(str, row)) + "\n" for row in [header, *rows])


def bars(n, seed=0):
    """The open, high, low, close and volume of n days, each from 20 trades."""
    rng = np.random.default_rng(seed)
    trades = (100 * np.exp(rng.normal(0, 0.003, n * 20).cumsum())).reshape(n, 20).round(2)
    fields = {"o": trades[:, 0], "h": trades.max(axis=1), "l": trades.min(axis=1)}
    fields |= {"c": trades[:, -1], "v": rng.lognormal(12, 0.4, n).round()}
    return pd.DataFrame(fields, pd.bdate_range("2024-01-02", periods=n, name="date", unit="us"))

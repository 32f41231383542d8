import jax
import numpy as np

import hmoments_jax as hm
from tests.contract.case import Case
from tests.models.forecasting.plain import moving_returns

X, W, KEY = moving_returns(40), np.array([0.5, 0.3, 0.2]), jax.random.key(0)
GAPS = np.arange(40)[:, None] < [0, 12, 0]


def next_period(x, w):
    f = hm.forecast(x)
    return f.scenarios, f.available, f.portfolio(w), hm.tail_risk(f, weights=w)


def paths_with_gaps(x):
    f = hm.forecast(
        x + np.where(GAPS, np.nan, 0).astype(x.dtype), 3, KEY, paths=100, missing="keep"
    )
    return f.mean, f.volatility


def rolling(x, w):
    # No forecast reads the last row, but its loss does.
    risk = hm.risk.rolling_forecast(x, w * np.eye(3, dtype=w.dtype), 36, refit=3)
    return risk, hm.risk.quantile_loss(x[36:], risk.value_at_risk, 0.05)


def smoothing(x):
    unsmoothed = hm.risk.unsmooth(x)
    return unsmoothed, hm.risk.shortfall_test(unsmoothed, 0.01, 0.03, 0.2)


CASES = [
    Case("forecast Forecast", next_period, (X, W), scale_free=lambda r: r[2].skewness),
    Case("forecast", paths_with_gaps, (X,), returns=False, allows_nan="gaps are kept"),
    Case(
        "rolling_forecast",
        rolling,
        (X, W),
    ),
    Case("unsmooth shortfall_test", smoothing, (X,)),
    Case(
        "risk_intervals",
        lambda x, w: hm.risk.risk_intervals(KEY, x, weights=w, replications=20),
        (X, W),
        scale_free=lambda result: result.value_at_risk.upper / result.std.lower,
    ),
    Case(
        "bootstrap",
        lambda x: hm.bootstrap(KEY, lambda t: t.std(), x, replications=20),
        (X,),
    ),
]

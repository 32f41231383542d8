import jax.numpy as jnp
import numpy as np

import hmoments_jax as hm
from tests.contract.case import Case
from tests.support import ragged_returns, skewed_returns

X = skewed_returns(24, 4)
GAPS = np.isnan(ragged_returns())
W = np.array([0.4, 0.3, 0.3, 0.0])
WEIGHTS = np.random.default_rng(1).exponential(size=24)


def ragged(x):
    """The contract's arguments hold no NaN, so the gaps are made here."""
    return np.where(GAPS, np.nan, x) if isinstance(x, np.ndarray) else jnp.where(GAPS, jnp.nan, x)


def with_gaps(x, weights):
    m = hm.estimate(ragged(x), missing="keep", row_weights=weights)
    risk = hm.tail_risk(ragged(x), 0.3, "historical", W, missing="keep", row_weights=weights)
    return m.portfolio(W), risk.expected_shortfall, m.available, m.covariance.available


def universe(x, delisting_return):
    def rule(window, available):
        m = hm.estimate(window, "sample", missing="keep")
        bounds = hm.Constraints(upper=jnp.where(available, 0.9, 0))
        return hm.optimize(m, hm.portfolio.MinimumVariance(), bounds)

    options = {"every": 4, "missing": "keep", "delisting_return": delisting_return}
    return hm.portfolio.backtest(ragged(x)[::-1], rule, 13, expanding=True, **options)


KEPT = {"returns": False, "allows_nan": "it is a gap"}
CASES = [
    Case("estimate", with_gaps, (X, WEIGHTS), scale_free=lambda found: found[0].skewness, **KEPT),
    Case("backtest", universe, (X, np.array(-0.3)), **KEPT),
]

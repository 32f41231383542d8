"""Risk over several periods that are taken to be independent."""

import math

import numpy as np

from hmoments_jax.core.errors import InputError, warn
from hmoments_jax.core.inputs import Data, as_count, known
from hmoments_jax.models.forecasting.law import Forecast
from hmoments_jax.moments.comoments import Moments
from hmoments_jax.moments.panel import Panel
from hmoments_jax.risk.smoothing import plain_autocorrelation


def periods_to_sum(horizon: int | None, source: object, method: str) -> int:
    """How many of the source's periods the user's horizon is."""
    if horizon is None:
        return 1
    horizon = as_count(horizon, "horizon")
    if isinstance(source, Forecast):
        if horizon != source.horizon:
            raise InputError(
                f"horizon is {horizon}, but the forecast is for {source.horizon}, and its periods "
                f"are not independent. Make it with hm.forecast(x, {horizon}, key)."
            )
        return 1
    if horizon > 1 and method == "historical":
        raise InputError(
            f"method='historical' has returns of single periods, but horizon is {horizon}. "
            f"Choose another method, or pass hm.forecast(x, {horizon}, key) as the source."
        )
    return horizon


def summed(moments: Moments, periods: int) -> Moments:
    """Those of a sum of independent returns, each of whose cumulants is ``periods`` times one's."""
    if periods == 1:
        return moments
    mean, std, skewness, excess_kurtosis = moments
    root = math.sqrt(periods)
    return Moments(mean * periods, std * root, skewness / root, excess_kurtosis / periods)


def warn_if_dependent(panel: Panel, weights: Data | None) -> None:
    """Warn if the returns that are to be summed are known, and are plainly autocorrelated."""
    x, rows, w = known(panel.x), known(panel.weights), known(weights)
    if x is None or rows is None or w is None:
        return
    if panel.weights is not None:
        x = np.where(rows[:, None] != 0, x, np.nan)
    if weights is not None:
        w = w.reshape(-1, x.shape[1]).T
        x = np.where(np.isnan(x) @ (w != 0), np.nan, np.nan_to_num(x) @ w)
    if (found := plain_autocorrelation(x)).any():
        worst = found[np.abs(found).argmax()]
        doubt = (
            f"horizon sums independent periods, but these returns have an autocorrelation of "
            f"{worst:.2f}, so their risk is {'under' if worst > 0 else 'over'}stated. "
            "Use hm.forecast(x, horizon, key), which allows for it."
        )
        warn(doubt, argument="horizon")

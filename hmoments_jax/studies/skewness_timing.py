"""Section 5 of Li, "Nearly Unbiased Estimation of Sample Skewness": Tables 3 and 4."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import as_count
from hmoments_jax.core.status import Status, status_names
from hmoments_jax.models.serial import market_timing, monthly_skewness, predictive_regression

#: The terms of (5.2), in the order of its coefficients.
TERMS = (
    "constant",
    "market_return",
    "market_variance",
    "market_skewness",
    "average_variance",
    "average_skewness",
)
#: The predictors of Table 3's two regressions, which also have the first two terms.
MODELS = {"averages": TERMS[4:], "full": TERMS[2:]}

_LEAST_MONTHS, _LEAST_START = 10, 5
_STARTS, _USUAL_MONTHS_HELD = (120, 240), 24


class DailyPanel(NamedTuple):
    """Excess returns on the days of M consecutive months."""

    #: (days, p), with NaN where a stock has no return.
    stocks: np.ndarray
    market: np.ndarray  #: (days,)
    months: np.ndarray  #: (days,), as ``datetime64[M]``
    #: Market values (M, p), or None for equal weights.
    values: np.ndarray | None


class RegressionRow(NamedTuple):
    """A coefficient of Table 3."""

    model: str
    lags: int
    term: str
    coefficient: float
    t_statistic: float
    p_value: float
    adjusted_r_squared: float
    status: str


class StrategyRow(NamedTuple):
    """A strategy of Table 4, in annual figures."""

    #: How many months pass before the first one held.
    start: int
    #: ``buy_and_hold``, which has no lags, or ``timing``.
    strategy: str
    lags: int | None
    mean: float
    std: float
    sharpe_ratio: float
    certainty_equivalent: float
    transaction_cost: float
    status: str


class SkewnessTiming(NamedTuple):
    """Both tables, and how many pairs of a stock and a month stand behind them."""

    regressions: list[RegressionRow]
    strategies: list[StrategyRow]
    stock_months: int
    negative_variances: int


def _starts(starts: Sequence[int] | None, months: int) -> list[int]:
    if months < _LEAST_MONTHS:
        raise InputError(f"The returns share {months} whole months. Pass at least {_LEAST_MONTHS}.")
    if starts is None:
        return [each for each in _STARTS if each + _USUAL_MONTHS_HELD <= months] or [months // 2]
    for start in starts:
        if not _LEAST_START <= start <= months - 2:
            raise InputError(
                f"A start is {start}, and there are {months} months. "
                f"Pass starts from {_LEAST_START} to {months - 2}."
            )
    return sorted(set(starts))


def _regressions(r: np.ndarray, series: dict[str, np.ndarray], lags: int) -> list[RegressionRow]:
    rows = []
    for model, terms in MODELS.items():
        fit = jax.device_get(predictive_regression(r, np.column_stack([series[t] for t in terms])))
        figures = np.column_stack([fit.coefficients, fit.t_statistics, fit.p_values]).tolist()
        about = float(fit.adjusted_r_squared), status_names(int(fit.status))
        for term, own in zip(TERMS[:2] + terms, figures, strict=True):
            rows.append(RegressionRow._make([model, lags, term, *own, *about]))
    return rows


def skewness_timing_study(
    panel: DailyPanel,
    lags: Sequence[int],
    starts: Sequence[int] | None,
    *,
    gamma: float,
    window: int,
    costs: float,
) -> SkewnessTiming:
    """Regress the market's next return on average skewness, and time the market with it.

    The default starts are those of 10 and 20 years that leave two, or else half of the months.
    The last three arguments are those of ``market_timing``.
    """
    months = np.unique(panel.months)
    starts = _starts(starts, len(months))
    regressions, skewness = [], {}
    # The most lags come first: a month that is too short for any is too short for them.
    for h in sorted({as_count(h, "A number of lags", least=0) for h in lags}, reverse=True):
        stocks = jax.device_get(
            monthly_skewness(panel.stocks, panel.months, h, weights=panel.values)
        )
        market = jax.device_get(monthly_skewness(panel.market, panel.months, h))
        if len(empty := months[stocks.status != Status.OK]):
            raise InputError(
                f"No stock counts in {len(empty):,} of the months, first in {empty[0]}. One counts "
                "if it has a return on every day, its returns vary, and any market value is above "
                "0. Add stocks, or leave out those months."
            )
        columns = market.variance, market.skewness, stocks.average_variance, stocks.average_skewness
        series = dict(zip(TERMS[2:], columns, strict=True))
        regressions += _regressions(market.returns, series, h)
        skewness[h] = stocks.average_skewness

    def strategy(start: int, h: int | None) -> StrategyRow:
        lower, upper = (1.0, 1.0) if h is None else (0.0, 2.0)
        predictor = skewness[min(skewness) if h is None else h]
        timing = market_timing(
            market.returns,
            predictor,
            start,
            gamma=gamma,
            window=window,
            lower=lower,
            upper=upper,
            costs=costs,
        )
        figures = (float(getattr(timing, name)) for name in StrategyRow._fields[3:-1])
        name = "buy_and_hold" if h is None else "timing"
        return StrategyRow._make([start, name, h, *figures, status_names(int(timing.status))])

    counted = stocks.weights > 0
    return SkewnessTiming(
        sorted(regressions, key=lambda row: (row.model, row.lags)),
        [strategy(start, h) for start in starts for h in (None, *sorted(skewness))],
        int(counted.sum()),
        int(np.sum(counted & (stocks.variance < 0))),
    )

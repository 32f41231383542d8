"""Stocks, their market, cash and market values, matched by date over whole months."""

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError, advice
from hmoments_jax.core.inputs import spelled
from hmoments_jax.core.plausible import check_rate
from hmoments_jax.data.frequency import frequency
from hmoments_jax.frames.matching import listed
from hmoments_jax.studies.skewness_timing import DailyPanel

_DAYS_A_YEAR = 252
_Span = tuple[pd.Period, pd.Period]


def _dates(table: pd.DataFrame | pd.Series, what: str) -> pd.DatetimeIndex:
    if not isinstance(table.index, pd.DatetimeIndex):
        raise InputError(f"The {what} have no dates. Add them, as YYYY-MM-DD.")
    return table.index


def _whole_months(dates: pd.DatetimeIndex, daily: bool) -> _Span:
    """The first and the last month, less any of which daily dates miss a weekday at the ends."""
    first, last = dates[0].to_period("M"), dates[-1].to_period("M")
    if not daily:
        return first, last
    opening = first.start_time + pd.Timedelta(days=int(first.month == 1))  # after New Year's Day
    before = np.busday_count(opening.date(), dates[0].date())
    after = np.busday_count(dates[-1].date() + pd.Timedelta(days=1), (last + 1).start_time.date())
    return first + int(before > 0), last - int(after > 0)


def _span(table: pd.DataFrame | pd.Series, what: str, *allowed: str) -> tuple[_Span, bool]:
    """The whole months of a table of an allowed frequency, and whether that is daily."""
    dates = _dates(table, what)
    if (found := frequency(dates, [])) not in allowed:
        raise InputError(
            f"The frequency of the {what} is {found}. Pass {' or '.join(allowed)} ones."
        )
    return _whole_months(dates, found == "daily"), found == "daily"


def _shared(spans: dict[str, _Span], first: str | None, last: str | None) -> pd.PeriodIndex:
    start = max([span[0] for span in spans.values()] + ([pd.Period(first, "M")] if first else []))
    end = min([span[1] for span in spans.values()] + ([pd.Period(last, "M")] if last else []))
    if start > end:
        each = "; ".join(f"the {what} cover {a} to {b}" for what, (a, b) in spans.items())
        asked = " among those asked for" * bool(first or last)
        raise InputError(f"No whole month{asked} is in all the tables: {each}.")
    return pd.period_range(start, end)


def _require_all(wanted: pd.Index, present: pd.Index, what: str, of: str, *remedy: str) -> None:
    if len(absent := wanted.difference(present)):
        raise InputError(
            f"The {what} lack {len(absent):,} of {of}, first {spelled(absent[0])}. ",
            *(remedy or ["Fill them in, or leave out those months."]),
        )


def _daily_cash(cash: pd.Series, days: pd.DatetimeIndex, daily: bool) -> np.ndarray:
    """Each day's return on cash. A month's is spread over its days, so that they compound to it."""
    months = days.to_period("M")
    if not daily:
        cash = cash.set_axis(pd.DatetimeIndex(cash.index).to_period("M"))
        if cash.index.has_duplicates:
            twice = cash.index[cash.index.duplicated()][0]
            raise InputError(f"The monthly returns on cash have {twice} twice. Keep one.")
    wanted = days if daily else months
    of = "the days" if daily else "the months"
    _require_all(wanted, cash.index, "returns on cash", of)
    rates = cash.reindex(wanted).to_numpy()
    check_rate(rates, _DAYS_A_YEAR if daily else 12)
    return rates if daily else (1 + rates) ** (1 / months.value_counts()[months].to_numpy()) - 1


def _monthly_values(values: pd.DataFrame, stocks: pd.Index, months: pd.PeriodIndex) -> np.ndarray:
    """Each stock's last value within each month, which is known when the next is forecast."""
    if len(absent := stocks.difference(values.columns)):
        raise InputError(
            f"The market values leave out {listed(absent)}. Give each stock a column, under the "
            "name that it has in the returns."
        )
    last = values[stocks].groupby(pd.DatetimeIndex(values.index).to_period("M")).last()
    _require_all(months, last.index, "market values", "the months")
    return last.reindex(months).to_numpy()


def daily_panel(
    stocks: pd.DataFrame,
    market: pd.Series,
    cash: pd.Series | float = 0.0,
    values: pd.DataFrame | None = None,
    *,
    market_is_excess: bool = False,
    first: str | None = None,
    last: str | None = None,
) -> DailyPanel:
    """Daily excess returns over the whole months that every table covers, from first to last.

    Dates are in order. ``cash`` is daily or monthly returns, or one return for every day.
    """
    market = market.dropna()
    spans = {
        "stocks' returns": _span(stocks, "stocks' returns", "daily")[0],
        "market's returns": _span(market, "market's returns", "daily")[0],
    }
    if isinstance(cash, pd.Series):
        cash = cash.dropna()
        spans["returns on cash"], is_daily = _span(cash, "returns on cash", "daily", "monthly")
    if values is not None:
        spans["market values"] = _whole_months(_dates(values, "market values"), daily=False)
    months = _shared(spans, first, last)

    def within(dates: pd.Index) -> np.ndarray:
        return pd.DatetimeIndex(dates).to_period("M").isin(months)

    stocks, market = stocks.loc[within(stocks.index)], market.loc[within(market.index)]
    days = pd.DatetimeIndex(stocks.index)
    _require_all(days, market.index, "market's returns", "the stocks' days")
    remedy = advice("Add them. If rows were dropped for gaps, pass", "missing", "keep")
    _require_all(market.index, days, "stocks' returns", "the market's days", remedy)
    _require_all(months, days.to_period("M"), "returns", "the months")
    if isinstance(cash, pd.Series):
        rates = _daily_cash(cash, days, is_daily)
    else:
        check_rate(cash, _DAYS_A_YEAR)
        rates = np.full(len(days), cash)
    # Less a changing return on cash, a stale price would seem to vary, with the skewness of cash.
    by_month = stocks.groupby(days.to_period("M"))
    moving = stocks.where(by_month.transform("max") > by_month.transform("min"))
    return DailyPanel(
        moving.to_numpy() - rates[:, None],
        market.to_numpy() - (0 if market_is_excess else rates),
        days.to_numpy().astype("datetime64[M]"),
        None if values is None else _monthly_values(values, stocks.columns, months),
    )

"""The tear sheet: how some portfolios did, as one HTML page."""

import dataclasses
import html
import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from hmoments_jax.core.dates import dates_of, periods_in_a_year
from hmoments_jax.core.files import require_writable, write_file
from hmoments_jax.core.inputs import Data, as_count, refuse_values, spelled, wrong_kind
from hmoments_jax.core.plausible import check_year
from hmoments_jax.core.status import status_names
from hmoments_jax.core.text import printable
from hmoments_jax.frames.results import status_in_words
from hmoments_jax.portfolio import performance
from hmoments_jax.portfolio.backtesting.measures import OWN_RATE
from hmoments_jax.report.histories import History, Run, Runs, as_histories
from hmoments_jax.report.plots.canvas import short
from hmoments_jax.report.plots.history import draw_column
from hmoments_jax.report.plots.portfolios import Dates, draw_wealth
from hmoments_jax.report.rendering import Picture, period_name, picture, render

_WIDTH, _HEIGHT, _LEGEND_ROW = 4.8, 3.0, 0.19  # inches
#: About how many letters fit across a picture's legend, and how many an entry's line takes.
_LEGEND_LETTERS, _HANDLE_LETTERS = 60, 7
_LONGEST_ERROR = 300
#: What some statuses mean for one period of a backtest.
_PERIOD_STATUSES = {
    "too_few_observations": "a holding had no return, or the weights rested on too few returns",
    "unavailable": "the rule wanted an asset that was not listed, and that share stayed in cash",
}


class Section(NamedTuple):
    """Some portfolios over the same periods, measured at one risk aversion."""

    histories: list[History]
    labels: list[str]
    periods_per_year: float
    gamma: float
    window: int
    measures: pd.DataFrame
    cautions: list[str]
    pictures: dict[str, Picture]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TearSheet:
    """A page that shows itself in Jupyter.

    Attributes:
        html: The whole page.
        measures: Those of ``Performance`` and the status by name, with a row for each portfolio.
        cautions: What the page says of failed windows, ruin and other statuses.
    """

    html: str
    measures: pd.DataFrame
    cautions: list[str]

    def __repr__(self) -> str:
        shown = ["geometric_mean", "std", "max_drawdown", "sharpe_ratio", "sortino_ratio"]
        table = self.measures[[*shown, "calmar_ratio", "status"]].rename(index=short)
        text = table.to_string(float_format="{:.3f}".format)
        return "\n".join([text, *map(printable, self.cautions)])

    def _repr_html_(self) -> str:
        # In a frame, the page's style leaves the notebook alone.
        return (
            '<iframe title="Tear sheet" sandbox="allow-same-origin" '
            f'srcdoc="{html.escape(self.html)}" '
            'style="width: 100%; height: 50rem; border: 0; resize: vertical"></iframe>'
        )


def _measures(
    history: History, benchmark: History | None, year: float, gamma: float
) -> dict[str, Any]:
    def run(each: History) -> Any:
        return each.periods["returns"].to_numpy() if each.backtest is None else each.backtest

    against, rate = benchmark and run(benchmark), history.risk_free
    found = performance(run(history), year, gamma=gamma, benchmark=against, risk_free=rate)
    figures = vars(jax.device_get(found))
    row: dict[str, Any] = {key: float(each) for key, each in figures.items() if each is not None}
    # A column's status is its own, not the benchmark's.
    periods, status = history.periods, status_names(figures["status"])
    if status != "invalid_input":
        ruined = (periods["returns"] <= -1).any()
        status = "ruined" if ruined else "failed_windows" if periods["failed"].any() else "ok"
    del row["status"]
    return row | {"risk_free": year * float(np.mean(np.asarray(rate))), "status": status}


def _labels(histories: list[History]) -> list[str]:
    """Short names, with numbers if long ones differ only in their middles."""
    names = [short(each.name) for each in histories]
    distinct = len(set(names)) == len(names)
    return names if distinct else [f"{i}. {name}" for i, name in enumerate(names, 1)]


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def _problems(history: History, measures: pd.Series, period: str) -> Iterator[str]:
    """What a reader of one portfolio's figures must know."""
    periods = history.periods

    def when(label: object) -> str:
        return f"{'row ' * (dates_of(periods.index) is None)}{spelled(label)}"

    if (ruined := periods["returns"] <= -1).any():
        yield (
            f"All wealth was lost by {when(ruined.idxmax())}. The standard deviation, the "
            "skewness and the Sharpe and Sortino ratios do not show that."
        )
    for name, rows in periods[periods["failed"]].groupby("status", sort=False):
        error = next(filter(None, rows["error"]), "")
        cut = error if len(error) <= _LONGEST_ERROR else f"{error[:_LONGEST_ERROR]}…"
        yield (
            f"The rule failed on {_count(len(rows), 'window')}, first at {when(rows.index[0])} "
            f"({status_in_words(str(name))}). The holdings were kept."
            + (f" The first error was {cut}" if error else "")
        )
    others = periods[~periods["failed"] & ~periods["status"].isin(["ok", "ruined"])]
    for name, rows in others.groupby("status", sort=False):
        words = _PERIOD_STATUSES.get(str(name)) or status_in_words(str(name))
        yield f"In {_count(len(rows), period)}, first at {when(rows.index[0])}, {words}."
    if measures["status"] != "invalid_input":
        if not np.isfinite(measures["sortino_ratio"]):
            yield "It never earned less than cash, so it has no finite Sortino ratio."
        if not np.isfinite(measures["calmar_ratio"]):
            yield "Its wealth never fell, so it has no finite Calmar ratio."


def _cautions(histories: list[History], measures: pd.DataFrame, year: float) -> Iterator[str]:
    if len(histories[0].periods) < year:
        yield "There is less than a year of returns, so the yearly figures are extrapolated."
    period, labels = period_name(year), _labels(histories)
    pairs = zip(labels, histories, strict=True)
    if cut := [f"{each.left_out:,} of {label}" for label, each in pairs if each.left_out]:
        yield f"Only the {period}s that all runs share count. That leaves out {', '.join(cut)}."
    rates = measures["risk_free"]
    if not np.allclose(rates, rates.iloc[0]):
        yield "The returns on cash differ, so the Sharpe and Sortino ratios are not comparable."
    for label, each, (_, row) in zip(labels, histories, measures.iterrows(), strict=True):
        for problem in _problems(each, row, period):
            yield f"{label}: {problem}" if len(histories) > 1 else problem


def _curves(history: History, year: float, window: int) -> pd.DataFrame:
    """What the pictures show of one portfolio, by date."""
    periods, returns = history.periods, history.periods["returns"].astype(float)
    wealth = (1 + returns).cumprod(skipna=False)
    table = periods[["failed"]].assign(
        wealth=wealth,
        drawdown=1 - wealth / wealth.cummax().clip(lower=1),
        volatility=returns.rolling(window).std() * year**0.5,
    )
    if "turnover" in periods:
        table["traded"] = periods["turnover"].cumsum() - periods["turnover"].iloc[0]
    dates = None if isinstance(table.index, pd.PeriodIndex) else dates_of(table.index)
    return table if dates is None else table.set_axis(pd.DatetimeIndex(dates))


def _pictures(histories: list[History], year: float, window: int) -> dict[str, Picture]:
    names = _labels(histories)
    tables = [
        (name if len(names) > 1 else None, _curves(each, year, window))
        for name, each in zip(names, histories, strict=True)
    ]
    entries = names * (len(names) > 1)
    entries += ["the rule failed"] * any(table["failed"].any() for _, table in tables)
    across = max(1, _LEGEND_LETTERS // (max(map(len, entries), default=0) + _HANDLE_LETTERS))
    options: dict[str, Any] = {
        "inches": (_WIDTH, _HEIGHT + _LEGEND_ROW * -(-len(entries) // across)),
        "loc": "lower left",
        "bbox_to_anchor": (0, 1),
        "ncols": across,
        "columnspacing": 1,
        "borderaxespad": 0,
    }
    return {"wealth": picture(draw_wealth, tables, **options)} | {
        column: picture(draw_column, tables, column, **options)
        for column in ("drawdown", "volatility", "traded")
        if any(column in table for _, table in tables)
    }


def section(
    histories: list[History], year: float, gamma: float, window: int | None = None
) -> Section:
    """The measures, the cautions and the pictures of portfolios over the same periods."""
    benchmark = next((each for each in histories if each.is_benchmark), None)
    rows = [_measures(each, benchmark, year, gamma) for each in histories]
    columns = max(([*row] for row in rows), key=len)
    measures = pd.DataFrame(rows, [each.name for each in histories], columns)
    count = len(histories[0].periods)
    if window is None:
        window = max(2, min(max(12, round(float(year))), count // 2))
    window = as_count(window, "window", least=2)
    refuse_values(window, "window", lambda x: x >= count, f"Pass less than the {count:,} periods.")
    cautions = list(_cautions(histories, measures, year))
    pictures = _pictures(histories, year, window)
    return Section(histories, _labels(histories), year, gamma, window, measures, cautions, pictures)


def html_sheet(title: str, sections: Sequence[Section], notes: Sequence[str] = ()) -> str:
    """The page for sections that have the same periods."""
    index = sections[0].histories[0].periods.index
    return render(
        "sheet",
        title=title,
        sections=sections,
        notes=notes,
        period=period_name(sections[0].periods_per_year),
        count=len(index),
        span=f"{'rows ' * (dates_of(index) is None)}{spelled(index[0])} to {spelled(index[-1])}",
    )


def tear_sheet(
    runs: Runs,
    path: str | os.PathLike[str] | None = None,
    *,
    periods_per_year: float | None = None,
    benchmark: Run | str | None = None,
    risk_free: Data = OWN_RATE,
    gamma: float = 10.0,
    window: int | None = None,
    dates: Dates = None,
    title: str = "Tear sheet",
) -> TearSheet:
    """One HTML page of measures, wealth, drawdown, rolling risk and turnover, with any problems.

    The measures are those of ``hm.portfolio.Performance``, over the T periods that all runs share.
    Wealth is Π(1 + r), and rolling risk is √k times the standard deviation of a window of returns.

    Args:
        runs: A backtest, labelled or not; simple returns (T,) or (T, m); or a dict of these by
            name. There may be up to 12 portfolios. Returns without labels take those of a run
            that is as long.
        path: A file to write the page to, whole or not at all.
        periods_per_year: k, which follows from the dates unless it is given.
        benchmark: A backtest, a series, or the name of one of the runs, for the utility gain.
        risk_free: The return on cash in a period: one number, a series by date, or (T,). By default
            a labelled run has its own, and the others that of the first such run, or else 0.
        gamma: The relative risk aversion of the certainty equivalent and the utility gain.
        window: The periods behind each figure of rolling risk. By default a year's, but at least
            12 and at most T / 2.
        dates: The date of each row of the returns, for runs without labels.
        title: The page's heading.

    Returns:
        The page, which shows itself in Jupyter. It has the text as ``.html``, a table of
        ``.measures`` with a row for each portfolio, and a list of ``.cautions``.

    Examples:
        >>> sheet = hm.tear_sheet({"fund": [0.1, -0.2, 0.1, 0.25]}, periods_per_year=2)
        >>> print(f"{sheet.measures.loc['fund', 'calmar_ratio']:.2f}", sheet.html[:15])
        0.50 <!doctype html>
    """
    if path is not None:
        if not isinstance(path, str | os.PathLike):
            raise wrong_kind(path, "path", "the name of a file, and other options by keyword")
        require_writable(path)
    histories = as_histories(runs, benchmark, risk_free, dates)
    periods = histories[0].periods
    year = periods_in_a_year(periods.index) if periods_per_year is None else periods_per_year
    whole = section(histories, year, gamma, window)
    check_year(year, periods)
    sheet = TearSheet(html_sheet(title, [whole]), whole.measures, whole.cautions)
    if path is not None:
        write_file(path, sheet.html)
    return sheet

"""``hmoments study skewness-timing``."""

import itertools
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from hmoments_jax.cli import common, compiling
from hmoments_jax.cli.common import figure, option, with_error
from hmoments_jax.cli.market import MarketOptions
from hmoments_jax.cli.reading import Reading
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.files import require_own_file, write_csv

if TYPE_CHECKING:
    from hmoments_jax.studies.skewness_timing import RegressionRow, SkewnessTiming, StrategyRow

_TERMS = {
    "constant": "constant",
    "market_return": "return",
    "market_variance": "market V",
    "market_skewness": "market Sk",
    "average_variance": "average V",
    "average_skewness": "average Sk",
}
_MEASURES = {
    "mean": ("mean", ".2%"),
    "std": ("std", ".2%"),
    "sharpe_ratio": ("Sharpe ratio", ".3f"),
    "certainty_equivalent": ("certainty equivalent", ".2%"),
    "transaction_cost": ("cost", ".2%"),
}


def _print_regressions(rows: "list[RegressionRow]") -> None:
    lines = []
    for (_, lags), group in itertools.groupby(rows, lambda row: (row.model, row.lags)):
        own = list(group)
        cells = {
            row.term: with_error(row.coefficient, row.t_statistic, ".3f", ".2f") for row in own
        }
        fit = figure(own[0].adjusted_r_squared, ".2%")
        lines.append([lags, *(cells.get(term, "") for term in _TERMS), fit])
    title = "Table 3: next month's excess return on the market, with Newey-West t-statistics"
    common.print_table(title, ["h", *_TERMS.values(), "adjusted R2"], lines)


def _name(row: "StrategyRow") -> str:
    return "buy and hold" if row.lags is None else f"h = {row.lags}"


def _show(study: "SkewnessTiming", about: dict[str, Any]) -> None:
    common.say(
        f"{about['months']:,} months, {about['first']} to {about['last']}, of {about['p']:,} "
        f"stock{'s' * (about['p'] > 1)} with {about['weights']} weights, from {about['source']}"
    )
    _print_regressions(study.regressions)
    for start, rows in itertools.groupby(study.strategies, lambda row: row.start):
        title = f"Table 4: annual figures out of sample, after the first {start:,} months"
        named = [(_name(row), row._asdict()) for row in rows]
        common.print_figures(title, "strategy", named, _MEASURES)
    common.say()
    common.say("V is a month's variance, and Sk its skewness, corrected with h lags.")
    common.say(
        f"V is negative in {study.negative_variances:,} of the {study.stock_months:,} stock-months "
        "that count. Costs are not deducted."
    )
    problems = [(f"the {r.model} regression at h = {r.lags}", r.status) for r in study.regressions]
    problems += [(f"{_name(r)} after {r.start:,} months", r.status) for r in study.strategies]
    for who, status in dict(problems).items():
        if status != "ok":
            common.say(f"Warning: {who} has the status {status}.")


def _require_month(text: str | None, flag: str) -> None:
    if text is not None and not re.fullmatch(r"[12][0-9]{3}-(0[1-9]|1[0-2])", text):
        raise InputError(f"{flag} is {text!r}. Pass a year and a month, as in 1990-01.")


def study_skewness_timing(
    file: common.File = None,
    lags: Annotated[str, option("The lags h, with commas.")] = "0,1,2,3",
    start: Annotated[
        str | None,
        option(
            "How many months pass before the first one held, with commas.",
            show_default="120 and 240 if two years follow, or else half",
        ),
    ] = None,
    first: Annotated[str | None, option("The first month to use.", metavar="YYYY-MM")] = None,
    last: Annotated[str | None, option("The last month to use.", metavar="YYYY-MM")] = None,
    gamma: Annotated[float, option("The risk aversion.")] = 2.0,
    window: Annotated[int, option("How many months give the market's variance.", min=2)] = 60,
    costs: Annotated[
        float, option("The cost of a trade: 0.001 is 10 basis points.", min=0)
    ] = 0.001,
    *,
    reading: Reading,
    others: MarketOptions,
    json: common.Json = False,
    csv: Annotated[Path | None, option("Write a row per result to a file.", metavar="OUT")] = None,
) -> None:
    """Does the average skewness of daily stock returns predict the market? Li's Tables 3 and 4."""
    chosen = common.numbers_in(lags, "--lags")
    starts = None if start is None else common.numbers_in(start, "--start")
    _require_month(first, "--first")
    _require_month(last, "--last")
    if csv is not None:
        require_own_file(
            csv, "--csv", [file, others.market, others.cash_file, others.market_values]
        )
    compiling.start_jax()
    from hmoments_jax.frames.daily_panel import daily_panel
    from hmoments_jax.studies.skewness_timing import skewness_timing_study

    given = others.load(file, reading)
    panel = daily_panel(*given, market_is_excess=others.market_is_excess, first=first, last=last)
    compiling.favour_compiling(panel.stocks.size <= compiling.SMALL_TABLE)
    study = skewness_timing_study(panel, chosen, starts, gamma=gamma, window=window, costs=costs)
    about = {
        "study": "skewness-timing",
        "source": given.stocks.attrs["source"],
        "first": str(panel.months[0]),
        "last": str(panel.months[-1]),
        "months": len(set(panel.months)),
        "p": panel.stocks.shape[1],
        "weights": "equal" if panel.values is None else "value",
        "gamma": gamma,
        "window": window,
        "costs": costs,
        "stock_months": study.stock_months,
        "negative_variances": study.negative_variances,
    }
    tables = {
        "regressions": [row._asdict() for row in study.regressions],
        "strategies": [row._asdict() for row in study.strategies],
    }
    if json:
        common.print_json(about | tables)
    else:
        _show(study, about)
    if csv is not None:
        columns = dict.fromkeys(key for rows in tables.values() for key in rows[0])
        write_csv(
            csv,
            ({"table": t} | columns | row | about for t, rows in tables.items() for row in rows),
        )

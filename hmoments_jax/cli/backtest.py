"""``hmoments backtest``."""

import functools
import math
from collections import Counter
from collections.abc import Iterator
from operator import getitem, itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from hmoments_jax.cli import common, compiling
from hmoments_jax.cli.common import figure, option
from hmoments_jax.cli.reading import Reading
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.files import require_own_file, write_file

if TYPE_CHECKING:
    import pandas as pd

    from hmoments_jax.studies import Allocations

_PAPER_YEARS, _PAPER_MAX_WEIGHT = 5, 0.2

#: The label and the factor of each measure. Those without one get a power of ten to suit.
_MEASURES: dict[str, tuple[str, float | None]] = {
    "geometric_mean": ("Geometric mean, %", 100),
    "std": ("Standard deviation, %", 100),
    "third_moment": ("Third moment", None),
    "turnover": ("Turnover", 1),
    "herfindahl": ("Herfindahl index, %", 100),
    "sharpe_ratio": ("Sharpe ratio", 1),
    "sortino_ratio": ("Sortino ratio", 1),
    "calmar_ratio": ("Calmar ratio", 1),
    "max_drawdown": ("Largest drawdown, %", 100),
}
_BENCHMARKS = {"equal": "equal weights", "sample": "the sample estimator"}
_ESTIMATORS = "The coskewness is the sample's, or shrunk towards one target or (multi) all three."

_bootstrap_option = functools.partial(option, rich_help_panel="The bootstrap")


def _portfolio(
    study: "Allocations", at: tuple[int, int], dates: list[str], assets: list[str]
) -> dict[str, Any]:
    """One portfolio at one risk aversion, as in the JSON."""
    names = [name for name in vars(study.performance) if name != "status"]
    figures = {name: vars(study.performance)[name][at] for name in names if name != "utility_gain"}
    for key in "versus_equal", "versus_sample":
        ends = {end: vars(getattr(vars(study)[key], end)) for end in ("estimate", "lower", "upper")}
        figures[key] = {name: {end: ends[end][name][at] for end in ends} for name in names}
    if study.runs.gaps is not None:
        cells = zip(*study.runs.gaps[at].nonzero(), strict=True)
        figures["gaps"] = [{"date": dates[t], "asset": assets[i]} for t, i in cells]
    failures = zip(dates, study.runs.status[at], study.runs.failed[at], strict=True)
    return figures | {
        "status": common.status_name(study.status[at]),
        "failed_windows": {
            date: common.status_name(status) for date, status, failed in failures if failed
        },
    }


def _results(study: "Allocations", dates: list[str], assets: list[str]) -> Iterator[dict[str, Any]]:
    for i, gamma in enumerate(study.gammas):
        found = {
            name: _portfolio(study, (i, j), dates, assets)
            for j, name in enumerate(study.portfolios)
        }
        yield {"gamma": gamma, "portfolios": found}


def _intensities(study: "Allocations") -> dict[str, dict[str, float]]:
    import numpy as np

    totals = np.nanquantile(study.intensity.sum(axis=2), [0, 0.5, 1], axis=0)
    return {
        name: dict(zip(("least", "median", "most"), column, strict=True))
        for name, column in zip(study.portfolios[2:], totals.T, strict=True)
    }


def _scales(results: list[dict[str, Any]]) -> dict[str, tuple[str, float]]:
    """The label and the factor of each measure, for these results."""
    scales = {}
    for name, (label, factor) in _MEASURES.items():
        if factor is None:
            sizes = [abs(each[name]) for each in results[0]["portfolios"].values()]
            largest = max((size for size in sizes if 0 < size < math.inf), default=10)
            power = math.floor(math.log10(largest)) - 1
            label, factor = f"{label}, 1e{power}", 10.0**-power
        scales[name] = label, factor
    return scales


def _print_tables(results: list[dict[str, Any]], level: float, all_intervals: bool) -> None:
    names, scales = list(results[0]["portfolios"]), _scales(results)

    def lines(label: str, factor: float, path: list[str], shown: list[str]) -> Iterator[list[str]]:
        """A row for each risk aversion, of the figure or interval at a path in each portfolio."""
        for i, result in enumerate(results):
            values = [functools.reduce(getitem, path, result["portfolios"][name]) for name in shown]
            yield ["" if i else label, f"{result['gamma']:g}", *(_cell(v, factor) for v in values)]

    rows: list[list[str]] = []
    for benchmark in _BENCHMARKS:
        path = [f"versus_{benchmark}", "utility_gain", "estimate"]
        rows += lines(f"Utility gain over {benchmark}, %", 100, path, names)
    for name, (label, factor) in scales.items():
        rows += lines(label, factor, [name], names)
    common.print_table("Out of sample", ["measure", "gamma", *names], rows)

    gaps = {"utility_gain": ("Utility gain, %", 100.0)}
    gaps |= scales if all_intervals else {name: scales[name] for name in ("std", "sharpe_ratio")}
    for benchmark, words in _BENCHMARKS.items():
        rows, rivals = [], names[names.index(benchmark) + 1 :]
        for name, (label, factor) in gaps.items():
            rows += lines(label, factor, [f"versus_{benchmark}", name], rivals)
        title = f"{100 * level:g}% intervals for the difference from {words}"
        common.print_table(title, ["measure", "gamma", *rivals], rows)


def _cell(value: float | dict[str, float], factor: float) -> str:
    if isinstance(value, dict):
        return f"[{figure(factor * value['lower'])}, {figure(factor * value['upper'])}]"
    return figure(factor * value)


def _universe(returns: "pd.DataFrame", results: list[dict[str, Any]], earned: float) -> str:
    """How the set of assets changes, and how often that caught a portfolio."""
    listed, first = returns.count(axis=1), returns.index.astype(str)[0]
    portfolios = [each for result in results for each in result["portfolios"].values()]
    caught = {(gap["date"], gap["asset"]) for each in portfolios for gap in each["gaps"]}
    return (
        f"From {first}, {listed.min():,} to {listed.max():,} assets have a return in a period. "
        f"Returns missing from an asset that was held: {len(caught):,}. "
        f"The first of a gap counts as {earned:g}."
    )


def _problems(results: list[dict[str, Any]]) -> Iterator[str]:
    for result in results:
        for name, portfolio in result["portfolios"].items():
            who, failed = f"{name} at gamma {result['gamma']:g}", portfolio["failed_windows"]
            if failed:
                reasons = ", ".join(f"{n:,} {why}" for why, n in Counter(failed.values()).items())
                yield (
                    f"{who} kept its holdings where a window failed ({reasons}), "
                    f"first in {next(iter(failed))}."
                )
            if portfolio["status"] not in ("ok", "failed_windows"):
                yield f"{who} has the status {portfolio['status']}."


def _tear_sheet(
    study: "Allocations", dates: "pd.Index", year: int, risk_free: float, notes: list[str]
) -> str:
    """The page, with a section for each risk aversion."""
    import jax

    from hmoments_jax.report.histories import as_histories
    from hmoments_jax.report.sheet import html_sheet, section

    sections = []
    for i, gamma in enumerate(study.gammas):
        runs = {
            name: jax.tree.map(itemgetter((i, j)), study.runs)
            for j, name in enumerate(study.portfolios)
        }
        histories = as_histories(runs, "equal", risk_free, dates)
        sections.append(section(histories, year, float(gamma)))
    return html_sheet("Tear sheet", sections, [f"{note.rstrip('.')}." for note in notes])


def backtest(
    file: common.File = None,
    window: Annotated[
        int | None,
        option(
            "How many periods each estimate sees.",
            min=6,
            show_default="five years, or half of a file shorter than six",
        ),
    ] = None,
    every: Annotated[
        int | None, option("Periods between trades.", min=1, show_default="about a month")
    ] = None,
    gamma: Annotated[str, option("Risk aversions, with commas.")] = "15,25,50",
    min_weight: Annotated[float, option("The least weight of an asset.")] = 0.0,
    max_weight: Annotated[
        float | None,
        option("The greatest weight of an asset.", show_default="0.2, or 1 for up to five assets"),
    ] = None,
    costs: Annotated[float, option("The cost of a trade: 0.001 is 10 basis points.", min=0)] = 0.0,
    risk_free: Annotated[
        float, option("The return on cash in one period, for the Sharpe and Sortino ratios.")
    ] = 0.0,
    periods_per_year: Annotated[
        int | None, option("What makes the figures annual.", min=1, show_default="from the dates")
    ] = None,
    restarts: Annotated[
        int, option("Further starts of the optimiser, whose optimum is local.", min=0)
    ] = 0,
    level: Annotated[float, _bootstrap_option("The level of the intervals.")] = 0.95,
    block_length: Annotated[
        int | None,
        _bootstrap_option(
            "How many consecutive periods are resampled together.",
            min=1,
            show_default="the square root of the periods out of sample",
        ),
    ] = None,
    all_intervals: Annotated[
        bool, _bootstrap_option("Print them for every measure.", "--all-intervals")
    ] = False,
    replications: common.Replications = 2000,
    seed: common.Seed = 0,
    min_periods: common.MinPeriods = None,
    delisting_return: Annotated[
        float, option("With --missing keep, what a holding earns when its returns stop.", min=-1)
    ] = 0.0,
    html: Annotated[
        Path | None, option("Also write a tear sheet, as one HTML page.", metavar="OUT")
    ] = None,
    *,
    reading: Reading,
    json: common.Json = False,
) -> None:
    """Compare equal weights, sample coskewness and shrunk coskewness, out of sample."""
    gammas = common.numbers_in(gamma, "--gamma", float)
    if html is not None:
        require_own_file(html, "--html", [file])
    compiling.start_jax()
    import jax

    from hmoments_jax.core.dates import periods_in_a_year
    from hmoments_jax.studies import compare_allocations

    returns = reading.load(file)
    (n, p), source = returns.shape, returns.attrs["source"]
    year = periods_per_year or periods_in_a_year(returns.index, "--periods-per-year")
    window = window or max(6, _PAPER_YEARS * year if n >= (_PAPER_YEARS + 1) * year else n // 2)
    every = every or max(1, round(year / 12))
    if max_weight is None:
        max_weight = _PAPER_MAX_WEIGHT if p * _PAPER_MAX_WEIGHT > 1 else 1.0
    options: dict[str, Any] = {
        "every": every,
        "costs": costs,
        "risk_free": risk_free,
        "restarts": restarts,
        "level": level,
        "replications": replications,
    }
    if gaps := reading.gaps(min_periods):
        options |= gaps | {"delisting_return": delisting_return}
    elif delisting_return:
        raise InputError("--delisting-return applies to gaps that are kept. Add --missing keep.")
    study = compare_allocations(
        jax.random.key(seed),
        returns,
        window,
        year,
        gammas=gammas,
        lower=min_weight,
        upper=max_weight,
        block_length=block_length,
        **options,
    )
    study, dates = jax.device_get(study), list(returns.index[window:].astype(str))
    results, intensities = list(_results(study, dates, list(returns.columns))), _intensities(study)
    about = [
        f"{n:,} periods of {p:,} assets, {year:,} to a year, from {source}",
        f"Out of sample: {len(dates):,} periods, {dates[0]} to {dates[-1]}",
        f"Window {window:,}, trading every {every:,}, weights from {min_weight:g} to "
        f"{max_weight:g}, costs {costs:g}",
    ]
    if gaps:
        about.append(_universe(returns, results, delisting_return))
    if html is not None:
        notes = [about[0], *about[2:], _ESTIMATORS]
        write_file(html, _tear_sheet(study, returns.index, year, risk_free, notes))
        common.note(f"Wrote {html}.")
    if json:
        sample = {"source": source, "n": n, "p": p, "first": dates[0], "last": dates[-1]}
        bounds = {"min_weight": min_weight, "max_weight": max_weight}
        design = {"window": window, "periods_per_year": year, "seed": seed} | bounds | options
        common.print_json(sample | design | {"intensity": intensities, "results": results})
        return

    for line in about:
        common.say(line)
    _print_tables(results, level, all_intervals)
    common.say()
    common.say(_ESTIMATORS)
    medians = ", ".join(f"{k} {figure(v['median'], '.2f')}" for k, v in intensities.items())
    common.say(f"Median intensities: {medians}.")
    common.say("Gains, the mean, the deviation, turnover and the three ratios are annual.")
    common.say("An interval that holds 0 leaves open which of the two portfolios is better.")
    common.say("At high gamma a gain rests on the worst few periods: its interval is too narrow.")
    for problem in _problems(results):
        common.say(f"Warning: {problem}")

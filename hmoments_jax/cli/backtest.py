"""``hmoments backtest``."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hmoments_jax.cli import common
from hmoments_jax.cli.common import figure
from hmoments_jax.cli.reading import Reading

if TYPE_CHECKING:
    from hmoments_jax.studies import Allocations

_PAPER_YEARS, _PAPER_MAX_WEIGHT = 5, 0.2
_BOOTSTRAP = "The bootstrap"

#: The label and the factor of each measure. Those without one get a power of ten to suit.
_MEASURES: dict[str, tuple[str, float | None]] = {
    "geometric_mean": ("Geometric mean, %", 100),
    "std": ("Standard deviation, %", 100),
    "third_moment": ("Third moment", None),
    "turnover": ("Turnover", 1),
    "herfindahl": ("Herfindahl index, %", 100),
    "sharpe_ratio": ("Sharpe ratio", 1),
    "max_drawdown": ("Largest drawdown, %", 100),
}
_BENCHMARKS = {"equal": "equal weights", "sample": "the sample estimator"}


def _portfolio(study: "Allocations", at: tuple[int, int], dates: list[str]) -> dict[str, Any]:
    """One portfolio at one risk aversion, as in the JSON."""
    names = [name for name in vars(study.performance) if name != "status"]
    figures = {
        name: getattr(study.performance, name)[at] for name in names if name != "utility_gain"
    }
    for benchmark in _BENCHMARKS:
        gap = getattr(study, f"versus_{benchmark}")
        figures[f"versus_{benchmark}"] = {
            name: {
                end: getattr(getattr(gap, end), name)[at] for end in ("estimate", "lower", "upper")
            }
            for name in names
        }
    failures = zip(dates, study.runs.status[at], study.runs.failed[at], strict=True)
    return figures | {
        "status": common.status_name(study.status[at]),
        "failed_windows": {
            date: common.status_name(status) for date, status, failed in failures if failed
        },
    }


def _results(study: "Allocations", dates: list[str]) -> list[dict[str, Any]]:
    return [
        {
            "gamma": gamma,
            "portfolios": {
                name: _portfolio(study, (i, j), dates) for j, name in enumerate(study.portfolios)
            },
        }
        for i, gamma in enumerate(study.gammas)
    ]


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


def _rows(
    results: list[dict[str, Any]], label: str, cell: Any, skip: int = 0
) -> Iterator[list[str]]:
    """A measure's row for each risk aversion, with ``cell(portfolio)`` in each column."""
    for i, result in enumerate(results):
        cells = map(cell, list(result["portfolios"].values())[skip:])
        yield ["" if i else label, f"{result['gamma']:g}", *cells]


def _interval(gap: dict[str, float], factor: float) -> str:
    return f"[{figure(factor * gap['lower'])}, {figure(factor * gap['upper'])}]"


def _print_tables(results: list[dict[str, Any]], level: float, all_intervals: bool) -> None:
    names, scales = list(results[0]["portfolios"]), _scales(results)
    rows: list[list[str]] = []
    for benchmark in _BENCHMARKS:
        rows += _rows(
            results,
            f"Utility gain over {benchmark}, %",
            lambda each, b=benchmark: figure(100 * each[f"versus_{b}"]["utility_gain"]["estimate"]),
        )
    for name, (label, factor) in scales.items():
        rows += _rows(results, label, lambda each, n=name, f=factor: figure(f * each[n]))
    common.print_table("Out of sample", ["measure", "gamma", *names], rows)

    shown = {"utility_gain": ("Utility gain, %", 100.0)}
    shown |= scales if all_intervals else {name: scales[name] for name in ("std", "sharpe_ratio")}
    for skip, (benchmark, words) in enumerate(_BENCHMARKS.items(), start=1):
        rows, key = [], f"versus_{benchmark}"
        for name, (label, factor) in shown.items():
            rows += _rows(
                results, label, lambda each, k=key, n=name, f=factor: _interval(each[k][n], f), skip
            )
        title = f"{100 * level:g}% intervals for the difference from {words}"
        common.print_table(title, ["measure", "gamma", *names[skip:]], rows)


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
            if portfolio["status"] != "ok":
                yield f"{who} has the status {portfolio['status']}."


def backtest(
    file: common.File = None,
    window: Annotated[
        int | None,
        typer.Option(
            min=6,
            help="How many periods each estimate sees.",
            show_default="five years, or half of a file shorter than six",
        ),
    ] = None,
    every: Annotated[
        int | None,
        typer.Option(min=1, help="Periods between trades.", show_default="about a month"),
    ] = None,
    gamma: Annotated[str, typer.Option(help="Risk aversions, with commas.")] = "15,25,50",
    min_weight: Annotated[float, typer.Option(help="The least weight of an asset.")] = 0.0,
    max_weight: Annotated[
        float | None,
        typer.Option(
            help="The greatest weight of an asset.", show_default="0.2, or 1 for up to five assets"
        ),
    ] = None,
    costs: Annotated[
        float, typer.Option(min=0, help="The cost of a trade: 0.001 is 10 basis points.")
    ] = 0.0,
    risk_free: Annotated[
        float, typer.Option(help="The return on cash in one period, for the Sharpe ratio.")
    ] = 0.0,
    periods_per_year: Annotated[
        int | None,
        typer.Option(min=1, help="What makes the figures annual.", show_default="from the dates"),
    ] = None,
    restarts: Annotated[
        int, typer.Option(min=0, help="Further starts of the optimiser, whose optimum is local.")
    ] = 0,
    level: Annotated[
        float, typer.Option(help="The level of the intervals.", rich_help_panel=_BOOTSTRAP)
    ] = 0.95,
    block_length: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="How many consecutive periods are resampled together.",
            show_default="the square root of the periods out of sample",
            rich_help_panel=_BOOTSTRAP,
        ),
    ] = None,
    all_intervals: Annotated[
        bool,
        typer.Option(
            "--all-intervals", help="Print them for every measure.", rich_help_panel=_BOOTSTRAP
        ),
    ] = False,
    replications: common.Replications = 2000,
    seed: common.Seed = 0,
    *,
    reading: Reading,
    json: common.Json = False,
) -> None:
    """Compare equal weights, sample coskewness and shrunk coskewness, out of sample."""
    gammas = common.numbers_in(gamma, "--gamma", float)
    common.start_jax()
    import jax

    from hmoments_jax.data.dates import periods_in_a_year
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
    results, intensities = _results(study, dates), _intensities(study)
    if json:
        sample = {"source": source, "n": n, "p": p, "first": dates[0], "last": dates[-1]}
        bounds = {"min_weight": min_weight, "max_weight": max_weight}
        design = {"window": window, "periods_per_year": year, "seed": seed} | bounds | options
        common.print_json(sample | design | {"intensity": intensities, "results": results})
        return

    common.say(f"{n:,} periods of {p:,} assets, {year:,} to a year, from {source}")
    common.say(f"Out of sample: {len(dates):,} periods, {dates[0]} to {dates[-1]}")
    common.say(
        f"Window {window:,}, trading every {every:,}, weights from {min_weight:g} to "
        f"{max_weight:g}, costs {costs:g}"
    )
    _print_tables(results, level, all_intervals)
    common.say()
    common.say("The coskewness is the sample's, or shrunk towards one target or (multi) all three.")
    medians = ", ".join(f"{k} {figure(v['median'], '.2f')}" for k, v in intensities.items())
    common.say(f"Median intensities: {medians}.")
    common.say("Gains, the mean, the deviation, turnover and the Sharpe ratio are annual.")
    common.say("An interval that holds 0 leaves open which of the two portfolios is better.")
    common.say("At high gamma a gain rests on the worst few periods: its interval is too narrow.")
    for problem in _problems(results):
        common.say(f"Warning: {problem}")

"""``hmoments report``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from hmoments_jax.cli import common, compiling
from hmoments_jax.cli.common import figure, option
from hmoments_jax.cli.reading import Holdings, Reading, in_flags
from hmoments_jax.core.files import require_own_file, write_file

if TYPE_CHECKING:
    import pandas as pd

    from hmoments_jax.report.summary import Summary

_COLUMNS = {
    "mean": ("mean", ".2%"),
    "std": ("std", ".2%"),
    "skewness": ("skewness", ".2f"),
    "excess_kurtosis": ("excess kurtosis", ".2f"),
    "value_at_risk": ("VaR", ".2%"),
    "expected_shortfall": ("shortfall", ".2%"),
    "observed": ("observed", ",.0f"),
    "status": ("status", ""),
}
_RISKS = ["value_at_risk", "expected_shortfall"]
_PARTS = ["weight", "std", *_RISKS]
# The terminal lists this many assets at most. JSON has all of them.
_MOST_ASSETS = 50


def _by_name(table: "pd.DataFrame") -> dict[Any, Any]:
    return table.to_dict("index")


def _as_json(summary: "Summary") -> dict[str, Any]:
    (n, p), outlook = summary.data.returns.shape, summary.outlook
    intensity: dict[str, dict[str, float]] = {"coskewness": {}}
    for comoment, target, value in summary.intensities:
        shares = intensity.setdefault(comoment, {})
        shares[target] = shares.get(target, 0) + value
    portfolios = {
        name: {
            "weights": summary.weights[name].to_dict(),
            **figures,
            "methods": _by_name(summary.methods.loc[name]),
            "contributions": _by_name(summary.contributions[name][_PARTS[1:]]),
            "forecast": _by_name(outlook.forecast)[name],
            "sample": _by_name(outlook.sample)[name],
            "intervals": outlook.intervals[name],
        }
        for name, figures in _by_name(summary.portfolios).items()
    }
    portfolios["optimal"] |= {
        "objective": summary.optimum.objective,
        "converged": summary.optimum.converged,
    }
    return {
        "source": summary.source,
        "n": n,
        "p": p,
        "gamma": summary.gamma,
        "alpha": summary.alpha,
        "risk_method": summary.method,
        "horizon": outlook.horizon,
        "interval_level": outlook.level,
        "interval_method": outlook.interval_method,
        "shrunk": summary.shrunk,
        "intensity": intensity,
        "portfolios": portfolios,
        "assets": _by_name(summary.assets),
        "cautions": summary.cautions,
    }


def _print_figures(title: str, kind: str, table: "pd.DataFrame") -> None:
    columns = {key: shown for key, shown in _COLUMNS.items() if key in table}
    common.print_figures(title, kind, _by_name(table.iloc[:_MOST_ASSETS]).items(), columns)
    _say_if_cut(table)


def _say_if_cut(table: "pd.DataFrame") -> None:
    if len(table) > _MOST_ASSETS:
        common.say(f"{len(table) - _MOST_ASSETS:,} more assets are in --json.")


def _print_holdings(name: str, table: "pd.DataFrame", shrunk: str) -> None:
    held = table[table["weight"] != 0].sort_values(
        "weight", key=abs, ascending=False, kind="stable"
    )
    rows = [*_by_name(held.iloc[:_MOST_ASSETS]).items(), ("total", table[_PARTS].sum(skipna=False))]
    common.print_table(
        f"The {name} portfolio: weights, and contributions to risk{shrunk}",
        ["asset", "weight", "std", "VaR", "shortfall"],
        ([asset, *(figure(row[key], ".2%") for key in _PARTS)] for asset, row in rows),
    )
    _say_if_cut(held)


def _print_methods(summary: "Summary") -> None:
    names, cells = list(summary.portfolios.index), _by_name(summary.methods)

    def cell(name: str, method: str, key: str) -> str:
        risk = cells[name, method]
        return figure(risk[key], ".2%") + (" " if risk["status"] == "ok" else "*")

    common.print_table(
        f"Risk by method{', from shrunk moments unless historical' * summary.shrunk} "
        "(* has a caution)",
        ["method", *(f"{name} {_COLUMNS[key][0]}" for name in names for key in _RISKS)],
        (
            [method, *(cell(name, method, key) for name in names for key in _RISKS)]
            for method in summary.methods.index.unique("method")
        ),
    )


def _print_outlook(summary: "Summary") -> None:
    outlook = summary.outlook
    ahead = "period" if outlook.horizon == 1 else f"{outlook.horizon:,} periods, compounded"
    _print_figures(
        f"Forecast for the next {ahead}, after {outlook.after}", "portfolio", outlook.forecast
    )

    def interval(name: str, key: str) -> str:
        ends, form = outlook.intervals[name][key], _COLUMNS[key][1]
        return f"{figure(ends['lower'], form)} to {figure(ends['upper'], form)}"

    rows, keys = [], list(outlook.sample.columns)
    for name, figures in _by_name(outlook.sample).items():
        rows.append([name, *(figure(figures[key], _COLUMNS[key][1]) for key in keys)])
        rows.append(["", *(interval(name, key) for key in keys)])
    title = f"The sample's own figures per period, with {outlook.level:.0%} intervals"
    common.print_table(title, ["portfolio", *(_COLUMNS[key][0] for key in keys)], rows)
    for line in outlook.limits(summary.method):
        common.say(line)


def _print(summary: "Summary") -> None:
    common.say(f"{summary.data.span()} Source: {summary.source}")
    common.say(
        f"Figures are per period. VaR and shortfall are losses in the worst "
        f"{100 * summary.alpha:g}%, by the {summary.method} method."
    )
    shrunk = ", from shrunk moments" * summary.shrunk
    title = f"Portfolios{shrunk} (optimal: CRRA utility with gamma {summary.gamma:g})"
    _print_figures(title, "portfolio", summary.portfolios)
    _print_outlook(summary)
    for name in list(summary.contributions)[1:]:
        _print_holdings(
            name, summary.contributions[name], shrunk * (summary.method != "historical")
        )
    _print_methods(summary)
    if summary.intensities:
        rows = [[name.replace("_", " "), to, figure(v)] for name, to, v in summary.intensities]
        common.print_table("Shrinkage", ["comoment", "target", "intensity"], rows, labels=2)
    _print_figures(f"Assets{shrunk}", "asset", summary.assets)
    common.say()
    common.say("Cautions")
    for caution in summary.cautions:
        common.say(f"- {caution}")


def _unsmoothed(returns: "pd.DataFrame", missing: str) -> "pd.DataFrame":
    from hmoments_jax.risk import unsmooth

    table = returns.iloc[1:].copy()
    table.iloc[:] = unsmooth(returns, missing=missing).__array__()
    table.attrs = returns.attrs | {"source": f"{returns.attrs['source']}, unsmoothed"}
    return table


def report(
    file: common.File = None,
    gamma: Annotated[float, option("The relative risk aversion.", min=0)] = 10.0,
    min_weight: Annotated[float, option("The least weight of an asset.")] = 0.0,
    max_weight: Annotated[
        float | None, option("The greatest weight of an asset.", show_default="none")
    ] = None,
    alpha: Annotated[float, option("The tail probability.")] = 0.05,
    weights: Annotated[
        Path | None, option("A portfolio of your own: names, weights.", metavar="FILE")
    ] = None,
    estimator: Annotated[
        Literal["shrinkage", "sample"], option("How to estimate the comoments.")
    ] = "shrinkage",
    coskewness_targets: Annotated[
        str | None, option("Targets with commas, as in zero,iid.", metavar="NAMES")
    ] = None,
    risk_method: Annotated[
        Literal["corrected", "uncorrected", "modified", "gaussian", "historical"],
        option("How to compute VaR and shortfall."),
    ] = "corrected",
    html: Annotated[
        Path | None, option("Also write the report as one HTML page.", metavar="OUT")
    ] = None,
    min_periods: common.MinPeriods = None,
    horizon: Annotated[int, option("How many periods ahead to forecast.", min=1)] = 1,
    unsmooth: Annotated[
        bool, option("Undo the smoothing of appraised returns first.", "--unsmooth")
    ] = False,
    seed: common.Seed = 0,
    *,
    reading: Reading,
    holdings: Holdings,
    json: common.Json = False,
) -> None:
    """Moments, shrinkage, risk, its forecast and the optimal portfolio."""
    compiling.start_jax()
    from hmoments_jax.frames.labelled import labelled
    from hmoments_jax.report.summary import Summary, rehearsal

    if html is not None:
        require_own_file(html, "--html", [file, weights])
    returns = reading.load(file)
    compiling.favour_compiling(small := returns.size <= compiling.SMALL_TABLE)
    given, gaps = holdings.load(weights, returns), reading.gaps(min_periods)
    if unsmooth:
        returns = _unsmoothed(returns, gaps.get("missing", "error"))
    targets = coskewness_targets and [name.strip() for name in coskewness_targets.split(",")]
    data = labelled(returns, estimator, coskewness=targets, **gaps)
    options: dict[str, Any] = {
        "alpha": alpha,
        "method": risk_method,
        "horizon": horizon,
        "seed": seed,
    }
    ahead = rehearsal(data, portfolio_count=2 + (given is not None), **options)
    with compiling.rehearsing(ahead, small):
        summary = Summary(
            data,
            returns.attrs["source"],
            gamma=gamma,
            lower=min_weight,
            upper=max_weight,
            given=given,
            **options,
        )
    if html is not None:
        from hmoments_jax.report.page import html_page

        tables = [returns] if given is None else [returns, given]
        notes = [in_flags(line) for table in tables for line in table.attrs.get("notes", ())]
        write_file(html, html_page(summary, notes))
        common.note(f"Wrote {html}.")
    if json:
        common.print_json(_as_json(summary))
    else:
        _print(summary)

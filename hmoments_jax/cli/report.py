"""``hmoments report``."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from hmoments_jax.cli import common
from hmoments_jax.cli.common import figure, option
from hmoments_jax.cli.reading import Reading, in_flags
from hmoments_jax.core.errors import InputError
from hmoments_jax.report.files import require_writable, write_file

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
    n, p = summary.data.returns.shape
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


def _print_holdings(name: str, table: "pd.DataFrame") -> None:
    held = table[table["weight"] != 0].sort_values(
        "weight", key=abs, ascending=False, kind="stable"
    )
    rows = [*_by_name(held.iloc[:_MOST_ASSETS]).items(), ("total", table[_PARTS].sum(skipna=False))]
    common.print_table(
        f"The {name} portfolio: weights, and contributions to risk",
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
        "Risk by method (* has a caution)",
        ["method", *(f"{name} {_COLUMNS[key][0]}" for name in names for key in _RISKS)],
        (
            [method, *(cell(name, method, key) for name in names for key in _RISKS)]
            for method in summary.methods.index.unique("method")
        ),
    )


def _require_own_file(out: Path, inputs: list[Path | None]) -> None:
    """Refuse an output that cannot be written, or that would replace an input."""
    require_writable(out)
    for each in inputs:
        with contextlib.suppress(OSError):  # one of the two does not exist
            if each is not None and out.samefile(each):
                raise InputError(f"--html {out} would replace the input {each}. Pass another name.")


def _print(summary: "Summary") -> None:
    common.say(f"{summary.data.span()} Source: {summary.source}")
    common.say(
        f"Figures are per period. VaR and shortfall are losses in the worst "
        f"{100 * summary.alpha:g}%, by the {summary.method} method."
    )
    title = f"Portfolios (optimal: CRRA utility with gamma {summary.gamma:g})"
    _print_figures(title, "portfolio", summary.portfolios)
    for name in list(summary.contributions)[1:]:
        _print_holdings(name, summary.contributions[name])
    _print_methods(summary)
    if summary.intensities:
        rows = [[name.replace("_", " "), to, figure(v)] for name, to, v in summary.intensities]
        common.print_table("Shrinkage", ["comoment", "target", "intensity"], rows, labels=2)
    _print_figures("Assets", "asset", summary.assets)
    common.say()
    common.say("Cautions")
    for caution in summary.cautions:
        common.say(f"- {caution}")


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
    *,
    reading: Reading,
    json: common.Json = False,
) -> None:
    """Moments, shrinkage, risk and the optimal portfolio."""
    common.start_jax()
    from hmoments_jax.data import read_weights
    from hmoments_jax.frames.labelled import labelled
    from hmoments_jax.report.summary import Summary

    if html is not None:
        _require_own_file(html, [file, weights])
    returns = reading.load(file)
    common.favour_compiling(returns.size)
    given = None if weights is None else read_weights(weights)
    for line in [] if given is None else given.attrs["notes"]:
        common.note(line)
    targets = coskewness_targets and [name.strip() for name in coskewness_targets.split(",")]
    summary = Summary(
        labelled(returns, estimator, coskewness=targets, **reading.gaps(min_periods)),
        returns.attrs["source"],
        gamma=gamma,
        lower=min_weight,
        upper=max_weight,
        alpha=alpha,
        method=risk_method,
        given=given,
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

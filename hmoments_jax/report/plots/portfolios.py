"""A portfolio's history and the sources of its risk."""

import datetime
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, FuncFormatter, LogLocator, NullFormatter

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import as_count, require_choice, wrong_kind
from hmoments_jax.frames.results import LabelledBacktest
from hmoments_jax.portfolio import Backtest
from hmoments_jax.report.plots import canvas as draw
from hmoments_jax.report.plots.inputs import (
    Named,
    Names,
    asset_names,
    by_name,
    with_status,
)
from hmoments_jax.risk import RiskContributions

Run = Backtest | LabelledBacktest
Dates = Sequence[datetime.date] | Sequence[str] | np.ndarray | pd.Index | pd.Series | None

_MEASURES = {
    "std": "standard deviation",
    "value_at_risk": "value at risk",
    "expected_shortfall": "expected shortfall",
}
_HATCHES = "", "////", "....", "\\\\\\\\", "xxxx", "----", "||||"


def unpacked(run: Run, dates: Dates) -> tuple[Backtest, pd.Index]:
    """A backtest's arrays, and its dates or rows."""
    if isinstance(run, LabelledBacktest):
        return run.result, run.periods.index
    if not isinstance(run, Backtest) or np.ndim(run.wealth) != 1:
        raise wrong_kind(run, "The backtest", "the result of one backtest")
    rows = np.asarray(run.rows)
    if dates is not None and len(dates) != rows[-1] + 1:
        raise InputError(
            f"dates has {len(dates):,} entries, but the returns had {rows[-1] + 1:,} rows. "
            "Pass the date of every row, the first window's too."
        )
    return run, pd.Index(rows) if dates is None else pd.Index(dates)[rows]


def wealth(runs: Named[Run], *, dates: Dates = None, ax: Axes | None = None) -> Axes:
    """Wealth after costs from a start of 1, with a cross wherever a rule failed.

    The scale is logarithmic, unless all wealth is lost.

    Args:
        runs: A backtest, labelled or not, or a dict of them by name.
        dates: The date of each row of the returns, for backtests without labels.

    Examples:
        >>> x = [[0.0, 0.0], [0.1, -0.1], [0.1, 0.0]]
        >>> run = hm.portfolio.backtest(x, lambda window: jnp.array([0.5, 0.5]), 1)
        >>> hm.plots.wealth({"equal": run}).get_yscale()
        'log'
    """
    series = [(name, *unpacked(run, dates)) for name, run in by_name(runs, "runs")]
    if len({index.dtype.kind in "iu" for *_, index in series}) > 1:
        raise InputError("Some backtests have dates and some do not. Pass dates.")
    tables = [
        (
            name,
            pd.DataFrame(
                {"wealth": np.asarray(run.wealth), "failed": np.asarray(run.failed)}, index
            ),
        )
        for name, run, index in series
    ]
    return draw_wealth(tables, ax=draw.canvas(ax))


def draw_wealth(
    tables: Iterable[tuple[str | None, pd.DataFrame]], *, ax: Axes, **legend: Any
) -> Axes:
    """``wealth`` of named tables by date, with the columns wealth and failed."""
    entries, failures, ruined = [], [], False
    for i, (name, table) in enumerate(tables):
        x = draw.time_axis(ax, table.index)
        y, failed = table["wealth"].to_numpy(), table["failed"].to_numpy()
        entries.append((ax.plot(x, y, linewidth=1.3, **draw.line(i))[0], name))
        if failed.any():
            crosses = draw.dots(ax, x[failed], y[failed], marker="x", color=draw.INK)
            failures = [(crosses, "the rule failed")]
        ruined |= bool((y <= 0).any())
    draw.rule(ax, 1.0)
    if not ruined:
        ax.set_yscale("log")
        low, high = ax.get_ylim()
        ticks = LogLocator(subs=(1,) if high > 1000 * low else (1, 2, 5))
        ax.yaxis.set_major_locator(ticks if high > 8 * low else AutoLocator())
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: draw.number(value)))
        ax.yaxis.set_minor_formatter(NullFormatter())
    label = f"Wealth (start = 1{'' if ruined else ', log scale'})"
    return draw.finish(ax, None, label, entries + failures, **legend)


def weights(
    run: Run,
    *,
    most: int = 7,
    names: Names = None,
    dates: Dates = None,
    ax: Axes | None = None,
) -> Axes:
    """A backtest's holdings, stacked: long ones above zero and short ones below.

    Args:
        run: A backtest, labelled or not.
        most: How many assets to name: those with the largest mean holding. The rest are pooled.
        names, dates: The columns and the index of the returns, for a backtest without labels.

    Examples:
        >>> x = [[0.0, 0.0], [0.1, -0.1], [0.1, 0.0]]
        >>> run = hm.portfolio.backtest(x, lambda window: jnp.array([0.5, 0.5]), 1)
        >>> hm.plots.weights(run, names=["Bonds", "Gold"]).get_ylabel()
        'Weight (% of wealth)'
    """
    result, index = unpacked(run, dates)
    held = np.asarray(result.weights)
    if names is None and isinstance(run, LabelledBacktest):
        names = run.weights.columns
    names, sizes = asset_names(names, held.shape[1]), np.abs(held).mean(axis=0)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    top, rest = np.split(order, [as_count(most, "most")])
    bands = [
        (draw.short(names[j]), [j], draw.COLOURS[i % 6], _HATCHES[i % 7]) for i, j in enumerate(top)
    ]
    if len(rest):
        bands.append((f"{len(rest):,} other{'s' * (len(rest) > 1)}", list(rest), draw.PALE, ""))

    ax = draw.canvas(ax, (7.6, 4.2))
    x = draw.time_axis(ax, index)
    entries: list[draw.Entry] = []
    for side in np.maximum(held, 0), np.minimum(held, 0):
        floor, entries = np.zeros(len(held)), []
        for name, columns, colour, hatch in bands:
            ceiling = floor + side[:, columns].sum(axis=1)
            style: Any = {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
            entries.append((ax.fill_between(x, floor, ceiling, step="pre", **style), name))
            floor = ceiling
    draw.rule(ax)
    ax.margins(x=0, y=0.02)
    draw.in_percent(ax.yaxis)
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "handleheight": 1.3}
    return draw.finish(ax, None, "Weight (% of wealth)", entries[::-1], **beside)


def _parts(source: RiskContributions | pd.DataFrame, measure: str, names: Names) -> pd.DataFrame:
    if isinstance(source, RiskContributions):
        parts = np.asarray(getattr(source, measure).component)
        if parts.ndim != 1:
            raise InputError("The contributions are for several alphas. Pass those for one.")
        columns = {measure: parts, "status": int(source.status)}
        return pd.DataFrame(columns, asset_names(names, len(parts)))
    if not (isinstance(source, pd.DataFrame) and measure in source):
        raise wrong_kind(source, "source", f"risk contributions, or a table with {measure!r}")
    return source if names is None else source.set_axis(asset_names(names, len(source)))


def contributions(
    source: RiskContributions | pd.DataFrame,
    *,
    measure: str = "expected_shortfall",
    most: int = 12,
    names: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """Bars of the largest contributions to a portfolio's risk. The caption gives the total.

    If the table has weights, a mark shows what each asset would add if risk followed weight.

    Args:
        source: The result of ``Labelled.contributions`` or of ``hm.risk.risk_contributions``.
        measure: ``std``, ``value_at_risk`` or ``expected_shortfall``.
        most: How many assets to show.
        names: The assets' names, if the source has none.

    Examples:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"expected_shortfall": [0.01, 0.05]}, ["Bonds", "Stocks"])
        >>> hm.plots.contributions(table).get_title("right")
        'Total 6.00%'
    """
    require_choice(measure, _MEASURES, "measure")
    table = _parts(source, measure, names)
    total = table[measure].sum(skipna=False)
    ranked = table[table[measure] != 0].sort_values(
        measure, key=abs, ascending=False, kind="stable"
    )
    top, rest = ranked.iloc[: as_count(most, "most")], ranked.iloc[most:]

    ax = draw.canvas(ax, (6.4, 1.7 + 0.24 * len(top)))
    rows = np.arange(len(top))
    entries: list[draw.Entry] = []
    bars = ax.barh(rows, top[measure], height=0.7, color=draw.COLOURS[5])
    if "weight" in table and len(top) and (invested := table["weight"].sum()) > 1e-6:
        marks = draw.dots(ax, top["weight"] / invested * total, rows, marker="D", color=draw.INK)
        entries = [(bars, "contribution"), (marks, "if in step with weight")]
    ax.set_yticks(rows, [draw.short(name) for name in top.index], **draw.PLAIN)
    ax.set_ylim(max(len(top), 1) - 0.4, -0.6)
    ax.axvline(0, color=draw.GREY, linewidth=0.8)
    draw.in_percent(ax.xaxis)
    text = f"Total {total:.2%}" if np.isfinite(total) else "No total"
    if len(rest) and np.isfinite(total):
        text += f", with {rest[measure].sum():.2%} from {len(rest):,} more"
    draw.caption(ax, str(with_status(text, table.get("status", "ok"))))
    draw.finish(
        ax, f"Contribution to {_MEASURES[measure]}\n(% of wealth per period)", None, entries
    )
    ax.grid(False, axis="y")
    return ax

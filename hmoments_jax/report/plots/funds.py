"""Many assets at once: whether the Cornish-Fisher law suits them, and what it changes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, require_choice, wrong_kind
from hmoments_jax.core.status import Status
from hmoments_jax.distributions.cornish_fisher import region
from hmoments_jax.models import ChiSquareTest
from hmoments_jax.report.plots import canvas as draw
from hmoments_jax.report.plots.inputs import (
    Named,
    Names,
    WithMoments,
    by_name,
    moments_frame,
)
from hmoments_jax.risk import FundRisk, GoodnessOfFit, TailRisk
from hmoments_jax.risk.significance import Significance

Tests = FundRisk | Named[GoodnessOfFit | Significance | ChiSquareTest | Data]
Risks = FundRisk | Mapping[str, TailRisk] | pd.DataFrame

_TESTS = {"anderson_darling": "Anderson–Darling", "jarque_bera": "Jarque–Bera"}
_FUND_METHODS = "historical", "corrected", "uncorrected", "shrunk", "fully_shrunk", "trimmed"


def _draw_region(ax: Axes) -> list[draw.Entry]:
    """The region and the impossible moments, whatever part of the plane is then shown."""
    # The edge is steep at its tips, so the points crowd there.
    skewness = (region.GREATEST_SKEWNESS - 1e-5) * np.sin(np.linspace(-np.pi, np.pi, 301) / 2)
    least, greatest = map(np.asarray, region.cornish_fisher_kurtosis_range(skewness))
    inside = ax.fill_between(
        skewness, least, greatest, facecolor="#DCECF7", edgecolor=draw.COLOURS[0], linewidth=0.8
    )
    wide = np.linspace(*ax.get_xlim(), 201)
    impossible = ax.fill_between(
        wide, wide**2 - 2, ax.get_ylim()[0] - 1, facecolor="white", edgecolor="#BBBBBB", hatch="//"
    )
    return [(inside, "Cornish–Fisher region"), (impossible, "no law at all")]


def cornish_fisher_region(
    assets: WithMoments | None = None,
    *,
    uncorrected: bool = False,
    names: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """The skewness and kurtosis that a Cornish-Fisher law can have, with assets on it.

    The view closes in on the assets. The most extreme are named, those outside the region first.

    Args:
        assets: Returns, which give their sample moments; ``hm.labelled`` returns, which give their
            estimator's; a table with ``skewness`` and ``excess_kurtosis``; or ``Moments``,
            ``Comoments`` or ``FundRisk``. With None, the whole region is shown.
        uncorrected: Also join each asset to the moments that the textbook expansion gives it.
        names: The assets' names, if they have none.

    Examples:
        >>> ax = hm.plots.cornish_fisher_region(hm.Moments(0.0, 1.0, -1.0, 1.0), names=["Thin"])
        >>> ax.texts[0].get_text()
        'Thin'
    """
    columns = ["skewness", "excess_kurtosis"]
    table = None if assets is None else moments_frame(assets, names, columns)
    ax, labels = draw.canvas(ax), ("Skewness (m₃ / σ³)", "Excess kurtosis (m₄ / σ⁴ − 3)")
    if table is None:
        ax.set(xlim=(-5.5, 5.5), ylim=(-4, 47))
        return draw.finish(ax, *labels, _draw_region(ax), loc="center")

    finite = np.isfinite(table.to_numpy()).all(axis=1)
    x, y = table.to_numpy()[finite].T
    reach = max(1.0, 1.2 * np.abs(x).max(initial=0))
    bottom, top = min(-2.0, y.min(initial=0)), max(3.0, y.max(initial=0))
    ax.set(xlim=(-reach, reach), ylim=bottom + (top - bottom) * np.array([-0.05, 1.3]))
    entries = _draw_region(ax)
    inside = np.asarray(region.in_cornish_fisher_region(x, y))
    if uncorrected:
        given = region.cornish_fisher_moments(x / 6, y / 24)
        ends = np.asarray(given.skewness), np.asarray(given.excess_kurtosis)
        ax.plot([x, ends[0]], [y, ends[1]], color=draw.GREY, linewidth=0.5)
        entries.append((draw.dots(ax, *ends, color=draw.GREY, hollow=True), "uncorrected"))
    for i, (where, chosen) in enumerate([("inside", inside), ("outside", ~inside)]):
        if chosen.any():
            points = draw.dots(
                ax, x[chosen], y[chosen], i, marker="ox"[i], markeredgewidth=1 + i / 2
            )
            entries.append((points, f"{chosen.sum():,} {where}"))
    order = np.lexsort((-np.hypot(x / reach, y / top), inside))
    draw.name_points(ax, x[order], y[order], table.index[finite][order])
    if not finite.all():
        draw.caption(ax, f"{(~finite).sum():,} without finite moments are left out")
    return draw.finish(ax, *labels, entries, loc="upper center", ncols=2, columnspacing=1)


def p_values(tests: Tests, *, test: str = "anderson_darling", ax: Axes | None = None) -> Axes:
    """Many series' sorted p-values against the uniform law, which they follow if the null holds.

    Points below the diagonal are rejections in excess. The legend counts those at the 5% level.

    Args:
        tests: A ``FundRisk``; or a ``GoodnessOfFit``, a test with a ``p_value`` or an array of
            p-values, or a dict of these by name.
        test: Which test of a ``GoodnessOfFit``: ``anderson_darling`` or ``jarque_bera``.

    Examples:
        >>> ax = hm.plots.p_values({"normal": [0.01, 0.02, 0.4]})
        >>> ax.get_legend().get_texts()[0].get_text()
        'normal: 2 of 3 rejected at 5%'
    """
    require_choice(test, _TESTS, "test")
    if isinstance(tests, FundRisk):
        laws = "corrected", "uncorrected", "gaussian"
        tests = {law: getattr(tests, f"{law}_test") for law in laws}
    series, title = [], "Observed"
    for name, each in by_name(tests, "tests"):
        if isinstance(each, GoodnessOfFit):
            each, title = getattr(each, test), _TESTS[test]
        given = getattr(each, "p_value", each)
        values = np.ravel(as_floats(given, "tests", allow_nan=True))
        if ((values < 0) | (values > 1)).any():
            raise InputError("A p-value lies outside 0 to 1. Pass probabilities, not statistics.")
        series.append((name, np.sort(values[~np.isnan(values)]), np.isnan(values).sum()))

    ax, entries = draw.canvas(ax, (5.2, 4.8)), []
    for i, (name, values, untested) in enumerate(series):
        expected = np.arange(1, len(values) + 1) / (len(values) + 1)
        text = f"{(values <= 0.05).sum():,} of {len(values):,} rejected at 5%"
        text += f", {untested:,} untested" if untested else ""
        points = draw.dots(ax, expected, values, i, hollow=i > 0)
        entries.append((points, text if name is None else f"{name}: {text}"))
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    draw.diagonal(ax)
    labels = "Expected p-value (probability)", f"{title} p-value (probability)"
    return draw.finish(ax, *labels, entries, loc="upper left")


def _by_method(risks: Risks, measure: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A figure for each asset and method, and whether its status is fine."""
    if isinstance(risks, FundRisk):
        risks = {name: getattr(risks, name) for name in _FUND_METHODS}
    if isinstance(risks, Mapping) and all(isinstance(each, TailRisk) for each in risks.values()):
        shapes = {np.shape(each.status) for each in risks.values()}
        if len(shapes) == 1 and len(shapes.pop()) <= 1:
            figures = {name: np.ravel(getattr(each, measure)) for name, each in risks.items()}
            fine = {name: np.ravel(each.status) == Status.OK for name, each in risks.items()}
            return pd.DataFrame(figures), pd.DataFrame(fine)
    elif isinstance(risks, pd.DataFrame) and "method" in risks.index.names:
        if risks.index.nlevels == 2:
            table: Any = risks.unstack("method").reindex(risks.index.unique(0))
            methods = risks.index.unique("method")
            return table[measure][methods], table["status"][methods] == "ok"
    else:
        wanted = "a FundRisk, a dict of TailRisk, or Labelled.risk with several methods"
        raise wrong_kind(risks, "risks", wanted)
    raise InputError("risks must hold one figure for each asset and method. Pass a single alpha.")


def shortfalls(
    risks: Risks,
    methods: str | Iterable[str] | None = None,
    *,
    against: str = "historical",
    measure: str = "expected_shortfall",
    ax: Axes | None = None,
) -> Axes:
    """Each asset's expected shortfall by some methods, against that by another.

    A point is hollow if either of its figures has a status that is not fine.

    Args:
        risks: A ``FundRisk``, a dict of ``TailRisk`` by method, or the result of ``Labelled.risk``
            with several methods.
        methods: Those on the y axis. By default, all the others.
        against: That on the x axis.
        measure: ``expected_shortfall`` or ``value_at_risk``.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(5, (60, 3)) / 50
        >>> risks = {name: hm.tail_risk(x, method=name) for name in ("historical", "gaussian")}
        >>> hm.plots.shortfalls(risks).get_xlabel()
        'Shortfall, historical (% of wealth)'
    """
    words = {"expected_shortfall": "Shortfall", "value_at_risk": "VaR"}
    require_choice(measure, words, "measure")
    figures, fine = _by_method(risks, measure)
    if methods is None:
        methods = [name for name in figures.columns if name != against]
    methods = [methods] if isinstance(methods, str) else list(methods)
    for name in against, *methods:
        require_choice(name, list(figures.columns), "method")
    if not methods:
        raise InputError(f"There is no method to compare with {against!r}. Pass at least two.")

    ax, entries = draw.canvas(ax, (5.2, 4.8)), []
    x, doubts, missing = figures[against].to_numpy(), False, 0
    for i, name in enumerate(methods):
        y, sure = figures[name].to_numpy(), (fine[name] & fine[against]).to_numpy()
        size: Any = {"markersize": 5 if len(x) <= 100 else 2, "alpha": 0.85, "zorder": 3 - i / 20}
        points = draw.dots(ax, x[sure], y[sure], i, **size)
        draw.dots(ax, x[~sure], y[~sure], i, hollow=True, **size)
        entries.append((points, draw.short(name).replace("_", " ")))
        doubts, missing = doubts or not sure.all(), missing + np.isnan(x + y).sum()
    notes = ["hollow: has a caution"] * doubts + [f"{missing:,} missing"] * bool(missing)
    draw.caption(ax, "; ".join(notes))
    draw.diagonal(ax)
    draw.in_percent(ax.xaxis, ax.yaxis)
    other = entries[0][1] if len(methods) == 1 else "other methods"
    across, up = (
        f"{words[measure]}, {each} (% of wealth)" for each in (draw.short(against), other)
    )
    return draw.finish(ax, across, up, entries if len(methods) > 1 else [], loc="upper left")

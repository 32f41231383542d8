"""The ordinary frontier: mean against standard deviation."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import wrong_kind
from hmoments_jax.core.status import USABLE, status_names
from hmoments_jax.frames.results import LabelledFrontier
from hmoments_jax.portfolio import Frontier
from hmoments_jax.report.plots import canvas as draw
from hmoments_jax.report.plots.inputs import (
    Named,
    Names,
    WithMoments,
    asset_names,
    by_name,
    moments_frame,
    with_status,
)

_AXES = ["std", "mean"]
_MOST_NAMES = 30


Curve: TypeAlias = Frontier | pd.DataFrame | LabelledFrontier


def _points(frontier: Any) -> pd.DataFrame:
    """The std, mean and status of each point, and whether it is ``usable``."""
    table = frontier if isinstance(frontier, pd.DataFrame) else getattr(frontier, "points", None)
    if isinstance(frontier, Frontier):
        if np.ndim(frontier.std) != 1:
            raise InputError(
                f"The frontier has shape {np.shape(frontier.std)}, so it is no curve. Pass one "
                "efficient_frontier, or draw a surface with frontier_lines."
            )
        table = pd.DataFrame({key: np.asarray(vars(frontier)[key]) for key in [*_AXES, "status"]})
    if not isinstance(table, pd.DataFrame):
        raise wrong_kind(frontier, "frontier", "an efficient_frontier, or a table of its points")
    if absent := [column for column in [*_AXES, "status"] if column not in table]:
        raise InputError(f"frontier has no column {absent[0]!r}. It needs mean, std and status.")
    points, status = table[_AXES].astype(float), table["status"].to_numpy()
    points["status"] = status_names(status) if status.dtype.kind in "iu" else status
    finite = np.isfinite(points[_AXES].to_numpy()).all(axis=1)
    return points.assign(usable=points["status"].isin(status_names(USABLE)) & finite)


def _assets(assets: WithMoments, names: Names) -> pd.DataFrame:
    if not (isinstance(assets, pd.DataFrame) and set(_AXES) <= set(assets.columns)):
        return moments_frame(assets, names, _AXES)
    table = assets[_AXES].astype(float)
    return table if names is None else table.set_axis(asset_names(names, len(table)))


def efficient_frontier(
    frontier: Named[Curve],
    *,
    assets: WithMoments | None = None,
    names: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """Each portfolio's mean w'μ against its standard deviation √(w'Σw), with the assets.

    A point whose status is not usable leaves a gap in the line, and the caption counts those.

    Args:
        frontier: The result of ``efficient_frontier``, labelled or not; a table with a row for each
            point and the columns mean, std and status; or a dict of these by name.
        assets: Points to mark and name: a table with the columns mean and std, or any form that
            ``cornish_fisher_region`` takes. By default those of the first labelled frontier.
        names: The assets' names, if they have none.

    Examples:
        >>> import pandas as pd
        >>> points = {"mean": [0.01, 0.02, 0.03], "std": [0.03, 0.05, np.nan]}
        >>> table = pd.DataFrame(points | {"status": ["ok", "ok", "infeasible"]})
        >>> hm.plots.efficient_frontier(table).get_title("right")
        '1 of 3 points left out (infeasible)'
    """
    given = by_name(frontier, "frontier", "frontier")
    curves = [(name, _points(each)) for name, each in given]
    every = pd.concat([points for _, points in curves])
    lost = every["status"].to_numpy()[~every["usable"].to_numpy()]
    if len(lost) == len(every):
        cause = with_status("No portfolio of the frontier was found", lost)
        raise InputError(f"{cause}. Widen its limits, or ask for other means.")
    if assets is None:
        labelled = (each for _, each in given if not isinstance(each, Frontier | pd.DataFrame))
        assets = next((each.assets for each in labelled), None)
    marks = None if assets is None else _assets(assets, names)

    ax = draw.canvas(ax)
    entries: list[draw.Entry] = []
    for i, (name, points) in enumerate(curves):
        if not points["mean"].dropna().is_monotonic_increasing:
            points = points.sort_values("mean", kind="stable")
        x, y = (points[axis].where(points["usable"]).to_numpy() for axis in _AXES)
        curve = draw.dots(ax, x, y, i, markersize=3, linewidth=1.5, **draw.line(i))
        entries.append((curve, with_status(name, points["status"][points["usable"]].to_numpy())))
    if len(lost):
        draw.caption(ax, str(with_status(f"{len(lost):,} of {len(every):,} points left out", lost)))
    if marks is not None:
        marks = marks.replace([np.inf, -np.inf], np.nan).dropna()
        x, y = marks.to_numpy().T
        entries.append((draw.dots(ax, x, y, marker="*", markersize=7, color=draw.GREY), "assets"))
        ax.margins(0.08)
        ax.autoscale_view()
        drawn = every[_AXES].to_numpy()[every["usable"].to_numpy()]
        draw.name_points(ax, x, y, marks.index, _MOST_NAMES, avoid=drawn)
    draw.in_percent(ax.xaxis, ax.yaxis)
    return draw.finish(ax, "Standard deviation (% per period)", "Mean (% per period)", entries)

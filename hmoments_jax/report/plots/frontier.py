"""The mean-variance-skewness frontier, as a surface and as its iso-lines.

Asymmetry is drawn as the cube root of the third moment, which has the units of a return. Scaling a
portfolio then moves it along a straight line.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, require_choice, wrong_kind
from hmoments_jax.core.status import Status
from hmoments_jax.portfolio import Frontier, ThreeFundFrontier, ThreeFundPortfolio
from hmoments_jax.report.plots import canvas as draw
from hmoments_jax.report.plots.inputs import Names, WithMoments, moments_frame

_LABELS = {
    "mean": "Mean (% per period)",
    "std": "Std (% per period)",
    "skewness": "Third moment, cube root (%)",
}
#: For each moment that a line holds constant, those on the x and the y axis.
_PLANES = {"skewness": ("std", "mean"), "std": ("mean", "skewness"), "mean": ("std", "skewness")}
_RINGS, _SPOKES = 41, 361

AnyFrontier = ThreeFundFrontier | Frontier
Points = dict[str, np.ndarray]


class _Surface(NamedTuple):
    mesh: Points
    efficient: np.ndarray | None
    edges: dict[str, Points]
    assets: pd.DataFrame | None


def _points(portfolios: Frontier | ThreeFundPortfolio | pd.DataFrame) -> Points:
    fields = portfolios if isinstance(portfolios, pd.DataFrame) else vars(portfolios)
    mean, std, skewness = (np.asarray(fields[name], float) for name in _LABELS)
    return {"mean": mean, "std": std, "skewness": std * np.cbrt(skewness)}


def _surface(
    frontier: AnyFrontier, max_std: Data | None, assets: WithMoments | None, names: Names
) -> _Surface:
    table = None if assets is None else moments_frame(assets, names, list(_LABELS))
    marks = None if table is None else pd.DataFrame(_points(table), table.index)
    if isinstance(frontier, Frontier):
        if np.ndim(frontier.std) != 2 or min(np.shape(frontier.std)) < 2:
            raise InputError("The frontier is no surface. Give skewness_frontier 2 by 2 or more.")
        fine = np.asarray(frontier.status) == Status.OK
        if not fine.any():
            raise InputError(
                "No portfolio of the frontier was found. Widen its grid or its limits."
            )
        mesh = {name: np.where(fine, each, np.nan) for name, each in _points(frontier).items()}
        return _Surface(mesh, None, {}, marks)
    if not isinstance(frontier, ThreeFundFrontier):
        raise wrong_kind(frontier, "frontier", "a ThreeFundFrontier, or a skewness_frontier")
    if (status := Status(int(frontier.status))) != Status.OK:
        raise InputError(f"There is no frontier: {status.message}. Fit a law with third moments.")
    if max_std is None:
        max_std = 0.05 if table is None else 1.1 * table["std"].max()
    if np.ndim(max_std := as_floats(max_std, "max_std")) or max_std <= 0:
        raise InputError(f"max_std is {max_std}. Pass one positive number, such as 0.05.")
    stds = np.linspace(0, max_std, _RINGS)
    rings = frontier.iso_variance(stds, points=_SPOKES)
    edges = {
        "mean–variance": _points(frontier.mean_variance(stds)),
        "skewness–variance": _points(frontier.skewness_variance(stds)),
    }
    return _Surface(_points(rings), np.asarray(rings.efficient), edges, marks)


def _draw_landmarks(ax: Axes, surface: _Surface, axes: Iterable[str]) -> list[draw.Entry]:
    """The two classical frontiers and the assets, on any two axes or on all three."""
    entries: list[draw.Entry] = []
    for (name, edge), dashes in zip(surface.edges.items(), (":", "-."), strict=False):
        style: Any = {"color": draw.INK, "linestyle": dashes, "linewidth": 1.8, "zorder": 5}
        entries.append((ax.plot(*(edge[axis] for axis in axes), **style)[0], name))
    if surface.assets is not None:
        columns = [surface.assets[axis].to_numpy() for axis in axes]
        entries.append((ax.plot(*columns, "*", color=draw.COLOURS[1], zorder=6)[0], "assets"))
    return entries


def frontier_surface(
    frontier: AnyFrontier,
    max_std: float | None = None,
    *,
    assets: WithMoments | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The mean-variance-skewness surface in three dimensions, with its efficient part in colour.

    Args:
        frontier: A ``ThreeFundFrontier``, or the result of ``hm.portfolio.skewness_frontier``.
        max_std: Where a ``ThreeFundFrontier``, which is a cone, is cut off. By default it is a
            little beyond the assets, or 0.05.
        assets: Points to mark, in any form that ``cornish_fisher_region`` takes.
        ax: Axes made with ``projection="3d"``.

    Examples:
        >>> x = np.linspace(0.01, 0.02, 4).reshape(2, 2)
        >>> grid = hm.portfolio.Frontier(None, x, 4 * x.T, -x, x, np.zeros((2, 2), int))
        >>> hm.plots.frontier_surface(grid).get_zlabel()
        'Third moment, cube root (%)'
    """
    surface = _surface(frontier, max_std, assets, None)
    space: Any = draw.canvas(ax, (6.4, 5.2), projection="3d")  # Axes3D ships without types
    if not hasattr(space, "plot_surface"):
        raise InputError("ax is flat. Pass axes made with projection='3d'.")
    axes = "std", "mean", "skewness"
    mesh = [surface.mesh[axis] for axis in axes]
    space.computed_zorder = False
    space.plot_wireframe(*mesh, rcount=8, ccount=36, color=draw.GREY, linewidth=0.4)
    if surface.efficient is not None:
        mesh[2] = np.where(surface.efficient, mesh[2], np.nan)
    style: Any = {"color": draw.COLOURS[5], "alpha": 0.8, "linewidth": 0}
    faces = space.plot_surface(*mesh, rcount=10, ccount=_SPOKES // 2, shade=False, **style)
    # Matplotlib 3.11 pads short faces with unset memory. It draws none of that, but may overflow.
    if np.any(unused := getattr(faces, "_invalid_vertices", False)):
        faces._faces[unused] = 0
    entries = [(Patch(**style), "efficient" if surface.edges else "highest skewness")]
    draw.legend(space, entries + _draw_landmarks(space, surface, axes), loc="upper left")
    for axis, name in zip((space.xaxis, space.yaxis, space.zaxis), axes, strict=True):
        draw.in_percent(axis)
        axis.get_major_locator().set_params(nbins=5)
        axis.set_label_text(_LABELS[name], **draw.PLAIN)
        axis.set_pane_color("white")
    space.view_init(elev=20, azim=125)
    space.set_box_aspect(None, zoom=0.9)
    return space


def frontier_lines(
    frontier: AnyFrontier,
    max_std: float | None = None,
    *,
    constant: str = "skewness",
    assets: WithMoments | None = None,
    names: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """Lines of the mean-variance-skewness surface along which one moment is constant.

    A line is bold where it is efficient, and is labelled there with that moment in percent.

    Args:
        frontier, max_std, assets: As in ``frontier_surface``.
        constant: ``skewness``, for lines of equal third moment in the plane of std and mean;
            ``std``; or ``mean``.
        names: The assets' names, if they have none.

    Examples:
        >>> x = np.linspace(0.01, 0.02, 4).reshape(2, 2)
        >>> grid = hm.portfolio.Frontier(None, x, 4 * x.T, -x, x, np.zeros((2, 2), int))
        >>> hm.plots.frontier_lines(grid, constant="mean").get_xlabel()
        'Std (% per period)'
    """
    require_choice(constant, _PLANES, "constant")
    surface, axes = _surface(frontier, max_std, assets, names), _PLANES[constant]
    ax, heights = draw.canvas(ax), np.ma.masked_invalid(surface.mesh[constant])
    across, up = (surface.mesh[axis] for axis in axes)
    # Contours need finite positions, even at points whose height is masked.
    plane = [np.where(np.ma.getmaskarray(heights), np.nanmean(each), each) for each in (across, up)]
    low, high = heights.min(), heights.max()
    levels = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
    # A level at the very top, such as max_std, would have no line.
    levels = levels * (1 - 1e-7)
    levels = levels[(levels > low) & (levels < high)]
    style: dict[str, Any] = {"levels": levels, "linestyles": "-"}
    lines = ax.contour(*plane, heights, colors=draw.GREY, linewidths=0.7, **style)
    entries: list[draw.Entry] = []
    if surface.efficient is not None and surface.efficient[1:].any():
        best = np.ma.masked_where(~surface.efficient, heights)
        lines = ax.contour(*plane, best, colors=draw.COLOURS[0], linewidths=2.2, **style)
        entries.append((Line2D([], [], color=draw.COLOURS[0], linewidth=2.2), "efficient"))
        entries.append((Line2D([], [], color=draw.GREY, linewidth=0.7), "not efficient"))
    entries += _draw_landmarks(ax, surface, axes)
    ax.use_sticky_edges = False
    ax.autoscale_view()
    for level, pieces in zip(levels, lines.allsegs, strict=False):
        draw.label_line(ax, pieces, draw.number(100 * level, ".4g"), along=0.4)
    if surface.assets is not None:
        x, y = (surface.assets[axis] for axis in axes)
        draw.name_points(ax, x, y, surface.assets.index)
    draw.in_percent(ax.xaxis, ax.yaxis)
    draw.caption(ax, f"on the lines: {_LABELS[constant].lower()}")
    corner = "lower left" if constant == "std" else "upper left"  # away from the efficient part
    return draw.finish(ax, _LABELS[axes[0]], _LABELS[axes[1]], entries, loc=corner)

"""The look that all plots share. It is set on each artist, never in matplotlib's settings."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.container import Container
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.text import printable

#: The palette of Okabe and Ito, which colour-blind readers can tell apart.
COLOURS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
INK, GREY, PALE = "#222222", "#808080", "#D4D4D4"
_DASHES = "-", "--", "-.", ":", (0, (7, 1.5)), (0, (4, 1.2, 1, 1.2, 1, 1.2))
_MARKERS = "o", "s", "^", "D", "v", "P"

#: Keeps dollar signs, percent signs and backslashes from being read as TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

#: A legend's entry: an artist and its name.
Entry = tuple[Artist | Container, object]
Values = np.ndarray | pd.Series

_LONGEST_NAME = 28
# Beyond this many points, a vector file holds them as one image.
_MOST_VECTOR_POINTS = 1000


def canvas(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2), **options: Any) -> Axes:
    """The axes that were given, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot  # chooses a backend, so only when it is needed

        return pyplot.figure(figsize=size, layout="constrained").add_subplot(**options)
    if not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}. Pass one matplotlib Axes, or None.")
    return ax


def line(i: int) -> dict[str, Any]:
    """The colour and the dashes of series i."""
    return {"color": COLOURS[i % len(COLOURS)], "linestyle": _DASHES[i % len(_DASHES)]}


def marker(i: int) -> str:
    """The marker of series i."""
    return _MARKERS[i % len(_MARKERS)]


def dots(
    ax: Axes, x: Values, y: Values, i: int = 0, *, hollow: bool = False, **options: Any
) -> Line2D:
    """Points in the style of series i, smaller if there are many."""
    style = {
        "color": line(i)["color"],
        "marker": marker(i),
        "linestyle": "none",
        "markersize": 5 if len(x) <= 100 else 3,
        "markerfacecolor": "none" if hollow else None,
        "rasterized": len(x) > _MOST_VECTOR_POINTS,
    }
    return ax.plot(x, y, **style | options)[0]


def short(name: object) -> str:
    """A name that fits beside an axis. A long one keeps both its ends."""
    text, half = printable(name), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}"


def in_percent(*axes: Axis) -> None:
    """Show fractions as percent on these axes' ticks. The data stay fractions."""
    for axis in axes:
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(100 * value)))


def number(value: float, form: str = ",.6g") -> str:
    """A number with a true minus sign, and no rounding error near 0."""
    return format(round(value, 10) + 0.0, form).replace("-", "−")


def time_axis(ax: Axes, index: pd.Index) -> np.ndarray:
    """Set up the x axis for these dates or row numbers, and give their positions."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        ax.set_xlabel("Period (row of the returns)")
        return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
    locator = AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    ax.set_xlabel("Date")
    return index.tz_localize(None).to_numpy()


def rule(ax: Axes, level: float = 0.0) -> None:
    """A thin horizontal line of reference."""
    ax.axhline(level, color=GREY, linewidth=0.8, zorder=1)


def diagonal(ax: Axes) -> None:
    """The line on which both axes agree."""
    start = float(np.mean(ax.get_xlim()))
    ax.axline((start, start), slope=1, color=GREY, linewidth=0.8, zorder=1)


def caption(ax: Axes, text: str) -> None:
    """A line above the plot's right corner, which leaves the title to the caller."""
    ax.set_title(text, loc="right", fontsize="small", color=INK, **PLAIN)


def legend(ax: Axes, entries: Iterable[Entry], **options: Any) -> None:
    """A legend of these entries, whose names stay text. Those named None are left out."""
    shown = [(artist, name) for artist, name in entries if name is not None]
    if not shown:
        return
    style: Any = {"loc": "best", "fontsize": "small", "edgecolor": "none", "framealpha": 0.85}
    # The names go in afterwards, since matplotlib drops those that start with an underscore.
    box = ax.legend([artist for artist, _ in shown], [" "] * len(shown), **style | options)
    for text, (_, name) in zip(box.get_texts(), shown, strict=True):
        text.set(text=str(name), **PLAIN)


def finish(
    ax: Axes, x: str | None, y: str | None, entries: Iterable[Entry] = (), **options: Any
) -> Axes:
    """Label the axes, quieten the frame, and add a legend."""
    for label, set_label in (x, ax.set_xlabel), (y, ax.set_ylabel):
        if label is not None:
            set_label(label, **PLAIN)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, color="#ECECEC", linewidth=0.6)
    ax.set_axisbelow(True)
    legend(ax, entries, **options)
    return ax


def name_points(
    ax: Axes, x: Values, y: Values, names: Iterable[object], most: int = 6, avoid: ArrayLike = ()
) -> None:
    """Write names beside points, the first first, wherever one covers no point and no name.

    ``avoid`` holds further points (k, 2), which have no names.
    """
    points = np.column_stack([x, y])
    every = np.vstack([points, np.reshape(avoid, (-1, 2))])
    obstacles = ax.transAxes.inverted().transform(ax.transData.transform(every))
    letter = np.array([6, 11]) * ax.figure.dpi / 72 / ax.bbox.size  # from points
    spots, written = obstacles[: len(points)], 0
    for point, spot, name in itertools.islice(zip(points, spots, names, strict=True), 10 * most):
        size = letter * (len(short(name)), 1)
        for side in (1, 1), (-1, 1), (1, -1), (-1, -1):
            centre = spot + (size / 2 + letter * (0.5, 0.15)) * side
            fits = np.all(np.abs(centre - 0.5) < 0.5 - size / 2)
            clear = ~np.all(np.abs(obstacles - centre) < size / 2 + letter / 3, axis=1)
            if fits and written < most and np.all(clear | np.all(obstacles == spot, axis=1)):
                ax.annotate(
                    short(name),
                    (point[0], point[1]),
                    (3 * side[0], 2 * side[1]),
                    textcoords="offset points",
                    horizontalalignment="left" if side[0] > 0 else "right",
                    verticalalignment="bottom" if side[1] > 0 else "top",
                    fontsize="small",
                    color=INK,
                    in_layout=False,
                    **PLAIN,
                )
                corners = np.stack(np.meshgrid(*[np.linspace(-0.5, 0.5, 5)] * 2), axis=-1)
                obstacles = np.vstack([obstacles, centre + size * corners.reshape(-1, 2)])
                written += 1
                break


def label_line(ax: Axes, pieces: Iterable[np.ndarray], text: str, along: float = 0.5) -> None:
    """Write on the longest piece of a contour line, at a share of its length."""
    spans = np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    walks = [
        (np.append(0, np.linalg.norm(np.diff(piece, axis=0) / spans, axis=1).cumsum()), piece)
        for piece in pieces
        if len(piece) > 1
    ]
    if walks:
        walk, piece = max(walks, key=lambda each: each[0][-1])
        x, y = (float(np.interp(along * walk[-1], walk, column)) for column in piece.T)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
        ax.text(x, y, text, ha="center", va="center", size="x-small", bbox=box, zorder=7, **PLAIN)

"""The skewness of dependent returns, lag by lag."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
from jax import Array
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import require_choice, wrong_kind
from hmoments_jax.moments.serial import SkewnessByLag, SkewnessErrors
from hmoments_jax.report.plots import canvas as draw
from hmoments_jax.report.plots.inputs import (
    Named,
    Names,
    asset_names,
    by_name,
    require_few,
)

_MOST_MARKED_LAGS = 30


@runtime_checkable
class Lagged(Protocol):
    """A result with third moments by lag, as ``SerialSkewness`` and ``CrossCovariances`` are."""

    @property
    def leverage(self) -> Array: ...
    @property
    def feedback(self) -> Array: ...


def _columns(
    name: str | None, names: Names, *arrays: Array
) -> list[tuple[str | None, list[np.ndarray]]]:
    """Each series' name and its column of every array, which is (lags,) or (lags, assets)."""
    tables = [np.asarray(array).reshape(len(array), -1) for array in arrays]
    count = tables[0].shape[1]
    require_few(count, "The result")
    labels = [name]
    if count > 1 or names is not None:
        prefix = "" if name is None else f"{name}, "
        labels = [prefix + draw.short(each) for each in asset_names(names, count)]
    return [(label, [table[:, j] for table in tables]) for j, label in enumerate(labels)]


def _style(i: int, series: int, lags: int) -> dict[str, Any]:
    """A marker at every lag if they are few, and else only enough to tell the series apart."""
    every = 1 if lags <= _MOST_MARKED_LAGS else lags // 10
    marker = draw.marker(i) if series > 1 or every == 1 else ""
    return {"marker": marker, "markevery": every, "markersize": 4, "linewidth": 1.3}


def leverage_and_feedback(
    results: Named[Lagged],
    *,
    units: str = "fraction",
    names: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """Leverage Cov[x_t², x_(t−j)] and feedback Cov[x_t, x_(t−j)²] against the lag j, in %³.

    Args:
        results: The result of ``hm.serial_skewness`` or any ``CrossCovariances``, or a dict of
            them by name.
        units: Those of the returns: ``fraction``, or ``percent`` as in the default ``ASVM``.
        names: The assets' names, for the results of a table.

    Examples:
        >>> result = hm.serial_skewness([1.0, -4.0, 3.0, 0.0, 1.0, -1.0, 0.0, 0.0], lags=1)
        >>> hm.plots.leverage_and_feedback(result, units="percent").get_xlabel()
        'Lag j (periods)'
    """
    require_choice(units, ("fraction", "percent"), "units")
    series = []
    for name, result in by_name(results, "results"):
        if not isinstance(result, Lagged):
            raise wrong_kind(result, "A result", "that of hm.serial_skewness, or CrossCovariances")
        if not len(result.leverage):
            raise InputError("A result has no lags. Estimate it with lags of 1 or more.")
        series += _columns(name, names, result.leverage, result.feedback)

    ax, scale = draw.canvas(ax), 1e6 if units == "fraction" else 1
    entries: list[draw.Entry] = []
    for i, (name, (leverage, feedback)) in enumerate(series):
        lags = np.arange(1, len(leverage) + 1)
        style = _style(i, len(series), len(lags)) | {"color": draw.line(i)["color"]}
        entries.append((ax.plot(lags, scale * leverage, **style)[0], name))
        ax.plot(lags, scale * feedback, linestyle="--", markerfacecolor="white", **style)
    colour = draw.INK if len(series) > 1 else draw.COLOURS[0]
    entries.append((Line2D([], [], color=colour), "leverage"))
    entries.append((Line2D([], [], color=colour, linestyle="--"), "feedback"))
    draw.rule(ax)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return draw.finish(ax, "Lag j (periods)", "Third cross-moment (%³)", entries)


def skewness_by_lag(
    result: SkewnessByLag,
    errors: SkewnessErrors | None = None,
    *,
    names: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """The corrected skewness against the number of lags h. Choose the h at which it settles.

    Args:
        result: That of ``hm.moments.serial_skewness_by_lag``.
        errors: That of ``serial_skewness_errors``, for a band of two standard errors each way.
        names: The assets' names, for the results of a table.

    Examples:
        >>> r = [1.0, -4.0, 3.0, 0.0, 1.0, -1.0, 0.0, 0.0]
        >>> hm.plots.skewness_by_lag(hm.moments.serial_skewness_by_lag(r, lags=1)).get_xlabel()
        'Lags corrected for, h (periods)'
    """
    if not isinstance(result, SkewnessByLag):
        raise wrong_kind(result, "result", "that of hm.moments.serial_skewness_by_lag")
    if errors is not None and not isinstance(errors, SkewnessErrors):
        raise wrong_kind(errors, "errors", "the result of hm.moments.serial_skewness_errors")
    arrays = [each.skewness for each in (result, errors) if each is not None]
    if arrays[0].shape != arrays[-1].shape:
        raise InputError("errors has another shape than result. Use the same returns and lags.")
    series = _columns(None, names, *arrays)

    ax, lags = draw.canvas(ax), np.arange(len(result.skewness))
    entries: list[draw.Entry] = []
    for i, (name, (skewness, *error)) in enumerate(series):
        style = _style(i, len(series), len(lags)) | draw.line(i)
        entries.append((ax.plot(lags, skewness, **style)[0], name))
        for each in error:
            band = skewness - 2 * each, skewness + 2 * each
            ax.fill_between(lags, *band, color=draw.line(i)["color"], alpha=0.15, linewidth=0)
            draw.caption(ax, "shaded: ± 2 standard errors")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return draw.finish(ax, "Lags corrected for, h (periods)", "Skewness (m₃ / σ³)", entries)

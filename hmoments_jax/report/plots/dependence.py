"""How assets move together under a normal mixture, and how their volatility moves in time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, as_weights, wrong_kind
from hmoments_jax.core.labels import check_order
from hmoments_jax.distributions.mixtures import NormalMixture, exceedance_correlation
from hmoments_jax.distributions.mixtures.normal_mixture import drift_and_dispersion
from hmoments_jax.frames.matching import ByAsset, by_asset, listed
from hmoments_jax.models.mixtures import FactorGARCH, LikelihoodFit
from hmoments_jax.report.plots import canvas as draw
from hmoments_jax.report.plots.inputs import (
    Named,
    Names,
    Returns,
    asset_names,
    by_name,
    returns_frame,
    with_status,
)

Mixture = NormalMixture | LikelihoodFit
Models = Named[FactorGARCH | LikelihoodFit]

_ENCLOSED = np.array([0.999, 0.99, 0.9, 0.5])
# A correlation of fewer rows than this is mostly noise.
_LEAST_ROWS = 10


def _positions(pair: tuple[object, object], names: Sequence[object]) -> tuple[int, int]:
    """Two assets' columns, from their names or else their positions."""
    found = [names.index(each) if each in names else each for each in np.array(pair, object).flat]
    valid = all(isinstance(i, int | np.integer) and 0 <= i < len(names) for i in found)
    if not valid or len(found) != 2 or found[0] == found[1]:
        raise InputError(f"pair is {pair!r}. Pass two names or positions among {listed(names)}.")
    return int(found[0]), int(found[1])


def _law_or_returns(source: Mixture | Returns) -> NormalMixture | pd.DataFrame:
    law = source.distribution if isinstance(source, LikelihoodFit) else source
    return law if isinstance(law, NormalMixture) else returns_frame(law)


def _standardised_pair(law: NormalMixture, pair: list[int]) -> NormalMixture:
    """The law of two assets in standard deviations from their means. Its b is S⁻¹g."""
    block, std = np.ix_(pair, pair), np.sqrt(np.asarray(law.variance))[pair]
    drift, dispersion = map(np.asarray, drift_and_dispersion(law))
    b = np.linalg.solve(dispersion[block], drift[pair]) * std
    return NormalMixture(0.0, np.asarray(law.covariance)[block] / np.outer(std, std), b, law.mixing)


def density_contours(
    law: Mixture,
    returns: Returns | None = None,
    *,
    pair: tuple[object, object] = (0, 1),
    names: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """The contours of two assets' joint density that enclose 50, 90, 99 and 99.9% of it.

    Args:
        law: A ``NormalMixture`` or ``GeneralizedHyperbolic`` of two or more assets, or a fit.
        returns: Returns (n, p) of all the law's assets, in its order, to draw as points.
        pair: The two assets' names or positions.
        names: All the assets' names, if the returns do not give them.

    Examples:
        >>> mixing = hm.distributions.TwoPointMixing(probability=0.1, ratio=6.0)
        >>> law = hm.distributions.NormalMixture(0.0, np.eye(2), [-0.5, -0.5], mixing)
        >>> hm.plots.density_contours(law, names=["Bonds", "Gold"]).get_ylabel()
        'Gold (std from its mean)'
    """
    status = getattr(law, "status", "ok")
    law = law.distribution if isinstance(law, LikelihoodFit) else law
    if not isinstance(law, NormalMixture):
        raise wrong_kind(law, "law", "a NormalMixture, a GeneralizedHyperbolic or a fit of one")
    law.require_single()
    frame = None if returns is None else returns_frame(returns)
    if frame is not None and frame.shape[1] != law.assets:
        raise InputError(f"returns has {frame.shape[1]} columns. Pass all the law's {law.assets}.")
    names = asset_names(frame.columns if names is None and frame is not None else names, law.assets)
    chosen = list(_positions(pair, names))
    standard = _standardised_pair(law, chosen)

    # The grid follows the correlation, is fine in the middle, and reaches 37 standard deviations.
    steps = np.linspace(-5, 5, 240)
    grid = np.stack(np.meshgrid(*[np.sinh(steps) / 2] * 2), axis=-1)
    grid = grid @ np.linalg.cholesky(np.asarray(standard.covariance)).T
    heights = np.asarray(standard.log_prob(grid), float)
    mass = np.exp(heights - heights.max()) * np.outer(np.cosh(steps), np.cosh(steps))
    order = np.argsort(heights, axis=None)
    outside = np.cumsum(mass.flat[order]) / mass.sum()
    levels = np.interp(1 - _ENCLOSED, outside, heights.flat[order])

    ax, shown = draw.canvas(ax, (5.2, 4.8)), grid[heights >= levels[0]]
    if frame is not None:
        scores = (frame.to_numpy() - np.asarray(law.mean)) / np.sqrt(np.asarray(law.variance))
        draw.dots(ax, *scores[:, chosen].T, color="#A0A0A0", markersize=2, zorder=1)
        shown = np.vstack([shown, scores[:, chosen]])
    style: Any = {"colors": draw.COLOURS[0], "linestyles": "-", "linewidths": [0.8, 1, 1.4, 1.8]}
    lines = ax.contour(grid[..., 0], grid[..., 1], heights, levels, **style)
    view = shown.min() - 0.5, shown.max() + 0.5
    ax.set(xlim=view, ylim=view, aspect="equal")
    for pieces, share in zip(lines.allsegs, _ENCLOSED, strict=True):
        draw.label_line(ax, pieces, f"{100 * share:g}%", along=0)
    draw.caption(ax, str(with_status("probability enclosed", status)))
    across, up = (f"{draw.short(names[i])} (std from its mean)" for i in chosen)
    return draw.finish(ax, across, up)


def exceedance_correlations(
    sources: Named[Mixture | Returns],
    thresholds: Data | None = None,
    *,
    pair: tuple[object, object] = (0, 1),
    ax: Axes | None = None,
) -> Axes:
    """Two assets' correlation when both lie beyond a threshold: below it if it is negative.

    Laws are lines. Returns are points, and are left out where under 10 rows lie in the tail.

    Args:
        sources: A normal mixture, a fit or returns (n, p), or a dict of them by name.
        thresholds: In standard deviations. By default, steps of 0.25 from −2 to 2.
        pair: The two assets' positions, or their names if one source is a table with names.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(5, (500, 2))
        >>> hm.plots.exceedance_correlations(x).get_xlabel()
        'Threshold (std from the mean)'
    """
    named = [(name, _law_or_returns(each)) for name, each in by_name(sources, "sources")]
    frames = [source for _, source in named if isinstance(source, pd.DataFrame)]
    laws = [source for _, source in named if isinstance(source, NormalMixture)]
    assets = list(frames[0].columns) if frames else asset_names(None, laws[0].assets)
    chosen = _positions(pair, assets)
    if thresholds is None:
        thresholds = np.append(np.linspace(-2, 2, 17), -1e-9)  # both sides of the jump at 0
    thresholds = np.sort(np.ravel(as_floats(thresholds, "thresholds")))

    ax, entries = draw.canvas(ax), []
    for i, (name, source) in enumerate(named):
        style, least, columns = draw.line(i), 0.0, chosen
        if isinstance(source, pd.DataFrame):
            style |= {"marker": draw.marker(i), "markersize": 5, "linestyle": "none"}
            least, columns = (_LEAST_ROWS - 0.5) / len(source), _positions(pair, list(source))
        tails = exceedance_correlation(source, thresholds, pair=columns)
        values = np.where(np.asarray(tails.probability) >= least, tails.correlation, np.nan)
        for side in thresholds < 0, thresholds >= 0:
            (curve,) = ax.plot(thresholds[side], values[side], **style)
        entries.append((curve, name))
    ax.axvline(0, color=draw.GREY, linewidth=0.8)
    draw.caption(ax, " and ".join(draw.short(assets[i]) for i in chosen))
    return draw.finish(ax, "Threshold (std from the mean)", "Correlation (−1 to 1)", entries)


def _volatility(model: FactorGARCH | LikelihoodFit, x: np.ndarray, w: np.ndarray) -> np.ndarray:
    model = model.model if isinstance(model, LikelihoodFit) else model
    if not isinstance(model, FactorGARCH):
        raise wrong_kind(model, "A model", "a FactorGARCH, or the result of fit_factor_garch")
    if len(model.mean) == 1:
        x, w = (x @ w)[:, None], np.ones(1)
    path, exposure = model.filter(x), np.sum(w * np.asarray(model.loadings))
    common, own = np.asarray(path.factor_variance), np.asarray(path.specific_variance)
    return np.sqrt(common * exposure**2 + own @ w**2)


def conditional_volatility(
    models: Models, returns: Returns, weights: ByAsset | None = None, *, ax: Axes | None = None
) -> Axes:
    """A portfolio's standard deviation given the past, over the size of its returns.

    Args:
        models: A ``FactorGARCH`` or its fit, or a dict of them by name. A model of one asset is
            taken as a model of the portfolio itself.
        returns: The returns (n, p) that the models describe, in their order.
        weights: The portfolio, by label or by position. By default, equal weights.

    Examples:
        >>> model = hm.models.FactorGARCH([0.0], hm.models.GQARCH(1e-5, arch=0.1, garch=0.8))
        >>> hm.plots.conditional_volatility(model, [0.01, -0.03, 0.02]).get_ylabel()
        'Conditional std (% per period)'
    """
    frame = returns_frame(returns)
    check_order(frame, "returns")
    x, p = frame.to_numpy(), frame.shape[1]
    w = np.full(p, 1 / p) if weights is None else by_asset(weights, frame.columns, "weights", 0.0)
    w = np.asarray(as_weights(w, p))
    paths = [
        (with_status(name, getattr(model, "status", "ok")), _volatility(model, x, w))
        for name, model in by_name(models, "models", "model")
    ]
    ax = draw.canvas(ax, (7.6, 3.8))
    dates = draw.time_axis(ax, frame.index)
    entries: list[draw.Entry] = [
        (ax.plot(dates, path, linewidth=1.2, **draw.line(i))[0], name)
        for i, (name, path) in enumerate(paths)
    ]
    sizes = draw.dots(ax, dates, np.abs(x @ w), color="#B4B4B4", markersize=1.5, zorder=1)
    ax.set_ylim(bottom=0)
    draw.in_percent(ax.yaxis)
    entries.append((sizes, "size of the return"))
    return draw.finish(ax, None, "Conditional std (% per period)", entries)

"""One series of returns against the laws fitted to it."""

import numpy as np
from matplotlib.axes import Axes
from numpyro.distributions import Distribution

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import wrong_kind
from hmoments_jax.core.protocols import Law
from hmoments_jax.core.status import Status
from hmoments_jax.distributions import CornishFisher
from hmoments_jax.models.mixtures import LikelihoodFit
from hmoments_jax.report.plots import canvas as draw
from hmoments_jax.report.plots.inputs import (
    Named,
    Returns,
    by_name,
    returns_frame,
    with_status,
)

Laws = Named[Law | LikelihoodFit] | None

_RETURN = "Return per period (%)"
_GRID = 400
_MOST_BINS = 100


def _univariate(name: str | None, law: Law | LikelihoodFit) -> tuple[str | None, Distribution]:
    if isinstance(law, LikelihoodFit):
        name, law = with_status(name, law.status), law.distribution
    if getattr(law, "event_shape", ()) == (1,) and hasattr(law, "portfolio"):
        law = law.portfolio(np.ones(1))
    if not isinstance(law, Law):
        raise wrong_kind(law, "A law", "a distribution, a fit, or a dict of them")
    shape = (*getattr(law, "batch_shape", ()), *getattr(law, "event_shape", ()))
    if np.prod(shape) != 1:
        raise InputError(
            f"A law has shape {shape}, but the plot shows one series. "
            "Fit that series alone, or take the law's .portfolio(weights)."
        )
    return with_status(name, getattr(law, "status", Status.OK)), law


def _prepared(
    returns: Returns, laws: Laws
) -> tuple[np.ndarray, list[tuple[str | None, Distribution]]]:
    """The sorted returns, and the laws with their names."""
    frame = returns_frame(returns)
    if frame.shape[1] != 1:
        raise InputError(f"returns has {frame.shape[1]} columns. Pass one asset or one portfolio.")
    x = np.sort(frame.to_numpy()[:, 0])
    if x[0] == x[-1]:
        raise InputError(
            "The returns do not vary, so there is no law to show. Pass another series."
        )
    if laws is None:
        fitted = CornishFisher.fit(x)
        laws = {
            "Cornish–Fisher": fitted,
            "normal": CornishFisher(fitted.mean, fitted.std, 0.0, 0.0),
        }
    return x, [_univariate(*each) for each in by_name(laws, "laws", "fitted law")]


def _around(x: np.ndarray) -> np.ndarray:
    margin = 0.04 * (x[-1] - x[0])
    return np.linspace(x[0] - margin, x[-1] + margin, _GRID)


def qq(returns: Returns, laws: Laws = None, *, ax: Axes | None = None) -> Axes:
    """The sorted returns against each law's quantiles at (i − ½) / n. A good fit is diagonal.

    Args:
        returns: One series (n,).
        laws: A univariate law or a fit of one series, or a dict of them by name. By default,
            the Cornish-Fisher and the normal law with the sample's k-statistics.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(5, 60) / 50
        >>> hm.plots.qq(x).get_xlabel()
        'Fitted quantile (% per period)'
    """
    x, named = _prepared(returns, laws)
    ax, levels = draw.canvas(ax), (np.arange(len(x)) + 0.5) / len(x)
    entries = [
        (draw.dots(ax, np.asarray(law.icdf(levels)), x, i, hollow=i > 0, zorder=3 - i / 20), name)
        for i, (name, law) in enumerate(named)
    ]
    draw.diagonal(ax)
    draw.in_percent(ax.xaxis, ax.yaxis)
    labels = "Fitted quantile (% per period)", "Observed return (% per period)"
    return draw.finish(ax, *labels, entries, loc="upper left")


def cdf(returns: Returns, laws: Laws = None, *, log: bool = False, ax: Axes | None = None) -> Axes:
    """The empirical distribution function, and that of each law.

    The arguments are those of ``qq``. A ``log`` scale shows the losses.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(5, 60) / 50
        >>> hm.plots.cdf(x, log=True).get_yscale()
        'log'
    """
    x, named = _prepared(returns, laws)
    ax, grid = draw.canvas(ax), _around(x)
    shares = np.arange(1, len(x) + 1) / len(x)
    (steps,) = ax.step(x, shares, where="post", color="#A0A0A0", linewidth=3)
    entries: list[draw.Entry] = [(steps, "observed")]
    for i, (name, law) in enumerate(named):
        entries.append((ax.plot(grid, np.asarray(law.cdf(grid)), **draw.line(i))[0], name))
    draw.in_percent(ax.xaxis, ax.yaxis)
    if log:
        ax.set(yscale="log", ylim=(0.2 / len(x), 1.3))
        ax.yaxis.set_major_formatter(lambda value, _: draw.number(100 * value))
    return draw.finish(
        ax, _RETURN, "Probability of a return this low (%)", entries, loc="upper left"
    )


def density(
    returns: Returns, laws: Laws = None, *, log: bool = False, ax: Axes | None = None
) -> Axes:
    """A histogram, and the density of each law, both per percentage point of return.

    The arguments are those of ``qq``. A ``log`` scale shows the tails.

    Examples:
        >>> x = np.random.default_rng(0).standard_t(5, 60) / 50
        >>> hm.plots.density(x).get_xlabel()
        'Return per period (%)'
    """
    x, named = _prepared(returns, laws)
    ax, grid = draw.canvas(ax), _around(x)
    # The rule of Freedman and Diaconis, bounded: one outlier could ask for millions of bins.
    width = 2 * np.subtract(*np.quantile(x, [0.75, 0.25])) / len(x) ** (1 / 3)
    bins = int(np.clip(np.ptp(x) / width, 5, _MOST_BINS)) if width else _MOST_BINS // 4
    heights, edges = np.histogram(x, bins, density=True)
    heights = heights / 100
    entries: list[draw.Entry] = [
        (ax.stairs(heights, edges, fill=True, color=draw.PALE), "observed")
    ]
    for i, (name, law) in enumerate(named):
        curve = np.exp(np.asarray(law.log_prob(grid))) / 100
        entries.append((ax.plot(grid, curve, **draw.line(i))[0], name))
    # A law on the edge of its family has a pole, which would flatten everything else.
    top = min(ax.get_ylim()[1], 2 * heights.max())
    if log:
        ax.set(yscale="log", ylim=(heights[heights > 0].min() / 10, 2 * top))
    else:
        ax.set_ylim(0, top)
    draw.in_percent(ax.xaxis)
    return draw.finish(ax, _RETURN, "Density (per percentage point)", entries)

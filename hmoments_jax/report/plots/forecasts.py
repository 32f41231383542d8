"""Forecasts of risk against what followed."""

import numpy as np
from matplotlib.axes import Axes

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats
from hmoments_jax.core.labels import check_dates
from hmoments_jax.core.plausible import check_losses
from hmoments_jax.report.plots import canvas as draw
from hmoments_jax.report.plots.inputs import returns_frame


def breaches(returns: Data, value_at_risk: Data, *, ax: Axes | None = None) -> Axes:
    """A series of returns and minus its VaR, with a cross at each return below that.

    Args:
        returns: (n,). A pandas series gives its dates.
        value_at_risk: The forecast of each return, positive for a loss, or a single number.

    Examples:
        >>> hm.plots.breaches([0.01, -0.05, 0.02, -0.01], 0.03).get_title("right")
        '1 of 4 breached (25.00%)'
    """
    frame, limit = returns_frame(returns), -np.asarray(as_floats(value_at_risk, "value_at_risk"))
    if frame.shape[1] != 1 or limit.shape not in ((), (len(frame),)):
        raise InputError(
            f"returns has shape {frame.shape} and value_at_risk has {limit.shape}. "
            "Pass one series, and one forecast for each of its returns."
        )
    y = frame.to_numpy()[:, 0]
    check_dates(frame, "returns", value_at_risk, "value_at_risk")
    check_losses(-limit, "value_at_risk", y)
    ax = draw.canvas(ax)
    x, below = draw.time_axis(ax, frame.index), y < limit
    entries = [
        (draw.dots(ax, x, y, color=draw.GREY, marker=".", alpha=0.5, markeredgewidth=0), "return"),
        (ax.plot(x, limit + 0 * y, linewidth=1, **draw.line(0))[0], "minus the VaR"),
        (draw.dots(ax, x[below], y[below], 1, marker="x", markersize=4), "breach"),
    ]
    draw.in_percent(ax.yaxis)
    draw.caption(ax, f"{below.sum():,} of {len(y):,} breached ({below.mean():.2%})")
    return draw.finish(ax, None, "Return (%)", entries, loc="upper left", ncols=3)

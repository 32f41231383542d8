"""The pictures of a tear sheet, from named tables by date."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from hmoments_jax.report.plots import canvas as draw

_LABELS = {
    "drawdown": "Drawdown (% of the peak)",
    "volatility": "Standard deviation (% a year)",
    "traded": "Turnover so far (% of wealth)",
}


def draw_column(
    tables: Sequence[tuple[str | None, pd.DataFrame]], column: str, *, ax: Axes, **legend: Any
) -> Axes:
    """A line for each table that has the column, in the style that its wealth has."""
    entries: list[draw.Entry] = []
    for i, (name, table) in enumerate(tables):
        if column in table:
            x, y = draw.time_axis(ax, table.index), table[column].to_numpy()
            entries.append((ax.plot(x, y, linewidth=1.1, **draw.line(i))[0], name))
            if column == "drawdown" and len(tables) == 1:
                ax.fill_between(x, y, color=draw.COLOURS[0], alpha=0.15, linewidth=0)
            # Every picture spans all periods, and at least the first percent.
            ax.update_datalim([(ax.convert_xunits(x[0]), 0.01)])
    draw.rule(ax)
    ax.autoscale_view()
    ax.yaxis.set_inverted(column == "drawdown")
    draw.in_percent(ax.yaxis)
    return draw.finish(ax, None, _LABELS[column], entries, **legend)

"""The results of the PRIAL study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import require_choice
from hmoments_jax.core.protocols import Tabular
from hmoments_jax.frames.matching import from_polars
from hmoments_jax.report.plots import canvas as draw
from hmoments_jax.studies.prial import TARGETS, PrialRow

Rows = Sequence[PrialRow | Mapping[str, object]] | Mapping[str, Any] | Tabular


def _table(rows: Rows, needed: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows.get("rows") if isinstance(rows, Mapping) else from_polars(rows))
    table = table.reset_index() if table.index.name else table
    keys = ["n", "p", "estimator", "loss"]
    if absent := [column for column in keys + needed if column not in table]:
        raise InputError(
            f"The rows have no {absent[0]!r}. Pass those of `hmoments study prial --json`."
        )
    if table.duplicated(keys).any():
        raise InputError("The rows repeat an n, p, estimator and loss. Pass one study's rows.")
    return table.astype(dict.fromkeys(needed, float))


def intensities(
    rows: Rows, *, p: int | None = None, loss: str = "unbiased", ax: Axes | None = None
) -> Axes:
    """The multi-target estimator's mean intensity for each target, against the sample size.

    Args:
        rows: The PRIAL study's rows: as named tuples, as a table, or as the command's JSON.
        p: The number of assets to show, by default the largest.
        loss: ``unbiased`` or ``plugin``.

    Examples:
        >>> cell = {"p": 5, "estimator": "multi", "loss": "unbiased", "intensity_independent": 0.1}
        >>> rows = [
        ...     cell | {"n": 10, "intensity_zero": 0.6, "intensity_iid": 0.2},
        ...     cell | {"n": 100, "intensity_zero": 0.2, "intensity_iid": 0.3},
        ... ]
        >>> hm.plots.intensities(rows).get_xlabel()
        'Sample size n (periods)'
    """
    columns = [f"intensity_{target}" for target in TARGETS]
    table = _table(rows, columns).query("estimator == 'multi'")
    if table.empty:
        raise InputError("No row has the estimator 'multi'. Pass all the rows of the study.")
    require_choice(loss, table["loss"].unique().tolist(), "loss")
    table = table[table["loss"] == loss]
    p = int(table["p"].max()) if p is None else p
    require_choice(p, table["p"].unique().tolist(), "p")
    table = table[table["p"] == p].sort_values("n")

    ax = draw.canvas(ax)
    total = table[columns].sum(axis=1, skipna=False)
    entries = [(ax.plot(table["n"], total, color=draw.INK, linewidth=2.2, marker=".")[0], "total")]
    for i, (target, column) in enumerate(zip(TARGETS, columns, strict=True)):
        (curve,) = ax.plot(table["n"], table[column], marker=draw.marker(i), **draw.line(i))
        entries.append((curve, target))
    ax.set_xscale("log")
    ax.set_xticks(table["n"], [f"{n:,}" for n in table["n"]])
    ax.minorticks_off()
    ax.set_ylim(-0.02, 1.02)
    draw.in_percent(ax.yaxis)
    draw.caption(ax, f"p = {p:,}, {loss} loss")
    return draw.finish(ax, "Sample size n (periods)", "Mean shrinkage intensity (%)", entries)


def prial_table(rows: Rows, *, measure: str = "prial", ax: Axes | None = None) -> Axes:
    """A heat map of the PRIAL, with a row for each p and n and a column for each estimator.

    Each cell states its value. The colours end at ±100%, though a PRIAL can be lower.

    Args:
        rows: As in ``intensities``.
        measure: ``prial``, for the sum of the assets, or ``tensor_prial``.

    Examples:
        >>> row = {"n": 10, "p": 5, "estimator": "multi", "loss": "unbiased", "prial": 91.2}
        >>> hm.plots.prial_table([row]).texts[0].get_text()
        '91'
    """
    require_choice(measure, ("prial", "tensor_prial"), "measure")
    table = _table(rows, [measure])
    order = table[["estimator", "loss"]].drop_duplicates().sort_values("loss", kind="stable")
    cells = table.pivot(index=["p", "n"], columns=["estimator", "loss"], values=measure)
    cells = cells.sort_index().reindex(columns=pd.MultiIndex.from_frame(order))
    values = cells.to_numpy()

    ax = draw.canvas(ax, (7.6, 1.9 + 0.32 * len(cells)))
    mesh = ax.pcolormesh(values, cmap="RdBu", vmin=-100, vmax=100, edgecolor="white", linewidth=1)
    for (i, j), value in np.ndenumerate(values):
        text = draw.number(round(value), ",.0f") if np.isfinite(value) else "n/a"
        colour = "white" if abs(value) > 60 else draw.INK
        ax.text(j + 0.5, i + 0.5, text, color=colour, ha="center", va="center", fontsize="small")
    across = [f"{draw.short(name)}\n{draw.short(loss)}" for name, loss in order.to_numpy()]
    down = [f"p = {p:,}, n = {n:,}" for p, n in cells.index]
    ax.set_xticks(np.arange(len(across)) + 0.5, across, fontsize="x-small", **draw.PLAIN)
    ax.set_yticks(np.arange(len(down)) + 0.5, down, fontsize="small")
    ax.set(xlabel="Target and loss", ylabel="Assets and periods", ylim=(len(down), 0))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    bar = ax.figure.colorbar(mesh, ax=ax, extend="min" if (values < -100).any() else "neither")
    bar.set_label("PRIAL (%)" if measure == "prial" else "Tensor PRIAL (%)", **draw.PLAIN)
    return ax

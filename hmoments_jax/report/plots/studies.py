"""A study of one's own."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import wrong_kind
from hmoments_jax.core.text import printable
from hmoments_jax.report.plots import canvas as draw
from hmoments_jax.studies.results import Cell, Study

_LABELS = {"prial": "PRIAL (%)", "mean": "Mean", "difference": "Difference"}


def _panels(axes: Sequence[Axes] | np.ndarray | Axes | None, rows: int, columns: int) -> np.ndarray:
    if axes is None:
        from matplotlib import pyplot  # chooses a backend, so only when it is needed

        size = 2.4 + 3.4 * columns, 1.2 + 2.6 * rows
        figure = pyplot.figure(figsize=size, layout="constrained")
        return figure.subplots(rows, columns, squeeze=False)
    given = np.array(axes, dtype=object).ravel()
    if len(given) != rows * columns or not all(isinstance(each, Axes) for each in given):
        raise InputError(f"The plot has {rows} by {columns} panels. Pass so many Axes, or None.")
    return given.reshape(rows, columns)


def study(
    study: Study,
    *,
    loss: str | None = None,
    measure: str | None = None,
    ax: Sequence[Axes] | np.ndarray | Axes | None = None,
) -> np.ndarray:
    """Each estimator against the sample size, with bars of two standard errors.

    There is a row of panels for each design and a column for each p. Their axes are returned.

    Args:
        study: What ``hm.studies.estimator_study`` gave.
        loss: Which to show, by default the first.
        measure: ``prial``, ``mean`` or ``difference``. By default the PRIAL, if the loss has one.
        ax: An ``Axes`` for each panel.

    Examples:
        >>> run = hm.studies.Runner(jax.random.key(0), replications=200)
        >>> estimators = {"sample": hm.coskewness, "half": lambda x: 0.5 * hm.coskewness(x)}
        >>> found = hm.studies.estimator_study(run, estimators, "gaussian", [10], [3])
        >>> hm.plots.study(found).shape
        (1, 1)
    """
    if not isinstance(study, Study):
        raise wrong_kind(study, "study", "the result of hm.studies.estimator_study")
    loss, measure, entries = study._figures(loss, measure)
    widths: dict[str, list[int]] = {}
    for design, p in dict.fromkeys((cell.design, cell.p) for cell in study.values):
        widths.setdefault(design, []).append(p)
    panels = _panels(ax, len(widths), max(map(len, widths.values())))
    lengths = sorted({cell.n for cell in study.values})
    for row, (design, assets) in zip(panels, widths.items(), strict=True):
        for panel in row[1:] if measure == "prial" and ax is None else ():
            panel.sharey(row[0])  # other figures can grow by powers of ten with p
        for panel, p in zip(row, assets, strict=True):
            legend = []
            for i, (label, own) in enumerate(entries.items()):
                points = [own.get(Cell(design, n, p), (np.nan, np.nan)) for n in lengths]
                values, errors = np.transpose(points)
                # Series stand a little apart, so that no bar hides another.
                places = np.multiply(lengths, _apart(lengths) ** (i - (len(entries) - 1) / 2))
                style = draw.line(i) | {
                    "marker": draw.marker(i),
                    "markersize": 4,
                    "elinewidth": 0.8,
                }
                legend.append((panel.errorbar(places, values, 2 * errors, **style), label))
            panel.set_xscale("log")
            panel.set_xticks(lengths, [f"{n:,}" for n in lengths])
            panel.minorticks_off()
            draw.caption(panel, f"{draw.short(design)}, p = {p:,}")
            versus = "" if measure == "mean" else f" over {draw.short(study.baseline)}"
            side = (
                f"{_LABELS[measure]}{versus}\n{draw.short(loss)} loss" if panel is row[0] else None
            )
            draw.finish(panel, "Sample size n (periods)", side)
    named = [(artist, printable(label)) for artist, label in legend]
    draw.legend(panels[0, -1], named, loc="upper left", bbox_to_anchor=(1.01, 1))
    return panels


def _apart(lengths: list[int]) -> float:
    return (lengths[-1] / lengths[0]) ** 0.012 if len(lengths) > 1 else 1.02

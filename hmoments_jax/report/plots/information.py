"""The results of the study of standard errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import require_choice
from hmoments_jax.report.plots import canvas as draw
from hmoments_jax.studies.gh_errors import NORMS, GHErrorsStudy


def _distances(study: GHErrorsStudy | Mapping[str, Any], norm: str) -> pd.DataFrame:
    rows = study.get("distances") if isinstance(study, Mapping) else getattr(study, "distances", [])
    table = pd.DataFrame(rows)
    if table.empty or not {"n", "method", norm} <= set(table):
        raise InputError(
            "study has no distances. Pass the result of hm.studies.gh_errors_study, or the JSON "
            "of `hmoments study gh-errors` as a dict."
        )
    if not np.isfinite(table[norm].astype(float)).all():
        raise InputError("A distance is not a finite number. Pass the study's result unchanged.")
    return table


def log_distances(
    study: GHErrorsStudy | Mapping[str, Any],
    norm: str = "covariance",
    *,
    n: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The sampling distribution of each method's log distance: Mencía and Sentana's Figure 5.

    Each curve is the empirical distribution function over the replications. The further left it
    lies, the nearer that method's covariance of the estimates is to the Monte Carlo covariance.

    Args:
        study: The result of ``hm.studies.gh_errors_study``, or the command's JSON as a dict.
        norm: ``covariance`` for the whole matrix (5a), or ``variances`` for its diagonal (5b).
        n: The sample length to show, by default the longest.

    Examples:
        >>> rows = [{"n": 1000, "method": "hessian", "covariance": each} for each in (-8.0, -6.0)]
        >>> hm.plots.log_distances({"distances": rows}).get_legend().get_texts()[0].get_text()
        'hessian, mean −7.00'
    """
    require_choice(norm, NORMS, "norm")
    table = _distances(study, norm)
    n = int(table["n"].max()) if n is None else n
    require_choice(n, table["n"].unique().tolist(), "n")
    methods = table[table["n"] == n].groupby("method", sort=False)[norm]

    ax = draw.canvas(ax)
    entries: list[draw.Entry] = []
    for i, (method, values) in enumerate(methods):
        logs = np.sort(values.to_numpy(float))
        shares = np.linspace(0, 1, len(logs) + 1)
        (steps,) = ax.step(np.append(logs[0], logs), shares, where="post", **draw.line(i))
        name = draw.short(method).replace("_", " ")
        entries.append((steps, f"{name}, mean {draw.number(logs.mean(), '.2f')}"))
    draw.in_percent(ax.yaxis)
    draw.caption(ax, f"T = {n:,}, {methods.size().max():,} replications")
    over = "whole covariance" if norm == "covariance" else "variances"
    labels = f"Log of the squared distance, over the {over}", "Replications at least this near (%)"
    return draw.finish(ax, *labels, entries, loc="lower right")

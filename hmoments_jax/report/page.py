"""The report as one HTML page, which needs no network and runs no script."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

from hmoments_jax.core.dates import periods_in_a_year
from hmoments_jax.distributions import CornishFisher
from hmoments_jax.moments import Moments
from hmoments_jax.report import plots
from hmoments_jax.report.rendering import Picture, period_name, picture, render
from hmoments_jax.report.summary import Summary, portfolio_returns


def _period(dates: pd.Index) -> str:
    try:
        return period_name(periods_in_a_year(dates))
    except ValueError:
        return "period"


def _rows(table: pd.DataFrame) -> list[tuple[Any, dict[Any, Any]]]:
    return list(zip(table.index, table.to_dict("records"), strict=True))


def _fit_pictures(summary: Summary, name: str) -> dict[str, Picture]:
    """A portfolio's returns against the laws behind its figures, if it has any risk."""
    returns = portfolio_returns(summary.data.returns, summary.weights[name])
    moments = summary.portfolios[list(Moments._fields)].loc[name].to_numpy(float)
    if not (
        len(returns) > 1 and np.isfinite(moments).all() and min(moments[1], np.ptp(returns)) > 1e-10
    ):
        return {}
    # As JAX arrays, moments that no law has get a status and are not refused.
    laws = {
        "Cornish–Fisher": CornishFisher(*map(jnp.asarray, moments)),
        "normal": CornishFisher(*map(jnp.asarray, moments * [1, 1, 0, 0])),
    }
    return {
        "qq": picture(plots.qq, returns, laws),
        "cdf": picture(plots.cdf, returns, laws, log=True),
    }


def _portfolio(summary: Summary, name: str) -> dict[str, Any]:
    """All that the page says of one portfolio. Equal weights are only the yardstick."""
    shown: dict[Any, Any] = {"name": name, **summary.portfolios.loc[name].to_dict()}
    shown["forecast"] = summary.outlook.forecast.loc[name].to_dict()
    shown["sample"] = summary.outlook.sample.loc[name].to_dict()
    shown["intervals"] = summary.outlook.intervals[name]
    shown["methods"] = dict(_rows(pd.DataFrame(summary.methods.loc[name])))
    if name == "equal":
        return shown
    parts = summary.contributions[name]
    order = ["weight", "expected_shortfall"]
    held = parts[parts["weight"] != 0].sort_values(order, key=abs, ascending=False)
    return shown | {
        "holdings": _rows(held),
        "total": parts.drop(columns="status").sum(skipna=False).to_dict(),
        "contributions": picture(plots.contributions, parts),
        "fit": _fit_pictures(summary, name),
    }


def html_page(summary: Summary, notes: Sequence[str]) -> str:
    """The page for a summary, with the notes on its files."""
    names = [name for name in ("given", "optimal", "equal") if name in summary.weights]
    methods = list(dict.fromkeys(["historical", summary.method, "corrected", "gaussian"]))
    return render(
        "page",
        summary=summary,
        period=_period(summary.data.returns.index),
        notes=notes,
        portfolios=[_portfolio(summary, name) for name in names],
        assets=_rows(summary.assets.sort_values("expected_shortfall", ascending=False)),
        region=picture(plots.cornish_fisher_region, summary.assets),
        shortfalls=picture(plots.shortfalls, summary.data.risk(None, summary.alpha, methods)),
    )

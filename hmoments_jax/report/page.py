"""The report as one HTML page, which needs no network and runs no script."""

import base64
import importlib.resources
import io
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import jinja2
import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from hmoments_jax import __version__
from hmoments_jax.core.dates import periods_in_a_year
from hmoments_jax.core.text import printable
from hmoments_jax.distributions import CornishFisher
from hmoments_jax.frames.results import status_in_words
from hmoments_jax.moments import Moments
from hmoments_jax.report import plots
from hmoments_jax.report.summary import Summary, portfolio_returns

# Text stays text, which the browser sets in any script. The same report gives the same bytes.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "hmoments", "font.sans-serif": ["DejaVu Sans"]}
_PERIODS = {1: "year", 4: "quarter", 12: "month", 52: "week", 252: "day", 365: "day"}


def _picture(plot: Callable[..., object], *args: object, **options: object) -> str:
    """A plot as the address of an SVG image, which holds the image itself."""
    with matplotlib.style.context(["default", _SVG]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure, buffer = Figure((5.4, 4.1), layout="constrained"), io.BytesIO()
        plot(*args, ax=figure.add_subplot(), **options)
        figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _figure(value: float, form: str = ".2%") -> str:
    return format(value, f"z{form}").replace("-", "−") if math.isfinite(value) else "n/a"


def _period(dates: pd.Index) -> str:
    try:
        return _PERIODS.get(periods_in_a_year(dates), "period")
    except ValueError:
        return "period"


def _rows(table: pd.DataFrame) -> list[tuple[Any, dict[Any, Any]]]:
    return list(zip(table.index, table.to_dict("records"), strict=True))


def _fit_pictures(summary: Summary, name: str) -> dict[str, str]:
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
        "qq": _picture(plots.qq, returns, laws),
        "cdf": _picture(plots.cdf, returns, laws, log=True),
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
        "contributions": _picture(plots.contributions, parts),
        "fit": _fit_pictures(summary, name),
    }


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
    )
    environment.filters |= {"figure": _figure, "in_words": status_in_words}
    source = importlib.resources.files("hmoments_jax.report") / "page.html.jinja"
    return environment.from_string(source.read_text(encoding="utf-8"))


def html_page(summary: Summary, notes: Sequence[str]) -> str:
    """The page for a summary, with the notes on its files."""
    names = [name for name in ("given", "optimal", "equal") if name in summary.weights]
    methods = list(dict.fromkeys(["historical", summary.method, "corrected", "gaussian"]))
    return _template().render(
        summary=summary,
        period=_period(summary.data.returns.index),
        notes=notes,
        version=__version__,
        portfolios=[_portfolio(summary, name) for name in names],
        assets=_rows(summary.assets.sort_values("expected_shortfall", ascending=False)),
        region=_picture(plots.cornish_fisher_region, summary.assets),
        shortfalls=_picture(plots.shortfalls, summary.data.risk(None, summary.alpha, methods)),
    )

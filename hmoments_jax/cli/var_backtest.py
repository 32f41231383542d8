"""``hmoments var-backtest``."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from hmoments_jax.cli import common, compiling
from hmoments_jax.cli.common import option
from hmoments_jax.cli.reading import Holdings, Reading
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.files import require_own_file, write_file

if TYPE_CHECKING:
    import pandas as pd

    from hmoments_jax.risk.comparison import Trial

_LONGEST_WINDOW = 1000
_FORMATS = ".png", ".svg", ".pdf"
_COLUMNS = {
    "breaches": ("breaches", ",.0f"),
    "breach_rate": ("rate", ".2%"),
    "relative_loss": ("loss", ".3f"),
    "depth": ("depth", ".2f"),
    "kupiec_p": ("p rate", ".3f"),
    "independence_p": ("p clusters", ".3f"),
    "shortfall_p": ("p depth", ".3f"),
    "status": ("status", ""),
}
_LEGEND = (
    "forecast follows volatility, historical counts the window's worst periods, and static is the "
    "report's figure, from shrunk moments.",
    "loss is the quantile loss over that of historical: less is better. depth is the mean loss on "
    "a breach over the shortfall that was forecast.",
    "A p below 0.05 says that the rate is wrong, that breaches cluster, or that they are too deep.",
)


def _picture(trial: "Trial", dates: "pd.Index", form: str) -> bytes:
    """A panel for each method, and a column for each alpha."""
    import pandas as pd
    from matplotlib.figure import Figure

    from hmoments_jax.report import plots

    figure, buffer = Figure((6.4 * len(trial.alphas), 8.4), layout="constrained"), io.BytesIO()
    panels = figure.subplots(len(trial.risks), len(trial.alphas), squeeze=False, sharey=True)
    for row, (method, risk) in zip(panels, trial.risks.items(), strict=True):
        for ax, alpha, var in zip(row, trial.alphas, risk.value_at_risk, strict=True):
            plots.breaches(pd.Series(trial.returns, dates), var, ax=ax)
            ax.set_title(f"{100 * alpha:g}% VaR, {method}", loc="left")
    figure.savefig(buffer, format=form, dpi=120)
    return buffer.getvalue()


def _cautions(results: list[dict[str, Any]], periods: int) -> Iterator[str]:
    from hmoments_jax.frames.results import status_in_words

    for result in results:
        for method, scores in result["methods"].items():
            whose = f"The {method} figure at {100 * result['alpha']:g}%"
            for status, count in scores["forecast_statuses"].items():
                if status != "ok":
                    yield f"{whose}, {count:,} of {periods:,} times: {status_in_words(status)}."


def var_backtest(
    file: common.File = None,
    weights: Annotated[
        Path | None,
        option("The portfolio: names, weights.", metavar="FILE", show_default="equal weights"),
    ] = None,
    alpha: Annotated[str, option("Tail probabilities, with commas.")] = "0.01,0.05",
    window: Annotated[
        int | None,
        option(
            "How many periods each figure sees.", min=12, show_default="half the file, up to 1,000"
        ),
    ] = None,
    refit: Annotated[
        int | None,
        option("Periods between the forecast's fits.", min=1, show_default="window / 20"),
    ] = None,
    plot: Annotated[
        Path | None, option("Draw the breaches in a PNG, SVG or PDF file.", metavar="OUT")
    ] = None,
    min_periods: common.MinPeriods = None,
    *,
    reading: Reading,
    holdings: Holdings,
    json: common.Json = False,
) -> None:
    """Test VaR forecasts out of sample, beside historical simulation and the static figure."""
    levels = common.numbers_in(alpha, "--alpha", float)
    if plot is not None:
        if plot.suffix.lower() not in _FORMATS:
            raise InputError(f"--plot is {plot}. Pass a name that ends in .png, .svg or .pdf.")
        require_own_file(plot, "--plot", [file, weights])
    compiling.start_jax()
    import numpy as np

    from hmoments_jax.core.inputs import require_rows
    from hmoments_jax.frames.matching import by_asset
    from hmoments_jax.models.forecasting.law import LEAST_ROWS
    from hmoments_jax.risk.comparison import var_trial
    from hmoments_jax.risk.rolling import default_refit

    returns = reading.load(file)
    given = holdings.load(weights, returns)
    (n, p), source = returns.shape, returns.attrs["source"]
    require_rows(n, LEAST_ROWS + 1, "A backtest of forecasts")
    held = (
        np.full(p, 1 / p) if given is None else by_asset(given, returns.columns, "--weights", 0.0)
    )
    window = window or max(LEAST_ROWS, min(n // 2, _LONGEST_WINDOW))
    refit, gaps = refit or default_refit(window), reading.gaps(min_periods)
    trial = var_trial(returns.to_numpy(), np.asarray(held), window, np.array(levels), refit, **gaps)
    results: list[dict[str, Any]] = [
        {"alpha": level, "methods": {method: trial.scores(method, i) for method in trial.risks}}
        for i, level in enumerate(levels)
    ]
    dates, periods = returns.index[trial.rows], len(trial.rows)
    first, last = dates.astype(str)[[0, -1]]
    if plot is not None:
        write_file(plot, _picture(trial, dates, plot.suffix.lower()[1:]))
        common.note(f"Wrote {plot}.")
    if json:
        sample = {
            "source": source,
            "n": n,
            "p": p,
            "first": first,
            "last": last,
            "periods": periods,
        }
        design = {"window": window, "refit": refit}
        shares = dict(zip(returns.columns, held, strict=True))
        common.print_json(sample | design | {"weights": shares, "results": results})
        return

    assets = f"{np.count_nonzero(held):,} of {p:,} asset{'s' * (p > 1)}"
    common.say(f"{'Equal' if given is None else 'Given'} weights in {assets}, from {source}")
    common.say(f"Out of sample: {periods:,} periods, {first} to {last}. Window {window:,}.")
    if lacking := n - window - periods:
        common.say(f"Left out for want of a holding's returns: {lacking:,} periods.")
    for result in results:
        title = (
            f"VaR at {100 * result['alpha']:g}%: {result['alpha'] * periods:,.1f} breaches are due"
        )
        common.print_figures(title, "method", result["methods"].items(), _COLUMNS)
    common.say()
    for line in (*_LEGEND, *_cautions(results, periods)):
        common.say(line)

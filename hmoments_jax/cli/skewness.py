"""``hmoments skewness``."""

from typing import TYPE_CHECKING, Annotated, Any

from hmoments_jax.cli import common, compiling
from hmoments_jax.cli.common import option
from hmoments_jax.cli.reading import Reading

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = {
    "naive_skewness": ("naive", ".3f"),
    "skewness": ("corrected", ".3f"),
    "standard_error": ("standard error", ".3f"),
    "third_moment": ("third moment", ".2e"),
}


def _figures(
    returns: "pd.DataFrame", lags: int, block_length: int | None, replications: int, seed: int
) -> dict[str, dict[str, Any]]:
    """Every figure of every asset, by the asset's name."""
    import jax

    from hmoments_jax.moments import estimate, serial_skewness, serial_skewness_errors

    result = serial_skewness(returns, lags)
    naive = estimate(returns, "sample", unbiased=False).marginals()
    errors = serial_skewness_errors(
        jax.random.key(seed), returns, lags, block_length=block_length, replications=replications
    )
    result, naive, errors = jax.device_get((result, naive, errors))
    return {
        str(name): {
            "naive_skewness": naive.skewness[i],
            "skewness": result.skewness[i],
            "standard_error": errors.skewness[-1, i],
            "third_moment": result.third_moment[i],
            "leverage": result.leverage[:, i],
            "feedback": result.feedback[:, i],
            "status": common.status_name(result.status[i] or errors.status[i]),
        }
        for i, name in enumerate(returns.columns)
    }


def skewness(
    file: common.File = None,
    lags: Annotated[
        int, option("How many periods leverage and feedback last. 0 means none.", min=0)
    ] = 5,
    block_length: Annotated[
        int | None,
        option(
            "The length of the bootstrap's blocks.",
            min=1,
            show_default="the square root of the number of periods",
        ),
    ] = None,
    replications: common.Replications = 200,
    seed: common.Seed = 0,
    *,
    reading: Reading,
    json: common.Json = False,
) -> None:
    """Each asset's skewness, naive and corrected for leverage and volatility feedback."""
    compiling.start_jax()
    returns = reading.load(file, example="stocks")
    assets = _figures(returns, lags, block_length, replications, seed)
    (n, p), source = returns.shape, returns.attrs["source"]
    if json:
        common.print_json({"source": source, "n": n, "p": p, "lags": lags, "assets": assets})
        return

    effects = ["leverage", "feedback"] if lags else []
    columns = _COLUMNS | {key: (key, ".2e") for key in effects}
    if any(asset["status"] != "ok" for asset in assets.values()):
        columns["status"] = "status", ""
    rows = [(name, row | {key: row[key].sum() for key in effects}) for name, row in assets.items()]
    common.say(f"{n:,} periods of {p:,} asset{'s' * (p > 1)}, from {source}")
    title = f"Skewness, corrected with {lags:,} lag{'s' * (lags != 1)}"
    common.print_figures(title, "asset", rows, columns)
    common.say()
    common.say("The standard error is that of the corrected skewness, by the block bootstrap.")
    if lags:
        common.say("Leverage and feedback are summed over the lags; --json lists each lag.")

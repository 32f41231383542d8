"""What the report says, apart from how it is shown."""

import dataclasses
from typing import Any

import pandas as pd

from hmoments_jax.core.errors import InputError
from hmoments_jax.frames.labelled import Labelled
from hmoments_jax.frames.matching import by_asset, listed
from hmoments_jax.frames.results import LabelledOptimum, status_in_words
from hmoments_jax.portfolio import CRRA
from hmoments_jax.risk.methods import METHODS

# Given weights that add to within this of 1 have only been rounded.
_ROUNDING = 0.005


@dataclasses.dataclass(frozen=True, eq=False)
class Summary:
    """The main job on one table. The portfolios are ``equal``, ``optimal`` and perhaps ``given``.

    Attributes:
        weights: A row per asset and a column per portfolio.
        portfolios: Each portfolio's moments, its risk by ``method``, and a status.
        methods: The risk of each portfolio by every method, indexed by both.
        contributions: For each portfolio, each asset's part in its risk by ``method``.
        assets: Each asset's moments, its risk by ``method``, and a status.
        cautions: What not to trust, in words.
    """

    source: str
    data: Labelled
    gamma: float
    alpha: float
    method: str
    optimum: LabelledOptimum
    weights: pd.DataFrame
    portfolios: pd.DataFrame
    methods: pd.DataFrame
    contributions: dict[str, pd.DataFrame]
    assets: pd.DataFrame
    cautions: list[str]


def summarise(
    data: Labelled,
    source: str,
    *,
    gamma: float = 10.0,
    lower: float = 0.0,
    upper: float | None = None,
    alpha: float = 0.05,
    method: str = "corrected",
    given: Any = None,
) -> Summary:
    """Estimate, optimise CRRA utility within bounds, and measure the risk of the portfolios."""
    weights = pd.DataFrame({"equal": 1 / len(data.assets), "optimal": 0.0}, data.assets)
    if given is not None:
        weights["given"] = by_asset(given, data.assets, "The weights file", 0.0)
    optimum = data.optimize(CRRA(gamma), lower=lower, upper=upper)
    if optimum.weights.isna().any():
        raise InputError(
            f"There is no optimal portfolio: {status_in_words(optimum.status)}. "
            "Bound the weights more tightly."
        )
    weights["optimal"] = optimum.weights
    methods = data.risk(weights, alpha, METHODS)
    portfolios = data.moments(weights).join(methods.xs(method, level="method"))
    if optimum.status != "ok":
        portfolios.loc["optimal", "status"] = optimum.status
    assets = data.moments().join(data.risk(None, alpha, method))
    return Summary(
        source=source,
        data=data,
        gamma=gamma,
        alpha=alpha,
        method=method,
        optimum=optimum,
        weights=weights,
        portfolios=portfolios,
        methods=methods,
        contributions={
            str(name): data.contributions(w, alpha, method) for name, w in weights.items()
        },
        assets=assets,
        cautions=_cautions(data, optimum, weights, methods, assets, method),
    )


def _and(words: list[str]) -> str:
    return " and ".join([", ".join(words[:-1]), words[-1]] if len(words) > 1 else words)


def _cautions(
    data: Labelled,
    optimum: LabelledOptimum,
    weights: pd.DataFrame,
    methods: pd.DataFrame,
    assets: pd.DataFrame,
    method: str,
) -> list[str]:
    cautions, (n, p) = [], data.returns.shape
    if optimum.status != "ok":
        cautions.append(f"The optimal weights: {status_in_words(optimum.status)}.")
    flagged: dict[tuple[str, str], list[str]] = {}
    for (portfolio, each), status in zip(methods.index, methods["status"], strict=True):
        if status != "ok":
            flagged.setdefault((each, status), []).append(portfolio)
    for (each, status), names in sorted(flagged.items(), key=lambda item: item[0][0] != method):
        whose = f"{_and(names)} portfolio{'s' * (len(names) > 1)}"
        cautions.append(f"The {each} risk of the {whose}: {status_in_words(status)}.")
    for status in assets["status"][assets["status"] != "ok"].unique():
        whose = listed(assets.index[assets["status"] == status])
        cautions.append(f"The {method} risk of {whose}: {status_in_words(status)}.")
    if "given" in weights and abs((total := weights["given"].sum()) - 1) > _ROUNDING:
        cautions.append(f"The given weights add to {total:.1%}. The rest counts as idle cash.")
    if n <= p:
        cautions.append(
            f"With {n:,} periods of {p:,} assets, some portfolios seem riskless by chance."
        )
    cautions.append(
        "The optimal portfolio is judged on the returns that chose it, which flatters it. "
        "Backtest it before you rely on it."
    )
    return cautions

"""What the report says, apart from how it is shown."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError
from hmoments_jax.frames.labelled import Labelled, labelled
from hmoments_jax.frames.matching import by_asset, listed
from hmoments_jax.frames.results import status_in_words
from hmoments_jax.moments.panel import pair_apart
from hmoments_jax.portfolio import CRRA
from hmoments_jax.report.outlook import Outlook, portfolios
from hmoments_jax.risk.methods import METHODS

# Given weights that add to within this of 1 have only been rounded.
_ROUNDING = 0.005


class Summary:
    """The main job on one table. The portfolios are ``equal``, ``optimal`` and perhaps ``given``.

    Attributes:
        weights: A row per asset and a column per portfolio.
        portfolios: Each portfolio's moments, its risk by ``method``, and a status.
        methods: The risk of each portfolio by every method, indexed by both.
        contributions: For each portfolio, each asset's part in its risk by ``method``.
        assets: Each asset's moments, its risk by ``method``, and a status. If the table has gaps,
            ``observed`` is its number of returns.
        intensities: (comoment, target, intensity) for each target of the shrinkage.
        outlook: The forecast, the figures without shrinkage, and their intervals.
        cautions: What not to trust, in words.
    """

    def __init__(
        self,
        data: Labelled,
        source: str,
        *,
        gamma: float,
        lower: float,
        upper: float | None,
        alpha: float,
        method: str,
        given: pd.Series | None,
        horizon: int = 1,
        seed: int = 0,
    ) -> None:
        """Estimate, optimise CRRA utility within bounds, and measure the portfolios' risk."""
        self.data, self.source, self.alpha, self.method = data, source, alpha, method
        self.gamma, self.lower, self.upper = gamma, lower, upper
        self.weights = pd.DataFrame(
            {"equal": data.available / data.available.sum(), "optimal": 0.0}
        )
        if given is not None:
            self.weights["given"] = by_asset(given, data.assets, "The weights file", 0.0)
        self.optimum = data.optimize(CRRA(gamma), lower=lower, upper=upper)
        if self.optimum.weights.isna().any():
            raise InputError(
                f"There is no optimal portfolio: {status_in_words(self.optimum.status)}. "
                "Bound the weights more tightly."
            )
        self.weights["optimal"] = self.optimum.weights
        self.methods = data.risk(self.weights, alpha, METHODS)
        self.portfolios = data.moments(self.weights).join(self.methods.xs(method, level="method"))
        if self.optimum.status != "ok":
            self.portfolios.loc["optimal", "status"] = self.optimum.status
        self.assets = data.moments().join(data.risk(None, alpha, method))
        if data.returns.isna().any(axis=None):
            self.assets["observed"] = data.returns.count()
        self.contributions = {
            str(name): data.contributions(w, alpha, method) for name, w in self.weights.items()
        }
        self.intensities = list(data.intensities().reset_index().itertuples(index=False))
        self.shrunk = data._shrunk
        self.outlook = Outlook(data, self.weights, alpha, method, horizon, seed)
        self.cautions = list(_cautions(self))


def rehearsal(
    data: Labelled, portfolio_count: int, *, alpha: float, method: str, horizon: int, seed: int
) -> Callable[[], None]:
    """Work for another thread that compiles the later half of a ``Summary``, with any weights."""
    values = data.returns.to_numpy(copy=True)  # pandas' objects cannot be shared by threads

    def work() -> None:
        plain = labelled(pd.DataFrame(values), "sample", **data._gaps)
        shares = plain.available / plain.available.sum()
        weights = pd.DataFrame(dict.fromkeys(range(portfolio_count), shares))
        Outlook(plain, weights, alpha, method, horizon, seed)
        plain.risk(weights, alpha, METHODS)
        plain.risk(None, alpha, method)

    return work


def _gap_cautions(summary: Summary) -> Iterator[str]:
    seen, available = summary.data.returns.notna(), summary.data.available
    if not available.all():
        whose = listed(available.index[~available])
        yield f"Too few returns are observed of {whose}. Equal and optimal weights leave them out."
    seen = seen.loc[:, available]
    if len(short := seen.columns[~seen.all()]):
        yield (
            f"The missing returns of {listed(short)} are inferred from the other assets, which "
            "moves their means too. That misses a loss after which a fund stopped reporting, and "
            "can overstate the risk of a close hedge."
        )
    if pair := pair_apart(seen.to_numpy()):
        first, second = (listed([seen.columns[each]]) for each in pair)
        yield f"{first} and {second} never overlap, so nothing shows how they move together."
    if len(ended := seen.columns[~seen.iloc[-1]]):
        yield f"The last period has no return of {listed(ended)}. Check that they still trade."
    for name, weights in summary.weights.items():
        rows = len(portfolio_returns(summary.data.returns, weights))
        if rows < len(seen):
            yield (
                f"The historical risk of the {name} portfolio rests on {rows:,} of {len(seen):,} "
                "periods, in which all that it holds have a return."
            )


def portfolio_returns(returns: pd.DataFrame, weights: pd.Series) -> np.ndarray:
    """A portfolio's returns, in the periods in which all that it holds have one."""
    held = weights != 0
    return returns.loc[:, held].dropna().to_numpy() @ weights[held].to_numpy()


def _cautions(summary: Summary) -> Iterator[str]:
    method, methods, assets = summary.method, summary.methods, summary.assets
    if summary.optimum.status != "ok":
        yield f"The optimal weights: {status_in_words(summary.optimum.status)}."
    flagged: dict[tuple[str, str], list[str]] = {}
    for (portfolio, each), status in zip(methods.index, methods["status"], strict=True):
        if status != "ok":
            flagged.setdefault((each, status), []).append(portfolio)
    for (each, status), names in sorted(flagged.items(), key=lambda item: item[0][0] != method):
        yield f"The {each} risk of {portfolios(names)}: {status_in_words(status)}."
    for status in assets["status"][~assets["status"].isin(["ok", "unavailable"])].unique():
        whose = listed(assets.index[assets["status"] == status])
        yield f"The {method} risk of {whose}: {status_in_words(status)}."
    if "observed" in assets:
        yield from _gap_cautions(summary)
    yield from summary.outlook.cautions()
    total = summary.weights["given"].sum() if "given" in summary.weights else 1.0
    if abs(total - 1) > _ROUNDING:
        yield f"The given weights add to {total:.1%}. The rest counts as idle cash."
    n, p = summary.data.returns.shape
    if n <= p:
        yield f"With {n:,} periods of {p:,} assets, some portfolios seem riskless by chance."
    yield (
        "The optimal portfolio is judged on the returns that chose it, which flatters it. "
        "Backtest it before you rely on it."
    )

"""What an estimate, a forecast and a law of named assets can all be asked."""

import abc
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_weights, require_choice
from hmoments_jax.core.status import status_names
from hmoments_jax.frames import matching
from hmoments_jax.frames.limits import group_limit, limit_in_order, objective_in_order
from hmoments_jax.frames.matching import ByAsset
from hmoments_jax.frames.results import (
    LabelledFrontier,
    LabelledOptimum,
    Readable,
    labelled_frontier,
)
from hmoments_jax.frames.tables import stacked
from hmoments_jax.moments import Comoments, Moments
from hmoments_jax.portfolio import (
    CRRA,
    Constraints,
    Objective,
    efficient_frontier,
    optimize,
    skewness_frontier,
)
from hmoments_jax.portfolio.constraints import functions_in
from hmoments_jax.portfolio.objectives import as_objective
from hmoments_jax.portfolio.sources import what_is_read
from hmoments_jax.risk import TailRisk, risk_contributions, tail_risk

ORDERS = {"covariance": 2, "coskewness": 3, "excess_cokurtosis": 4, "cokurtosis": 4}
_MEASURES = ("std", "value_at_risk", "expected_shortfall")


def require_one_alpha(alpha: float, purpose: str) -> None:
    if np.ndim(alpha):
        raise InputError(f"alpha holds several numbers. Ask for {purpose} at one at a time.")


class LabelledAssets(Readable):
    """The methods that labelled returns, forecasts, fits and laws share.

    Wherever a method takes a number per asset, it takes a dict, a pandas series, or a pandas or
    polars table of one row or one column, and matches it by label. Weights that are left out are 0.
    """

    assets: pd.Index
    _groups: list[Hashable] | None

    @abc.abstractmethod
    def _source(self, rows: bool = False) -> Any:
        """What the array functions take, with the rows of returns if those will be read."""

    def comoments(self) -> Comoments:
        """The mean and the comoments without labels, for the array functions."""
        return self._source().comoments()

    def _comoment(self, name: str) -> Data:
        return getattr(self.comoments(), name).dense()

    def _moments(self, w: Data | None) -> Moments:
        return self.comoments().marginals() if w is None else self.comoments().portfolio(w)

    def _risks(
        self, w: Data | None, alpha: Data, methods: list[str], outside: str, horizon: int | None
    ) -> list[TailRisk]:
        return [tail_risk(self._source(), alpha, m, w, outside, horizon=horizon) for m in methods]

    def _contributions(self, w: Data, method: str, **options: Any) -> Any:
        return risk_contributions(self._source(), w, method=method, **options)

    @property
    def available(self) -> pd.Series:
        """Whether each asset has enough returns to be estimated, and so to get a weight."""
        return pd.Series(np.array(self.comoments().available), self.assets, name="available")

    def align(self, values: ByAsset, default: float | None = None) -> np.ndarray:
        """Numbers by asset as a vector in the order of the columns, for the array functions.

        An asset that is left out gets ``default``, or is an error if that is None.
        """
        return np.asarray(matching.by_asset(values, self.assets, "values", default))

    def _weights(self, weights: ByAsset | None, name: str = "weights") -> Any:
        vector = matching.by_asset(weights, self.assets, name, 0.0)
        return None if vector is None else as_weights(vector, len(self.assets), name)

    def _has_a_portfolio_in_each_row(self, table: pd.DataFrame) -> bool:
        """As a frontier's weights and a backtest's do. A frontier's points may look like assets."""
        if len(table) < 2 or not table.columns.isin(self.assets).all():
            return False
        return table.index.names[0] == "point" or not table.index.isin(self.assets).any()

    def _portfolios(self, weights: ByAsset | None) -> tuple[pd.Index, Any]:
        """The names of one or more portfolios and their weights (k, p), or the assets and None."""
        if weights is None:
            return self.assets, None
        table = matching.from_polars(weights)
        if isinstance(table, pd.DataFrame) and self._has_a_portfolio_in_each_row(table):
            return table.index, np.stack([self._weights(row) for _, row in table.iterrows()])
        if isinstance(table, pd.DataFrame) and table.index.isin(self.assets).any():
            matching.require_unique(table.columns, "The header of weights")
            return table.columns, np.stack([self._weights(table[name]) for name in table])
        return pd.Index(["portfolio"]), self._weights(table)[None]

    def matrix(self, comoment: str = "covariance") -> pd.DataFrame:
        """A comoment with a row per asset and a level of columns for each further index.

        Args:
            comoment: ``covariance``, ``coskewness``, ``cokurtosis`` or ``excess_cokurtosis``.
        """
        require_choice(comoment, ORDERS, "comoment")
        values = np.array(self._comoment(comoment))
        lacking = ~self.available.to_numpy()
        for axis in range(values.ndim):
            values.swapaxes(0, axis)[lacking] = np.nan
        columns = matching.matrix_columns(self.assets, ORDERS[comoment])
        return pd.DataFrame(values.reshape(len(values), -1), self.assets, columns)

    def moments(self, weights: ByAsset | None = None) -> pd.DataFrame:
        """The mean, std, skewness and excess kurtosis, with a row for each asset.

        With ``weights`` the row is the portfolio's. A table of weights gives one for each of its
        portfolios, which are its columns, or its rows if only the columns name assets.
        """
        names, w = self._portfolios(weights)
        return pd.DataFrame(jax.device_get(self._moments(w))._asdict(), names)

    def risk(
        self,
        weights: ByAsset | None = None,
        alpha: float | Sequence[float] = 0.05,
        method: str | Sequence[str] = "corrected",
        outside: str = "clip",
        *,
        horizon: int | None = None,
    ) -> pd.DataFrame:
        """The value at risk, expected shortfall and status of ``hm.tail_risk``.

        The rows are those of ``moments``. Several methods or alphas each add a level to the index.
        """
        names, w = self._portfolios(weights)
        methods = [method] if isinstance(method, str) else list(method)
        if not methods:
            raise InputError("method is empty. Pass a method, or a list of them.")
        level = np.ravel(alpha) if np.ndim(alpha) else alpha
        results = self._risks(w, level, methods, outside, horizon)
        columns = {
            field: np.reshape([vars(each)[field] for each in results], (-1, len(names))).T
            for field in (*_MEASURES[1:], "status")
        }
        levels: dict[str, Any] = {} if isinstance(method, str) else {"method": methods}
        return stacked(columns, names, **levels | ({"alpha": level} if np.ndim(alpha) else {}))

    def contributions(
        self,
        weights: ByAsset,
        alpha: float = 0.05,
        method: str = "corrected",
        outside: str = "clip",
        *,
        marginal: bool = False,
    ) -> pd.DataFrame:
        """Each asset's weight and its part of the std, VaR and shortfall, which add to the totals.

        With ``marginal``, the figures are the derivatives in the weights. The status is the
        portfolio's.
        """
        require_one_alpha(alpha, "contributions")
        w = self._weights(weights)
        result = self._contributions(w, method, alpha=alpha, outside=outside)
        parts = {
            name: np.array(getattr(getattr(result, name), "marginal" if marginal else "component"))
            for name in _MEASURES
        }
        status = status_names(result.status)
        return pd.DataFrame({"weight": np.array(w), **parts, "status": status}, self.assets)

    def constraints(
        self,
        lower: ByAsset | None = 0.0,
        upper: ByAsset | None = None,
        budget: float | None = 1.0,
        *,
        group_limits: Mapping[Any, tuple[float | None, float | None]] | None = None,
        current: ByAsset | None = None,
        costs: ByAsset | None = None,
        **others: Any,
    ) -> Constraints:
        """``hm.Constraints`` from bounds, holdings and costs by label.

        An asset that is left out has the lower bound 0, no upper bound, and no holding or cost.

        Args:
            group_limits: (lower, upper) for the total weight of some of the ``groups``.
            others: The other arguments of ``hm.Constraints``. Its ``limits`` may name assets.
        """
        limits = [group_limit(self._groups, *each) for each in (group_limits or {}).items()]
        given = Constraints(limits=others.pop("limits", ())).limits
        return Constraints(
            matching.by_asset(lower, self.assets, "lower", 0.0),
            matching.by_asset(upper, self.assets, "upper", np.inf),
            budget,
            limits=[*limits, *(limit_in_order(each, self.assets) for each in given)],
            current=matching.by_asset(current, self.assets, "current", 0.0),
            costs=matching.by_asset(costs, self.assets, "costs", 0.0),
            **others,
        )

    def optimize(
        self,
        objective: Objective | Callable[..., jax.Array] | None = None,
        *,
        start: ByAsset | None = None,
        restarts: int = 0,
        **constraints: Any,
    ) -> LabelledOptimum:
        """``hm.optimize`` under ``self.constraints(**constraints)``."""
        objective = as_objective(CRRA() if objective is None else objective, "objective")
        objective, limited = (
            objective_in_order(objective, self.assets),
            self.constraints(**constraints),
        )
        m = self._source("rows" in what_is_read([objective, *functions_in(limited)]))
        start = self._weights(start, "start")
        result = optimize(m, objective, limited, start=start, restarts=restarts)
        weights = pd.Series(np.array(result.weights), self.assets, name="weight")
        value, status = float(result.objective), status_names(result.status)
        return LabelledOptimum(weights, value, status, bool(result.converged), result)

    def efficient_frontier(
        self, *, means: Data | None = None, points: int = 20, **constraints: Any
    ) -> LabelledFrontier:
        """``hm.portfolio.efficient_frontier``, under ``self.constraints(**constraints)``."""
        return self._frontier(efficient_frontier, constraints, means=means, points=points)

    def skewness_frontier(
        self,
        *,
        means: Data | None = None,
        stds: Data | None = None,
        points: int = 10,
        **constraints: Any,
    ) -> LabelledFrontier:
        """``hm.portfolio.skewness_frontier``, under ``self.constraints(**constraints)``."""
        return self._frontier(skewness_frontier, constraints, means=means, stds=stds, points=points)

    def _frontier(
        self, trace: Callable[..., Any], constraints: dict[str, Any], **grid: Any
    ) -> LabelledFrontier:
        limited = self.constraints(**constraints)
        source = self._source("rows" in what_is_read(functions_in(limited)))
        return labelled_frontier(trace(source, limited, **grid), self.moments())

"""The main path for tables with names and dates."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_weights, require_choice
from hmoments_jax.core.protocols import Rule, Tabular
from hmoments_jax.core.status import status_names
from hmoments_jax.frames import backtests, matching
from hmoments_jax.frames.limits import group_limit, limit_in_order, objective_in_order
from hmoments_jax.frames.matching import ByAsset
from hmoments_jax.frames.results import (
    LabelledBacktest,
    LabelledOptimum,
    Readable,
    labelled_backtest,
    series_by_date,
)
from hmoments_jax.moments import Comoments, GroupTarget, Shrinkage, betas
from hmoments_jax.moments.estimation import Estimation, estimate_with_intensities
from hmoments_jax.moments.panel import as_min_periods, as_panel
from hmoments_jax.moments.targets.names import as_factor_panel
from hmoments_jax.moments.with_rows import WithRows
from hmoments_jax.portfolio import CRRA, Constraints, Objective, backtest, optimize
from hmoments_jax.portfolio.constraints import functions_in
from hmoments_jax.portfolio.objectives import as_objective
from hmoments_jax.portfolio.sources import what_is_read
from hmoments_jax.risk import risk_contributions, tail_risk
from hmoments_jax.risk.horizon import periods_to_sum, summed, warn_if_dependent
from hmoments_jax.risk.tail import risk_of_estimate

_ORDERS = {"covariance": 2, "coskewness": 3, "excess_cokurtosis": 4, "cokurtosis": 4}
_MEASURES = ("std", "value_at_risk", "expected_shortfall")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Labelled(Readable):
    """Returns with an estimator. ``hm.labelled`` makes one.

    Wherever a method takes a number per asset, it takes a dict, a pandas series, or a pandas or
    polars table of one row or one column, and matches it by label. Weights that are left out are 0.
    """

    returns: pd.DataFrame
    _factors: pd.DataFrame | None
    _groups: list[Hashable] | None
    _options: dict[str, Any]
    #: ``missing`` and ``min_periods``, if gaps are kept.
    _gaps: dict[str, Any] = dataclasses.field(default_factory=dict)
    _row_weights: pd.Series | None = None

    @property
    def assets(self) -> pd.Index:
        return self.returns.columns

    @property
    def available(self) -> pd.Series:
        """Whether each asset has enough returns to be estimated, and so to get a weight."""
        return pd.Series(np.array(self.comoments().available), self.assets, name="available")

    @property
    def _rows(self) -> dict[str, Any]:
        """The options that say which returns count."""
        return self._gaps | {"row_weights": self._row_weights}

    @property
    def _estimation(self) -> Estimation:
        # Before Python 3.12, a cached_property would hold up other threads' tables too.
        if "_made" not in vars(self):
            panel = as_factor_panel(self.returns, self._factors, name="returns", **self._rows)
            vars(self)["_made"] = estimate_with_intensities(panel, **self._options)
        return vars(self)["_made"]

    @property
    def _shrunk(self) -> bool:
        """Whether any comoment is known to be shrunk."""
        ready = any(isinstance(each, Shrinkage) for each in self._options.values())
        return ready or bool(self._estimation.intensities)

    def comoments(self) -> Comoments:
        """The estimate without labels, for the array functions. It is made on first use."""
        return self._estimation.comoments

    def align(self, values: ByAsset, default: float | None = None) -> np.ndarray:
        """Numbers by asset as a vector in the order of the columns, for the array functions.

        An asset that is left out gets ``default``, or is an error if that is None.
        """
        return np.asarray(matching.by_asset(values, self.assets, "values", default))

    def _weights(self, weights: ByAsset | None, name: str = "weights") -> Any:
        vector = matching.by_asset(weights, self.assets, name, 0.0)
        return None if vector is None else as_weights(vector, len(self.assets), name)

    def _portfolios(self, weights: ByAsset) -> tuple[pd.Index, Data]:
        """The names of one or more portfolios, and their weights (k, p)."""
        table = matching.from_polars(weights)
        if isinstance(table, pd.DataFrame) and table.index.isin(self.assets).any():
            matching.require_unique(table.columns, "The header of weights")
            return table.columns, np.stack([self._weights(table[name]) for name in table])
        return pd.Index(["portfolio"]), self._weights(table)[None]

    def intensities(self) -> pd.Series:
        """The shrinkage intensity of each target, by comoment."""
        rows = [
            (comoment, target, float(value))
            for comoment, (targets, values) in self._estimation.intensities.items()
            for target, value in zip(targets, np.asarray(values), strict=True)
        ]
        table = pd.DataFrame(rows, columns=["comoment", "target", "intensity"])
        return table.set_index(["comoment", "target"])["intensity"]

    def matrix(self, comoment: str = "covariance") -> pd.DataFrame:
        """A comoment with a row per asset and a level of columns for each further index.

        Args:
            comoment: ``covariance``, ``coskewness``, ``cokurtosis`` or ``excess_cokurtosis``.
        """
        require_choice(comoment, _ORDERS, "comoment")
        values = np.array(getattr(self.comoments(), comoment).dense())
        lacking = ~self.available.to_numpy()
        for axis in range(values.ndim):
            values.swapaxes(0, axis)[lacking] = np.nan
        columns = matching.matrix_columns(self.assets, _ORDERS[comoment])
        return pd.DataFrame(values.reshape(len(values), -1), self.assets, columns)

    def moments(self, weights: ByAsset | None = None) -> pd.DataFrame:
        """The mean, std, skewness and excess kurtosis, with a row for each asset.

        With ``weights`` the row is the portfolio's. A table of weights with a row per asset gives
        one for each of its columns.
        """
        if weights is None:
            names, moments = self.assets, self.comoments().marginals()
        else:
            names, w = self._portfolios(weights)
            moments = self.comoments().portfolio(w)
        return pd.DataFrame(jax.device_get(moments)._asdict(), names)

    def betas(self, benchmark: Data) -> pd.DataFrame:
        """Each asset's three betas against a series that is matched by date, and a status."""
        benchmark = series_by_date(benchmark, self.returns.index, "benchmark")
        result = betas(self.returns, benchmark, **self._rows)
        columns = vars(jax.device_get(result)) | {"status": status_names(result.status)}
        return pd.DataFrame(columns, self.assets)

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
        names, w = (self.assets, None) if weights is None else self._portfolios(weights)
        m = self.comoments()
        moments = m.marginals() if w is None else m.portfolio(w)
        methods, alphas = [method] if isinstance(method, str) else list(method), np.ravel(alpha)
        level = alphas if np.ndim(alpha) else alpha
        periods = max(periods_to_sum(horizon, m, each) for each in methods)
        if periods > 1:
            warn_if_dependent(as_panel(self.returns, joint=False, **self._rows), w)
            moments = summed(moments, periods)
        results = [
            tail_risk(self.returns, level, each, w, outside, **self._rows)
            if each == "historical"
            else risk_of_estimate(m, moments, w, level, each, outside)
            for each in methods
        ]
        columns = {
            field: np.reshape([vars(each)[field] for each in results], (-1, len(names))).T.ravel()
            for field in (*_MEASURES[1:], "status")
        }
        levels: dict[Any, Any] = {names.name: names}
        levels |= {} if isinstance(method, str) else {"method": methods}
        levels |= {"alpha": alphas} if np.ndim(alpha) else {}
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        columns["status"] = status_names(columns["status"])
        return pd.DataFrame(columns, index if len(levels) > 1 else names)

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
        if np.ndim(alpha):
            raise InputError("alpha holds several numbers. Ask for contributions at one at a time.")
        w = self._weights(weights)
        source, rows = (
            (self.returns, self._rows) if method == "historical" else (self.comoments(), {})
        )
        result = risk_contributions(source, w, alpha=alpha, method=method, outside=outside, **rows)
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
        """``hm.optimize`` on the estimate, under ``self.constraints(**constraints)``."""
        objective = as_objective(CRRA() if objective is None else objective, "objective")
        objective, limited = (
            objective_in_order(objective, self.assets),
            self.constraints(**constraints),
        )
        m = self.comoments()
        if "rows" in what_is_read([objective, *functions_in(limited)]):
            m = WithRows(m, as_panel(self.returns, joint=False, **self._rows).ready())
        start = self._weights(start, "start")
        result = optimize(m, objective, limited, start=start, restarts=restarts)
        weights = pd.Series(np.array(result.weights), self.assets, name="weight")
        value, status = float(result.objective), status_names(result.status)
        return LabelledOptimum(weights, value, status, bool(result.converged), result)

    def backtest(
        self,
        rule: Rule,
        window: int,
        *,
        every: int = 1,
        expanding: bool = False,
        costs: Any = 0.0,
        initial: Any = None,
        risk_free: Any = 0.0,
        compiled: bool = False,
        delisting_return: ByAsset = 0.0,
        features: Any = None,
        state: Any = None,
    ) -> LabelledBacktest:
        """``hm.portfolio.backtest``, with names and dates.

        Args:
            rule: A function from the past, as a ``Labelled`` with this estimator, to weights by
                label or to the result of ``optimize``. A parameter ``current`` gets the holdings,
                and with gaps one named ``available`` gets a series of booleans.
            costs: By asset, or by date: a series, or a table whose columns are assets.
            compiled: The rule is a JAX function of arrays instead, which is faster.
            features: Tables are matched by date, and columns that are the assets by name. Unless
                it is compiled, the rule gets their past rows as pandas tables.
            state: A pandas series in it is matched by asset. Unless it is compiled, the rule gets
                that back as a series.
        """
        risk_free = series_by_date(risk_free, self.returns.index, "risk_free")
        features = backtests.features_by_label(features, self.returns)
        result = backtest(
            self.returns,
            rule if compiled else backtests.on_arrays(rule, self, features, state),
            window,
            every=every,
            expanding=expanding,
            costs=backtests.costs_by_label(costs, self.returns),
            initial=self._weights(initial, "initial"),
            risk_free=risk_free,
            compiled=compiled,
            delisting_return=matching.by_asset(
                delisting_return, self.assets, "delisting_return", 0.0
            ),
            features=features,
            state=backtests.state_by_label(state, self.assets),
            **self._gaps,
        )
        return labelled_backtest(result, self.returns, risk_free)

    def _during(self, rows: slice) -> "Labelled":
        """Some of the rows, with the same estimator."""
        factors = None if self._factors is None else self._factors.iloc[rows]
        weighted = None if self._row_weights is None else self._row_weights.iloc[rows]
        returns = self.returns.iloc[rows].copy()
        return dataclasses.replace(self, returns=returns, _factors=factors, _row_weights=weighted)

    def span(self) -> str:
        """The size and the dates of the returns, in a sentence."""
        (n, p), dates = self.returns.shape, self.returns.index
        ends = f", from {matching.listed(dates[:1])} to {matching.listed(dates[-1:])}"
        ends = "" if isinstance(dates, pd.RangeIndex) else ends
        return f"{n:,} periods of {p:,} asset{'s' * (p > 1)}{ends}."

    def _parts(self) -> tuple[str, pd.DataFrame]:
        return self.span() + " The moments are shrunk." * self._shrunk, self.moments()


def labelled(
    returns: Tabular,
    method: str = "shrinkage",
    *,
    factors: Data | None = None,
    groups: Iterable[Hashable] | Tabular | None = None,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
    **options: Any,
) -> Labelled:
    """Estimates, risk, weights and backtests for a table, with its assets' names and its dates.

    Input is matched by label. An unknown or repeated label is an error. Results are pandas tables.

    Args:
        returns: A pandas or polars table (n, p) of simple returns in fractions, oldest first. The
            dates may be its index or a column.
        method, options: As in ``hm.estimate``. A ``mean`` may be given by label, and a comoment as
            a table in the form of ``Labelled.matrix``. The target ``"groups"`` uses ``groups``.
        factors: Factor returns for the target ``one_factor``, matched by date.
        groups: Each asset's group, such as its sector, or a list of its groups. The target
            ``"groups"`` then joins the assets that have the same list.
        missing, min_periods, row_weights: As in ``hm.estimate``, for every method. What is dropped
            leaves the table, and ``row_weights`` are matched by date.

    Examples:
        >>> data = hm.labelled(hm.example_returns("simulated").iloc[:, :3], "sample")
        >>> print(data.risk({"Simulated 2": 1.0}).round(3))
                   value_at_risk  expected_shortfall status
        portfolio          0.065               0.083     ok
    """
    frame = matching.as_returns_frame(returns, missing)
    matching.warn_if_not_fractions(frame)
    require_choice(method, ("shrinkage", "sample"), "method")
    factors = None if factors is None else matching.by_date(factors, frame.index, "factors")
    groups = None if groups is None else matching.groups_by_asset(groups, frame.columns)
    for name, value in options.items():
        require_choice(name, ("unbiased", "mean", *_ORDERS), "option")
        if name in _ORDERS:
            value = matching.comoment_by_label(value, frame.columns, name, _ORDERS[name])
            options[name] = _with_group_target(value, groups)
        else:
            options[name] = matching.by_asset(value, frame.columns, name)
    min_periods = as_min_periods(min_periods, missing)
    gaps = {"missing": missing, "min_periods": min_periods} if missing == "keep" else {}
    weights = (
        None if row_weights is None else matching.weights_by_date(row_weights, returns, frame.index)
    )
    return Labelled(frame, factors, groups, {"method": method, **options}, gaps, weights)


def _with_group_target(recipe: object, groups: list[Hashable] | None) -> object:
    if isinstance(recipe, list | tuple):
        return [_with_group_target(each, groups) for each in recipe]
    if not (isinstance(recipe, str) and recipe == "groups"):
        return recipe
    if groups is None:
        raise InputError("The target 'groups' needs each asset's group. Pass groups.")
    return GroupTarget(groups)

"""The main path for tables with names and dates."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import jax
import numpy as np
import pandas as pd

from hmoments_jax import models
from hmoments_jax.core.dates import periods_in_a_year
from hmoments_jax.core.display import status_lines
from hmoments_jax.core.errors import InputError, warn
from hmoments_jax.core.inputs import Data, require_choice
from hmoments_jax.core.protocols import Rule, Tabular
from hmoments_jax.frames import backtests, matching, tables
from hmoments_jax.frames.assets import ORDERS, LabelledAssets, require_one_alpha
from hmoments_jax.frames.laws import LabelledFit, LabelledForecast
from hmoments_jax.frames.matching import ByAsset
from hmoments_jax.frames.results import (
    LabelledBacktest,
    labelled_backtest,
    series_by_date,
    span,
)
from hmoments_jax.moments import Comoments, GroupTarget, Shrinkage, betas
from hmoments_jax.moments.estimation import Estimation, estimate_with_intensities
from hmoments_jax.moments.panel import as_min_periods, as_panel
from hmoments_jax.moments.targets.names import as_factor_panel
from hmoments_jax.moments.with_rows import WithRows
from hmoments_jax.portfolio import backtest, performance
from hmoments_jax.risk import (
    TailRisk,
    goodness_of_fit,
    risk_contributions,
    risk_intervals,
    rolling_forecast,
    tail_risk,
)
from hmoments_jax.risk.horizon import periods_to_sum, summed, warn_if_dependent
from hmoments_jax.risk.tail import risk_of_estimate


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Labelled(LabelledAssets):
    """Returns with an estimator. ``hm.labelled`` makes one.

    The estimator stands behind ``moments``, ``risk``, ``contributions``, ``optimize`` and the
    frontiers. Forecasts, fits, intervals, tests and ``performance`` use the returns alone, and
    refuse ``row_weights``.
    """

    returns: pd.DataFrame
    _factors: pd.DataFrame | None
    _groups: list[Hashable] | None
    _options: dict[str, Any]
    #: ``missing`` and ``min_periods``, if gaps are kept.
    _gaps: dict[str, Any] = dataclasses.field(default_factory=dict)
    _row_weights: pd.Series | None = None
    #: How many of the latest rows were dropped for their gaps.
    _dropped: int = 0

    @property
    def assets(self) -> pd.Index:  # type: ignore[override]
        """The names of the columns."""
        return self.returns.columns

    @property
    def _rows(self) -> dict[str, Any]:
        """The options that say which returns count."""
        return self._gaps | {"row_weights": self._row_weights}

    @property
    def _estimation(self) -> Estimation:
        # Before Python 3.12, a cached_property would hold up other threads' tables too.
        if "_estimation" not in vars(self):
            panel = as_factor_panel(self.returns, self._factors, name="returns", **self._rows)
            vars(self)["_estimation"] = estimate_with_intensities(panel, **self._options)
        return vars(self)["_estimation"]

    @property
    def _shrunk(self) -> bool:
        """Whether any comoment is known to be shrunk."""
        ready = any(isinstance(each, Shrinkage) for each in self._options.values())
        return ready or bool(self._estimation.intensities)

    def comoments(self) -> Comoments:
        """The estimate without labels, for the array functions. It is made on first use."""
        return self._estimation.comoments

    def _source(self, rows: bool = False) -> Comoments:
        if not rows:
            return self.comoments()
        return WithRows(self.comoments(), as_panel(self.returns, joint=False, **self._rows).ready())

    def _risks(
        self, w: Data | None, alpha: Data, methods: list[str], outside: str, horizon: int | None
    ) -> list[TailRisk]:
        m, moments = self.comoments(), self._moments(w)
        periods = max(periods_to_sum(horizon, m, each) for each in methods)
        if periods > 1:
            warn_if_dependent(as_panel(self.returns, joint=False, **self._rows), w)
            moments = summed(moments, periods)
        return [
            tail_risk(self.returns, alpha, each, w, outside, **self._rows)
            if each == "historical"
            else risk_of_estimate(m, moments, w, alpha, each, outside)
            for each in methods
        ]

    def _contributions(self, w: Data, method: str, **options: Any) -> Any:
        if method != "historical":
            return super()._contributions(w, method, **options)
        return risk_contributions(self.returns, w, method=method, **options, **self._rows)

    def _unweighted(self, purpose: str) -> pd.DataFrame:
        if self._row_weights is not None:
            raise InputError(
                f"{purpose} takes every period as it came, and cannot use row_weights. "
                "Label the returns again without them."
            )
        return self.returns

    def _complete(self, purpose: str) -> pd.DataFrame:
        x = self._unweighted(purpose)
        if len(gappy := x.columns[x.isna().any()]):
            raise InputError(
                f"{purpose} needs complete rows, but there are gaps in {matching.listed(gappy)}. "
                "Label the returns again with missing='drop' or 'drop_assets'."
            )
        return x

    def intensities(self) -> pd.Series:
        """The shrinkage intensity of each target, by comoment."""
        rows = [
            (comoment, target, float(value))
            for comoment, (targets, values) in self._estimation.intensities.items()
            for target, value in zip(targets, np.asarray(values), strict=True)
        ]
        table = pd.DataFrame(rows, columns=["comoment", "target", "intensity"])
        return table.set_index(["comoment", "target"])["intensity"]

    def betas(self, benchmark: Data) -> pd.DataFrame:
        """Each asset's three betas against a series that is matched by date, and a status."""
        benchmark = series_by_date(benchmark, self.returns.index, "benchmark")
        result = betas(self.returns, benchmark, **self._rows)
        return tables.stacked(vars(result), self.assets)

    def forecast(
        self, horizon: int = 1, key: jax.Array | None = None, **options: Any
    ) -> LabelledForecast:
        """``hm.forecast``: the law of the periods after the last date."""
        x = self._unweighted("A forecast")
        if self._dropped:  # the news is old, which the status must say
            rows = np.pad(x.to_numpy(), [(0, self._dropped), (0, 0)], constant_values=np.nan)
            result = models.forecast(rows, horizon, key, **options, missing="drop")
        else:
            result = models.forecast(x, horizon, key, **options, **self._gaps)
        return LabelledForecast(self.assets, self._groups, result, x.index)

    def rolling_forecast(
        self, weights: ByAsset | None, window: int, alpha: float = 0.05, refit: int | None = None
    ) -> pd.DataFrame:
        """``hm.risk.rolling_forecast``, by the date that each forecast was for.

        Beside its figures are the ``returns`` that followed, and whether those were a ``breach``.
        Without weights, or with a table of them, the columns have a second level of names.
        """
        x, (names, w) = self._unweighted("A forecast"), self._portfolios(weights)
        require_one_alpha(alpha, "forecasts")
        result = rolling_forecast(x, w, window, alpha, refit, **self._gaps)
        table = tables.forecasts_by_date(result, tables.returns_of(x, names, w).iloc[window:])
        single = w is not None and len(names) == 1 and names[0] == "portfolio"
        return table.droplevel(1, axis=1) if single else table

    def risk_intervals(
        self,
        key: jax.Array,
        weights: ByAsset | None = None,
        alpha: float = 0.05,
        level: float = 0.95,
        **options: Any,
    ) -> pd.DataFrame:
        """``hm.risk.risk_intervals``, with six figures for each row of ``moments``.

        The estimates are the sample's, without shrinkage.
        """
        x, (names, w) = self._unweighted("An interval"), self._portfolios(weights)
        require_one_alpha(alpha, "intervals")
        result = risk_intervals(key, x, alpha, w, level, **options, **self._gaps)
        return tables.intervals_by_name(result, names)

    def goodness_of_fit(
        self, key: jax.Array, weights: ByAsset | None = None, **options: Any
    ) -> pd.DataFrame:
        """``hm.risk.goodness_of_fit``, for each row of ``moments``, on the periods that it has."""
        x, (names, w) = self._unweighted("A test of fit"), self._portfolios(weights)
        lacking = ~self.available.to_numpy() if self._gaps else np.zeros(len(self.assets), bool)
        series = tables.returns_of(x.mask(np.broadcast_to(lacking, x.shape)), names, w)
        return tables.tests_by_name(lambda rows: goodness_of_fit(key, rows, **options), series)

    def fit_gh(self, family: str = "gh", **options: Any) -> LabelledFit:
        """``hm.fit_gh``: a generalised hyperbolic law, for independent periods."""
        return self._fit(models.fit_gh, family, **options)

    def fit_two_point(self, **options: Any) -> LabelledFit:
        """``hm.models.fit_two_point``: a mixture of two normals, for independent periods."""
        return self._fit(models.fit_two_point, **options)

    def fit_factor_garch(self, family: str = "gh", **options: Any) -> LabelledFit:
        """``hm.models.fit_factor_garch``: a dynamic model, whose law is the next period's."""
        return self._fit(models.fit_factor_garch, family, **options)

    def _fit(self, fit: Callable[..., Any], *family: str, **options: Any) -> LabelledFit:
        x = self._complete("A fit")
        result = fit(x, *family, **options)
        dynamic = isinstance(result.model, models.FactorGARCH)
        if dynamic and self._dropped:
            warn(
                f"The last {self._dropped:,} rows were dropped for their gaps, so this fit's law "
                f"is for the period after {matching.listed(x.index[-1:])}.",
                argument="missing",
            )
        return LabelledFit(self.assets, self._groups, result, dynamic, x.index)

    def performance(
        self,
        periods_per_year: float | None = None,
        *,
        gamma: float = 10.0,
        benchmark: Data | None = None,
        risk_free: Data = 0.0,
    ) -> pd.DataFrame:
        """``hm.portfolio.performance``, with a row for each column. Series are matched by date.

        ``periods_per_year`` follows from the dates unless it is given, and the result states it.
        """
        x = self._complete("Measuring performance")
        per_year = periods_per_year or periods_in_a_year(x.index)
        result = performance(
            x,
            per_year,
            gamma=gamma,
            benchmark=series_by_date(benchmark, x.index, "benchmark"),
            risk_free=series_by_date(risk_free, x.index, "risk_free"),
        )
        figures = {name: each for name, each in vars(result).items() if each is not None}
        return tables.stacked(figures, self.assets).assign(periods_per_year=per_year)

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
        return dataclasses.replace(
            self, returns=returns, _factors=factors, _row_weights=weighted, _dropped=0
        )

    def span(self) -> str:
        """The size and the dates of the returns, in a sentence."""
        return span(self.returns.index, self.assets)

    def _statuses(self) -> list[str]:
        return status_lines(self.comoments().status)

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
        require_choice(name, ("unbiased", "mean", *ORDERS), "option")
        if name in ORDERS:
            value = matching.comoment_by_label(value, frame.columns, name, ORDERS[name])
            options[name] = _with_group_target(value, groups)
        else:
            options[name] = matching.by_asset(value, frame.columns, name)
    min_periods = as_min_periods(min_periods, missing)
    gaps = {"missing": missing, "min_periods": min_periods} if missing == "keep" else {}
    weights = (
        None if row_weights is None else matching.weights_by_date(row_weights, returns, frame.index)
    )
    dropped = 0
    if missing == "drop":
        dates = matching.as_frame(returns, "returns").index
        dropped = len(dates) - 1 - int(dates.get_indexer(frame.index).max(initial=-1))
    return Labelled(frame, factors, groups, {"method": method, **options}, gaps, weights, dropped)


def _with_group_target(recipe: object, groups: list[Hashable] | None) -> object:
    if isinstance(recipe, list | tuple):
        return [_with_group_target(each, groups) for each in recipe]
    if not (isinstance(recipe, str) and recipe == "groups"):
        return recipe
    if groups is None:
        raise InputError("The target 'groups' needs each asset's group. Pass groups.")
    return GroupTarget(groups)

"""Results with names and dates, which read well in a terminal and in a notebook."""

import abc
import dataclasses
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import numpy as np
import pandas as pd

from hmoments_jax.core.dates import periods_in_a_year
from hmoments_jax.core.display import MOST_ROWS, Shown, status_lines, table_of
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, spelled
from hmoments_jax.core.status import Status, status_names
from hmoments_jax.core.text import Blocks
from hmoments_jax.frames.matching import by_date, listed
from hmoments_jax.frames.tables import stacked
from hmoments_jax.portfolio import Backtest, OptimalPortfolio, performance
from hmoments_jax.portfolio.backtesting.measures import OWN_RATE

if TYPE_CHECKING:
    from hmoments_jax.portfolio import Frontier, ThreeFundPortfolio

Given = TypeVar("Given", bound=Data | None)
_PER_PERIOD = (
    *("returns", "gross_returns", "wealth", "drawdown"),
    *("turnover", "costs", "rebalanced", "failed"),
)


def status_in_words(name: str) -> str:
    """What a status of that name means."""
    return Status[name.upper()].message


def span(dates: pd.Index, assets: pd.Index) -> str:
    """The size and the dates of a table, in a sentence."""
    ends = f", from {listed(dates[:1])} to {listed(dates[-1:])}"
    ends = "" if isinstance(dates, pd.RangeIndex) else ends
    return f"{len(dates):,} periods of {len(assets):,} asset{'s' * (len(assets) > 1)}{ends}."


class Readable(Shown, abc.ABC):
    """Shows itself as a line of text, a table, and its statuses in words."""

    @abc.abstractmethod
    def _parts(self) -> tuple[str, pd.DataFrame]: ...

    def _statuses(self) -> list[str]:
        return status_lines(getattr(getattr(self, "result", None), "status", None))

    def _blocks(self) -> Blocks:
        line, table = self._parts()
        index = table.index
        header = " ".join(str(name) for name in index.names if name)
        columns = {str(name): np.array(each.tolist()) for name, each in table.items()}
        named = {header + " " * (header in columns): np.array([*map(_label, index)], str)} | columns
        return [line, table_of(named), *self._statuses()]


def _label(label: Any) -> str:
    return " ".join(map(spelled, label if isinstance(label, tuple) else [label]))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LabelledOptimum(Readable):
    """Optimal ``weights`` by asset, the ``objective``, and the ``status`` by name.

    ``result`` is what ``hm.optimize`` gave, with its multipliers and residual.
    """

    weights: pd.Series
    objective: float
    status: str
    converged: bool
    result: OptimalPortfolio

    def _parts(self) -> tuple[str, pd.DataFrame]:
        line, weights = f"Objective {self.objective:.6g}.", self.weights
        if len(weights) > MOST_ROWS and weights.notna().all():
            weights = weights[weights != 0].sort_values(key=abs, ascending=False, kind="stable")
            line += f" {len(weights):,} of {len(self.weights):,} assets are held."
        return line, weights.to_frame()


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LabelledFrontier(Readable):
    """A frontier, with a row for each portfolio on it.

    Attributes:
        points: Each portfolio's moments and status.
        weights: Its weights, with a column per asset. NaN where the point is out of reach.
        assets: Each asset's own moments, which a plot marks.
        result: What the array function gave.
    """

    points: pd.DataFrame
    weights: pd.DataFrame
    assets: pd.DataFrame
    result: "Frontier | ThreeFundPortfolio"

    def _parts(self) -> tuple[str, pd.DataFrame]:
        return f"A frontier of {len(self.assets):,} assets.", self.points


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LabelledBacktest(Readable):
    """A backtest by date.

    Attributes:
        weights: Those held through each period, with a column per asset.
        periods: Each period's returns, gross_returns, wealth, drawdown, turnover, costs,
            rebalanced, failed, status, and the error that the rule raised, if any. If gaps are
            kept, ``gaps`` lists the holdings that had no return.
        result: What ``hm.portfolio.backtest`` gave.
        risk_free: The return on cash that the run had: one number, or a series by date.
    """

    weights: pd.DataFrame
    periods: pd.DataFrame
    result: Backtest
    risk_free: Data = dataclasses.field(default=0.0, kw_only=True)

    def performance(
        self,
        periods_per_year: float | None = None,
        *,
        gamma: float = 10.0,
        benchmark: "Data | LabelledBacktest | None" = None,
        risk_free: Data = OWN_RATE,
    ) -> pd.Series:
        """The measures of ``hm.portfolio.performance``. Series are matched by date.

        ``periods_per_year`` follows from the dates unless it is given, and the result states it.
        ``risk_free`` is the run's own unless it is given.
        """
        dates = self.periods.index
        failed = False
        if isinstance(benchmark, LabelledBacktest):
            failed = bool(benchmark.periods["failed"].reindex(dates, fill_value=False).any())
            benchmark = benchmark.periods["returns"]
        per_year = periods_per_year or periods_in_a_year(dates)
        result = performance(
            self,
            per_year,
            gamma=gamma,
            benchmark=series_by_date(benchmark, dates, "benchmark"),
            risk_free=series_by_date(risk_free, dates, "risk_free"),
        )
        figures = {name: float(value) for name, value in vars(result).items() if value is not None}
        status = Status.FAILED_WINDOWS if failed and result.status == Status.OK else result.status
        extra = {"status": status_names(status), "periods_per_year": per_year}
        return pd.Series(figures | extra, name="performance")

    def _parts(self) -> tuple[str, pd.DataFrame]:
        line = f"{len(self.periods):,} periods. Failed windows: {self.periods['failed'].sum():,}."
        return line, self.periods[["returns", "wealth", "drawdown", "turnover", "status"]]


def series_by_date(value: Given, dates: pd.Index, name: str) -> Given | pd.Series:
    """One series at the given dates. None and single numbers pass unchanged."""
    if value is None or np.isscalar(value) or getattr(value, "shape", None) == ():
        return value
    table = by_date(value, dates, name)
    if table.shape[1] != 1:
        raise InputError(f"{name} has {table.shape[1]} columns. Pass one series.")
    return table.iloc[:, 0]


def labelled_frontier(
    result: "Frontier | ThreeFundPortfolio", assets: pd.DataFrame
) -> LabelledFrontier:
    """A frontier's grid as rows, whose index has a level for each of its axes."""
    columns = dict(vars(jax.device_get(result)))
    weights = columns.pop("weights")
    first, *others = weights.shape[:-1] or (1,)
    levels = {f"step_{i}" if i else "step": range(size) for i, size in enumerate(others)}
    points = stacked(columns, pd.RangeIndex(first, name="point"), **levels)
    table = pd.DataFrame(weights.reshape(len(points), -1), points.index, assets.index, copy=True)
    return LabelledFrontier(points, table, assets, result)


def periods_of(result: Backtest) -> pd.DataFrame:
    """A row for each period of a backtest, with its status by name and any error of the rule."""
    errors = dict(result.errors)
    periods = pd.DataFrame({name: np.array(getattr(result, name)) for name in _PER_PERIOD})
    periods["status"] = status_names(result.status)
    periods["error"] = [errors.get(row, "") for row in np.asarray(result.rows).tolist()]
    return periods


def labelled_backtest(result: Backtest, returns: pd.DataFrame, risk_free: Any) -> LabelledBacktest:
    """A backtest with the dates and names of its returns, and the rate that it had."""
    rows, periods = np.asarray(result.rows), periods_of(result)
    if result.gaps is not None:
        periods["gaps"] = [returns.columns[row].tolist() for row in np.asarray(result.gaps)]
    weights = pd.DataFrame(np.array(result.weights), returns.index[rows], returns.columns)
    rate = risk_free.iloc[rows].copy() if isinstance(risk_free, pd.Series) else risk_free
    return LabelledBacktest(weights, periods.set_axis(weights.index), result, risk_free=rate)

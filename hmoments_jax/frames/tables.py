"""Results of the array functions as plain pandas tables."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from hmoments_jax.core.inputs import Data
from hmoments_jax.core.status import Status, status_names
from hmoments_jax.risk import GoodnessOfFit, RiskIntervals, TailRisk

_TESTS = "anderson_darling", "jarque_bera"


def stacked(columns: Mapping[str, Any], names: pd.Index, **levels: Any) -> pd.DataFrame:
    """A column for each array, whose first axis is the names and whose others are the levels."""
    index = names
    if levels:
        first = names.to_flat_index()
        index = pd.MultiIndex.from_product([first, *levels.values()], names=[first.name, *levels])
    flat = {name: np.array(cells).ravel() for name, cells in columns.items()}
    if "status" in flat:
        flat["status"] = status_names(flat["status"])
    return pd.DataFrame(flat, index)


def returns_of(returns: pd.DataFrame, names: pd.Index, weights: Data | None) -> pd.DataFrame:
    """The returns of portfolios (k, p), with a gap wherever a holding has one."""
    if weights is None:
        return returns
    x, w = returns.to_numpy(), np.asarray(weights).T
    gaps = np.isnan(x) @ (w != 0)
    return pd.DataFrame(np.where(gaps, np.nan, np.nan_to_num(x) @ w), returns.index, names)


def forecasts_by_date(result: TailRisk, returns: pd.DataFrame) -> pd.DataFrame:
    """Rolling forecasts beside the returns that they were for."""
    cells = vars(jax.device_get(result)) | {"status": status_names(result.status)}
    parts = {
        name: pd.DataFrame(each, returns.index, returns.columns) for name, each in cells.items()
    }
    margin = returns + parts["value_at_risk"]
    breach = (margin < 0).astype("boolean").mask(margin.isna())
    return pd.concat({"returns": returns, "breach": breach} | parts, axis=1)


def intervals_by_name(result: RiskIntervals, names: pd.Index) -> pd.DataFrame:
    figures = {name: vars(each) for name, each in vars(result).items() if name != "status"}
    columns = {
        field: np.stack([each[field] for each in figures.values()], axis=-1)
        for field in figures["mean"]
    }
    return stacked(columns, names, figure=list(figures))


def tests_by_name(
    test: Callable[[np.ndarray], GoodnessOfFit], series: pd.DataFrame
) -> pd.DataFrame:
    """Each column's tests on the rows that it has. Those with the same gaps are tested together."""
    x = series.to_numpy()
    numbers = {
        f"{name}{end}": np.full(x.shape[1], np.nan) for name in _TESTS for end in ("", "_p_value")
    }
    replications, status = np.zeros(x.shape[1], int), np.full(x.shape[1], Status.UNAVAILABLE)
    patterns, kinds = np.unique(~np.isnan(x.T), axis=0, return_inverse=True)
    for kind, rows in enumerate(patterns):
        if rows.all() or rows.sum() >= 4:
            alike = kinds.ravel() == kind
            result = jax.device_get(test(x[rows][:, alike]))
            for name in _TESTS:
                numbers[name][alike] = getattr(result, name).statistic
                numbers[f"{name}_p_value"][alike] = getattr(result, name).p_value
            replications[alike], status[alike] = result.replications, result.status
    return stacked(numbers | {"replications": replications, "status": status}, series.columns)

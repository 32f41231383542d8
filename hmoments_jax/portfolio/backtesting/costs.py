"""What it costs to trade: one rate, or one for each asset, for each date, or for both."""

from typing import Any

from jax import Array

from hmoments_jax.core.dates import dates_of
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, library_of, refuse_labels, refuse_values
from hmoments_jax.core.labels import check_names
from hmoments_jax.portfolio.backtesting.alignment import require_same_rows


def _has_periods(costs: Any, x: Any) -> bool:
    """Whether it is a table or a series whose rows stand for periods, and not for assets."""
    if library_of(costs) != "pandas":
        return library_of(costs) == "polars" and len(costs.shape) == 2
    if dates_of(costs.index) is not None:
        return True
    same = library_of(x) == "pandas" and costs.index.equals(x.index)
    return costs.ndim == 2 and (same or costs.index.dtype.kind in "iu")


def as_costs(costs: Data, x: Data, n: int, p: int) -> Array:
    """The cost of trading one unit, in a shape that broadcasts to the (n, p) of the table x."""
    if not (by_date := _has_periods(costs, x)):
        refuse_labels(costs, "costs")
    rates = as_floats(costs, "costs")
    given, rates = rates.shape, rates[:, None] if by_date and rates.ndim == 1 else rates
    if rates.shape not in ((), (p,), (n, 1), (n, p)):
        raise InputError(
            f"costs has shape {given}. Pass one number, or one for each of the {p} assets. "
            f"Costs by date have a row for each row of x: ({n}, {p}), or ({n}, 1) for all assets."
        )
    require_same_rows({"costs": costs}, x)
    check_names(x, "x", costs, "costs", refuse=True)
    remedy = "Pass fractions of the amount traded, from 0 to below 1: 0.001 for 10 basis points."
    refuse_values(rates, "costs", lambda cells: (cells < 0) | (cells >= 1), remedy)
    return rates

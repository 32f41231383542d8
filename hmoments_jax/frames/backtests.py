"""A labelled backtest's rule, features, state and costs, as the array function takes them."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from hmoments_jax.core.dates import dates_of
from hmoments_jax.core.errors import warn
from hmoments_jax.core.inputs import as_floats, library_of
from hmoments_jax.core.protocols import Rule
from hmoments_jax.frames import matching
from hmoments_jax.frames.results import LabelledOptimum
from hmoments_jax.moments import Target
from hmoments_jax.portfolio.backtesting.alignment import order_of_assets
from hmoments_jax.portfolio.backtesting.features import is_table, name_of
from hmoments_jax.portfolio.backtesting.rules import Decision, Offers, ask, asked_by
from hmoments_jax.portfolio.backtesting.state import split_answer, state_name

if TYPE_CHECKING:
    from hmoments_jax.frames.labelled import Labelled


def features_by_label(features: Any, returns: pd.DataFrame) -> Any:
    """The same pytree, whose tables have the dates of the returns and their order of assets."""

    def matched(path: tuple[Any, ...], value: Any) -> Any:
        if not library_of(value):
            return value
        table = matching.by_date(value, returns.index, name_of(path))
        if len(value.shape) == 1:
            return table.iloc[:, 0]
        return table.iloc[:, order_of_assets(list(table.columns), list(returns.columns))]

    return jax.tree.map_with_path(matched, features, is_leaf=is_table)


def state_by_label(state: Any, assets: pd.Index) -> Any:
    """The same pytree, with each series as a vector in the order of the assets."""

    def matched(path: tuple[Any, ...], leaf: Any) -> Any:
        if not isinstance(leaf, pd.Series):
            return leaf
        return np.array(matching.labels_by_asset(leaf, assets, state_name(path)))

    return jax.tree.map_with_path(matched, state)


def costs_by_label(costs: Any, returns: pd.DataFrame) -> Any:
    """Costs by asset as a vector, and costs by date as (n, 1) or (n, p)."""
    assets, given = returns.columns, matching.from_polars(costs)
    by_date = (
        isinstance(given, pd.Series | pd.DataFrame)
        and len(given) > 1
        and not given.index.isin(assets).all()
        and (len(given) >= len(returns) or dates_of(given.index) is not None)
    )
    if not by_date:
        return matching.by_asset(costs, assets, "costs", 0.0)
    table = matching.by_date(given, returns.index, "costs")
    rates = np.asarray(as_floats(table, "costs"))
    if given.ndim == 1 or (table.shape[1] == 1 and table.columns[0] not in assets):
        return rates
    columns = pd.Series(range(table.shape[1]), table.columns)
    source = matching.by_asset(columns, assets, "costs", -1).astype(int)
    return np.where(source >= 0, rates[:, source], 0.0)


def warn_of_ready_estimates(options: dict[str, Any]) -> None:
    """Warn of moments that ``hm.labelled`` was given, since no window estimates those anew."""
    for name, value in options.items():
        if not isinstance(value, str | bool | list | tuple | Target | None):
            warn(
                f"Every window gets the {name} that hm.labelled was given. If that was estimated "
                "from these returns, the rule sees the future. Estimate it in the rule.",
                argument=name,
            )


def on_arrays(rule: Rule, data: "Labelled", tables: Any, start: Any) -> Rule:
    """The rule as ``hm.portfolio.backtest`` calls it, with these features and this first state."""
    warn_of_ready_estimates(data._options)
    asks, assets = asked_by(rule, bool(data._gaps), tables, start), data.assets

    def in_order(answer: Any) -> Any:
        if not isinstance(answer, LabelledOptimum):
            return matching.by_asset(answer, assets, "The rule's result", 0.0)
        weights = answer.weights.fillna(0)  # if they are NaN, the status fails the window
        return Decision(data._weights(weights, "The rule's result"), answer.result.status)

    def named(first: Any, leaf: Any) -> Any:
        return pd.Series(leaf, assets) if isinstance(first, pd.Series) else leaf

    def array_rule(
        past: np.ndarray,
        current: np.ndarray,
        period: int,
        available: Any = True,
        features: Any = None,
        state: Any = None,
    ) -> Any:
        rows = slice(period - len(past), period)

        def dated(table: Any, cells: np.ndarray) -> Any:
            return table.iloc[rows].copy() if library_of(table) else cells

        held, listed = pd.Series(current, assets), pd.Series(available, assets)
        features = jax.tree.map(dated, tables, features, is_leaf=is_table)
        offers = Offers(
            held, len(past), period, listed, features, jax.tree.map(named, start, state)
        )
        answer = ask(rule, asks, data._during(rows), offers)
        if start is None:
            return in_order(answer)
        answer, state = split_answer(answer)
        return in_order(answer), state_by_label(state, assets)

    return array_rule

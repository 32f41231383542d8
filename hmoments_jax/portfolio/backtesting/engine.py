"""The backtest: a rule sees the past, and its weights meet the future."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, as_weights, known, require_rows
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_dates, check_order
from hmoments_jax.core.plausible import check_rate, periods_a_year, require_simple, summary_of
from hmoments_jax.core.protocols import Rule
from hmoments_jax.core.records import Record, static
from hmoments_jax.core.tracing import NOT_JAX
from hmoments_jax.portfolio.backtesting.costs import as_costs
from hmoments_jax.portfolio.backtesting.features import as_features
from hmoments_jax.portfolio.backtesting.ledger import Account, Block, Entry, wealth_and_drawdown
from hmoments_jax.portfolio.backtesting.rules import asked_by
from hmoments_jax.portfolio.backtesting.state import as_state
from hmoments_jax.portfolio.backtesting.universe import (
    Gaps,
    as_rates,
    as_universe,
    earned,
    require_reachable,
)
from hmoments_jax.portfolio.backtesting.windows import Carried, Run, through_windows


class Backtest(Record):
    """A portfolio's history, with one entry for each of the T periods after the first window.

    Attributes:
        rows: Each period's row in the returns, (T,). The dates are ``x.index[np.asarray(rows)]``.
        weights: The shares of wealth held through each period, (T, p). The rest is cash.
        returns: After costs, (T,).
        gross_returns: Before costs, (T,).
        wealth: At the end of each period, from a start of 1, (T,).
        drawdown: The fall of wealth from its peak so far, positive, (T,).
        turnover: Σ|trade| at the start of each period, (T,). Purchases and sales both count.
        costs: The share of wealth that those trades cost, (T,).
        rebalanced: Whether the rule's weights were taken at the start of the period, (T,).
        failed: Whether the rule was asked and failed, so that the holdings were kept, (T,).
        status: A ``Status`` for each period, (T,): the rule's own, ``RULE_RAISED``,
            ``INVALID_INPUT`` for weights or returns that are not finite, or ``RUINED``. With gaps,
            ``UNAVAILABLE`` says that the rule wanted an asset that was not listed, and
            ``TOO_FEW_OBSERVATIONS`` that a holding had no return.
        final_weights: The holdings after the last period, (p,).
        errors: (row, message) for each window on which the rule raised an exception.
        gaps: Where an asset was held but had no return, (T, p). None unless gaps are kept.
        final_state: The rule's state after its last window that did not fail. None without state.
    """

    rows: Array
    weights: Array
    returns: Array
    gross_returns: Array
    wealth: Array
    drawdown: Array
    turnover: Array
    costs: Array
    rebalanced: Array
    failed: Array
    status: Array
    final_weights: Array
    errors: tuple[tuple[int, str], ...] = static(default=())
    _: dataclasses.KW_ONLY
    gaps: Array | None = None
    final_state: Any = None

    def _shown(self) -> dict[str, Any]:
        if self.rows.ndim > 1:
            return self._public()
        names = "returns", "wealth", "drawdown", "turnover", "status"
        periods = {"row": self.rows} | {n: vars(self)[n] for n in names}
        return periods | {
            "assets": self.weights.shape[1],
            "failed windows": np.count_nonzero(self.failed),
            "first error": self.errors[0][1] if self.errors else None,
        }


@kernel("window", "every")
def _arrange(
    x: Array,
    initial: Array,
    risk_free: Array,
    costs: Array,
    gaps: Gaps | None,
    window: int,
    every: int,
) -> tuple[Account, Block]:
    """The first account, and the periods in blocks, all in x's dtype."""

    def in_blocks(rows: Array) -> Array:
        padding = -(len(x) - window) % every  # periods of zero returns, which change nothing
        padded = jnp.pad(rows[window:], [(0, padding)] + [(0, 0)] * (rows.ndim - 1))
        return padded.reshape(-1, every, *rows.shape[1:])

    cash = in_blocks(jnp.broadcast_to(risk_free.astype(x.dtype), len(x)))
    costs = jnp.broadcast_to(costs.astype(x.dtype), x.shape)[window::every]
    if gaps is None:
        blocks = Block(in_blocks(x), cash, costs)
    else:
        absent = jnp.isnan(x)
        listed = ~absent[window - 1 : -1 : every]
        blocks = Block(in_blocks(earned(x, gaps)), cash, costs, in_blocks(absent), listed)
    return Account(initial.astype(x.dtype), jnp.array(True)), blocks


@kernel("window", "periods", "errors")
def _history(
    account: Account, entries: Entry, window: int, periods: int, errors: tuple[tuple[int, str], ...]
) -> Backtest:
    flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:periods], entries)
    wealth, drawdown = wealth_and_drawdown(flat.returns)
    return Backtest(
        rows=jnp.arange(window, window + periods, dtype=jnp.int32),
        wealth=wealth,
        drawdown=drawdown,
        final_weights=account.weights,
        errors=errors,
        **flat._asdict(),
    )


def backtest(
    x: Data,
    rule: Rule,
    window: int,
    *,
    every: int = 1,
    expanding: bool = False,
    costs: Data = 0.0,
    initial: Data | None = None,
    risk_free: Data = 0.0,
    compiled: bool = True,
    missing: str = "error",
    min_periods: int | None = None,
    delisting_return: Data = 0.0,
    features: Any = None,
    state: Any = None,
) -> Backtest:
    """Hold in period t the weights w that a rule chose from the rows before t.

    With holdings h before the trade, the period earns g = w'x_t + (1 − Σw) · risk_free before
    costs and (1 − Σ costs · |w − h|)(1 + g) − 1 after them. The weights then drift to
    w · (1 + x_t) / (1 + g). After a total loss nothing more is held or earned.

    A window fails if its weights are not finite, or if their status is not ``Status.usable``.
    The holdings are then kept and the run goes on. The result can be differentiated in the
    returns, the features, the costs, the first state and the rule's parameters.

    Args:
        x: Simple returns (n, p) in fractions, oldest first.
        rule: A pure function from a window of returns to weights (p,), or to a result with
            ``.weights`` and ``.status``. A parameter named ``current`` gets the holdings, and one
            named ``period`` gets t, unless a partial has bound it. The rule is traced at each
            call, so it sees the present value of a global.
        window: How many rows the rule sees, or sees at first if ``expanding``.
        every: The number of periods between trades.
        expanding: Show the rule all earlier rows. That is one program if the rule only hands its
            window to estimators or to ``hm.tail_risk``. It is also if the rule has a parameter
            ``rows``: that gets their number, and the window is padded with zeros to the shape of
            x, as are the features. Otherwise each length of window is compiled anew.
        costs: The cost of trading one unit: one number, one per asset (p,), or by date: (n, p),
            (n, 1) or a dated series. Row t is charged for the trade at the start of period t.
        initial: The holdings (p,) before the first trade. By default all is cash.
        risk_free: The return on cash per period, also paid to borrow it: one number, or (n,).
        compiled: If false, the rule may be any Python function, and gets NumPy arrays that are
            never padded. An exception then fails its window only, unless every window raises.
        missing: ``error``, or ``keep`` for a universe that changes. The window then has NaN in its
            gaps. An asset is listed if it has a return in the window's last row. What is not listed
            is sold, and a weight for it stays in cash. A parameter named ``available`` gets the
            listed assets that have enough returns in the window, as booleans (p,).
        min_periods: How many are enough, as in ``hm.estimate``.
        delisting_return: What a holding earns in the first period of a gap: one number, or one per
            asset. It then earns 0 until it is sold, or has a return again.
        features: An array or table (n, ...), or a dict or other pytree of them. Row t holds what
            was known at the end of period t, or NaN. The rule's parameter ``features`` gets the
            window's rows as arrays, so the last is row t − 1. Dates, and the order of columns
            that are the assets, must be those of x.
        state: A pytree of arrays, for the rule's parameter ``state``. The rule then returns
            (weights or result, new state), of the same structure and shapes. A window that fails
            keeps the old state. One that makes a finite entry NaN or infinite fails.

    Returns:
        A ``Backtest`` of the n − window periods from row ``window`` on.

    Examples:
        >>> x = [[0.0, 0.0], [0.1, -0.1], [0.1, 0.0]]
        >>> run = hm.portfolio.backtest(x, lambda window: jnp.array([0.5, 0.5]), 1, every=2)
        >>> print(run.rows, run.weights[1].round(3), run.wealth.round(3))
        [1 2] [0.55 0.45] [1.    1.055]

        A rule that moves half of the way to the latest signal:

        >>> def follow(window, features, state):
        ...     weights = (state + features[-1]) / 2
        ...     return weights, weights
        >>> signal = [[1.0, 0.0], [0.0, 1.0], [9.0, 9.0]]
        >>> run = hm.portfolio.backtest(x, follow, 1, features=signal, state=np.zeros(2))
        >>> print(run.weights[0], run.final_state)
        [0.5 0. ] [0.25 0.5 ]
    """
    table, (x, gaps) = x, as_universe(x, missing, min_periods, delisting_return)
    (n, p), asks = x.shape, asked_by(rule, gaps is not None, features, state)
    window, every = as_count(window, "window"), as_count(every, "every")
    require_rows(n, window + 1, f"A backtest with a window of {window}", ", or a shorter window")
    require_simple(x, "x")
    require_reachable(gaps, n - 1 if expanding else window)
    initial = as_weights(np.zeros(p) if initial is None else initial, p, "initial")
    rates, risk_free = risk_free, as_rates(risk_free, "risk_free", n, "rows of x")
    check_order(table)
    check_dates(table, "x", rates, "risk_free")
    if (cells := known(risk_free)) is not None and cells.any():
        check_rate(risk_free, periods_a_year(table), summary_of(x))
    every = min(every, n - window)
    costs, features = as_costs(costs, table, n, p), as_features(features, table, x)
    account, blocks = _arrange(x, initial, risk_free, costs, gaps, window, every)
    run = Run(x, features, Carried(account, as_state(state, account.weights.dtype)), blocks, gaps)
    try:
        end, entries, errors = through_windows(
            rule, asks, run, window, every, bool(expanding), compiled
        )
    except NOT_JAX as error:
        raise InputError(
            "The rule needs the values of its window, as NumPy and Python's `if` do, so JAX cannot "
            "trace it. Write it with jax.numpy, or pass compiled=False outside any transformation."
        ) from error
    messages = tuple((row, f"{type(error).__name__}: {error}") for row, error in errors.items())
    history = _history(end.account, entries, window, n - window, messages)
    return dataclasses.replace(history, final_state=end.state)

"""The backtest: a rule sees the past, and its weights meet the future."""

import dataclasses
import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_count,
    as_weights,
    known,
    refuse_labels,
    refuse_values,
    require_rows,
)
from hmoments_jax.core.kernel import disposable, kernel
from hmoments_jax.core.labels import check_dates, check_order
from hmoments_jax.core.plausible import check_rate, periods_a_year, require_simple, summary_of
from hmoments_jax.core.protocols import Rule
from hmoments_jax.core.records import Record, static
from hmoments_jax.core.status import Status
from hmoments_jax.core.tracing import NOT_JAX, Traced
from hmoments_jax.moments.padding import Window
from hmoments_jax.portfolio.backtesting.ledger import (
    Account,
    Block,
    Entry,
    trade_and_hold,
    wealth_and_drawdown,
)
from hmoments_jax.portfolio.backtesting.rules import (
    Decision,
    as_decision,
    ask,
    asked_by,
    decide,
    traced_rule,
)
from hmoments_jax.portfolio.backtesting.universe import (
    Gaps,
    as_rates,
    as_universe,
    available_after,
    earned,
    require_reachable,
)


class _Books(NamedTuple):
    """The first account, the periods in blocks and the costs, all in x's dtype."""

    account: Account
    blocks: Block
    costs: Array
    gaps: Gaps | None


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


@kernel("window", "every")
def _arrange(
    x: Array,
    initial: Array,
    risk_free: Array,
    costs: Array,
    gaps: Gaps | None,
    window: int,
    every: int,
) -> _Books:
    def in_blocks(rows: Array) -> Array:
        padding = -(len(x) - window) % every  # periods of zero returns, which change nothing
        padded = jnp.pad(rows[window:], [(0, padding)] + [(0, 0)] * (rows.ndim - 1))
        return padded.reshape(-1, every, *rows.shape[1:])

    cash = in_blocks(jnp.broadcast_to(risk_free.astype(x.dtype), len(x)))
    if gaps is None:
        blocks = Block(in_blocks(x), cash)
    else:
        absent = jnp.isnan(x)
        listed = ~absent[window - 1 : -1 : every]
        blocks = Block(in_blocks(earned(x, gaps)), cash, in_blocks(absent), listed)
    account = Account(initial.astype(x.dtype), jnp.array(True))
    return _Books(account, blocks, costs.astype(x.dtype), gaps)


@disposable
def _in_one_loop(
    x: Array, rule: Traced, books: _Books, window: int, every: int, expanding: bool
) -> tuple[Account, Entry]:
    def step(account: Account, data: tuple[Array, Block]) -> tuple[Account, Entry]:
        row, block = data
        if expanding:
            past, rows = jnp.where(jnp.arange(len(x))[:, None] < row, x, 0), row
        else:
            past, rows = jax.lax.dynamic_slice_in_dim(x, row - window, window), jnp.int32(window)
        available = available_after(past, rows, books.gaps)
        decision = decide(rule, past, account.weights, rows, row, available)
        return trade_and_hold(account, decision, block, books.costs)

    rows = jnp.arange(window, len(x), every, dtype=jnp.int32)
    return loops.scan(step, books.account, (rows, books.blocks))


def _for_all_windows(
    rule: Rule, asks: tuple[str, ...], n: int, window: int, expanding: bool, current: Array
) -> Traced | None:
    """One trace of the rule that serves every window, if there is one."""
    if not expanding or "rows" in asks:
        return traced_rule(rule, asks, n if expanding else window, current)
    misuses: list[None] = []
    shown = functools.partial(Window, least=window, misused=lambda: misuses.append(None))
    try:
        traced = traced_rule(rule, asks, n, current, shown)
    except Exception:  # it does more than estimate. A fault of its own shows on the exact windows
        return None
    return None if misuses else traced


@disposable
def _decide_once(rule: Traced, *arguments: Any) -> Decision:
    return decide(rule, *arguments)


def _on_host(array: Array) -> Any:
    """A copy in NumPy, where slices of new lengths compile nothing, unless the array is traced."""
    return array if known(array) is None else np.array(array)


def _window_by_window(
    x: Array,
    rule: Rule,
    asks: tuple[str, ...],
    books: _Books,
    window: int,
    every: int,
    expanding: bool,
    compiled: bool,
) -> tuple[Account, Entry, dict[int, Exception]]:
    account, entries, errors = books.account, [], {}
    blocks, table = jax.tree.map(_on_host, books.blocks), _on_host(x)

    for i, row in enumerate(range(window, len(x), every)):
        past = table[0 if expanding else row - window : row]
        available = available_after(past, len(past), books.gaps)
        answer: object
        try:
            if compiled:
                traced = traced_rule(rule, asks, len(past), account.weights)
                offers = account.weights, np.int32(len(past)), np.int32(row), available
                answer = _decide_once(traced, past, *offers)
            else:
                answer = ask(
                    rule, asks, _on_host(past), _on_host(account.weights), len(past), row, available
                )
        except NOT_JAX:
            raise
        except Exception as error:
            errors[row] = error
            answer = Decision(account.weights, jnp.int32(Status.RULE_RAISED))
        decision = as_decision(answer, account.weights)
        block = jax.tree.map(operator.itemgetter(i), blocks)
        account, entry = trade_and_hold(account, decision, block, books.costs)
        entries.append(entry)
    if len(errors) == len(entries):
        raise errors[window]  # a fault in the rule, not in a window
    return account, jax.tree.map(lambda *leaves: jnp.stack(leaves), *entries), errors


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


def as_costs(costs: Data, assets: int) -> Array:
    """The cost of trading one unit, for all assets or for each."""
    refuse_labels(costs, "costs")
    costs = as_rates(costs, "costs", assets, "assets")
    remedy = "Pass fractions of the amount traded, from 0 to below 1: 0.001 for 10 basis points."
    refuse_values(costs, "costs", lambda cells: (cells < 0) | (cells >= 1), remedy)
    return costs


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
) -> Backtest:
    """Hold in period t the weights w that a rule chose from the rows before t.

    With holdings h before the trade, the period earns g = w'x_t + (1 − Σw) · risk_free before
    costs and (1 − Σ costs · |w − h|)(1 + g) − 1 after them. The weights then drift to
    w · (1 + x_t) / (1 + g). After a total loss nothing more is held or earned.

    A window fails if its weights are not finite, or if their status is not ``Status.usable``.
    The holdings are then kept and the run goes on. The result can be differentiated in the
    returns, the costs and the rule's parameters.

    Args:
        x: Simple returns (n, p) in fractions, oldest first.
        rule: A pure function from a window of returns to weights (p,), or to a result with
            ``.weights`` and ``.status``. A parameter named ``current`` gets the holdings, and one
            named ``period`` gets t, with which to look up other data, unless a partial has
            bound it. The rule is traced at each call, so it sees the present value of a global.
        window: How many rows the rule sees, or sees at first if ``expanding``.
        every: The number of periods between trades.
        expanding: Show the rule all earlier rows. That is one program if the rule only hands its
            window to estimators or to ``hm.tail_risk``. It is also if the rule has a parameter
            ``rows``: that gets their number, and the window is padded with zeros to the shape of
            x. Otherwise each length of window is compiled anew.
        costs: The cost of trading one unit: one number, or one per asset.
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

    Returns:
        A ``Backtest`` of the n − window periods from row ``window`` on.

    Examples:
        >>> x = [[0.0, 0.0], [0.1, -0.1], [0.1, 0.0]]
        >>> run = hm.portfolio.backtest(x, lambda window: jnp.array([0.5, 0.5]), 1, every=2)
        >>> print(run.rows, run.weights[1].round(3), run.wealth.round(3))
        [1 2] [0.55 0.45] [1.    1.055]
    """
    table, (x, gaps) = x, as_universe(x, missing, min_periods, delisting_return)
    (n, p), asks = x.shape, asked_by(rule, gaps is not None)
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
    books = _arrange(x, initial, risk_free, as_costs(costs, p), gaps, window, every)
    errors: dict[int, Exception] = {}
    try:
        current = books.account.weights
        if compiled and (traced := _for_all_windows(rule, asks, n, window, expanding, current)):
            account, entries = _in_one_loop(
                x, traced, books, window=window, every=every, expanding=bool(expanding)
            )
        else:
            account, entries, errors = _window_by_window(
                x, rule, asks, books, window, every, expanding, compiled
            )
    except NOT_JAX as error:
        raise InputError(
            "The rule needs the values of its window, as NumPy and Python's `if` do, so JAX cannot "
            "trace it. Write it with jax.numpy, or pass compiled=False outside any transformation."
        ) from error
    messages = tuple((row, f"{type(error).__name__}: {error}") for row, error in errors.items())
    return _history(account, entries, window, n - window, messages)

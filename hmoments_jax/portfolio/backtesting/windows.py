"""Take a rule through its windows: in one compiled loop if it can be, and else one at a time."""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.core.kernel import disposable
from hmoments_jax.core.protocols import Rule
from hmoments_jax.core.status import Status
from hmoments_jax.core.tracing import NOT_JAX, Traced
from hmoments_jax.moments.padding import Window
from hmoments_jax.portfolio.backtesting.ledger import Account, Block, Entry, trade_and_hold
from hmoments_jax.portfolio.backtesting.rules import (
    Decision,
    Offers,
    as_decision,
    ask,
    decide,
    traced_rule,
)
from hmoments_jax.portfolio.backtesting.state import StateError, state_after
from hmoments_jax.portfolio.backtesting.universe import Gaps, available_after


class Carried(NamedTuple):
    """What one window leaves to the next."""

    account: Account
    state: Any


class Run(NamedTuple):
    """The arrays of a backtest. A rule sees rows of the first two, and the blocks are traded."""

    x: Array
    features: Any
    start: Carried
    blocks: Block
    gaps: Gaps | None


def through_windows(
    rule: Rule,
    asks: tuple[str, ...],
    run: Run,
    window: int,
    every: int,
    expanding: bool,
    compiled: bool,
) -> tuple[Carried, Entry, dict[int, Exception]]:
    """What is left at the end, the entries in blocks, and what the rule raised in which row."""
    if compiled and (traced := _for_all_windows(rule, asks, run, window, expanding)):
        return *_in_one_loop(traced, run, window=window, every=every, expanding=expanding), {}
    return _window_by_window(rule, asks, run, window, every, expanding, compiled)


def _act(before: Carried, decision: Decision, block: Block) -> tuple[Carried, Entry]:
    account, entry = trade_and_hold(before.account, decision._replace(state=None), block)
    if (state := before.state) is not None:
        state = state_after(decision.status, decision.state, state)
    return Carried(account, state), entry


def _for_all_windows(
    rule: Rule, asks: tuple[str, ...], run: Run, window: int, expanding: bool
) -> Traced | None:
    """One trace of the rule that serves every window, if there is one."""
    n, offers = len(run.x), (run.start.account.weights, run.features, run.start.state)
    if not expanding or "rows" in asks:
        return traced_rule(rule, asks, n if expanding else window, *offers)
    if "features" in asks:  # without `rows`, it would take the padding for their last row
        return None
    misuses: list[None] = []
    shown = functools.partial(Window, least=window, misused=lambda: misuses.append(None))
    try:
        traced = traced_rule(rule, asks, n, *offers, shown)
    except Exception:  # it does more than estimate. A fault of its own shows on the exact windows
        return None
    return None if misuses else traced


@disposable
def _in_one_loop(
    rule: Traced, run: Run, window: int, every: int, expanding: bool
) -> tuple[Carried, Entry]:
    def step(before: Carried, data: tuple[Array, Block]) -> tuple[Carried, Entry]:
        row, block = data

        def seen(table: Array) -> Array:
            if not expanding:
                return jax.lax.dynamic_slice_in_dim(table, row - window, window)
            earlier = jnp.expand_dims(jnp.arange(len(table)) < row, range(1, table.ndim))
            return jnp.where(earlier, table, jnp.zeros_like(table))

        past, features = jax.tree.map(seen, (run.x, run.features))
        rows = row if expanding else jnp.int32(window)
        available = available_after(past, rows, run.gaps)
        offers = Offers(before.account.weights, rows, row, available, features, before.state)
        return _act(before, decide(rule, past, offers), block)

    rows = jnp.arange(window, len(run.x), every, dtype=jnp.int32)
    return loops.scan(step, run.start, (rows, run.blocks))


@disposable
def _decide_once(rule: Traced, past: Array, offers: Offers) -> Decision:
    return decide(rule, past, offers)


def _on_host(tree: Any) -> Any:
    """Copies in NumPy, where slices of new lengths compile nothing, of what NumPy can hold."""

    def copy(leaf: Any) -> Any:
        if isinstance(leaf, jax.core.Tracer) or not getattr(leaf, "is_fully_addressable", True):
            return leaf
        return leaf if jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key) else np.array(leaf)

    return jax.tree.map(copy, tree)


def _window_by_window(
    rule: Rule,
    asks: tuple[str, ...],
    run: Run,
    window: int,
    every: int,
    expanding: bool,
    compiled: bool,
) -> tuple[Carried, Entry, dict[int, Exception]]:
    carried, entries, errors = run.start, [], {}
    blocks, tables = _on_host((run.blocks, (run.x, run.features)))

    for i, row in enumerate(range(window, len(run.x), every)):
        seen = operator.itemgetter(slice(0 if expanding else row - window, row))
        past, features = jax.tree.map(seen, tables)
        current, state, rows = carried.account.weights, carried.state, len(past)
        available = available_after(past, rows, run.gaps)
        try:
            if compiled:
                traced = traced_rule(rule, asks, rows, current, features, state)
                offers = Offers(current, np.int32(rows), np.int32(row), available, features, state)
                decision = _decide_once(traced, past, offers)
            else:
                past, held, features, kept = _on_host((past, current, features, state))
                answer = ask(rule, asks, past, Offers(held, rows, row, available, features, kept))
        except (*NOT_JAX, StateError):
            raise
        except Exception as error:
            errors[row] = error
            decision = Decision(current, jnp.int32(Status.RULE_RAISED), state)
        else:
            if not compiled:
                decision = as_decision(answer, current, state)
        carried, entry = _act(carried, decision, jax.tree.map(operator.itemgetter(i), blocks))
        entries.append(entry)
    if len(errors) == len(entries):
        raise errors[window]  # a fault in the rule, not in a window
    return carried, jax.tree.map(lambda *leaves: jnp.stack(leaves), *entries), errors

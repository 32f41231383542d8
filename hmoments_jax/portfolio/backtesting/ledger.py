"""The bookkeeping of a portfolio: trades, their costs, drift and wealth."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.portfolio.backtesting.rules import Decision


class Account(NamedTuple):
    """The holdings (p,) as shares of wealth, and whether any wealth is left."""

    weights: Array
    solvent: Array


class Entry(NamedTuple):
    """What happened in one period. The fields are those of ``Backtest``."""

    weights: Array
    returns: Array
    gross_returns: Array
    turnover: Array
    costs: Array
    rebalanced: Array
    failed: Array
    status: Array
    gaps: Array | None


class Block(NamedTuple):
    """The k periods from one trade to the next."""

    assets: Array  # (k, p)
    cash: Array  # (k,)
    costs: Array  # (p,), of the one trade
    #: Where an asset has no return (k, p), and which had one just before (p,). None without gaps.
    gaps: Array | None = None
    listed: Array | None = None


@kernel()
def trade_and_hold(account: Account, decision: Decision, block: Block) -> tuple[Account, Entry]:
    """Trade once, and hold through the block."""

    def period(account: Account, data: tuple[Any, ...]) -> tuple[Account, Entry]:
        due, assets, rate, gaps = data
        due &= account.solvent
        rebalanced = due & Status.usable(decision.status)
        weights = jnp.where(rebalanced, decision.weights, account.weights)
        cautions = [jnp.where(due, decision.status, Status.OK)]
        if block.listed is not None and gaps is not None:
            # What is not listed is sold, even if the rule failed. An order for it stays in cash.
            refused = rebalanced & (jnp.any((weights != 0) & ~block.listed) | ~block.listed.any())
            weights = jnp.where(due & ~block.listed, 0, weights)
            gaps &= weights != 0
            cautions.insert(0, flag(refused, Status.UNAVAILABLE))
            cautions.append(flag(jnp.any(gaps), Status.TOO_FEW_OBSERVATIONS))
        traded = jnp.abs(weights - account.weights)
        cost = jnp.sum(block.costs * traded)

        # Traced returns may be NaN. They spoil this period's figures, but not the holdings.
        valid = jnp.isfinite(rate + cost + assets.sum()) & jnp.all(block.costs >= 0)
        assets, rate = jnp.where(valid, assets, 0), jnp.where(valid, rate, 0)
        gross = jnp.where(
            account.solvent, jnp.sum(weights * assets) + (1 - weights.sum()) * rate, 0
        )
        solvent = account.solvent & (gross > -1) & ~(cost >= 1)
        net = jnp.where(account.solvent & ~solvent, -1, gross - cost * (1 + gross))
        drifted = jnp.where(solvent, weights * (1 + assets) / jnp.where(solvent, 1 + gross, 1), 0)
        status = first_problem(
            flag(~valid, Status.INVALID_INPUT),
            flag(~solvent, Status.RUINED),
            *cautions,
        )
        net, gross = jnp.where(valid, net, jnp.nan), jnp.where(valid, gross, jnp.nan)
        entry = Entry(
            weights, net, gross, traded.sum(), cost, rebalanced, due & ~rebalanced, status, gaps
        )
        return Account(drifted, solvent), entry

    first = jnp.arange(len(block.cash)) == 0
    return loops.scan(period, account, (first, block.assets, block.cash, block.gaps))


def log_growth(returns: Array) -> Array:
    """log(1 + r), with 0 in place of a total loss, so that derivatives stay finite."""
    return jnp.log1p(jnp.where(returns <= -1, 0, returns))


def wealth_and_drawdown(returns: Array) -> tuple[Array, Array]:
    """Wealth after each period from a start of 1, and its fall from the peak so far."""
    level = jnp.cumsum(log_growth(returns))
    peak = jax.lax.associative_scan(jnp.maximum, jnp.maximum(level, 0))
    ruined = jnp.cumsum(returns <= -1) > 0
    return jnp.where(ruined, 0, jnp.exp(level)), jnp.where(ruined, 1, 0.0 - jnp.expm1(level - peak))

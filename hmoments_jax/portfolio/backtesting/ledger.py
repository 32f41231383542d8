"""The bookkeeping of a portfolio: trades, their costs, drift and wealth."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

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


@kernel()
def trade_and_hold(
    account: Account, decision: Decision, x: Array, cash: Array, costs: Array
) -> tuple[Account, Entry]:
    """Trade once, and hold through the returns x (k, p) of the assets and (k,) of cash."""

    def period(account: Account, data: tuple[Array, Array, Array]) -> tuple[Account, Entry]:
        due, assets, rate = data
        due &= account.solvent
        rebalanced = due & Status.usable(decision.status)
        weights = jnp.where(rebalanced, decision.weights, account.weights)
        traded = jnp.abs(weights - account.weights)
        cost = jnp.sum(costs * traded)

        # Traced returns may be NaN. They spoil this period's figures, but not the holdings.
        valid = jnp.isfinite(rate + cost + assets.sum()) & jnp.all(costs >= 0)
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
            jnp.where(due, decision.status, Status.OK),
        )
        net, gross = jnp.where(valid, net, jnp.nan), jnp.where(valid, gross, jnp.nan)
        entry = Entry(
            weights, net, gross, traded.sum(), cost, rebalanced, due & ~rebalanced, status
        )
        return Account(drifted, solvent), entry

    return jax.lax.scan(period, account, (jnp.arange(len(x)) == 0, x, cash))


def log_growth(returns: Array) -> Array:
    """log(1 + r), with 0 in place of a total loss, so that derivatives stay finite."""
    return jnp.log1p(jnp.where(returns <= -1, 0, returns))


def wealth_and_drawdown(returns: Array) -> tuple[Array, Array]:
    """Wealth after each period from a start of 1, and its fall from the peak so far."""
    level = jnp.cumsum(log_growth(returns))
    peak = jax.lax.associative_scan(jnp.maximum, jnp.maximum(level, 0))
    ruined = jnp.cumsum(returns <= -1) > 0
    return jnp.where(ruined, 0, jnp.exp(level)), jnp.where(ruined, 1, 0.0 - jnp.expm1(level - peak))

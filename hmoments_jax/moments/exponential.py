"""Exponentially weighted comoments."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, as_table, known, require_choice
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_order
from hmoments_jax.moments.comoment import Comoment, as_comoment, sum_of_powers
from hmoments_jax.moments.terms import Dense, merged
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt, unit_of


def _as_decay(decay: Data, name: str) -> Array:
    array = as_floats(decay, name)
    value = known(array)
    if array.ndim or (value is not None and not 0 < value <= 1):
        raise InputError(f"{name} is {decay!r}. Pass one number above 0 and at most 1, like 0.97.")
    return array


def _discounts(decay: Array, x: Array) -> Array:
    """decay^age for each row, where the last has age 0. NaN for a traced decay out of range."""
    decay = jnp.where((decay > 0) & (decay <= 1), decay, jnp.nan).astype(x.dtype)
    return jnp.exp(jnp.log(decay) * jnp.arange(len(x) - 1, -1, -1, dtype=x.dtype))


@kernel("order")
def _ewma(x: Array, decay: Array, variance_decay: Array | None, order: int) -> Comoment:
    weights = _discounts(decay, x)
    weights /= weights.sum()
    if variance_decay is not None:
        recent, squares = _discounts(variance_decay, x), (x / unit_of(x, axis=0)) ** 2
        x *= safe_sqrt(ratio(recent @ squares / recent.sum(), weights @ squares))
    return sum_of_powers(x, weights, order)


def ewma_comoment(
    x: Data, order: int, decay: Data = 0.97, variance_decay: Data | None = None
) -> Comoment:
    """The exponentially weighted comoment Σ_t a_t x_t^⊗order, a_t ∝ decay^(n − t), Σ a_t = 1.

    The returns are not centred: subtract a mean first if it matters.

    Args:
        x: Returns (n, p), oldest first.
        order: 2, 3 or 4.
        decay: In (0, 1]. 1 means equal weights.
        variance_decay: If given, each column is first rescaled so that its second moment is the
            one under this decay, while its correlations stay those under ``decay``.

    Examples:
        >>> print(hm.moments.ewma_comoment([[3.0], [0.0]], 2, decay=0.5).dense().round(9))
        [[3.]]
    """
    require_choice(order, (2, 3, 4), "order")
    if variance_decay is not None:
        variance_decay = _as_decay(variance_decay, "variance_decay")
    check_order(x)
    return _ewma(as_table(x), _as_decay(decay, "decay"), variance_decay, int(order))


@kernel()
def _update(previous: Comoment, x: Array, decay: Array) -> Comoment:
    x, decay = x.astype(previous.dtype), decay.astype(previous.dtype)
    discounts = _discounts(decay, x)
    news = sum_of_powers(x, (1 - decay) * discounts, previous.order)
    updated = previous * (decay * discounts[0]) + news
    if any(isinstance(term, Dense) for term in previous.terms):
        return dataclasses.replace(updated, terms=(Dense(updated.dense(), updated.order),))
    return dataclasses.replace(updated, terms=merged(updated.terms))


def ewma_update(previous: Comoment | Data, x: Data, decay: Data = 0.97) -> Comoment:
    """Apply M ← decay · M + (1 − decay) · x_t^⊗order for each new row x_t in turn.

    An operator keeps the new rows, and so grows. A comoment made by ``Comoment.from_dense`` stays
    dense and keeps its shape, which a ``jax.lax.scan`` over periods needs.

    Args:
        previous: The estimate so far, or a dense array.
        x: New returns, not centred: rows (m, p), oldest first, or one row (p,).
        decay: In (0, 1].

    Examples:
        >>> previous = hm.Comoment.from_dense([[4.0]])
        >>> print(hm.moments.ewma_update(previous, [[2.0], [0.0]], decay=0.5).dense())
        [[2.]]
    """
    previous = as_comoment(previous, "previous")
    previous.require_single()
    rows = as_floats(x, "x")
    if rows.ndim == 2 or previous.assets == 1:
        check_order(x)
    if rows.ndim == 1:
        rows = rows[:, None] if previous.assets == 1 else rows[None]
    if rows.ndim != 2 or rows.shape[1] != previous.assets or not rows.size:
        raise InputError(
            f"x has shape {rows.shape}, but the estimate has {previous.assets} assets. "
            "Pass rows with one return per asset."
        )
    return _update(previous, rows, _as_decay(decay, "decay"))

"""Intervals for any function of a table, by the block bootstrap."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_returns, known, require_rows, wrong_kind
from hmoments_jax.core.kernel import disposable
from hmoments_jax.core.labels import check_order
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.core.tracing import NOT_JAX, Traced, trace
from hmoments_jax.models.forecasting.law import Forecast
from hmoments_jax.moments import Comoment, Comoments
from hmoments_jax.numerics.blocks import Resampling, as_resampling, short_block

_OPERATORS = Comoment, Comoments, Forecast


class Interval(Record):
    """An ``estimate``, the ``lower`` and ``upper`` end of its confidence interval, and a status."""

    estimate: Any
    lower: Any
    upper: Any
    status: Array


def _is_float(leaf: Array) -> bool:
    return jnp.issubdtype(leaf.dtype, jnp.floating)


def _status_of(result: object) -> Array:
    """A result's own status. If it has several, they are usable together if any is."""
    codes = jnp.ravel(jnp.asarray(getattr(result, "status", Status.OK), jnp.int32))
    usable = Status.usable(codes)
    return jnp.where(usable.any(), jnp.where(usable, codes, 0).max(), codes.max())


def _bootstrap(resampling: Resampling, function: Traced, x: Array) -> Interval:
    def resample(rows: Array) -> tuple[Any, Array]:
        result = function(x[rows])
        return result, _status_of(result)

    draws, statuses = resampling.map(resample, len(x), 8 * x.size)
    stands = Status.usable(statuses[1:])
    estimate = jax.tree.map(lambda leaf: leaf[0], draws)
    lost, blank, ends = ~stands.all(), jnp.bool_(False), []
    for leaf in jax.tree.leaves(draws):
        if not _is_float(leaf):
            ends.append((leaf[0], leaf[0]))
            continue
        finite = jnp.isfinite(leaf[0])
        usable = jnp.isfinite(leaf[1:]) & stands.reshape(-1, *[1] * finite.ndim)
        lost, blank = lost | jnp.any(finite & ~usable), blank | ~finite.all()
        ends.append(tuple(resampling.ends(leaf[1:], usable & finite)))
    lower, upper = (
        jax.tree.unflatten(jax.tree.structure(draws), e) for e in zip(*ends, strict=True)
    )
    status = first_problem(
        resampling.status,
        jnp.where(Status.usable(statuses[0]), Status.OK, statuses[0]),
        flag(blank, Status.INVALID_INPUT),
        flag(lost, Status.FAILED_REPLICATIONS),
        statuses[0],
    )
    return Interval(estimate, lower, upper, status)


def bootstrap(
    key: Array,
    function: Callable[[Array], Any],
    x: Data,
    level: Data = 0.95,
    *,
    block_length: int | None = None,
    replications: int = 999,
) -> Interval:
    """Percentile intervals for whatever a function makes of a table, such as optimal weights.

    Each resample joins blocks of consecutive rows that start at random and wrap around. An interval
    runs between the quantiles (1 ∓ level) / 2 of the function's results. No resample holds a loss
    worse than the table's, so intervals for tails are too narrow: use ``hm.risk.risk_intervals``.

    Args:
        key: One JAX random key.
        function: A JAX function from returns shaped like x to any pytree of arrays.
        x: Returns (n, p) or (n,). Gaps are passed on, for a function that takes them.
        level: The confidence level of each interval on its own.
        block_length: From 1, for independent rows, to n // 2. By default ∛n.
        replications: The number of resamples, at least 2.

    Returns:
        An ``Interval``, whose estimate and ends have the function's structure. Whole numbers and
        booleans are the estimate's. Results that are not finite, or have a ``status`` that is not
        usable, are left out with ``Status.FAILED_REPLICATIONS``. If part of the estimate is not
        finite, the status is ``INVALID_INPUT``.

    Examples:
        >>> x = np.random.default_rng(0).normal(0.0, 1.0, 400)
        >>> mean = hm.bootstrap(jax.random.key(0), jnp.mean, x, block_length=1)
        >>> print(f"{mean.upper - mean.lower:.1f}")  # the textbook width is 2 · 1.96 / √400
        0.2
    """
    if not callable(function):
        raise wrong_kind(function, "function", "a function of the returns, and then the returns")
    table = as_returns(x, allow_nan=True)
    require_rows(len(table), 2, "The bootstrap")
    check_order(x)
    length = short_block(len(table)) if block_length is None else block_length
    resampling = as_resampling(key, level, length, replications, len(table))
    try:
        traced = trace(function, table, beside=resampling)
    except NOT_JAX as error:
        raise InputError(
            "function needs the values of its table, as NumPy and Python's `if` do, so JAX cannot "
            "trace it. Write it with jax.numpy."
        ) from error
    parts = jax.tree.leaves(
        jax.eval_shape(traced, table), lambda part: isinstance(part, _OPERATORS)
    )
    if any(isinstance(part, _OPERATORS) for part in parts):
        raise InputError(
            "function gives comoments or a forecast, whose inner arrays have no intervals. "
            "Return figures of them, such as m.portfolio(w)."
        )
    if not any(map(_is_float, parts)):
        raise InputError("function gives no floats, and so nothing to put an interval around.")
    result = disposable(_bootstrap)(resampling, traced, table)
    if known(result.status) == Status.INVALID_INPUT:
        floats = filter(_is_float, jax.tree.leaves(result.estimate))
        if all(np.isnan(leaf).all() for leaf in floats):
            as_returns(x, nan_remedy=" Drop such values, or let the function pass missing='keep'.")
    return result

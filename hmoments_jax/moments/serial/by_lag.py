"""The corrected skewness at every number of lags, and its bootstrap standard errors."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.inputs import Data, as_count, as_returns, require_key
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_order
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import finite_status
from hmoments_jax.moments.serial import circular
from hmoments_jax.numerics.arithmetic import centre, safe_sqrt
from hmoments_jax.numerics.blocks import as_block_length, block_rows, block_starts
from hmoments_jax.numerics.chunks import map_in_chunks, rows_per_chunk


class SkewnessByLag(Record):
    """Row h holds the estimates with h lags. A table adds a last axis over the assets.

    Attributes:
        third_moment: The corrected third central moment, (lags + 1,).
        skewness: The corrected skewness, (lags + 1,).
        status: ``INVALID_INPUT`` if an estimate is not finite, ().
    """

    third_moment: Array
    skewness: Array
    status: Array


class SkewnessErrors(Record):
    """Row h holds standard errors with h lags. A table adds a last axis over the assets.

    Attributes:
        third_moment: That of the corrected third moment, (lags + 1,).
        skewness: That of the corrected skewness, (lags + 1,).
        status: ``INVALID_INPUT`` if an error is not finite, ().
    """

    third_moment: Array
    skewness: Array
    status: Array


def _paths(x: Array, lags: int) -> tuple[Array, Array]:
    """The third moment and skewness of a centred series, with 0 to ``lags`` lags."""
    sample = circular.naive(circular.sample_cycle(x), lags)
    near = jnp.cumsum(jnp.append(sample.third_moment, sample.leverage + sample.feedback))
    own, window = circular.correction_weights(len(x), np.arange(lags + 1))
    third = own.astype(x.dtype) * sample.third_moment + window.astype(x.dtype) * near
    return third, circular.skewness_of(third, jnp.mean(x**2))


def _lags_or_most(lags: int | None, periods: int) -> int:
    return circular.as_lags(circular.most_lags(periods) if lags is None else lags, periods)


@kernel("lags")
def _by_lag(r: Array, lags: int) -> SkewnessByLag:
    def one(series: Array) -> SkewnessByLag:
        x, unit = circular.standardise(series)
        third, skewness = _paths(x, lags)
        third *= unit**3
        return SkewnessByLag(third, skewness, finite_status(third))

    return circular.over_columns(one, r)


def serial_skewness_by_lag(r: Data, lags: int | None = None) -> SkewnessByLag:
    """``hm.serial_skewness(r, h)`` for every h from 0 to ``lags``, at the cost of one.

    A good h is the first at which the estimate has settled.

    Args:
        r: Returns without gaps, in order of time: one series (T,) or a table (T, p).
        lags: The largest h. By default the most that the sample allows, T // 2 − 1.

    Examples:
        >>> r = [1.0, -4.0, 3.0, 0.0, 1.0, -1.0, 0.0, 0.0]
        >>> print(np.round(hm.moments.serial_skewness_by_lag(r, lags=1).third_moment, 2))
        [-6.86 -4.8 ]
    """
    check_order(r, "r")
    r = as_returns(r, "r")
    return _by_lag(r, _lags_or_most(lags, len(r)))


@kernel("lags", "block_length", "replications")
def _errors(
    key: Array, r: Array, lags: int, block_length: int, replications: int
) -> SkewnessErrors:
    n = len(r)
    starts = block_starts(key, n, block_length, replications)

    def one(series: Array) -> SkewnessErrors:
        x, unit = circular.standardise(series)

        def resample(first: Array) -> Array:
            rows = block_rows(first, n, block_length)
            return jnp.stack(_paths(centre(x[rows]), lags))

        draws = map_in_chunks(resample, starts, rows_per_chunk(4 * n))
        third, skewness = safe_sqrt(draws.var(axis=0, ddof=1))
        third *= unit**3
        return SkewnessErrors(third, skewness, finite_status(third))

    if r.ndim == 1:
        return one(r)
    # Only a few columns' draws are held at a time, so a wide table takes no more memory.
    columns = map_in_chunks(one, r.T, rows_per_chunk(4 * n * replications))
    return jax.tree.map(jnp.transpose, columns)


def serial_skewness_errors(
    key: Array,
    r: Data,
    lags: int | None = None,
    *,
    block_length: int | None = None,
    replications: int = 500,
) -> SkewnessErrors:
    """Standard errors of ``serial_skewness_by_lag``, by the circular block bootstrap.

    Each resample joins blocks of consecutive returns that start at random and wrap around. The
    errors are the standard deviations of the estimates over the resamples. They rest on the
    sample's sixth moment, so they tend to be too small for short, fat-tailed series.

    Args:
        key: One JAX random key. Every column is resampled with the same blocks.
        r: Returns without gaps, in order of time: one series (T,) or a table (T, p).
        lags: The largest h. By default the most that the sample allows, T // 2 − 1.
        block_length: From 1 to T // 2, by default ⌊√T⌋. Dependence beyond it is lost, and
            with it some of the variance that further lags add.
        replications: The number of resamples, at least 2.

    Examples:
        >>> r = np.random.default_rng(0).normal(size=600)
        >>> errors = hm.moments.serial_skewness_errors(jax.random.key(0), r, lags=2)
        >>> print(np.round(errors.skewness, 1))  # the textbook value is √(6 / 600)
        [0.1 0.1 0.1]
    """
    require_key(key)
    check_order(r, "r")
    r = as_returns(r, "r")
    lags = _lags_or_most(lags, len(r))
    length = as_block_length(block_length, len(r))
    return _errors(key, r, lags, length, as_count(replications, "replications", least=2))

"""The corrected third moment, skewness and coskewness, and the naive cross-covariances."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.inputs import Data, as_count, as_returns, as_table, require_rows
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_order
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import finite_status
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.serial import circular
from hmoments_jax.moments.serial.circular import CrossCovariances
from hmoments_jax.moments.terms import Product
from hmoments_jax.numerics.arithmetic import centre


class SerialSkewness(Record):
    """Bias-corrected third moments. For a table every field has a last axis over the assets.

    Attributes:
        third_moment: The third central moment, ().
        skewness: It, over m2^1.5, where m2 is the variance with divisor T. 0 for a constant series.
        leverage: Cov[x_t², x_(t−j)] at lags j = 1, …, h, (h,), for centred returns x.
        feedback: Cov[x_t, x_(t−j)²], likewise.
        status: ``INVALID_INPUT`` if an estimate is not finite, as after NaN in traced input.
    """

    third_moment: Array
    skewness: Array
    leverage: Array
    feedback: Array
    status: Array


def estimate_with(rule: Callable[[Array], CrossCovariances], series: Array) -> SerialSkewness:
    """The estimates for one series, given a linear rule that turns its cycle into them."""
    x, unit = circular.standardise(series)
    scaled = rule(circular.sample_cycle(x))
    skewness = circular.skewness_of(scaled.third_moment, jnp.mean(x**2))
    found = jax.tree.map(lambda value: value * unit**3, scaled)
    return SerialSkewness(
        found.third_moment, skewness, found.leverage, found.feedback, finite_status(found)
    )


@kernel("lags")
def _serial_skewness(r: Array, lags: int) -> SerialSkewness:
    def one(series: Array) -> SerialSkewness:
        return estimate_with(lambda cycle: circular.corrected(cycle, lags), series)

    return circular.over_columns(one, r)


def serial_skewness(r: Data, lags: int) -> SerialSkewness:
    """The skewness of serially dependent returns, corrected for leverage and volatility feedback.

    For T centred returns x and h lags, the third moment is Σ_t x_t² (A x_t + B W_t) / T, where
    W_t = x_(t−h) + … + x_(t+h) wraps around, A = T(T − 6) / ((T − 2)(T − 4)) and
    B = 3T / ((T − 4)(T − 2h − 1)). It takes O(T log T) time and O(T) memory per series.

    The third moment, leverage and feedback are exactly unbiased if leverage and feedback vanish
    beyond lag h and E[x_s x_t x_u] = 0 at three distinct times. The skewness is a ratio and keeps
    part of its bias. More lags raise the variance of both.

    Args:
        r: Returns without gaps, in order of time: one series (T,) or a table (T, p).
        lags: h, from 0 to T // 2 − 1. Lags need T ≥ 5. With 0, the third moment is the
            k-statistic, for T ≥ 3.

    Examples:
        >>> r = [1.0, -4.0, 3.0, 0.0, 1.0, -1.0, 0.0, 0.0]
        >>> result = hm.serial_skewness(r, lags=1)
        >>> print(f"{result.third_moment:.2f} {result.skewness:.2f} {result.leverage[0]:.2f}")
        -4.80 -0.73 -1.69
    """
    check_order(r, "r")
    r = as_returns(r, "r")
    return _serial_skewness(r, circular.as_lags(lags, len(r)))


@kernel("lags")
def _circular_cross_covariances(r: Array, lags: int) -> CrossCovariances:
    def one(series: Array) -> CrossCovariances:
        x, unit = circular.standardise(series)
        return circular.naive(circular.sample_cycle(x) * unit**3, lags)

    return circular.over_columns(one, r)


def circular_cross_covariances(r: Data, lags: int) -> CrossCovariances:
    """The naive third moment, leverage and feedback, with divisor T and no correction.

    For centred returns x, with time wrapping around, leverage at lag j is Σ_t x_t² x_(t−j) / T and
    feedback is Σ_t x_t x_(t−j)² / T.

    Args:
        r: Returns without gaps, in order of time: one series (T,) or a table (T, p).
        lags: From 0 to T − 1. With T − 1, ``leverage`` is the vector that the matrix H of
            ``serial_matrices`` acts on.

    Examples:
        >>> naive = hm.moments.circular_cross_covariances([1.0, -3.0, 2.0, 0.0], lags=1)
        >>> print(f"{naive.third_moment:.2f} {naive.leverage[0]:.2f} {naive.feedback[0]:.2f}")
        -4.50 -0.75 3.75
    """
    check_order(r, "r")
    r = as_returns(r, "r")
    lags = as_count(lags, "lags", least=0)
    require_rows(len(r), lags + 1, f"A cross-covariance at lag {lags}", ", or fewer lags")
    return _circular_cross_covariances(r, lags)


@kernel()
def _serial_coskewness(x: Array, lags: int, own: np.ndarray, window: np.ndarray) -> Comoment:
    n, p = x.shape
    centred = centre(x)
    sums = circular.window_sums(centred, lags, n)
    partner = own.astype(x.dtype) * centred + window.astype(x.dtype) * sums
    term = Product(jnp.full(n, 1 / n, x.dtype), (centred, partner), (1, 1), (2, 1))
    return Comoment((term,), 3, p)


def serial_coskewness(x: Data, lags: int) -> Comoment:
    """The coskewness of serially dependent returns, corrected as in ``hm.serial_skewness``.

    It is the symmetric part of Σ_t x_t ⊗ x_t ⊗ (A x_t + B W_t) / T, held in O(Tp) memory. Its
    value at weights w is the corrected third moment of the portfolio's own returns. Pass it as
    ``hm.estimate(x, coskewness=...)`` to use it in risk and optimisation.

    Args:
        x: Returns (T, p) without gaps, in order of time.
        lags: From 0 to T // 2 − 1. With 0 this is ``hm.coskewness(x)``.

    Returns:
        A ``Comoment`` of order 3. It is not standardised.

    Examples:
        >>> x, w = np.random.default_rng(0).normal(size=(8, 2)), np.array([0.6, 0.4])
        >>> third = hm.moments.serial_coskewness(x, lags=1).portfolio(w)
        >>> bool(np.isclose(third, hm.serial_skewness(x @ w, lags=1).third_moment))
        True
    """
    check_order(x)
    x = as_table(x)
    lags = circular.as_lags(lags, len(x))
    return _serial_coskewness(x, lags, *circular.correction_weights(len(x), lags))

"""The algebra of circular cross-covariances, for one series.

For T centred returns x, the *cycle* is g(j) = Σ_t x_t² x_(t−j) / T for j = 0, …, T − 1, with time
wrapping around. So g(0) is the sample third moment, g(j) the sample leverage at lag j and g(T − j)
the sample feedback. The cycle sums to zero. Every estimator here is linear in it.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hmoments_jax.core.errors import TooFewRowsError
from hmoments_jax.core.inputs import as_count, require_rows
from hmoments_jax.core.records import Record
from hmoments_jax.numerics.arithmetic import centre, ratio, safe_sqrt, unit_of

T = TypeVar("T")


class CrossCovariances(Record):
    """A third moment and its cross-covariances at lags 1 to h, for centred returns x.

    For a table of returns every field has a last axis over the assets.

    Attributes:
        third_moment: E[x_t³], ().
        leverage: Cov[x_t², x_(t−j)], (h,): a return with later volatility.
        feedback: Cov[x_t, x_(t−j)²], (h,): volatility with a later return.
    """

    third_moment: Array
    leverage: Array
    feedback: Array


def most_lags(periods: int) -> int:
    """The largest h that so many periods identify."""
    return periods // 2 - 1 if periods >= 5 else 0


def least_periods(lags: int) -> int:
    """The shortest sample that identifies so many lags."""
    return max(5, 2 * lags + 2) if lags else 3


def as_lags(lags: int, periods: int) -> int:
    """The number of lags, checked against the length of the sample."""
    count = as_count(lags, "lags", least=0)
    require_rows(periods, least_periods(0), "The serial skewness")
    if count > most_lags(periods):
        raise TooFewRowsError(
            f"lags is {count}, which needs at least {least_periods(count)} periods, but there are "
            f"{periods}. Pass a longer sample, or lags of at most {most_lags(periods)}.",
            rows=periods,
            least=least_periods(count),
        )
    return count


def over_columns(function: Callable[[Array], T], returns: Array) -> T:
    """A function of one series, applied to a series or to each column of a table."""
    return function(returns) if returns.ndim == 1 else jax.vmap(function, 1, -1)(returns)


def standardise(series: Array) -> tuple[Array, Array]:
    """The centred series in a unit near its size, and that unit."""
    centred = centre(series)
    unit = unit_of(centred)
    return centred / unit, unit


def skewness_of(third: Array, second: Array) -> Array:
    """third / second^1.5, or 0 for a constant series."""
    return ratio(third, safe_sqrt(second) ** 3)


def sample_cycle(x: Array) -> Array:
    """The cycle of a centred series, from three FFTs."""
    # Centring the squares changes nothing, as x sums to zero, but keeps rounding errors small.
    squares = x**2 - jnp.mean(x**2)
    spectrum = jnp.fft.rfft(squares) * jnp.fft.rfft(x).conj()
    return jnp.fft.irfft(spectrum, len(x)) / len(x)


def expected_cycle(truth: CrossCovariances, periods: int) -> Array:
    """The expectation of the cycle, by Theorem 1. Lags that ``truth`` lacks count as zero."""
    n = float(periods)
    share = 1 - jnp.arange(1, periods, dtype=truth.leverage.dtype) / n

    def weighted(values: Array) -> Array:
        values = values[: periods - 1]
        return share * jnp.pad(values, (0, periods - 1 - len(values)))

    leverage, feedback = weighted(truth.leverage), weighted(truth.feedback)
    total = jnp.sum(leverage + feedback)
    third = (n - 2) / n**2 * ((n - 1) * truth.third_moment - 3 * total)
    level = ((2 - n) * truth.third_moment + (6 - n) * total) / n**2
    forward, backward = leverage + feedback[::-1], feedback + leverage[::-1]
    return jnp.append(third, level + (n - 2) / n * forward - 2 / n * backward)


def naive(cycle: Array, lags: int) -> CrossCovariances:
    """The sample estimates that a cycle holds."""
    return CrossCovariances(cycle[0], cycle[1 : lags + 1], cycle[::-1][:lags])


def correction_weights(periods: ArrayLike, lags: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """(A, B) such that the corrected third moment is A · g(0) + B · Σ_(|j| ≤ h) g(j).

    The arguments are whole numbers on the host, or arrays of them that broadcast.
    """
    n, h = np.broadcast_arrays(np.asarray(periods, float), np.asarray(lags, float))
    # The general weights divide by T − 4. At h = 0 only their sum matters, and it does not.
    divisor = np.where(h == 0, np.inf, n - 4)
    own = np.where(h == 0, n**2 / ((n - 1) * (n - 2)), n * (n - 6) / ((n - 2) * divisor))
    return own, 3 * n / (divisor * (n - 2 * h - 1))


def corrected(cycle: Array, lags: int) -> CrossCovariances:
    """The estimates (A.15), unbiased if no cross-covariance reaches beyond ``lags``."""
    n = float(len(cycle))
    sample = naive(cycle, lags)
    near = sample.third_moment + jnp.sum(sample.leverage + sample.feedback)
    own, window = map(float, correction_weights(n, lags))
    far_mean = -near / (n - 2 * lags - 1)
    scale = jnp.asarray(n**2 / ((n - np.arange(1, lags + 1)) * (n - 4)), cycle.dtype)

    def solved(same: Array, opposite: Array) -> Array:
        return scale * ((n - 2) / n * same + 2 / n * opposite - far_mean)

    return CrossCovariances(
        own * sample.third_moment + window * near,
        solved(sample.leverage, sample.feedback),
        solved(sample.feedback, sample.leverage),
    )


def window_sums(x: Array, lags: Array | int, periods: Array | int) -> Array:
    """x_(t−h) + … + x_(t+h) around the circle of the first ``periods`` rows, which sum to zero."""
    # The running sum returns to zero, so it wraps around just as the series does.
    running = jnp.cumsum(x, axis=0)
    times = jnp.arange(len(x))
    return running[(times + lags) % periods] - running[(times - lags - 1) % periods]

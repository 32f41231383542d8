"""Monthly variance and skewness from a panel of daily returns."""

import datetime

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hmoments_jax.core.errors import InputError, TooFewRowsError
from hmoments_jax.core.inputs import Data, as_count, as_floats, as_returns, known, refuse_labels
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_dates, check_order
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.moments.serial import circular
from hmoments_jax.numerics.arithmetic import centre_rows, ratio, unit_of
from hmoments_jax.numerics.chunks import map_in_chunks, rows_per_chunk

_Pair = tuple[np.ndarray, np.ndarray]


class MonthlySkewness(Record):
    """Figures for M months of p stocks. For one series, the fields (M, p) are (M,).

    Attributes:
        returns: Each stock's compounded return, (M, p). NaN in a month in which it misses a day.
        variance: Its variance V, (M, p), NaN likewise. It can be negative.
        skewness: Its skewness Sk, (M, p), NaN likewise. 0 if its returns are constant.
        weights: Its share in the averages, (M, p).
        average_variance: (M,).
        average_skewness: (M,).
        status: (M,). ``TOO_FEW_OBSERVATIONS`` if no stock qualifies, and ``INVALID_INPUT`` after
            an infinite return or a negative weight in traced input. The averages are then NaN.
    """

    returns: Array
    variance: Array
    skewness: Array
    weights: Array
    average_variance: Array
    average_skewness: Array
    status: Array


def _month_labels(months: Data, days: int) -> np.ndarray:
    """One label per row, with each date replaced by its month."""
    # polars would give dates in UTC, where the month can differ from the local one.
    zoned = getattr(getattr(months, "dtype", None), "time_zone", None)
    labels = known(months.to_list() if zoned and hasattr(months, "to_list") else months)
    if labels is None:
        raise InputError("months fixes a shape, so it cannot be traced. Pass it as a constant.")
    if labels.shape != (days,):
        raise InputError(
            f"months has shape {labels.shape}, but the returns have {days} rows. "
            "Pass each row's date, or a label of its month."
        )
    missing = np.isin(labels.astype(str), ["None", "nan", "NaT", "<NA>"])
    if missing.any():
        raise InputError(f"months has no value at row {missing.argmax()}. Fill it or drop the row.")
    if isinstance(labels[0], datetime.date) or hasattr(labels[0], "start_time"):
        dates = (getattr(label, "start_time", label) for label in labels)  # of a pandas period
        labels = np.array([str(date)[:10] for date in dates], "datetime64[D]")
    if labels.dtype.kind != "M":
        return labels
    if np.any(labels[1:] < labels[:-1]):
        raise InputError("The dates are not in order. Sort the rows by date, oldest first.")
    return labels.astype("datetime64[M]")


def _month_spans(months: Data, days: int, lags: int) -> _Pair:
    """The first row and the number of rows of each month."""
    labels = _month_labels(months, days)
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    names = labels[starts]
    if len(set(names.tolist())) < len(names):
        raise InputError(
            "The rows are not in order of month: a label comes back after another. Sort them by "
            "date, and let each label include its year."
        )
    lengths = np.diff(starts, append=days)
    shortest, least = lengths.argmin(), circular.least_periods(lags)
    if lengths[shortest] < least:
        raise TooFewRowsError(
            f"Month {names[shortest]} has {lengths[shortest]} rows, but lags={lags} needs at least "
            f"{least}. Drop that month or pass fewer lags. months takes dates, or one label for "
            "all the rows of a month.",
            rows=int(lengths[shortest]),
            least=least,
        )
    return starts, lengths


def _as_value_weights(weights: Data, months: int, stocks: int) -> Array:
    refuse_labels(weights, "weights")
    array = as_floats(weights, "weights", allow_nan=True)
    if array.shape not in ((stocks,), (months, stocks)):
        raise InputError(
            f"weights has shape {array.shape}, but there are {months} months of {stocks} stocks. "
            f"Pass a row per month, ({months}, {stocks}), or one for all, ({stocks},)."
        )
    cells = known(array)
    if cells is not None and np.any(cells < 0):
        index = tuple(int(i) for i in np.argwhere(cells < 0)[0])
        raise InputError(f"weights is negative at index {index}. Pass market values, or NaN.")
    return array


def _one_month(
    daily: Array, days: Array, sizes: Array, lags: int, own: Array, window: Array
) -> MonthlySkewness:
    """The figures of a month whose returns are the first ``days`` rows of ``daily``."""
    inside = jnp.arange(len(daily)) < days
    daily = jnp.where(inside[:, None], daily, 0)
    complete = jnp.isfinite(daily).all(axis=0)
    invalid = jnp.isinf(daily).any() | jnp.any((sizes < 0) | jnp.isinf(sizes))
    # Zeros stand in for a stock with gaps, so that no NaN reaches another's gradient.
    daily = jnp.where(complete, daily, 0)

    centred, _ = centre_rows(daily, inside)
    variance = jnp.sum(centred**2, axis=0) + 2 * jnp.sum(centred[1:] * centred[:-1], axis=0)
    x = centred / unit_of(centred, axis=0)
    squares = jnp.sum(x**2, axis=0)
    cubes = jnp.sum(x**2 * (own * x + window * circular.window_sums(x, lags, days)), axis=0)
    skewness = circular.skewness_of(cubes, squares)  # sums, not means, give the factor 1 / √D

    sizes = jnp.where((squares > 0) & (sizes > 0), sizes, 0)
    weights = ratio(sizes, sizes.sum())
    status = first_problem(
        flag(invalid, Status.INVALID_INPUT), flag(sizes.sum() == 0, Status.TOO_FEW_OBSERVATIONS)
    )
    compounded = jnp.prod(1 + daily, axis=0) - 1
    return MonthlySkewness(
        returns=jnp.where(complete, compounded, jnp.nan),
        variance=jnp.where(complete, variance, jnp.nan),
        skewness=jnp.where(complete, skewness, jnp.nan),
        weights=weights,
        average_variance=jnp.where(status == Status.OK, weights @ variance, jnp.nan),
        average_skewness=jnp.where(status == Status.OK, weights @ skewness, jnp.nan),
        status=status,
    )


@kernel("longest")
def _monthly(
    r: Array, sizes: ArrayLike, spans: _Pair, lags: int, correction: _Pair, longest: int
) -> MonthlySkewness:
    table = r.reshape(len(r), -1)
    sizes = jnp.broadcast_to(jnp.asarray(sizes, r.dtype), (len(spans[0]), table.shape[1]))

    def month(row: tuple[Array, ...]) -> MonthlySkewness:
        start, days, month_sizes, own, window = row
        daily = table[jnp.minimum(start + jnp.arange(longest), len(r) - 1)]
        weights = own.astype(r.dtype), window.astype(r.dtype)
        return _one_month(daily, days, month_sizes, lags, *weights)

    rows = *spans, sizes, *correction
    result = map_in_chunks(month, rows, rows_per_chunk(longest * table.shape[1]))
    return result if r.ndim == 2 else jax.tree.map(jnp.ravel, result)


def monthly_skewness(
    r: Data, months: Data, lags: int, *, weights: Data | None = None
) -> MonthlySkewness:
    """Each stock's variance and skewness within each month, and their averages over the stocks.

    For a month of D centred daily returns x, V = Σ x_d² + 2 Σ x_d x_(d−1), and Sk is
    ``hm.serial_skewness(x, lags).skewness / √D``. A stock counts in a month's averages if it has a
    return on every day, its returns vary and its weight is positive.

    Args:
        r: Daily returns (days, p) or (days,), in fractions and in order of time. NaN marks a day
            on which a stock has no return.
        months: Each row's date, or any label of its month, (days,). It cannot be traced.
        lags: h. Every month needs 2h + 2 days and at least 5, or 3 if h = 0.
        weights: Market values in any unit, (M, p) or (p,), with NaN or 0 to leave a stock out.
            They are rescaled to sum to 1 over the stocks that count. By default they are equal.

    Examples:
        >>> r = np.array([[0.0, 0.0, 0.03, 0.0, 0.0, -0.03], [0.0, 0.01, 0.02, 0.0, np.nan, 0.0]]).T
        >>> monthly = hm.models.monthly_skewness(r, months=[1, 1, 1, 2, 2, 2], lags=0)
        >>> print(np.round(monthly.average_skewness, 2), monthly.weights[1])
        [ 0.92 -1.84] [1. 0.]
    """
    given, r = r, as_returns(r, "r", allow_nan=True)
    lags = as_count(lags, "lags", least=0)
    starts, lengths = _month_spans(months, len(r), lags)
    check_order(given, "r")
    check_dates(given, "r", months, "months")
    stocks = r.size // len(r)
    sizes = np.ones(stocks) if weights is None else _as_value_weights(weights, len(starts), stocks)
    correction = circular.correction_weights(lengths, lags)
    return _monthly(r, sizes, (starts, lengths), lags, correction, int(lengths.max()))

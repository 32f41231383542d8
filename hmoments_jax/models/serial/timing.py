"""Predicting the market's next return, and timing the market with that forecast."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import (
    Data,
    as_count,
    as_floats,
    as_number,
    known,
    refuse_values,
    require_rows,
)
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.plausible import check_year
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.models.regression import (
    NeweyWestRegression,
    as_newey_west_lags,
    as_regression_data,
    fit_newey_west,
    least_squares,
)
from hmoments_jax.numerics.arithmetic import centre, centre_rows, ratio, safe_sqrt
from hmoments_jax.numerics.chunks import map_in_chunks, rows_per_chunk


class MarketTiming(Record):
    """A strategy's record over the N periods from ``start`` on. The scalar figures are annual.

    Attributes:
        forecasts: Each period's excess return, as forecast at its start, (N,).
        weights: The weight in the market during each period, (N,).
        returns: The strategy's excess returns before costs, (N,).
        next_weight: The weight for the period after the data end.
        mean: The mean return, times the periods per year.
        std: The standard deviation (divisor N − 1), times their square root.
        sharpe_ratio: mean / std, or 0 if std is 0.
        certainty_equivalent: mean − γ/2 · std².
        transaction_cost: ``costs`` times the mean absolute change of weight, times the periods per
            year. It is not deducted from the other figures.
        status: ``SINGULAR`` if some period's regressors are collinear or its window has no
            variance, which makes that weight NaN. ``INVALID_INPUT`` or ``INFEASIBLE`` after bad
            traced input.
    """

    forecasts: Array
    weights: Array
    returns: Array
    next_weight: Array
    mean: Array
    std: Array
    sharpe_ratio: Array
    certainty_equivalent: Array
    transaction_cost: Array
    status: Array


def _regressors(r: Array, predictors: Array) -> Array:
    return jnp.column_stack([r, predictors.astype(r.dtype)])


@kernel("lags")
def _predictive_regression(r: Array, predictors: Array, lags: int) -> NeweyWestRegression:
    return fit_newey_west(r[1:], _regressors(r, predictors)[:-1], lags)


def predictive_regression(
    r: Data, predictors: Data, *, lags: int | None = None
) -> NeweyWestRegression:
    """The regression r_(t+1) = β0 + β1 r_t + β' predictors_t + e_(t+1), with Newey–West errors.

    Li's (5.2) takes as predictors the market's monthly variance and skewness, and the averages of
    the stocks': see ``monthly_skewness``.

    Args:
        r: The market's excess returns (T,), in order of time.
        predictors: (T, k) or (T,). Row t is known at the end of period t: do not shift it.
        lags: Those of ``newey_west_regression``, over the T − 1 pairs.

    Returns:
        The fit, with the constant first, then r_t, then the predictors.

    Examples:
        >>> signal = np.random.default_rng(0).normal(size=12)
        >>> r = np.append(0.0, 0.01 - 0.02 * signal[:-1])
        >>> print(np.round(hm.models.predictive_regression(r, signal).coefficients[::2], 3))
        [ 0.01 -0.02]
    """
    r, predictors = as_regression_data(r, predictors, "r", "predictors")
    require_rows(len(r), predictors.shape[1] + 4, "This predictive regression")
    return _predictive_regression(r, predictors, as_newey_west_lags(lags, len(r) - 1))


@kernel("start")
def _market_timing(
    r: Array, predictors: Array, start: int, window: int, settings: tuple[Array, ...]
) -> MarketTiming:
    gamma, lower, upper, costs, per_year = (value.astype(r.dtype) for value in settings)
    valid = (gamma > 0) & (lower < jnp.inf) & (upper > -jnp.inf) & (costs >= 0) & (per_year > 0)
    regressors, times = _regressors(r, predictors), jnp.arange(len(r))

    def decide(now: Array) -> tuple[Array, Array, Array]:
        """The forecast and the weight for period now + 1, from rows up to now."""
        fit = least_squares(r[1:], regressors[:-1], times[1:] <= now)
        forecast = fit.coefficients[0] + fit.coefficients[1:] @ regressors[now]
        recent = (times <= now) & (times > now - window)
        deviations, _ = centre_rows(r[:, None], recent)
        variance = jnp.sum(deviations**2) / (recent.sum() - 1).astype(r.dtype)
        wanted = jnp.where(variance > 0, ratio(forecast, gamma * variance), jnp.nan)
        singular = (fit.status == Status.SINGULAR) | (variance == 0)
        return forecast, jnp.clip(wanted, lower, upper), singular

    # One decision before the first period held prices the first trade.
    size = rows_per_chunk(4 * regressors.size)
    forecasts, weights, singular = map_in_chunks(decide, times[start - 2 :], size)
    returns = weights[1:-1] * r[start:]
    mean = per_year * returns.mean()
    variance = per_year * jnp.sum(centre(returns) ** 2) / (len(returns) - 1)
    return MarketTiming(
        forecasts=forecasts[1:-1],
        weights=weights[1:-1],
        returns=returns,
        next_weight=weights[-1],
        mean=mean,
        std=safe_sqrt(variance),
        sharpe_ratio=ratio(mean, safe_sqrt(variance)),
        certainty_equivalent=mean - gamma / 2 * variance,
        transaction_cost=per_year * costs * jnp.abs(jnp.diff(weights[:-1])).mean(),
        status=first_problem(
            finite_status((regressors, gamma, costs, per_year)),
            flag(~valid, Status.INVALID_INPUT),
            flag(lower > upper, Status.INFEASIBLE),
            flag(singular.any(), Status.SINGULAR),
        ),
    )


def _as_bound(value: Data | None, name: str, unbounded: float) -> Array:
    """One finite number, or the infinity that stands for no bound."""
    bound = as_floats(unbounded if value is None else value, name, allow_inf=True)
    cell = known(bound)
    return bound if cell is not None and np.array_equal(cell, unbounded) else as_number(bound, name)


def market_timing(
    r: Data,
    predictors: Data,
    start: int,
    *,
    gamma: Data = 2.0,
    window: int = 60,
    lower: Data | None = 0.0,
    upper: Data | None = 2.0,
    costs: Data = 0.001,
    periods_per_year: Data = 12,
) -> MarketTiming:
    """Hold the market and cash, with a weight that follows an out-of-sample forecast.

    At the end of each period, ``predictive_regression`` is fitted to all the rows so far. The next
    weight is its forecast over γ times the recent variance of r, kept within the bounds. No weight
    depends on a later row. The defaults are those of Li's (5.3) to (5.5), for monthly returns.

    Args:
        r: The market's excess returns (T,), in fractions and in order of time.
        predictors: (T, k) or (T,). Row t is known at the end of period t: do not shift it.
        start: How many periods pass before the first one held, from k + 4 to T − 2.
        gamma: The risk aversion γ, which the paper calls α.
        window: How many of the latest periods give the variance, or all if there are fewer.
        lower: The least weight, or None for no bound.
        upper: The greatest, likewise. With both bounds at 1, the strategy is to buy and hold.
        costs: The cost of a trade, as a fraction of its value.
        periods_per_year: What makes the figures annual.

    Examples:
        >>> signal = np.array([1.0, -1, -1, 1, 1, 1, -1, 1, -1, -1, 1, -1])
        >>> r = np.append(0.0, 0.02 * signal[:-1])  # the signal foretells the next return
        >>> timing = hm.models.market_timing(r, signal, start=8)
        >>> print(timing.weights, f"{timing.mean:.2f}")
        [2. 0. 0. 2.] 0.24
    """
    table, (r, predictors) = r, as_regression_data(r, predictors, "r", "predictors")
    start = as_count(start, "start", least=predictors.shape[1] + 4)
    require_rows(len(r), start + 2, f"Timing from start={start}", ", or an earlier start")
    window = as_count(window, "window", least=2)
    gamma, per_year = as_number(gamma, "gamma"), as_number(periods_per_year, "periods_per_year")
    refuse_values(gamma, "gamma", lambda v: v <= 0, "Pass a positive number.")
    refuse_values(per_year, "periods_per_year", lambda v: v <= 0, "Pass a positive number.")
    check_year(per_year, table)
    costs = as_number(costs, "costs", least=0)
    lower, upper = _as_bound(lower, "lower", -np.inf), _as_bound(upper, "upper", np.inf)
    least, most = known(lower), known(upper)
    if least is not None and most is not None and least > most:
        raise InputError(f"lower is {least:g}, above upper, {most:g}. Swap or widen the bounds.")
    return _market_timing(r, predictors, start, window, (gamma, lower, upper, costs, per_year))

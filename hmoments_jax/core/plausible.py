"""Whether known numbers can be what the user says they are: per period, and of the right sign.

What is odd but possible draws a warning, since it is sometimes right. Traced input is not judged.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hmoments_jax.core.dates import dates_of, per_year
from hmoments_jax.core.errors import InputError, Option, warn
from hmoments_jax.core.inputs import known, library_of

#: Cash seldom earns more than this in a year.
_YEARLY_RATE = 0.2
#: A variance over 10 times the sample's is more often a year's than a month's. Percent give 10⁴.
_VARIANCE_RATIOS = 0.01, 10
_PER_PERIOD = "Pass a fraction per period: 4% a year is 0.04 / 12 a month, or 0.04 / 252 a day."
#: A price that grows this many times in one period has more often had its decimal mark slip.
_JUMP = 11
#: So has one that grows or shrinks this many times and comes back at once.
_SPIKE = 5
#: Pence in place of pounds leave less than this share of a price.
_COLLAPSE = 0.02


class Doubt(NamedTuple):
    """Some cells of a table, and what is odd about them, as in "a gain above 1000%"."""

    cells: np.ndarray
    reason: str


def odd_moves(returns: np.ndarray) -> Doubt | None:
    """The gravest doubt about single simple returns (n, p) in fractions, which may have gaps."""
    if not ((returns > _SPIKE - 1) | (returns < _COLLAPSE - 1)).any():
        return None
    growth = 1 + returns
    later = np.concatenate([growth[1:], np.ones_like(growth[:1])])
    with np.errstate(over="ignore", invalid="ignore"):
        undone = (np.maximum(growth, later) > _SPIKE) & (np.abs(growth * later - 1) < 0.3)
    doubts = (
        Doubt(growth < 0, "a loss above 100%"),
        Doubt(undone & (growth < 1), "a fall that the next period undoes"),
        Doubt(growth > _JUMP, f"a gain above {_JUMP - 1:.0%}"),
        Doubt(undone, "a gain that the next period undoes"),
        Doubt((growth > 0) & (growth < _COLLAPSE), f"a loss above {1 - _COLLAPSE:.0%}"),
    )
    return next((doubt for doubt in doubts if doubt.cells.any()), None)


def odd_columns(returns: np.ndarray) -> Doubt | None:
    """The columns (p,) of returns (n, p) that look like percent, or else like prices."""
    least = np.fmin.reduce(returns)
    if (least < -1).any():
        remedy = "If the returns are in percent, divide them by 100."
        return Doubt(least < -1, f"lose more than 100% in a period. {remedy}")
    levels = (least > 0) & (2 * np.sum(returns > 0.25, axis=0) > np.sum(returns > 0, axis=0))
    remedy = "If these are prices, pass their pct_change()."
    reason = f"never fall, and gain over 25% in most periods. {remedy}"
    return Doubt(levels, reason) if levels.any() else None


def require_simple(returns: Any, name: str) -> None:
    """Refuse returns (n,) or (n, p) that cannot be compounded, and doubt those that seem prices."""
    if (cells := known(returns)) is None:
        return
    if np.any(cells < -1):
        row = np.unravel_index(np.nanargmin(cells), cells.shape)[0]
        raise InputError(
            f"{name} holds {np.nanmin(cells):g} in row {row}, a loss of more than 100%. "
            "Pass simple returns in fractions: 0.01 for 1%."
        )
    if doubt := odd_columns(cells.reshape(len(cells), -1)):
        where = f"column {doubt.cells.argmax()} of " * (cells.ndim > 1)
        warn(f"The returns in {where}{name} {doubt.reason}", argument=name)


class Summary(NamedTuple):
    """Each asset's mean and standard deviation, and the standard error of that mean."""

    mean: Any
    std: Any
    error: Any = 0.0


def summary_of(returns: Any) -> Summary | None:
    """That of returns (n,) or (n, p) with gaps, if they are known. It is NaN under two returns."""
    if (cells := known(returns)) is None:
        return None
    cells = cells.reshape(len(cells), -1).astype(float)
    count = np.sum(np.isfinite(cells), axis=0)
    with np.errstate(all="ignore"):
        mean = np.nansum(cells, axis=0) / count
        std = np.sqrt(np.nansum((cells - mean) ** 2, axis=0) / (count - 1))
        return Summary(mean, std, std / np.sqrt(count))


def periods_a_year(table: Any) -> int | None:
    """How many rows of a pandas table make a year, if its dates tell."""
    return per_year(dates_of(table.index)) if library_of(table) == "pandas" else None


def check_year(given: Any, table: Any) -> None:
    """Warn of a number of periods in a year that a table's dates deny. 365 may stand for 252."""
    stated, dated = known(given), periods_a_year(table)
    if stated is not None and dated and not 2 / 3 < stated / dated < 3 / 2:
        doubt = f" makes the yearly figures, but the dates have about {dated:,} periods a year."
        warn(Option("periods_per_year", float(f"{stated:g}")), doubt, argument="periods_per_year")


def check_rate(rate: Any, year: Any = None, assets: Summary | None = None) -> None:
    """Warn of a return on cash that is too large for one period.

    It is judged by the periods in a ``year``. If those are unknown, it is too large where holding
    most assets instead of cash would lose a quarter of their deviation, beyond chance.
    """
    cells, year = known(rate), None if year is None else known(year)
    if cells is None or not cells.size:
        return
    usual = float(cells.flat[np.argsort(np.abs(cells), axis=None)[cells.size * 9 // 10]])
    if year is not None:
        large = abs(usual) * year > _YEARLY_RATE
    elif assets is not None and abs(usual) > 0.005:
        bound = np.maximum(assets.mean, 0) + assets.std / 4 + 2 * assets.error + 0.003
        large = np.sum(abs(usual) > bound) > np.sum(abs(usual) <= bound)
    else:
        return
    if large:
        given = Option("risk_free", float(f"{usual:.6g}"))
        warn(
            given,
            f" is too large for one period's return on cash. {_PER_PERIOD}",
            argument="risk_free",
        )


def check_means(means: Any, name: str, assets: Summary | None) -> None:
    """Warn of expected returns (p,) far beyond what each asset's own figures allow."""
    if (cells := known(means)) is None or assets is None:
        return
    bound = 2 * np.abs(assets.mean) + 4 * assets.error + assets.std / 4 + 0.002
    if len(large := np.flatnonzero(np.abs(cells) > bound)):
        i = large[0]
        doubt = (
            f"{name} holds {np.ravel(cells)[i]:.3g}, beside returns with a mean of "
            f"{np.ravel(assets.mean)[i]:.3g} and a deviation of {np.ravel(assets.std)[i]:.3g}. "
        )
        warn(doubt, _PER_PERIOD, argument=name)


def check_sharpe_ratios(means: np.ndarray, find: Callable[[], np.ndarray | None]) -> None:
    """Warn of large means (p,) that most assets would earn almost surely, given their variances."""
    large = np.abs(means) > 0.02
    if not large.any() or (variances := find()) is None:
        return
    sure = large & (means**2 > 2 * variances) & (variances > 0)
    if 2 * sure.sum() > np.sum(variances > 0):
        i = sure.argmax()
        doubt = f"mean holds {means[i]:.3g}, beside a deviation of {variances[i] ** 0.5:.3g}. "
        warn(doubt, _PER_PERIOD, argument="mean")


def check_variances(variances: Any, assets: Summary | None) -> None:
    """Warn of a covariance whose diagonal (p,) is on another scale than the returns."""
    if (cells := known(variances)) is None or assets is None:
        return
    if (risky := (assets.std > 0) & (cells > 0)).any():
        usual = np.median(cells[risky] / assets.std[risky] ** 2)
        if not _VARIANCE_RATIOS[0] < usual < _VARIANCE_RATIOS[1]:
            doubt = (
                f"The variances of covariance are about {usual:.3g} times those of the returns. "
            )
            warn(doubt, "Pass that of one period, in the returns' units.", argument="covariance")


def check_semidefinite(covariance: np.ndarray) -> None:
    """Warn of a symmetric matrix under which some portfolio has a negative variance."""
    scales = np.sqrt(np.abs(np.diag(covariance)), dtype=float)
    scales[scales == 0] = scales.max() or 1
    correlation = covariance / np.outer(scales, scales)
    if not np.isfinite(correlation).all():
        return
    try:  # with room for the rounding of float32, and far sooner than the eigenvalues
        np.linalg.cholesky(correlation + 1e-6 * len(scales) * np.eye(len(scales)))
    except np.linalg.LinAlgError:
        least = np.linalg.eigvalsh(correlation)[0]
        doubt = (
            f"covariance is not positive semidefinite: its correlations have an eigenvalue of "
            f"{least:.3g}, so some portfolios have a negative variance. "
            "Estimate all its entries from the same rows, or pass missing='keep' to an estimator."
        )
        warn(doubt, argument="covariance")


def check_losses(forecasts: Any, name: str, returns: Any, alpha: Any = 0.05) -> None:
    """Warn of forecasts of a loss that look like returns, or are in other units."""
    loss, x, level = known(forecasts), known(returns), known(alpha)
    if loss is None or x is None or level is None or level > 0.25:
        return
    x, loss = (each.reshape(len(x), -1) for each in np.broadcast_arrays(x, loss))
    usual, breached = np.median(loss, axis=0), np.mean(x < -loss, axis=0)
    # Cash, which seldom loses, has a negative VaR by right.
    wrong = (usual < 0) & (breached > 0.5) & (np.mean(x < 0, axis=0) > 0.1)
    largest = np.abs(x).max(axis=0)
    tiny = (usual < np.median(np.abs(x), axis=0) / 10) & (breached > 0.2 + level)
    apart = (tiny | (usual > 10 * largest)) & (usual > 0) & (largest > 0)
    if wrong.any():
        doubt = f"{name} is negative, and {breached[wrong][0]:.0%} of the returns breach it. "
        warn(doubt, "A loss is positive: if this is a return, change its sign.", argument=name)
    elif apart.any() and len(x) >= 20:
        doubt = (
            f"{name} is about {usual[apart][0]:.3g}, beside returns of up to "
            f"{largest[apart][0]:.3g}. Pass both in the same units, such as fractions."
        )
        warn(doubt, argument=name)

"""Least squares with Newey–West standard errors."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import ndtr

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, as_returns, as_table, require_rows
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.labels import check_order
from hmoments_jax.core.records import Record, static
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.numerics.arithmetic import centre, centre_rows, ratio, safe_sqrt, unit_of


class NeweyWestRegression(Record):
    """A regression on a constant and k regressors. The constant comes first in each field.

    Attributes:
        coefficients: (k + 1,).
        standard_errors: (k + 1,).
        t_statistics: (k + 1,). 0 where the standard error is 0.
        p_values: Two-sided, from the normal law, (k + 1,).
        covariance: That of the coefficients, (k + 1, k + 1).
        residuals: (n,).
        r_squared: 0 for a constant response.
        adjusted_r_squared: 1 − (1 − R²)(n − 1) / (n − k − 1).
        status: ``SINGULAR``, with NaN in every field, if a regressor is constant or a combination
            of the others. ``INVALID_INPUT`` after NaN in traced input.
        lags: The lags behind the standard errors.
    """

    coefficients: Array
    standard_errors: Array
    t_statistics: Array
    p_values: Array
    covariance: Array
    residuals: Array
    r_squared: Array
    adjusted_r_squared: Array
    status: Array
    lags: int = static()


class LeastSquares(NamedTuple):
    """A fit on a constant and k regressors."""

    coefficients: Array
    #: The derivative of the coefficients in each row's response, X (X'X)⁻¹, (n, k + 1).
    influence: Array
    residuals: Array
    status: Array


def least_squares(y: Array, x: Array, used: Array) -> LeastSquares:
    """Regress y (n,) on a constant and x (n, k), over the rows that ``used`` (n,) marks."""
    centred, means = centre_rows(jnp.column_stack([y, x]), used)
    units = unit_of(centred[:, 1:], axis=0)
    response, design = centred[:, 0], centred[:, 1:] / units

    # In the basis of a QR factor the normal equations are well conditioned. The fit does not
    # depend on the basis, so the factor needs no derivative.
    factor = jnp.linalg.qr(jax.lax.stop_gradient(design), mode="r")
    tolerance = jnp.finfo(x.dtype).eps ** 0.75
    singular = jnp.any(jnp.abs(jnp.diag(factor)) <= tolerance * jnp.linalg.norm(factor, axis=0))
    change = solve_triangular(factor, jnp.eye(len(factor), dtype=x.dtype))
    basis = design @ change
    slopes = basis @ jnp.linalg.solve(basis.T @ basis, change.T) / units
    slopes = jnp.where(singular, jnp.nan, slopes)

    fitted = response @ slopes
    constant = used / used.sum().astype(x.dtype) - slopes @ means[1:]
    return LeastSquares(
        jnp.append(means[0] - means[1:] @ fitted, fitted),
        jnp.column_stack([constant, slopes]),
        response - centred[:, 1:] @ fitted,
        first_problem(finite_status(centred), flag(singular, Status.SINGULAR)),
    )


@kernel("lags")
def fit_newey_west(y: Array, x: Array, lags: int) -> NeweyWestRegression:
    """``newey_west_regression`` without its checks."""
    n, k = x.shape
    fit = least_squares(y, x.astype(y.dtype), jnp.ones(n, bool))

    # Two scores j periods apart share lags + 1 − j windows, which is Bartlett's weight.
    scores = fit.influence * fit.residuals[:, None]
    running = jnp.cumsum(jnp.pad(scores, [(lags + 1, lags), (0, 0)]), axis=0)
    windows = running[lags + 1 :] - running[: -lags - 1]
    covariance = windows.T @ windows / (lags + 1)

    errors = safe_sqrt(jnp.diag(covariance))
    t = ratio(fit.coefficients, errors)
    total = jnp.sum(centre(y) ** 2)
    r_squared = ratio(total - jnp.sum(fit.residuals**2), total)
    adjusted = 1 - (1 - r_squared) * (n - 1) / (n - k - 1)
    p_values = 2 * ndtr(-jnp.abs(t))
    figures = fit.coefficients, errors, t, p_values, covariance, fit.residuals, r_squared, adjusted
    return NeweyWestRegression(*figures, fit.status, lags)


def as_regression_data(y: Data, x: Data, y_name: str, x_name: str) -> tuple[Array, Array]:
    """A response (n,) and regressors (n, k) for the same periods."""
    y_dates, x_dates = getattr(y, "index", ()), getattr(x, "index", ())
    if hasattr(y_dates, "equals") and hasattr(x_dates, "equals") and not y_dates.equals(x_dates):
        raise InputError(
            f"{y_name} and {x_name} have different indexes, but rows are matched by position. "
            "Align them, or pass plain arrays."
        )
    check_order(y, y_name)
    if not hasattr(y_dates, "equals"):
        check_order(x, x_name)
    y, x = as_returns(y, y_name), as_table(x, x_name)
    if y.shape[1:] not in ((), (1,)):
        raise InputError(f"{y_name} has shape {y.shape}. Pass one series, or use jax.vmap.")
    if len(x) != len(y):
        raise InputError(
            f"{x_name} has {len(x)} rows, but {y_name} has {len(y)}. Pass one row per period."
        )
    return (y[:, 0] if y.ndim == 2 else y), x


def as_newey_west_lags(lags: int | None, rows: int) -> int:
    """The given lags, checked, or ⌊0.75 · rows^(1/3)⌋."""
    if lags is None:
        nearest = round(0.75 * math.cbrt(rows))
        return nearest - (64 * nearest**3 > 27 * rows)
    count = as_count(lags, "lags", least=0)
    if count >= rows:
        raise InputError(f"lags is {count}, but the regression has {rows} rows. Pass fewer lags.")
    return count


def newey_west_regression(y: Data, x: Data, *, lags: int | None = None) -> NeweyWestRegression:
    """Least squares of y on a constant and x, with errors robust to dependent residuals.

    With X the regressors and s_t = X_t · residual_t, the covariance is (X'X)⁻¹ S (X'X)⁻¹, where
    S = Σ_(|j| ≤ L) (1 − |j| / (L + 1)) Σ_t s_t s_(t−j)'. There is no small-sample factor.

    Args:
        y: The response (n,), in order of time, with n ≥ k + 2.
        x: The regressors (n, k) or (n,), without a constant.
        lags: L. By default ⌊0.75 n^(1/3)⌋. With 0 these are White's errors.

    Examples:
        >>> fit = hm.models.newey_west_regression([1.0, 4.0, 4.0, 7.0], [0.0, 1.0, 2.0, 3.0])
        >>> print(np.round(fit.coefficients, 2), f"{fit.r_squared:.2f}", fit.lags)
        [1.3 1.8] 0.90 1
    """
    y, x = as_regression_data(y, x, "y", "x")
    require_rows(len(y), x.shape[1] + 2, f"A regression with {x.shape[1] + 1} coefficients")
    return fit_newey_west(y, x, as_newey_west_lags(lags, len(y)))

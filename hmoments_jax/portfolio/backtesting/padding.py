"""Sample moments of a window whose length is traced."""

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, as_table, known
from hmoments_jax.core.kernel import kernel
from hmoments_jax.moments.comoment import sum_of_powers
from hmoments_jax.moments.comoments import Comoments
from hmoments_jax.numerics.arithmetic import centre_rows


@kernel()
def _padded_estimate(window: Array, rows: Array) -> Comoments:
    n = jnp.where((rows >= 4) & (rows <= len(window)), rows.astype(window.dtype), jnp.nan)
    x, mean = centre_rows(window, jnp.arange(len(window)) < rows)
    second = sum_of_powers(x, 1 / (n - 1), 2)
    third = sum_of_powers(x, n / (n - 1) / (n - 2), 3)
    share = 1 / ((n - 2) * (n - 3))
    fourth = sum_of_powers(x, share * n * (n + 1) / (n - 1), 4)
    fourth += sum_of_powers(x, -3 * share, 2) * sum_of_powers(x, 1.0, 2)
    return Comoments(jnp.where(jnp.isnan(n), jnp.nan, mean), second, third, fourth)


def padded_estimate(window: Data, rows: Data) -> Comoments:
    """``hm.estimate(window[:rows], "sample")``, where ``rows`` may be traced.

    The result has one shape whatever ``rows`` is, so an expanding backtest compiles only once.

    Args:
        window: Returns (n, p). Those after the first ``rows`` play no part.
        rows: A whole number from 4 to n.

    Examples:
        >>> m = hm.portfolio.padded_estimate([0.0, 0.0, 0.0, 4.0, 9.0], rows=4)
        >>> print(m.mean, m.covariance.diagonal().round(9))
        [1.] [4.]
    """
    window = as_table(window, "window")
    if known(rows) is not None and as_count(rows, "rows", least=4) > len(window):
        raise InputError(f"rows is {rows}. Pass at most the {len(window)} of the window.")
    return _padded_estimate(window, jnp.asarray(rows))

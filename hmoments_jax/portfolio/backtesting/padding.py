"""Sample moments of a window whose length is traced."""

import jax.numpy as jnp
import numpy as np

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, as_table, known
from hmoments_jax.moments.comoments import Comoments
from hmoments_jax.moments.estimation import estimate


def padded_estimate(window: Data, rows: Data) -> Comoments:
    """``hm.estimate(window[:rows], "sample")``, where ``rows`` may be traced.

    The result has one shape whatever ``rows`` is, so an expanding backtest compiles only once.
    Any estimator does the same with ``row_weights=jnp.arange(len(window)) < rows``.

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
    rows = jnp.asarray(rows) if known(rows) is None else np.asarray(rows)
    counted = (rows > np.arange(len(window))) & (rows <= len(window))
    return estimate(window, "sample", row_weights=counted)

"""Comoments of the returns that fall short of a threshold."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, as_weights, refuse_labels
from hmoments_jax.core.kernel import kernel
from hmoments_jax.moments.comoment import Comoment, sum_of_powers
from hmoments_jax.moments.panel import Panel, as_panel
from hmoments_jax.moments.sample import prepare
from hmoments_jax.moments.statistic import Statistic, central_moment


@kernel("statistic")
def _semi(panel: Panel, threshold: Array | None, statistic: Statistic) -> Comoment:
    sample = prepare(panel, statistic, False)
    excess = sample.centred
    if threshold is not None:
        excess += sample.mean - threshold.astype(excess.dtype)
    below = jnp.minimum(excess, 0) * sample.included
    comoment = sum_of_powers(below, sample.weights / len(below), sample.order)
    return sample.marked(dataclasses.replace(comoment, fourth_moment=sample.order == 4))


def semi_comoment(
    x: Data,
    order: int,
    *,
    threshold: Data | None = None,
    missing: str = "error",
    row_weights: Data | None = None,
) -> Comoment:
    """The downside comoment Σ_t d_t^⊗order / n, with d_ti = min(x_ti − threshold_i, 0).

    Its diagonal holds each asset's lower partial moment, which is negative at order 3. Assets are
    cut off one by one, so that one's gain offsets no other's loss: ``.portfolio(w)`` is at least
    as large in size as a long-only portfolio's own lower partial moment.

    Args:
        x: Returns (n, p), with n ≥ 2.
        order: 2, 3 or 4. Order 4 is a moment, which ``hm.estimate`` takes as ``cokurtosis``.
        threshold: A return, or one for each asset, (p,). By default it is each asset's mean.
        missing, row_weights: As in ``hm.estimate``, except that gaps cannot be kept.

    Examples:
        >>> x = [[-2.0, 1.0], [0.0, -1.0], [2.0, 3.0], [-2.0, -1.0]]
        >>> print(hm.moments.semi_comoment(x, 2, threshold=0.0).dense())
        [[2.  0.5]
         [0.5 0.5]]
    """
    statistic = central_moment(order)
    if missing == "keep":
        raise InputError(
            "A semi-comoment cannot keep gaps, since a filled return falls short too seldom. "
            "Pass missing='drop' or missing='drop_assets'."
        )
    panel = as_panel(x, missing, None, row_weights)
    panel.require_rows(2, "A semi-comoment")
    if threshold is not None:
        refuse_labels(threshold, "threshold")
        threshold = as_floats(threshold, "threshold")
        if threshold.ndim:
            threshold = as_weights(threshold, panel.x.shape[1], "threshold")
    return _semi(panel.ready(), threshold, statistic)

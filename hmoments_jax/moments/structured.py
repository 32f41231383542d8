"""A target used as the estimate itself."""

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data
from hmoments_jax.core.kernel import kernel
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.panel import Panel
from hmoments_jax.moments.sample import prepare, require_sample_rows, sample_rows
from hmoments_jax.moments.statistic import Statistic, central_moment
from hmoments_jax.moments.targets.base import Projection, Structure
from hmoments_jax.moments.targets.factor import multi_factor
from hmoments_jax.moments.targets.names import (
    as_factor_panel,
    bound,
    compiled_for,
    require_use_of,
    resolve,
)


@kernel("statistic", "unbiased")
def _structured(panel: Panel, target: Structure, statistic: Statistic, unbiased: bool) -> Comoment:
    sample = prepare(panel, statistic, unbiased, sample_rows(statistic, unbiased))
    if panel.factors is not None and panel.factors.shape[1] > 1:
        return sample.marked(sample.with_lost(multi_factor(sample)))
    # The last term carries NaN in the returns to a target that does not look at them.
    scale = sample.unit**sample.order + 0 * sample.average(sample.x).sum()
    fitted = bound([target], sample)[0].fit(sample) * scale
    return sample.marked(fitted if isinstance(target, Projection) else sample.with_lost(fitted))


def structured_comoment(
    x: Data,
    order: int,
    target: str | Structure,
    factors: Data | None = None,
    *,
    unbiased: bool = False,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Comoment:
    """The central comoment of order 2, 3 or 4 that a target's structure implies.

    With several factors, ``one_factor`` gives the multi-factor estimator: the comoment of
    y + ε, where y are the fitted values of a regression on the factors, and the residuals ε are
    independent of y and of each other.

    Args:
        x: Returns (n, p).
        order: 2, 3 or 4.
        target: A name or an object, as in ``shrink_coskewness``.
        factors: Factor returns (n,) or (n, k) for ``one_factor``. By default the factor is the
            equal-weight return.
        unbiased: Start from the unbiased sample estimator in place of divisor n. Only for targets
            that are linear in it, at orders 2 and 3.
        missing, min_periods, row_weights: As in ``hm.estimate``.

    Examples:
        >>> x = [[1.0, 3.0], [-1.0, -3.0]]
        >>> print(hm.moments.structured_comoment(x, 2, "iid").dense())
        [[5. 0.]
         [0. 5.]]
    """
    statistic = central_moment(order)
    panel = as_factor_panel(x, factors, missing, min_periods, row_weights)
    first, *_ = resolve([target], statistic, panel.factors)
    require_use_of(panel.factors, [first])
    require_sample_rows(panel, statistic, unbiased)
    if unbiased and not isinstance(first, Projection):
        raise InputError(
            f"The target {first.name!r} has no unbiased form at order {order}. Pass unbiased=False."
        )
    structured = compiled_for(_structured, panel, {statistic: [first]})
    return structured(first, statistic=statistic, unbiased=bool(unbiased))

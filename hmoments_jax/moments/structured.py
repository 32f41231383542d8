"""A target used as the estimate itself."""

from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_table, require_choice
from hmoments_jax.core.kernel import kernel
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.sample import Statistic
from hmoments_jax.moments.targets.base import Projection, Structure, prepare
from hmoments_jax.moments.targets.factor import multi_factor
from hmoments_jax.moments.targets.names import (
    as_factors,
    bound,
    compiled_for,
    require_use_of,
    resolve,
)
from hmoments_jax.numerics.arithmetic import centre

_MOMENTS = {2: Statistic.COVARIANCE, 3: Statistic.COSKEWNESS, 4: Statistic.COKURTOSIS}


@kernel("statistic", "unbiased")
def _structured(x: Array, target: Structure, statistic: Statistic, unbiased: bool) -> Comoment:
    _, sample = prepare(x, statistic, unbiased)
    # The last term carries NaN in the returns to a target that does not look at them.
    scale = sample.unit**sample.order + 0 * sample.x.sum()
    return bound([target], sample.x)[0].fit(sample) * scale


@kernel("order")
def _multi_factor(x: Array, factors: Array, order: int) -> Comoment:
    return multi_factor(centre(x), factors, order)


def structured_comoment(
    x: Data,
    order: int,
    target: str | Structure,
    factors: Data | None = None,
    *,
    unbiased: bool = False,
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

    Examples:
        >>> x = [[1.0, 3.0], [-1.0, -3.0]]
        >>> print(hm.moments.structured_comoment(x, 2, "iid").dense())
        [[5. 0.]
         [0. 5.]]
    """
    require_choice(order, _MOMENTS, "order")
    statistic, x = _MOMENTS[order], as_table(x)
    factors = as_factors(factors, x)
    first, *others = resolve([target], statistic, factors)
    require_use_of(factors, [first])
    statistic.require_rows(len(x), unbiased)
    if unbiased and not isinstance(first, Projection):
        raise InputError(
            f"The target {first.name!r} has no unbiased form at order {order}. Pass unbiased=False."
        )
    if others and factors is not None:
        return _multi_factor(x, factors, statistic.order)
    structured = compiled_for(_structured, x, {statistic: [first]})
    return structured(x, first, statistic=statistic, unbiased=bool(unbiased))

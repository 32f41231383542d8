"""Improve all four moments of a benchmark, while staying near it."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_number, as_weights, known, refuse_values
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.status import with_fit
from hmoments_jax.moments.comoments import Assets, Comoments
from hmoments_jax.portfolio.constraints import Constraints, Limit
from hmoments_jax.portfolio.formulation import breaches
from hmoments_jax.portfolio.objectives import Objective, Problem, TrackingError, central_moments
from hmoments_jax.portfolio.optimization import DEFAULT_CONSTRAINTS, OptimalPortfolio, optimum
from hmoments_jax.portfolio.preparation import prepare, program_for
from hmoments_jax.portfolio.sources import comoments_of

#: A moment nearer 0 than this times its power of the standard deviation has no relative gain.
_NEAR_ZERO = 1e-4


def _gains(m: Comoments, base: Array, w: Array) -> Array:
    """The relative gain in each of the four moments over the benchmark's, which are ``base``."""
    size = jnp.abs(base)
    unit = jnp.maximum(size, _NEAR_ZERO * base[1] ** (jnp.arange(1, 5, dtype=base.dtype) / 2))
    change = (jnp.stack(central_moments(m, w)) - base) * jnp.array([1, -1, 1, -1], base.dtype)
    return change / unit + (1 - size / unit)


def _least(gains: Partial, w: Array, width: Array | None = None) -> Array:
    return gains(w).min() if width is None else -width * jax.nn.logsumexp(-gains(w) / width)


class _CommonGain(Objective):
    benchmark: Array

    def _least(self, m: Assets) -> Partial:
        m = comoments_of(m)
        return Partial(_least, Partial(_gains, m, jnp.stack(central_moments(m, self.benchmark))))

    def value(self, m: Assets, w: Array) -> Array:
        return self._least(m)(w)

    def adapt_problem(self, m: Assets, problem: Problem) -> Problem:
        least = self._least(m)
        return dataclasses.replace(problem, value=least, rounded=least)


@kernel()
def _tilt(
    m: Assets, constraints: Constraints, benchmark: Array, most: Array
) -> tuple[OptimalPortfolio, dict[str, Array]]:
    broken = breaches(m, constraints, benchmark)
    refused = jnp.stack([*broken.values(), ~(most > 0)]).any()
    near = Limit(TrackingError(benchmark), upper=jnp.where(refused, jnp.nan, most))
    constraints = dataclasses.replace(constraints, limits=[*constraints.limits, near])
    found = program_for(optimum, constraints)(m, _CommonGain(benchmark), constraints, benchmark)
    return found, broken


def tilt(
    m: Assets | Data,
    benchmark: Data,
    max_tracking_error: Data,
    constraints: Constraints = DEFAULT_CONSTRAINTS,
) -> OptimalPortfolio:
    """The weights near a benchmark b that improve all its four moments by the largest share δ.

    The mean and the third central moment rise, and the second and the fourth fall, each by at least
    δ · |that of b|, while the std of w − b is at most ``max_tracking_error``. This is the MVSK
    tilting of Boudt, Cornilly, Van Holle and Willems, "Algorithmic portfolio tilting to harvest
    higher moment gains". A moment of b that is 0 must only not get worse. The optimum is local.

    Args:
        m: As in ``hm.optimize``.
        benchmark: Weights (p,) that meet the constraints. Traced ones that do not give
            ``INVALID_INPUT``.
        max_tracking_error: A standard deviation per period, above 0.
        constraints: Any but trading costs.

    Returns:
        An ``OptimalPortfolio`` whose ``objective`` is δ. The tracking error's multiplier is the
        last of ``multipliers.limits``.

    Examples:
        >>> x = np.random.default_rng(0).gamma([1.0, 4.0, 9.0], [0.03, 0.01, 0.005], (120, 3))
        >>> tilted = hm.portfolio.tilt(hm.estimate(x, "sample"), [0.6, 0.2, 0.2], 0.005)
        >>> print(np.round(tilted.weights, 3), np.round(tilted.objective, 3))
    """
    m, assets, constraints = prepare(m, constraints, TrackingError(0.0))
    if constraints.costs is not None:
        raise InputError(
            "costs cannot be taken from a relative gain. Leave them out; max_turnover limits "
            "trading."
        )
    benchmark = as_weights(benchmark, assets, "benchmark")
    most = as_number(max_tracking_error, "max_tracking_error")
    refuse_values(most, "max_tracking_error", lambda x: x <= 0, "Pass a number above 0.")
    found, broken = program_for(_tilt, constraints)(m, constraints, benchmark, most)
    if names := [name for name, is_broken in broken.items() if known(is_broken)]:
        raise InputError(
            f"benchmark breaks the constraints: {', '.join(names)}. Pass a benchmark that meets "
            "them, or relax them."
        )
    return dataclasses.replace(found, status=with_fit(m, found.status))

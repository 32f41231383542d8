"""Improve all four moments of a benchmark, while staying near it."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from hmoments_jax.core import loops
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_number, as_weights, known, refuse_values
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import choose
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
_MOST_WIDTH = 1e-3  # over which the corner of the least gain is rounded
_LEAST_LOG_PRICE = -10.0  # so that a gain that did not bind is still watched


def _gains(m: Comoments, base: Array, w: Array) -> Array:
    """The relative gain in each of the four moments over the benchmark's, which are ``base``."""
    size = jnp.abs(base)
    unit = jnp.maximum(size, _NEAR_ZERO * base[1] ** (jnp.arange(1, 5, dtype=base.dtype) / 2))
    change = (jnp.stack(central_moments(m, w)) - base) * jnp.array([1, -1, 1, -1], base.dtype)
    return change / unit + (1 - size / unit)


def _least(gains: Partial, w: Array) -> Array:
    return gains(w).min()


def _soft_least(gains: Partial, log_prices: Array, w: Array, width: Array) -> Array:
    return -width * jax.nn.logsumexp(log_prices - gains(w) / width)


class _CommonGain(Objective):
    """The least of the four gains. With each gain's true price, rounding does not move its peak."""

    benchmark: Array
    log_prices: Array

    def gains(self, m: Assets) -> Partial:
        m = comoments_of(m)
        return Partial(_gains, m, jnp.stack(central_moments(m, self.benchmark)))

    def value(self, m: Assets, w: Array) -> Array:
        return _least(self.gains(m), w)

    def adapt_problem(self, m: Assets, problem: Problem) -> Problem:
        gains, width = self.gains(m), _width(self.log_prices)
        value, rounded = Partial(_least, gains), Partial(_soft_least, gains, self.log_prices)
        return dataclasses.replace(problem, value=value, rounded=rounded, width=width)


def _width(like: Array) -> Array:
    return jnp.minimum(jnp.cbrt(jnp.finfo(like.dtype).eps), _MOST_WIDTH)


@kernel()
def _tilt(
    m: Assets, constraints: Constraints, benchmark: Array, most: Array
) -> tuple[OptimalPortfolio, dict[str, Array]]:
    broken, dtype = breaches(m, constraints, benchmark), m.mean.dtype
    refused = jnp.stack([*broken.values(), ~(most > 0)]).any()
    benchmark, most = benchmark.astype(dtype), jnp.where(refused, jnp.nan, most)
    near = Limit(TrackingError(benchmark), upper=most)
    constraints = dataclasses.replace(constraints, limits=[*constraints.limits, near])

    def search(log_prices: Array, _: None) -> tuple[Array, OptimalPortfolio]:
        """One search, and the prices that it finds for the next."""
        objective = _CommonGain(benchmark, log_prices)
        found = program_for(optimum, constraints)(m, objective, constraints, benchmark)
        gains = jax.lax.stop_gradient(objective.gains(m))(jax.lax.stop_gradient(found.weights))
        log_prices = jax.nn.log_softmax(log_prices - gains / _width(gains))
        return jnp.fmax(log_prices, _LEAST_LOG_PRICE), found

    _, searches = loops.scan(search, jnp.zeros(4, dtype), None, length=2)
    found = jax.tree.map(lambda leaf: leaf[-1], searches)
    # Where nothing is to be gained, rounding may end the search just short of the benchmark.
    weights, gain = choose(
        found.converged & (found.objective < 0),
        (benchmark, jnp.zeros_like(found.objective)),
        (found.weights, found.objective),
    )
    spent = searches.evaluations.sum(dtype=jnp.int32)
    return dataclasses.replace(found, weights=weights, objective=gain, evaluations=spent), broken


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
        >>> x = 0.05 - np.random.default_rng(0).gamma([1, 4, 9], [0.045, 0.01, 0.004], (120, 3))
        >>> tilted = hm.portfolio.tilt(hm.estimate(x, "sample"), [0.6, 0.2, 0.2], 0.005)
        >>> print(np.round(tilted.weights, 3), round(float(tilted.objective), 3))
        [0.497 0.191 0.312] 0.297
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

"""Frontiers under constraints, each solved as one batch."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, as_floats, known
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, first_problem, with_fit
from hmoments_jax.moments.comoments import Assets, Comoments
from hmoments_jax.portfolio.constraints import Constraints, Limit
from hmoments_jax.portfolio.formulation import pose_limits
from hmoments_jax.portfolio.objectives import MVSK, MinimumVariance, Objective, TrackingError
from hmoments_jax.portfolio.optimization import (
    DEFAULT_CONSTRAINTS,
    OptimalPortfolio,
    optimize,
    optimum,
)
from hmoments_jax.portfolio.preparation import check_targets, prepare, program_for
from hmoments_jax.portfolio.sources import comoments_of

#: The standard deviations of the default surface, as multiples of the least at each mean.
_STD_RATIOS = (1.05, 1.1, 1.2, 1.35, 1.5)


class Frontier(Record):
    """Portfolios on a frontier. The axes (...) are those of its grid.

    Attributes:
        weights: (..., p). NaN where the constraints cannot reach a point of the grid.
        mean, std, skewness, excess_kurtosis: Each portfolio's moments, (...).
        status: A ``Status`` per portfolio, (...).
    """

    weights: Array
    mean: Array
    std: Array
    skewness: Array
    excess_kurtosis: Array
    status: Array


def _frontier(m: Comoments, weights: Array, status: Array) -> Frontier:
    # A missing point is evaluated at zero, so that it puts no NaN in the others' gradients.
    missing = jnp.isnan(weights).any(axis=-1)
    moments = m.portfolio(jnp.where(missing[..., None], 0, weights))
    mean, std, skewness, kurtosis = (jnp.where(missing, jnp.nan, each) for each in moments)
    return Frontier(weights, mean, std, skewness, kurtosis, with_fit(m, status))


def _best(
    m: Assets, objective: Objective, constraints: Constraints, *start: Array
) -> OptimalPortfolio:
    return program_for(optimum, constraints)(m, objective, constraints, *start)


def _default_means(m: Comoments, constraints: Constraints, points: int) -> tuple[Array, Array]:
    """Even steps from the mean of least variance to the highest mean, and the first's status."""
    ends = jax.vmap(lambda share: _best(m, MVSK(share, 1 - share), constraints))(jnp.arange(2.0))
    low, high = jnp.nan_to_num(ends.weights) @ m.mean
    # With no highest mean, stop at the best asset's, or the assets' spread above the start.
    budget = 1 if constraints.budget is None else jnp.asarray(constraints.budget, m.dtype)
    best = jnp.max(budget * m.mean)
    fallback = jnp.where(best > low, best, low + jnp.ptp(jnp.append(m.mean, 0)))
    high = jnp.where(ends.status[1] == Status.UNBOUNDED, fallback, high)
    return jnp.linspace(low, high, points), ends.status[0]


@kernel("points")
def _efficient(m: Assets, constraints: Constraints, means: Array | None, points: int) -> Frontier:
    constraints = pose_limits(m, constraints, None)
    m, status = comoments_of(m), jnp.int32(Status.OK)
    if means is None:
        means, status = _default_means(m, constraints, points)

    def at(mean: Array) -> OptimalPortfolio:
        return _best(m, MinimumVariance(), dataclasses.replace(constraints, target_mean=mean))

    found = jax.vmap(at)(means)
    return _frontier(m, found.weights, first_problem(status, found.status))


@kernel()
def _surface(m: Assets, constraints: Constraints, edge: Frontier, stds: Array | None) -> Frontier:
    constraints, m = pose_limits(m, constraints, None), comoments_of(m)
    if stds is None:
        stds = edge.std[:, None] * jnp.asarray(_STD_RATIOS, m.dtype)
    stds = jnp.broadcast_to(stds, (len(edge.mean), stds.shape[-1]))

    def at(start: Array, mean: Array, std: Array) -> OptimalPortfolio:
        limits = [*constraints.limits, Limit(TrackingError(0.0), upper=std)]
        fixed = dataclasses.replace(constraints, limits=limits, target_mean=mean)
        return _best(m, MVSK(third_moment=1.0), fixed, start)

    # A point inside the mean-variance frontier is known to be out of reach: NaN ends it at once.
    inside = stds < edge.std[:, None]
    found = jax.vmap(jax.vmap(at, (None, None, 0)))(
        edge.weights, edge.mean, jnp.where(inside, jnp.nan, stds)
    )
    before, status = edge.status[:, None], jnp.where(inside, Status.INFEASIBLE, found.status)
    return _frontier(m, found.weights, jnp.where(Status.usable(before), status, before))


def efficient_frontier(
    m: Assets | Data,
    constraints: Constraints = DEFAULT_CONSTRAINTS,
    *,
    means: Data | None = None,
    points: int = 20,
) -> Frontier:
    """The portfolios of least variance at given means, under constraints.

    Args:
        m: As in ``hm.optimize``.
        constraints: Any but a target mean and trading costs.
        means: The means, (k,). One that is out of reach gets ``Status.INFEASIBLE``. By default
            they run evenly from the mean of least variance to the highest that is allowed, or to
            the best asset's if there is no highest.
        points: k, for the default means.

    Returns:
        A ``Frontier`` with the axes (k,).

    Examples:
        >>> x = np.array([[2.0, 3.0], [2.0, 1.0], [0.0, 3.0], [0.0, 1.0]])
        >>> frontier = hm.portfolio.efficient_frontier(hm.estimate(x, "sample"), means=[1.5, 1.8])
        >>> print(np.round(np.asarray(frontier.weights), 4))
        [[0.5 0.5]
         [0.2 0.8]]
    """
    source, _, traced = prepare(m, constraints, MinimumVariance())
    if constraints.target_mean is not None or constraints.costs is not None:
        raise InputError(
            "A frontier sets the mean itself, and costs cannot be added to a variance or a third "
            "moment. Leave out target_mean and costs; max_turnover limits trading."
        )
    if means is not None:
        means = as_floats(means, "means")
        if means.ndim != 1 or not means.size:
            raise InputError(f"means has shape {means.shape}. Pass a vector of one or more means.")
    frontier = program_for(_efficient, traced)(
        source, traced, means, points=as_count(points, "points", 2)
    )
    status = known(frontier.status)
    if status is not None and np.all(status == Status.INFEASIBLE):
        # This names the conflict, unless it is the means.
        optimize(source, MinimumVariance(), constraints)
    elif status is not None and means is not None:
        check_targets(means, "means", source, constraints)
    return frontier


def skewness_frontier(
    m: Assets | Data,
    constraints: Constraints = DEFAULT_CONSTRAINTS,
    *,
    means: Data | None = None,
    stds: Data | None = None,
    points: int = 10,
) -> Frontier:
    """The mean-variance-skewness surface under constraints.

    Each portfolio has the highest third central moment among those with a given mean and at most
    a given standard deviation. It is a local maximum, found from the portfolio of least variance.

    Args:
        m, constraints, means, points: As in ``efficient_frontier``.
        stds: The most that the standard deviation may be: (s,) for all means, or (k, s). By
            default 1.05, 1.1, 1.2, 1.35 and 1.5 times the least at each mean. One below the least
            gets ``Status.INFEASIBLE``.

    Returns:
        A ``Frontier`` with the axes (k, s).

    Examples:
        >>> x = np.random.default_rng(0).gamma([1.0, 4.0, 9.0], 0.01, (120, 3))
        >>> surface = hm.portfolio.skewness_frontier(hm.estimate(x, "sample"), means=[0.04])
        >>> surface.weights.shape
        (1, 5, 3)
    """
    if stds is not None:
        stds = as_floats(stds, "stds")
        count = as_count(points, "points", 2) if means is None else as_floats(means, "means").size
        if not stds.ndim or not stds.size or stds.shape[:-1] not in ((), (count,)):
            raise InputError(
                f"stds has shape {stds.shape}. Pass a vector, or one row for each of the "
                f"{count} means."
            )
    source, _, traced = prepare(m, constraints, MinimumVariance())
    edge = efficient_frontier(source, constraints, means=means, points=points)
    return program_for(_surface, traced)(source, traced, edge, stds)

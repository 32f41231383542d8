"""Nearest comoment estimation: the moments of a model with unobserved factors."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from hmoments_jax.core import loops
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import Status, first_problem, flag
from hmoments_jax.moments.comoment import Comoment, sum_of_powers
from hmoments_jax.moments.comoments import Comoments
from hmoments_jax.moments.distance import Factors, distance_less_size, sample_size
from hmoments_jax.moments.panel import Panel, as_panel
from hmoments_jax.moments.sample import Sample, prepare
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt, unit_of
from hmoments_jax.solvers.maximise import climb
from hmoments_jax.solvers.stationary import implicit_minimum

STARTS = 8
#: A search is scaled anew after each round of so many evaluations.
EVALUATIONS, ROUNDS = 300, 10
#: The distance of the sample from zero, on the scale of the search.
_SIZE = 30


class NearestComoments(Record):
    """The factor model whose moments lie nearest to a sample's.

    Attributes:
        comoments: The sample's mean and the model's cumulants, in the units of the returns.
        loss: The distance that is left, on standardised columns.
        status: ``NOT_CONVERGED`` if no search converged, which ``comoments`` then says too.
            ``IMPOSSIBLE_MOMENTS`` if no law has the moments that fit some asset's noise. The
            estimate is still the nearest, and each portfolio's risk has a status of its own.
            ``ON_BOUNDARY`` if a factor has no variance, or the least kurtosis that a law can.
    """

    comoments: Comoments
    loss: Array
    status: Array


class _Point(NamedTuple):
    """Coordinates in which every variance is at least 0, and each factor has a law's moments.

    A factor's third moment is std · lean, and its fourth is std⁴ + lean² + spare². The bounds are
    reached at 0, so a fit on one is an ordinary stationary point.
    """

    directions: Array  # (k, p)
    std: Array
    lean: Array
    spare: Array
    noise: Array  # (p,), standard deviations

    def model(self, included: Array) -> Factors:
        directions, fourth = self.directions * included, self.lean**2 + self.spare**2
        cumulants = self.std * self.lean, fourth - 2 * self.std**4
        return Factors(_unit_rows(directions), self.std, *cumulants, self.noise**2 * included)


class _Search(NamedTuple):
    point: _Point
    loss: Array
    stalled: Array
    #: How many more it may take.
    rounds: Array


def _unit_rows(rows: Array) -> Array:
    return ratio(rows, safe_sqrt(jnp.sum(rows**2, axis=-1, keepdims=True)))


def _first_directions(z: Array, weights: Array, k: int) -> Array:
    """(STARTS, k, p): principal components, the most extreme rows, and mixtures of components."""
    count = min(k + 1, *z.shape)
    _, values, axes = jnp.linalg.svd(safe_sqrt(weights)[:, None] * z, full_matrices=False)
    axes = values[:count, None] * axes[:count]
    axes *= jnp.where(weights @ (z @ axes.T) ** 3 < 0, -1, 1)[:, None].astype(z.dtype)
    extreme = z[jax.lax.top_k(weights * jnp.sum(z**2, axis=1) ** 2, k)[1]]
    normal = np.random.default_rng(0).standard_normal((STARTS - 2, count, count))
    mixed = np.linalg.qr(normal)[0][:, :k].astype(z.dtype) @ axes
    return _unit_rows(jnp.concatenate([axes[None, :k], extreme[None], mixed]))


def _start(directions: Array, z: Array, weights: Array) -> _Point:
    """Factors with the moments of the returns along these directions, away from every bound."""
    overlap = jnp.maximum(jnp.sum((directions @ directions.T) ** 2, axis=1), 1)
    m2, m3, m4 = (weights @ (z @ directions.T) ** j / overlap for j in (2, 3, 4))
    std = safe_sqrt(0.8 * m2) + 0.01
    noise = safe_sqrt(jnp.maximum(1 - std**2 @ directions**2, 0.1))
    return _Point(directions, std, m3 / (2 * std), safe_sqrt(m4 / 2) + 0.01, noise)


def _units(point: _Point, included: Array, size: Array) -> _Point:
    """Steps that change the distance by about ``size``, from its leading curvatures."""
    model = point.model(included)
    v, ones = model.std**2, jnp.ones_like(point.noise)
    gaussian = 1 + (v @ v + model.noise @ model.noise) / 2
    turning = 1 + (1 + v**2) * gaussian + model.third**2 / 2 + model.fourth**2 / 6
    fourth = (1 + point.lean**2 + point.spare**2) / 6
    curvatures = _Point(
        turning[:, None] * ones, 4 * (1 + v) * gaussian, fourth + v / 6, fourth, gaussian * ones
    )
    return jax.tree.map(lambda curvature: jnp.sqrt(size / curvature), curvatures)


def _fit(
    z: Array, weights: Array, included: Array, k: int, limit: int
) -> tuple[_Point, Array, Array]:
    """The best of the searches that converged, its distance, and whether there was none."""
    size, fixed = sample_size(z, weights), jax.lax.stop_gradient((z, weights))
    unit = jax.lax.stop_gradient(jnp.maximum(size, 1)) / _SIZE

    def loss(point: _Point, units: _Point, *sample: Array) -> Array:
        # The length of a direction changes nothing, so it is held at 1.
        stretch = (jnp.sum(point.directions**2, axis=1) - 1) / units.directions[:, 0]
        return distance_less_size(point.model(included), *sample) / unit + stretch @ stretch / 4

    def advance(search: _Search) -> _Search:
        units = _units(search.point, included, unit)
        found = climb(
            lambda point: -loss(point, units, *fixed),
            search.point,
            scale=units,
            max_evaluations=limit,
        )
        left = jnp.where(found.evaluations < limit, 0, search.rounds - 1)
        return _Search(found.point, -found.value, found.status != Status.OK, left)

    def search(_: None, directions: Array) -> tuple[None, _Search]:
        first = _Search(_start(directions, *fixed), unit, jnp.bool_(True), jnp.int32(ROUNDS))
        last = loops.while_loop(lambda search: search.rounds > 0, advance, first)
        return None, last

    _, (points, losses, stalled, _) = loops.scan(search, None, _first_directions(*fixed, k))
    best = jnp.argmin(jnp.where(stalled & ~stalled.all(), jnp.inf, losses))
    found = jax.tree.map(lambda leaf: leaf[best], points)
    units = _units(found, included, unit)
    (flat, unravel), steps = ravel_pytree(found), ravel_pytree(units)[0]
    scaled = implicit_minimum(lambda at: loss(unravel(at * steps), units, z, weights), flat / steps)
    point = unravel(scaled * steps)
    distance = size + distance_less_size(point.model(included), z, weights)
    return point, jnp.maximum(distance, 0), stalled[best]


def _comoments(
    sample: Sample, model: Factors, higher: tuple[Array, Array], std: Array, stalled: Array
) -> Comoments:
    """The model's cumulants in the returns' own units."""
    statistics = Statistic.COVARIANCE, Statistic.COSKEWNESS, Statistic.EXCESS_COKURTOSIS
    common, own = (model.std**2, model.third, model.fourth), (model.noise, *higher)
    loadings, parts = model.directions * std, []
    for statistic, factors, noise in zip(statistics, common, own, strict=True):
        order = statistic.order
        part = sum_of_powers(loadings, factors, order)
        part += Comoment.power_sum(noise * std**order, order)
        part = sample.marked(sample.but(statistic=statistic).with_lost(part))
        parts.append(dataclasses.replace(part, stalled=stalled))
    return Comoments(sample.mean, *parts)


def _cautions(point: _Point, model: Factors, third: Array, fourth: Array) -> Array:
    """Whether no law has some noise's moments, or else a factor is on its bound."""
    small, v = jnp.finfo(third.dtype).eps ** 0.4, model.noise
    room = fourth + 2 * v**2  # the fourth moment less v², which is at least third² / v
    impossible = (room < -small) | (third**2 > v * room + small)
    bound = (point.std**2 < small) | (point.spare**2 < small * point.std**4)
    return first_problem(
        flag(impossible.any(), Status.IMPOSSIBLE_MOMENTS), flag(bound.any(), Status.ON_BOUNDARY)
    )


@kernel("k")
def _nearest(panel: Panel, k: int, limit: int) -> NearestComoments:
    sample = prepare(panel, Statistic.COVARIANCE, False, k + 1, keep_riskless=True)
    weights = sample.weights / len(sample.x)
    unit = unit_of(jnp.where(weights[:, None] != 0, sample.centred, 0), axis=0)
    std = safe_sqrt(sample.average((sample.centred / unit) ** 2))
    z = ratio(sample.centred / unit, std)
    point, loss, stalled = _fit(z, weights, sample.included, k, limit)
    model = point.model(sample.included)
    higher = model.higher_noise(z, weights)
    comoments = _comoments(sample, model, higher, std * unit, stalled.astype(z.dtype))
    status, cautions = comoments.status, _cautions(point, model, *higher)
    status = jnp.where(Status.usable(status) & ~Status.usable(cautions), cautions, status)
    return NearestComoments(comoments, loss, first_problem(status, cautions))


def nearest_comoments(
    x: Data,
    rank: int,
    *,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> NearestComoments:
    """The comoments of x = mean + Bf + ε that lie nearest to the sample's.

    The k factors f and the p noises ε are unobserved and independent, and each has a skewness and
    a kurtosis of its own. The loss is Σ (sample − model)² over the distinct entries of the central
    moments of orders 2 to 4, with divisor n, on standardised columns. It is the estimator of
    Boudt, Cornilly and Verdonck, "Nearest comoment estimation with unobserved factors", with equal
    weights. The minimum is local: the best from eight starts. No tensor is formed.

    Args:
        x: Returns (n, p).
        rank: The number of factors k, below both p and n.
        missing, min_periods, row_weights: As in ``hm.estimate``. Gaps that are kept are filled,
            and what filling leaves out is added to the comoments.

    Returns:
        ``NearestComoments``.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(0.03, 0.01, (2000, 3)) - rng.exponential(0.02, (2000, 1))
        >>> nearest = hm.moments.nearest_comoments(x, 1)
        >>> print(nearest.comoments.portfolio(np.full(3, 1 / 3)).skewness.round(1))
        -1.8
    """
    k = as_count(rank, "rank")
    panel = as_panel(x, missing, min_periods, row_weights)
    if k >= (p := panel.x.shape[1]):
        remedy = f"Pass at most {p - 1}" if p > 1 else "Pass more columns, or use hm.estimate"
        raise InputError(
            f"Too many factors: {k}, for {p} assets. They cannot be told from the assets' own "
            f"noise unless they are fewer. {remedy}."
        )
    panel.require_rows(k + 1, f"An estimate with rank={k}", ", or fewer factors" * (k > 1))
    return _nearest(panel.ready(), k, EVALUATIONS)

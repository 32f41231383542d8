"""Exceedance correlations: how two assets move together in their tails."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, as_floats, as_table, require_rows
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.core.status import (
    Status,
    finite_status,
    first_problem,
    flag,
    own_status,
    with_fit,
)
from hmoments_jax.distributions.mixtures.normal_mixture import NormalMixture, drift_and_dispersion
from hmoments_jax.numerics.arithmetic import centre, ratio, safe_sqrt, unit_of
from hmoments_jax.numerics.chunks import map_in_chunks
from hmoments_jax.numerics.quadrature import panel_rule

#: Any two points have a correlation of ±1.
_LEAST_ROWS = 3


class ExceedanceCorrelation(Record):
    """Correlations within joint tails, with the shape of the thresholds.

    Attributes:
        correlation: The correlation given that both assets lie beyond the threshold.
        probability: The probability of that event, or its share of the rows.
        status: ``TOO_FEW_OBSERVATIONS`` with under three rows in the tail, and ``SINGULAR`` where
            an asset does not vary there or a law's probability underflows. The correlation is
            then NaN.
    """

    correlation: Array
    probability: Array
    status: Array


def exceedance_correlation(
    source: NormalMixture | Data, thresholds: Data, *, pair: tuple[int, int] = (0, 1)
) -> ExceedanceCorrelation:
    """The correlation of two assets when both are far from their means.

    For standardised returns x and y, it is corr(x, y | x > κ, y > κ) at a threshold κ ≥ 0, and
    corr(x, y | x < κ, y < κ) at κ < 0. That of a law is found by quadrature, not by simulation.

    Args:
        source: A ``NormalMixture`` or ``GeneralizedHyperbolic``, or returns (n, p).
        thresholds: Values of κ, in standard deviations, of any shape.
        pair: The positions of the two assets.

    Examples:
        >>> mixing = hm.distributions.TwoPointMixing(probability=0.1, ratio=8.0)
        >>> law = hm.distributions.NormalMixture(0.0, np.eye(2), [-0.2, -0.2], mixing)
        >>> tails = hm.distributions.exceedance_correlation(law, [-1.0, 1.0])
        >>> print(tails.correlation.round(3))
        [0.146 0.277]
    """
    thresholds = as_floats(thresholds, "thresholds")
    if isinstance(source, NormalMixture):
        source.require_single()
        return _of_law(source, thresholds, _as_pair(pair, source.assets))
    x = as_table(source, "source")
    require_rows(len(x), _LEAST_ROWS, "An exceedance correlation")
    return _of_sample(x, thresholds, _as_pair(pair, x.shape[1]))


def _as_pair(pair: tuple[int, int], assets: int) -> np.ndarray:
    positions = [as_count(position, "pair", 0) for position in np.ravel(pair)]
    if len(positions) != 2 or positions[0] == positions[1] or max(positions) >= assets:
        raise InputError(
            f"pair is {pair!r}, and the number of assets is {assets}. "
            "Pass the positions of two different assets, counted from 0."
        )
    return np.array(positions)


def _result(covariance: Array, probability: Array, status: Array) -> ExceedanceCorrelation:
    spread = safe_sqrt(covariance[0, 0]) * safe_sqrt(covariance[1, 1])
    probability = jnp.where(status == Status.INVALID_INPUT, jnp.nan, probability)
    status = first_problem(status, flag(~(spread > 0), Status.SINGULAR))
    correlation = jnp.where(status == Status.OK, ratio(covariance[0, 1], spread), jnp.nan)
    return ExceedanceCorrelation(jnp.clip(correlation, -1, 1), probability, status)


def _shaped(results: ExceedanceCorrelation, thresholds: Array) -> ExceedanceCorrelation:
    return jax.tree.map(lambda leaf: leaf.reshape(thresholds.shape), results)


@kernel()
def _of_sample(x: Array, thresholds: Array, pair: np.ndarray) -> ExceedanceCorrelation:
    centred = centre(x[:, pair])
    centred /= unit_of(centred, axis=0)
    std = safe_sqrt(jnp.sum(centred**2, axis=0) / (len(x) - 1))
    scores = ratio(centred, std)

    def one(threshold: Array) -> ExceedanceCorrelation:
        beyond = jnp.where(threshold < 0, scores < threshold, scores > threshold).all(axis=1)
        count = beyond.sum(dtype=x.dtype)
        # Measured from one of the tail's own rows, a constant column is exactly 0.
        rows = jnp.where(beyond[:, None], scores - scores[jnp.argmax(beyond)], 0)
        rows = jnp.where(beyond[:, None], rows - ratio(rows.sum(axis=0), count), 0)
        status = first_problem(
            finite_status((x, threshold)),
            flag(jnp.any(std == 0), Status.SINGULAR),
            flag(count < _LEAST_ROWS, Status.TOO_FEW_OBSERVATIONS),
        )
        return _result(rows.T @ rows, count / len(x), status)

    return _shaped(jax.vmap(one)(thresholds.astype(x.dtype).ravel()), thresholds)


@kernel()
def _of_law(law: NormalMixture, thresholds: Array, pair: np.ndarray) -> ExceedanceCorrelation:
    mixing = law.mixing.prepared()
    drift, dispersion = drift_and_dispersion(law)
    std = jnp.sqrt(law.variance[pair])
    drift, dispersion = drift[pair] / std, dispersion[pair][:, pair] / jnp.outer(std, std)
    scales = jnp.sqrt(jnp.diag(dispersion))
    rho = dispersion[0, 1] / scales.prod()

    def one(threshold: Array) -> ExceedanceCorrelation:
        # A lower tail is the upper tail of the negated returns.
        slopes = jnp.where(threshold < 0, -drift, drift)
        corner = jnp.where(threshold < 0, -threshold, threshold) + slopes
        a, d = (_mahalanobis(v[0] / scales[0], v[1] / scales[1], rho) for v in (corner, slopes))
        rule = mixing.quadrature(a, d)
        if rule is None:
            raise InputError(
                f"{type(law.mixing).__name__} has no quadrature method, which this needs. "
                "Give it one, or pass draws from law.sample in place of the law."
            )
        h, weights = rule
        # Given h, the returns less the threshold are centres + spreads · (standard normals).
        centres, spreads = h * slopes[:, None] - corner[:, None], jnp.sqrt(h) * scales[:, None]
        mass, first, second = _quadrant_moments(jnp.clip(-centres / spreads, -40, 40), rho)
        first, second = spreads * first, spreads[:, None] * spreads * second
        cross = centres[:, None] * (centres * mass + first) + first[:, None] * centres
        # A tail with barely a variance keeps part of it beyond the last node.
        beyond = mixing.variance - weights @ (h - 1) ** 2
        beyond = jnp.where(beyond > 64 * jnp.finfo(h.dtype).eps * mixing.variance, beyond, 0)
        beyond *= mass[jnp.argmax(h)]
        squares = (cross + second) @ weights + beyond * jnp.outer(slopes, slopes)
        probability = mass @ weights
        mean = ratio((centres * mass + first) @ weights, probability)
        status = first_problem(own_status(law), finite_status(threshold))
        found = _result(ratio(squares, probability) - jnp.outer(mean, mean), probability, status)
        return dataclasses.replace(found, status=with_fit(law, found.status))

    return _shaped(map_in_chunks(one, thresholds.astype(std.dtype).ravel(), 16), thresholds)


def _mahalanobis(a: Array, b: Array, rho: Array) -> Array:
    """The squared distance of (a, b) under two standard normals with correlation ρ."""
    return (a + b) ** 2 / (2 + 2 * rho) + (a - b) ** 2 / (2 - 2 * rho)


def _upper_tail(z: Array) -> Array:
    return erfc(z / math.sqrt(2)) / 2


def _quadrant_probability(a: Array, b: Array, rho: Array) -> Array:
    """P(X > a, Y > b) for standard normals: its value at ρ = −1 plus the integral of its slope.

    That slope is the density at (a, b). Both parts are positive, so small results stay accurate.
    """
    edges = np.concatenate([[0], 3.0 ** np.arange(-12, 0), [0.5], 1 - 3.0 ** np.arange(-6, 0), [1]])
    shares, widths = panel_rule(jnp.asarray(edges, a.dtype), 10)
    end = jnp.arccos(-rho)
    halves = shares * end / 2
    sums, gaps = (a + b)[:, None], (a - b)[:, None]
    distances = (sums / jnp.sin(halves)) ** 2 + (gaps / jnp.cos(halves)) ** 2
    opposed = _upper_tail(jnp.maximum(a, b)) - _upper_tail(-jnp.minimum(a, b))
    return jnp.maximum(opposed, 0) + jnp.exp(-distances / 8) @ widths * end / (2 * math.pi)


def _quadrant_moments(corner: Array, rho: Array) -> tuple[Array, Array, Array]:
    """E[1], E[Z] and E[ZZ'] over Z > corner, for standard normal pairs and corners (2, k)."""
    a, b = corner
    mass, root = _quadrant_probability(a, b, rho), jnp.sqrt(1 - rho**2)
    # Integration by parts leaves the density along the two edges, and at the corner.
    heights = jnp.exp(-(corner**2) / 2) / math.sqrt(2 * math.pi)
    edges = heights * _upper_tail((corner[::-1] - rho * corner) / root)
    point = root * jnp.exp(-_mahalanobis(a, b, rho) / 2) / (2 * math.pi)
    leverage = corner * edges
    squares = mass + leverage + rho**2 * leverage[::-1] + rho * point
    product = rho * (mass + leverage.sum(axis=0)) + point
    second = jnp.array([[squares[0], product], [product, squares[1]]])
    return mass, edges + rho * edges[::-1], second

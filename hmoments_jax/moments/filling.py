"""Fill gaps from a factor model, and keep account of the risk that filling leaves out.

A missing return is its fitted value plus an error. The filled table has the fitted values, and
``Lost`` has what the errors add to each cumulant. docs/gaps.md has the method.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core import loops
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.lost import Lost, doubted, outer
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.numerics.arithmetic import centre_rows, ratio, safe_sqrt, unit_of

FACTORS = 3
#: The estimator is these steps, converged or not, so it is differentiated through them.
STEPS = 30
_POWER_STEPS = 10
#: The least share of an asset's variance that counts as noise when the factors are inferred.
LEAST_NOISE = 0.01


class Filling(NamedTuple):
    """The errors of a filled table: their variances, and each asset's higher cumulants (p,)."""

    lost: Lost
    third: Array
    fourth: Array
    #: Those of the returns that are seen, in units of their standard deviation, (n, p).
    errors: Array

    def comoment(self, statistic: Statistic) -> Comoment:
        """What the errors add to this statistic of the filled table."""
        order, term = statistic.order, dataclasses.replace(self.lost, statistic=statistic)
        lost = Comoment((term,), order, len(self.third))
        if order == 2:
            return lost
        return lost + Comoment.power_sum(self.third if order == 3 else self.fourth, order)


class _Model(NamedTuple):
    """z = level + loadings · f + noise, for standardised returns z and factors f of mean 0."""

    level: Array  # (p,)
    loadings: Array  # (p, k)
    noise: Array  # (p,), variances
    prior: Array  # (k, k), the factors' covariance


def _inverse(matrices: Array) -> Array:
    """Of small positive definite matrices (..., k, k), by elementwise sweeps that suit a batch."""
    for pivot in jnp.eye(matrices.shape[-1], dtype=matrices.dtype):
        column = jnp.sum(matrices * pivot, axis=-1)
        size = jnp.sum(column * pivot, axis=-1)[..., None, None]
        kept = matrices * jnp.outer(1 - pivot, 1 - pivot)
        matrices = kept - outer(column * (1 - pivot) - pivot) / size
    return -matrices


def _root(matrices: Array) -> Array:
    """The lower Cholesky factors of small matrices (..., k, k), by sweeps like ``_inverse``."""
    columns = []
    for k in range(matrices.shape[-1]):
        columns.append(ratio(matrices[..., k], safe_sqrt(matrices[..., k, k, None])))
        matrices -= outer(columns[-1])
    return jnp.stack(columns, axis=-1)


def _start(z: Array, weights: Array) -> _Model:
    """Principal components by power steps from the largest row, which no reordering changes."""
    tiny = jnp.finfo(z.dtype).eps ** 2

    def component(rest: Array, wanted: Array) -> tuple[Array, Array]:
        def step(_: Array, direction: Array) -> Array:
            moved = (weights * (rest @ direction)) @ rest
            return moved / jnp.sqrt(moved @ moved + tiny)

        largest = jnp.argmax(jnp.where(weights > 0, jnp.sum(rest**2, axis=1), -1))
        direction = loops.fori_loop(0, _POWER_STEPS, step, rest[largest]) * wanted
        scores = rest @ direction
        return rest - jnp.outer(scores, direction), direction * safe_sqrt(weights @ scores**2)

    # With as many factors as assets there would be no noise. A factor without loadings gains none.
    risky = jnp.sum(weights @ z**2 > 0)
    _, loadings = loops.scan(component, z, jnp.arange(FACTORS) < risky - 1)
    noise = 1 - jnp.sum(loadings**2, axis=0)
    return _Model(jnp.zeros_like(noise), loadings.T, noise, jnp.eye(FACTORS, dtype=z.dtype))


def _factors(model: _Model, z: Array, seen: Array) -> tuple[Array, Array]:
    """The factors' mean (n, k) and covariance (n, k, k), given each row's returns."""
    trusted = model.loadings / jnp.maximum(model.noise, LEAST_NOISE)[:, None]
    learned = jnp.tensordot(seen, trusted[:, :, None] * model.loadings[:, None, :], 1)
    doubt = _inverse(_inverse(model.prior) + learned)
    evidence = z @ trusted - seen @ (model.level[:, None] * trusted)
    return jnp.sum(doubt * evidence[:, None, :], axis=-1), doubt


def _fit(z: Array, seen: Array, weights: Array) -> _Model:
    """EM on the cells that are seen. Letting the factors' own law move makes it converge sooner."""
    shares = weights @ seen
    variances = ratio(weights @ z**2, shares)

    def average(cells: Array, values: Array) -> Array:
        """Over each asset's own rows, from (n, p) and (n, ...) to (p, ...)."""
        return ratio(jnp.tensordot(values.T * weights, cells, 1), shares).T

    def step(_: Array, model: _Model) -> _Model:
        means, doubt = _factors(model, z, seen)
        means -= weights @ means
        squares = outer(means) + doubt
        centres, cross = average(seen, means), average(z, means)
        spread = average(seen, squares) - outer(centres)
        loadings = jnp.sum(_inverse(spread) * cross[:, None, :], axis=-1)
        level, explained = -jnp.sum(loadings * centres, 1), jnp.sum(loadings * cross, 1)
        return _Model(level, loadings, variances - explained, jnp.tensordot(weights, squares, 1))

    return loops.fori_loop(0, STEPS, step, _start(z, weights))


def centre_columns(values: Array, weights: Array) -> tuple[Array, Array]:
    """Each column less its mean under its own weights (n, p), and those means."""
    centred, means = jax.vmap(centre_rows, 1, (1, 0))(values[..., None], weights)
    return centred[..., 0], means[:, 0]


def fill(x: Array, weights: Array) -> tuple[Array, Array, Filling]:
    """The centred filled table, its means and its errors, from returns with NaN in their gaps.

    Every column has a return in some row with weight, and the weights add to 1.
    """
    gaps = jnp.isnan(x).astype(x.dtype)
    seen, x = 1 - gaps, jnp.where(gaps > 0, 0, x)
    cells = weights[:, None] * seen
    shares = cells.sum(axis=0)

    def own_average(values: Array) -> Array:
        return jnp.sum(cells * values, axis=0) / shares

    centred, means = centre_columns(x, cells)
    unit = unit_of(centred * seen, axis=0)
    std = unit * safe_sqrt(own_average((centred / unit) ** 2))
    z = ratio(centred / unit, std / unit) * seen

    model = _fit(z, seen, weights)
    factors, doubt = _factors(model, z, seen)
    fitted, noise = model.level + factors @ model.loadings.T, jnp.maximum(model.noise, 0)
    filled, shift = centre_rows(jnp.where(gaps > 0, fitted * std, centred), weights)

    # An error in a gap is like the error in predicting a return from the others in its row.
    spread = doubted(doubt, model.loadings)
    errors = (
        seen * (z - fitted) / jnp.where(gaps > 0, 1, 1 - spread / jnp.maximum(noise, LEAST_NOISE))
    )
    errors -= own_average(errors)
    m2, m3, m4 = (own_average(errors**k) for k in (2, 3, 4))
    # Where the gaps are the easier to predict, they get the errors' shape at their own size.
    absent = weights @ gaps
    size = safe_sqrt(jnp.minimum(ratio(weights @ (gaps * (noise + spread)), absent * m2), 1)) * std
    loadings, one = model.loadings * std[:, None], jnp.ones((), x.dtype)
    lost = Lost(one, weights, filled, gaps, noise * std**2, loadings, doubt, Statistic.COVARIANCE)
    higher = absent * m3 * size**3, absent * (m4 - 3 * m2**2) * size**4
    return filled, means + shift, Filling(lost, *higher, ratio(errors, safe_sqrt(m2)))


def with_drawn_gaps(x: Array, weights: Array) -> Array:
    """A table as ``fill`` takes it, with each gap's fitted value plus one fixed draw of its error.

    The error in the factors is normal, and an asset's own is one of those that it was seen to have.
    Rows are numbered from the last, so that leading rows without weight change nothing.
    """
    (n, p), gaps = x.shape, jnp.isnan(x)
    filled, means, filling = fill(x, weights)
    lost = filling.lost
    normal = np.random.default_rng(0).standard_normal((n, 1, FACTORS))[::-1].astype(x.dtype)
    common = jnp.sum(_root(lost.doubt) * normal, axis=-1) @ lost.loadings.T
    # Each asset starts at a row of its own, so that their errors are independent.
    seen = ~gaps & (weights > 0)[:, None]
    turn = jnp.arange(n)[::-1, None] + jnp.argsort(jnp.argsort(lost.noise))
    latest = n - 1 - jnp.argsort(~seen[::-1], axis=0, stable=True)
    own = filling.errors[latest[turn % seen.sum(axis=0), jnp.arange(p)], jnp.arange(p)]
    return jnp.where(gaps, filled + means + common + own * safe_sqrt(lost.noise), x)

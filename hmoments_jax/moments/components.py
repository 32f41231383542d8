"""Moment component analysis: the few directions that hold the most of a comoment."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import Record
from hmoments_jax.moments.comoment import Comoment, sum_of_powers
from hmoments_jax.moments.inner import inner_products
from hmoments_jax.moments.panel import Panel, as_panel
from hmoments_jax.moments.sample import prepare
from hmoments_jax.moments.statistic import Statistic, central_moment
from hmoments_jax.solvers.momentum import follow
from hmoments_jax.solvers.stationary import implicit_minimum

MAX_TURNS = 2000


class Components(Record):
    """A comoment that is confined to k directions among p assets.

    Attributes:
        estimate: The ``Comoment``. At order 4 it is the central moment.
        basis: The directions U, (p, k): orthonormal columns, in the order of how much of the
            comoment each holds. The largest entry of each is positive.
        status: That of ``estimate``. It is ``NOT_CONVERGED`` if the search stopped short.
    """

    estimate: Comoment
    basis: Array
    status: Array


@dataclasses.dataclass(frozen=True)
class _Norm:
    """The squared norm of the comoment of some rows, under weights (n,) that add to 1."""

    weights: Array
    order: int

    def __call__(self, rows: Array) -> Array:
        comoment, (n, k) = sum_of_powers(rows, self.weights, self.order), rows.shape
        if k ** (self.order - 1) <= n:
            return jnp.sum(comoment.terms[0].tensor() ** 2)
        return inner_products([comoment])[0, 0]

    def slopes(self, rows: Array) -> Array:
        """G (n, k), such that rows'G is the comoment's matrix times its transpose."""
        return jax.grad(self)(rows) / (2 * self.order)

    def bound(self, rows: Array) -> Array:
        """The norm if no rows cancelled. It is positive."""
        lengths = jnp.sum(rows**2, axis=1) ** (self.order / 2)
        return jnp.maximum((self.weights @ lengths) ** 2, jnp.finfo(rows.dtype).tiny ** 0.5)


def _negligible(dtype: jnp.dtype) -> float:
    """The share of the bound below which a component is only rounding."""
    return 10 * float(jnp.finfo(dtype).eps) ** (4 / 3)


def _orthonormal(columns: Array) -> tuple[Array, Array]:
    """Q and R, where R has a positive diagonal, so that both are smooth."""
    lower = jnp.linalg.cholesky(columns.T @ columns)
    return solve_triangular(lower, columns.T, lower=True).T, lower.T


def _descending(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors, largest first."""
    values, vectors = jnp.linalg.eigh(-matrix)
    return -values, vectors


def _search(x: Array, norm: _Norm, k: int, turns: int) -> tuple[Array, Array]:
    """The best basis near the leading vectors, by a block power method, and if it stalled."""
    if x.shape[1] > len(x):  # the answer lies in the span of the rows
        span, coordinates = jnp.linalg.qr(x.T)
        basis, stalled = _search(coordinates.T, norm, k, turns)
        return span @ basis, stalled
    start = _descending(x.T @ norm.slopes(x))[1][:, :k]
    bound = norm.bound(x @ start)
    ridge = _negligible(x.dtype) * jnp.eye(k, dtype=x.dtype)

    def uphill(columns: Array) -> Array:
        basis, triangle = _orthonormal(columns)
        scores = x @ basis
        slopes = norm.slopes(scores) / bound
        held, outward = scores.T @ slopes, slopes.T @ (x - scores @ basis.T)
        return jnp.linalg.solve(held + ridge, outward).T @ triangle

    columns, stalled = follow(uphill, start, turns)
    return _orthonormal(columns)[0], stalled


def _with_derivatives(x: Array, norm: _Norm, found: Array) -> Array:
    """The basis, turned within its span to the order of ``Components``, as a function of x."""
    fixed = dataclasses.replace(norm, weights=jax.lax.stop_gradient(norm.weights))
    scores = jax.lax.stop_gradient(x) @ found
    bound = fixed.bound(scores)
    shares, rotation = _descending(scores.T @ fixed.slopes(scores) / bound)
    found, real = found @ rotation, shares > _negligible(x.dtype)
    units = jnp.where(real, jax.lax.rsqrt(shares), 0)

    def moved(move: Array) -> Array:
        return _orthonormal(found + (move - found @ (found.T @ move)) * units)[0]

    def loss(move: Array) -> Array:  # a move within the span changes nothing, so it is charged for
        return jnp.sum((found.T @ move) ** 2) - norm(x @ moved(move)) / (norm.order * bound)

    basis = moved(implicit_minimum(loss, jnp.zeros_like(found)))
    scores = x @ basis
    # Components beyond the rank of x are set apart, since ties have no derivative.
    apart = jnp.diag(-jnp.arange(len(real), dtype=x.dtype))
    held = jnp.where(real & real[:, None], scores.T @ norm.slopes(scores) / bound, apart * ~real)
    basis = basis @ _descending(held)[1]
    return basis * jnp.where(basis.max(axis=0) >= -basis.min(axis=0), 1, -1).astype(x.dtype)


@kernel("statistic", "k")
def _components(panel: Panel, statistic: Statistic, k: int, turns: int) -> Components:
    sample = prepare(panel, statistic, False, k + 1, keep_riskless=True)
    weights = sample.weights / len(sample.x)
    x, fixed = jax.lax.stop_gradient((sample.x, weights))
    found, stalled = _search(x, _Norm(fixed, sample.order), k, turns)
    basis = _with_derivatives(sample.x, _Norm(weights, sample.order), found)
    projected = sample.centred @ basis @ (basis.T * sample.included)
    estimate = dataclasses.replace(
        sample.marked(sample.with_lost(sum_of_powers(projected, weights, sample.order))),
        stalled=stalled.astype(x.dtype),
        fourth_moment=sample.order == 4,
    )
    return Components(estimate, basis, estimate.status)


def component_comoment(
    x: Data,
    order: int,
    components: int,
    *,
    missing: str = "error",
    min_periods: int | None = None,
    row_weights: Data | None = None,
) -> Components:
    """The comoment Σ_t (UU'x_t)^⊗order / n of centred rows x_t, projected on k directions U.

    U (p, k) is orthonormal, and brings the estimate nearest to the sample's central comoment, in
    the sum of squares over all entries. The optimum is local, and is sought from the leading
    singular vectors of that comoment's matrix. No tensor of the assets is formed.

    Args:
        x: Returns (n, p). They are not standardised, so volatile assets count the most.
        order: 2, which gives principal components, 3 or 4. Order 4 is the central moment, which
            ``hm.estimate`` takes as ``cokurtosis``.
        components: k, at most p and below n.
        missing, min_periods, row_weights: As in ``hm.estimate``. Gaps that are kept are filled,
            and what filling leaves out is added to the estimate.

    Returns:
        ``Components``.

    Examples:
        >>> x = [[2.0, 0.0], [-1.0, 0.5], [-1.0, -0.5], [0.0, 0.0]]
        >>> found = hm.moments.component_comoment(x, 3, 1)
        >>> print(found.basis[0].round(6), found.estimate.portfolio([1.0, 1.0]).round(6))
        [1.] 1.5
    """
    statistic, k = central_moment(order), as_count(components, "components")
    panel = as_panel(x, missing, min_periods, row_weights)
    if k > (p := panel.x.shape[1]):
        raise InputError(
            f"Too many components: {k}, for {p} assets. Pass at most {p}, "
            "which gives the sample estimate itself."
        )
    panel.require_rows(k + 1, f"An estimate with components={k}", ", or fewer components" * (k > 1))
    return _components(panel.ready(), statistic, k, MAX_TURNS)

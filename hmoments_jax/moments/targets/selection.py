"""Coskewness targets from explicit selection matrices."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, known
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.polykays import Monomial, monomial_of
from hmoments_jax.moments.sample import Sample
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets.base import Projection
from hmoments_jax.moments.terms import Dense
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt
from hmoments_jax.numerics.chunks import rows_per_chunk, sum_in_chunks

# The monomials of order 3. For a tensor E of the basis and rows t, u, v they are the averages of:
SAME_ROW = monomial_of((3, 3))  # E(t,t,t)²
WITH_TRACE = monomial_of((3, 1), (0, 2))  # E(t,t,t) E(t,u,u)
TWO_ROWS = monomial_of((2, 2), (1, 1))  # E(t,t,u)²
APART = monomial_of((3, 0), (0, 3))  # E(t,t,t) E(u,u,u)
CROSSED = monomial_of((2, 1), (1, 2))  # E(t,t,u) E(t,u,u)
TWO_TRACES = monomial_of((2, 0), (0, 2), (1, 1))  # E(t,u,u) E(t,v,v)
THREE_ROWS = monomial_of((1, 1), (1, 1), (1, 1))  # E(t,u,v)²


class SelectionTarget(Projection):
    """The coskewness target Σ_q ⟨E_q, Φ⟩ / ‖E_q‖² · E_q for selection matrices E_q.

    This is (11) in Boudt, Cornilly and Verdonck: entries that one matrix selects get their
    average, and entries that none selects are zero. It holds Q·p³ numbers, so it is for small p.

    Args:
        matrices: Zeros and ones, (Q, p, p, p) or (Q, p, p²). Each is symmetric in its three
            indices, and no two select the same entry.

    Examples:
        >>> first = np.zeros((1, 2, 2, 2))
        >>> first[0, 0, 0, 0] = 1
        >>> target = hm.moments.SelectionTarget(first)
        >>> x = [[0.0, 1.0], [0.0, 1.0], [3.0, -2.0]]
        >>> print(hm.moments.structured_comoment(x, 3, target).packed())
        [2. 0. 0. 0.]
    """

    name = "selection"
    fits = (Statistic.COSKEWNESS,)

    def __init__(self, matrices: Data) -> None:
        cells = known(matrices)
        if cells is not None and cells.dtype == bool:
            matrices = cells.astype(np.float32)
        matrices = as_floats(matrices, "matrices")
        p = matrices.shape[1] if matrices.ndim > 1 else 0
        if matrices.shape[1:] not in ((p, p, p), (p, p * p)) or not matrices.size:
            raise InputError(
                f"matrices has shape {matrices.shape}. Pass a stack of selection matrices, "
                "(Q, p, p, p) or (Q, p, p²)."
            )
        self.matrices = matrices.reshape(-1, p, p, p)
        _require_selections(known(self.matrices))

    def _basis(self, sample: Sample) -> Array:
        p, keep = sample.x.shape[1], sample.included
        if self.matrices.shape[1] != p:
            raise InputError(
                f"The selection matrices are for {self.matrices.shape[1]} assets, but the returns "
                f"have {p}. Build them for these returns."
            )
        basis = self.matrices.astype(keep.dtype) * keep * keep[:, None] * keep[:, None, None]
        return ratio(basis, safe_sqrt(basis.sum(axis=(1, 2, 3), keepdims=True)))

    def fit(self, sample: Sample) -> Comoment:
        basis = self._basis(sample)
        coordinates = jnp.tensordot(basis, sample.estimate().dense(), axes=3)
        return Comoment((Dense(jnp.tensordot(coordinates, basis, axes=1), 3),), 3, basis.shape[1])

    def sums(self, sample: Sample, monomials: Sequence[Monomial]) -> Array:
        basis, (n, p) = self._basis(sample), sample.x.shape
        covariance = sample.x.T * sample.weights @ sample.x / n
        trace = jnp.tensordot(basis, covariance, axes=2)

        def over_rows(chunk: tuple[Array, Array]) -> tuple[dict[Monomial, Array], Array]:
            x, shares = chunk
            pairs = jnp.einsum("qijk,tjk->tqi", basis, x[:, :, None] * x[:, None, :])
            cubes, traces = jnp.einsum("tqi,ti->tq", pairs, x), x @ trace.T
            totals = {
                SAME_ROW: jnp.sum(shares @ cubes**2),
                WITH_TRACE: jnp.sum(shares @ (cubes * traces)),
                TWO_ROWS: shares @ jnp.sum((pairs @ covariance) * pairs, axis=(1, 2)),
                TWO_TRACES: jnp.sum(shares @ traces**2),
            }
            return totals, jnp.einsum("tqi,tj->qij", pairs, shares[:, None] * x)

        rows = sample.x, sample.weights / n
        sums, mixed = sum_in_chunks(over_rows, rows, rows_per_chunk(p * (p + len(basis))))
        turned = jnp.einsum("qijk,ia,jb,kc->qabc", basis, covariance, covariance, covariance)
        sums |= {
            APART: jnp.sum(jnp.trace(mixed, axis1=1, axis2=2) ** 2),
            CROSSED: jnp.sum(mixed * mixed.mT),
            THREE_ROWS: jnp.sum(turned * basis),
        }
        return jnp.stack([sums[each] for each in monomials])


def _require_selections(matrices: np.ndarray | None) -> None:
    if matrices is None:
        return
    lopsided = (matrices != matrices.swapaxes(1, 2)) | (matrices != matrices.swapaxes(2, 3))
    faults = {
        "is neither 0 nor 1. Use only zeros and ones": (matrices != 0) & (matrices != 1),
        "changes when its indices are reordered. Make each matrix symmetric": lopsided,
        "is selected by an earlier matrix too. Select it once": matrices.cumsum(axis=0) > 1,
    }
    for fault, entries in faults.items():
        if entries.any():
            q, *index = (int(i) for i in np.argwhere(entries)[0])
            raise InputError(f"Entry {tuple(index)} of selection matrix {q} {fault}.")

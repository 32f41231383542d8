"""Which assets stand behind an estimate from a table with gaps or uneven weights."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.kernel import T
from hmoments_jax.core.status import Status
from hmoments_jax.numerics.arithmetic import ratio

#: Four moments, or a level and three loadings, leave nothing over from fewer returns than this.
FEWEST = 5


class Observed(NamedTuple):
    """What is known of each asset, (p,)."""

    available: Array
    #: Whether gaps or uneven weights leave it the worth of fewer than ``FEWEST`` returns.
    thin: Array
    #: The rows of its first and last return.
    first: Array
    last: Array

    @staticmethod
    def of(cells: Array, available: Array) -> "Observed":
        """From the weight of each return, (n, p)."""
        seen, rows = cells != 0, jnp.arange(len(cells), dtype=jnp.int32)[:, None]
        shares = jax.lax.stop_gradient(ratio(1.0 * cells, cells.sum(axis=0)))
        worth = ratio(1, jnp.sum(shares**2, axis=0))
        thin = worth < 0.999 * jnp.minimum(FEWEST, seen.any(axis=1).sum())
        first, last = jnp.where(seen, rows, len(seen)), jnp.where(seen, rows, -1)
        return Observed(available, thin, first.min(axis=0), last.max(axis=0))

    def lacks(self, held: Array) -> Array:
        """Whether one of the assets that are held (..., p) is not available, (...)."""
        return jnp.any(held & ~self.available, axis=-1)

    def doubts(self, held: Array) -> Array:
        """Whether one of them is thin, or ends too soon after another begins, (...)."""
        latest = jnp.where(held, self.first, 0).max(axis=-1, keepdims=True)
        apart = (self.first < latest) & (self.last + 1 < latest + FEWEST)
        return jnp.any(held & (self.thin | apart), axis=-1)


def observed_in(source: object) -> Observed | None:
    """What returns, an estimate or a law knows of its assets. None if the table was complete."""
    observed = getattr(source, "observed", None)
    return observed if isinstance(observed, Observed) else None


def jointly(left: Observed | None, right: Observed | None) -> Observed | None:
    """What stands behind a result that needs both estimates."""
    if left is None or right is None or left.available is right.available:
        return right if left is None else left
    first, last = jnp.minimum(left.first, right.first), jnp.maximum(left.last, right.last)
    return Observed(left.available & right.available, left.thin | right.thin, first, last)


def cautioned(status: Array, lacks: Array, doubts: Array) -> Array:
    """A status that owns up to assets that are lacking, or else to doubts."""
    status = jnp.where(
        doubts & Status.usable(status), jnp.int32(Status.TOO_FEW_OBSERVATIONS), status
    )
    return jnp.where(lacks, jnp.int32(Status.UNAVAILABLE), status)


def with_caution(observed: Observed | None, status: Array, w: Array | None = None) -> Array:
    """A figure's status, given what is known of the assets in w. None is all that are available."""
    if observed is None:
        return status
    held = observed.available if w is None else w != 0
    lacks = observed.lacks(held) | ~observed.available.any(axis=-1)
    return cautioned(status, lacks, observed.doubts(held))


def unless_lacking(observed: Observed | None, w: Array, figures: T) -> T:
    """Figures (...) of portfolios (..., p), or NaN where one holds what is not available."""
    if observed is None:
        return figures
    return jax.tree.map(lambda each: jnp.where(observed.lacks(w != 0), jnp.nan, each), figures)

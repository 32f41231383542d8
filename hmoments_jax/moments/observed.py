"""Which assets stand behind an estimate from a table with gaps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.kernel import T
from hmoments_jax.core.status import Status, first_problem, flag


class Observed(NamedTuple):
    """Whether each asset has enough returns, and the rows of its first and last, each (p,)."""

    available: Array
    first: Array
    last: Array

    @staticmethod
    def of(seen: Array, available: Array) -> "Observed":
        """From the cells (n, p) that count."""
        rows = jnp.arange(len(seen), dtype=jnp.int32)[:, None]
        first, last = jnp.where(seen, rows, len(seen)), jnp.where(seen, rows, -1)
        return Observed(available, first.min(axis=0), last.max(axis=0))

    def lacks(self, held: Array) -> Array:
        """Whether one of the assets that are held (..., p) is not available, (...)."""
        return jnp.any(held & ~self.available, axis=-1)

    def status(self, held: Array) -> Array:
        """A refusal for an asset that is not available, or a caution for two that never met."""
        latest_start = jnp.where(held, self.first, 0).max(axis=-1, keepdims=True)
        apart = jnp.any(held & (self.last < latest_start), axis=-1)
        return first_problem(
            flag(self.lacks(held), Status.UNAVAILABLE), flag(apart, Status.TOO_FEW_OBSERVATIONS)
        )


def jointly(left: Observed | None, right: Observed | None) -> Observed | None:
    """What stands behind a result that needs both estimates. None is a complete table."""
    if left is None or right is None or left.available is right.available:
        return right if left is None else left
    first, last = jnp.minimum(left.first, right.first), jnp.maximum(left.last, right.last)
    return Observed(left.available & right.available, first, last)


def with_caution(observed: Observed | None, status: Array, w: Array | None = None) -> Array:
    """A figure's status, given what is known of the assets in w. None is all that are available."""
    if observed is None:
        return status
    own = observed.status(observed.available if w is None else w != 0)
    nothing = (own == Status.UNAVAILABLE) | ~observed.available.any(axis=-1)
    stands = (own != Status.OK) & Status.usable(status)
    return jnp.where(nothing, jnp.int32(Status.UNAVAILABLE), jnp.where(stands, own, status))


def unless_lacking(observed: Observed | None, w: Array, figures: T) -> T:
    """Figures (...) of portfolios (..., p), or NaN where one holds what is not available."""
    if observed is None:
        return figures
    return jax.tree.map(lambda each: jnp.where(observed.lacks(w != 0), jnp.nan, each), figures)

"""What the mixtures of one and of many assets share as NumPyro distributions."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import known
from hmoments_jax.distributions.base import CheckedDistribution
from hmoments_jax.distributions.mixtures.density import contraction
from hmoments_jax.distributions.mixtures.mixing import MixingLaw, stack_shape
from hmoments_jax.numerics.arithmetic import safe_sqrt


class MixtureDistribution(CheckedDistribution):
    """A distribution with a mixing law."""

    # NumPyro makes ``mean`` a read-only property. Here it is a parameter.
    mean: Array = None  # type: ignore[assignment]
    mixing: MixingLaw
    #: The parameters over which the code for one law broadcasts by itself. See ``batches.py``.
    _elementwise: ClassVar[tuple[str, ...]]
    #: How many axes each leaf of one mixing law has. Any before those are batch axes.
    _mixing_ranks: tuple[int, ...]
    pytree_aux_fields: tuple[str, ...] = ("_mixing_ranks",)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        shape = np.shape(self.mean)
        return shape[: len(shape) - self.event_dim]

    def _set_mixing(self, mixing: MixingLaw, batch: tuple[int, ...], dtype: DTypeLike) -> None:
        """Keep one mixing law as it is, and broadcast several to the whole batch."""
        axes, mixing = len(stack_shape(mixing)), mixing.astype(dtype)
        self._mixing_ranks = tuple(leaf.ndim - axes for leaf in jax.tree.leaves(mixing))
        if axes:
            mixing = jax.tree.map(lambda x: jnp.broadcast_to(x, batch + x.shape[axes:]), mixing)
        self.mixing = mixing


def existing_moments(mixing: MixingLaw, order: int, symmetric: Array) -> tuple[Array, Array]:
    """The mixing law's central moments of orders 2 … order, and which ones the returns lack.

    Both have the order as their first axis. Infinite moments are replaced by 0. Symmetric returns
    need only the first, since the others enter with a power of b.
    """
    moments = mixing.central_moments(order)
    infinite = jnp.isinf(moments)
    missing = infinite.reshape(-1, *[1] * jnp.ndim(symmetric)) & ~symmetric
    return jnp.where(infinite, 0, moments), missing


def refuse_missing(missing: Array, order: int, purpose: str) -> None:
    """Refuse a law that is known to lack a moment."""
    flags = known(missing)
    if flags is not None and flags.any():
        raise InputError(
            f"{purpose} needs moments of order {order}, but this law's tails are too heavy to have "
            f"them. A skew-t needs nu < -{order}, or over {2 * order} degrees of freedom. Fit with "
            "those moments required, or choose a family with gamma > 0, such as the NIG."
        )


def standardised_draws(h: Array, normals: Array, beta: Array, variance: Array) -> Array:
    """Draws with mean 0 and covariance I, from h (...), standard normals (..., k) and β (..., k).

    For any root L of Σ, with β = L'b, the returns are ``mean + L @ draw``.
    """
    h = h[..., None].astype(normals.dtype)
    c = contraction(jnp.sum(beta**2, axis=-1, keepdims=True), variance)
    # The normal part shrinks by √c along β. This is (1 − √c) / β'β, without its 0 / 0.
    shrinkage = variance * c**2 / (1 + jnp.sqrt(c))
    along = jnp.sum(normals * beta, axis=-1, keepdims=True)
    return (h - 1) * c * beta + safe_sqrt(h) * (normals - shrinkage * along * beta)

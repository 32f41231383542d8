"""What the mixtures of one and of many assets share as NumPyro distributions."""

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import known
from hmoments_jax.distributions.base import CheckedDistribution
from hmoments_jax.distributions.mixtures.density import contraction
from hmoments_jax.distributions.mixtures.mixing import MixingLaw
from hmoments_jax.numerics.arithmetic import safe_sqrt


class MixtureDistribution(CheckedDistribution):
    """A distribution with a mixing law."""

    # NumPyro makes ``mean`` a read-only property. Here it is a parameter.
    mean: Array = None  # type: ignore[assignment]
    mixing: MixingLaw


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

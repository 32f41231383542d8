"""The density of a normal mixture and the law of its mixing variable, from a few scalars."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.mesh import vary_like
from hmoments_jax.core.records import Record
from hmoments_jax.distributions.mixtures.mixing import MixingLaw


class Statistics(NamedTuple):
    """All that the density needs of e = y − mean, of Σ and of b. The fields broadcast together.

    A model with structure in Σ can form them without the matrix.
    """

    mahalanobis: Array  #: e' Σ⁻¹ e
    projection: Array  #: b' e
    asymmetry: Array  #: b' Σ b
    log_determinant: Array  #: log det Σ


class MixingPosterior(Record):
    """Moments of the mixing variable h given an observation: the E step of the EM algorithm.

    Attributes:
        mean: E[h | y].
        inverse_mean: E[1 / h | y].
        log_mean: E[log h | y].
    """

    mean: Array
    inverse_mean: Array
    log_mean: Array


def contraction(asymmetry: Array, variance: Array) -> Array:
    """The paper's c(b'Σb) in (0, 1], the root of v x c² + c = 1, given the mixing variance v."""
    return 2 / (1 + jnp.sqrt(1 + 4 * variance * asymmetry))


def _given_mixing(statistics: Statistics, mixing: MixingLaw) -> tuple[Array, Array, Array]:
    """(k, a, d) such that the density given h is (2π h)^(−N/2) exp(k − (a / h + d h) / 2)."""
    mahalanobis, projection, asymmetry, log_determinant = statistics
    variance = mixing.variance
    c = contraction(asymmetry, variance)
    tilt = projection + c * asymmetry
    a = mahalanobis + c * (projection + tilt + variance * tilt**2)
    # Rounding can take a below 0 at the centre of the law.
    return tilt - (jnp.log(c) + log_determinant) / 2, jnp.where(a < 0, 0, a), c * asymmetry


@kernel("assets")
def mixture_log_density(statistics: Statistics, assets: int, mixing: MixingLaw) -> Array:
    """The log-density of a normal mixture of so many assets, elementwise."""
    mixing = mixing.prepared()
    constant, a, d = _given_mixing(statistics, mixing)
    power = jnp.asarray(-assets / 2, a.dtype)
    return power * math.log(2 * math.pi) + constant + mixing.log_expectation(power, a, d)


@kernel("assets")
def mixing_posterior(statistics: Statistics, assets: int, mixing: MixingLaw) -> MixingPosterior:
    """The moments of h given each observation, which are slopes of the density's one integral."""
    mixing = mixing.prepared()
    _, a, d = _given_mixing(statistics, mixing)
    arguments = vary_like(jnp.broadcast_arrays(jnp.asarray(-assets / 2, a.dtype), a, d), mixing)
    by_power, by_a, by_d = jax.grad(lambda parts: mixing.log_expectation(*parts).sum())(arguments)
    return MixingPosterior(-2 * by_d, -2 * by_a, by_power)

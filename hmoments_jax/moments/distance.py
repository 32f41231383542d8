"""How far a factor model's central moments lie from a sample's, without tensors.

The distance is the sum of squared gaps over the distinct entries of orders 2 to 4. A sum over
i ≤ j ≤ … is the average, over the permutations of the places, of the free sum in which the
indices of each cycle are tied. So it needs only sums over single assets.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hmoments_jax.moments.lost import outer
from hmoments_jax.numerics.chunks import sum_over_pairs


class Factors(NamedTuple):
    """z = directions'f + noise, where all of the k factors and p noises are independent."""

    directions: Array  # (k, p)
    #: The factors' standard deviations, up to sign, and third and fourth cumulants, (k,).
    std: Array
    third: Array
    fourth: Array
    #: The noises' variances (p,). Their higher cumulants are those that match each asset's own.
    noise: Array

    def variances(self) -> Array:
        """Those of z, (p,)."""
        return self.std**2 @ self.directions**2 + self.noise

    def higher_noise(self, z: Array, weights: Array) -> tuple[Array, Array]:
        """The noises' third and fourth cumulants, (p,)."""
        fourth = weights @ z**4 - 3 * self.variances() ** 2
        third = weights @ z**3 - self.third @ self.directions**3
        return third, fourth - self.fourth @ self.directions**4


def _products(left: Array, right: Array) -> Array:
    """⟨a^⊗d, b^⊗d⟩ for d = 2, 3, 4 and each pair of rows, (3, left, right)."""
    p1, p2, p3, p4 = (left**j @ (right**j).T for j in (1, 2, 3, 4))
    fourth = p1**4 + 6 * p1**2 * p2 + 3 * p2**2 + 8 * p1 * p3 + 6 * p4
    return jnp.stack([(p1**2 + p2) / 2, (p1**3 + 3 * p1 * p2 + 2 * p3) / 6, fourth / 24])


def sample_size(z: Array, weights: Array) -> Array:
    """The distance of a sample's moments from zero, for centred rows whose weights add to 1."""

    def between(left: tuple[Array, Array], right: tuple[Array, Array]) -> Array:
        return left[1] @ _products(left[0], right[0]).sum(axis=0) @ right[1]

    return sum_over_pairs(between, (z, weights))


def _gaussian_terms(model: Factors, rows: Array, shares: Array) -> Array:
    """‖N‖² − 2 Σ_r shares[r] ⟨rows[r]^⊗4, N⟩, for the Gaussian cokurtosis N of the covariance S.

    S is b'b plus a diagonal, and its elementwise square is pairs · pairs' plus a diagonal.
    """
    b, noise, s = model.std[:, None] * model.directions, model.noise, model.variances()
    common, pairs = s - noise, outer(b.T).reshape(len(s), -1)

    def times_s(vectors: Array) -> Array:
        return vectors @ b.T @ b + vectors * noise

    def under_square(vectors: Array) -> Array:
        return jnp.sum((vectors @ pairs) ** 2, axis=-1) + vectors**2 @ (s**2 - common**2)

    squares, each = rows**2, rows * times_s(rows)
    own = jnp.sum(12 * each**2 + 24 * each * squares * s + 18 * (squares * s) ** 2, axis=1)
    cross = 3 * (each.sum(axis=1) + squares @ s) ** 2 + 6 * under_square(squares) + own

    once = times_s(b)
    twice = times_s(once)
    s2 = jnp.sum(once * b, axis=0) + noise * s  # the diagonals of S² and S³
    s3 = jnp.sum(twice * b, axis=0) + noise * s2
    trace = jnp.sum(twice * once) + noise @ s3  # of S⁴
    fourths = jnp.sum((pairs.T @ pairs) ** 2) + jnp.sum(s**4 - common**4)  # of S's entries
    norm = 3 * jnp.sum(s2 + s**2) ** 2 + 6 * trace + 12 * (under_square(s) + fourths)
    norm += jnp.sum(24 * s * s3 + 24 * s2**2 + 72 * s**2 * s2 + 54 * s**4)
    return (norm - 2 * shares @ cross) / 24


def distance_less_size(model: Factors, z: Array, weights: Array) -> Array:
    """The distance, less ``sample_size``, in O(npk² + pk⁴)."""
    rows = jnp.concatenate([z, model.directions])
    cumulants = jnp.stack([model.std**2, model.third, model.fourth])
    shares = jnp.concatenate([jnp.broadcast_to(-2 * weights, (3, len(z))), cumulants], axis=1)
    total = jnp.sum(shares[..., None] * _products(rows, model.directions) * cumulants[:, None])
    total += _gaussian_terms(model, rows, jnp.concatenate([weights, -model.fourth]))
    # The noise adds to the diagonals, and at orders 3 and 4 it closes their gaps.
    gaps, (third, fourth) = weights @ z**2 - model.variances(), model.higher_noise(z, weights)
    return total - jnp.sum(model.noise * (model.noise + 2 * gaps) + third**2 + fourth**2)

"""The term of a comoment for the errors of filled gaps."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.records import static
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.terms import Memo, Term
from hmoments_jax.numerics.chunks import rows_per_chunk, sum_in_chunks


class Lost(Term):
    """What errors of mean 0 add to a cumulant of the filled table.

    In row t a portfolio u has the filled return f_t and an error of variance
    v_t = Σ_i gaps[t, i] noise_i u_i² + l_t' doubt[t] l_t, with l_t = Σ_i gaps[t, i] u_i loadings_i.
    The variance gains E v, the third moment 3 E fv, and the fourth 6 E f²v + 3 E v².
    """

    scale: Array
    #: The rows' weights (n,), which add to 1.
    weights: Array
    filled: Array
    gaps: Array
    noise: Array
    loadings: Array
    doubt: Array
    statistic: Statistic = static()

    @property
    def order(self) -> int:
        return self.statistic.order

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.scale.shape

    def _total(self, filled: Array, variances: Array) -> Array:
        """From f and v, each (..., n)."""
        if self.statistic is Statistic.EXCESS_COKURTOSIS:
            variances = variances - (variances @ self.weights)[..., None]
        if self.order > 2:
            variances *= 3 * filled if self.order == 3 else 6 * filled**2 + 3 * variances
        return self.scale * (variances @ self.weights)

    def _variances(self, u: Array) -> Array:
        """v, from (..., p) to (..., n), by one product with the gaps."""
        u = u[..., None, :]
        sums = jnp.concatenate([self.noise * u**2, self.loadings.T * u], axis=-2) @ self.gaps.T
        own, exposures = sums[..., 0, :], sums[..., 1:, :]
        return own + jnp.einsum("...jt,tjk,...kt->...t", exposures, self.doubt, exposures)

    def value(self, u: Array, memo: Memo) -> Array:
        # The first key is that of a sample comoment of the same rows, which shares the product.
        filled, variances = (id(self.filled), 1), (id(self.loadings), 2)
        if variances not in memo:
            memo[variances] = self._variances(u)
        if filled not in memo:
            memo[filled] = u @ self.filled.T
        return self._total(memo[filled], memo[variances])

    def diagonal(self) -> Array:
        variances = self.gaps * (self.noise + doubted(self.doubt, self.loadings))
        return self._total(self.filled.T, variances.T)

    def tensor(self) -> Array:
        p, k = self.loadings.shape

        def covariance(chunk: tuple[Array, Array, Array]) -> Array:
            weights, gaps, doubt = chunk
            loaded = gaps[:, :, None] * self.loadings
            common = jnp.einsum("tij,tjk,tlk->il", loaded, weights[:, None, None] * doubt, loaded)
            return common + jnp.diag(weights @ gaps * self.noise)

        rows = self.weights, self.gaps, self.doubt
        average = sum_in_chunks(covariance, rows, max(rows_per_chunk(p * k), 256))
        if self.order == 2:
            return self.scale * average

        def higher(chunk: tuple[Array, Array, Array, Array]) -> Array:
            weights, gaps, doubt, filled = chunk
            alone = jnp.ones_like(weights)[:, None], gaps[:, None], doubt[:, None]
            each = jax.vmap(covariance)(alone)
            if self.statistic is Statistic.EXCESS_COKURTOSIS:
                each -= average
            other = 3 * filled if self.order == 3 else 6 * outer(filled) + 3 * each
            return jnp.tensordot(other, weights[:, None, None] * each, (0, 0))

        size = max(rows_per_chunk(p * p), 16)
        return self.scale * sum_in_chunks(higher, (*rows, self.filled), size)

    def times(self, number: Array) -> "Lost":
        return dataclasses.replace(self, scale=number * self.scale)

    def rescaled(self, scales: Array) -> "Lost":
        loadings, noise = self.loadings * scales[:, None], self.noise * scales**2
        return dataclasses.replace(
            self, filled=self.filled * scales, noise=noise, loadings=loadings
        )


def outer(vectors: Array) -> Array:
    """Each vector (..., k) times itself, (..., k, k)."""
    return vectors[..., :, None] * vectors[..., None, :]


def doubted(doubt: Array, loadings: Array) -> Array:
    """b_i' doubt[t] b_i, (n, p): the variance of a fitted value."""
    return jnp.tensordot(doubt, outer(loadings), ((1, 2), (1, 2)))

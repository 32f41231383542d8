"""Averages over rows a, b and c of products of G_ab = x_a · x_b, each by its cheapest route.

Most need only the smaller of XX' and X'X. The few dear ones take either every pair of rows, at a
cost of n²p, or the distinct entries of the moment tensor, at n·p^order / order!.
"""

import functools
import itertools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.numerics.chunks import rows_per_chunk, sum_in_chunks, sum_over_pairs
from hmoments_jax.numerics.sums import double_total, total, transposed

#: The tensor is cut into at most so many slabs, each of about so many assets or more.
_SLABS, _SLAB_WIDTH = 5, 8


def cross_moments(left: Array, right: Array, weights: Array, r: int = 1, s: int = 1) -> Array:
    """The averages of left_i^r · right_j^s, from assets by rows (p, n) and (q, n) to (p, q)."""
    # The barrier keeps the compiler from computing the product again to get its transpose.
    return jax.lax.optimization_barrier(left**r * (weights / len(weights)) @ (right**s).T)


class Gram:
    """What the graphs of up to this order need of centred rows x (n, p).

    Every average over rows is under the weights (n,), whose own average is 1.
    """

    def __init__(self, x: Array, weights: Array, order: int) -> None:
        self.x, self.weights, self.order = x, weights, order
        self.n, self.p = x.shape
        self.shares = weights / self.n
        self.wide = self.n <= self.p
        #: G, or the covariance.
        self.small = x @ x.T if self.wide else self._covariance(weights)
        #: The weights of the indices of ``small``.
        self.inner = self.shares if self.wide else jnp.ones(self.p, x.dtype)
        #: G_aa.
        self.d = total(x * x, 1)

    def _covariance(self, weights: Array) -> Array:
        assets = transposed(self.x)
        return cross_moments(assets, assets, weights)

    def mean(self, values: Array) -> Array:
        return total(values, 0, self.shares)

    def mean_row(self, values: Array) -> Array:
        return total(self.x, 0, self.shares * values)

    def squared_norm(self, matrix: Array) -> Array:
        """The trace of the square of ``small`` or of one of its powers."""
        return double_total(matrix**2, self.inner, self.inner)

    def squared_covariance(self) -> Array:
        """The average of G_ab²."""
        return self.squared_norm(self.small)

    @functools.cached_property
    def small_squared(self) -> Array:
        return self.small * self.inner @ self.small

    @functools.cached_property
    def smoothed(self) -> Array:
        """The average over b of G_ab x_b, (n, p), if the table is not wide."""
        return self.x @ self.small

    @functools.cached_property
    def h(self) -> Array:
        """The average over b of G_ab², (n,)."""
        if self.wide:
            return total(self.small**2, 1, self.inner)
        return total(self.smoothed * self.x, 1)

    @functools.cached_property
    def triangles(self) -> Array:
        """The average over b and c of G_ab G_bc G_ca, (n,)."""
        if self.wide:
            return total(self.small_squared * self.small, 1, self.inner)
        return total(self.smoothed**2, 1)

    def dumbbell(self) -> Array:
        """The average of G_aa G_ab² G_bb."""
        if self.wide:
            return double_total(self.small**2, self.shares * self.d, self.shares * self.d)
        return self.squared_norm(self._covariance(self.weights * self.d))

    @functools.cached_property
    def dear(self) -> dict[str, Array]:
        """The graphs with G_ab³ or more between two rows."""
        own = self.shares, self.d
        if self.wide:
            return self._over_block(self.small, own, own, lambda: self.small_squared)
        if tensor_is_cheaper(self.n, self.p, self.order):
            return self._through_tensor()
        return sum_over_pairs(
            lambda a, b: self._over_block(a[0] @ b[0].T, a[1], b[1], lambda: a[2] @ b[0].T),
            (self.x, own, self.smoothed if self.order == 4 else self.d),
        )

    def _over_block(
        self, g: Array, left: Sequence[Array], right: Sequence[Array], paths: Callable[[], Array]
    ) -> dict[str, Array]:
        """Left and right are the shares and the G_aa of the block's rows and of its columns."""

        def summed(values: Array) -> Array:
            return double_total(values, left[0], right[0])

        cubes = {"ab ab ab": summed(g**3)}
        if self.order == 3:
            return cubes
        return cubes | {
            "ab ab ab ab": summed(g**4),
            "aa ab ab ab": summed((left[1][:, None] + right[1]) * g**3) / 2,
            "ab ab ac bc": summed(g**2 * paths()),
        }

    def _through_tensor(self) -> dict[str, Array]:
        """The average of G_ab^k is the squared norm of the moment tensor of order k.

        Its distinct entries i ≤ j ≤ k ≤ l are products of a pair (i, j) and a pair (k, l). A slab
        has the pairs whose j lies in some range, and so needs no k below that range.
        """
        p, dtype = self.p, self.x.dtype
        edges = np.linspace(0, p, np.clip(p // _SLAB_WIDTH, 1, _SLABS) + 1).astype(int)
        left, right = np.array(np.tril_indices(p))[::-1], np.array(np.triu_indices(p))
        slabs = [
            (left[:, (left[1] >= low) & (left[1] < high)], low, right[:, right[0] >= low])
            for low, high in itertools.pairwise(edges)
        ]

        def moments(chunk: tuple[Array, Array, Array]) -> list[list[Array]]:
            x, shares, d = transposed(chunk[0]), *chunk[1:]
            found = []
            for (i, j), low, (k, m) in slabs:
                others = [x[low:]] if self.order == 3 else [x, x * d, x[k] * x[m]]
                found.append([x[i] * x[j] * shares @ other.T for other in others])
            return found

        rows = self.x, self.shares, self.d
        tensors = sum_in_chunks(moments, rows, max(rows_per_chunk(4 * p * p), 256))
        sums = []
        for (pairs, low, later), (third, *others) in zip(slabs, tensors, strict=True):
            if self.order == 3:
                counts = _orderings(pairs, np.arange(low, p)[None], dtype)
                sums.append({"ab ab ab": double_total(counts * third**2)})
                continue
            both = np.where(pairs[0] == pairs[1], 1, 2).astype(dtype)
            sums.append(
                {
                    "ab ab ab": both @ total(third**2, 1),
                    "aa ab ab ab": both @ total(third * others[0], 1),
                    "ab ab ac bc": both @ total(third * (third @ self.small), 1),
                    "ab ab ab ab": double_total(_orderings(pairs, later, dtype) * others[1] ** 2),
                }
            )
        return jax.tree.map(lambda first, *others: sum(others, first), *sums)


def tensor_is_cheaper(n: int, p: int, order: int) -> bool:
    """Whether the tensor takes less time than the pairs of rows, for n rows of p assets.

    The first term is from a count of operations. The others were timed on a CPU, for p up to 100.
    """
    return n > (0.6 * p**2 + 24 * p if order == 3 else p**3 / 12 + 2 * p**2 + 16 * p)


def _orderings(left: np.ndarray, right: np.ndarray, dtype: np.dtype) -> Array:
    """How many entries of a symmetric tensor equal each one whose indices are in order.

    Its first indices are a column of ``left`` and its others one of ``right``. If they are out of
    order the count is 0, since that entry stands elsewhere.
    """
    # The barrier keeps the compiler from working out the whole table as a constant.
    ours, theirs = jax.lax.optimization_barrier((left.astype(dtype), right.astype(dtype)))
    indices = [*ours[:, :, None], *theirs[:, None, :]]
    count, run, repeats = 1, jnp.ones((), dtype), jnp.ones((), dtype)
    for place, (before, index) in enumerate(itertools.pairwise(indices), 2):
        run = jnp.where(before == index, run + 1, 1)
        count, repeats = count * place, repeats * run
    return jnp.where(indices[1] <= indices[2], count / repeats, 0)

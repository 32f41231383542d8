"""Products of sample averages, summed over every entry of a tensor without forming it.

Summing over an index joins two rows a and b of the centred returns by G_ab = x_a · x_b. So a
monomial of ``polykays`` becomes a multigraph, whose vertices are averaged over the rows:
"aa ab ab" is the average of G_aa G_ab². A graph's value is the product over its connected parts.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.moments.polykays import Monomial
from hmoments_jax.moments.terms import multiply
from hmoments_jax.numerics.chunks import rows_per_chunk, sum_in_chunks, sum_over_pairs
from hmoments_jax.numerics.sums import total


class Gram:
    """What the graphs need of centred rows x (n, p), each through the smaller of XX' and X'X.

    Every average over rows is under the weights (n,), whose own average is 1.
    """

    def __init__(self, x: Array, weights: Array, order: int) -> None:
        self.x, self.weights, self.order = x, weights, order
        self.n, self.p = x.shape
        self.wide = self.n <= self.p
        #: G / n, or the covariance.
        self.small = (x @ x.T if self.wide else x.T @ (weights[:, None] * x)) / self.n
        #: The weights of the indices of ``small``.
        self.inner = weights if self.wide else jnp.ones(self.p, x.dtype)
        #: G_aa.
        self.d = total(x * x, 1)

    def mean(self, values: Array) -> Array:
        return jnp.mean(self.weights * values)

    def squared_norm(self, matrix: Array) -> Array:
        """The trace of the square of ``small`` or of one of its powers."""
        return total(self.inner[:, None] * self.inner * matrix**2)

    @functools.cached_property
    def small_squared(self) -> Array:
        return self.small * self.inner @ self.small

    @functools.cached_property
    def smoothed(self) -> Array:
        """The average over b of G_ab x_b, (n, p)."""
        return self.small * self.inner @ self.x if self.wide else self.x @ self.small

    @functools.cached_property
    def h(self) -> Array:
        """The average over b of G_ab², (n,)."""
        if self.wide:
            return self.n * total(self.small**2 * self.inner, 1)
        return total(self.smoothed * self.x, 1)

    @functools.cached_property
    def triangles(self) -> Array:
        """The average over b and c of G_ab G_bc G_ca, (n,)."""
        if self.wide:
            return self.n * total(self.small_squared * self.small * self.inner, 1)
        return total(self.smoothed**2, 1)

    def mean_row(self, values: Array) -> Array:
        return self.weights * values @ self.x / self.n

    def dumbbell(self) -> Array:
        """The average of G_aa G_ab² G_bb."""
        d = self.weights * self.d
        if self.wide:
            return d @ self.small**2 @ d
        return jnp.sum((self.x.T @ (d[:, None] * self.x) / self.n) ** 2)

    @functools.cached_property
    def expensive(self) -> dict[str, Array]:
        """The graphs that cost n²p through G, or n·p^order through products of columns."""
        own = self.weights, self.d
        if self.wide:
            g, paths = self.n * self.small, lambda: self.n * self.small_squared
            sums = self._over_block(g, own, own, paths)
        elif self.p ** (self.order - 1) < self.n * (self.order - 2):
            sums = self._through_columns()
        else:
            rows = (self.x, own, self.smoothed if self.order == 4 else self.d)
            sums = sum_over_pairs(
                lambda a, b: self._over_block(a[0] @ b[0].T, a[1], b[1], lambda: a[2] @ b[0].T),
                rows,
            )
        return {name: value / self.n**2 for name, value in sums.items()}

    def _over_block(
        self, g: Array, left: Sequence[Array], right: Sequence[Array], paths: Callable[[], Array]
    ) -> dict[str, Array]:
        """Left and right are the weights and the G_aa of the block's rows and of its columns."""

        def summed(values: Array) -> Array:
            # One factor at a time: a matrix of the pairs' weights would be stored.
            return left[0] @ total(values * right[0], 1)

        cubes = {"ab ab ab": summed(g**3)}
        if self.order == 3:
            return cubes
        return cubes | {
            "ab ab ab ab": summed(g**4),
            "aa ab ab ab": summed((left[1][:, None] + right[1]) * g**3) / 2,
            "ab ab ac bc": summed(g**2 * paths()),
        }

    def _through_columns(self) -> dict[str, Array]:
        """G_ab² is the inner product of rows of pairs x_i x_j. Here p³ is less than 2n or np."""
        i, j = np.triu_indices(self.p)
        twice = jnp.asarray(np.where(i == j, 1, math.sqrt(2)), self.x.dtype)

        def moments(chunk: tuple[Array, ...]) -> list[Array]:
            weights, *rows = chunk
            pairs = rows[0][:, i] * rows[0][:, j] * twice
            others = *rows, *[pairs] * (self.order - 3)
            return [pairs.T @ (weights[:, None] * other) for other in others]

        rows = [self.x, self.d[:, None] * self.x, self.smoothed] if self.order == 4 else [self.x]
        third, *others = sum_in_chunks(moments, (self.weights, *rows), rows_per_chunk(len(i)))
        cubes = {"ab ab ab": jnp.sum(third**2)}
        if self.order == 3:
            return cubes
        return cubes | {
            "aa ab ab ab": jnp.sum(third * others[0]),
            "ab ab ac bc": jnp.sum(third * others[1]),
            "ab ab ab ab": jnp.sum(others[2] ** 2),
        }


_CONNECTED: dict[str, Callable[[Gram], Array]] = {
    "aa": lambda g: g.mean(g.d),
    "aa aa": lambda g: g.mean(g.d**2),
    "aa aa aa": lambda g: g.mean(g.d**3),
    "aa aa aa aa": lambda g: g.mean(g.d**4),
    "ab ab": lambda g: g.squared_norm(g.small),
    "aa ab ab": lambda g: g.mean(g.d * g.h),
    "aa aa ab ab": lambda g: g.mean(g.d**2 * g.h),
    "ab ab ac ac": lambda g: g.mean(g.h**2),
    "aa ab bb": lambda g: jnp.sum(g.mean_row(g.d) ** 2),
    "aa aa ab bb": lambda g: g.mean_row(g.d**2) @ g.mean_row(g.d),
    "aa ab bc bc": lambda g: g.mean_row(g.d) @ g.mean_row(g.h),
    "aa ab bc cc": lambda g: g.mean((g.x @ g.mean_row(g.d)) ** 2),
    "aa ab ab bb": Gram.dumbbell,
    "ab ac bc": lambda g: g.mean(g.triangles),
    "aa ab ac bc": lambda g: g.mean(g.d * g.triangles),
    "ab ac bd cd": lambda g: g.squared_norm(g.small_squared),
}


def _spelling(edges: list[tuple[int, int]]) -> str:
    """The alphabetically first name of a connected graph."""
    vertices = sorted({vertex for edge in edges for vertex in edge})
    names = []
    for letters in itertools.permutations("abcd"[: len(vertices)]):
        letter = dict(zip(vertices, letters, strict=True))
        names.append(" ".join(sorted("".join(sorted(letter[a] + letter[b])) for a, b in edges)))
    return min(names)


def connected_parts(edges: Iterable[tuple[int, int]]) -> list[list[tuple[int, int]]]:
    """The edges of a graph, grouped by connected part."""
    parts: list[list[tuple[int, int]]] = []
    for edge in edges:
        touching = [part for part in parts if set(edge) & set(itertools.chain(*part))]
        parts = [part for part in parts if not any(part is other for other in touching)]
        parts.append([edge, *itertools.chain(*touching)])
    return parts


@functools.cache
def graphs_of(monomial: Monomial) -> dict[tuple[str, ...], Fraction]:
    """A monomial's graphs, by their parts, with the share of the orders of indices giving each."""
    left = [vertex for vertex, (r, _) in enumerate(monomial) for _ in range(r)]
    right = [vertex for vertex, (_, s) in enumerate(monomial) for _ in range(s)]
    counts = Counter(
        tuple(sorted(map(_spelling, connected_parts(zip(left, order, strict=True)))))
        for order in itertools.permutations(right)
    )
    return {graph: Fraction(count, counts.total()) for graph, count in counts.items()}


def whole_sums(
    x: Array, weights: Array, order: int, monomials: Iterable[Monomial]
) -> dict[Monomial, Array]:
    """Each monomial summed over all p^order entries, for centred rows x (n, p)."""
    gram = Gram(x, weights, order)

    @functools.cache
    def part(name: str) -> Array:
        return _CONNECTED[name](gram) if name in _CONNECTED else gram.expensive[name]

    def summed(monomial: Monomial) -> Array:
        shares = graphs_of(monomial).items()
        first, *others = (float(share) * multiply(map(part, graph)) for graph, share in shares)
        return sum(others, first)

    return {monomial: summed(monomial) for monomial in monomials}

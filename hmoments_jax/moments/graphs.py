"""Products of sample averages, summed over every entry of a tensor without forming it.

Summing over an index joins two rows a and b of the centred returns by G_ab = x_a · x_b. So a
monomial of ``polykays`` becomes a multigraph, whose vertices are averaged over the rows:
"aa ab ab" is the average of G_aa G_ab². A graph's value is the product over its connected parts.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from jax import Array

from hmoments_jax.moments.gram import Gram
from hmoments_jax.moments.polykays import Monomial
from hmoments_jax.numerics.sums import products_of

_CONNECTED: dict[str, Callable[[Gram], Array]] = {
    "aa": lambda g: g.mean(g.d),
    "aa aa": lambda g: g.mean(g.d**2),
    "aa aa aa": lambda g: g.mean(g.d**3),
    "aa aa aa aa": lambda g: g.mean(g.d**4),
    "ab ab": Gram.squared_covariance,
    "aa ab ab": lambda g: g.mean(g.d * g.h),
    "aa aa ab ab": lambda g: g.mean(g.d**2 * g.h),
    "ab ab ac ac": lambda g: g.mean(g.h**2),
    "aa ab bb": lambda g: g.mean_row(g.d) @ g.mean_row(g.d),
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
def graphs_of(monomial: Monomial) -> dict[tuple[str, ...], float]:
    """A monomial's graphs, by their parts, with the share of the orders of indices giving each."""
    left = [vertex for vertex, (r, _) in enumerate(monomial) for _ in range(r)]
    right = [vertex for vertex, (_, s) in enumerate(monomial) for _ in range(s)]
    counts = Counter(
        tuple(sorted(map(_spelling, connected_parts(zip(left, order, strict=True)))))
        for order in itertools.permutations(right)
    )
    return {graph: count / counts.total() for graph, count in counts.items()}


def whole_sums(gram: Gram, monomials: Sequence[Monomial]) -> Array:
    """Each monomial summed over all p^order entries."""
    shares = [graphs_of(monomial) for monomial in monomials]
    graphs = sorted({graph for each in shares for graph in each})
    names = sorted({name for graph in graphs for name in graph})
    parts = [_CONNECTED[name](gram) if name in _CONNECTED else gram.dear[name] for name in names]
    values = products_of(parts, [[names.index(name) for name in graph] for graph in graphs])
    table = [[each.get(graph, 0) for graph in graphs] for each in shares]
    return np.array(table, values.dtype) @ values

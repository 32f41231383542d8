"""The constant-correlation target of Martellini and Ziemann."""

import math
from collections import Counter
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.polykays import mobius, partitions
from hmoments_jax.moments.targets.polynomial import Rows, Statistics, Target
from hmoments_jax.moments.terms import Product, multiply
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt

# For each pattern of distinct indices: the orders in which a tensor holds its indices, and for
# each index its number of repeats and the spread that scales it.
_Slots = Sequence[tuple[int, str]]
_PATTERNS: dict[str, tuple[int, _Slots]] = {
    "ij": (1, [(1, "s"), (1, "s")]),
    "iij": (3, [(2, "q2"), (1, "s")]),
    "ijk": (1, [(1, "s"), (1, "q"), (1, "q")]),
    "iiij": (4, [(3, "r"), (1, "s")]),
    "iijj": (3, [(2, "q2"), (2, "q2")]),
    "iijk": (6, [(2, "q2"), (1, "q"), (1, "q")]),
    "ijkl": (1, [(1, "q")] * 4),
}


def _distinct_sum(slots: _Slots, vectors: Statistics) -> Comoment:
    """Σ over distinct assets i, j, … of a_i u_i^r · b_j u_j^s ⋯, by inclusion and exclusion.

    Vectors of shape (R, p) give the sum of R such polynomials.
    """
    weights: Counter[tuple[tuple[tuple[int, str], ...], ...]] = Counter()
    for groups in partitions(slots):
        key = tuple(sorted((tuple(sorted(group)) for group in groups), key=_degree_first))
        weights[key] += math.prod(mobius(len(group)) for group in groups)
    terms = []
    for key, weight in weights.items():
        blocks = tuple(jnp.atleast_2d(multiply(vectors[v] for _, v in group)) for group in key)
        degrees = tuple(sum(repeats for repeats, _ in group) for group in key)
        coefficients = jnp.full(len(blocks[0]), weight, blocks[0].dtype)
        terms.append(Product(coefficients, blocks, degrees, (1,) * len(key)))
    return Comoment(tuple(terms), sum(degrees), blocks[0].shape[1])


def _degree_first(group: tuple[tuple[int, str], ...]) -> tuple[int, object]:
    return -sum(repeats for repeats, _ in group), group


def _spreads(statistics: Statistics) -> Statistics:
    spreads = {"s": safe_sqrt(statistics["m2"])}
    if "m4" in statistics:
        spreads["q2"] = safe_sqrt(statistics["m4"])
        spreads["q"] = safe_sqrt(spreads["q2"])
    if "m6" in statistics:
        spreads["r"] = safe_sqrt(statistics["m6"])
    return spreads


def _reciprocal_of_ijk(spreads: Statistics, n: int) -> Comoment:
    """The polynomial with entries 3 / (q_i q_j q_k (u_i + u_j + u_k)), u = s / q, at distinct ijk.

    1/z = ∫ exp(−zt) dt makes it a product at each Gauss–Laguerre node. A sample's kurtosis is
    below n, so u lies in (n^(−1/4), 1], and the nodes suffice for rounding error on that range.
    """
    middle = n ** (-1 / 8)
    decay = 2 * math.log((1 + middle) / (1 - middle))
    count = math.ceil(-math.log(jnp.finfo(spreads["s"].dtype).eps) / decay) + 1
    nodes, weights = np.polynomial.laguerre.laggauss(count)
    slope, level = (
        jnp.asarray(each[:, None] / 3, spreads["s"].dtype)
        for each in (nodes / middle, nodes + np.log(weights / middle))
    )
    u = jnp.where(spreads["q"] > 0, ratio(spreads["s"], spreads["q"]), 1)
    return _distinct_sum([(1, "e")] * 3, {"e": ratio(jnp.exp(level - slope * u), spreads["q"])})


class ConstantCorrelation(Target):
    """Each pattern of indices has one standardised comoment, the average of the sample's.

    Constant columns have no correlations, and are left out of the averages.
    """

    name = "constant_correlation"
    homogeneous = True

    def per_asset(self, x: Array, rows: Rows, order: int) -> Statistics:
        needed = {2: (2,), 3: (2, 3, 4), 4: (2, 4, 6)}[order]
        return {f"m{k}": rows.average(x**k) for k in needed}

    def pooled(self, x: Array, statistics: Statistics, rows: Rows, order: int) -> Statistics:
        spreads = _spreads(statistics)
        inverses = {name: ratio(1, spread) for name, spread in spreads.items()}
        assets = jnp.sum(statistics["m2"] > 0, dtype=x.dtype)
        correlations = {}
        for pattern, (_, slots) in _PATTERNS.items():
            if len(pattern) == order:
                if pattern == "ijk":
                    standardise = _reciprocal_of_ijk(spreads, len(x))
                else:
                    standardise = _distinct_sum(slots, inverses)
                entries = multiply(assets - i for i in range(len(slots)))
                correlations[pattern] = ratio(rows.average(standardise.evaluate(x, {})), entries)
        return correlations

    def polynomial(self, statistics: Statistics, order: int) -> Comoment:
        spreads = _spreads(statistics)
        target = Comoment.power_sum(statistics[f"m{order}"], order)
        for pattern, (placements, slots) in _PATTERNS.items():
            if len(pattern) == order:
                target += placements * statistics[pattern] * _distinct_sum(slots, spreads)
        return target

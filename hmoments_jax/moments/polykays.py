"""Estimators of a sample statistic's square and variance, as exact formulas in sample averages.

Take two portfolios with centred returns a and b, and write m_rs for the average of a^r b^s. The
product of their estimates, and every estimator of the covariance of those estimates, is a
polynomial in the m_rs. A sum over all entries of a tensor, or over a structured part of it, has
the same coefficients: only the way the m_rs are contracted differs. So each loss is derived once
here. The unbiased one is derived in rational arithmetic, as a function of the number of rows, so
its large terms cancel before anything is rounded, even where that number is traced.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.moments.statistic import Coefficients, Statistic

T = TypeVar("T")

#: A product of averages m_rs, as its sorted pairs (r, s). It stands for its mirror image too.
Monomial: TypeAlias = tuple[tuple[int, int], ...]
#: Weights on monomials: fractions, floats or arrays, as the count is.
Formula: TypeAlias = Mapping[Monomial, Any]


def mirrored(monomial: Monomial) -> Monomial:
    """The monomial with the two portfolios exchanged."""
    return tuple(sorted((s, r) for r, s in monomial))


def monomial_of(*pairs: tuple[int, int]) -> Monomial:
    """The one spelling of a product of averages."""
    ordered = tuple(sorted(pair for pair in pairs if pair != (0, 0)))
    return min(ordered, mirrored(ordered))


def partitions(items: Sequence[T]) -> Iterator[list[list[T]]]:
    """Every way to split items into groups that are not empty."""
    if not items:
        yield []
        return
    for groups in partitions(items[1:]):
        yield [[items[0]], *groups]
        for i, group in enumerate(groups):
            yield [*groups[:i], [items[0], *group], *groups[i + 1 :]]


def mobius(parts: int) -> int:
    """The Möbius function of the lattice of partitions, for merging so many parts into one."""
    return (-1) ** (parts - 1) * math.factorial(parts - 1)


class Weighted(NamedTuple):
    """A formula whose weights are one vector, which compiles far sooner than many numbers."""

    monomials: list[Monomial]
    weights: Any

    @staticmethod
    def of(formula: Formula) -> "Weighted":
        return Weighted(list(formula), jnp.array(list(formula.values())))

    def times(self, number: Any) -> "Weighted":
        return Weighted(self.monomials, number * self.weights)

    def plus(self, other: "Weighted") -> "Weighted":
        return Weighted(self.monomials + other.monomials, jnp.append(self.weights, other.weights))

    def over(self, monomials: Sequence[Monomial]) -> Array:
        """The weight of each of these monomials, which include its own."""
        same = np.array([[each == own for own in self.monomials] for each in monomials])
        return jnp.where(same, self.weights, 0).sum(axis=1)


def _collect(terms: Iterable[tuple[Any, Iterable[tuple[int, int]]]]) -> Formula:
    formula: dict[Monomial, Any] = {}
    for weight, pairs in terms:
        monomial = monomial_of(*pairs)
        if all(r + s > 1 for r, s in monomial):  # the average of a centred return is zero
            formula[monomial] = formula[monomial] + weight if monomial in formula else weight
    return formula


def combined(*parts: tuple[Any, Formula]) -> Formula:
    """A sum of multiples of formulas."""
    return _collect((share * w, each) for share, formula in parts for each, w in formula.items())


def _estimator(order: int, coefficients: Coefficients) -> list[tuple[Any, list[int]]]:
    """The sample estimator, as weights on products of central moments."""
    a, b = coefficients
    return [(a, [order]), *([] if b is None else [(b, [2, 2])])]


def _outer(left: list[int], right: list[int]) -> list[tuple[int, int]]:
    return [(r, 0) for r in left] + [(0, s) for s in right]


def square(order: int, coefficients: Coefficients) -> Formula:
    """The product of the two portfolios' estimates."""
    pairs = itertools.product(_estimator(order, coefficients), repeat=2)
    return _collect((u * v, _outer(left, right)) for (u, left), (v, right) in pairs)


def variance(statistic: Statistic, n: Array | int, loss: str) -> Weighted:
    """An estimator of the covariance of the two portfolios' estimates, from n rows."""
    if loss != "unbiased":
        formula = _jackknife_variance(statistic, recentre=loss == "asymptotic")
        return Weighted(list(formula), np.array(list(formula.values())) / n)
    monomials, table = _unbiased_table(statistic)
    least, degree = 2 * statistic.order, table.shape[1] - 1
    # Numerator and denominator are both divided by n^degree. No term of this basis is negative.
    steps, library = np.arange(degree), np if isinstance(n, int) else jnp
    falling = n - (least + steps).astype(library.result_type(1.0 * n))
    factors = library.where(np.tri(degree + 1, degree, -1, bool), falling, 1) / n
    sums = (table.astype(factors.dtype) * factors.prod(axis=1)).sum(axis=1)
    return Weighted(monomials, sums[1:] / sums[0])


def exact_variance(statistic: Statistic, n: int) -> Formula:
    """The unbiased ``variance`` in fractions. Cov(k, k') = E[k k'] − κ κ'."""
    product = square(statistic.order, statistic.unbiased(Fraction(n)))
    return combined((1, product), (-1, cumulant_product(statistic.order, n)))


@functools.cache
def _unbiased_table(statistic: Statistic) -> tuple[list[Monomial], np.ndarray]:
    """The monomials, and polynomials in n: their weights' one denominator, then each numerator.

    Column j is the coefficient of m (m − 1) ⋯ (m − j + 1), where m = n − 2·order. Newton's
    differences give these exactly, from as many values as the denominator has coefficients.
    """
    k = statistic.order
    counts = range(2 * k, 5 * k)
    formulas = [exact_variance(statistic, n) for n in counts]
    denominators = [math.perm(n, 2 * k) * math.perm(n - 1, k - 1) for n in counts]
    values = np.array([[1, *formula.values()] for formula in formulas], object).T * denominators
    columns = [np.diff(values, j)[:, 0] / math.factorial(j) for j in range(len(counts))]
    return list(formulas[0]), np.stack(columns, axis=1).astype(float)


@functools.cache
def _jackknife_variance(statistic: Statistic, recentre: bool) -> Formula:
    """n times the sum over rows of the product of the derivatives in that row's weight."""
    # n times the derivative of m_k is x^k − m_k, less k m_(k−1) x if the mean moves too. Each
    # term of the estimator's derivative is a weight, a power of x and a product of moments.
    influence = []
    for weight, moments in _estimator(statistic.order, statistic.plain()):
        for i, k in enumerate(moments):
            others = moments[:i] + moments[i + 1 :]
            influence += [(weight, k, others), (-weight, 0, moments)]
            influence += [(-k * weight, 1, [*others, k - 1])] if recentre else []
    return _collect(
        (u * v, [(r, s), *_outer(left, right)])
        for (u, r, left), (v, s, right) in itertools.product(influence, repeat=2)
    )


@functools.cache
def _shapes(order: int) -> Counter[Monomial]:
    """How many partitions of the slots of two tensors give each monomial."""
    return Counter(
        monomial_of(*((sum(group), len(group) - sum(group)) for group in groups))
        for groups in partitions([1] * order + [0] * order)
        if min(map(len, groups)) > 1
    )


@functools.cache
def _splits(size: int) -> Counter[int]:
    """Stirling numbers: in how many ways a set splits into each number of parts."""
    return Counter(map(len, partitions(range(size))))


@functools.cache
def _refinements(monomial: Monomial) -> Counter[int]:
    """The Möbius weight with which products of so many raw moments lead to this monomial."""
    ways: Counter[tuple[int, int]] = Counter({(0, 0): 1})
    for r, s in monomial:
        refined: Counter[tuple[int, int]] = Counter()
        for ((a, b), weight), (i, left), (j, right) in itertools.product(
            ways.items(), _splits(r).items(), _splits(s).items()
        ):
            refined[a + i, b + j] += weight * left * right * mobius(i + j)
        ways = refined
    weights: Counter[int] = Counter()
    for (a, b), weight in ways.items():
        weights[a + b] += weight * mobius(a) * mobius(b)
    return weights


def cumulant_product(order: int, n: int) -> Formula:
    """The unbiased estimator of the product of the two portfolios' cumulants. Needs n ≥ 2·order.

    A cumulant is a Möbius sum of products of raw moments. A product of m moments is estimated by
    its average over m distinct rows, and a second Möbius sum turns that into plain averages. This
    gathers, for each product of plain averages, every finer partition that leads to it.
    """

    def total(monomial: Monomial) -> Any:
        return sum(Fraction(w, math.perm(n, m)) for m, w in _refinements(monomial).items())

    return {each: total(each) * count * n ** len(each) for each, count in _shapes(order).items()}

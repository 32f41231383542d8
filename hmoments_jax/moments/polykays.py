"""Estimators of a sample statistic's square and variance, as exact formulas in sample averages.

Take two portfolios with centred returns a and b, and write m_rs for the average of a^r b^s. The
product of their estimates, and every estimator of the covariance of those estimates, is a
polynomial in the m_rs. A sum over all entries of a tensor, or over a structured part of it, has
the same coefficients: only the way the m_rs are contracted differs. So each loss is derived once
here, in rational arithmetic, and its large terms cancel before anything is rounded.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias, TypeVar

from jax import Array

from hmoments_jax.moments.sample import Statistic

T = TypeVar("T")

#: A product of averages m_rs, as its sorted pairs (r, s). It stands for its mirror image too.
Monomial: TypeAlias = tuple[tuple[int, int], ...]
Formula: TypeAlias = Mapping[Monomial, Fraction]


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


def evaluate(formula: Formula, values: Mapping[Monomial, Array]) -> Array:
    """A formula's value, given the value of each of its monomials."""
    first, *others = (float(weight) * values[monomial] for monomial, weight in formula.items())
    return sum(others, first)


def _collect(terms: Iterable[tuple[Fraction, Iterable[tuple[int, int]]]]) -> Formula:
    formula: dict[Monomial, Fraction] = defaultdict(Fraction)
    for weight, pairs in terms:
        monomial = monomial_of(*pairs)
        if all(r + s > 1 for r, s in monomial):  # the average of a centred return is zero
            formula[monomial] += weight
    return dict(formula)


def _estimator(statistic: Statistic, n: int, unbiased: bool) -> list[tuple[Fraction, list[int]]]:
    """The sample estimator, as weights on products of central moments."""
    a, b = statistic.coefficients(n, unbiased)
    return [(a * n, [statistic.order]), *([(b * n * n, [2, 2])] if b else [])]


def _outer(left: list[int], right: list[int]) -> list[tuple[int, int]]:
    return [(r, 0) for r in left] + [(0, s) for s in right]


@functools.cache
def square(statistic: Statistic, n: int, unbiased: bool) -> Formula:
    """The product of the two portfolios' estimates."""
    pairs = itertools.product(_estimator(statistic, n, unbiased), repeat=2)
    return _collect((u * v, _outer(left, right)) for (u, left), (v, right) in pairs)


@functools.cache
def variance(statistic: Statistic, n: int, loss: str) -> Formula:
    """An estimator of the covariance of the two portfolios' estimates."""
    if loss != "unbiased":
        return _jackknife_variance(statistic, n, recentre=loss == "asymptotic")
    # Cov(k, k') = E[k k'] − κ κ', and k k' estimates its own expectation.
    product = [(weight, monomial) for monomial, weight in square(statistic, n, True).items()]
    truth = cumulant_product(statistic.order, n)
    return _collect(product + [(-weight, monomial) for monomial, weight in truth.items()])


def _jackknife_variance(statistic: Statistic, n: int, recentre: bool) -> Formula:
    """The sum over rows of the product of the derivatives in that row's weight."""
    # n times the derivative of m_k is x^k − m_k, less k m_(k−1) x if the mean moves too. Each
    # term of the estimator's derivative is a weight, a power of x and a product of moments.
    influence = []
    for weight, moments in _estimator(statistic, n, unbiased=False):
        for i, k in enumerate(moments):
            others = moments[:i] + moments[i + 1 :]
            influence += [(weight, k, others), (-weight, 0, moments)]
            influence += [(-k * weight, 1, [*others, k - 1])] if recentre else []
    return _collect(
        (u * v / n, [(r, s), *_outer(left, right)])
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


def cumulant_product(order: int, n: int) -> Formula:
    """The unbiased estimator of the product of the two portfolios' cumulants. Needs n ≥ 2·order.

    A cumulant is a Möbius sum of products of raw moments. A product of m moments is estimated by
    its average over m distinct rows, and a second Möbius sum turns that into plain averages. This
    gathers, for each product of plain averages, every finer partition that leads to it.
    """
    formula = {}
    for monomial, count in _shapes(order).items():
        ways: Counter[tuple[int, int]] = Counter({(0, 0): 1})
        for r, s in monomial:
            refined: Counter[tuple[int, int]] = Counter()
            for ((a, b), weight), (i, left), (j, right) in itertools.product(
                ways.items(), _splits(r).items(), _splits(s).items()
            ):
                refined[a + i, b + j] += weight * left * right * mobius(i + j)
            ways = refined
        total = sum(
            Fraction(weight * mobius(a) * mobius(b), math.perm(n, a + b))
            for (a, b), weight in ways.items()
        )
        formula[monomial] = Fraction(total) * count * n ** len(monomial)
    return formula

"""The zero target, and the two targets whose cumulants vanish off the diagonal."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.gram import cross_moments
from hmoments_jax.moments.polykays import Monomial, mirrored
from hmoments_jax.moments.sample import Sample
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets.base import Projection
from hmoments_jax.moments.terms import multiply
from hmoments_jax.numerics.arithmetic import ratio
from hmoments_jax.numerics.chunks import sum_over_pairs
from hmoments_jax.numerics.sums import column_means, double_total, products_of, total, transposed

_CUMULANTS = (Statistic.COVARIANCE, Statistic.COSKEWNESS, Statistic.EXCESS_COKURTOSIS)


class Zero(Projection):
    """Symmetric returns at order 3, and Gaussian ones at order 4."""

    name = "zero"
    fits = (Statistic.COSKEWNESS, Statistic.EXCESS_COKURTOSIS)
    depth = 3

    def fit(self, sample: Sample) -> Comoment:
        return Comoment.power_sum(jnp.zeros_like(sample.included), sample.order)

    def sums(self, sample: Sample, monomials: Sequence[Monomial]) -> Array:
        return jnp.zeros(len(monomials), sample.x.dtype)


class Independent(Projection):
    """Independent assets, each with its own cumulant."""

    name = "independent"
    fits = _CUMULANTS
    depth = 1

    def fit(self, sample: Sample) -> Comoment:
        return Comoment.power_sum(sample.diagonal(), sample.order)

    def sums(self, sample: Sample, monomials: Sequence[Monomial]) -> Array:
        powers = sorted({r + s for each in monomials for r, s in each})
        moments = [column_means(sample.x**k, sample.weights) for k in powers]
        groups = [[powers.index(r + s) for r, s in each] for each in monomials]
        return total(products_of(moments, groups), 1)


class Identical(Projection):
    """Independent assets with one common cumulant."""

    name = "iid"
    fits = _CUMULANTS
    depth = 2

    def fit(self, sample: Sample) -> Comoment:
        common = ratio(total(sample.diagonal()), total(sample.included))
        return Comoment.power_sum(common * sample.included, sample.order)

    def sums(self, sample: Sample, monomials: Sequence[Monomial]) -> Array:
        return ratio(asset_pair_sums(sample.x, sample.weights, monomials), total(sample.included))


def _joint(monomial: Monomial) -> list[tuple[int, int]]:
    """The averages that involve both assets."""
    return [(r, s) for r, s in monomial if r and s]


def _alone(monomial: Monomial) -> Monomial:
    """The averages that involve only the first asset."""
    return tuple((r, s) for r, s in monomial if not s)


def _own(x: Array, weights: Array, monomial: Monomial) -> Array:
    """The product of those averages, for each column of x."""
    ones = jnp.ones(x.shape[1], x.dtype)
    return multiply([ones, *(column_means(x**r, weights) for r, _ in _alone(monomial))])


def asset_pair_sums(x: Array, weights: Array, monomials: Sequence[Monomial]) -> Array:
    """Each monomial summed over all ordered pairs of columns of x (n, p), under row weights.

    That costs np with one joint average, np·min(n, p) with two, and np² with more.
    """
    n, p = x.shape
    # At order 3, one n × n product does the work of two that are p × p. Order 4 needs more.
    order = max((sum(r for r, _ in monomial) for monomial in monomials), default=0)
    by_rows = n < (1.4 if order < 4 else 0.75) * p

    @functools.cache
    def row_pairs(r: int, s: int, alone: Monomial) -> Array:
        """Σ_i own_i x_ai^r x_bi^s for all rows a and b."""
        if r < s:
            return row_pairs(s, r, alone).T
        # The barrier keeps the compiler from computing the product again to get its transpose.
        return jax.lax.optimization_barrier(x**r * _own(x, weights, alone) @ (x**s).T)

    sums, over_assets, shares = {}, [], weights / n
    for monomial in monomials:
        left, right = _own(x, weights, monomial), _own(x, weights, mirrored(monomial))
        match _joint(monomial):
            case []:
                sums[monomial] = total(left) * total(right)
            case [(r, s)]:
                sums[monomial] = total(total(x**r, 1, left) * total(x**s, 1, right), 0, shares)
            case [(r, s), (u, v)] if by_rows:
                if r < u:  # transposing both factors changes nothing, and spares a copy
                    r, s, u, v = u, v, r, s
                products = (
                    row_pairs(r, u, _alone(monomial)),
                    row_pairs(s, v, _alone(mirrored(monomial))),
                )
                sums[monomial] = double_total(multiply(products), shares, shares)
            case _:
                over_assets.append(monomial)

    def block(*chunks: tuple[Array, dict[Monomial, Array]]) -> dict[Monomial, Array]:
        (first, first_own), (second, second_own) = chunks

        @functools.cache
        def joint(r: int, s: int) -> Array:
            if first is second and r < s:
                return joint(s, r).T
            return cross_moments(first, second, weights, r, s)

        def one_way(monomial: Monomial) -> Array:
            left, right = first_own[monomial], second_own[mirrored(monomial)]
            return double_total(multiply(joint(*each) for each in _joint(monomial)), left, right)

        def both_ways(monomial: Monomial) -> Array:
            if first is second or mirrored(monomial) == monomial:
                return one_way(monomial)
            return (one_way(monomial) + one_way(mirrored(monomial))) / 2

        return {each: both_ways(each) for each in over_assets}

    if over_assets:
        own = {each: _own(x, weights, each) for each in (*over_assets, *map(mirrored, over_assets))}
        sums |= sum_over_pairs(block, (transposed(x), own))
    return jnp.stack([sums[each] for each in monomials])

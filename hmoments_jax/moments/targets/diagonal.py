"""The zero target, and the two targets whose cumulants vanish off the diagonal."""

import functools
from collections.abc import Collection

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.polykays import Monomial, mirrored
from hmoments_jax.moments.sample import Sample
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets.base import Projection
from hmoments_jax.moments.terms import multiply
from hmoments_jax.numerics.arithmetic import ratio
from hmoments_jax.numerics.chunks import sum_over_pairs
from hmoments_jax.numerics.sums import column_means, total

_CUMULANTS = (Statistic.COVARIANCE, Statistic.COSKEWNESS, Statistic.EXCESS_COKURTOSIS)


class Zero(Projection):
    """Symmetric returns at order 3, and Gaussian ones at order 4."""

    name = "zero"
    fits = (Statistic.COSKEWNESS, Statistic.EXCESS_COKURTOSIS)

    def fit(self, sample: Sample) -> Comoment:
        return Comoment.power_sum(jnp.zeros_like(sample.included), sample.order)

    def sums(self, sample: Sample, monomials: Collection[Monomial]) -> dict[Monomial, Array]:
        return dict.fromkeys(monomials, jnp.zeros((), sample.x.dtype))


class Independent(Projection):
    """Independent assets, each with its own cumulant."""

    name = "independent"
    fits = _CUMULANTS

    def fit(self, sample: Sample) -> Comoment:
        return Comoment.power_sum(sample.estimate().diagonal(), sample.order)

    def sums(self, sample: Sample, monomials: Collection[Monomial]) -> dict[Monomial, Array]:
        moment = functools.cache(lambda k: column_means(sample.x**k, sample.weights))
        return {each: jnp.sum(multiply(moment(r + s) for r, s in each)) for each in monomials}


class Identical(Projection):
    """Independent assets with one common cumulant."""

    name = "iid"
    fits = _CUMULANTS

    def fit(self, sample: Sample) -> Comoment:
        common = ratio(sample.estimate().diagonal().sum(), sample.included.sum())
        return Comoment.power_sum(common * sample.included, sample.order)

    def sums(self, sample: Sample, monomials: Collection[Monomial]) -> dict[Monomial, Array]:
        sums = asset_pair_sums(sample.x, sample.weights, monomials)
        return {each: ratio(value, sample.included.sum()) for each, value in sums.items()}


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


def _once(product: Array) -> Array:
    """The compiler would otherwise compute a product again to get its transpose."""
    return jax.lax.optimization_barrier(product)


def asset_pair_sums(
    x: Array, weights: Array, monomials: Collection[Monomial]
) -> dict[Monomial, Array]:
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
        return (
            row_pairs(s, r, alone).T if r < s else _once(x**r * _own(x, weights, alone) @ (x**s).T)
        )

    sums, over_assets = {}, []
    for monomial in monomials:
        left, right = _own(x, weights, monomial), _own(x, weights, mirrored(monomial))
        match _joint(monomial):
            case []:
                sums[monomial] = left.sum() * right.sum()
            case [(r, s)]:
                sums[monomial] = jnp.mean(weights * (x**r @ left) * (x**s @ right))
            case [(r, s), (u, v)] if by_rows:
                if r < u:  # transposing both factors changes nothing, and spares a copy
                    r, s, u, v = u, v, r, s
                products = (
                    row_pairs(r, u, _alone(monomial)),
                    row_pairs(s, v, _alone(mirrored(monomial))),
                )
                sums[monomial] = total(multiply([weights[:, None], weights, *products])) / n**2
            case _:
                over_assets.append(monomial)

    def block(first: Array, second: Array) -> dict[Monomial, Array]:
        @functools.cache
        def joint(r: int, s: int) -> Array:
            if first is second and r < s:
                return joint(s, r).T
            return _once(first**r * weights @ (second**s).T) / n

        def one_way(monomial: Monomial) -> Array:
            left = _own(first.T, weights, monomial)
            right = _own(second.T, weights, mirrored(monomial))
            return total(multiply([left[:, None], right, *(joint(*m) for m in _joint(monomial))]))

        def both_ways(monomial: Monomial) -> Array:
            if first is second or mirrored(monomial) == monomial:
                return one_way(monomial)
            return (one_way(monomial) + one_way(mirrored(monomial))) / 2

        return {each: both_ways(each) for each in over_assets}

    return sums | (sum_over_pairs(block, x.T) if over_assets else {})

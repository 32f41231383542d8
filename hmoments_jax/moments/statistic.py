"""What is estimated, and the coefficients that make its sample estimator unbiased."""

import enum
import functools
from typing import Any, TypeAlias

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.inputs import require_choice

#: (α, β) such that an estimator is α · m_order + β · m2², in central moments with divisor n.
#: They are fractions, floats or arrays, as the count is.
Coefficients: TypeAlias = tuple[Any, Any]


class Statistic(enum.Enum):
    """A comoment that a sample estimates."""

    COVARIANCE = "covariance"
    COSKEWNESS = "coskewness"
    COKURTOSIS = "cokurtosis"
    EXCESS_COKURTOSIS = "excess cokurtosis"

    @functools.cached_property
    def order(self) -> int:
        return {Statistic.COVARIANCE: 2, Statistic.COSKEWNESS: 3}.get(self, 4)

    def plain(self) -> Coefficients:
        """The statistic of the sample's own law. β is None where there is no such term."""
        return 1, -3 if self is Statistic.EXCESS_COKURTOSIS else None

    def unbiased(self, n: Any) -> Coefficients:
        """For n rows of equal weight."""
        if self is Statistic.COVARIANCE:
            return n / (n - 1), None
        if self is Statistic.COSKEWNESS:
            return n / (n - 1) * n / (n - 2), None
        share = n / (n - 1) * n / (n - 2) / (n - 3)
        if self is Statistic.COKURTOSIS:
            return share * (n - 2 + 3 / n), share * (9 / n - 6)
        return share * (n + 1), -3 * share * (n - 1)

    def unbiased_with(self, weights: Array) -> Coefficients:
        """For rows with any fixed weights (n,) that add to 1.

        e_k is the sum of the products of k distinct weights. Its terms are positive, so unlike
        1 − Σ weights² it keeps its digits when a few rows have nearly all the weight.
        """
        products, sums = weights, []
        for _ in range(self.order - 1):
            products = weights * jnp.pad(jnp.cumsum(products[:-1]), (1, 0))
            sums.append(products.sum())
        if self.order < 4:
            return 1 / (sums[-1] * (2 if self.order == 2 else 6)), None
        e2, e3, e4 = sums
        own, paired = e2**2 - e3, 3 * (e2**2 - e3) - e2
        if self is Statistic.COKURTOSIS:
            return (own + 2 * e4) / (8 * e2 * e4), (paired + 6 * e4) / (8 * e2 * e4)
        return own / (4 * e2 * e4), paired / (4 * e2 * e4)


def central_moment(order: int) -> Statistic:
    """The central moment of the order that a user asks for."""
    moments = {2: Statistic.COVARIANCE, 3: Statistic.COSKEWNESS, 4: Statistic.COKURTOSIS}
    require_choice(order, moments, "order")
    return moments[order]

"""Targets given by their polynomial, and the one derivation of their asymptotic loss."""

import abc
import dataclasses
from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.mesh import vary_with
from hmoments_jax.moments.comoment import Comoment
from hmoments_jax.moments.sample import Sample
from hmoments_jax.moments.statistic import Statistic
from hmoments_jax.moments.targets.base import Structure
from hmoments_jax.moments.terms import merged
from hmoments_jax.numerics.sums import total

Statistics: TypeAlias = dict[str, Array]


class Rows(NamedTuple):
    """How to average over periods. A target must use this, as its loss varies the weights."""

    weights: Array
    recentre: bool
    #: The weights before they are varied.
    fixed: Array

    def average(self, values: Array) -> Array:
        """The weighted average over the first axis."""
        return jnp.tensordot(self.weights, values, axes=1) / total(self.weights)

    def centre(self, values: Array) -> Array:
        """The values less their average."""
        return values - (self if self.recentre else self._replace(weights=self.fixed)).average(
            values
        )


class Target(Structure):
    """The base class for a structured comoment of your own.

    Supply ``polynomial``, and the target works in ``shrink_covariance``, ``shrink_coskewness``,
    ``shrink_cokurtosis``, ``estimate`` and ``structured_comoment``. Its asymptotic loss follows
    by autodiff: give period t the weight w_t, and C = Σ_t ⟨∂Φ/∂w_t, ∂T/∂w_t⟩ at w = 1.

    It gets that loss even if it is linear, and so does every target that it is mixed with. The
    result's ``loss`` says so. For the unbiased loss, write a ``SelectionTarget``.

    Override ``per_asset`` or ``pooled`` where it needs other statistics than the assets' own
    moments. Both must take every average over periods by ``rows.average``, and centre any series
    of their own by ``rows.centre``. They then follow ``row_weights`` too. Rows are never padded
    for a target of your own, and gaps come filled.

    Attributes:
        orders: The orders at which the target exists.
        homogeneous: Set it if multiplying returns by c multiplies the target by c^order. The
            target is then fitted to rescaled returns, which is safer in float32.

    Examples:
        Perfectly correlated assets:

        >>> class Comonotone(hm.moments.Target):
        ...     orders = (2,)
        ...     def polynomial(self, statistics, order):
        ...         return hm.Comoment.power_sum(jnp.sqrt(statistics["m2"]), 1) ** 2
        >>> x = [[1.0, 2.0], [-1.0, -2.0], [1.0, -2.0], [-1.0, 2.0]]
        >>> print(hm.moments.structured_comoment(x, 2, Comonotone()).dense())
        [[1. 2.]
         [2. 4.]]
    """

    fits = (Statistic.COVARIANCE, Statistic.COSKEWNESS, Statistic.COKURTOSIS)
    orders: ClassVar[tuple[int, ...]] = (2, 3, 4)
    homogeneous: ClassVar[bool] = False

    def per_asset(self, x: Array, rows: Rows, order: int) -> Statistics:
        """Scalars from one asset's centred returns (n,): by default m2 up to m{order}."""
        return {f"m{k}": rows.average(x**k) for k in range(2, order + 1)}

    def pooled(self, x: Array, statistics: Statistics, rows: Rows, order: int) -> Statistics:
        """A few numbers from all centred returns (n, p) and the per-asset statistics, each (p,)."""
        return {}

    @abc.abstractmethod
    def polynomial(self, statistics: Statistics, order: int) -> Comoment:
        """The target, as sums and products of ``Comoment.power_sum``.

        ``statistics`` holds the per-asset and pooled ones, and ``included`` (p,): 0 for an asset
        that is to stay riskless, and 1 otherwise.
        """

    def fit(self, sample: Sample) -> Comoment:
        x, rows = self._inputs(sample, recentre=True)
        return self._comoment(sample, self._statistics(x, rows, sample))

    def covariance_with_sample(self, sample: Sample, loss: str) -> Array:
        """C: the covariance of this estimate with the sample's, summed over all entries."""
        # n ∂Φ/∂w_t is x_t^⊗k − Φ − k sym(x_t ⊗ E x^⊗(k−1)), and the tangents τ_t of the target's
        # polynomial sum to zero. So C is the average of τ_t(x_t) − x_t · E_m ∇τ_t(x_m).
        n, p = sample.x.shape
        x, rows = self._inputs(sample, recentre=loss == "asymptotic")
        statistics, tangents = self._statistics(x, rows, sample), self._influence(x, rows, sample)
        tangents = {name: (each.T * sample.weights).T for name, each in tangents.items()}

        def total_slope(
            function: Callable[[Comoment, Array], Array], points: Array, steps: Statistics
        ) -> Array:
            def slope(point: Array, step: Statistics) -> Array:
                def value(at: Statistics) -> Array:
                    return function(self._comoment(sample, at), point)

                return jax.jvp(value, (statistics,), (step,))[1]

            return total(jax.vmap(slope)(points, steps)) / sample.count

        direct = total_slope(lambda target, row: target.evaluate(row, {}), sample.x, tangents)
        if not rows.recentre or sample.order == 2:
            return direct
        points = sample.x
        if n > p:  # the second term is bilinear in x_t and τ_t, so p directions do the work of n
            points = jnp.eye(p, dtype=x.dtype)
            tangents = {k: jnp.tensordot(sample.x.T, v, axes=1) for k, v in tangents.items()}

        def through_mean(target: Comoment, point: Array) -> Array:
            slopes = (term.mean_gradient(sample.x, sample.weights) for term in target.terms)
            return sum(slopes) @ point

        return direct - total_slope(through_mean, points, tangents)

    def _inputs(self, sample: Sample, recentre: bool) -> tuple[Array, Rows]:
        x = sample.x if self.homogeneous else sample.x * sample.unit
        return x, Rows(sample.weights, recentre, sample.weights)

    def _statistics(self, x: Array, rows: Rows, sample: Sample) -> Statistics:
        x = rows.centre(x)
        own = jax.vmap(lambda column: self.per_asset(column, rows, sample.order), 1)(x)
        return own | self.pooled(x, own | {"included": sample.included}, rows, sample.order)

    def _influence(self, x: Array, rows: Rows, sample: Sample) -> Statistics:
        """The derivative of each statistic in each row's weight, with rows on the first axis."""

        def of_asset(column: Array, weights: Array) -> Statistics:
            weighted = rows._replace(weights=weights)
            return self.per_asset(weighted.centre(column), weighted, sample.order)

        def of_all(weights: Array) -> Statistics:
            return self._statistics(x, rows._replace(weights=weights), sample)

        rows = rows._replace(weights=vary_with(of_all, rows.weights))
        # An asset's statistic depends on its own column alone, so one reverse pass gives all p
        # derivatives. A pooled statistic takes one pass through the whole table.
        own = jax.eval_shape(of_asset, x[:, 0], rows.weights)

        def derivative(name: str) -> Array:
            if name in own:
                slope = jax.grad(lambda column, weights: of_asset(column, weights)[name], 1)
                return jax.vmap(slope, (1, None), 1)(x, rows.weights)
            return jnp.moveaxis(jax.jacrev(lambda w: of_all(w)[name])(rows.weights), -1, 0)

        return {name: derivative(name) for name in jax.eval_shape(of_all, rows.weights)}

    def _comoment(self, sample: Sample, statistics: Statistics) -> Comoment:
        target = self.polynomial(statistics | {"included": sample.included}, sample.order)
        expected = (sample.order, sample.x.shape[1])
        if not isinstance(target, Comoment) or (target.order, target.assets) != expected:
            raise InputError(
                f"{self.name}.polynomial gave {target!r}. It must give a Comoment of order "
                f"{expected[0]} for {expected[1]} assets."
            )
        scale = 1 if self.homogeneous else sample.unit**-sample.order
        terms = (term.rescaled(sample.included) for term in merged(target.terms))
        return dataclasses.replace(target, terms=tuple(terms)) * scale

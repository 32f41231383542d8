"""What the solver minimises: the objective with its trading costs, exact or smoothed."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data
from hmoments_jax.core.mesh import vary_like
from hmoments_jax.core.records import Record, static
from hmoments_jax.numerics.arithmetic import ratio, safe_sqrt
from hmoments_jax.portfolio.objectives import Problem
from hmoments_jax.solvers.program import generic_point
from hmoments_jax.solvers.region import Region

#: The barrier's pole lies this part of its reach beyond the bound, so every start has a value.
_POLE = 1e-3


class Rounded(Record):
    """A function of the weights and a width, which only a function with corners reads."""

    function: Callable[..., Array]
    #: The least width that it takes. None if it has no corners.
    width: Array | None

    @staticmethod
    def of(problem: Problem) -> "Rounded":
        if problem.rounded is None:
            return Rounded(problem.value, None)
        dtype = problem.variances.dtype
        # Narrower still, and rounding in the corner's slope would pass the tolerance.
        width = jnp.cbrt(jnp.finfo(dtype).eps) if problem.width is None else problem.width
        return Rounded(problem.rounded, jnp.asarray(width, dtype))

    def __call__(self, w: Array, width: Array | None) -> Array:
        if self.width is None:
            return jnp.asarray(self.function(w), w.dtype)
        least = self.width if width is None else jnp.maximum(width, self.width)
        return jnp.asarray(self.function(w, least), w.dtype)


class Loss(Record):
    """``sign`` times the objective, plus the trading costs, over any denominator."""

    value: Rounded
    costs: Data | None
    denominator: Callable[[Array], Array] | None
    #: What stands in for the denominator where there is no gain.
    typical: Array | None
    sign: int = static()

    @staticmethod
    def of(problem: Problem, region: Region, costs: Data | None) -> "Loss":
        typical = None
        if problem.denominator is not None:
            typical = jax.lax.stop_gradient(problem.denominator(generic_point(region)))
            typical = jnp.where(typical == 0, 1, typical)
        return Loss(Rounded.of(problem), costs, problem.denominator, typical, problem.sign)

    def __call__(self, w: Array, distances: Array, width: Array | None) -> Array:
        value = self.value(w, width)
        if value.ndim:
            raise InputError(f"The objective gave shape {value.shape}. Return one number.")
        loss = self.sign * value
        if self.costs is not None:
            costs = jnp.asarray(self.costs, w.dtype)
            loss += jnp.sum(jnp.where(costs < 0, jnp.nan, costs) * distances[-1])
        if self.denominator is None or self.typical is None:
            return loss
        # More risk improves a negative ratio, which makes false optima. So the numerator alone is
        # sought there, and a search that ends without a gain shows that there is none.
        return loss / jnp.where(loss < 0, self.denominator(w), self.typical)


class Smoothed(Record):
    """A loss with a logarithmic barrier at the bounds, and its corners rounded.

    An asset whose slope is a typical amount worse than the others' rests ``reach`` from its bound.
    """

    loss: Loss
    region: Region
    smoothing: Array
    reach: Array
    slope: Array

    @staticmethod
    def of(loss: Loss, region: Region, smoothing: Array) -> "Smoothed":
        movable = region.lower < region.upper

        def mean(values: Array) -> Array:
            return ratio(jnp.where(movable, values, 0).sum(), movable.sum().astype(values.dtype))

        x = vary_like(generic_point(region), loss)
        slopes, costs = jax.grad(loss, (0, 1))(x, region.distances(x), smoothing)
        slopes -= 0 if region.total is None else mean(slopes)
        slope = safe_sqrt(mean(slopes**2 + jnp.sum(costs**2, axis=0)))
        reach = smoothing * region.size / jnp.maximum(movable.sum(), 1)
        return Smoothed(loss, region, smoothing, jnp.where(reach > 0, reach, jnp.nan), slope)

    def __call__(self, w: Array, distances: Array, width: Array | None) -> Array:
        region, reach = self.region, self.reach
        room = jnp.stack([w - region.lower, region.upper - w])
        bounded = jnp.isfinite(room) & (region.lower < region.upper)
        barrier = -jnp.log(jnp.where(bounded, room, reach) / reach + _POLE).sum()
        distances = reach * jnp.sqrt(1 + ((w - region.kinks) / reach) ** 2) - reach
        width = None if width is None else jnp.maximum(width, self.smoothing)
        return self.loss(w, distances, width) + self.slope * reach * barrier

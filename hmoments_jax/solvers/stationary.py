"""The derivatives of a minimum in many coordinates, without the Hessian's matrix."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.kernel import full_precision
from hmoments_jax.core.mesh import vary_like, vary_with
from hmoments_jax.solvers.conjugate_gradient import conjugate_gradient

Map = Callable[[Array], Array]

_MOST_PRODUCTS = 5000


def implicit_minimum(loss: Map, point: Array) -> Array:
    """Give a minimum its derivatives in what the loss closes over, by conjugate gradients.

    Scale the coordinates so that the loss curves about equally in each. Those that it ignores stay
    fixed. The derivatives are NaN if their equations cannot be solved, as at a saddle.
    """
    eps = float(jnp.finfo(point.dtype).eps)

    @full_precision
    def solve(product: Map, target: Array) -> Array:
        size = jnp.abs(target).max()
        size = jnp.where(size > 0, size, 1)
        target, ones = target / size, vary_like(jnp.ones_like(target), target)
        move, _ = conjugate_gradient(
            product, target, ones, lambda r: r, accuracy=eps**0.75, steps=_MOST_PRODUCTS
        )
        solved = jnp.sum((product(move) - target) ** 2) <= eps**0.5 * jnp.sum(target**2)
        return jnp.where(solved, move * size, jnp.nan)

    @full_precision
    def divide(product: Map, target: Array) -> Array:
        return jax.lax.custom_linear_solve(product, target, solve, symmetric=True)

    condition = full_precision(jax.grad(loss))
    return jax.lax.custom_root(condition, vary_with(loss, point), lambda _, found: found, divide)

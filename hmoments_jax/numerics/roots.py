"""Roots in a fixed number of steps, differentiated implicitly to any order."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core import loops


def implicit_root(function: Callable[[Array], Array], root: Array) -> Array:
    """Give the root of an elementwise function its derivatives in what the function closes over.

    Find ``root`` by any means: the search itself is not differentiated.
    """

    def divide(linear: Callable[[Array], Array], value: Array) -> Array:
        return value / linear(jnp.ones_like(value))

    return jax.lax.custom_root(function, jax.lax.stop_gradient(root), lambda _, x: x, divide)


def increasing_root(
    function: Callable[[Array], Array], lower: Array, upper: Array, steps: int
) -> Array:
    """The root of an increasing elementwise function, by bisection of ``[lower, upper]``."""

    def halve(_: Any, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        above = jax.lax.stop_gradient(function(middle)) > 0
        return jnp.where(above, low, middle), jnp.where(above, middle, high)

    low, high = loops.fori_loop(0, steps, halve, jax.lax.stop_gradient((lower, upper)))
    return implicit_root(function, (low + high) / 2)

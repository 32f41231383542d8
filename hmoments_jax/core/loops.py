"""JAX's loops and ``cond``, with the types that ``jax.shard_map`` asks for: see ``mesh.py``."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array

from hmoments_jax.core.mesh import in_shard_map, vary_like, vary_with
from hmoments_jax.core.records import choose

T = TypeVar("T")


def while_loop(running: Callable[[T], Array], step: Callable[[T], T], start: T) -> T:
    """``jax.lax.while_loop``."""
    # Under ``vmap`` this batches the whole state. JAX would trace the step again and again to find
    # which parts need it, and a loop within it for each of those times.
    start = choose(running(start), start, start)
    if not in_shard_map():
        return jax.lax.while_loop(running, step, start)
    start = vary_with(lambda state: (running(state), step(state)), start)
    return jax.lax.while_loop(running, lambda state: vary_like(step(state), state), start)


def fori_loop(lower: int, upper: int | Array, step: Callable[[Array, T], T], start: T) -> T:
    """``jax.lax.fori_loop``."""
    if not in_shard_map():
        return jax.lax.fori_loop(lower, upper, step, start)
    start = vary_with(lambda state: step(jax.numpy.asarray(lower), state), vary_like(start, upper))
    return jax.lax.fori_loop(lower, upper, lambda i, state: vary_like(step(i, state), state), start)


def scan(
    step: Callable[[T, Any], tuple[T, Any]], start: T, rows: Any = None, **options: Any
) -> tuple[T, Any]:
    """``jax.lax.scan``."""
    if not in_shard_map():
        return jax.lax.scan(step, start, rows, **options)

    def steady(state: T, row: Any) -> tuple[T, Any]:
        following, result = step(state, row)
        return vary_like(following, state), result

    def once(state: T) -> Any:
        return jax.lax.scan(lambda _, row: (None, step(state, row)), None, rows, **options)

    return jax.lax.scan(steady, vary_with(once, vary_like(start, rows)), rows, **options)


def cond(which: Array, first: Callable[..., T], second: Callable[..., T], *operands: Any) -> T:
    """``jax.lax.cond``. Pass what may be differentiated as operands.

    Under ``shard_map`` both branches run, as they do under ``vmap``. The two together would spoil
    the types of the constants in a branch.
    """
    if not in_shard_map():
        return jax.lax.cond(which, first, second, *operands)
    # The branch that is not taken must put no NaN in a gradient.
    fixed = jax.lax.stop_gradient(operands)
    return choose(
        which, first(*choose(which, operands, fixed)), second(*choose(which, fixed, operands))
    )

"""Compilation, and what derivative rules share."""

import functools
import inspect
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.inputs import is_tracing
from hmoments_jax.core.mesh import on_any_mesh, varying_axes

if TYPE_CHECKING:
    from hmoments_jax.core.programs import Programs

P = ParamSpec("P")
T = TypeVar("T")

#: A compiled program holds up to a few thousand memory maps, and Linux allows a process 65,530.
KEPT_PROGRAMS = 16

#: What keeps kernels' programs on disk. Only the commands set it.
programs: "Programs | None" = None


def full_precision(function: Callable[P, T]) -> Callable[P, T]:
    """Trace a function with full-precision matrix products, where a GPU would use TF32.

    A custom derivative rule is traced later than its function, so it needs this too.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.default_matmul_precision("highest"):
            return function(*args, **kwargs)

    return wrapped


def kernel(*static_names: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """``jax.jit`` with full-precision products and on any mesh, given the static arguments."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        plain = full_precision(on_any_mesh(function))
        jitted = jax.jit(plain, static_argnames=static_names)

        @functools.wraps(plain)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            if programs is None or is_tracing():
                return jitted(*args, **kwargs)
            return programs.call(jitted, static_names, args, kwargs)

        return call

    return decorate


def disposable(function: Callable[P, T], code: Hashable = None) -> Callable[P, T]:
    """A ``kernel`` for users' code, of which only the last few programs are kept.

    Arguments given by keyword are static. A new ``code`` compiles anew too.
    """

    def call(*arguments: Any, **static: Any) -> T:
        program, leaves = _program(function, code, arguments, static)
        return program(*leaves)

    return call


def compiled(function: Callable[..., Any], *arguments: Any, **static: Any) -> jax.stages.Compiled:
    """What ``disposable(function)`` will run for these arguments, compiled now."""
    program, leaves = _program(function, None, arguments, static)
    return program.lower(*leaves).compile()


def _program(function: Any, code: Hashable, arguments: Any, static: Any) -> tuple[Any, list[Any]]:
    # JAX would hold on to the structure, and the code in it, so it is given only the leaves.
    leaves, structure = jax.tree.flatten(arguments)
    return _kept(function, structure, (code, tuple(map(np.shape, leaves))), **static), leaves


@functools.lru_cache(maxsize=KEPT_PROGRAMS)
def _kept(
    function: Callable[..., T], structure: Any, _: Hashable, **static: Any
) -> Callable[..., T]:
    plain = on_any_mesh(inspect.unwrap(function))  # a kernel would keep a trace of its own

    def flat(*leaves: Array) -> T:
        return plain(*jax.tree.unflatten(structure, leaves), **static)

    flat.__name__ = plain.__name__  # for JAX's logs
    return jax.jit(full_precision(flat))


def varying(tree: T, tangents: Any) -> tuple[Callable[[list[Array]], T], list[Array], list[Array]]:
    """In a derivative rule: the tree from its varying leaves, those, and their moves."""
    leaves, structure = jax.tree.flatten(tree)
    moves = {
        i: move
        for i, move in enumerate(jax.tree.leaves(tangents))
        if not isinstance(move, jax.custom_derivatives.SymbolicZero)
        and move.dtype != jax.dtypes.float0
    }

    def rebuild(values: list[Array]) -> T:
        replaced = dict(zip(moves, values, strict=True))
        return jax.tree.unflatten(structure, [replaced.get(i, v) for i, v in enumerate(leaves)])

    return rebuild, [leaves[i] for i in moves], list(moves.values())


def masked(keep: Array, moves: list[Array]) -> list[Array]:
    """In a derivative rule: the moves, or zeros if they are not to be kept.

    Under ``shard_map``, one device cannot mask what a user's function reads in common on all.
    """
    axes = varying_axes(keep)
    return [jnp.where(keep, move, 0) if axes <= varying_axes(move) else move for move in moves]

"""Compilation with full-precision products."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

P = ParamSpec("P")
T = TypeVar("T")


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
    """``jax.jit`` with full-precision products, given the names of the static arguments."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        return jax.jit(full_precision(function), static_argnames=static_names)

    return decorate

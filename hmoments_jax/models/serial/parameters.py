"""Scalar parameters, checked on the host where they are known and by status where traced."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, known
from hmoments_jax.core.status import Status, flag


class Range(NamedTuple):
    """The values that a parameter may take, in words and as a test that NaN fails."""

    words: str
    holds: Callable[[Any], Any]


FINITE = Range("a finite number", lambda value: abs(value) < jnp.inf)
POSITIVE = Range("a positive number", lambda value: (value > 0) & (value < jnp.inf))
NON_NEGATIVE = Range("a number of at least 0", lambda value: (value >= 0) & (value < jnp.inf))


def as_parameter(value: Data, name: str, allowed: Range) -> Array:
    """One number within its range."""
    number = as_floats(value, name, allow_inf=True)
    if number.ndim:
        raise InputError(f"{name} has shape {number.shape}. Pass one number, or use jax.vmap.")
    if known(number) is not None and not allowed.holds(known(number)):
        raise InputError(f"{name} is {float(number):g}. Pass {allowed.words}.")
    return number


def range_status(values: Mapping[str, Array], ranges: Mapping[str, Range]) -> Array:
    """``INVALID_INPUT`` if any parameter lies outside its range."""
    inside = jnp.stack([allowed.holds(values[name]) for name, allowed in ranges.items()])
    return flag(~inside.all(axis=0), Status.INVALID_INPUT)

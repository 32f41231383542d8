"""The circular block bootstrap."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import as_count


def as_block_length(block_length: int | None, periods: int) -> int:
    """The length given, if the periods hold two such blocks, or by default ⌊√periods⌋."""
    length = as_count(math.isqrt(periods) if block_length is None else block_length, "block_length")
    if 2 * length > periods:
        raise InputError(
            f"block_length is {length}, but the {periods} periods to resample must hold two "
            f"blocks. Pass at most {periods // 2}."
        )
    return length


def block_starts(key: Array, periods: int, length: int, replications: int) -> Array:
    """The first row of each block of each resample, (replications, blocks)."""
    shape = replications, math.ceil(periods / length)
    return jax.random.randint(key, shape, 0, periods, jnp.int32)


def block_rows(starts: Array, periods: int, length: int) -> Array:
    """The rows (periods,) of one resample, whose blocks wrap around."""
    return (starts[:, None] + jnp.arange(length)).ravel()[:periods] % periods

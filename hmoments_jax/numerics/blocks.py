"""The circular block bootstrap."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_count, as_number, known, require_key
from hmoments_jax.core.kernel import T
from hmoments_jax.core.records import Record, static
from hmoments_jax.core.status import Status, flag
from hmoments_jax.numerics.chunks import map_in_chunks, rows_per_chunk


def as_block_length(block_length: int | None, periods: int) -> int:
    """The length given, if the periods hold two such blocks, or by default ⌊√periods⌋."""
    length = as_count(math.isqrt(periods) if block_length is None else block_length, "block_length")
    if 2 * length > periods:
        raise InputError(
            f"block_length is {length}, but the {periods} periods to resample must hold two "
            f"blocks. Pass at most {periods // 2}."
        )
    return length


def short_block(periods: int) -> int:
    """⌊∛periods⌋, which leaves blocks enough to estimate a variance from."""
    return max(1, math.floor(math.cbrt(periods + 0.5)))


def draws_by_position(key: Array) -> bool:
    """Whether a key's numbers depend on their flat position and not on the shape, as by default.

    Padding then changes no draw.
    """
    return (
        jax.config.values["jax_threefry_partitionable"]
        and jax.random.key_impl(key) == "threefry2x32"
    )


def block_starts(
    key: Array, periods: int, length: int, replications: int, count: Array | None = None
) -> Array:
    """The first row of each block of each resample, (replications, blocks).

    If only the first ``count`` periods are no padding, each resample begins with their own blocks.
    """
    shape = replications, math.ceil(periods / length)
    if count is None:
        return jax.random.randint(key, shape, 0, periods, jnp.int32)
    flat = jax.random.randint(key, (math.prod(shape),), 0, count, jnp.int32)
    return flat[jnp.arange(replications)[:, None] * -(-count // length) + jnp.arange(shape[1])]


def block_rows(starts: Array, periods: int, length: int, count: Array | None = None) -> Array:
    """The rows (periods,) of one resample, whose blocks wrap around at ``count`` or the end."""
    rows = (starts[:, None] + jnp.arange(length)).ravel()[:periods]
    if count is None:
        return rows % periods
    places = jnp.arange(periods)
    return jnp.where(places < count, rows % count, places)


class Resampling(Record):
    """How periods are resampled, and the level of the intervals."""

    key: Array
    level: Array
    block_length: int = static()
    replications: int = static()
    #: How many periods come before the padding, if there is any. It stays where it is.
    count: Any = None

    @property
    def status(self) -> Array:
        """``INVALID_INPUT`` if a traced level is no probability."""
        return flag(~((self.level > 0) & (self.level < 1)), Status.INVALID_INPUT)

    def map(self, function: Callable[[Array], T], periods: int, size: int) -> T:
        """A function of the sample's rows and then of each resample's, (1 + replications, ...).

        ``size`` is about how many numbers one call holds.
        """
        length = self.block_length
        starts = block_starts(self.key, periods, length, self.replications, self.count)
        starts = jnp.vstack([jnp.arange(0, periods, length, dtype=jnp.int32), starts])
        return map_in_chunks(
            lambda first: function(block_rows(first, periods, length, self.count)),
            starts,
            rows_per_chunk(size),
        )

    def ends(self, draws: Array, usable: Array | None = None) -> Array:
        """The quantiles (1 ∓ level) / 2 of the usable draws (replications, ...), as (2, ...)."""
        tail = jnp.where(self.status == Status.OK, (1 - self.level) / 2, jnp.nan).astype(
            draws.dtype
        )
        levels = jnp.stack([tail, 1 - tail])
        if usable is None:
            return jnp.quantile(draws, levels, axis=0)
        ends = jnp.nanquantile(jnp.where(usable, draws, jnp.nan), levels, axis=0)
        return jnp.where(self.status == Status.OK, ends, jnp.nan)


def as_resampling(
    key: Array, level: Data, block_length: int | None, replications: int, periods: int
) -> Resampling:
    """The options, checked against the number of periods."""
    require_key(key)
    level = as_number(level, "level")
    if (cell := known(level)) is not None and not 0 < cell < 1:
        raise InputError(f"level is {cell:g}. Pass a probability between 0 and 1, such as 0.95.")
    length = as_block_length(block_length, periods)
    return Resampling(key, level, length, as_count(replications, "replications", least=2))

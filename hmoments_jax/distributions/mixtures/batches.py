"""Run what is written for one mixture over a batch of them, sharing all that they share.

A law's mean has the whole batch shape. Its covariance and b broadcast against that, with length 1
on the axes that share them. The leaves of a shared mixing law have no batch axes at all.

``jax.vmap`` and ``scan`` then put an axis before every leaf, and NumPyro's wrappers insert axes of
length 1, each in its own way. One rule survives them all: leaving aside axes of length 1, the batch
axes of a mixing law are the first axes of the batch.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.distributions.mixtures.base import MixtureDistribution
from hmoments_jax.distributions.mixtures.mixing import MixingLaw

T = TypeVar("T")
Shape = tuple[int, ...]


def _at_the_front(stack: Shape, batch: Shape) -> Shape:
    """The batch shape of a mixing law's leaf, with each axis where it is in the law's batch."""
    waiting = [size for size in stack if size != 1]
    placed = [waiting.pop(0) if size != 1 and waiting else 1 for size in batch]
    if waiting or any(mine not in (1, size) for mine, size in zip(placed, batch, strict=True)):
        raise InputError(
            f"A batch of laws of shape {batch} holds mixing laws of shape {stack}, which are not "
            "its first axes. Stack or index all the leaves of a law alike, on their first axis."
        )
    return tuple(placed)


def _split(leaf: Array, rank: int) -> tuple[Shape, Shape]:
    """A leaf's batch shape and its own."""
    shape = jnp.shape(leaf)
    return shape[: len(shape) - rank], shape[len(shape) - rank :]


def aligned_mixing(law: MixtureDistribution) -> MixingLaw:
    """The law's one mixing law, or else a batch of them that broadcasts against its own batch."""
    leaves, structure = jax.tree.flatten(law.mixing)
    shapes = [_split(*pair) for pair in zip(leaves, law._mixing_ranks, strict=True)]
    if not any(stack for stack, _ in shapes):
        return law.mixing
    shared = all(math.prod(stack) == 1 for stack, _ in shapes)
    aligned = [
        jnp.reshape(leaf, own if shared else _at_the_front(stack, law.batch_shape) + own)
        for leaf, (stack, own) in zip(leaves, shapes, strict=True)
    ]
    return jax.tree.unflatten(structure, aligned)


def _laid_out(law: MixtureDistribution, whole: bool) -> tuple[Any, int]:
    """The law, ready to be mapped over so many of the first axes of its batch.

    Those are all of them if ``whole``, and else end where only the elementwise parameters vary.
    """
    batch, mixing = law.batch_shape, aligned_mixing(law)
    if not batch and mixing is law.mixing:
        return law, 0
    leaves, structure = jax.tree.flatten(mixing)
    entries = {name: (getattr(law, name), c.event_dim) for name, c in law.arg_constraints.items()}
    entries |= dict(enumerate(zip(leaves, law._mixing_ranks, strict=True)))
    shapes = {name: _split(*entry) for name, entry in entries.items()}
    axes = {name: (1,) * (len(batch) - len(stack)) + stack for name, (stack, _) in shapes.items()}
    single = [each for name, each in axes.items() if name not in law._elementwise]
    ends = [i + 1 for each in single for i, size in enumerate(each) if size != 1]
    depth = len(batch) if whole else max(ends, default=0)

    def reshaped(name: Any) -> Array:
        kept = axes[name] if name in law._elementwise else axes[name][:depth]
        return jnp.reshape(entries[name][0], kept + shapes[name][1])

    copy = jax.tree.map(lambda leaf: leaf, law)
    vars(copy).update({name: reshaped(name) for name in law.arg_constraints})
    copy.mixing = jax.tree.unflatten(structure, map(reshaped, range(len(leaves))))
    return copy, depth


def _mapped(function: Callable[..., T], depth: int, axes: tuple[int, ...], out_axis: int) -> Any:
    """``jax.vmap``, nested so deep, at one axis of each argument. An axis of length 1 is shared."""
    if not depth:
        return function
    inner = _mapped(function, depth - 1, axes, out_axis)

    def mapped(*arguments: Any) -> T:
        leaves, structure = jax.tree.flatten(arguments)
        places = jax.tree.leaves(jax.tree.broadcast(axes, arguments))
        pairs = list(zip(leaves, places, strict=True))
        (size,) = jnp.broadcast_shapes(*((leaf.shape[axis],) for leaf, axis in pairs))
        return jax.vmap(
            lambda *parts: inner(*jax.tree.unflatten(structure, parts)),
            in_axes=tuple(None if leaf.shape[axis] == 1 else axis for leaf, axis in pairs),
            out_axes=out_axis,
            axis_size=size,
        )(*(leaf.squeeze(axis) if leaf.shape[axis] == 1 else leaf for leaf, axis in pairs))

    return mapped


def over_batch(
    function: Callable[..., T],
    law: MixtureDistribution,
    value: Array | None = None,
    *,
    whole: bool = False,
) -> T:
    """``function(law)`` or ``function(law, value)``, where the value broadcasts against the batch.

    The function meets one mixing law, one covariance and one b. Unless ``whole`` is set, it must
    itself broadcast over the other parameters and the value.
    """
    ready, depth = _laid_out(law, whole)
    if value is None:
        return _mapped(function, depth, (0,), 0)(ready)
    if not depth:
        return function(ready, value)
    extra = value.ndim - len(law.shape())
    value, lead = value.reshape((1,) * -extra + value.shape), max(extra, 0)
    return _mapped(function, depth, (0, lead), lead)(ready, value)


def draws_over_batch(
    function: Callable[[Any, Array, Shape], Array],
    law: MixtureDistribution,
    key: Array,
    shape: Shape,
) -> Array:
    """``function(law, key, shape)`` as in ``over_batch``, with a key for each call."""
    ready, depth = _laid_out(law, whole=False)
    keys = jax.random.split(key, law.batch_shape[:depth]) if depth else key
    return _mapped(lambda a, b: function(a, b, shape), depth, (0, 0), len(shape))(ready, keys)

"""What all our laws share as NumPyro distributions."""

from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, ExpandedDistribution
from numpyro.distributions.batch_util import promote_batch_shape

from hmoments_jax.core.display import Shown
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, refuse_values


class CheckedDistribution(Shown, Distribution):
    """A distribution whose constructor does its own checks.

    Its ``batch_shape`` is read from its arrays, and so stays true when ``jax.vmap`` or ``scan``
    adds or removes an axis.
    """

    @classmethod
    def gather_pytree_data_fields(cls) -> tuple[str, ...]:
        # NumPyro's order is that of a set, and so differs between processes.
        return tuple(sorted(super().gather_pytree_data_fields()))

    @classmethod
    def gather_pytree_aux_fields(cls) -> tuple[str, ...]:
        return tuple(sorted(super().gather_pytree_aux_fields()))

    def expand(self, batch_shape: Sequence[int]) -> Distribution:
        shape = tuple(batch_shape)
        return self if shape == self.batch_shape else _Expanded(self, shape)

    def _shown(self) -> dict[str, Any]:
        return self._public() | {"status": self.status}

    def _validating(self, validate_args: bool | None) -> Self:
        """Add NumPyro's checks only if asked, since one bad estimate would end a batch."""
        self._validate_args = bool(validate_args)
        if validate_args:
            self.validate_args(strict=False)
        return self

    def _within_support(self, value: Array, log_prob: Array) -> Array:
        """Under ``validate_args``, NumPyro's warning and −∞ for a value outside the support."""
        if not self._validate_args:
            return log_prob
        return jnp.where(self._validate_sample(value), log_prob, -jnp.inf)

    def _broadcasting(self, array: Array, name: str) -> Array:
        """An array whose axes before those of an event broadcast against the batch."""
        try:
            np.broadcast_shapes(array.shape[: array.ndim - self.event_dim], self.batch_shape)
        except ValueError:
            axes = "next-to-last axes" if self.event_dim else "trailing axes"
            raise InputError(
                f"{name} has shape {array.shape}, which does not broadcast against the batch of "
                f"laws, {self.batch_shape}. For every pair, give {name} {axes} of length 1."
            ) from None
        return array

    def _argument(self, value: Data, name: str) -> Array:
        """Values at which to evaluate a univariate law."""
        return self._broadcasting(as_floats(value, name, allow_nan=True, allow_inf=True), name)

    def _probability(self, value: Data, name: str) -> Array:
        array = self._argument(value, name)
        remedy = "A probability lies between 0 and 1. For the worst 5% pass 0.05."
        refuse_values(array, name, lambda p: (p < 0) | (p > 1), remedy)
        return array


class _Expanded(ExpandedDistribution):
    """An expanded law that remembers how many batch axes its base had.

    After a ``scan``, NumPyro finds the axis of time by comparing the base's stale batch shape with
    that of its arrays. Ours is never stale, so time would be taken for the axis of a plate.
    """

    pytree_aux_fields = ("_base_axes",)

    def __init__(self, base_dist: Distribution, batch_shape: tuple[int, ...] = ()) -> None:
        super().__init__(base_dist, batch_shape)
        self._base_axes = len(self.base_dist.batch_shape)

    def expand(self, batch_shape: Sequence[int]) -> Distribution:
        shape = tuple(batch_shape)
        return self if shape == self.batch_shape else _Expanded(self, shape)


@promote_batch_shape.register(_Expanded)
def _after_scan(law: _Expanded) -> Distribution:
    shape = law.base_dist.batch_shape
    steps = shape[: len(shape) - law._base_axes]
    plates = tuple(range(len(steps), len(steps) + len(law.batch_shape) - law._base_axes))
    base = jax.tree.map(lambda leaf: jnp.expand_dims(leaf, plates), law.base_dist)
    return _Expanded(base, steps + law.batch_shape)

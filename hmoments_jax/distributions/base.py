"""What all our laws share as NumPyro distributions."""

import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import Data, as_floats, refuse_values


class CheckedDistribution(Distribution):
    """A distribution whose constructor does its own checks."""

    @classmethod
    def gather_pytree_data_fields(cls) -> tuple[str, ...]:
        # NumPyro's order is that of a set, and so differs between processes.
        return tuple(sorted(super().gather_pytree_data_fields()))

    @classmethod
    def gather_pytree_aux_fields(cls) -> tuple[str, ...]:
        return tuple(sorted(super().gather_pytree_aux_fields()))

    def _argument(self, value: Data, name: str) -> Array:
        """Values at which to evaluate a univariate law."""
        array = as_floats(value, name, allow_nan=True, allow_inf=True)
        try:
            np.broadcast_shapes(array.shape, self.batch_shape)
        except ValueError:
            raise InputError(
                f"{name} has shape {array.shape}, which does not broadcast against the batch of "
                f"laws, {self.batch_shape}. For every pair, give {name} trailing axes of length 1."
            ) from None
        return array

    def _probability(self, value: Data, name: str) -> Array:
        array = self._argument(value, name)
        remedy = "A probability lies between 0 and 1. For the worst 5% pass 0.05."
        refuse_values(array, name, lambda p: (p < 0) | (p > 1), remedy)
        return array

"""The parameters of a batch of laws, as arrays that broadcast together."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.inputs import Data, as_floats, common_shape


def as_parameters(**values: Data) -> list[Any]:
    """Floats that broadcast together. NaN in a JAX array passes, to be given a status."""
    arrays = []
    for name, value in values.items():
        estimated = isinstance(value, jax.Array)
        array = as_floats(value, name, allow_nan=estimated, allow_inf=estimated)
        # A Python number stays one, so that it takes the dtype of the others.
        arrays.append(float(array) if type(value) in (int, float) else array)
    common_shape(**dict(zip(values, map(np.shape, arrays), strict=True)))
    return arrays


def broadcast(*values: Any) -> list[Array]:
    """Arrays of one shape and one dtype."""
    dtype = jnp.result_type(*values)
    return jnp.broadcast_arrays(*(jnp.asarray(value, dtype) for value in values))

"""The parameters of laws and models: their ranges, and the shape and dtype that they share."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hmoments_jax.core.inputs import Data, as_floats, as_number, common_shape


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


def broadcast(*values: ArrayLike) -> list[Array]:
    """Arrays of one shape and one dtype."""
    dtype = jnp.result_type(*values)
    return jnp.broadcast_arrays(*(jnp.asarray(value, dtype) for value in values))


def common_floats(**values: Data) -> list[Array]:
    """Finite scalars of one dtype, which plain Python numbers do not widen."""
    numbers = [as_number(value, name) for name, value in values.items()]
    typed = [
        number
        for number, value in zip(numbers, values.values(), strict=True)
        if type(value) not in (int, float)
    ]
    dtype = jnp.result_type(float, *typed)
    return [jnp.asarray(number, dtype) for number in numbers]

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import hmoments_jax as hm
from tests.contract.case import Case

KEY = jax.random.key(0)


def scaled_draw(scale, key):
    return scale * jax.random.normal(key, scale.shape, jnp.float32)


CASES = [
    Case(
        "monte_carlo",
        lambda scale: hm.monte_carlo(Partial(scaled_draw, scale), KEY, 11, batch_size=4),
        (np.array([1.0, 2.0]),),
        returns=False,
        allows_nan="the engine does not look inside the function that it is given",
    ),
    Case(
        "monte_carlo_summary",
        lambda scale: hm.studies.monte_carlo_summary(Partial(scaled_draw, scale), KEY, 11, 4),
        (np.array([1.0, 2.0]),),
        returns=False,
        allows_nan="the engine does not look inside the function that it is given",
    ),
]

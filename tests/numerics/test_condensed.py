"""Stored derivatives against plain autodiff."""

import jax
import jax.numpy as jnp
import numpy as np

from hmoments_jax.numerics.condensed import condensed
from tests.support import assert_close


def formula(a, b, c):
    return jnp.stack([jnp.sin(a * b) / c, a**3 * jnp.sqrt(b + c)])


def test_derivatives_up_to_the_third_equal_autodiffs():
    def derivatives(function):
        # The last argument moves only in the outermost derivative.
        hessian = jax.hessian(lambda ab, c: function(*ab, c))
        point = np.array([0.3, 1.2]), 0.7
        return jax.jit(lambda *at: (hessian(*at), *jax.jacrev(hessian, (0, 1))(*at)))(*point)

    for found, expected in zip(derivatives(condensed(formula)), derivatives(formula), strict=True):
        assert_close(found, expected, 1e-13)

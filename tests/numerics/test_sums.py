import math

import jax
import numpy as np
import pytest

from hmoments_jax.numerics.sums import column_means, total
from tests.support import assert_close


@pytest.mark.parametrize("shape", [(3, 5), (64, 40), (61, 43), (3000, 1), (1, 3000), (7, 500)])
def test_sums_equal_numpys(shape):
    values = np.random.default_rng(0).normal(1, 1, shape)
    for axis in (None, 0, 1):
        assert total(values, axis).shape == values.sum(axis).shape
        assert_close(total(values, axis), values.sum(axis), 1e-13)
    weights = np.linspace(0, 2, len(values))
    assert_close(column_means(values, weights), weights @ values / len(values), 1e-13)
    np.testing.assert_array_equal(jax.grad(total)(values), np.ones(shape))


def test_a_long_sum_keeps_its_digits_in_float32():
    values = np.random.default_rng(0).random((200_000, 2), np.float32)
    assert float(total(values)) == pytest.approx(math.fsum(values.ravel().tolist()), rel=1e-6)

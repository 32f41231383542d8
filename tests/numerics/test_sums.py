import math

import jax
import numpy as np
import pytest

from hmoments_jax.numerics.sums import column_means, products_of, total
from tests.support import assert_close


@pytest.mark.parametrize(
    "shape", [(3, 5), (40, 35), (64, 40), (61, 43), (3000, 1), (1, 3000), (7, 500)]
)
def test_sums_equal_numpys(shape):
    values = np.random.default_rng(0).normal(1, 1, shape)
    for axis in (0, 1):
        assert total(values, axis).shape == values.sum(axis).shape
        assert_close(total(values, axis), values.sum(axis), 1e-13)
        weights = np.linspace(0, 2, shape[axis])
        assert_close(total(values, axis, weights), np.tensordot(values, weights, (axis, 0)), 1e-13)
    weights = np.linspace(0, 2, len(values))
    assert_close(total(values[:, 0], 0, weights), weights @ values[:, 0], 1e-13)
    assert_close(column_means(values, weights), weights @ values / len(values), 1e-13)
    np.testing.assert_array_equal(jax.grad(lambda each: total(each).sum())(values), np.ones(shape))


def test_a_long_sum_keeps_its_digits_in_float32():
    values = np.random.default_rng(0).random((200_000, 2), np.float32)
    exact = math.fsum(values[:, 0].tolist())
    assert [total(values)[0], total(values[:, 0])] == pytest.approx([exact, exact], rel=1e-6)


def test_products_of_groups_of_factors():
    factors = [np.array([2.0, 3.0]), np.array([5.0, 7.0])]
    found = products_of(factors, [[0], [1, 1, 0], []])
    np.testing.assert_array_equal(found, [[2, 3], [50, 147], [1, 1]])

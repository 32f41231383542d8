"""Work in chunks gives the same numbers at the sizes for a CPU and for an accelerator."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hmoments_jax.numerics import chunks
from tests.support import assert_close

X = np.random.default_rng(0).normal(size=(4100, 2))


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_chunks_of_either_size(backend, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: backend)
    size = chunks.rows_per_chunk(1 << 14)
    assert size == {"cpu": 128, "gpu": 2048}[backend]
    assert_close(chunks.sum_in_chunks(lambda x: x.T @ x, X, size), X.T @ X)
    assert_close(chunks.map_in_chunks(jnp.sum, X, size), X.sum(axis=1))
    squares = chunks.sum_over_pairs(lambda a, b: jnp.sum((a @ b.T) ** 2), X)
    assert_close(squares, np.sum((X.T @ X) ** 2))

"""Whether what was loaded is what was saved, bit for bit."""

import dataclasses

import jax
import numpy as np
import pandas as pd

import hmoments_jax as hm


def assert_same(found, expected):
    assert type(found) is (list if isinstance(expected, list) else type(expected))
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, check_exact=True, check_index_type=True)
    elif isinstance(expected, pd.Series):
        pd.testing.assert_series_equal(found, expected, check_exact=True, check_index_type=True)
    elif isinstance(expected, pd.Index):
        pd.testing.assert_index_equal(found, expected, exact=True)
    elif isinstance(expected, jax.Array) and jax.dtypes.issubdtype(
        expected.dtype, jax.dtypes.prng_key
    ):
        assert found.dtype == expected.dtype
        assert found == expected
    elif isinstance(expected, np.ndarray) and expected.dtype == object:
        assert_same(found.tolist(), expected.tolist())
    elif isinstance(expected, jax.Array | np.ndarray | np.generic | float):
        found, expected = np.asarray(found), np.asarray(expected)
        assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
        assert found.tobytes() == expected.tobytes()
    elif isinstance(expected, dict):
        assert list(found) == list(expected)
        assert_same(list(found.values()), list(expected.values()))
    elif isinstance(expected, list | tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif jax.tree_util.is_tree_node(type(expected)):
        assert jax.tree.structure(found) == jax.tree.structure(expected)
        assert_same(jax.tree.leaves(found), jax.tree.leaves(expected))
    elif dataclasses.is_dataclass(expected):
        for field in dataclasses.fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    else:
        assert found is expected or found == expected


def check_saves(result, folder):
    hm.save(folder / "result.hm", result)
    found = hm.load(folder / "result.hm")
    assert_same(found, result)
    return found

"""Samples and outside material that many tests use."""

import contextlib
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.extend.core import subjaxprs

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def shared_path(name):
    """A file of the material kept beside the project. Skips the test where it is absent."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not beside the project")
    return path


def reference(name):
    return json.loads(shared_path(f"reference/{name}.json").read_text())


def edhec():
    """Monthly returns of 13 hedge-fund indices, (293, 13)."""
    path = shared_path("data/edhec.csv")
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 14))


def skewed_returns(n, p, seed=0):
    """Correlated, negatively skewed and fat-tailed returns of monthly size, (n, p)."""
    rng = np.random.default_rng(seed)
    market = (4 - rng.gamma(4, size=(n, 1))) / 2
    noise = rng.standard_t(8, size=(n, p)) * rng.uniform(0.5, 1.5, p)
    return rng.uniform(0.002, 0.01, p) + 0.03 * (market * rng.uniform(0.5, 1.5, p) + noise)


def assert_close(actual, expected, tolerance=1e-10):
    """Equal shapes, and errors within a tolerance relative to the largest expected entry."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    assert np.all(np.isfinite(expected))
    size = np.max(np.abs(expected), initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * size)


def aligned(array):
    """A copy at an address from which JAX reads in place, as one array in four is by chance."""
    array = np.asarray(array)
    memory = np.empty(array.nbytes + 64, np.uint8)
    copy = memory[-memory.ctypes.data % 64 :][: array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy


@contextlib.contextmanager
def compilations():
    """A list that gains an entry for each program that JAX lowers."""
    lowered = []

    def listen(event, *_, **__):
        if "jaxpr_to_mlir" in event:
            lowered.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield lowered
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def ragged_returns():
    """24 rows of 4 assets. The second has the last 15, and the fourth only the last 5."""
    x = skewed_returns(24, 4)
    x[:9, 1] = x[:19, 3] = np.nan
    return x


def largest_array(function, shape):
    """The most entries of any array in the program of a function of one array of this shape."""

    def sizes(jaxpr):
        yield from (var.aval.size for equation in jaxpr.eqns for var in equation.outvars)
        for inner in subjaxprs(jaxpr):
            yield from sizes(inner)

    return max(sizes(jax.make_jaxpr(function)(jax.ShapeDtypeStruct(shape, float)).jaxpr))

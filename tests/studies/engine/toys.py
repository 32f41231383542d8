"""Small replications and helpers that the engine's tests share, so that little is compiled."""

import contextlib
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.tree_util import Partial

from hmoments_jax.studies.engine.devices import Program
from tests.support import ROOT

KEY = jax.random.key(7)


def draw(scale, key):
    x = jax.random.uniform(key, (3,), jnp.float64)
    return {"x": scale * x, "more": (x[0] > 0.5, (10 * x[1]).astype(jnp.int32))}


DRAW = Partial(draw, 1.0)


def one_by_one(replicate, count):
    """The definition of a run, with no batch in it."""
    results = [jax.device_get(_one(replicate, i)) for i in range(count)]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *results)


@jax.jit
def _one(replicate, index):
    return replicate(jax.random.fold_in(KEY, index))


def assert_same(actual, expected, tolerance=0.0):
    assert jax.tree.structure(actual) == jax.tree.structure(expected)
    for a, e in zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(np.asarray(a), np.asarray(e), tolerance, strict=True)


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


@contextlib.contextmanager
def ranges_run(after=lambda start, stop: None):
    """The ranges that the devices are given. A check of replication 0 is (0, 1)."""
    ranges, original = [], Program.__call__

    def call(self, start, stop):
        rows = original(self, start, stop)
        ranges.append((start, stop))
        after(start, stop)
        return rows

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Program, "__call__", call)
        yield ranges


@contextlib.contextmanager
def worker(*arguments, devices=1):
    """A process that runs worker.py. It is ended if the test leaves it running."""
    kept = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    with subprocess.Popen(
        [sys.executable, "-m", "tests.studies.engine.worker", *map(str, arguments)],
        cwd=ROOT,
        env=kept
        | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()

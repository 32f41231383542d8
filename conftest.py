"""Settings shared by the tests and the docstring examples."""

import gc
import os
import signal
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hmoments_jax as hm
from tests.compile_flags import flags

# With XLA_FLAGS set, even to nothing, tests compile as users' programs do.
os.environ.setdefault("XLA_FLAGS", flags(0))
os.environ.setdefault("MPLBACKEND", "agg")
os.environ["HMOMENTS_CACHE"] = "off"  # no test may touch the user's own cache

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_traceback_in_locations_limit", 0)  # pytest's deep stack slows lowering
gc.set_threshold(1_000_000)  # tracing makes many objects, and little garbage

collect_ignore = ["tests/contract/on_devices.py"]  # test_mesh.py runs it with two devices


def pytest_make_parametrize_id(val, argname):
    """Keep file contents, which may hold a timestamp, out of names that workers must agree on."""
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The docstrings' examples run with the manual's, since each has shapes of its own."""
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker("slow")


def pytest_sessionfinish():
    """Spare the collections at exit from walking through all that JAX has cached, again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(hm=hm, jax=jax, jnp=jnp, np=np)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(autouse=True)
def _undo_the_commands_haste():
    """A command that a test runs in this process turns optimisation off for small tables."""
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Tests share compiled programs, until those hold half of the memory maps that Linux allows."""
    yield
    maps = Path("/proc/self/maps")
    if not maps.exists() or maps.read_bytes().count(b"\n") > 32_000:
        jax.clear_caches()


@pytest.fixture
def keyboard():
    """Ctrl-C as in a terminal. A test run in the background starts with it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)

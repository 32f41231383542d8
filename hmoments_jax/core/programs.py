"""Kernels' compiled programs, kept from one process to the next. Only the commands ask for this.

JAX's own cache knows a program by its lowered text, so it saves neither tracing nor lowering. Here
a program is known by all that goes into tracing it. That is sound because a kernel reads nothing
but its arguments, this library's source and JAX's configuration.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import inspect
import io
import itertools
import os
import pickle
import platform
import sys
import threading
import types
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable

from hmoments_jax import __version__
from hmoments_jax.core.cores import REHEARSAL, core_count
from hmoments_jax.core.errors import WARNING_COUNT
from hmoments_jax.core.shelf import Shelf

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = "jax", "jaxlib", "numpy", "numpyro", "optax"
_KNOWN_CODE = {"hmoments_jax", "builtins", "copyreg", *_LIBRARIES}
_PROCESSOR = "model name", "flags", "Features", "CPU part"
#: With any of these, JAX runs kernels itself. A program from JAX's own cache cannot be saved again:
#: the copy would lack its machine code.
_ORDINARY_WAY = "jax_compilation_cache_dir", "jax_disable_jit", "jax_debug_nans", "jax_debug_infs"


@functools.cache
def _positional_names(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]


def _sources() -> dict[Path, int]:
    """The library's files, and when each last changed."""
    return {path: path.stat().st_mtime_ns for path in sorted(_PACKAGE.rglob("*.py"))}


def _machine() -> object:
    """What the compiler suits a program to. Where the system does not say, the host's name."""
    lines = []
    with contextlib.suppress(OSError), open("/proc/cpuinfo", errors="replace") as file:
        first = itertools.takewhile(str.strip, file)
        lines = [line for line in first if line.startswith(_PROCESSOR)]
    return sys.platform, platform.machine(), core_count(), lines or platform.node()


class _Describer(pickle.Pickler):
    """Pickles equal values alike, and refuses code that the versions and the source leave open."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # or the bytes would show which equal parts are one object

    def reducer_override(self, value: Any) -> Any:
        is_code = isinstance(value, type | types.FunctionType | types.BuiltinFunctionType)
        if is_code and str(value.__module__).partition(".")[0] not in _KNOWN_CODE:
            raise pickle.PicklingError(f"{value!r} may change between processes.")
        return NotImplemented


def _digest(*parts: object) -> str:
    _Describer(file := io.BytesIO()).dump(parts)
    return hashlib.sha256(file.getvalue()).hexdigest()


@functools.cache
def _load_lapack() -> None:
    """JAX finds LAPACK as it lowers a call of it. Without that, a loaded program would crash."""
    jax.jit(jnp.linalg.cholesky).lower(np.eye(1))


def _loaded(content: bytes) -> jax.stages.Compiled:
    needs_lapack, parts = pickle.loads(zlib.decompress(content))
    if needs_lapack:  # which takes a while to import
        _load_lapack()
    return serialize_executable.deserialize_and_load(*parts)


class Programs:
    """Runs kernels outside a trace, with programs from a shelf wherever that is safe."""

    def __init__(self, shelf: Shelf) -> None:
        self._shelf, self._sources = shelf, _sources()
        self._settings = sorted(jax.config.values)  # imports add more, of no use to kernels
        self._ready: dict[str, Callable[..., Any]] = {}
        self._locks: dict[str, threading.Lock] = {}
        self._dismissed: set[threading.Thread] = set()

    @property
    def active(self) -> bool:
        """Whether JAX is set up so that programs can be kept: on one CPU device, for a start."""
        settings = jax.config.values
        plain = not any(settings[name] for name in _ORDINARY_WAY)
        return plain and jax.default_backend() == "cpu" and jax.device_count() == 1

    @functools.cached_property
    def _build(self) -> str:
        """A digest of all that bears on every program."""
        source = [(str(path.relative_to(_PACKAGE)), path.read_bytes()) for path in self._sources]
        versions = [importlib.metadata.version(name) for name in _LIBRARIES]
        return _digest(
            source or __version__, versions, sys.version, _machine(), os.environ.get("XLA_FLAGS")
        )

    def _name(self, function: Any, fixed: Any, traced: Any) -> str | None:
        """A digest of all that decides the program, or None if that cannot be told."""
        where = function.__module__, function.__qualname__
        if not where[0].startswith("hmoments_jax.") or "<" in where[1] or not self.active:
            return None
        try:
            settings = jax.config.values
            leaves, structure = jax.tree.flatten(traced)
            kinds = [(k.shape, str(k.dtype), k.weak_type) for k in map(jax.typeof, leaves)]
            chosen = [str(settings[name]) for name in self._settings]
            return _digest(self._build, chosen, where, fixed, structure, kinds)
        except Exception:  # a lambda, say. If the arguments are at fault, JAX will tell how
            return None

    def call(self, jitted: Any, static_names: tuple[str, ...], args: Any, kwargs: Any) -> Any:
        """``jitted(*args, **kwargs)``."""
        if threading.current_thread() in self._dismissed:
            raise CancelledError
        places = dict(zip(_positional_names(jitted), args, strict=False))
        fixed = {name: each for name, each in (places | kwargs).items() if name in static_names}
        by_place = [each for name, each in places.items() if name not in fixed]
        by_place += args[len(places) :]
        by_name = {name: each for name, each in kwargs.items() if name not in fixed}
        name = self._name(jitted, (list(places), fixed), (by_place, by_name))
        if name is None:
            return jitted(*args, **kwargs)
        with self._locks.setdefault(name, threading.Lock()):
            if name not in self._ready and (content := self._shelf.get(name)) is not None:
                with contextlib.suppress(Exception):  # whatever is wrong, compiling mends it
                    program = _loaded(content)
                    result = jax.block_until_ready(program(*by_place, **by_name))
                    self._ready[name] = program
                    return result
            if name not in self._ready:
                self._ready[name] = self._compile(name, jitted, args, kwargs)
        return self._ready[name](*by_place, **by_name)

    @contextlib.contextmanager
    def rehearsing(self, work: Callable[[], object]) -> Iterator[None]:
        """Meanwhile run ``work`` on a second thread, only for the programs that it compiles.

        The compiler releases Python's lock, so one thread traces while the other compiles. The
        results and errors of ``work`` are dropped, and so is what is left of it at the end.
        """

        def rehearse() -> None:
            with contextlib.suppress(Exception):
                work()

        thread = threading.Thread(target=rehearse, name=REHEARSAL)
        thread.start()
        try:
            yield
        finally:
            self._dismissed.add(thread)
            thread.join()

    def _compile(self, name: str, jitted: Any, args: Any, kwargs: Any) -> jax.stages.Compiled:
        warnings = WARNING_COUNT.get()
        lowered = jitted.lower(*args, **kwargs)
        program = lowered.compile()
        # A loaded program would not warn, and edited source is not what the name stands for.
        with contextlib.suppress(Exception):
            if WARNING_COUNT.get() == warnings and _sources() == self._sources:
                parts = "lapack" in lowered.as_text(), serialize_executable.serialize(program)
                if pickle.loads(content := pickle.dumps(parts)) == parts:
                    self._shelf.put(name, zlib.compress(content, 1))
        return program

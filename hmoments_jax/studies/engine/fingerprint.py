"""Digests of a traced function, which are the same in every process.

They depend on how JAX and this library trace it, so another version or device may change them.
"""

import hashlib
import re
import weakref
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from hmoments_jax.core.inputs import known
from hmoments_jax.core.tracing import Traced
from hmoments_jax.studies.engine.layout import plain_leaves

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
#: The operations whose code lies outside the trace.
_FOREIGN = ("pure_callback", "io_callback", "buffer_callback", "ffi_call")


class Fingerprint(NamedTuple):
    #: Of the operations and of every number that they read. None if some of that is hidden.
    exact: str | None
    #: The same, but blind to the rounding of those numbers.
    rough: str


_known: "weakref.WeakKeyDictionary[Any, Fingerprint]" = weakref.WeakKeyDictionary()


def _joined(parts: list[Fingerprint]) -> Fingerprint:
    def digest(texts: list[Any]) -> str:
        return hashlib.sha256(repr(texts).encode()).hexdigest()

    exact = [part.exact for part in parts]
    return Fingerprint(None if None in exact else digest(exact), digest([p.rough for p in parts]))


def _of_text(text: str) -> Fingerprint:
    return Fingerprint(text, text)


def _of_numbers(value: Any) -> Fingerprint:
    if (cells := known(plain_leaves(value)[0] if hasattr(value, "dtype") else value)) is None:
        return Fingerprint(None, "")
    exact = hashlib.sha256(cells.tobytes()).hexdigest()
    if not jnp.issubdtype(cells.dtype, jnp.floating):
        return _of_text(exact)
    # A sum with uneven weights notices a change in any entry, and is rounded like one number.
    flat, digits = cells.astype(float).ravel(), 9 if cells.itemsize == 8 else 4
    finite = np.isfinite(flat)
    size = np.abs(flat[finite]).max(initial=0) or 1.0
    total = flat[finite] / size @ np.cos(np.flatnonzero(finite))
    others = hashlib.sha256(flat[~finite].tobytes()).hexdigest()
    return Fingerprint(exact, f"{size:.{digits}e} {total:.{digits}e} {others}")


def _of_jaxpr(closed: Any) -> Fingerprint:
    jaxpr, places = getattr(closed, "jaxpr", closed), dict[Any, int]()
    parts = list(map(_of_numbers, getattr(closed, "consts", ())))

    def name_of(atom: Any) -> object:
        if isinstance(atom, core.Literal):
            parts.append(_of_numbers(atom.val))
            return None
        return places.setdefault(atom, len(places))

    def note(title: str, *atoms: Any) -> None:
        kinds = [(getattr(a.aval, "shape", ()), getattr(a.aval, "dtype", "")) for a in atoms]
        parts.append(_of_text(repr((title, kinds, list(map(name_of, atoms))))))

    note("in", *jaxpr.constvars, *jaxpr.invars)
    for step in jaxpr.eqns:
        note(step.primitive.name, *step.invars, *step.outvars)
        parts.append(Fingerprint(None, "") if step.primitive.name in _FOREIGN else _of(step.params))
    note("out", *jaxpr.outvars)
    return _joined(parts)


def _of(value: Any) -> Fingerprint:
    """Of a jaxpr, or of the parameters of an operation."""
    if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
        if value not in _known:
            _known[value] = _of_jaxpr(value)
        return _known[value]
    if isinstance(value, Mapping):
        return _of([each for name, each in sorted(value.items()) if name != "name"])
    if isinstance(value, tuple | list):
        return _joined(list(map(_of, value)))
    if isinstance(value, np.ndarray | jax.Array):
        return _of_numbers(value)
    return _of_text("" if callable(value) else _ADDRESS.sub("", repr(value)))


def fingerprint(function: Traced) -> Fingerprint:
    """Of what a function computes: its operations, its constants and the arrays that it reads."""
    draws = jax.config.values["jax_threefry_partitionable"]
    return _joined([_of(function.code.jaxpr), _of(draws), *map(_of_numbers, function.values)])

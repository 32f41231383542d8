"""Tell whether two traced functions compute the same thing.

A jaxpr is read into nested lists that ``==`` can compare. The hard part is a custom derivative: a
Python function, which each trace wraps anew. So it is traced in its turn. Inside a jitted function
the wrapper itself is compared, since JAX keeps that trace and gives the same one again.
"""

import functools
import hashlib
import weakref
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from hmoments_jax.core.inputs import known

_ORDERS = 3  # of custom derivatives. The second derivative of an optimum needs three.
_jitted: "weakref.WeakKeyDictionary[Any, list[Any]]" = weakref.WeakKeyDictionary()


class Code:
    """A jaxpr that equals any other with the same operations, constants and derivatives.

    Where that cannot be told, as with two callbacks, they differ, which costs a compilation.
    """

    def __init__(self, jaxpr: Any) -> None:
        # Read now: the user may go on to change a global, or an array in place.
        self.jaxpr, self._content = jaxpr, _read(jaxpr, _ORDERS)

    def __hash__(self) -> int:
        return len(self._content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self._content == other._content


def _read(value: Any, orders: int | None) -> Any:
    """A jaxpr or a parameter, with so many orders of custom derivatives: None inside a jit."""
    if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
        if orders is not None:
            return _read_jaxpr(value, orders)
        if value not in _jitted:
            _jitted[value] = _read_jaxpr(value, None)
        return _jitted[value]
    if isinstance(value, Mapping):
        return {name: _read(each, orders) for name, each in value.items()}
    if isinstance(value, tuple | list):
        return [_read(each, orders) for each in value]
    return _digest(value) if isinstance(value, np.ndarray | jax.Array) else value


def _read_jaxpr(closed: Any, orders: int | None) -> list[Any]:
    jaxpr, numbers = getattr(closed, "jaxpr", closed), dict[Any, int]()

    def name_of(atom: Any) -> object:
        is_constant = isinstance(atom, core.Literal)
        return _digest(atom.val) if is_constant else numbers.setdefault(atom, len(numbers))

    def atoms(*group: Any) -> list[Any]:
        return [(each.aval, name_of(each)) for each in group]

    content = [list(map(_digest, getattr(closed, "consts", ())))]
    content.append(atoms(*jaxpr.constvars, *jaxpr.invars))
    for step in jaxpr.eqns:
        if step.primitive.name in ("custom_jvp_call", "custom_vjp_call") and orders is not None:
            settings = _read(step.params["call_jaxpr"], 0), _derivative(jaxpr, step, orders)
        else:
            settings = _read(step.params, None if step.primitive.name == "jit" else orders)
        content.append([step.primitive, step.ctx, settings, atoms(*step.invars, *step.outvars)])
    return [*content, atoms(*jaxpr.outvars)]


def _digest(value: Any) -> object:
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if (cells := known(value)) is None:
        return object()
    return cells.dtype, cells.shape, hashlib.sha256(cells.tobytes()).digest()


def _derivative(jaxpr: core.Jaxpr, step: Any, orders: int) -> object:
    """What one operation's custom derivative computes."""
    inputs = list(dict.fromkeys(each for each in step.invars if isinstance(each, core.Var)))
    outputs = [each for each in step.outvars if jnp.issubdtype(each.aval.dtype, jnp.inexact)]
    alone = jaxpr.replace(constvars=[], invars=inputs, outvars=outputs, eqns=[step])

    def pull_back(*values: Any) -> Any:
        results, pull = jax.vjp(functools.partial(jax.core.eval_jaxpr, alone, []), *values)
        return pull(results)

    try:
        return orders and _read(jax.make_jaxpr(pull_back)(*(v.aval for v in inputs)), orders - 1)
    except Exception:  # no fault, unless someone asks for the derivative
        return object()

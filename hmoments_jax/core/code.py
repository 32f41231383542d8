"""Tell whether two traced functions compute the same thing."""

import functools
from collections.abc import Mapping
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from hmoments_jax.core.inputs import known

_Rules = Literal["trace", "skip", "identify"]


class Code:
    """A jaxpr that equals any other with the same operations, constants and derivatives.

    Where that cannot be told, as with two callbacks, they differ. That costs a compilation, and
    never a wrong result.

    A custom derivative is a Python function, which each trace wraps anew. ``rules`` says what to
    do about one: ``trace`` it, ``skip`` it as the derivative of a derivative, or ``identify`` it
    by that wrapper, as suits a jitted function, whose trace JAX keeps.
    """

    def __init__(self, jaxpr: Any, rules: _Rules = "trace") -> None:
        self.jaxpr, self._rules = jaxpr, rules
        if rules != "identify":  # read now, while globals have their present values
            self._content  # noqa: B018

    def __hash__(self) -> int:
        return len(self.jaxpr.eqns)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Code):
            return False
        return self.jaxpr is other.jaxpr or self._content == other._content

    @functools.cached_property
    def _content(self) -> list[Any]:
        """Nested lists, in which each variable is its number in the order of appearance."""
        jaxpr, numbers = getattr(self.jaxpr, "jaxpr", self.jaxpr), dict[Any, int]()

        def name_of(atom: Any) -> object:
            is_constant = isinstance(atom, core.Literal)
            return _bytes(atom.val) if is_constant else numbers.setdefault(atom, len(numbers))

        def atoms(*group: Any) -> list[Any]:
            return [(each.aval, name_of(each)) for each in group]

        content = [list(map(_bytes, getattr(self.jaxpr, "consts", ())))]
        content.append(atoms(*jaxpr.constvars, *jaxpr.invars))
        for step in jaxpr.eqns:
            content.append([step.primitive, step.ctx, self._settings(jaxpr, step)])
            content.append(atoms(*step.invars, *step.outvars))
        return [*content, atoms(*jaxpr.outvars)]

    def _settings(self, jaxpr: core.Jaxpr, step: core.JaxprEqn) -> Any:
        """An operation's parameters."""
        name, rules = step.primitive.name, self._rules
        if name in ("custom_jvp_call", "custom_vjp_call") and rules != "identify":
            derivative = _derivative(jaxpr, step) if rules == "trace" else None
            return Code(step.params["call_jaxpr"], "skip"), derivative
        return _comparable(step.params, "identify" if name == "jit" else rules)


def _comparable(value: Any, rules: _Rules) -> Any:
    if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
        return Code(value, rules)
    if isinstance(value, Mapping):
        return {name: _comparable(each, rules) for name, each in value.items()}
    if isinstance(value, tuple | list):
        return [_comparable(each, rules) for each in value]
    return _bytes(value) if isinstance(value, np.ndarray | jax.Array) else value


def _bytes(value: Any) -> object:
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    cells = known(value)
    return object() if cells is None else (cells.dtype, cells.shape, cells.tobytes())


def _derivative(jaxpr: core.Jaxpr, step: Any) -> object:
    """The code of one operation's custom derivative."""
    inputs = list(dict.fromkeys(each for each in step.invars if isinstance(each, core.Var)))
    outputs = [each for each in step.outvars if jnp.issubdtype(each.aval.dtype, jnp.inexact)]
    alone = jaxpr.replace(constvars=[], invars=inputs, outvars=outputs, eqns=[step])

    def pull_back(*values: Any) -> Any:
        results, pull = jax.vjp(functools.partial(jax.core.eval_jaxpr, alone, []), *values)
        return pull(results)

    try:
        return Code(jax.make_jaxpr(pull_back)(*(each.aval for each in inputs)), "skip")
    except Exception:  # no fault, unless someone asks for the derivative
        return object()

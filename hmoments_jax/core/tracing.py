"""Run users' functions inside compiled code.

``jax.jit`` knows a function by its identity. So it misses a global that has changed, and it
compiles and keeps a program for every new lambda. Here a function is traced at every call and is
known by its ``Code``. What is compiled around it is ``disposable``.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core
from jax.tree_util import Partial

from hmoments_jax.core.code import Code
from hmoments_jax.core.inputs import snapshot
from hmoments_jax.core.kernel import full_precision
from hmoments_jax.core.mesh import FixedTypes, Setting, vary_over
from hmoments_jax.core.records import Record, static

#: What a function raises if it needs the values of a traced array.
NOT_JAX = (
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
)


class Traced(Record, FixedTypes):
    """A function as it was when it was traced. Its arguments keep the shapes that they had."""

    #: What it read besides its arguments. New values compile nothing, and may be differentiated.
    values: list[Array]
    code: Code = static()
    results: Any = static()
    setting: Setting = static()

    def __call__(self, *arguments: Any) -> Any:
        leaves = self.setting.evaluate(self.code.jaxpr, *self.values, *jax.tree.leaves(arguments))
        # A result that is a constant comes back as the Python number that it was.
        arrays = [leaf if isinstance(leaf, Array) else jnp.asarray(leaf) for leaf in leaves]
        return jax.tree.unflatten(self.results, arrays)


def is_ours(instance: object) -> bool:
    """Whether its class is this library's, whose code reads nothing that changes."""
    return type(instance).__module__.startswith("hmoments_jax.")


def as_partial(function: Callable[..., Any]) -> Partial:
    """The function as a pytree."""
    return function if isinstance(function, Partial) else Partial(function)


@full_precision
def jaxpr_of(function: Callable[..., Any], *arguments: Any) -> tuple[core.ClosedJaxpr, Any]:
    """A new trace, whose inputs are what a ``Partial`` binds and the arguments, and its shapes."""
    anew = jax.make_jaxpr(lambda bound, given: bound(*given), return_shape=True)
    return anew(as_partial(function), arguments)


def trace(
    function: Callable[..., Any], *arguments: Any, lift_numbers: bool = True, beside: Any = None
) -> Traced:
    """The function with the present values of all that it reads.

    The arrays that it reads become ``values``. With ``lift_numbers`` so do the Python floats
    outside its loops and branches, which the compiler could otherwise have simplified with.
    ``beside`` has the other arrays of the program that will call it, which matter on a mesh.
    """
    given, closed = (as_partial(function), arguments, beside), None
    setting = Setting.of(given)
    while closed is None or setting != (setting := Setting.of(given, closed.consts)):
        with setting.context():  # once more, if only what it reads is on a mesh
            function = vary_over(setting.varying, as_partial(function))
            closed, shapes = jaxpr_of(function, *setting.types(arguments))
    jaxpr, lifted = closed.jaxpr, dict(zip(closed.jaxpr.constvars, closed.consts, strict=True))

    def lift(atom: Any) -> Any:
        kind = atom.aval
        if not (isinstance(atom, core.Literal) and jnp.issubdtype(kind.dtype, jnp.floating)):
            return atom
        lifted[variable := core.Var(kind)] = np.asarray(atom.val, kind.dtype)
        return variable

    steps = jaxpr.eqns
    if lift_numbers:
        steps = [step.replace(invars=list(map(lift, step.invars))) for step in steps]
    code = Code(jaxpr.replace(constvars=[], invars=[*lifted, *jaxpr.invars], eqns=steps))
    values = [*lifted.values(), *jax.tree.leaves(as_partial(function))]
    return Traced(list(map(snapshot, values)), code, jax.tree.structure(shapes), setting)

"""Ask a rule for weights, so that its failure spoils neither the run nor a derivative."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import as_floats, refuse_labels
from hmoments_jax.core.kernel import full_precision
from hmoments_jax.core.records import Record, static
from hmoments_jax.core.status import Status, finite_status

#: What a rule may ask for beside its window, by having a parameter of that name.
_OFFERS = ("current", "rows", "period")
#: The statuses that only warn: the weights that come with them are traded.
_USABLE = (Status.OK, Status.CLIPPED, Status.RELAXED, Status.ON_BOUNDARY)


class Decision(NamedTuple):
    """The weights that a rule wants, and what it says of them."""

    weights: Array
    status: Array


def usable(status: Array) -> Array:
    """Whether weights with this status are traded."""
    return jnp.any(status[..., None] == np.array(_USABLE, np.int32), axis=-1)


class Rule(Record):
    """A user's function, and the names of what it asks for."""

    function: Partial
    asks: tuple[str, ...] = static()

    def answer(self, window: Any, current: Any, rows: Any, period: Any) -> Any:
        """Whatever the function returns."""
        offered = dict(zip(_OFFERS, (current, rows, period), strict=True))
        return self.function(window, **{name: offered[name] for name in self.asks})

    def decide(self, window: Array, current: Array, rows: Array, period: Array) -> Decision:
        """The decision, traced. That of a failed window has zero derivatives, never NaN."""
        closed = jax.make_jaxpr(
            lambda: as_decision(self.answer(window, current, rows, period), current)
        )()
        return _guarded(
            lambda values: Decision(*jax.core.eval_jaxpr(closed.jaxpr, values)), closed.consts
        )


def as_rule(function: Any) -> Rule:
    """The rule, if it can be called with a window and what a backtest has to offer."""
    if not callable(function):
        raise InputError(
            f"rule is of type {type(function).__name__}. Pass a function from a window of returns "
            "to weights. For fixed weights w, pass lambda window: w."
        )
    signature = inspect.signature(function)
    asks = tuple(name for name in _OFFERS if name in signature.parameters)
    try:
        signature.bind(None, **dict.fromkeys(asks))
    except TypeError as error:
        raise InputError(
            f"rule cannot be called with a window alone: {error}. Name a parameter 'current' to "
            "get the holdings, and bind any others with jax.tree_util.Partial."
        ) from None
    return Rule(function if isinstance(function, Partial) else Partial(function), asks)


def as_decision(answer: Any, like: Array) -> Decision:
    """Weights, or a result that has them, with a status that owns up to NaN and infinity."""
    weights, name = getattr(answer, "weights", answer), "What the rule returned"
    refuse_labels(weights, name)
    if weights is not None:
        weights = as_floats(weights, name, allow_nan=True, allow_inf=True)
    status = getattr(answer, "status", Status.OK)
    if np.shape(weights) != like.shape or np.shape(status):
        raise InputError(
            f"The rule gave weights of shape {np.shape(weights)} and a status of shape "
            f"{np.shape(status)}. Return {len(like)} weights, one per asset, or a result with "
            "such .weights and one .status."
        )
    weights, status = jnp.asarray(weights, like.dtype), jnp.asarray(status, jnp.int32)
    finite = finite_status(weights)
    return Decision(weights, jnp.where(usable(status) & (finite != Status.OK), finite, status))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _guarded(decide: Callable[[list[Any]], Decision], values: list[Any]) -> Decision:
    return decide(values)


def _guarded_jvp(
    decide: Callable[[list[Any]], Decision], primals: tuple[Any], tangents: tuple[Any]
) -> tuple[Decision, Decision]:
    (values,), (changes,) = primals, tangents
    moves = {
        i: change
        for i, change in enumerate(changes)
        if not isinstance(change, jax.custom_derivatives.SymbolicZero)
        and change.dtype != jax.dtypes.float0
    }

    def at(varied: dict[int, Array]) -> tuple[Array, Array]:
        return tuple(decide([varied.get(i, value) for i, value in enumerate(values)]))  # type: ignore[return-value]

    weights, linear, status = jax.linearize(at, {i: values[i] for i in moves}, has_aux=True)
    # Masking the weights alone would leave 0 · NaN in a reverse derivative.
    fine = usable(status)
    slope = jnp.where(fine, linear({i: jnp.where(fine, move, 0) for i, move in moves.items()}), 0)
    return Decision(weights, status), Decision(slope, np.zeros((), jax.dtypes.float0))  # type: ignore[arg-type]


_guarded.defjvp(full_precision(_guarded_jvp), symbolic_zeros=True)

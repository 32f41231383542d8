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
from hmoments_jax.core.inputs import as_floats, refuse_labels, wrong_kind
from hmoments_jax.core.kernel import full_precision, masked, varying
from hmoments_jax.core.protocols import Rule
from hmoments_jax.core.status import Status, finite_status
from hmoments_jax.core.tracing import Traced, as_partial, trace

#: What a rule may ask for beside its window, by having a parameter of that name.
_OFFERS = ("current", "rows", "period", "available")


class Decision(NamedTuple):
    """The weights that a rule wants, and what it says of them."""

    weights: Array
    status: Array


def _bound_names(function: Callable[..., Any]) -> set[str]:
    """The parameters that a partial has given values, through any wrappers around it."""
    function = inspect.unwrap(function)
    if not isinstance(function, functools.partial):
        return set()
    return {*function.keywords, *_bound_names(function.func)}


def asked_by(rule: Rule, gaps: bool = False) -> tuple[str, ...]:
    """What a rule asks for, if it can be called with a window and that."""
    if not callable(rule):
        raise wrong_kind(rule, "rule", "a function from a window to weights, as lambda window: w")
    signature = inspect.signature(rule)
    open_names = signature.parameters.keys() - _bound_names(rule)
    if "available" in open_names and not gaps:
        open_names.remove("available")
        if signature.parameters["available"].default is inspect.Parameter.empty:
            raise InputError(
                "rule asks for 'available'. Pass missing='keep' to the backtest for it."
            )
    asks = tuple(name for name in _OFFERS if name in open_names)
    try:
        signature.bind(None, **dict.fromkeys(asks))
    except TypeError as error:
        raise InputError(
            f"rule cannot be called with a window alone: {error}. Name a parameter 'current' to "
            "get the holdings, and bind any others with functools.partial."
        ) from None
    return asks


def ask(rule: Rule, asks: tuple[str, ...], window: object, *offers: object) -> object:
    """What a rule answers. The offers are in the order of ``_OFFERS``."""
    offered = dict(zip(_OFFERS, offers, strict=True))
    return rule(window, **{name: offered[name] for name in asks})


def traced_rule(
    rule: Rule,
    asks: tuple[str, ...],
    rows: int,
    current: Array,
    shown: Callable[[Array, Array], object] = lambda window, rows: window,
) -> Traced:
    """The rule as it is now, from a window of so many rows and the offers to a ``Decision``.

    ``shown`` makes what the rule gets of the window and its number of rows.
    """

    def decision(bound: Partial, window: Array, current: Array, *offers: Array) -> Decision:
        return as_decision(ask(bound, asks, shown(window, offers[0]), current, *offers), current)

    window, count = jax.ShapeDtypeStruct((rows, len(current)), current.dtype), np.int32(0)
    available = np.ones(len(current), bool)
    return trace(Partial(decision, as_partial(rule)), window, current, count, count, available)


def as_decision(answer: object, like: Array) -> Decision:
    """Weights, or a result that has them, with a status that owns up to NaN and infinity."""
    weights: Any = getattr(answer, "weights", answer)
    name = "What the rule returned"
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
    spoiled = Status.usable(status) & (finite != Status.OK)
    return Decision(weights, jnp.where(spoiled, finite, status))


@jax.custom_jvp
def decide(rule: Traced, *arguments: Array) -> Decision:
    """A traced rule's decision. That of a failed window has zero derivatives, never NaN."""
    return rule(*arguments)


def _decide_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Decision, Decision]:
    primals_at, values, moves = varying(primals, tangents)

    def at(values: list[Array]) -> Decision:
        rule, *arguments = primals_at(values)
        return rule(*arguments)

    weights, linear, status = jax.linearize(at, values, has_aux=True)
    # Masking the weights alone would leave 0 · NaN in a reverse derivative.
    fine = Status.usable(status)
    slope = jnp.where(fine, linear(masked(fine, moves)), 0)
    still = jax.custom_derivatives.zero_from_primal(status, symbolic_zeros=True)
    return Decision(weights, status), Decision(slope, still)


decide.defjvp(full_precision(_decide_jvp), symbolic_zeros=True)

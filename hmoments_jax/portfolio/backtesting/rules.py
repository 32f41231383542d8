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
from hmoments_jax.core.mesh import vary_like
from hmoments_jax.core.protocols import Rule
from hmoments_jax.core.status import Status, finite_status, first_problem, flag
from hmoments_jax.core.tracing import Traced, as_partial, trace
from hmoments_jax.portfolio.backtesting.state import (
    as_next_state,
    is_float,
    is_spoiled,
    split_answer,
)

#: The offers that only some backtests make, and what to pass for each.
_OPTIONAL = {"available": "missing='keep'", "features": "features=", "state": "state="}


class Offers(NamedTuple):
    """What a rule may ask for beside its window, by having a parameter of that name."""

    current: Any
    rows: Any
    period: Any
    available: Any
    features: Any
    state: Any


class Decision(NamedTuple):
    """The weights that a rule wants, what it says of them, and its new state if it has one."""

    weights: Array
    status: Array
    state: Any = None


def _flattened(function: Callable[..., Any]) -> functools.partial[Any]:
    """One partial with all that is bound, through any wrappers, to read the parameters from.

    JAX's ``Partial`` keeps another partial in a box that has its attributes, but no signature.
    """
    inner = inspect.unwrap(function)
    if not all(hasattr(inner, name) for name in ("func", "args", "keywords")):
        return functools.partial(function)
    return functools.partial(_flattened(inner.func), *inner.args, **inner.keywords)


def _open_parameters(rule: functools.partial[Any]) -> dict[str, inspect.Parameter]:
    """Those that can be given by name, other than the window's and those that are bound."""
    parameters, bound = list(inspect.signature(rule).parameters.values()), rule.keywords
    return {
        each.name: each
        for each in parameters[1:]
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY) and each.name not in bound
    }


def asked_by(rule: Rule, gaps: bool, features: object, state: object) -> tuple[str, ...]:
    """What a rule asks for, if it can be called with a window and that."""
    if not callable(rule):
        raise wrong_kind(rule, "rule", "a function from a window to weights, as lambda window: w")
    rule = _flattened(rule)
    parameters = _open_parameters(rule)
    given = {"available": gaps, "features": features is not None, "state": state is not None}
    for name, option in _OPTIONAL.items():
        if name not in parameters:
            if given[name] and name != "available":
                raise InputError(
                    f"The backtest was given {name}, but the rule does not ask for that. Give it a "
                    f"parameter {name!r} after the window, which no partial binds."
                )
        elif not given[name] and parameters.pop(name).default is inspect.Parameter.empty:
            raise InputError(f"rule asks for {name!r}. Pass {option} to the backtest for it.")
    asks = tuple(name for name in Offers._fields if name in parameters)
    try:
        inspect.signature(rule).bind(None, **dict.fromkeys(asks))
    except TypeError as error:
        raise InputError(
            f"rule cannot be called with a window alone: {error}. Name a parameter 'current' to "
            "get the holdings, and bind any others with functools.partial."
        ) from None
    return asks


def ask(rule: Rule, asks: tuple[str, ...], window: object, offers: Offers) -> object:
    """What a rule answers."""
    return rule(window, **{name: getattr(offers, name) for name in asks})


def traced_rule(
    rule: Rule,
    asks: tuple[str, ...],
    rows: int,
    current: Array,
    features: Any,
    state: Any,
    shown: Callable[[Array, Array], object] = lambda window, rows: window,
) -> Traced:
    """The rule as it is now, from a window of so many rows and the offers to a ``Decision``.

    ``shown`` makes what the rule gets of the window and its number of rows.
    """

    def decision(bound: Partial, window: Array, offers: Offers) -> Decision:
        # The rule may change the containers that it gets, as with state["level"] = 0.0.
        own = jax.tree.map(lambda leaf: leaf, offers)
        answer = ask(bound, asks, shown(window, offers.rows), own)
        return vary_like(as_decision(answer, offers.current, offers.state))

    def in_window(table: Array) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((rows, *table.shape[1:]), jax.typeof(table).dtype)

    window, count = jax.ShapeDtypeStruct((rows, len(current)), current.dtype), np.int32(0)
    available = np.ones(len(current), bool)
    offers = Offers(current, count, count, available, jax.tree.map(in_window, features), state)
    return trace(Partial(decision, as_partial(rule)), window, offers, beside=features)


def as_decision(answer: object, like: Array, state: Any) -> Decision:
    """A rule's answer, given its old state, with a status that owns up to NaN and infinity."""
    answer, new = (answer, None) if state is None else split_answer(answer)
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
    if state is not None:
        new = as_next_state(new, state)
        finite = first_problem(finite, flag(is_spoiled(new, state), Status.INVALID_INPUT))
    spoiled = Status.usable(status) & (finite != Status.OK)
    return Decision(weights, jnp.where(spoiled, finite, status), new)


@jax.custom_jvp
def decide(rule: Traced, window: Array, offers: Offers) -> Decision:
    """A traced rule's decision. That of a failed window has zero derivatives, never NaN."""
    return rule(window, offers)


def _decide_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Decision, Decision]:
    primals_at, values, moves = varying(primals, tangents)

    def at(values: list[Array]) -> Decision:
        rule, *arguments = primals_at(values)
        return rule(*arguments)

    decision, linear = jax.linearize(at, values)
    # Masking the results alone would leave 0 · NaN in a reverse derivative.
    fine = Status.usable(decision.status)

    def slope(value: Array, move: Array) -> Any:
        if is_float(value):
            return jnp.where(fine, move, 0)
        return jax.custom_derivatives.zero_from_primal(value, symbolic_zeros=True)

    return decision, jax.tree.map(slope, decision, linear(masked(fine, moves)))


decide.defjvp(full_precision(_decide_jvp), symbolic_zeros=True)

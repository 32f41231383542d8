"""What a rule carries from one window to the next."""

import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import brief, snapshot, wrong_kind
from hmoments_jax.core.kernel import kernel
from hmoments_jax.core.records import choose
from hmoments_jax.core.status import Status


class StateError(InputError):
    """A rule mishandles its state. That is no fault of one window, so it ends the run."""


def _is_numeric(leaf: object) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biuf"
    return isinstance(leaf, jax.Array | numbers.Real)


def state_name(path: tuple[Any, ...]) -> str:
    """An entry of the state, for a message."""
    return f"state{jax.tree_util.keystr(path)}"


def is_float(leaf: Any) -> bool:
    """Whether a leaf is of real numbers, and not of integers, booleans or random keys."""
    return jnp.issubdtype(jax.typeof(leaf).dtype, jnp.floating)


def as_state(state: Any, dtype: Any) -> Any:
    """The first state as arrays of fixed types. Python's floats get the returns' ``dtype``."""

    def as_array(path: tuple[Any, ...], leaf: Any) -> Array:
        if not _is_numeric(leaf):
            raise wrong_kind(leaf, state_name(path), "numbers or plain arrays, in any pytree")
        kind = jax.typeof(leaf)
        return jnp.asarray(
            snapshot(leaf), dtype if kind.weak_type and is_float(leaf) else kind.dtype
        )

    return jax.tree.map_with_path(as_array, state)


def split_answer(answer: object) -> tuple[Any, Any]:
    """The weights or the result, and the new state, of a rule that has state."""
    if not isinstance(answer, tuple) or len(answer) != 2 or hasattr(answer, "weights"):
        raise StateError(
            f"The rule asks for 'state', but returned {brief(answer)}. "
            "Return a pair: the weights or the result, and the new state."
        )
    return answer


def as_next_state(new: Any, old: Any) -> Any:
    """A rule's new state in the types of the old, if it has the same structure and shapes."""
    before: object = jax.tree.structure(old)
    if before != (after := jax.tree.structure(new)):
        raise StateError(
            f"The rule changed the structure of its state from {before} to {after}. Start with a "
            "state that has every entry, and return the same entries."
        )

    def as_array(path: tuple[Any, ...], leaf: Any, like: Array) -> Array:
        name = state_name(path)
        if not _is_numeric(leaf):
            raise StateError(f"The rule made {name} {brief(leaf)}. Return a plain array.")
        kind = jax.typeof(leaf)
        if kind.shape != like.shape:
            raise StateError(
                f"The rule changed the shape of {name} from {like.shape} to {kind.shape}. "
                "Start with a state of the shape that the rule returns, and keep that shape."
            )
        if _kind(kind.dtype) != _kind(like.dtype):
            raise StateError(
                f"The rule changed the dtype of {name} from {like.dtype} to {kind.dtype}. "
                "Start with the type that the rule returns: 0.0 for a real number, 0 for a count."
            )
        return jnp.asarray(snapshot(leaf), like.dtype)

    return jax.tree.map_with_path(as_array, new, old)


def _kind(dtype: Any) -> Any:
    return next((k for k in (jnp.floating, jnp.integer) if jnp.issubdtype(dtype, k)), dtype)


def is_spoiled(new: Any, old: Any) -> Array:
    """Whether a finite entry became NaN or infinite, which would spoil every later window."""
    pairs = zip(jax.tree.leaves(new), jax.tree.leaves(old), strict=True)
    lost = [jnp.any(jnp.isfinite(b) & ~jnp.isfinite(a)) for a, b in pairs if is_float(b)]
    return jnp.any(jnp.array(lost, bool))


@kernel()
def state_after(status: Array, new: Any, old: Any) -> Any:
    """The new state, or the old if the window failed."""
    return choose(Status.usable(status), new, old)

"""Immutable pytrees with named fields."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array

T = TypeVar("T")


def static(**options: Any) -> Any:
    """A field that is part of the pytree's structure: hashable, and a new value recompiles."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
def record(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass and a pytree.

    JAX rebuilds pytrees from tracers and placeholders. It does so here without calling
    ``__init__``, so a constructor is free to check and convert what a user passes.
    """
    cls = dataclasses.dataclass(frozen=True, eq=False, init="__init__" not in vars(cls))(cls)
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    fixed = [field.name for field in fields if field.metadata.get("static")]
    traced = [field.name for field in fields if field.name not in fixed]
    keys = [jax.tree_util.GetAttrKey(name) for name in traced]

    def flatten(self: T) -> tuple[list[Any], tuple[Any, ...]]:
        values = vars(self)
        return [values[name] for name in traced], tuple([values[name] for name in fixed])

    def flatten_with_keys(self: T) -> tuple[list[Any], tuple[Any, ...]]:
        children, structure = flatten(self)
        return list(zip(keys, children, strict=True)), structure

    def unflatten(structure: tuple[Any, ...], children: Any) -> T:
        self = object.__new__(cls)
        vars(self).update(zip(fixed + traced, (*structure, *children), strict=True))
        return self

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    return cls


def set_fields(self: object, **values: Any) -> None:
    """Set fields of a record from inside its ``__init__`` or ``__post_init__``."""
    vars(self).update(values)


def choose(condition: Array, first: T, second: T) -> T:
    """``jnp.where`` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)

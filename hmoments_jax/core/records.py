"""Immutable pytrees with named fields."""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array

from hmoments_jax.core.display import Shown

T = TypeVar("T")


def static(**options: Any) -> Any:
    """A field that is part of the pytree's structure: hashable, and a new value recompiles."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(
    frozen_default=True, eq_default=False, field_specifiers=(static, dataclasses.field)
)
class Record(Shown):
    """The one base of our pytree classes. A subclass is a frozen dataclass of its annotations.

    JAX rebuilds pytrees from tracers and placeholders. It does so here without calling
    ``__init__``, so a constructor is free to check and convert what a user passes.
    """

    #: Set it for plain classes, whose constructors assign what attributes they like. Their text,
    #: whole numbers and functions are static, and their other attributes are leaves.
    _undeclared: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        declared = None if cls._undeclared else _declare(cls)

        def flatten(self: Record) -> tuple[list[Any], Any]:
            values = vars(self)
            traced, fixed = names = declared or _split(values, _is_plain)
            return [values[name] for name in traced], (names, *[values[name] for name in fixed])

        def flatten_with_keys(self: Record) -> tuple[list[Any], Any]:
            children, structure = flatten(self)
            keys = map(jax.tree_util.GetAttrKey, structure[0][0])
            return list(zip(keys, children, strict=True)), structure

        def unflatten(structure: Any, children: Any) -> Record:
            self, ((traced, fixed), *values) = object.__new__(cls), structure
            vars(self).update(zip(fixed + traced, (*values, *children), strict=True))
            return self

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)


def _is_plain(value: object) -> bool:
    return isinstance(value, str | int) or callable(value)


def _split(entries: dict[str, T], is_static: Callable[[T], Any]) -> tuple[tuple[str, ...], ...]:
    """The names of the entries that are traced, and of those that are static."""
    fixed = tuple(name for name, entry in entries.items() if is_static(entry))
    return tuple(name for name in entries if name not in fixed), fixed


def _declare(cls: Any) -> tuple[tuple[str, ...], ...]:
    dataclasses.dataclass(frozen=True, eq=False, repr=False, init="__init__" not in vars(cls))(cls)
    fields = {field.name: field for field in dataclasses.fields(cls)}
    return _split(fields, lambda field: field.metadata.get("static"))


def set_fields(self: Record, **values: Any) -> None:
    """Set fields of a record from inside its ``__init__`` or ``__post_init__``."""
    vars(self).update(values)


def choose(condition: Array, first: T, second: T) -> T:
    """``jnp.where`` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)

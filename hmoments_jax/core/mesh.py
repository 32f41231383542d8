"""Keep a mesh of devices out of numerical code. Without a mesh, nothing here does anything.

JAX writes a mesh into the types of arrays in two ways.

- Inside ``shard_map`` a type says over which *manual* axes a value varies. A loop's state must
  keep its type, and a gradient in a value that does not vary is summed over the devices. So a
  constant that starts a loop, or at which a gradient is taken, is marked as varying.
- With *explicit* axes a type says how an array is split. Many operations refuse such arrays, or
  lose the split under ``vmap``. So kernels run with those axes left to the compiler.
"""

import functools
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec, get_abstract_mesh

P = ParamSpec("P")
T = TypeVar("T")

Axes = frozenset[Hashable]


class FixedTypes:
    """The base of a pytree whose leaves are never marked, as a jaxpr was traced for them."""


def in_shard_map() -> bool:
    """Whether this call is inside ``jax.shard_map``."""
    return bool(get_abstract_mesh().manual_axes)


def _arrays(tree: Any) -> list[jax.Array]:
    return [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array)]


def tracers_in(tree: Any) -> list[Any]:
    """The leaves that are traced."""
    return [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.core.Tracer)]


def varying_axes(tree: Any) -> Axes:
    """The manual axes over which any leaf varies."""
    return frozenset().union(
        *(jax.typeof(leaf).manual_axis_type.varying for leaf in tracers_in(tree))
    )


def vary_over(axes: Axes, tree: T) -> T:
    """The same values, marked as varying over these axes too."""

    def is_fixed(node: Any) -> bool:
        return isinstance(node, FixedTypes)

    def mark(leaf: Any) -> Any:
        missing = axes - varying_axes(leaf)
        names = tuple(name for name in get_abstract_mesh().axis_names if name in missing)
        return leaf if is_fixed(leaf) else jax.lax.pcast(leaf, names, to="varying")

    return jax.tree.map(mark, tree, is_leaf=is_fixed) if axes else tree


def vary_like(tree: T, *others: Any) -> T:
    """The same values, each marked as varying wherever one of them or of the others does."""
    return vary_over(varying_axes((tree, others)), tree) if in_shard_map() else tree


def vary_with(function: Callable[[T], Any], tree: T) -> T:
    """A function's argument, marked as varying wherever its result does."""
    if not in_shard_map():
        return tree
    axes = set(varying_axes(tree))
    if not axes.issuperset(get_abstract_mesh().manual_axes):
        jax.eval_shape(lambda given: axes.update(varying_axes(function(given))), tree)
    return vary_over(frozenset(axes), tree)


def explicit_mesh(tree: Any) -> AbstractMesh | None:
    """The mesh of the context, or else that of an array, if it has explicit axes."""
    mesh = get_abstract_mesh()
    if mesh.empty:
        meshes = (jax.typeof(array).sharding.mesh for array in _arrays(tree))
        mesh = next((each for each in meshes if not each.empty), mesh)
    return mesh if mesh.explicit_axes else None


def on_any_mesh(function: Callable[P, T]) -> Callable[P, T]:
    """Let a function ignore the mesh of its traced arguments.

    They all vary alike. Over explicit axes its results are whole on each device,
    but for the axis of a ``vmap``.
    """

    @functools.wraps(function)
    def wrapped(*args: Any, **kwargs: Any) -> T:
        tracers = tracers_in((args, kwargs))
        mesh = explicit_mesh(tracers)
        if not tracers or (mesh is None and not in_shard_map()):
            return function(*args, **kwargs)
        by_place = {i: each for i, each in enumerate(args) if _arrays(each)}
        by_name = {name: each for name, each in kwargs.items() if _arrays(each)}

        def call(*traced: dict[Any, Any]) -> T:
            by_place, by_name = vary_like(traced)
            return function(*(by_place.get(*each) for each in enumerate(args)), **kwargs | by_name)

        if mesh is not None:
            whole = NamedSharding(mesh, PartitionSpec())
            call = jax.sharding.auto_axes(call, axes=mesh.explicit_axes, out_sharding=whole)
        return call(by_place, by_name)

    return wrapped


class Setting(NamedTuple):
    """What a user's function is traced for, so that it can be called among some arrays."""

    #: Their mesh, if it has explicit axes. The function sees these, as what it reads may have them.
    mesh: AbstractMesh | None = None
    varying: Axes = frozenset()

    @classmethod
    def of(cls, *arrays: Any) -> "Setting":
        """The setting of these arrays in the present context."""
        return cls(explicit_mesh(arrays), varying_axes(arrays) if in_shard_map() else frozenset())

    def context(self) -> AbstractContextManager[Any]:
        """The context in which to trace and to call."""
        return nullcontext() if self.mesh is None else jax.sharding.use_abstract_mesh(self.mesh)

    def types(self, arguments: T) -> T:
        """What to trace with: the arguments' shapes, whole on each device and all varying alike."""
        if self == Setting():
            return arguments
        mesh = get_abstract_mesh() if self.mesh is None else self.mesh

        def type_of(leaf: Any) -> jax.ShapeDtypeStruct:
            kind = jax.typeof(leaf)
            return jax.ShapeDtypeStruct(
                kind.shape,
                kind.dtype,
                weak_type=kind.weak_type,
                sharding=NamedSharding(mesh, PartitionSpec()),
                manual_axis_type=jax.sharding.ManualAxisType(varying=self.varying),
            )

        return jax.tree.map(type_of, arguments)

    def evaluate(self, jaxpr: Any, *inputs: Any) -> list[Any]:
        """The results of a jaxpr that was traced in this setting."""
        if self == Setting():
            return jax.core.eval_jaxpr(jaxpr, [], *inputs)

        def as_traced(value: Any, kind: Any) -> Any:
            if self.mesh is not None:
                value = jax.sharding.reshard(value, NamedSharding(self.mesh, kind.sharding.spec))
            return vary_over(kind.manual_axis_type.varying, value)

        with self.context():
            given = map(as_traced, inputs, (each.aval for each in jaxpr.invars))
            results = jax.core.eval_jaxpr(jaxpr, [], *given)
        if self.mesh is None or get_abstract_mesh().empty:
            return results
        return jax.sharding.reshard(results, PartitionSpec())

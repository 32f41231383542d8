"""A replication's result as a list of plain arrays, which the host can hold, send and save."""

import dataclasses
import io
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hmoments_jax.studies.engine.sizing import bytes_of

Arrays: TypeAlias = list[np.ndarray]

#: The end of the path of a Cornish-Fisher law's status, which it holds as a float.
LAW_STATUS = "[<flat index 0>].status"
#: Leaves in which the same fit may differ: one law has many coordinates, and old laws no status.
_HIDDEN = re.compile(r"\._optimum\.point\b|\._fit_status$")
_RATIO = re.compile(r"(sortino|calmar)_ratio(?=('\])?$)")


def are_ratios(paths: Sequence[str]) -> list[bool]:
    """Which leaves are the Sortino or the Calmar ratio of a ``Performance``, or of its ``vars``.

    Sound replications can have infinite ones, and those that release 0.1.0 saved have none.
    """
    known = set(paths)
    return [
        bool(_RATIO.search(path)) and _RATIO.sub("certainty_equivalent", path) in known
        for path in paths
    ]


def is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def plain_leaves(result: Any) -> list[Array]:
    """The leaves, with random keys as their integers."""
    return [jax.random.key_data(leaf) if is_key(leaf) else leaf for leaf in jax.tree.leaves(result)]


@dataclasses.dataclass(frozen=True)
class Layout:
    """The structure of one replication's result."""

    #: The result's pytree, with a ``ShapeDtypeStruct`` for each leaf.
    shapes: Any

    @property
    def paths(self) -> list[str]:
        return [jax.tree_util.keystr(path) for path, _ in jax.tree.leaves_with_path(self.shapes)]

    @property
    def leaves(self) -> list[jax.ShapeDtypeStruct]:
        """The shapes and dtypes of ``plain_leaves``."""
        return [
            jax.eval_shape(jax.random.key_data, leaf) if is_key(leaf) else leaf
            for leaf in jax.tree.leaves(self.shapes)
        ]

    @property
    def nbytes(self) -> int:
        return sum(map(bytes_of, self.leaves))

    def describe(self) -> list[dict[str, Any]]:
        return [
            {"path": path, "shape": list(leaf.shape), "dtype": leaf.dtype.name}
            for path, leaf in zip(self.paths, self.leaves, strict=True)
        ]

    def rebuild(self, arrays: Sequence[Any]) -> Any:
        """The inverse of ``plain_leaves``, for arrays with any leading axes."""
        leaves, structure = jax.tree.flatten(self.shapes)
        return jax.tree.unflatten(
            structure,
            [
                jax.random.wrap_key_data(array, dtype=leaf.dtype) if is_key(leaf) else array
                for leaf, array in zip(leaves, jax.device_put(list(arrays)), strict=True)
            ],
        )

    def difference(
        self, found: Arrays, expected: Arrays, *, integers: bool = False, searched: bool = False
    ) -> str:
        """Where two results differ by more than rounding, or an empty string.

        Rounding can change a count, such as a search's steps. So where there are floats to judge
        by, signed integers are compared only on request. Results that were ``searched`` for by
        other steps need agree only as well as two searches of a flat likelihood do.
        """
        floats = [array for array in expected if jnp.issubdtype(array.dtype, jnp.inexact)]
        largest = max((float(abs(a[np.isfinite(a)]).max(initial=0)) for a in floats), default=0.0)
        paths = self.paths
        for path, ratio, new, old in zip(paths, are_ratios(paths), found, expected, strict=True):
            if _HIDDEN.search(path):
                continue
            same = (new == old) | (old.dtype.kind == "i" and largest > 0 and not integers)
            if jnp.issubdtype(old.dtype, jnp.inexact):
                # A figure that should be 0 is all rounding, on the scale of the other figures.
                eps = float(jnp.finfo(old.dtype).eps)
                pair = new.astype(complex), old.astype(complex)
                slack = 16 * eps * largest
                slack += searched * eps**0.2 * float(abs(old[np.isfinite(old)]).max(initial=0))
                same = np.isclose(*pair, max(1e-6, eps**0.5), slack, equal_nan=True)
                same |= ratio & np.isnan(old)
            if not same.all():
                index = np.argwhere(~same)[0].tolist() or ""
                return f"result{path}{index} is {new[~same][0]} against {old[~same][0]}"
        return ""


def pack(arrays: Arrays) -> bytes:
    """An npz archive. A dtype that NumPy lacks, such as bfloat16, is stored as its bits."""
    archive = io.BytesIO()
    native = [a if a.dtype.isbuiltin == 1 else a.view(f"u{a.itemsize}") for a in arrays]
    np.savez(archive, *native)
    return archive.getvalue()


def stored_arrays(content: bytes) -> Arrays:
    """The arrays of ``pack``. View each as its own dtype."""
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        return [archive[f"arr_{i}"] for i in range(len(archive))]


def unpack(content: bytes, like: Sequence[Any]) -> Arrays:
    """The inverse of ``pack``, given anything with the arrays' dtypes."""
    return [a.view(each.dtype) for a, each in zip(stored_arrays(content), like, strict=True)]

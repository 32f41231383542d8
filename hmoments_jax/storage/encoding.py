"""A result as JSON and a list of arrays, and back.

None, booleans, whole numbers and text stand for themselves. Anything else is an object whose
``type`` is a name in lower case, from here or from ``tables.py``, or a class in ``kinds.py``.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from hmoments_jax.core.display import Rows
from hmoments_jax.core.errors import InputError
from hmoments_jax.core.inputs import known
from hmoments_jax.core.status import Status
from hmoments_jax.storage import kinds

_SEQUENCES: dict[str, type] = {"tuple": tuple, "list": list, "frozenset": frozenset, "set": set}
_TABLE_LIBRARIES = "pandas", "datetime"


class Refusal(Exception):
    """Why a file that may be whole cannot be loaded."""


class Encoder:
    """Turns values into JSON, and collects their arrays. One that occurs twice is kept once."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._seen: dict[int, tuple[Any, dict[str, Any]]] = {}

    def __call__(self, value: Any, place: str) -> Any:
        kind = type(value)
        if value is None or (isinstance(value, int | str) and kind is not Status):
            return value
        if isinstance(value, jax.Array | np.generic) or kind is np.ndarray:
            if id(value) not in self._seen:  # holding the value keeps its id its own
                self._seen[id(value)] = value, self._array(value, place)
            return self._seen[id(value)][1]
        if isinstance(value, float):
            return {"type": "float", "value": repr(float(value))}
        if kind is Rows:
            value, kind = list(value), list
        if kind in _SEQUENCES.values():
            items = [self(each, f"{place}[{i}]") for i, each in enumerate(value)]
            return {"type": kind.__name__, "items": items}
        if kind is dict:
            pairs = [[self(k, place), self(each, f"{place}[{k!r}]")] for k, each in value.items()]
            return {"type": "dict", "items": pairs}
        if isinstance(value, jax.tree_util.PyTreeDef):
            return {"type": "structure", "of": self(value.unflatten([0] * value.num_leaves), place)}
        if kinds.is_stored(kind):
            fields = kinds.fields_of(value).items()
            encoded = {name: self(each, f"{place}.{name}") for name, each in fields}
            return {"type": kind.__name__, "fields": encoded}
        if kind.__module__.partition(".")[0] in _TABLE_LIBRARIES:
            from hmoments_jax.storage import tables  # which loads pandas

            if parts := tables.parts_of(value):
                return {"type": parts[0], "parts": [self(each, place) for each in parts[1:]]}
        raise InputError(
            f"{place} is a {kind.__name__}, which cannot be saved. A file takes no code, but the "
            "library's results and laws, arrays, pandas tables, numbers, dates and text, and "
            "lists, tuples and dicts of those."
        )

    def _array(self, value: Any, place: str) -> dict[str, Any]:
        if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            bits = self(jax.random.key_data(value), place)
            return {"type": "key", "bits": bits, "generator": str(jax.random.key_impl(value))}
        if (cells := known(value)) is None:
            raise InputError(
                f"{place} is traced, or lies on other hosts. Save it outside jit, vmap and grad, "
                "once this process holds all of it."
            )
        if cells.dtype == object:
            items = [self(each, f"{place}.flat[{i}]") for i, each in enumerate(cells.flat)]
            return {"type": "objects", "shape": cells.shape, "items": items}
        if cells.dtype.kind not in "biufcmMU" and not jnp.issubdtype(cells.dtype, jnp.number):
            raise InputError(f"{place} is an array of {cells.dtype}. Save numbers, dates or text.")
        node: dict[str, Any] = {"type": "numpy", "index": len(self.arrays)}
        if isinstance(value, jax.Array):
            node |= {"type": "jax", "weak": jax.typeof(value).weak_type}
        elif isinstance(value, np.generic):
            node["type"] = "scalar"
        if cells.dtype.isbuiltin == 2:  # such as bfloat16, which a NumPy file cannot name
            node["dtype"], cells = cells.dtype.name, cells.view(f"u{cells.itemsize}")
        self.arrays.append(cells)
        return node


class Decoder:
    """The inverse of ``Encoder``, given a way to read the array with an index."""

    def __init__(self, read: Callable[[int], np.ndarray]) -> None:
        self._read, self._made = read, dict[int, Any]()
        #: The ids of the arrays that JAX will use in their stored precision.
        self._exact: set[int] = set()
        #: Whether JAX, being set to 32 bits, has rounded an array.
        self.rounded = False

    def __call__(self, node: Any) -> Any:
        if node is None or isinstance(node, bool | int | str):
            return node
        match name := node["type"]:
            case "float":
                return float(node["value"])
            case "dict":
                return {self(key): self(value) for key, value in node["items"]}
            case "objects":
                return np.fromiter(map(self, node["items"]), object).reshape(node["shape"])
            case "structure":
                return jax.tree.structure(self(node["of"]))
            case "key":
                return jax.random.wrap_key_data(self(node["bits"]), impl=node["generator"])
            case "numpy" | "jax" | "scalar":
                if node["index"] not in self._made:
                    cells = self._read(node["index"])
                    self._made[node["index"]] = array = self._array(node, cells)
                    if cells.dtype != np.float64 or jnp.result_type(float) == np.float64:
                        self._exact.add(id(array))
                return self._made[node["index"]]
        if name in _SEQUENCES:
            return _SEQUENCES[name](map(self, node["items"]))
        if name in kinds.HOMES:
            fields = {field: self(value) for field, value in node["fields"].items()}
            if name == "Optimum" and not self._exact.issuperset(
                map(id, jax.tree.leaves(fields["point"]))
            ):  # a fit's coordinates mean another law in another precision
                raise Refusal(
                    "it holds a fit that was made in float64, which float32 would misread. First "
                    "call jax.config.update('jax_enable_x64', True)."
                )
            return kinds.build(kinds.class_named(name), fields)
        from hmoments_jax.storage import tables  # which loads pandas

        if name not in tables.BUILDERS:
            raise InputError(f"it names the unknown type {name!r}")
        return tables.BUILDERS[name](*map(self, node["parts"]))

    def _array(self, node: Mapping[str, Any], cells: np.ndarray) -> Any:
        if "dtype" in node:
            cells = cells.view(jnp.dtype(node["dtype"]))
        if node["type"] != "jax":
            return cells[()] if node["type"] == "scalar" else cells
        # A scalar that came from a Python number must go on adapting to the arrays beside it.
        weak = node["weak"] and not cells.ndim and cells.dtype == jnp.result_type(cells.item())
        array = jax.device_put(cells.item() if weak else cells)
        if array.dtype != cells.dtype:
            with np.errstate(over="ignore"):
                self.rounded |= not np.array_equal(cells.astype(array.dtype), cells, equal_nan=True)
        return array

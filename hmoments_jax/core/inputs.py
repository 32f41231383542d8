"""Turn what users pass into arrays, or say what is wrong with it.

Shapes and options are always checked. Values are checked wherever they are known, which is
everywhere but under a JAX transformation. pandas and polars are recognised without importing them.
"""

import functools
import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core
from jax.typing import ArrayLike

from hmoments_jax.core.errors import CellError, InputError, TooFewRowsError, advice
from hmoments_jax.core.protocols import Tabular

#: Numbers: a NumPy or JAX array, a pandas or polars table or series, or nested sequences.
Data: TypeAlias = ArrayLike | Tabular | Sequence["Data"]

_BRIEF = 80
_DROP = " Drop or replace such values."
_DROP_OR_KEEP = advice(" Drop or replace such values, or pass", "missing", "keep")

with jax.core.eval_context():  # the import itself may happen under a transformation
    _UNTRACED = core.get_opaque_trace_state()


def known(value: Any) -> np.ndarray | None:
    """The value as a NumPy array, or None if it is traced or lives on other hosts."""
    if isinstance(value, jax.core.Tracer):
        return None
    if isinstance(value, jax.Array) and not value.is_fully_addressable:
        return None
    return np.asarray(value)


def snapshot(value: Any) -> Any:
    """A copy, if it is a NumPy array.

    JAX may read one in place after a call has returned (jax-ml/jax#37830), so a user who then
    wrote to it would change the result.
    """
    return value.copy("K") if isinstance(value, np.ndarray) else value


def is_tracing() -> bool:
    """Whether this call is under a JAX transformation, whatever its arguments are."""
    return core.get_opaque_trace_state() != _UNTRACED


def library_of(value: Any) -> str:
    """The table library that a value comes from, or an empty string."""
    return _library_of_type(value.__class__)


@functools.lru_cache(maxsize=256)
def _library_of_type(kind: type) -> str:
    modules = {base.__module__.partition(".")[0] for base in kind.__mro__}
    return next((name for name in ("pandas", "polars") if name in modules), "")


def spelled(label: object) -> str:
    """A label as text, without the midnight of a date."""
    return str(label).removesuffix(" 00:00:00")


def brief(value: object) -> str:
    """A user's value for a message: itself if it is short, and else its type."""
    text = repr(value)
    if isinstance(value, str) and len(text) > _BRIEF:
        return text[:_BRIEF] + "..."
    return text if len(text) <= _BRIEF and "\n" not in text else f"<{type(value).__name__}>"


def _place(source: Any, index: tuple[int, ...]) -> str:
    """Where a cell is, by position and by its labels if it has any."""
    if len(index) not in (1, 2):
        return f" at index {index}" if index else ""
    place = f" at row {index[0]}"
    if library_of(source) == "pandas" and str(source.index[index[0]]) != str(index[0]):
        place += f" ({spelled(source.index[index[0]])})"
    return f"{place}, {column_name(source, index[1])}" if len(index) == 2 else place


def column_name(source: Any, column: int) -> str:
    """A column of a table by its position, and by its label if it has one."""
    if library_of(source) and str(source.columns[column]) != str(column):
        return f"column {column} ({source.columns[column]!r})"
    return f"column {column}"


def _cells(value: Any, name: str) -> np.ndarray:
    """The cells of any container, as objects unless all of them are plain numbers."""
    library = library_of(value)
    if library == "polars":
        table = value if hasattr(value, "columns") else value.to_frame()
        if not all(kind.is_numeric() for kind in table.dtypes):
            return np.array(table.rows(), dtype=object).reshape(value.shape)
    if library:
        cells = value.to_numpy()
        if library == "pandas" and cells.dtype.kind not in "fiu":
            return value.astype(object).where(value.notna(), None).to_numpy()
        return cells
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(np.result_type(value.dtype, np.float32)), np.nan)
    try:
        cells = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Make it rectangular.") from None
    return np.asarray(value, dtype=object) if cells.dtype.kind in "US" else cells


def _all_booleans(cells: np.ndarray) -> bool:
    return cells.dtype == object and all(isinstance(cell, bool | np.bool_) for cell in cells.flat)


def _from_objects(cells: np.ndarray, source: Any, name: str) -> np.ndarray:
    for index, cell in np.ndenumerate(cells):
        real = isinstance(cell, numbers.Number) and not isinstance(cell, complex | bool)
        if not real and cell is not None:
            kind = "the text" if isinstance(cell, str) else f"the {type(cell).__name__}"
            where = (
                f"{name} has {kind} {brief(cell)}{_place(source, index)}, where a number belongs."
            )
            remedy = " Correct it, or leave out columns of dates and names."
            raise CellError(where, remedy, argument=name, index=index)
    return cells.astype(float)


def as_floats(
    value: Data,
    name: str,
    *,
    allow_nan: bool = False,
    allow_inf: bool = False,
    allow_bool: bool = False,
    nan_remedy: str = _DROP,
    copy: bool = True,
) -> Array:
    """An array of float32 or float64, of any shape, or of booleans if those are allowed.

    Host data stays a NumPy array, which a compiled function takes faster than it could be moved.
    Without ``copy``, the caller must take a ``snapshot`` before JAX sees it.
    """
    if isinstance(value, list | tuple) and any(
        isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)
    ):
        value = jnp.asarray(value)
    array: Any = value if isinstance(value, jax.Array) else _cells(value, name)
    if allow_bool and (array.dtype == bool or _all_booleans(array)):
        return array.astype(bool)
    if array.dtype == object:
        if not array.ndim and not isinstance(array[()], numbers.Number | str | None):
            raise wrong_kind(value, name, "numbers")
        array = _from_objects(array, value, name)
    elif isinstance(array.dtype, np.dtype) and array.dtype.char in "fd":
        array = snapshot(array) if copy else array  # the usual case, so it is tested early
    elif jnp.issubdtype(array.dtype, jnp.integer):
        array = array.astype(float)
    elif not jnp.issubdtype(array.dtype, jnp.floating):
        raise InputError(f"{name} has dtype {array.dtype}. Pass real numbers.")
    elif array.dtype.itemsize < 4:
        array = array.astype(np.float32)

    cells = known(array)
    if cells is not None and not np.isfinite(cells).all():
        bad = (np.isnan(cells) & (not allow_nan)) | (np.isinf(cells) & (not allow_inf))
        if bad.any():
            index = tuple(int(i) for i in np.argwhere(bad)[0])
            what = "a missing value (NaN)" if np.isnan(cells[index]) else "an infinite value"
            others = f", and {bad.sum() - 1} more that are not finite" if bad.sum() > 1 else ""
            where = f"{name} has {what}{_place(value, index)}{others}."
            remedy = nan_remedy if np.isnan(cells[index]) else _DROP
            raise CellError(where, remedy, argument=name, index=index)
    return array


def require_rows(rows: int, least: int, purpose: str, remedy: str = "") -> None:
    """Refuse a sample that is too short for its purpose."""
    if rows < least:
        cause = f"{purpose} needs at least {least} rows, but the returns have {rows}."
        remedy = f" Rows are periods and columns are assets: pass a longer sample{remedy}."
        raise TooFewRowsError(cause, remedy, rows=rows, least=least)


def as_returns(
    x: Data, name: str = "x", *, allow_nan: bool = False, nan_remedy: str = _DROP, copy: bool = True
) -> Array:
    """Returns as given: one series (n,) or a table (n, p)."""
    array = as_floats(x, name, allow_nan=allow_nan, nan_remedy=nan_remedy, copy=copy)
    if array.ndim not in (1, 2):
        raise InputError(
            f"{name} has shape {array.shape}, but returns have shape (periods, assets). "
            "For a batch of samples use jax.vmap."
        )
    if array.size == 0:
        raise InputError(f"{name} is empty, with shape {array.shape}. Pass some rows of returns.")
    return array


def as_gappy_returns(x: Data, name: str, missing: str, copy: bool = True) -> Array:
    """Returns for a function with the option ``missing``, which the error for a gap names."""
    return as_returns(x, name, allow_nan=missing != "error", nan_remedy=_DROP_OR_KEEP, copy=copy)


def as_table(x: Data, name: str = "x", *, allow_nan: bool = False) -> Array:
    """Returns as a table (n, p). One series becomes one column."""
    array = as_returns(x, name, allow_nan=allow_nan)
    return array[:, None] if array.ndim == 1 else array


def has_labels(value: Any) -> bool:
    """Whether it is a mapping, a pandas object or a polars table."""
    library = library_of(value)
    is_table = library == "pandas" or (library == "polars" and hasattr(value, "columns"))
    return is_table or isinstance(value, Mapping)


def refuse_labels(value: Any, name: str) -> None:
    """Refuse per-asset input with labels, since matching it by position could be silently wrong."""
    if has_labels(value):
        raise InputError(
            f"{name} has labels, but this function matches assets by position and would ignore "
            "them. Use hm.labelled, or pass a plain array in the order of the columns."
        )


def as_weights(weights: Data, assets: int, name: str = "weights", *, batch: bool = False) -> Array:
    """One number per asset, (p,). With ``batch``, any leading axes are allowed: (..., p)."""
    refuse_labels(weights, name)
    array = as_floats(weights, name)
    if array.shape[-1:] != (assets,) or (array.ndim > 1 and not batch):
        raise InputError(
            f"{name} has shape {array.shape}, but there are {assets} assets. "
            f"Pass one number per asset: a vector of length {assets}."
        )
    return array


def asymmetry(entries: np.ndarray) -> tuple[int, ...] | None:
    """An entry that changes when its indices are reordered, by more than float32's rounding.

    Numbers that were saved from float32 come back as float64, so the dtype does not tell.
    """
    sizes = np.abs(entries).reshape(len(entries), -1).max(axis=1)
    # An entry is judged by its calmest asset, so that a wild one hides nothing.
    allowed = functools.reduce(np.minimum, np.ix_(*[sizes] * entries.ndim)) * 3e-4
    allowed = np.maximum(allowed, np.finfo(entries.dtype).eps ** 0.5 * sizes.max())
    for axis in range(1, entries.ndim):
        gap = np.abs(entries - entries.swapaxes(0, axis)) - allowed
        if gap.max() > 0:
            return tuple(int(i) for i in np.unravel_index(gap.argmax(), gap.shape))
    return None


def require_choice(value: Any, choices: Collection[Any], name: str) -> None:
    """Refuse an option that is not among the choices."""
    if not isinstance(value, str | numbers.Integral | None) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise InputError(f"Unknown {name} {brief(value)}. Choose from {listed}.")


def as_list(values: Any) -> list[Any]:
    """Several values, or one alone, as a list. Text is one value."""
    return list(values) if np.iterable(values) and not isinstance(values, str) else [values]


def as_count(value: Any, name: str, least: int = 1) -> int:
    """A whole number that fixes a shape, and so cannot be traced."""
    if isinstance(value, jax.core.Tracer):
        raise InputError(f"{name} fixes a shape, so it cannot be traced. Pass a Python int.")
    is_key = isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
    number = np.asarray(None if is_key else value)
    if number.ndim or number.dtype.kind not in "iu" or number < least:
        raise InputError(f"{name} is {brief(value)}. Pass a whole number of at least {least}.")
    return int(number)


def as_number(value: Data, name: str, *, least: float | None = None) -> Array:
    """One finite number, checked against its least value where it is known."""
    number = as_floats(value, name)
    if number.ndim:
        raise InputError(
            f"{name} has shape {number.shape}. Pass one number; for many use jax.vmap."
        )
    if least is not None:
        refuse_values(number, name, lambda x: x < least, f"Pass a number of at least {least:g}.")
    return number


def require_key(key: Any) -> None:
    """Refuse anything but one JAX random key, typed or raw."""
    typed = isinstance(key, jax.Array) and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    raw = getattr(key, "dtype", None) == np.uint32
    if not (typed or raw) or key.shape != (() if typed else (2,)):
        raise InputError(f"key is {brief(key)}. Pass one random key, such as jax.random.key(0).")


def require(holds: Any, message: str) -> None:
    """Refuse input for which a condition is known to fail."""
    value = known(holds)
    if value is not None and not value.all():
        raise InputError(message)


def refuse_values(value: Data, name: str, is_bad: Callable[[Any], Any], remedy: str) -> None:
    """Refuse known numbers that are out of range, and name the first."""
    cells = known(value)
    if cells is not None and np.any(bad := is_bad(cells)):
        raise InputError(f"{name} {'holds' if cells.ndim else 'is'} {cells[bad][0]:g}. {remedy}")


#: What a function may want of a result that it cannot take whole.
_PARTS = {
    "Labelled": ".returns or .comoments()",
    "LabelledFit": ".result or .result.distribution",
    "LabelledForecast": ".result",
    "LabelledLaw": ".result",
    "LabelledOptimum": ".weights or .result.weights",
    "LikelihoodFit": ".distribution",
    "OptimalPortfolio": ".weights",
}


def wrong_kind(value: object, name: str, wanted: str) -> InputError:
    """The error for an argument of a type that cannot be used."""
    kind = type(value).__name__
    hint = f" You may mean its {_PARTS[kind]}." if kind in _PARTS else ""
    return InputError(f"{name} is of type {kind}. Pass {wanted}.{hint}")


def common_shape(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape to which the named shapes broadcast."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise InputError(
            f"The shapes do not broadcast: {listed}. Pass shapes that broadcast together."
        ) from None


def refuse_batch(shape: tuple[int, ...], of: str) -> None:
    """Refuse what ``jax.vmap`` stacked to this shape, where it is used outside ``jax.vmap``."""
    if shape:
        raise InputError(
            f"This is a batch of {of}, of shape {shape}. Use it under jax.vmap, or pick one with "
            "jax.tree.map(lambda leaf: leaf[i], batch)."
        )

"""How a result prints: a title, its numbers in short tables, and its status in words.

Arrays of one shape share a table, and so do nested results that have the same fields.
"""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from hmoments_jax.core.inputs import known
from hmoments_jax.core.status import Status, status_names
from hmoments_jax.core.text import Blocks, Table, as_html, as_text

#: A table of more rows than this shows only its first and last five. Named rows are worth more.
MOST_ROWS, MOST_NAMED_ROWS = 12, 40
_FEW, _MOST_ENTRIES, _LONGEST_LINE, _LONGEST_CELL = 6, 60, 100, 70
_Entries: TypeAlias = dict[tuple[str, ...], Any]


class Shown:
    """Prints in a terminal and in a notebook. Without a status, a short one takes one line."""

    def _title(self) -> str:
        """A class that has a title of its own shows no more than that inside another result."""
        return type(self).__name__

    def _public(self) -> dict[str, Any]:
        """What it holds in public. They may be tracers, batches or placeholders."""
        values: Any = self
        if dataclasses.is_dataclass(values):
            names = [each.name for each in dataclasses.fields(values) if each.repr]
        else:
            names = list(vars(self))
        return {name: getattr(self, name) for name in names if not name.startswith("_")}

    def _shown(self) -> dict[str, Any]:
        """What to print of one result with known values. A column of text labels its rows."""
        return self._public()

    def _blocks(self) -> Blocks:
        return blocks_of(self)

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str | None:
        """None leaves a notebook to the ``__repr__`` of a user's subclass."""
        ours = type(self).__repr__.__module__.startswith("hmoments_jax.")
        return as_html(self._blocks()) if ours else None


def print_well(kind: type) -> None:
    """Make a named tuple, which can have no base class, print as ``Shown`` does."""
    for name in ("_blocks", "__repr__", "_repr_html_"):
        setattr(kind, name, vars(Shown)[name])


@jax.tree_util.register_pytree_with_keys_class
class Rows(Shown, list[Any]):
    """A list of named tuples of one kind, which prints as a table."""

    def tree_flatten_with_keys(self) -> tuple[list[Any], None]:
        return [(jax.tree_util.SequenceKey(i), row) for i, row in enumerate(self)], None

    @classmethod
    def tree_unflatten(cls, _: None, rows: Any) -> "Rows":
        return cls(rows)

    def _blocks(self) -> Blocks:
        return _tables_of_rows("Rows", self) if _is_rows(self) else [repr(list(self))]


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(hasattr(x, "_fields") for x in value)


def _cells(value: Any) -> np.ndarray | None:
    """The numbers, if they can be had."""
    if isinstance(value, jax.Array | np.ndarray | np.generic | int | float):
        with contextlib.suppress(OverflowError, RuntimeError, TypeError):  # huge, deleted or a key
            return known(value)
    return None


def is_known(result: Any) -> bool:
    """Whether it holds no tracer and no placeholder."""
    leaves = jax.tree.leaves(result)
    return not any(isinstance(leaf, jax.core.Tracer | jax.ShapeDtypeStruct) for leaf in leaves)


def _contents(result: Any) -> dict[str, Any]:
    if not isinstance(result, Shown):
        return result._asdict()
    if is_known(result):
        # Printing must not fail, on a batch or on whatever jax.tree.map has made of a result.
        with contextlib.suppress(Exception):
            return result._shown()
    return result._public()


def _title(result: Any) -> str:
    with contextlib.suppress(Exception):
        return result._title()
    return type(result).__name__


def _inside(value: Any) -> Mapping[Any, Any] | None:
    """The parts of a value that has parts."""
    if isinstance(value, Shown):
        plain = type(value)._title is Shown._title and type(value).__repr__ is Shown.__repr__
        return _contents(value) if plain else None
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(value._fields, value, strict=True))
    if isinstance(value, tuple | list) and not _is_rows(value):
        return (
            dict(enumerate(value))
            if any(getattr(x, "ndim", 0) or _inside(x) for x in value)
            else None
        )
    return value if isinstance(value, Mapping) else None


def _entries(parts: Mapping[Any, Any], path: tuple[str, ...] = ()) -> Iterator[Any]:
    for name, value in parts.items():
        if (inner := _inside(value)) is not None:
            yield from _entries(inner, (*path, str(name)))
        elif value is not None and not (isinstance(value, tuple) and not value):
            yield (*path, str(name)), value


def _are_codes(cells: np.ndarray) -> bool:
    return cells.dtype.kind in "iu" and bool(np.all((cells >= 0) & (cells < len(Status))))


def _is_all_ok(path: tuple[str, ...], value: Any) -> bool:
    return path[-1] == "status" and (cells := _cells(value)) is not None and not cells.any()


def _number(value: float) -> str:
    return (
        "NaN" if np.isnan(value) else f"{value:,.1f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    )


def _column(cells: np.ndarray, name: str = "") -> list[str]:
    """Figures with the same decimals, unless that would hide the smallest of them."""
    if name.endswith("status") and _are_codes(cells):
        return status_names(cells)
    if not jnp.issubdtype(cells.dtype, jnp.floating):
        return [str(cell) for cell in cells]
    cells = cells.astype(float) + 0.0
    sizes = np.abs(cells[np.isfinite(cells) & (cells != 0)])
    if len(cells) > 1 and sizes.size and 1e-4 <= sizes.max() < 1e3:
        decimals = 3 - int(np.floor(np.log10(sizes.max())))
        decimals += sizes.min() < 10.0 ** (1 - decimals)
        if sizes.min() >= 10.0 ** (1 - decimals):
            return ["NaN" if np.isnan(cell) else f"{cell:.{decimals}f}" for cell in cells]
    return list(map(_number, cells))


def _cell(value: Any, name: str = "") -> str:
    """Anything, in one short line."""
    cells = _cells(value)
    if cells is not None and cells.ndim == 0:
        return _column(cells[None], name)[0]
    if cells is not None and cells.ndim == 1 and len(cells) <= _FEW:
        return f"[{', '.join(_column(cells, name))}]"
    if hasattr(value, "shape") and hasattr(value, "dtype") and not isinstance(value, Shown):
        return f"{value.dtype}[{', '.join(map(str, value.shape))}]"
    if isinstance(value, Shown) and type(value)._title is not Shown._title:
        return _title(value)
    text = value if isinstance(value, str) else repr(value)
    if "\n" in text and not isinstance(value, str):
        return f"<{type(value).__name__}>"
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 3] + "..."


def table_of(columns: Mapping[str, np.ndarray]) -> Table:
    """A row for each index of arrays that have one shape."""
    first = next(iter(columns.values()))
    most_rows = MOST_NAMED_ROWS if first.dtype.kind == "U" else MOST_ROWS
    kept = np.arange(first.size) if first.size <= most_rows else np.r_[:5, -5:0] % first.size
    cells = {name: _column(each.flat[kept], name) for name, each in columns.items()}
    if first.dtype.kind != "U":
        places = np.transpose(np.unravel_index(kept, first.shape))
        cells = {"": [", ".join(map(str, place)) for place in places]} | cells
    rows = [list(row) for row in zip(*cells.values(), strict=True)]
    if len(kept) < first.size:
        rows.insert(5, ["..."] * len(cells))
    return Table(rows, list(cells))


def _grids(singles: _Entries) -> Iterator[Table]:
    """Tables of the nested results that have the same fields, which leave ``singles``."""
    fields: dict[tuple[str, ...], list[str]] = {}
    for *owner, name in singles:
        fields.setdefault(tuple(owner), []).append(name)
    for names in dict.fromkeys(map(tuple, fields.values())):
        owners = [owner for owner, own in fields.items() if owner and tuple(own) == names]
        if len(owners) > 1 and len(set(map(len, owners))) == 1:
            cells = [[_cell(singles.pop((*o, name)), name) for name in names] for o in owners]
            labels = [".".join(owner) for owner in owners]
            if len(names) > max(4, len(owners)):
                cells, labels, names = np.transpose(cells).tolist(), list(names), tuple(labels)
            yield Table([[a, *b] for a, b in zip(labels, cells, strict=True)], ["", *names])


def status_lines(codes: Any) -> list[str]:
    """A sentence for each status among the codes, with how many have it."""
    cells = _cells(codes)
    if cells is None or not _are_codes(cells):
        return []
    return [
        f"Status {status_names(code)}"
        + (f" ({count:,} of {cells.size:,})" if count < cells.size else "")
        + f": {Status(code).message}."
        for code, count in zip(*np.unique(cells, return_counts=True), strict=True)
    ]


def _one_line(title: str, contents: dict[str, Any]) -> str | None:
    """As a call of its constructor, if that hides nothing and is short."""
    arrays = [cells for _, value in _entries(contents) if (cells := _cells(value)) is not None]
    if any(each.ndim > 1 or each.size > _FEW for each in arrays):
        return None
    parts = {
        name: repr(value) if type(value) in (str, float) else _cell(value)
        for name, value in contents.items()
        if value is not None
    }
    line = f"{title}({', '.join(f'{name}={text}' for name, text in parts.items())})"
    return line if len(line) <= _LONGEST_LINE and "..." not in line else None


def _tables_of_rows(name: str, rows: Sequence[Any]) -> Blocks:
    columns = (
        np.array([np.nan if cell is None else cell for cell in column])
        for column in zip(*rows, strict=True)
    )
    return [
        f"{name}, {len(rows):,} in all:",
        table_of(dict(zip(rows[0]._fields, columns, strict=True))),
    ]


def blocks_of(result: Any) -> Blocks:
    """The sentences and tables that show a result."""
    title, contents = _title(result), _contents(result)
    if "status" not in contents and "(" not in title and (line := _one_line(title, contents)):
        return [line]
    sentences, codes = status_lines(contents.get("status")), contents.get("status")
    if sentences and not getattr(codes, "ndim", 0):
        contents = {name: value for name, value in contents.items() if name != "status"}
    entries = [entry for entry in _entries(contents) if not (sentences and _is_all_ok(*entry))]
    # Matrices are listed entry by entry if there is nothing else to see.
    shapes = {cells.shape for _, value in entries if (cells := _cells(value)) is not None} - {()}
    only = shapes.pop() if len(shapes) == 1 else None
    singles: _Entries = {}
    by_shape: dict[tuple[int, ...], dict[str, np.ndarray]] = {}
    lists: list[str | Table] = []
    for path, value in entries[:_MOST_ENTRIES]:
        cells, name = _cells(value), ".".join(path)
        if _is_rows(value):
            lists += _tables_of_rows(name, value)
        elif cells is None or not cells.ndim or not cells.size:
            singles[path] = value
        elif cells.ndim == 1 or cells.shape == getattr(codes, "shape", None) or cells.shape == only:
            by_shape.setdefault(cells.shape, {})[name] = cells
        elif cells.ndim == 2 and cells.shape[1] <= _FEW:
            columns = {f"{name}[{i}]": column for i, column in enumerate(cells.T)}
            by_shape.setdefault(cells.shape[:1], {}).update(columns)
        else:
            singles[path] = value
    tables = [*map(table_of, by_shape.values()), *_grids(singles)]
    if singles:
        tables.append(Table([[".".join(p), _cell(value, p[-1])] for p, value in singles.items()]))
    more = [f"And {len(entries) - _MOST_ENTRIES:,} more fields."] * (len(entries) > _MOST_ENTRIES)
    return [title, *tables, *lists, *more, *sentences]

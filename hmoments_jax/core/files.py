"""Output files. An old one is replaced only by a complete new one."""

import contextlib
import csv
import io
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hmoments_jax.core.atomic import write_whole
from hmoments_jax.core.errors import FileError, InputError

# A spreadsheet runs a cell that starts with one of these, full-width forms included.
_FORMULA_SIGNS = tuple("=+-@＝＋－＠")


def _refusal(path: str | os.PathLike[str], reason: str) -> FileError:
    return FileError(f"Cannot write {path}: {reason}", path=os.fspath(path))


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a place where no file can be written. Call it before the work that fills the file."""
    target = Path(os.path.realpath(path))
    if os.path.isdir(target):
        raise _refusal(path, "it is a folder. Pass the name of a file.")
    if not os.path.isdir(target.parent):
        raise _refusal(path, f"there is no folder {target.parent}. Create it.")
    needed = [path] if os.path.exists(path) else []
    if not _is_stream(path):
        needed.append(target.parent)
    if not all(os.access(each, os.W_OK) for each in needed):
        raise _refusal(path, "permission denied. Choose another place.")


def require_own_file(out: Path, flag: str, inputs: Iterable[Path | None]) -> None:
    """Refuse an output that cannot be written, or that would replace an input."""
    require_writable(out)
    for each in inputs:
        with contextlib.suppress(OSError):  # one of the two does not exist
            if each is not None and out.samefile(each):
                raise InputError(f"{flag} {out} would replace the input {each}. Pass another name.")


def _is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether it is a pipe or a device, which must be written to and not replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def write_file(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write a file whole or not at all. Text is UTF-8, and links and permissions are kept."""
    require_writable(path)
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    try:
        if _is_stream(path):
            Path(path).write_bytes(data)
        else:
            write_whole(Path(os.path.realpath(path)), data)
    except OSError as error:
        remedy = "Any earlier file there is unchanged. Mend that, or choose another place."
        raise _refusal(path, f"{error.strerror or error}. {remedy}") from error


def _cell(value: Any) -> Any:
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, int | float):
        return value
    text = str(value)
    runs = text.lstrip().startswith(_FORMULA_SIGNS) or text.startswith(("\t", "\r", "\n"))
    return f"'{text}" if runs else text


def write_csv(path: str | os.PathLike[str], rows: Iterable[Mapping[str, object]]) -> None:
    """A CSV file with a column for every key of the rows, and numbers at full precision.

    None and NaN are empty cells. Text is quoted, and gets an apostrophe in front where a
    spreadsheet would take it for a formula.
    """
    rows = list(rows)
    columns = list(dict.fromkeys(name for row in rows for name in row))
    buffer = io.StringIO()
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    text = buffer.getvalue()
    # Excel reads UTF-8 only after a byte-order mark.
    write_file(path, text if text.isascii() else f"\ufeff{text}")

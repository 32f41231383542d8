"""Open a file of any format that we read. Its first bytes tell which, not its name."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from hmoments_jax.core.errors import FileError, InputError, advice, message_of
from hmoments_jax.data.excel import excel_grids, require_small_sheets
from hmoments_jax.data.grid import Grid
from hmoments_jax.data.limits import require_bytes
from hmoments_jax.data.names import named
from hmoments_jax.data.parquet import parquet_grid
from hmoments_jax.data.text import text_grid

_PACKED: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP, _OLD_EXCEL, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_DAMAGE = OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError


@contextlib.contextmanager
def blaming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put a file's name before the errors that reading it raises."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is a {type(path).__name__}. Pass the path of a file.")
    try:
        yield
    except ValueError as error:
        raise FileError(f"{os.fspath(path)}: ", message_of(error), path=os.fspath(path)) from None


def read_grids(
    path: str | os.PathLike[str],
    notes: list[str],
    sheet: str | None = None,
    encoding: str | None = None,
) -> dict[str, Grid]:
    """The sheets that are not empty, by name. Text and Parquet have one sheet, without a name."""
    try:
        with Path(path).expanduser().open("rb") as file:
            require_bytes(os.fstat(file.fileno()).st_size)
            raw = _read(file)
    except OSError as error:
        raise InputError(f"it cannot be opened ({error.strerror}). Check the path.") from None
    try:
        raw = _unpacked(raw)
        if raw.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                require_bytes(sum(member.file_size for member in archive.infolist()))
                require_small_sheets(archive)
    except _DAMAGE as error:
        raise InputError(f"it cannot be unpacked ({error}). Save or download it again.") from None

    if raw.startswith((_ZIP, _OLD_EXCEL)):
        grids = excel_grids(raw, sheet)
    elif sheet is not None:
        raise InputError(advice("it is not a workbook. Leave out", "sheet", sheet))
    else:
        is_parquet = raw.startswith(_PARQUET) and b"\0" in raw
        grids = {"": parquet_grid(raw) if is_parquet else text_grid(raw, encoding, notes)}
    if not any(grids.values()):
        raise InputError("it is empty. Check that the table was saved.")
    return {name: grid for name, grid in grids.items() if grid}


def _read(stream: io.BufferedIOBase) -> bytes:
    """A stream's bytes. A pipe or a packed file does not tell its size beforehand."""
    content = io.BytesIO()
    while chunk := stream.read(1 << 20):
        content.write(chunk)
        require_bytes(content.tell())
    return content.getvalue()


def _unpacked(raw: bytes) -> bytes:
    for mark, unpack in _PACKED.items():
        if raw.startswith(mark):
            with unpack(io.BytesIO(raw)) as stream:
                return _read(stream)
    if not raw.startswith(_ZIP):
        return raw
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(names):
            return raw
        names = [name for name in names if not Path(name).name.startswith(".")]
        if len(names) != 1:
            raise InputError(f"the archive holds {named(names) or 'nothing'}. Unpack one file.")
        require_bytes(archive.getinfo(names[0]).file_size)
        return archive.read(names[0])

"""Files that are either complete or absent."""

import contextlib
import os
import secrets
import shutil
from pathlib import Path


def _link(temporary: Path, path: Path) -> None:
    """Give a file a second name, unless that name is taken."""
    try:
        os.link(temporary, path)
    except OSError:  # the name is taken, or the file system has no hard links
        if not path.exists():
            os.replace(temporary, path)


def _flush_folder(folder: Path) -> None:
    """Make a new name survive a power cut, on systems that can flush a folder."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_whole(path: Path, content: bytes, *, replace: bool = True) -> None:
    """Write a temporary file, flush it to disk, and only then give it its name.

    Without ``replace`` an existing file stays, so of two writers the first wins.
    """
    temporary = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            with contextlib.suppress(OSError):
                shutil.copymode(path, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        (os.replace if replace else _link)(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)
    _flush_folder(path.parent)

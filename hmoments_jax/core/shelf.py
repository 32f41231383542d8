"""A private folder of bounded size, from which a file comes back intact or not at all."""

import contextlib
import functools
import hashlib
import os
import re
import secrets
from pathlib import Path

MOST_BYTES = 256 * 2**20
_OUR_NAMES = re.compile(r"[0-9a-f]{64}\.(program|part)")
_CHECKSUM_BYTES = 32


def _is_private(status: os.stat_result) -> bool:
    """Whether only this user can write to it. Windows has no such modes, but private profiles."""
    return os.name != "posix" or (status.st_uid == os.geteuid() and not status.st_mode & 0o022)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


class Shelf:
    """Files named by a SHA-256 in hexadecimal. Processes may share it, and no fault is raised."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def is_usable(self) -> bool:
        """Make the folder if need be, and tell whether it is this user's alone."""
        try:
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            return _is_private(self.folder.stat())
        except OSError:
            return False

    def get(self, name: str) -> bytes | None:
        path = self.folder / f"{name}.program"
        try:
            with path.open("rb") as file:
                if not _is_private(os.fstat(file.fileno())):
                    return None
                checksum, content = file.read(_CHECKSUM_BYTES), file.read(MOST_BYTES)
        except OSError:
            return None
        if checksum != _checksum(name, content):
            return None
        with contextlib.suppress(OSError):
            os.utime(path)
        return content

    def put(self, name: str, content: bytes) -> None:
        """Nothing is flushed: what a power cut spoils fails its checksum."""
        part = self.folder / f"{secrets.token_hex(32)}.part"
        with contextlib.suppress(OSError):
            try:
                with open(part, "xb", opener=functools.partial(os.open, mode=0o600)) as file:
                    file.write(_checksum(name, content) + content)
                os.replace(part, self.folder / f"{name}.program")
            finally:
                part.unlink(missing_ok=True)
            self._trim()

    def _trim(self) -> None:
        """Delete the files that have gone unused for longest, until the rest fit."""
        files = []
        for entry in os.scandir(self.folder):
            if _OUR_NAMES.fullmatch(entry.name):
                with contextlib.suppress(OSError):  # another process may be trimming too
                    files.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
        total = 0
        for _, size, path in sorted(files, reverse=True):
            if (total := total + size) > MOST_BYTES:
                with contextlib.suppress(OSError):
                    os.unlink(path)

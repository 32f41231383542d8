"""A run's folder: one header and a file per batch. docs/checkpoint-format.md has the format.

No file is ever changed, none is removed until another holds all that it did, and any two batches of
a run agree where they overlap. So there is no lock, and runs that share a folder do no harm.
"""

import base64
import contextlib
import functools
import hashlib
import json
import os
import platform
import re
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jax import Array

from hmoments_jax import __version__
from hmoments_jax.core.atomic import write_whole
from hmoments_jax.core.errors import CheckpointError, InputError
from hmoments_jax.studies.engine.layout import Arrays, Layout, is_key, pack
from hmoments_jax.studies.engine.migration import Migration
from hmoments_jax.studies.engine.stack import Stack
from hmoments_jax.studies.engine.summary import RunningSummary

Collector: TypeAlias = Stack | RunningSummary

FORMAT = "hmoments-monte-carlo"
VERSION = 2
#: Version 1 has no ``function`` in its header, and is otherwise the same.
_READABLE = (1, VERSION)
_HEADER = "run.json"
_MIXED = "mixed"
_BATCH = re.compile(r"(\d{10})-(\d{10})-[0-9a-f]{16}\.npz")
_ELSEWHERE = "Go back to what it was made with, or choose another folder."


@functools.cache
def versions() -> dict[str, str]:
    """The versions that the numbers depend on."""
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "numpyro")}
    return {"hmoments_jax": __version__, **libraries, "python": platform.python_version()}


def plain_design(value: Any, place: str = "design") -> Any:
    """A design as strict JSON would give it back. Infinity and NaN become their names."""
    if isinstance(value, np.ndarray | np.generic | jax.Array) and not is_key(value):
        value = value.tolist()
    if isinstance(value, Mapping):
        plain = {str(k): plain_design(item, f"{place}[{k!r}]") for k, item in value.items()}
        if len(plain) == len(value) and all(isinstance(k, str | int | float) for k in value):
            return plain
    elif isinstance(value, list | tuple | range):
        return [plain_design(item, f"{place}[{i}]") for i, item in enumerate(value)]
    elif isinstance(value, float) and not np.isfinite(value):
        return str(value)
    elif isinstance(value, str | int | float | None):
        return value
    raise InputError(
        f"{place} is {value!r:.60}, which is not plain data. Describe the study with numbers, "
        "text, None, arrays, lists, and dicts with distinct names as keys."
    )


def identity(key: Array, design: Any, mode: str, layout: Layout) -> dict[str, Any]:
    """What makes two runs the same run, but for the function itself."""
    typed = key if is_key(key) else jax.random.wrap_key_data(key)
    numbers = np.asarray(jax.random.key_data(typed)).tolist()
    return {
        "key": {"impl": str(jax.random.key_impl(typed)), "data": numbers},
        "design": design,
        "mode": mode,
        "results": layout.describe(),
    }


def first_difference(old: Any, new: Any, place: str = "") -> str:
    """Where two nests of plain data differ, or an empty string."""
    if old == new:
        return ""
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        name = next(name for name in new if old[name] != new[name])
        return first_difference(old[name], new[name], f"{place}[{name!r}]" if place else name)
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new) and old:
        i = next(i for i in range(len(new)) if old[i] != new[i])
        return first_difference(old[i], new[i], f"{place}[{i}]")
    return f"{place} is {old!r:.200} there and {new!r:.200} here"


def _checksum(header: Mapping[str, Any]) -> str:
    content = {name: value for name, value in header.items() if name != "checksum"}
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class _Batch(NamedTuple):
    start: int
    stop: int
    name: str


def _plan(
    saved: Iterable[_Batch], replications: int, divisible: bool
) -> tuple[set[_Batch], list[tuple[int, int]]]:
    """Which saved batches to use, and the ranges that they leave to be run."""
    used, gaps, position = set(), [], 0
    for batch in sorted(saved, key=lambda batch: (batch.start, -batch.stop)):
        fits = position <= batch.start and batch.stop <= replications
        helps = max(position, batch.start) < min(batch.stop, replications)
        if fits or (divisible and helps):
            used.add(batch)
            gaps.append((position, batch.start))
            position = batch.stop
    return used, [
        (start, stop) for start, stop in [*gaps, (position, replications)] if start < stop
    ]


class Checkpoint:
    """The folder of one run. ``open`` comes first, and ``begin`` next if the folder is new."""

    def __init__(self, folder: Any) -> None:
        if not isinstance(folder, str | os.PathLike) or folder == "":
            raise InputError(f"checkpoint is {folder!r}. Pass the path of a folder.")
        self.folder = Path(folder).expanduser().absolute()
        self.header: dict[str, Any] = {}
        #: Whether the next batch comes from a function that the header does not describe.
        self.mixing = False
        self._migration: Migration

    def refusal(self, reason: str, remedy: str = _ELSEWHERE) -> CheckpointError:
        cause = f"The checkpoint {self.folder} {reason}. It was left as it is. "
        return CheckpointError(cause, remedy, path=str(self.folder))

    def _write(self, name: str, content: bytes) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            write_whole(self.folder / name, content, replace=False)
        except (FileExistsError, NotADirectoryError):
            raise self.refusal("is a file, or lies in one", "Pass a folder.") from None
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to the checkpoint {self.folder}: {error.strerror or error}. The "
                "batches saved so far are intact. Once that is mended, run again to resume.",
            ) from None

    def _batches(self) -> list[_Batch]:
        matches = (_BATCH.fullmatch(path.name) for path in self.folder.glob("*.npz"))
        return sorted(_Batch(int(each[1]), int(each[2]), each[0]) for each in matches if each)

    def _name(self, start: int, stop: int, content: bytes) -> str:
        """A batch's name vouches for its content, its range and the run that it belongs to."""
        span = f"{start:010}-{stop:010}"
        digest = hashlib.sha256(f"{self.header['checksum']}{span}".encode())
        digest.update(content)
        return f"{span}-{digest.hexdigest()[:16]}.npz"

    def _read_header(self) -> dict[str, Any]:
        restore = "Restore that file from a copy, or choose another folder."
        try:
            header = json.loads((self.folder / _HEADER).read_bytes())
        except FileNotFoundError:
            raise self.refusal(f"is damaged: it has batches but no {_HEADER}", restore) from None
        except ValueError:
            raise self.refusal(f"is damaged: {_HEADER} is not JSON", restore) from None
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise self.refusal(f"has a {_HEADER} of another format", restore)
        if header.get("version") not in _READABLE:
            raise self.refusal(
                f"has format version {header.get('version')!r}, and this release reads only up "
                f"to {VERSION}",
                "Upgrade hmoments-jax, or choose another folder.",
            )
        if header.get("checksum") != _checksum(header):
            raise self.refusal(f"is damaged: {_HEADER} does not match its checksum", restore)
        return header

    def version(self) -> int | None:
        """Read the header, and give its format version. None for a folder that holds no run."""
        if self._batches() or (self.folder / _HEADER).exists():
            self.header = self._read_header()
        return self.header.get("version")

    def open(self, run: dict[str, Any]) -> bool:
        """Whether the folder holds a run, which must then have this identity."""
        found = self.version() is not None
        self._migration = Migration((self.header if found else run)["results"], run["results"])
        if not found:
            return False
        saved, run = (
            {name: self.header[name] for name in run},
            run | {"results": self._migration.results},
        )
        old, new = (" ".join(leaf["path"] for leaf in each["results"]) for each in (saved, run))
        if difference := first_difference(old, new, "results") or first_difference(saved, run):
            raise self.refusal(f"belongs to another run: {difference}")
        return True

    def begin(self, about: dict[str, Any], first: Arrays) -> bool:
        """Write the header, with replication 0. False if another run has just written its own."""
        header = {"format": FORMAT, "version": VERSION, **about, "versions": versions()}
        header["first"] = base64.b64encode(pack(first)).decode()
        header["checksum"] = _checksum(header)
        self._write(_HEADER, json.dumps(header, indent=1).encode() + b"\n")
        self.header = self._read_header()
        return self.header["checksum"] == header["checksum"]

    def is_mixed(self) -> bool:
        """Whether a changed function has added batches."""
        return (self.folder / _MIXED).exists()

    def first(self, layout: Layout) -> Arrays:
        """The leaves of replication 0."""
        return self._migration.leaves(base64.b64decode(self.header["first"]), layout.leaves)

    def leading(self, most: int, divisible: bool) -> tuple[int, int]:
        """Where the first saved replications end, near ``most``, and where all saved ones do."""
        saved = self._batches()
        everything = max((batch.stop for batch in saved), default=0)
        if not divisible:
            most = max(most, min((batch.stop for batch in saved), default=0))
        gaps = _plan(saved, most, divisible)[1]
        return gaps[0][0] if gaps else most, everything

    def resume(self, collector: Collector, replications: int) -> list[tuple[int, int]]:
        """Check every saved batch, collect those of use, and give the ranges still to run."""
        saved = self._batches()
        used, _ = _plan(saved, replications, collector.divisible)
        for batch in saved:
            try:
                content = (self.folder / batch.name).read_bytes()
            except FileNotFoundError:  # another run has replaced it with a longer one
                used.discard(batch)
                continue
            if self._name(batch.start, batch.stop, content) != batch.name:
                raise self.refusal(
                    f"is damaged: {batch.name} does not match its checksum",
                    "Delete that file, and its replications will be run again.",
                )
            if batch not in used:
                continue
            if isinstance(collector, Stack):
                rows = (batch.stop - batch.start,)
                collector.add(batch.start, self._migration.leaves(content, collector.state, rows))
            else:
                collector.restore(self._migration.totals(content))
        return _plan(used, replications, collector.divisible)[1]

    def save(self, start: int, stop: int, arrays: Arrays) -> None:
        if self.mixing and not self.is_mixed():
            self._write(_MIXED, b"")
        stacked = self.header["mode"] == Stack.mode
        content = pack(self._migration.to_store(arrays) if stacked else arrays)
        self._write(self._name(start, stop, content), content)

    def save_totals(self, stop: int, totals: Arrays) -> None:
        """Save a summary from 0 on, in place of shorter ones. The shortest stays, as a sample."""
        self.save(0, stop, totals)
        for batch in [each for each in self._batches() if each.start == 0 and each.stop < stop][1:]:
            with contextlib.suppress(OSError):
                (self.folder / batch.name).unlink()

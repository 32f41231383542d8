"""The saved file: a ZIP archive of one JSON document and NumPy arrays, each with a checksum."""

import io
import json
import os
import zipfile
from typing import Any, BinaryIO

import numpy as np

from hmoments_jax import __version__
from hmoments_jax.core.errors import FileError, InputError, warn
from hmoments_jax.core.files import write_file
from hmoments_jax.core.inputs import wrong_kind
from hmoments_jax.storage.encoding import Decoder, Encoder, Refusal

FORMAT, VERSION = "hmoments-jax result", 1
_DOCUMENT = "result.json"


def _require_path(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise wrong_kind(path, "path, the first argument,", "the name of a file")


def save(path: str | os.PathLike[str], result: Any) -> None:
    """Write a result to a file that ``hm.load`` opens in this release and in every later one.

    The file is replaced whole or not at all. It holds every array bit for bit, and no code. An
    estimate, a forecast and a fit hold the returns behind them, and so does their file.

    Args:
        path: The file's name, which is used as it is. ``.hm`` is the usual ending.
        result: An estimate, law, fit, forecast, optimum, backtest or other result, labelled or not,
            single or a batch. Or a dict, list or tuple of those, with any arrays, pandas tables,
            numbers and text. Functions and classes of your own are refused.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "law.hm")
        ...     hm.save(path, {"monthly": hm.CornishFisher(0.01, 0.05, -0.5, 3.0)})
        ...     print(f"{hm.load(path)['monthly'].icdf(0.01):.4f}")
        -0.1353
    """
    _require_path(path)
    encoder, content = Encoder(), io.BytesIO()
    try:
        tree = encoder(result, "result")
    except RecursionError:
        raise InputError("result holds itself, or is nested too deeply to be saved.") from None
    document = {"format": FORMAT, "version": VERSION, "release": __version__, "result": tree}
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), json.dumps(document))
        for index, cells in enumerate(encoder.arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=cells.nbytes > 1 << 30) as member:
                np.lib.format.write_array(member, cells, allow_pickle=False)
    write_file(path, content.getvalue())


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """All of a member, since its checksum is compared only at the end."""
    if archive.getinfo(name).compress_type != zipfile.ZIP_STORED:
        raise InputError(f"{name} is compressed")  # and so could be of any size
    return archive.read(name)


def _read(file: BinaryIO) -> tuple[Any, bool]:
    """The result, and whether it was rounded."""
    start = file.read(30 + len(_DOCUMENT))
    if not start:
        raise Refusal("it is empty. Save the result again.")
    if not (b"PK\x03\x04".startswith(start[:4]) and _DOCUMENT.encode().startswith(start[30:])):
        raise Refusal("hm.save did not write it, or its start is damaged.")
    if not zipfile.is_zipfile(file):
        raise Refusal("it is cut short, or its end is damaged. Copy it or save it again.")
    with zipfile.ZipFile(file) as archive:
        document = json.loads(_member(archive, _DOCUMENT))
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise Refusal("hm.save did not write it.")
        if document["version"] > VERSION:
            raise Refusal(
                f"it has format version {document['version']!r}, from release "
                f"{document.get('release')!r}, and this release reads only up to {VERSION}. "
                "Upgrade hmoments-jax."
            )

        def array(index: int) -> np.ndarray:
            content = io.BytesIO(_member(archive, f"{index}.npy"))
            return np.lib.format.read_array(content, allow_pickle=False)

        decoder = Decoder(array)
        return decoder(document["result"]), decoder.rounded


def load(path: str | os.PathLike[str]) -> Any:
    """The result that ``hm.save`` wrote. Loading runs no code from the file.

    Arrays go to JAX's default device. Unless JAX is set to 64 bits, those saved in float64 are
    rounded to float32, with a warning, and a likelihood fit that was made in float64 is refused.

    Args:
        path: The file.

    Raises:
        FileError: With the reason, if it is missing, cut short, damaged or of a newer format.

    Examples:
        >>> try:
        ...     hm.load("absent.hm")
        ... except hm.errors.FileError as error:
        ...     print(error)
        Cannot load absent.hm: No such file or directory.
    """
    _require_path(path)

    def refused(reason: object) -> FileError:
        return FileError(f"Cannot load {path}: {reason}", path=os.fspath(path))

    try:
        file = open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise refused(f"{error.strerror}.") from None
    try:
        with file:
            result, rounded = _read(file)
    except Refusal as reason:
        raise refused(reason) from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # damage can take any form
        raise refused(f"it is damaged ({error}). Copy it or save it again.") from error
    if rounded:
        warn(
            f"{path} holds numbers of 64 bits, which were rounded to 32. To keep their digits, "
            "call jax.config.update('jax_enable_x64', True) before loading.",
            argument="path",
        )
    return result

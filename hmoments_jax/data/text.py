"""Delimited text as a grid."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

from hmoments_jax.core.errors import InputError
from hmoments_jax.data.grid import Grid
from hmoments_jax.data.limits import require_cells
from hmoments_jax.data.names import INVISIBLE

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
# The comma comes last, since it is also a decimal mark.
_SEPARATORS = "\t;|,"
# Python keeps a byte that is not UTF-8 as U+DC00 plus the byte.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_PADDED = re.compile(r"\t?([;|,])\t?")
_SPACED = re.compile(r"\s*\S{4,} +[-+(.]?\d")
NOT_UTF8 = "The file is not UTF-8, so its encoding was taken to be Windows-1252."
_FORMATS = "Save the table as CSV, Excel or Parquet."


def text_grid(raw: bytes, encoding: str | None, notes: list[str]) -> Grid:
    """The cells of a text file, with its encoding, line ends and separator worked out."""
    lines = _lines(raw, encoding, notes)
    head = list(itertools.islice(lines, 200))
    if re.match(r'<[!?]|<html|<table|\[?\s*\{\s*"', "".join(head[:3]).lstrip(), re.I):
        raise InputError(f"it holds HTML, XML or JSON. {_FORMATS}")
    declared = re.fullmatch(r'"?sep=([^"\s]|\t)"?\s*', head[0], re.I) if head else None
    if declared:
        head[0] = "\n"
    separator = declared[1] if declared else _separator(head)
    return Grid.from_rows(_rows(itertools.chain(head, lines), separator), separator)


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:1000]
    if b"\0" not in start:
        return None
    # Without a mark, UTF-16 shows in the zero half of most characters.
    for encoding, high in ("utf-16-le", start[1::2]), ("utf-16-be", start[::2]):
        if 0.4 * len(start) < high.count(0) > 0.9 * start.count(0):
            return encoding
    raise InputError(f"it is not a text file. {_FORMATS}")


def _lines(raw: bytes, encoding: str | None, notes: list[str]) -> Iterator[str]:
    encoding, errors = encoding or _marked_encoding(raw), "strict"
    try:
        raw.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            raise InputError(f"it is not valid {encoding}. Save it again, as UTF-8.") from None
        errors = "surrogateescape"
        notes.append(NOT_UTF8)
    for line in io.TextIOWrapper(io.BytesIO(raw), encoding or "utf-8", errors):
        text = line if line.isascii() else INVISIBLE.sub("", line.translate(_WINDOWS))
        yield text.rstrip("\x1a\0")


def _separator(head: list[str]) -> str:
    """The separator that most lines of data hold."""
    lines = [line[:10_000] for line in head if line.strip()]
    data = [line for line in lines if re.match(r"[^\w#]*\d", line)]
    words = [line for line in lines if line not in data]
    lone = data and all(re.fullmatch(r"-?\d+(,\d+)?%?\s*", line) for line in data)
    if lone and words and "," not in "".join(words):
        return ";"  # one name above one column of numbers with decimal commas
    lines = data or lines
    unquoted = [re.sub(r'"[^"]*"', "text", line).strip(" \n") for line in lines]
    # A tab that only pads another separator, or ends a line, separates nothing.
    unquoted = [_PADDED.sub(r"\1", each) if "\t" in each else each for each in unquoted]
    unquoted = [line.rstrip() for line in unquoted]
    counts = {mark: sum(mark in line for line in unquoted) for mark in _SEPARATORS}
    most = max(counts.values())
    if sum(bool(_SPACED.match(line)) for line in unquoted) > 2 * most:
        return " "
    return next((mark for mark in _SEPARATORS if counts[mark] > 0.7 * most), ",")


def _rows(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    def checked() -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            if len(line) > 10_000:
                columns = len(line.split()) if separator == " " else line.count(separator) + 1
                require_cells(0, columns, f"line {number}")
            yield line

    swallowed = re.compile(rf"\n\W?\d[\d./-]{{5,}}\W?{re.escape(separator)}")
    reader = csv.reader(checked(), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(map(swallowed.search, cells)):
                raise csv.Error("a quote is not closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} is not CSV ({error}). Check its quotes.") from None

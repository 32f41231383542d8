"""Numbers as people write them."""

import math
import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hmoments_jax.core.errors import InputError, advice
from hmoments_jax.data.grid import Cells, Grid, Positions, distinct, matches
from hmoments_jax.data.limits import require_cells

_MISSING = {"", ".", "..", "-", "--", "–", "—", "na", "n/a", "n.a.", "nan", "null", "none"}
_MISSING |= {"<na>", "#na", "#n/a", "#n/a n/a", "#nv", "nd", "missing", "\\n"}
_SPELLING = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("\xa0\u202f\u2009", " ")
    | dict.fromkeys("$€£¥₹'’")
    | dict(zip("．，－＋％（）", ".,-+%()", strict=True))
)
# Digits stand alone, or in groups of three, or in India's groups of two before the last three.
_GRAMMAR = (
    r"[+-]?(\d+|[1-9]\d{{0,2}}([{group} ]\d{{3}})+|[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}}"
    r"|(?=[{mark}]\d))([{mark}]\d*)?([eE][+-]?\d+)?"
)
_NUMBER = {
    ".": re.compile(_GRAMMAR.format(mark=".", group=",")),
    ",": re.compile(_GRAMMAR.format(mark=",", group=".")),
}
_VOTES = 200


class Numbers(NamedTuple):
    #: The numbers as written, before any percent sign is applied. NaN where there is none.
    values: np.ndarray
    #: Which cells have a percent sign.
    percent: np.ndarray
    #: Which cells hold neither a number nor a word for a missing one.
    text: np.ndarray


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def parse_number(cell: str, mark: str) -> float | None:
    """The number in a cell with this decimal mark, before any percent sign is applied.

    A missing value is NaN, and anything else that is not a finite number is None.
    """
    if is_missing(cell):
        return math.nan
    if len(cell) > 100:
        return None
    text = cell
    if not _NUMBER[mark].fullmatch(text):
        # Exports write ="0.5" to keep a spreadsheet from reformatting the number.
        text = re.sub(r'^="(.*)"$', r"\1", text).translate(_SPELLING).replace("%", "", 1).strip()
        if text.startswith("(") and text.endswith(")"):
            text = "-" + text[1:-1]
        elif text.endswith("-"):
            text = "-" + text[:-1]
        text = re.sub(r"^([+-]) +", r"\1", text).strip()
        if not _NUMBER[mark].fullmatch(text):
            return None
    group = "," if mark == "." else "."
    value = float(text.replace(group, "").replace(" ", "").replace(mark, "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    if cell[:1].isalpha() or is_missing(cell):
        return False
    return any(parse_number(cell, mark) is not None for mark in ".,")


def are_words(cells: Cells) -> bool:
    """Whether a column's first few different cells are mostly not numbers."""
    labels = [label for label in cells.unique()[:50].to_pylist() if not is_missing(label)]
    return 2 * sum(map(is_number, labels)) < len(labels)


def from_percent(values: np.ndarray) -> np.ndarray:
    """Fractions, to the last bit as they would be written: 1.19 gives 0.0119, as ``/`` does not."""
    fractions = values / 100
    short = np.round(np.clip(fractions, -1e3, 1e3), 12)
    return np.where(np.abs(short - fractions) <= np.spacing(np.abs(fractions)), short, fractions)


def decimal_mark(grid: Grid, rows: Positions, columns: Positions) -> str:
    """The decimal mark that reads most of the first cells that tell the two apart."""
    # Semicolons are the sign of a country where 1.234 may well be a whole number.
    doubted = ".," if grid.separator == ";" else ","
    votes: list[str] = []
    doubtful = None
    for _, cells in grid.batches(rows, columns):
        for found in cells.filter(matches(cells, r"\PL*[.,].*")).unique():
            cell = found.as_py()
            marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(marks) == 1:
                votes += marks
                if len(votes) == _VOTES:
                    return max(".,", key=votes.count)
            elif marks and not is_missing(cell) and any(mark in cell for mark in doubted):
                doubtful = doubtful or cell
    if doubtful and not votes:
        if "%" in doubtful:  # no percentage runs into thousands
            return "," if "," in doubtful else "."
        raise InputError(
            f"the mark in {doubtful!r} could be a decimal mark or could group thousands. ",
            advice("Pass", "decimal", ".", ",", after=" to say which is the decimal mark."),
        )
    return max(".,", key=votes.count)


def parse_numbers(grid: Grid, rows: Positions, columns: Positions, mark: str) -> Numbers:
    """The numbers where some rows and columns cross."""
    shape = len(rows), len(columns)
    require_cells(shape[0] * shape[1], what="the table")
    numbers = Numbers(np.empty(shape), np.empty(shape, bool), np.empty(shape, bool))
    for part, cells in grid.batches(rows, columns):
        for whole, piece in zip(numbers, _parse(cells, mark), strict=True):
            whole[part] = piece.reshape(-1, len(columns))
    return numbers


def _parse(cells: Cells, mark: str) -> Numbers:
    """Arrow converts the plain cells, and ``parse_number`` each different one of the others."""
    plain = matches(cells, rf"-?\d{{1,20}}([{mark}]\d{{1,40}})?(e[+-]?\d\d?)?%?")
    digits = pc.ascii_rtrim(cells.filter(plain), "%")
    values, text = np.empty(len(cells)), np.zeros(len(cells), bool)
    pointed = digits if mark == "." else pc.replace_substring(digits, ",", ".")
    values[plain] = pointed.cast(pa.float64())
    others, which = distinct(cells.filter(~plain))
    parsed = [parse_number(cell, mark) for cell in others]
    values[~plain] = np.array(parsed, float)[which]
    text[~plain] = np.array([value is None for value in parsed], bool)[which]
    percent = pc.match_substring(cells, "%").to_numpy(zero_copy_only=False)
    return Numbers(values, percent & ~text, text)

"""The cells of a sheet as text, whichever format they came from."""

import array
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hmoments_jax.data.limits import require_cells

#: An Arrow array of text, which takes a few bytes a cell where a list takes sixty.
Cells: TypeAlias = pa.Array
Positions: TypeAlias = Sequence[int] | np.ndarray

# Cells are converted this many at a time, so that scratch memory does not grow with the file.
_BATCH = 250_000


def as_cells(texts: Sequence[str]) -> Cells:
    return pa.array(texts, pa.large_string())


def matches(cells: Cells, pattern: str) -> np.ndarray:
    """Which cells a regular expression matches in full, in any case."""
    found = pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True)
    return found.to_numpy(zero_copy_only=False)


def distinct(cells: Cells) -> tuple[list[str], np.ndarray]:
    """The different texts in order of appearance, and which of them each cell holds."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


@dataclasses.dataclass(frozen=True)
class Grid:
    """The rows that are not blank, each up to its last filled cell."""

    #: Every row's cells, end to end and trimmed, and then one empty cell.
    cells: Cells
    #: Where each row starts among the cells, and how many it has.
    starts: np.ndarray
    widths: np.ndarray
    #: The line of the file, or the row of the sheet, that each row came from.
    lines: np.ndarray
    separator: str = ""

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[int, list[str]]], separator: str = "") -> "Grid":
        """The grid of some line numbers and their cells."""
        batches, widths, lines, total = [], array.array("q"), array.array("q"), 0
        batch: list[str] = []
        for line, cells in rows:
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                batch += cells
                widths.append(len(cells))
                lines.append(line)
            if len(batch) >= _BATCH:
                total += len(batch)
                require_cells(total)
                batches.append(pc.utf8_trim_whitespace(as_cells(batch)))
                batch = []
        batches.append(pc.utf8_trim_whitespace(as_cells([*batch, ""])))
        sizes = np.array(widths)
        starts = np.cumsum(sizes) - sizes
        return cls(pa.concat_arrays(batches), starts, sizes, np.array(lines), separator)

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, i: int) -> list[str]:
        return self.cells.slice(self.starts[i], self.widths[i]).to_pylist()

    def text(self, i: int) -> str:
        """A row as the words of a title or a note."""
        return " ".join(filter(None, self.row(i)))

    def take(self, rows: Positions, columns: Positions) -> Cells:
        """The cells where some rows and columns cross, row by row."""
        across = np.asarray(columns, int)
        inside = across < self.widths[rows, None]
        places = np.where(inside, self.starts[rows, None] + across, len(self.cells) - 1)
        return self.cells.take(places.ravel())

    def cell(self, row: int, column: int) -> str:
        return self.take([row], [column])[0].as_py()

    def batches(self, rows: Positions, columns: Positions) -> Iterator[tuple[slice, Cells]]:
        """The same cells as ``take``, some rows at a time."""
        step = max(1, _BATCH // len(columns))
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            yield part, self.take(rows[part], columns)

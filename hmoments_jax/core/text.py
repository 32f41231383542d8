"""Sentences and small tables, as plain text or as HTML. Users' names stay text in both."""

import html
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

_WIDTH = 100


class Table(NamedTuple):
    """Rows of cells, whose first cell is a label."""

    rows: list[list[str]]
    header: list[str] | None = None


Blocks: TypeAlias = Sequence[str | Table]


def printable(text: object) -> str:
    """Text with its control characters spelled out, so that a name cannot steer its display."""
    return "".join(c if c.isprintable() or c == "\xa0" else repr(c)[1:-1] for c in str(text))


def _lines(table: Table) -> Iterator[str]:
    """Columns that do not fit follow below, with the labels repeated."""
    rows = [table.header, *table.rows] if table.header else table.rows
    labels, *columns = ([printable(cell) for cell in each] for each in zip(*rows, strict=True))
    lines = start = [label.ljust(max(map(len, labels))) for label in labels]
    for column in columns:
        width = max(map(len, column))
        if lines is not start and len(lines[0]) + 2 + width > _WIDTH:
            yield from (*lines, "")
            lines = start
        lines = [f"{line}  {cell.rjust(width)}" for line, cell in zip(lines, column, strict=True)]
    yield from lines


def as_text(blocks: Blocks) -> str:
    """A line for each sentence, and an empty line between two tables."""
    lines: list[str] = []
    for before, block in zip(["", *blocks], blocks, strict=False):
        if isinstance(block, str):
            lines.append(printable(block))
        else:
            lines += [""] * isinstance(before, Table) + [line.rstrip() for line in _lines(block)]
    return "\n".join(lines)


def _tagged(tag: str, text: object) -> str:
    return f"<{tag}>{html.escape(printable(text))}</{tag}>"


def _table_html(table: Table) -> str:
    head = "".join(_tagged("th", cell) for cell in table.header or ())
    body = "".join(
        f"<tr>{_tagged('th', label)}{''.join(_tagged('td', cell) for cell in cells)}</tr>"
        for label, *cells in table.rows
    )
    return f"<table>{head and f'<thead><tr>{head}</tr></thead>'}<tbody>{body}</tbody></table>"


def as_html(blocks: Blocks) -> str:
    parts = (_tagged("p", each) if isinstance(each, str) else _table_html(each) for each in blocks)
    # These classes keep a notebook from taking a name with dollar signs for a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

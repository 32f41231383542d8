"""Options and output that the commands share.

Nothing here imports JAX or pandas until it is called, so that ``--help`` is instant.
"""

import functools
import inspect
import json
import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, SupportsFloat, SupportsInt

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text
from typer.models import OptionInfo

from hmoments_jax.core.errors import InputError
from hmoments_jax.core.text import printable

File = Annotated[
    Path | None,
    typer.Argument(
        metavar="[FILE]",
        help="Returns or prices, as CSV, Excel or Parquet. Default: the example data.",
        show_default=False,
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print strict JSON in place of tables.")]
MinPeriods = Annotated[
    int | None,
    typer.Option(
        help="With --missing keep, how many returns an asset needs.", min=2, show_default="12"
    ),
]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The seed of the random numbers.")]
Replications = Annotated[int, typer.Option(min=2, help="How many samples to draw.")]


def option(text: str, *names: str, **settings: Any) -> OptionInfo:
    """``typer.Option``, with the help first."""
    return typer.Option(*names, help=text, **settings)


def with_flags(
    command: Callable[..., None], name: str, options: type, **defaults: object
) -> Callable[..., None]:
    """The command with a flag for each field of ``options``, in place of its parameter ``name``."""
    fields = inspect.signature(options).parameters

    @functools.wraps(command)
    def flagged(**given: object) -> None:
        given[name] = options(**{field: given.pop(field) for field in fields})
        command(**given)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != name]
    vars(flagged)["__signature__"] = inspect.Signature(
        [
            each.replace(kind=each.KEYWORD_ONLY, default=defaults.get(each.name, each.default))
            for each in (*own, *fields.values())
        ]
    )
    return flagged


def numbers_in(text: str, option: str, kind: type = int) -> tuple[Any, ...]:
    """The numbers in an option's value such as ``10,50``."""
    try:
        return tuple(kind(part) for part in text.split(","))
    except ValueError:
        what = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{option} is {text!r}. Pass {what} with commas, as in 10,50.") from None


def note(message: str) -> None:
    """Progress or a warning, on standard error."""
    print(printable(message), file=sys.stderr)


def say(text: str = "") -> None:
    """A line of the result, on standard output."""
    print(printable(text))


def status_name(code: SupportsInt) -> str:
    """``status_names`` of one code, for modules that must not import JAX as they load."""
    from hmoments_jax.core.status import status_names

    return status_names(int(code))


def figure(value: SupportsFloat, form: str = ".3f") -> str:
    """A number for a table, or ``n/a`` if it is not finite."""
    return format(float(value), form) if math.isfinite(float(value)) else "n/a"


def with_error(value: float, error: float, form: str = ".3f", error_form: str | None = None) -> str:
    """A number, and its standard error in parentheses."""
    return f"{figure(value, form)} ({figure(error, error_form or form)})"


def print_table(
    title: str, header: Sequence[object], rows: Iterable[Sequence[object]], labels: int = 1
) -> None:
    """A table whose first ``labels`` columns are text. No cell is cut or read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, name in enumerate(header):
        table.add_column(Text(printable(name)), justify="left" if i < labels else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=10_000)
    console.print(Text(f"\n{printable(title)}", style="bold"))
    console.print(table)


def print_figures(
    title: str,
    kind: str,
    rows: Iterable[tuple[object, Mapping[str, Any]]],
    columns: Mapping[str, tuple[str, str]],
) -> None:
    """A table of named rows. ``columns`` has the heading and the format of each key to show."""

    def cells(row: Mapping[str, Any]) -> list[str]:  # a column without a format is text
        return [figure(row[key], form) if form else row[key] for key, (_, form) in columns.items()]

    header = [kind, *(heading for heading, _ in columns.values())]
    print_table(title, header, ([name, *cells(row)] for name, row in rows))


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(result: Mapping[str, object]) -> str:
    """Strict JSON: arrays become lists, and numbers that are not finite become null."""
    return json.dumps(_plain(result), indent=2, allow_nan=False)


def print_json(result: Mapping[str, object]) -> None:
    print(json_text(result))

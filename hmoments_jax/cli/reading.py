"""The flags for reading a file, which every command that reads one shares.

A command asks for them with one parameter, ``*, reading: Reading``, and calls ``reading.load``.
"""

import csv
import dataclasses
import functools
import inspect
import io
import shlex
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from hmoments_jax.cli.common import note, option, with_flags
from hmoments_jax.core.errors import (
    FileError,
    InputError,
    InputWarning,
    Message,
    Option,
    message_of,
    warn,
)

if TYPE_CHECKING:
    import pandas as pd

_EXAMPLES = {
    "portfolios": "30 monthly portfolios from Kenneth French's data library",
    "stocks": "20 daily US stocks",
}
# These point at a part of one file, and so say nothing about another.
_PARTS = ["columns", "sheet", "table", "field", "date_column", "asset_column"]

_flag = functools.partial(option, rich_help_panel="Reading the file")
_held = functools.partial(option, rich_help_panel="Reading the weights")


@dataclasses.dataclass(frozen=True)
class Reading:
    """Each field is an option of ``read_returns``, and a flag."""

    kind: Annotated[Literal["returns", "prices"] | None, _flag("What the file holds.")] = None
    units: Annotated[
        Literal["fraction", "percent"] | None, _flag("The units of returns without a percent sign.")
    ] = None
    missing: Annotated[
        Literal["error", "drop", "drop_assets", "keep"], _flag("What to do about gaps.")
    ] = "error"
    columns: Annotated[str | None, _flag("The assets to read, as in A,B.", metavar="NAMES")] = None
    sheet: Annotated[str | None, _flag("The sheet of a workbook.", metavar="NAME")] = None
    table: Annotated[int | None, _flag("Which of several tables to read.", min=1)] = None
    field: Annotated[
        str | None, _flag("Which figure to read, such as Close or RETX.", metavar="NAME")
    ] = None
    date_column: Annotated[str | None, _flag("The column of dates.", metavar="NAME")] = None
    asset_column: Annotated[
        str | None, _flag("The column of assets in a long table.", metavar="NAME")
    ] = None
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, _flag("The order in dates such as 01/02/24.")
    ] = None
    decimal: Annotated[
        Literal[".", ","] | None, _flag("The decimal mark in numbers such as 1,234.")
    ] = None
    encoding: Annotated[
        str | None, _flag("The encoding of a text file, such as cp1250.", metavar="NAME")
    ] = None

    def require_unused(self) -> None:
        """Refuse flags that were given without a file."""
        given = [f.name for f in dataclasses.fields(self) if getattr(self, f.name) != f.default]
        if given:
            flags = ", ".join(map(_flag_name, given))
            raise InputError(f"The options for reading ({flags}) need a FILE to apply to.")

    def gaps(self, min_periods: int | None) -> dict[str, Any]:
        """The library's options for the gaps that reading leaves in the table."""
        if self.missing == "keep":
            return {"missing": "keep", "min_periods": min_periods}
        if min_periods is not None:
            raise InputError("--min-periods applies to gaps that are kept. Add --missing keep.")
        return {}

    def load(self, file: Path | None, example: str = "portfolios") -> "pd.DataFrame":
        """The file's returns, or the example's. ``attrs["source"]`` says which, in words."""
        from hmoments_jax.data import example_returns, read_returns

        if file is not None:
            options = dataclasses.asdict(self)
            if self.columns is not None:
                names = next(csv.reader([self.columns.replace("\n", " ")], skipinitialspace=True))
                options["columns"] = [name.strip() for name in names]
            returns, source = read_returns(file, **options), str(file)
            for line in returns.attrs["notes"]:
                note(in_flags(line))
        else:
            self.require_unused()
            try:
                returns, source = example_returns(example), f"example data: {_EXAMPLES[example]}"
            except ModuleNotFoundError:
                note("Using a simulated table. For real returns, install the examples extra.")
                returns, source = example_returns("simulated"), "simulated data"
        returns.attrs["source"] = source
        return returns

    def load_second(self, file: Path) -> "pd.DataFrame":
        """A further file, written like the first, but read whole."""
        whole: dict[str, Any] = dict.fromkeys(_PARTS)
        try:
            return dataclasses.replace(self, **whole).load(file)
        except FileError as error:
            if not any(name in _PARTS for name, _ in error.options):
                raise
            advice = " That flag applies to FILE alone, so save this table in a file of its own."
            raise FileError(message_of(error), advice, path=error.path) from None


@dataclasses.dataclass(frozen=True)
class Holdings:
    """Each field is an option of ``read_weights``, with ``weights_`` before it, and a flag."""

    weights_column: Annotated[str | None, _held("The heading of the weights.", metavar="NAME")] = (
        None
    )
    weights_asset_column: Annotated[
        str | None, _held("The heading of the names.", metavar="NAME")
    ] = None
    weights_units: Annotated[
        Literal["fraction", "percent"] | None, _held("The units of weights without a percent sign.")
    ] = None
    weights_decimal: Annotated[
        Literal[".", ","] | None, _held("The decimal mark in amounts such as 1,234.")
    ] = None
    weights_normalize: Annotated[
        bool, _held("Divide by the sum, as for market values.", "--weights-normalize")
    ] = False

    def load(self, file: Path | None, returns: "pd.DataFrame") -> "pd.Series | None":
        """The weights in a file, if one is given, by the names that match those of the returns."""
        from hmoments_jax.data import read_weights

        given = {name: value for name, value in dataclasses.asdict(self).items() if value}
        if file is None:
            if given:
                raise InputError(f"{_flag_name(min(given))} needs a file. Add --weights FILE.")
            return None
        options = {name.removeprefix("weights_"): value for name, value in given.items()}
        try:
            with warnings.catch_warnings(record=True) as doubts:
                warnings.simplefilter("always", InputWarning)
                weights = read_weights(file, assets=returns.columns, **options)
        except FileError as error:
            raise FileError(_of_weights(error), path=error.path) from None
        for line in weights.attrs["notes"]:
            note(line)
        for doubt in doubts:
            warn(_of_weights(doubt.message), argument="path")
        return weights


def _of_weights(cause: object) -> Message:
    """A message of ``read_weights``, with its options as the fields of ``Holdings``."""
    parts = message_of(cause).parts
    return Message(
        *(p if isinstance(p, str) else Option(f"weights_{p.name}", p.value) for p in parts)
    )


def _flag_name(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _as_flag(name: str, value: object) -> str:
    if value is True:
        return _flag_name(name)
    if isinstance(value, list):
        csv.writer(line := io.StringIO(), lineterminator="").writerow(value)
        value = line.getvalue()
    return f"{_flag_name(name)} {repr(value) if value in ('.', ',') else shlex.quote(str(value))}"


def in_flags(cause: object) -> str:
    """The library's advice in the command's words: ``units='percent'`` is ``--units percent``."""
    return message_of(cause).spelled(_as_flag)


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """The command with a flag for each field of ``Reading``, and of ``Holdings`` if it has them."""
    if "holdings" in inspect.signature(command).parameters:
        command = with_flags(command, "holdings", Holdings)
    return with_flags(command, "reading", Reading)

"""The flags for the tables that go with a file of stocks: the market, cash and market values."""

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from hmoments_jax.cli.common import note, option
from hmoments_jax.cli.reading import Reading, in_flags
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

_flag = functools.partial(option, rich_help_panel="The market, cash and market values")
_Units = Literal["fraction", "percent"] | None
#: The reading flags that hold for every file.
_SHARED = ("date_order", "decimal", "encoding")


class Tables(NamedTuple):
    """What the study reads. ``stocks.attrs["source"]`` says where the stocks are from."""

    stocks: "pd.DataFrame"
    market: "pd.Series"
    cash: "pd.Series | float"
    values: "pd.DataFrame | None"


@contextlib.contextmanager
def _reading(path: Path, flags: dict[str, str], *, rates: bool = False) -> Iterator[list[str]]:
    """Give the reader's errors, doubts and notes for a further file, with that file's own flags."""

    def reworded(cause: object) -> Message:
        parts = message_of(cause).parts
        foreign = any(isinstance(p, Option) and p.name not in (*flags, *_SHARED) for p in parts)
        return Message(
            *(
                p if isinstance(p, str) else p._replace(name=flags.get(p.name, p.name))
                for p in parts
            ),
            " That flag applies to FILE alone, so save this table in a plain file." * foreign,
        )

    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", InputWarning)
            yield notes
    except FileError as error:
        raise FileError(reworded(error), path=error.path) from None
    for line in notes:
        note(f"{path}: {in_flags(reworded(line))}")
    for doubt in doubts:
        # Returns on cash seldom fall below zero, which is no sign of prices.
        if not (rates and ("kind", "prices") in getattr(doubt.message, "options", ())):
            warn(f"{path}: ", reworded(doubt.message), argument="path")


def _one_series(path: Path, name: str, column: str | None, **options: Any) -> "pd.Series":
    """The only column of a file, or the one named. ``name`` starts the names of its flags."""
    from hmoments_jax.data import read_returns
    from hmoments_jax.data.names import named

    flags = {"columns": f"{name}_column", "units": f"{name}_units"}
    flags |= {"kind": "market_kind"} if name == "market" else {}
    with _reading(path, flags, rates=name != "market") as notes:
        table = read_returns(path, missing="keep", columns=column, **options)
        if table.shape[1] > 1:
            cause = f"{path}: it has the columns {named(table.columns)}. Choose one, as in "
            raise FileError(cause, Option("columns", table.columns[0]), ".", path=str(path))
        notes += table.attrs["notes"]
    return table.iloc[:, 0]


def _as_number(text: str | None) -> float | None:
    try:
        return float(text or "")
    except ValueError:
        return None


@dataclasses.dataclass(frozen=True)
class MarketOptions:
    """Each field is a flag."""

    market: Annotated[
        Path | None, _flag("The market's daily returns or prices.", metavar="FILE")
    ] = None
    market_column: Annotated[
        str | None, _flag("The market's column: in that file, or else in FILE.", metavar="NAME")
    ] = None
    market_kind: Annotated[
        Literal["returns", "prices"] | None, _flag("What that file holds, as --kind does for FILE.")
    ] = None
    market_units: Annotated[_Units, _flag("The units of its returns.")] = None
    market_is_excess: Annotated[
        bool, _flag("Cash is already taken off the market, as in Mkt-RF.", "--market-is-excess")
    ] = False
    risk_free: Annotated[
        str | None,
        _flag(
            "The return on cash: one day's as a fraction, or a file of daily or monthly returns.",
            metavar="NUMBER|FILE",
            show_default="0",
        ),
    ] = None
    risk_free_column: Annotated[str | None, _flag("Its column in that file.", metavar="NAME")] = (
        None
    )
    risk_free_units: Annotated[_Units, _flag("Its units in that file.")] = None
    market_values: Annotated[
        Path | None,
        _flag(
            "The stocks' market values by date, at least one a month.",
            metavar="FILE",
            show_default="equal weights",
        ),
    ] = None
    market_values_field: Annotated[
        str | None, _flag("Which figure of that file to read.", metavar="NAME")
    ] = None

    @property
    def cash_file(self) -> Path | None:
        """``--risk-free``, unless it is a number."""
        is_file = self.risk_free is not None and _as_number(self.risk_free) is None
        return Path(str(self.risk_free)) if is_file else None

    def _require(self, needed: object, what: str, *names: str) -> None:
        for name in names if needed is None else ():
            if getattr(self, name) not in (None, False):
                raise InputError(f"--{name.replace('_', '-')} needs {what}. Add it.")

    def _check(self, file: Path | None) -> None:
        self._require(file, "a FILE of stocks", *vars(self))
        self._require(self.market, "--market FILE", "market_kind", "market_units")
        self._require(self.cash_file, "--risk-free FILE", "risk_free_column", "risk_free_units")
        self._require(self.market_values, "--market-values FILE", "market_values_field")
        if file is not None and self.market is None and self.market_column is None:
            raise InputError(
                "The study needs the market's returns. Add --market FILE, or --market-column NAME "
                "for a column of FILE."
            )
        if self.market_kind == "prices" and self.market_units is not None:
            raise InputError("Prices have no units. Leave out --market-units.")
        if not math.isfinite(_as_number(self.risk_free) or 0):
            raise InputError(f"--risk-free is {self.risk_free}. Pass a finite number, or a file.")

    def load(self, file: Path | None, reading: Reading) -> Tables:
        """The stocks in a file with the tables that these flags name, or the example data."""
        from hmoments_jax.data.files import blaming
        from hmoments_jax.data.levels import read_levels
        from hmoments_jax.data.names import position
        from hmoments_jax.data.options import Options

        self._check(file)
        if file is None:
            return _examples(reading)
        stocks, shared = reading.load(file), {name: getattr(reading, name) for name in _SHARED}
        if self.market is not None:
            options = shared | {"kind": self.market_kind, "units": self.market_units}
            market = _one_series(self.market, "market", self.market_column, **options)
        else:
            names = list(stocks.columns)
            with blaming(file):
                market = stocks.pop(names[position(str(self.market_column), names, "column")])
            if stocks.empty:
                raise InputError(f"{file} holds only the market. Add a column for each stock.")
        cash: pd.Series | float = _as_number(self.risk_free) or 0.0
        if self.cash_file is not None:
            options = shared | {"kind": "returns", "units": self.risk_free_units}
            cash = _one_series(self.cash_file, "risk_free", self.risk_free_column, **options)
        values = None
        if self.market_values is not None:
            with _reading(self.market_values, {"field": "market_values_field"}) as notes:
                layout = Options(field=self.market_values_field, **shared)
                values = read_levels(self.market_values, layout)
                notes += values.attrs["notes"]
        return Tables(stocks, market, cash, values)


def _examples(reading: Reading) -> Tables:
    from hmoments_jax.data import example_returns

    try:
        market, cash = example_returns("index").iloc[:, 0], example_returns("factors")["RF"]
    except ModuleNotFoundError:
        raise InputError(
            "The example stocks need the examples extra. Install it, or pass a FILE of daily "
            "returns and --market FILE."
        ) from None
    return Tables(reading.load(None, example="stocks"), market, cash, None)

"""What the caller says about a file."""

import codecs
import dataclasses

from hmoments_jax.core.errors import InputError, Option, advice
from hmoments_jax.core.inputs import as_count, require_choice
from hmoments_jax.data.names import repeated


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of a reader, checked."""

    kind: str | None = None
    units: str | None = None
    missing: str = "error"
    columns: list[str] | None = None
    sheet: str | None = None
    table: int | None = None
    field: str | None = None
    date_column: str | None = None
    asset_column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        require_choice(self.kind, (None, "returns", "prices"), "kind")
        require_choice(self.units, (None, "fraction", "percent"), "units")
        require_choice(self.missing, ("error", "drop", "drop_assets", "keep"), "missing")
        require_choice(self.date_order, (None, "dmy", "mdy", "ymd"), "date_order")
        require_choice(self.decimal, (None, ".", ","), "decimal")
        if self.kind == "prices" and self.units is not None:
            choices = Option("units", self.units), advice(", or pass", "kind", "returns")
            raise InputError("Prices have no units. Leave out ", *choices)
        if self.table is not None:
            as_count(self.table, "table")
        for name in "sheet", "field", "date_column", "asset_column", "encoding":
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{name} is {value!r}. Pass a name, as text.")
        if self.columns is not None and (not self.columns or repeated(self.columns)):
            given = Option("columns", self.columns)
            raise InputError(given, " must name one asset or more, each once.")
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            remedy = advice(" Pass one such as", "encoding", "cp1250")
            raise InputError(f"Unknown encoding {self.encoding!r}.", remedy) from None

"""How large a file may be. Each limit is checked before the memory that it guards is taken."""

from hmoments_jax.core.errors import InputError

MAX_BYTES = 1_000_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 100_000_000


def require_bytes(count: int) -> None:
    if count > MAX_BYTES:
        raise InputError(
            f"it is larger than the limit of {MAX_BYTES:,} bytes, packed or unpacked. "
            "Save fewer rows or columns."
        )


def require_cells(cells: int, columns: int = 0, what: str = "it") -> None:
    for count, limit, unit in (columns, MAX_COLUMNS, "columns"), (cells, MAX_CELLS, "cells"):
        if count > limit:
            raise InputError(
                f"{what} has {count:,} {unit}, above the limit of {limit:,}. Save a smaller table."
            )

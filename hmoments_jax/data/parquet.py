"""A Parquet file as a grid."""

import ast
import contextlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from hmoments_jax.core.errors import InputError
from hmoments_jax.data.grid import Cells, Grid, as_cells
from hmoments_jax.data.limits import require_cells


def parquet_grid(raw: bytes) -> Grid:
    """The table as its CSV would be: names on line 1, and pandas' index in the first columns."""
    pa.array(pd.period_range("2000", periods=0).array)  # pandas now teaches Arrow its periods
    try:
        file = pq.ParquetFile(pa.BufferReader(raw))
        width = file.metadata.num_columns
        require_cells(file.metadata.num_rows * width, width)
        table = file.read()
        written = table.schema.pandas_metadata or {}
        index = written.get("index_columns", [])
        names = table.column_names
        order = sorted(range(len(names)), key=lambda j: names[j] not in index)
        columns = [_text(table.column(j), names[j]) for j in order]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"the Parquet file cannot be read ({error}). Save it again.") from None
    levels = max(1, len(written.get("column_indexes", [])))
    header = [as_cells(_levels(names[j], levels)) for j in order]
    height = levels + table.num_rows if columns else 0
    pieces = [piece for pair in zip(header, columns, strict=True) for piece in pair]
    del table, columns
    by_column = pa.concat_arrays([*pieces, as_cells([""])])
    del pieces
    by_row = np.arange(len(by_column))
    by_row[:-1] = by_row[:-1].reshape(len(names), height).T.ravel()
    rows = np.arange(height)
    return Grid(by_column.take(by_row), rows * len(names), np.full(height, len(names)), rows + 1)


def _levels(name: str, levels: int) -> list[str]:
    """A column's name on each line of the header. pandas writes several levels as a tuple."""
    if levels > 1:
        with contextlib.suppress(ValueError, SyntaxError):
            parts = ast.literal_eval(name)
            if isinstance(parts, tuple) and len(parts) == levels:
                return [str(part) for part in parts]
    return [""] * (levels - 1) + ["" if name.startswith("__index_level_") else name.strip()]


def _text(column: pa.ChunkedArray, name: str) -> Cells:
    values = column.combine_chunks()
    if pa.types.is_nested(values.type):
        raise InputError(f"column {name!r} holds lists or records. Save one value in each cell.")
    if "pandas.period" in str(values.type):
        periods = values.type.to_pandas_dtype().__from_arrow__(values)
        values = pa.array(pd.PeriodIndex(periods).to_timestamp(how="end").normalize())
    return pc.utf8_trim_whitespace(values.cast(pa.large_string())).fill_null("")

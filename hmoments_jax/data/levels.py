"""Read a table of amounts, such as market values, as they are written."""

import os

import pandas as pd

from hmoments_jax.core.errors import InputError, warn
from hmoments_jax.data.files import blaming
from hmoments_jax.data.names import Caution
from hmoments_jax.data.options import Options
from hmoments_jax.data.parts import read_path


def read_levels(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    """A row per date and a column per asset, with NaN in gaps. ``attrs`` holds the ``notes``."""
    notes: list[str] = []
    with blaming(path):
        table = read_path(path, options, notes)
        if (negative := table.values.to_numpy() < 0).any():
            place, value = table.first(negative)
            raise InputError(f"{place} has {value:g}. Pass amounts of at least 0, or empty cells.")
    for doubt in (note for note in notes if isinstance(note, Caution)):
        warn(doubt, argument="path")
    levels = table.values.copy()
    levels.attrs["notes"] = [note for note in notes if not isinstance(note, Caution)]
    return levels

"""What a function that works by position takes for granted, checked against dates and names.

Rows run from old to new, and two inputs mean the same periods and the same assets.
"""

import copy
from typing import Any

import jax
import numpy as np

from hmoments_jax.core.dates import dates_of, usual_step
from hmoments_jax.core.errors import InputError, warn
from hmoments_jax.core.inputs import has_labels, library_of, spelled


@jax.tree_util.register_static
class ByName:
    """Per-asset input with labels, which waits for ``hm.labelled`` to put it in order."""

    def __init__(self, value: Any) -> None:
        self.value = copy.deepcopy(value)

    def __repr__(self) -> str:
        return repr(self.value)


def refuse_names(value: object, name: str) -> None:
    """Refuse input that is still waiting, where the assets have no names."""
    if isinstance(value, ByName):
        raise InputError(
            f"{name} has labels, but this function knows assets by position. For names use "
            "hm.labelled, or pass a plain array in the order of the columns."
        )


def _doubt(message: str, argument: str, refuse: bool) -> None:
    if refuse:
        raise InputError(message)
    warn(message, argument=argument)


def _index(value: Any) -> Any:
    return getattr(value, "index", None) if library_of(value) == "pandas" else None


def check_order(x: Any, name: str = "x", *, refuse: bool = False) -> None:
    """Warn of a pandas table whose dates, in any form, do not run forwards.

    With ``refuse`` that is an error for timestamps and periods, which cannot be misread.
    """
    index = _index(x)
    # Timestamps are asked directly, since a local clock turns back each autumn.
    if index is None or (hasattr(index, "year") and index.is_monotonic_increasing):
        return
    dates = dates_of(index)
    if dates is None:
        return
    if len(back := np.flatnonzero(~(dates[1:] >= dates[:-1]))):
        first, second = map(spelled, index[back[0] : back[0] + 2])
        message = (
            f"The dates of {name} do not run from oldest to newest: {second} comes after {first}. "
            "The order of the rows matters here. Sort by date, as sort_index() does for timestamps."
        )
        _doubt(message, name, refuse and hasattr(index, "year"))


def _periods(dates: np.ndarray, days: float) -> np.ndarray:
    """Which period of about so many days each date is in, so that its first and last day agree."""
    if days >= 28:
        months = 12 if days >= 360 else 3 if days >= 89 else 1
        return dates.astype("datetime64[M]").astype(int) // months
    if days >= 0.9:
        since_a_monday = dates.astype("datetime64[D]").astype(int) + 3
        return since_a_monday // (7 if days >= 7 else 1)
    return dates


def check_dates(first: Any, first_name: str, second: Any, name: str, refuse: bool = False) -> None:
    """Warn of two dated inputs of one length whose rows are not the same periods. Or refuse."""
    ours, theirs = _index(first), _index(second)
    if ours is None or theirs is None or len(ours) != len(theirs) or len(ours) < 2:
        return
    zoned = all(getattr(each, "tz", None) for each in (ours, theirs))
    if (ours == theirs).all() if zoned else ours.dtype == theirs.dtype and ours.equals(theirs):
        return
    left, right = dates_of(ours), dates_of(theirs)
    if left is None or right is None or np.isnat(left).any() or np.isnat(right).any():
        return
    days = min(usual_step(left), usual_step(right))
    if len(rows := np.flatnonzero(_periods(left, days) != _periods(right, days))):
        message = (
            f"{first_name} and {name} are paired by position, but their dates differ in "
            f"{len(rows):,} of {len(ours):,} rows: row {rows[0]} is {spelled(ours[rows[0]])} in "
            f"{first_name} and {spelled(theirs[rows[0]])} in {name}. Align them, or pass plain "
            "arrays if the shift is meant."
        )
        _doubt(message, name, refuse)


def check_names(first: Any, first_name: str, second: Any, name: str, refuse: bool = False) -> None:
    """Warn of two tables that share names of columns, but not their order. Or refuse them."""
    if not all(has_labels(each) and hasattr(type(each), "columns") for each in (first, second)):
        return
    ours, theirs = list(first.columns), list(second.columns)
    if ours != theirs and len(ours) == len(theirs) and not set(ours).isdisjoint(theirs):
        i = next(i for i in range(len(ours)) if ours[i] != theirs[i])
        message = (
            f"{first_name} and {name} are paired by position, but column {i} is {ours[i]!r} in "
            f"{first_name} and {theirs[i]!r} in {name}. Put the columns in one order."
        )
        _doubt(message, name, refuse)

"""Whether a table holds prices or returns, and whether those are fractions or percentages."""

import re

import numpy as np
import pandas as pd

from hmoments_jax.core.errors import InputError, Message, Option, advice
from hmoments_jax.core.inputs import spelled
from hmoments_jax.core.plausible import odd_moves
from hmoments_jax.data.names import PERCENT, Caution, named, quoted
from hmoments_jax.data.numbers import from_percent
from hmoments_jax.data.table import Table

# Returns in fractions are rarely this large in a typical period, or for one asset's typical period.
_TYPICAL_LIMIT = 0.1
_ASSET_LIMIT = 0.5
# This many returns would hardly all be gains.
_MANY_VALUES = 50
# These headings leave no doubt about percent. Others that speak of it may name something else.
_SAYS_PERCENT = re.compile(r"[(\[]%[)\]]|\bin %|\bper ?cent\b|^%$|[a-z] %$|_PC[H1]$", re.I)
_SAYS_POINTS = re.compile(r"[(\[]bps?[)\]]|\bin bps?\b|[Bb]asis [Pp]oints|[ _]bps$")
_SAYS_LOG = re.compile(r"\b(log|ln)[ _-]?ret", re.I)


def choose_kind(table: Table, kind: str | None, units: str | None, doubts: list[str]) -> str:
    """``prices`` only if the caller or the file says so. The numbers alone never decide it."""
    if kind == "prices":
        return "prices"
    values = table.values.to_numpy()
    values = values[~np.isnan(values)]
    gains, losses = np.count_nonzero(values > 0), np.count_nonzero(values < 0)
    many = gains == len(values) >= _MANY_VALUES
    # A price may be zero for a gap, and now and then below zero.
    if table.percent.any() or losses > 0.01 * gains:
        return "returns"
    if table.are_prices and kind is None and units is None:
        return "prices"
    large = np.median(values) > _TYPICAL_LIMIT * (100 if units == "percent" else 1)
    if large or many:
        cause = f"{'hardly any' if losses else 'no'} value is below zero, so these look like prices"
        if kind is None and (units is None or large):
            raise InputError(advice(f"{cause}. Pass", "kind", "prices", "returns"))
        ending = "." if units else advice(", or", "units", "percent", after=" for percentages.")
        doubt = f"Reading the values as returns, but {cause}. Pass "
        doubts.append(Message(doubt, Option("kind", "prices"), " for prices", ending))
    return "returns"


def checked_prices(table: Table, notes: list[str]) -> pd.DataFrame:
    """Prices above zero, but for an asset's last, which is then its ruin."""
    values = table.values.to_numpy()
    bad = (values <= 0) | table.percent
    if bad.any():
        alive = np.logical_or.accumulate(values[::-1] > 0)[::-1]
        dead = (values == 0) & ~alive & alive[0] & ~table.percent
        if np.array_equal(dead, bad):
            names = named(table.values.columns[dead.any(axis=0)])
            doubt = f"The last price of {names} is 0, and was read as a loss of 100%. "
            notes.append(Caution(doubt, "If the price is missing, leave the cell empty."))
            return table.values.mask(dead & (dead.cumsum(axis=0) > 1))
        place, value = table.first(bad & ~dead)
        cause = f"{place} has {value:g}, but a price is above zero and is no percentage. "
        remedy = "Correct it, leave the cell empty if the price is missing, or pass"
        raise InputError(cause, advice(remedy, "kind", "returns"))
    return table.values


def _medians(values: np.ndarray) -> np.ndarray:
    """Each column's median, of the cells that are not NaN; 0 if there are none."""
    present = (column[~np.isnan(column)] for column in values.T)
    return np.array([np.median(column) if column.size else 0.0 for column in present])


def _in_other_units(table: Table) -> str:
    """What to do if the numbers are no fractions."""
    if said := next(filter(_SAYS_POINTS.search, table.heading), None):
        return f"{quoted(said)} says basis points: divide by 10,000."
    return advice("Pass", "units", "percent", "fraction")


def _require_fractions(table: Table, bare: np.ndarray) -> None:
    """Refuse to take numbers without a percent sign as fractions, if anything speaks against it."""
    values = table.values.to_numpy()
    sizes = np.where(bare, np.abs(values), np.nan)
    signs = {
        "without the percent sign of other values": bare & table.percent.any(),
        "which as a fraction is a loss above 100%": bare & (values < -1),
        "and that column is large for returns in fractions": (sizes > _ASSET_LIMIT)
        & (_medians(sizes) > _ASSET_LIMIT),
    }
    if 2 * np.count_nonzero(sizes > _TYPICAL_LIMIT) > np.count_nonzero(bare):
        signs["and most values are large for fractions"] = sizes > _TYPICAL_LIMIT
    if said := next(filter(_SAYS_PERCENT.search, table.heading), None):
        signs[f"without a percent sign, under the heading {quoted(said)}"] = bare
    for reason, cells in signs.items():
        if cells.any():
            place, value = table.first(cells)
            raise InputError(f"{place} has {value:g}, {reason}. ", _in_other_units(table))


def as_fractions(table: Table, units: str | None, doubts: list[str]) -> tuple[pd.DataFrame, str]:
    """Returns in fractions, and the units that they were written in."""
    values = table.values.to_numpy()
    bare = ~table.percent & (np.abs(values) > 0)
    warned = bool(doubts)  # that all of it looks like prices
    if units is None and bare.any() and not warned:
        _require_fractions(table, bare)
        hints = (h for h in table.heading if PERCENT.search(h) or _SAYS_POINTS.search(h))
        if said := next(hints, None):
            doubt = f"Reading the values as fractions, but the file says {quoted(said)}. "
            doubts.append(Message(doubt, _in_other_units(table)))
    percent = table.percent | (units == "percent")
    if percent.any():
        values = np.where(percent, from_percent(values), values)
    in_percent = percent.any() and not (bare & ~percent).any()

    names = table.values.columns
    levels = np.count_nonzero(values <= 0, axis=0) == 0
    levels[levels] = _medians(values[:, levels]) > _ASSET_LIMIT
    if (values < -1).any():
        place, value = table.first(values < -1)
        remedy = "Correct it." if in_percent else advice("Correct it, or pass", "units", "percent")
        doubts.append(Message(f"{place} has {value:g}, a loss above 100%. ", remedy))
    elif levels.any() and not warned:
        doubts.append(f"Reading {named(names[levels])} as returns, but they look like prices.")
    if said := next(filter(_SAYS_LOG.search, table.heading), None):
        doubts.append(f"Reading the values as simple returns, but the file says {quoted(said)}.")
    returns = pd.DataFrame(values, table.values.index, names, copy=False)
    return returns, "percent" if in_percent else "fraction"


def doubt_odd_moves(returns: pd.DataFrame, doubts: list[str]) -> None:
    """Name the first of the returns that a slip in the file would explain best."""
    if odd := odd_moves(values := returns.to_numpy()):
        i, j = divmod(int(np.argmax(odd.cells)), values.shape[1])
        count = int(odd.cells.sum())
        doubts.append(
            f"{quoted(returns.columns[j])} returns {values[i, j]:+,.1%} at "
            f"{spelled(returns.index[i])}, {odd.reason}"
            f"{f', the first of {count:,}' * (count > 1)}. Check it."
        )

"""How far apart a table's dates are, and whether that changes."""

import numpy as np
import pandas as pd

from hmoments_jax.core.dates import DAY, usual_step
from hmoments_jax.core.inputs import spelled
from hmoments_jax.data.names import Caution, named

#: The least and the most days between neighbours, and the name of such a period.
_PERIODS = {
    "intraday": (0, 0.9, "less than a day"),
    "daily": (0.9, 4.5, "a day"),
    "weekly": (4.5, 10.5, "a week"),
    "monthly": (24.5, 36.5, "a month"),
    "quarterly": (84.5, 97.5, "a quarter"),
    "annual": (354.5, 375.5, "a year"),
}


def frequency(index: pd.Index, notes: list[str]) -> str:
    """How far apart most of some sorted dates are, in a word. Holes and changes are noted."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return "unknown"
    steps, usual = np.diff(index.to_numpy()) / DAY, usual_step(index.to_numpy())
    name = next((name for name, (a, b, _) in _PERIODS.items() if a <= usual < b), "irregular")
    others = _stretches(steps, name)
    if name != "irregular" or len(others) > 1:
        for other, found in others.items():
            first, last = spelled(index[found[0]]), spelled(index[found[-1] + 1])
            notes.append(
                Caution(
                    f"The frequency changes: {len(found):,} of these {name} returns span "
                    f"{_PERIODS[other][2]} each, between {first} and {last}. They were kept. "
                    "Cut the table to one frequency."
                )
            )
    if name not in ("intraday", "irregular") and not others:
        holes = np.flatnonzero(steps > max(int(_PERIODS[name][1]), 7))
        if holes.size:
            first, last = spelled(index[holes[0]]), spelled(index[holes[0] + 1])
            more = f", nor in {holes.size - 1:,} more such gaps" if holes.size > 1 else ""
            notes.append(f"The table is {name}, but has no row between {first} and {last}{more}.")
    return name


def _stretches(steps: np.ndarray, usual: str) -> dict[str, np.ndarray]:
    """The steps of each other period, if so many follow one another that they are no holes."""
    found = {}
    for name, (least, most, _) in _PERIODS.items():
        if name != usual and (fits := (least <= steps) & (steps < most)).any():
            exact = np.rint(steps) == 7 if name == "weekly" else fits  # holidays can add up to 5
            edges = np.flatnonzero(np.diff(exact, prepend=False, append=False))
            is_far = usual in ("intraday", "daily") and least > 20
            if np.max(edges[1::2] - edges[::2], initial=0) >= (2 if is_far else 4):
                found[name] = np.flatnonzero(fits)
    return found


def doubt_slower_assets(
    returns: pd.DataFrame, assets: pd.Index, usual: str, notes: list[str]
) -> None:
    """Caution against any of these assets whose own dates lie further apart than the table's."""
    present = returns.notna().to_numpy()
    alone = (present[1:-1] & ~present[:-2] & ~present[2:]).any(axis=0)
    alone &= returns.columns.isin(assets) if alone.any() else False
    slower: dict[str, list[str]] = {}
    for j in np.flatnonzero(alone).tolist() if usual in _PERIODS else ():
        steps = np.diff(returns.index.to_numpy()[present[:, j]]) / DAY
        for other, found in _stretches(steps, usual).items():
            # Gaps at random leave steps of every length, and few of any one.
            if 4 * len(found) > 3 * np.count_nonzero(steps >= _PERIODS[usual][1]):
                slower.setdefault(other, []).append(returns.columns[j])
    for other, names in slower.items():
        doubt = f"The table is {usual}, but returns of {named(names)} lie {_PERIODS[other][2]} "
        notes.append(Caution(doubt, "apart, and may span as much. They were kept. Check them."))

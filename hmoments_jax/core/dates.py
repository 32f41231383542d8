"""The dates of a pandas table, in whichever form its index holds them, and how long a period is."""

import contextlib
import datetime
import re
from typing import Any

import numpy as np

from hmoments_jax.core.errors import InputError

# Formats are written for dates whose parts have been separated by single spaces.
_DAYS = "%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y"
_SHORT_YEARS = "%d %m %y", "%m %d %y", "%y %m %d", "%d %b %y", "%b %y"
_FORMATS = *_DAYS, "%Y %m", "%m %Y", "%b %Y", "%B %Y", "%Y", *_SHORT_YEARS
_COMPACT = re.compile(r"((?:1[789]|2[01])\d\d)(\d\d)?(\d\d)?")
_QUARTER = re.compile(r"Q([1-4])|([1-4])Q(?![1-4]$)", re.I)
_TIME = re.compile(r"[ T]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([AP]M)?$", re.I)
_YEARS = re.compile("year|date", re.I)

_USUAL_PER_YEAR = (1, 2, 4, 12, 26, 52, 252, 365)
DAY = np.timedelta64(1, "D")


def _in_parts(text: str) -> str:
    if compact := _COMPACT.fullmatch(text):
        return " ".join(filter(None, compact.groups()))
    text = _QUARTER.sub(lambda quarter: f" {3 * int(quarter[1] or quarter[2])} ", text)
    return " ".join(part for part in re.findall(r"\d+|[^\W\d]+", text) if part != "M")


def _time_of_day(text: str) -> datetime.timedelta:
    if not (time := _TIME.search(text)):
        return datetime.timedelta()
    hours = int(time[1]) % 12 + 12 * (time[4].upper() == "PM") if time[4] else int(time[1])
    return datetime.timedelta(hours=hours, minutes=int(time[2]), seconds=float(time[3] or 0))


def _read_as(form: str, texts: list[str]) -> np.ndarray | None:
    try:
        dates = [
            datetime.datetime.strptime(_in_parts(_TIME.sub("", text)), form) + _time_of_day(text)
            for text in texts
        ]
        if form not in _SHORT_YEARS:
            return _from_objects(dates) if all(1700 <= each.year < 2200 for each in dates) else None
        years = np.unwrap([each.year for each in dates], period=100).astype(int).tolist()
        found = _from_objects([each.replace(year) for each, year in zip(dates, years, strict=True)])
    except ValueError:
        return None
    # Steps of a year say that these two digits are days.
    return found if len(found) > 1 and usual_step(found) < 100 else None


def _oddness(dates: np.ndarray) -> tuple[int, ...]:
    """What counts against a reading, gravest first: turns, uneven steps, and running backwards."""
    steps = np.diff(dates.astype("datetime64[D]")).astype(int)
    back, sizes = int(np.sum(steps < 0)), np.abs(steps[steps != 0])
    usual = int(np.median(sizes)) if len(sizes) else 0
    return min(back, int(np.sum(steps > 0))), int(np.sum(sizes > 5 * usual)), back, -usual


def _from_text(texts: list[str]) -> np.ndarray | None:
    """The dates that all the texts spell. Of several readings, the most regular counts."""
    with contextlib.suppress(ValueError):
        return _from_objects([datetime.datetime.fromisoformat(text) for text in texts])
    readings = (_read_as(form, texts) for form in _FORMATS)
    return min((each for each in readings if each is not None), key=_oddness, default=None)


def _from_numbers(numbers: np.ndarray, name: object) -> np.ndarray | None:
    """Years, digits such as 202401, or a count of seconds or their thousandths since 1970."""
    if not np.all(numbers == np.round(numbers)) or numbers.min() < 1700:
        return None
    if numbers.max() < 1e8:
        # Rows that were merely numbered can be near 2000 too.
        are_dates = numbers.max() > 9999 or _YEARS.search(str(name))
        return _from_text([f"{each:.0f}" for each in numbers.tolist()]) if are_dates else None
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 <= numbers.min() / per_second <= numbers.max() / per_second < 4e9:
            return (numbers * (1e6 / per_second)).astype("datetime64[us]")
    return None


def _from_objects(dates: list[Any]) -> np.ndarray:
    """Dates and times of any zones, on the clock of the first."""
    if offset := getattr(dates[0], "tzinfo", None) and datetime.timezone(dates[0].utcoffset()):
        dates = [each.astimezone(offset).replace(tzinfo=None) for each in dates]
    return np.array(dates, "datetime64[us]")


def dates_of(index: Any) -> np.ndarray | None:
    """The labels of a pandas index as NumPy dates on the local clock, or None if they are none.

    They may be timestamps, periods, Arrow's or Python's dates, text, or numbers such as 202401.
    """
    if not len(index):
        return None
    if index.nlevels > 1:  # a year and a month, say
        return _from_text([" ".join(map(str, label)) for label in index.tolist()])
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp(how="end")
    if hasattr(index, "tz_localize"):
        return index.tz_localize(None).to_numpy().astype("datetime64[us]")
    first = index[0]
    with contextlib.suppress(TypeError, ValueError, AttributeError):  # if the labels are mixed
        if hasattr(first, "start_time"):
            return _from_objects([each.start_time for each in index])
        if isinstance(first, datetime.date):
            return _from_objects(index.tolist())
        if isinstance(first, str):
            return _from_text([label.strip() for label in index.tolist()])
        return _from_numbers(index.to_numpy(float), index.name)
    return None


def usual_step(dates: np.ndarray) -> float:
    """How many days lie between most neighbours of two dates or more."""
    return float(np.quantile(np.abs(np.diff(dates)) / DAY, 0.5, method="lower"))


def _nearest_usual(observed: float) -> int:
    nearest = min(_USUAL_PER_YEAR, key=lambda usual: abs(np.log(usual / observed)))
    return nearest if abs(nearest / observed - 1) < 0.12 else max(1, round(observed))


def per_year(dates: np.ndarray | None) -> int | None:
    """How many periods make a year: a usual number, if that is near. Holes do not count."""
    if dates is None or len(dates := np.unique(dates[~np.isnat(dates)])) < 2:
        return None
    steps, usual = np.diff(dates) / DAY, usual_step(dates)
    days = dates.astype("datetime64[D]")
    if usual < 0.9:
        # A session ends at a pause of over six hours, or else at midnight.
        pauses = np.flatnonzero(steps > max(0.25, 3 * usual))
        starts = np.unique(days, return_index=True)[1][1:]
        starts = pauses + 1 if len(pauses) >= len(starts) / 2 else starts
        bars = np.diff(starts, prepend=0, append=len(dates))
        whole = bars[1:-1] if len(bars) > 2 else bars.max(keepdims=True)
        sessions = days[np.concatenate([[0], starts])]
        return int(np.quantile(whole, 0.5, method="higher")) * _days_in_a_year(sessions)
    if usual < 1.1 and np.mean(steps < 1.1) > 0.6:
        return _days_in_a_year(days)
    return _nearest_usual(365.25 / steps[steps <= max(1.75 * usual, 7)].mean())


def _days_in_a_year(days: np.ndarray) -> int:
    """365 for a market that never closes, and 252 for one that closes two days a week."""
    weekdays = np.bincount(days.astype(int) % 7, minlength=7)
    open_days = int(np.sum(weekdays > weekdays.max() / 4))
    return {7: 365, 6: 302}.get(open_days, 252)


def periods_in_a_year(index: Any, option: str = "periods_per_year") -> int:
    """``per_year`` for a pandas index, or an error that names the option to pass instead."""
    if (count := per_year(dates_of(index))) is None:
        raise InputError(
            "The dates do not tell how long a period is. "
            f"Pass {option}: 12 for months, or 252 for days."
        )
    return count

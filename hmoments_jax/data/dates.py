"""Dates as people write them."""

import re
from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from hmoments_jax.core.errors import InputError, advice
from hmoments_jax.data.grid import Cells, distinct, matches
from hmoments_jax.data.names import quoted

_MONTH_NAMES = [
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février fevrier febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
]
#: The number of every name of a month, whole or cut to three or four letters.
MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_MONTHS = {name: _MONTH_NAMES[number - 1][:3] for name, number in MONTHS.items()}

YEAR = r"(1[789]|2[01])\d\d"
_MONTH, _DAY = "(0[1-9]|1[0-2])", r"\d{1,2}(st|nd|rd|th|er)?"
_GAP = r"([-/.,' ]{0,3}| de )"
TIME_OF_DAY = r"(\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?) ?([+-][\d:]+|[a-z]{0,4})"
_TIME = rf"(T|[ ,]+){TIME_OF_DAY}"
_SPELLINGS = [
    r"\d{1,4}[-/.–年년] ?\d{1,2}[-/.–月월] ?\d{1,4}[.日일]?",
    rf"{YEAR} \d\d \d\d|\d\d \d\d {YEAR}",
    rf"{YEAR}[-/m年]\d{{1,2}}月?|\d{{1,2}}[-/]{YEAR}|{YEAR}\.{_MONTH}|{_MONTH}\.{YEAR}",
    rf"{YEAR}({_MONTH}([0-3]\d)?)?(\.0)?",
    rf"{YEAR}[-: ]?q[1-4]|q[1-4][-/ ]?{YEAR}",
    rf"(({_DAY}|{YEAR}){_GAP})?({'|'.join(_MONTHS)}){_GAP}({_DAY}[-/., ]+)?(\d\d|{YEAR})",
    rf"{YEAR}{_GAP}({'|'.join(_MONTHS)})",
]
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )"
_DATE = rf"'?{_WEEKDAY}?({'|'.join(_SPELLINGS)})({_TIME})?"

# Formats are written for dates whose parts have been separated by single spaces.
_CERTAIN = ["%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d"]
_OTHERS = ["%d %b %y", "%b %d %y", "%Y %m", "%m %Y", "%b %Y", "%Y %b", "%b %y", "%Y"]
_ORDERED = {"dmy": ["%d %m %Y", "%d %m %y"], "mdy": ["%m %d %Y", "%m %d %y"], "ymd": ["%y %m %d"]}
_CLOCK_UNITS = "seconds", "milliseconds", "microseconds", "nanoseconds"


class Dates(NamedTuple):
    #: Each row's date, with its time of day if that tells rows apart.
    labels: pd.Index
    #: The same without times, on the clock in which they were written.
    days: pd.Index


def look_like_dates(cells: Cells) -> np.ndarray:
    return matches(cells, _DATE)


def _parts(day: str) -> str:
    """A date in parts, without its weekday, with English months, and a quarter as its last one."""
    day = day.lower().lstrip("'")
    if compact := re.fullmatch(r"(\d{4})(\d\d)?(\d\d)?(?:\.0)?", day):
        return " ".join(filter(None, compact.groups()))
    if quarter := re.fullmatch(r"(\d{4})?\W?q(\d)\W?(\d{4})?", day):
        return f"{quarter[1] or quarter[3]} {3 * int(quarter[2])}"
    parts = re.findall(r"\d+|[^\W\d]+", day)
    return " ".join(_MONTHS.get(part, part) for part in parts if part.isdigit() or part in _MONTHS)


def _parse(parts: pd.Index, form: str) -> pd.DatetimeIndex:
    dates = pd.to_datetime(parts, format=form, errors="coerce").as_unit("us")
    if "%y" in form:  # returns are history, so a two-digit year is not far in the future
        ahead = dates.year > pd.Timestamp.now().year + 1
        dates = pd.DatetimeIndex(dates.where(~ahead, dates - pd.DateOffset(years=100)))
    if "%d" in form:
        return dates
    return dates + (pd.offsets.YearEnd(0) if form == "%Y" else pd.offsets.MonthEnd(0))


def _readings(parts: pd.Index, orders: list[str]) -> dict[str, pd.DatetimeIndex]:
    """The dates in each format. Spellings that leave no doubt may be mixed."""
    certain = _parse(parts, _CERTAIN[0])
    for form in _CERTAIN[1:]:
        if certain.hasnans:
            certain = pd.DatetimeIndex(certain.where(certain.notna(), _parse(parts, form)))
    if not certain.hasnans:
        return {_CERTAIN[0]: certain}
    forms = _OTHERS + [form for order in orders for form in _ORDERED[order]]
    return {_CERTAIN[0]: certain} | {form: _parse(parts, form) for form in forms}


def _days(
    days: list[str], order: str | None, place: Callable[[int], str], notes: list[str]
) -> pd.DatetimeIndex:
    def refuse(doubtful: np.ndarray | pd.Index, cause: str) -> NoReturn:
        raise InputError(f"{place(int(np.argmax(doubtful)))}, which ", cause)

    parts = pd.Index([_parts(day) for day in days])
    if cut := [i for i, day in enumerate(days) if len(day) == 6 and day.endswith(".1")]:
        # As a number, October 1871.10 loses its zero. Other months must show that it is no January.
        months = {day[4:] for day in days}
        if ".10" in months or not (min(months) < ".1" or f"{days[cut[0]]}1" in days):
            cause = "could be January or October. Write the dates as YYYY-MM."
            refuse(np.arange(len(days)) == cut[0], cause)
        parts = parts.where(~np.isin(np.arange(len(days)), cut), parts + "0")
    readings = _readings(parts, [order] if order else ["dmy", "mdy"])
    form = min(readings, key=lambda form: np.count_nonzero(readings[form].isna()))
    dates = readings[form]
    if order is None and re.match(r"\W?\d\d\W+\d\d?\W+\d\d?\b", days[0]):
        # Read from the wrong end, the days become years and spread the dates over decades.
        other = _parse(parts, _ORDERED["ymd"][0])
        closer = dates.hasnans or other.max() - other.min() < dates.max() - dates.min()
        if not other.hasnans and closer:
            cause = "could have the year first or last. Pass"
            refuse(other != dates, advice(cause, "date_order", "dmy", "mdy", "ymd"))
    if dates.hasnans:
        like = f"a date in the order {order}" if order else "a date spelled like the others"
        refuse(dates.isna(), f"is not {like}. Correct it, or write all dates as YYYY-MM-DD.")
    # No convention puts the month first between full stops.
    if order or "." not in days[0]:
        for other in readings.values():
            if not other.hasnans and not other.equals(dates):
                cause = "could have the day or the month first. Pass"
                refuse(other != dates, advice(cause, "date_order", "dmy", "mdy"))
    if form in _ORDERED["dmy"] + _ORDERED["mdy"]:
        notes.append(f"Read the dates with the {'day' if form[1] == 'd' else 'month'} first.")
    if "%y" in form:
        notes.append(f"Read the two-digit years as {dates.min().year} to {dates.max().year}.")
    return dates


def parse_dates(cells: Cells, lines: np.ndarray, order: str | None, notes: list[str]) -> Dates:
    """A column of dates. A month, quarter or year stands for its last day.

    Times of day are kept only where they tell rows apart, and are then in UTC if they have a zone.
    """
    stamps = cells.dictionary_encode()
    texts, stamp = stamps.dictionary, stamps.indices.to_numpy()
    days, day = distinct(pc.replace_substring_regex(texts, f"(?i){_TIME}$", ""))

    def place(i: int) -> str:
        return f"line {lines[np.argmax(day[stamp] == i)]} has {quoted(days[i])}"

    dates = _days(days, order, place, notes)[day]
    index = local = dates[stamp].rename("date")
    if len(texts) >= 1.5 * len(days):
        timed = _with_times(dates, texts)
        index = timed[stamp].rename("date") if timed.nunique() >= 1.5 * len(days) else local
    return Dates(index, local)


def _with_times(days: pd.DatetimeIndex, texts: Cells) -> pd.DatetimeIndex:
    times, which = distinct(pc.replace_substring_regex(texts, f"(?i)^.*?({_TIME})?$", r"\1"))
    times = [re.sub(r"^[T, ]+| ?(?![AP]M)\b[A-Z]+$", "", time.upper()) or "0:00" for time in times]
    if all(re.match(r"0?0:00(:00(\.0+)?)?(?![:.\d])", time) for time in times):
        return days  # midnight in several zones
    clock = pd.to_datetime(
        [f"1970-01-01 {time}" for time in times], format="mixed", utc=True, errors="coerce"
    )
    if clock.hasnans:
        raise InputError(f"{quoted(times[np.argmax(clock.isna())])} is no time of day. Correct it.")
    return days + (clock - pd.Timestamp(0, tz="UTC"))[which]


def dates_from_counts(counts: np.ndarray, notes: list[str]) -> Dates | None:
    """The dates that a spreadsheet or a computer's clock writes as these numbers, if any."""
    if counts.min() >= 1e4 and counts.max() < 8e4:
        notes.append("Read the dates as Excel's days since 1900.")
        elapsed, origin = 1000 * np.rint(counts * 86400), "1899-12-30"
    else:
        # A count's size tells its unit, which an exchange may change from one year to the next.
        unit = np.searchsorted([1e11, 1e14, 1e17], counts, side="right")
        elapsed, origin = np.rint(counts / 1e3**unit * 1e3), "1970-01-01"
        if not (elapsed.min() >= 1e11 and elapsed.max() < 4e12):
            return None
        notes.append(f"Read the dates as {_CLOCK_UNITS[unit[0]]} since 1970, in UTC.")
    stamps = np.datetime64(origin, "us") + elapsed.astype("int64").astype("timedelta64[ms]")
    dates = pd.DatetimeIndex(stamps, name="date")
    days = dates.normalize()
    return Dates(dates if dates.nunique() >= 1.5 * days.nunique() else days, days)

"""Times in any of their usual forms, as integer nanoseconds since 1970-01-01 UTC."""

import datetime
import re
from contextlib import suppress
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from kalpick.records.errors import SettingError

SECOND = 10**9
DAY = 86400 * SECOND
FURTHEST = 9 * 10**18
NEVER = -(2**63)
"""Before every time."""
NANOSECONDS = np.dtype("datetime64[ns]")

_CLOCK = re.compile(
    r"(?:^|[T_ ,]+)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([AP]M)?\s*(?:Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?$",
    re.I,
)
# A date and a time of day in any form of ISO 8601; then any fraction of its seconds, and a zone.
_ISO = re.compile(r"(\d{4}-?[\dW][\d-]{2,4}[T ]\d\d(?::?\d\d(?::?\d\d(?:[.,](\d+))?)?)?)(Z|[+-][\d:]+)?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)$|(\d{4})(\d\d)(\d\d)$")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)$")
_NAMED_MONTH = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d")
_EPOCH = datetime.date(1970, 1, 1)


class AmbiguousDateError(ValueError):
    """Day and month could be either way round."""


def in_nanoseconds(time: np.datetime64) -> np.datetime64:
    return time if time.dtype == NANOSECONDS else time.astype(NANOSECONDS)


def nanoseconds(time: np.datetime64) -> int:
    """As `as_nanoseconds`, without its checks, for the time of a pick or an event."""
    value = in_nanoseconds(time).item()
    return value if isinstance(value, int) else NEVER


def as_time(time: Any) -> np.datetime64:
    return np.datetime64(as_nanoseconds(time), "ns")


def as_nanoseconds(time: Any, name: str = "time") -> int:
    """From a datetime, a NumPy, pandas or ObsPy time, ISO 8601 text, or a number of seconds. No zone means UTC."""
    try:
        if isinstance(time, str):
            count = parse_time(time)
        elif isinstance(time, np.datetime64):
            # By way of seconds first, since a far date would wrap round silently.
            far = np.isnat(time) or abs(int(time.astype("datetime64[s]").astype(np.int64))) > FURTHEST // SECOND
            count = FURTHEST if far else int(time.astype("datetime64[ns]").astype(np.int64))
        elif hasattr(time, "ns"):
            count = int(time.ns)
        elif isinstance(time, datetime.date):
            count = parse_time(time.isoformat())
        elif isinstance(time, Real) and not isinstance(time, bool):
            count = int(time) * SECOND if isinstance(time, Integral) else round(float(time) * SECOND)
        else:
            raise ValueError("not a time")
    except (ValueError, OverflowError) as error:
        raise SettingError(f"{name} ({time!r}) is not a time. Write it as 2024-05-27T16:24:03.5.") from error
    if abs(count) >= FURTHEST:
        raise SettingError(f"{name} ({time!r}) must lie in the years 1685 to 2254. A plain number counts seconds.")
    return count


def parse_time(text: str, day_first: bool | None = None) -> int:
    """A date, a time of day, or both. Raises ValueError."""
    text = text.strip()
    if iso := _ISO.fullmatch(text):
        # Second 60 and hour 24 are ISO 8601 too, but are left to the rest.
        with suppress(ValueError):
            time = datetime.datetime.fromisoformat(text)
            whole = time.replace(microsecond=0, tzinfo=time.tzinfo or datetime.UTC)
            return int(whole.timestamp()) * SECOND + _fraction(iso[2])
    clock = _CLOCK.search(text)
    if clock is None:
        return _days(text, day_first) * DAY
    hour, minute, second, zone_hours, zone_minutes = (int(clock[at] or 0) for at in (1, 2, 3, 7, 8))
    is_late = hour > (12 if clock[5] else 23) and (
        clock[5] or (hour, minute, second, _fraction(clock[4])) != (24, 0, 0, 0)
    )
    if is_late or max(minute, zone_minutes) > 59 or second > 60 or zone_hours > 23:
        raise ValueError(f"{text!r} is no time of day")
    if clock[5]:
        hour = hour % 12 + 12 * (clock[5].upper() == "PM")
    zone = (-1 if clock[6] == "-" else 1) * (zone_hours * 3600 + zone_minutes * 60)
    day = _days(text[: clock.start()], day_first) if clock.start() else 0
    return day * DAY + (hour * 3600 + minute * 60 + second - zone) * SECOND + _fraction(clock[4])


def _fraction(digits: str | None) -> int:
    """In nanoseconds, of which `datetime` would keep only the microseconds."""
    return int((digits or "")[:9].ljust(9, "0"))


def from_day_of_year(year: int, day: int, hour: int, minute: int, second: int) -> int:
    """Second 60 is a leap second, and counts as the next minute's first. Raises ValueError."""
    if not (1 <= day <= 366 and 0 <= hour <= 24 and 0 <= minute < 60 and 0 <= second <= 60):
        raise ValueError(f"day {day}, {hour}:{minute}:{second} is no time")
    days = (datetime.date(year, 1, 1) - _EPOCH).days + day - 1
    return days * DAY + (3600 * hour + 60 * minute + second) * SECOND


def looks_like_time(text: str) -> bool:
    try:
        parse_time(text, day_first=None)
    except ValueError as error:
        return isinstance(error, AmbiguousDateError)
    return not text.strip().isdigit()


def has_date(text: str) -> bool:
    clock = _CLOCK.search(text.strip())
    return clock is None or clock.start() > 0


def day_order(texts: list[str]) -> bool | None:
    """Whether the day comes before the month, if any of the dates shows it."""
    for text in texts:
        if found := re.match(r"\s*(\d\d?)[-/](\d\d?)[-/]", text):
            first, second = int(found[1]), int(found[2])
            if max(first, second) > 12:
                return first > 12
    return None


@lru_cache(maxsize=256)
def _days(text: str, day_first: bool | None) -> int:
    if found := _YEAR_FIRST.match(text):
        return (datetime.date(*(int(part) for part in found.groups() if part)) - _EPOCH).days
    if found := _YEAR_LAST.match(text):
        first, second, year = int(found[1]), int(found[3]), int(found[4])
        if day_first is None:
            if found[2] != "." and first != second and max(first, second) <= 12:
                raise AmbiguousDateError(f"{text} could have the day or the month first")
            day_first = found[2] == "." or first > 12
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        return (datetime.date(year, *((second, first) if day_first else (first, second))) - _EPOCH).days
    if re.search(r"[A-Za-z]{3}", text) and re.search(r"\d", text):
        for form in _NAMED_MONTH:
            try:
                return (datetime.datetime.strptime(re.sub(r"[-,. ]+", " ", text), form).date() - _EPOCH).days
            except ValueError:
                continue
    raise ValueError(f"{text!r} is no date")

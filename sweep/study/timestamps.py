"""The text of a table's cells as instants. Neither day and month nor a time zone is guessed."""

import re
import reprlib
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from hpfkernel.files import InputError, nearest
from hpfkernel.files.tables import Table

YEARS = range(1700, 2251)  # what NumPy's nanosecond timestamps hold

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {
    spelling: number for number, name in enumerate(_MONTHS, 1) for spelling in (name, name[:3])
}
_DATES = [
    re.compile(pattern + r"(?:(?:T|,? +)(?P<clock>.+))?", re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4})",
        r"(?P<day>\d\d?)\.?[- ](?P<month>[a-z]{3,9})\.?[- ](?P<year>\d{4})",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?P<half>[ap]m)?"
    r"\s*(?P<offset>Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)


class Timestamps(NamedTuple):
    values: np.ndarray  # datetime64[ns]
    in_utc: bool  # else they are as written, in a zone that nobody named


def timestamps(
    table: Table, name: str, date_order: str | None = None, time_zone: str | None = None
) -> Timestamps:
    """A column as times. `date_order` is day_first or month_first."""
    proved = date_orders(table.cells(name))
    date_order = date_order or (proved.pop() if len(proved) == 1 else None)
    try:
        zone = find_zone(time_zone) if time_zone else None
    except ValueError as error:
        raise InputError(table.fault(None, name, str(error))) from None
    clock = Clock(date_order, zone)
    times = table.parsed(name, clock.read, None)
    return Timestamps(np.array(times, dtype="datetime64[ns]"), bool(clock.in_utc))


def date_orders(cells: Iterable[str]) -> set[str]:
    """The orders of day and month that these cells prove, as 31/01/2024 proves day_first."""
    found = set()
    for match in filter(None, map(_DATES[1].fullmatch, cells)):
        if int(match["first"]) > 12:
            found.add("day_first")
        elif int(match["second"]) > 12:
            found.add("month_first")
    return found


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        advice = nearest(name, sorted(available_timezones())) or "; write it like Europe/Zurich"
        raise ValueError(f"unknown time zone {name!r}{advice}") from None


class Clock:
    """Reads a column from the top: an hour that comes twice is told by what stood before it."""

    def __init__(self, date_order: str | None, zone: ZoneInfo | None) -> None:
        self.date_order = date_order
        self.zone = zone
        self.in_utc: bool | None = None
        self.previous: datetime | None = None

    def read(self, cell: str) -> datetime:
        """The time, in UTC if its zone or offset is known. Raises ValueError with the cause."""
        time = _parse(cell, self.date_order)
        if time.tzinfo is None and self.zone:
            time = self._localised(time, self.zone, cell)
        in_utc = time.tzinfo is not None
        if self.in_utc not in (None, in_utc):
            has = "has an" if in_utc else "has no"
            raise ValueError(f"{cell!r} {has} offset from UTC, unlike the rows above it")
        self.in_utc = in_utc
        self.previous = time.astimezone(UTC).replace(tzinfo=None) if in_utc else time
        return self.previous

    def _localised(self, time: datetime, zone: ZoneInfo, cell: str) -> datetime:
        early, late = (time.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        if early > late:
            raise ValueError(f"{cell!r} does not exist in {zone.key}: the clocks went forward")
        if early == late:
            return early
        if self.previous is None or self.previous >= late.replace(tzinfo=None):
            raise ValueError(
                f"{cell!r} comes twice in {zone.key}, and the rows above do not tell which is "
                "meant; sort the rows from early to late, or add the offset from UTC"
            )
        return early if self.previous < early.replace(tzinfo=None) else late


def _parse(cell: str, date_order: str | None) -> datetime:
    date = next(filter(None, (pattern.fullmatch(cell) for pattern in _DATES)), None)
    clock = _CLOCK.fullmatch(date["clock"] or "0:00") if date else None
    if not date or not clock:
        serial = re.fullmatch(r"[\d.,]+", cell) and cell.count(".") < 2
        advice = "; in a spreadsheet, format the column as dates" if serial else ""
        raise ValueError(
            f"must be a timestamp such as 2026-01-31 14:30, not {reprlib.repr(cell)}{advice}"
        )
    month, day = _month_and_day(date.groupdict(), date_order, cell)
    hour = int(clock["hour"])
    if clock["half"] and hour <= 12:
        hour = hour % 12 + (12 if clock["half"].lower() == "pm" else 0)
    offset = "Z" if (clock["offset"] or "").isalpha() else clock["offset"] or ""
    ends_the_day = hour == 24 and not clock["rest"].strip(":0.,")  # as meters write it
    text = f"{date['year']}-{month:02}-{day:02}T{0 if ends_the_day else hour:02}{clock['rest']}"
    try:
        time = datetime.fromisoformat(text + offset)
    except ValueError as error:
        raise ValueError(f"{cell!r} is no real time: {error}") from None
    if time.year not in YEARS:
        raise ValueError(f"{cell!r} is outside the years {YEARS[0]} to {YEARS[-1]}")
    return time + timedelta(days=ends_the_day)


def _month_and_day(parts: dict[str, str], date_order: str | None, cell: str) -> tuple[int, int]:
    if "first" not in parts:
        month = parts["month"].lower()
        return int(month) if month.isdigit() else _MONTH_NUMBERS.get(month, 0), int(parts["day"])
    first, second = int(parts["first"]), int(parts["second"])
    if date_order is None and first != second:
        raise ValueError(
            f"{cell!r} does not tell day from month; "
            "give `date_order: day_first` or `date_order: month_first`"
        )
    return (first, second) if date_order == "month_first" else (second, first)

"""Points in time as exporters, spreadsheets and people write them."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from mmcfs_daemon.errors import InputError, quoted

DateOrder = Literal["day-first", "month-first"]

NUMERIC_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|(?<!-)\d{2})(?!\d)")
CLOCK_ALONE = re.compile(r"\d{1,2}:\d\d")
# Days since 1900, as a spreadsheet shows a time whose cell has lost its format: 1982 to 2064.
DAY_NUMBER = re.compile(r"[345]\d{4}(?:[.,]\d+)?")

_YEARS = range(1970, 3000)
_DAY_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
_UNIX = re.compile(r"(\d{9,10}|\d{12,13}|\d{16}|\d{19})(?:[.,](\d+))?")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)([0-2]\d[0-5]\d(?:[0-5]\d)?)")
_WEEKDAY = re.compile(r"(?i)(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_DAY, _MONTH = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?", r"(?P<month>[A-Za-z]+)\.?"
_DATES = (
    re.compile(r"(?P<year>\d{4})([./-])(?P<month>\d{1,2})\2(?P<day>\d{1,2})"),
    re.compile(rf"{_DAY}\.?[ /-]?{_MONTH},?[ /-]?(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"{_MONTH} {_DAY},? (?P<year>\d{{4}})"),
)
_CLOCK = re.compile(
    r"(?:(?:T|,? |,| at )(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r"(?: ?(?P<half>[ap])\.?m\.?)?)?"
    r"(?: ?(?P<zone>[A-Z+-].*))?",
    re.IGNORECASE,
)
# As PRTG writes the span of an average.
_END_OF_SPAN = re.compile(r"(?i) [-\u2013] (?:[\d./-]+[ T])?\d{1,2}:\d\d(?::\d\d)?(?: ?[ap]m)?$")
_OFFSET = re.compile(r"(?i)(?:z|utc|gmt)|(?:utc|gmt)? ?([-+])([01]?\d):?([0-5]\d)?")


def parse_time(
    text: str, zone: tzinfo, order_of: Callable[[str], DateOrder], zone_beside: str = ""
) -> tuple[datetime, ...]:
    """Every UTC instant that the text can mean: two in the hour that a clock change repeats, else one.

    ``order_of`` is asked about a date such as 05/01/2026. ``zone_beside`` is from another column.
    """
    if not text:
        raise InputError("the time is missing")
    try:
        moment, zone_name = _as_written(_END_OF_SPAN.sub("", " ".join(text[:200].split())), order_of)
    except InputError:
        raise
    except (ValueError, OverflowError, KeyError):
        raise InputError(f"{quoted(text)} is not a time; write it like 2026-03-01T23:00:00Z") from None
    if moment.year not in _YEARS:
        raise InputError(f"time {quoted(text)} is outside the years {_YEARS[0]} to {_YEARS[-1]}")
    zone_name = zone_name or zone_beside
    if stated := moment.tzinfo or (zone_named(zone_name) if zone_name else None):
        zone, zone_name = stated, ""
    passes = [moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
    first, second = (each.astimezone(UTC) for each in passes)
    if first > second:
        raise InputError(
            f"time {quoted(text)} is skipped by a clock change in {zone}; give its offset or zone"
        )
    # An abbreviation such as CST means several zones, so it counts only if it is this zone's.
    instants = [each.astimezone(UTC) for each in passes if zone_name in ("", each.tzname())]
    if not instants:
        shown = quoted(f"{text} {zone_beside}".strip())
        raise InputError(f"the zone of time {shown} is not that of {zone}; give an offset such as +01:00")
    return tuple(dict.fromkeys(instants))


def utc_text(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def unclear_date(text: str) -> InputError:
    return InputError(
        f"time {quoted(text)} does not show which is the day and which the month; write it like 2026-03-01, "
        "or set traffic_date_order (--date-order) to day-first or month-first"
    )


def zone_named(name: str) -> tzinfo | None:
    """For UTC, an offset, or a name like Europe/Berlin."""
    if offset := _OFFSET.fullmatch(name):
        shift = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        return timezone(-shift if offset[1] == "-" else shift)
    try:
        return ZoneInfo(name) if re.fullmatch(r"[A-Z][A-Za-z]+(/[\w+-]+)+", name) else None
    except (KeyError, ValueError, OSError):
        return None


def _as_written(text: str, order_of: Callable[[str], DateOrder]) -> tuple[datetime, str]:
    """The time, and any zone after it that has yet to be looked up."""
    if compact := _COMPACT.fullmatch(text):
        return datetime.fromisoformat(f"{compact[1]}T{compact[2]}"), ""
    if scientific := re.fullmatch(r"\d[.,](\d*)[eE]\+?(\d\d?)", text):
        if len(scientific[1]) < 7:
            raise InputError(
                f"time {quoted(text)} has lost digits in a spreadsheet; export it again as a number"
            )
        text = f"{float(text.replace(',', '.')):.0f}"
    if unix := _UNIX.fullmatch(text):
        per_second = 1000 ** ((len(unix[1]) - 8) // 3)
        return datetime.fromtimestamp(float(f"{unix[1]}.{unix[2] or 0}") / per_second, UTC), ""
    if DAY_NUMBER.fullmatch(text):
        return _DAY_ZERO + timedelta(seconds=round(float(text.replace(",", ".")) * 86400)), ""
    # fromisoformat takes any character for the T, and would read 2026-01-05+01:00 as one o'clock.
    if re.match(r"\d{4}-?(?:\d\d-?\d\d|W\d\d-?\d)(?:[Tt _]|$)|\d{8}-", text):
        try:
            return datetime.fromisoformat(text), ""
        except ValueError:
            pass
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    day, rest = _date(text, order_of)
    if not (clock := _CLOCK.fullmatch(rest)):
        raise ValueError(text)
    return day + _time_of_day(clock), clock["zone"] or ""


def _date(text: str, order_of: Callable[[str], DateOrder]) -> tuple[datetime, str]:
    if match := NUMERIC_DATE.match(text):
        day, month, year = match[1], match[3], match[4]
        if int(day) != int(month) and order_of(text) == "month-first":
            day, month = month, day
    elif match := next(filter(None, (layout.match(text) for layout in _DATES)), None):
        day, month, year = match["day"], match["month"], match["year"]
    else:
        raise ValueError(text)
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    month_number = int(month) if month.isdecimal() else _MONTHS[month.lower()]
    return datetime(century + int(year), month_number, int(day)), text[match.end() :]  # noqa: DTZ001


def _time_of_day(clock: re.Match[str]) -> timedelta:
    hour, minute = int(clock["hour"] or 0), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0) or (clock["half"] and hour > 12):
        raise ValueError(clock[0])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=second)

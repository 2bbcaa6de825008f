"""The typed values of the config. They arrive as text, and a bad one says how to write it."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Annotated, Any, NamedTuple
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BeforeValidator, PlainValidator

from mmcfs_daemon.control.schedule import DAY_NAMES, instant
from mmcfs_daemon.errors import InputError, quoted, unknown
from mmcfs_daemon.formats.text.decoding import checked_encoding
from mmcfs_daemon.network.units import DURATION, parse_capacity, parse_delay, parse_unit
from mmcfs_daemon.plans.settings import EVERY_BUNDLE, parse_members

_LONGEST_DURATION = 7 * 86400


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _clock_time(text: Any) -> time:
    clock = re.fullmatch(r"([01]?[0-9]|2[0-3]|24(?=:00)):([0-5][0-9])(?::00)?", str(text).strip())
    if clock is None:
        raise InputError(f"{quoted(text)} is not a time of day; write it like 23:00")
    return time(int(clock[1]) % 24, int(clock[2]))


def _weekdays(value: Any) -> frozenset[int]:
    names = value if isinstance(value, list) else str(value).split(",")
    if not names:
        raise InputError("no day is listed; leave the key out for every day")
    days = set()
    for name in (str(name).strip().lower() for name in names):
        matches = [number for number, day in enumerate(DAY_NAMES) if len(name) >= 3 and day.startswith(name)]
        if not matches:
            raise InputError(f"{quoted(name)} is not a day; list them like [mon, tue, sat]")
        days.update(matches)
    return frozenset(days)


def parse_zone(name: Any) -> ZoneInfo:
    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        raise InputError(unknown("time zone", str(name), sorted(available_timezones()))) from None


def _address(text: Any) -> Address:
    address = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):([0-9]{1,5})", str(text))
    if address is None or int(address[3]) > 65535:
        raise InputError(f"{quoted(text)} is not a host and port; write it like 127.0.0.1:9470")
    return Address(address[1] or address[2], int(address[3]))


def _day(text: Any, length: int | None = None) -> date:
    """Of the whole text, or of its first ``length`` characters."""
    try:
        day = date.fromisoformat(str(text)[:length])
    except ValueError:
        raise InputError(f"{quoted(text)} is not a date; write it like 2026-03-01") from None
    if not 1970 <= day.year < 3000:
        raise InputError(f"{quoted(text)} is outside the years 1970 to 2999")
    return day


def _day_or_moment(text: Any) -> date:
    """A ``datetime`` if a time of day is given."""
    written = str(text).strip()
    day = _day(written, 10)
    if len(written) <= 10:
        return day
    try:
        return datetime.fromisoformat(re.sub(r"[ T](\d:)", r" 0\1", written))
    except ValueError:
        raise InputError(f"{quoted(text)} is not a date and time; write it like 2026-03-01 20:00") from None


def in_utc(moment: date, zone: tzinfo, end_of_day: bool = False) -> datetime:
    if not isinstance(moment, datetime):
        return instant(datetime.combine(moment + timedelta(days=end_of_day), time()), zone)
    return moment.astimezone(UTC) if moment.tzinfo else instant(moment, zone)


def end_of(text: str, now: datetime, zone: tzinfo) -> datetime:
    """From a duration with its unit, the next such time of day, a date and time, or a date that counts whole.

    >>> noon = datetime(2026, 3, 1, 12, tzinfo=UTC)
    >>> [f"{end_of(text, noon, UTC):%d %H:%M}" for text in ("90m", "06:00", "2026-03-04")]
    ['01 13:30', '02 06:00', '05 00:00']
    """
    if re.match(r"\s*\d{4}-", text):
        return in_utc(_day_or_moment(text), zone, end_of_day=True)
    if ":" in text:
        days = (now.astimezone(zone).date() + timedelta(days=ahead) for ahead in (0, 1))
        return next(
            end for day in days if (end := instant(datetime.combine(day, _clock_time(text)), zone)) > now
        )
    if not re.fullmatch(r"\s*[0-9.]+\s*[A-Za-z]+\s*", text):
        raise InputError(f"{quoted(text)} is no time; write it like 2h, 06:00 or 2026-03-01 20:00")
    return now + timedelta(seconds=_seconds(text))


def _seconds(text: Any) -> float:
    seconds = DURATION.parse(str(text), "duration", 1.0, ".")
    if not 0 <= seconds <= _LONGEST_DURATION:
        raise InputError(f"duration {quoted(text)} must be from 0 to a week")
    return seconds


def _interval(text: Any) -> float:
    if (seconds := _seconds(text)) < 0.01:
        raise InputError(f"{quoted(text)} is too short; the least is 10ms")
    return seconds


def _span(text: Any) -> float:
    if re.fullmatch(r"[0-9.]+", str(text).strip()):
        raise InputError(f"give the span a unit, as in {str(text).strip()}h")
    return _interval(text)


def _url(text: Any) -> str:
    try:
        parts = urlsplit(url := str(text).strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    # The text is not repeated, since it may hold a password.
    if not usable or re.search(r"\s", url):
        raise InputError("this is not a URL; write it like https://host:9090")
    if parts.username or parts.password:
        raise InputError("a URL appears in logs, so it may hold no password; name a file for the secret")
    return url


def _url_for_a_token(text: Any) -> str:
    parts = urlsplit(url := _url(text))
    if parts.scheme == "http" and parts.hostname not in ("localhost", "127.0.0.1", "::1"):
        raise InputError("the url must be https, except on loopback, since each call holds the token")
    return url


def _least_members(value: Any) -> tuple[tuple[str, int], ...]:
    pairs = value.items() if isinstance(value, dict) else [(EVERY_BUNDLE, value)]
    return parse_members(f"{link}={count}" for link, count in pairs)


Capacity = Annotated[float, PlainValidator(lambda text: parse_capacity(str(text), "capacity"))]
ClockTime = Annotated[time, PlainValidator(_clock_time)]
Day = Annotated[date, PlainValidator(_day)]
DayOrMoment = Annotated[date, PlainValidator(_day_or_moment)]
Delay = Annotated[float, PlainValidator(lambda text: parse_delay(str(text), "the delay"))]
Duration = Annotated[float, PlainValidator(_seconds)]
Encoding = Annotated[str, PlainValidator(lambda name: checked_encoding(str(name)))]
Interval = Annotated[float, PlainValidator(_interval)]
LeastMembers = Annotated[tuple[tuple[str, int], ...], PlainValidator(_least_members)]
Listen = Annotated[Address, PlainValidator(_address)]
Span = Annotated[float, PlainValidator(_span)]
Texts = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Unit = Annotated[float, PlainValidator(lambda text: parse_unit(str(text), "the unit"))]
Url = Annotated[str, PlainValidator(_url)]
UrlForAToken = Annotated[str, PlainValidator(_url_for_a_token)]
Weekdays = Annotated[frozenset[int], PlainValidator(_weekdays)]
Zone = Annotated[ZoneInfo, PlainValidator(parse_zone)]

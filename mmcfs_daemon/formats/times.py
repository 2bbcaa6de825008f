"""Points in time as traffic files give them."""

import re
from datetime import UTC, datetime, tzinfo

from mmcfs_daemon.errors import InputError, quoted

_YEARS = range(1970, 3000)


def parse_time(text: str, zone: tzinfo) -> tuple[datetime, ...]:
    """Every UTC instant that the text can mean: two in the hour that a clock change repeats, else one."""
    if re.fullmatch(r"\d{9,10}(\.\d+)?|\d{13}", text):
        return (datetime.fromtimestamp(float(text) / (1000 if float(text) >= 1e12 else 1), UTC),)
    try:
        moment = datetime.fromisoformat(re.sub(r"(?i) ?(z|utc|gmt)$", "Z", text))
    except ValueError:
        raise InputError(f"time {quoted(text)} is not ISO 8601; write it like 2026-03-01T23:00:00Z") from None
    if moment.year not in _YEARS:
        raise InputError(f"time {quoted(text)} is outside the years {_YEARS[0]} to {_YEARS[-1]}")
    if moment.tzinfo is not None:
        return (moment.astimezone(UTC),)
    first, second = (moment.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    if first > second:
        raise InputError(f"time {quoted(text)} is skipped by a clock change in {zone}; give its offset")
    return (first,) if first == second else (first, second)

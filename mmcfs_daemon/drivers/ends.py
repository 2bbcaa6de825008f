"""One reading of a link, from those of its two ends."""

from dataclasses import dataclass

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.drivers.base import DriverError


@dataclass(frozen=True, kw_only=True)
class _BothEnds(Reading):
    ends_shut: tuple[bool | None, bool | None]


class _EndError(DriverError):
    ends_shut: tuple[bool | None, bool | None]


def joined(one: Reading | DriverError, other: Reading | DriverError) -> Reading | DriverError:
    source, target = (any(end.shut) if isinstance(end, Reading) else None for end in (one, other))
    if isinstance(one, DriverError) or isinstance(other, DriverError):
        error = _EndError(str(one if source is None else other))
        error.ends_shut = source, target
        return error
    return _BothEnds(
        up=one.up and other.up,
        shut=one.shut + other.shut,
        drained=one.drained + other.drained,
        settings=[one.settings, other.settings],
        ends_shut=(source, target),
    )

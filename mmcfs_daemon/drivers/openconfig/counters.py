"""Whether a drained port is still in use, by its octet counter.

Devices refresh their counters only now and then, so two equal values prove nothing. A rate is therefore
taken only between changes. Hellos and LLDP keep the counter of an unused port moving.
"""

from collections import deque
from typing import NamedTuple

from mmcfs_daemon.drivers.openconfig.profiles import Quirks
from mmcfs_daemon.network.units import format_rate

# LLDP sends every 30 s, and a device may take as long again to count it.
_LONGEST_STANDSTILL = 65.0


class Sample(NamedTuple):
    """A counter, and the ticks between which it was read."""

    asked: float
    answered: float
    octets: int


class OctetMeter:
    """Watches one port, from its drain on."""

    def __init__(self, quirks: Quirks) -> None:
        self._quirks = quirks
        self._changes: deque[Sample] = deque()

    def signs_of_use(self, sample: Sample) -> list[str]:
        self._note(sample)
        first, last, quiet_time = self._changes[0], self._changes[-1], self._quirks.quiet_time
        if sample.asked - last.answered > max(quiet_time, _LONGEST_STANDSTILL):
            return ["its out-octets counter stands still, so it shows nothing"]
        if (seconds := last.asked - first.answered) < quiet_time or first is last:
            return [f"its counters have yet to show {quiet_time:g} s without traffic"]
        rate = 8 * (last.octets - first.octets) / seconds
        return [f"it still sends {format_rate(round(rate))}"] if rate > self._quirks.idle_rate else []

    def _note(self, sample: Sample) -> None:
        changes = self._changes
        # Of two readings that overlap, either may be the older.
        if changes and (sample.asked <= changes[-1].answered or sample.octets == changes[-1].octets):
            return
        if changes and sample.octets < changes[-1].octets:
            changes.clear()
        changes.append(sample)
        while len(changes) > 2 and sample.asked - changes[1].answered >= self._quirks.quiet_time:
            changes.popleft()

"""Sharing the waking with a second host. Each falls to awake without the other, so they never fight.

The daemon begins after half a lease, and the standby after a whole one. Both count from the daemon's last
reply that the standby got, so the daemon is first however messages are lost or held up.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from mmcfs_daemon.control.links import Cycle
from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import AnySwitched, Cause, Doubt, Phase, Switched


def standby_doubts(cycle: Cycle) -> Iterator[Doubt]:
    lease, observed = cycle.rules.lease, cycle.observed
    if lease and cycle.now.passed(observed.standby_heard + lease / 2):
        yield Doubt(Cause.STANDBY, f"the standby has been silent for over {lease / 2:g} s")
    elif lease and observed.standby_trouble:
        yield Doubt(Cause.STANDBY, f"the standby could not wake links: {observed.standby_trouble}")


def still_ours(switched: Mapping[str, AnySwitched], cycle: Cycle) -> Mapping[str, AnySwitched]:
    """Without what the other host has woken. A shut that has lost our drain since is someone else's."""
    left, is_shared = {}, cycle.now.passed(cycle.observed.standby_heard + (cycle.rules.lease or 0))
    for name, each in switched.items():
        if not (each.unverified or (is_shared and each.phase is Phase.ASLEEP)):
            left[name] = each
        elif (reading := cycle.read_back(each)) is None:
            left[name] = replace(each, unverified=True)
        elif not _was_woken(each, reading):
            left[name] = replace(each, unverified=False)
    return left


def _was_woken(switched: Switched, reading: Reading) -> bool:
    """What has no drain shows it only by being up, which proves nothing while a shut may yet take effect."""
    if reading.drained:
        return not any(reading.drained)
    return reading.awake and switched.unsure_until is None

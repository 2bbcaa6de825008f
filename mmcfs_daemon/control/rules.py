"""What the config tells the controller. All durations are in seconds."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from mmcfs_daemon.control.schedule import Schedule
from mmcfs_daemon.network.envelope import Direction, capacities
from mmcfs_daemon.network.link import Link

# For the two calls and the two readings that a wake takes, beside the link's own time.
_WAKE_MARGIN = 10.0


@dataclass(frozen=True)
class Switching:
    """``timeout`` is how long a step may stay unconfirmed. A ``batch_size`` of None has no limit.

    A drained link must be out of use for ``drain_time``, or ``blind_drain_time`` if its driver cannot see its
    use. Telemetry can then still object, if ``moves_traffic`` says that a drain is real.

    Links that wake in an order get their metrics back one by one, and ``restore_time`` is allowed for each.
    With ``wakes_in_one_step``, the driver cannot enable a link without restoring it.
    """

    drain_time: float = 0.0
    wake_time: float = 0.0
    timeout: float = 60.0
    batch_size: int | None = None
    batch_interval: float = 0.0
    blind_drain_time: float = 0.0
    drain_timeout: float = 600.0
    moves_traffic: bool = False
    restore_time: float = 0.0
    wakes_in_one_step: bool = False

    @property
    def longest_drain_time(self) -> float:
        return max(self.drain_time, self.blind_drain_time)

    def wake_time_of(self, link: Link) -> float:
        return self.wake_time if link.wake_time is None else link.wake_time

    def lead(self, link: Link) -> float:
        """How long before a link is needed its waking starts."""
        seconds = self.wake_time_of(link)
        return seconds + _WAKE_MARGIN if seconds else 0.0


@dataclass(frozen=True)
class Guard:
    """Without ``measured`` there is no telemetry, and only what the driver reads can trip it."""

    measured: bool = False
    limit: float = 0.8
    max_age: float = 90.0
    hold_down: float = 900.0


@dataclass(frozen=True)
class Rules:
    schedule: Schedule
    links: Mapping[str, Link]
    switching: Switching = Switching()
    guard: Guard = Guard()
    call_timeout: float = 10.0
    poll_interval: float = 10.0
    # How long a device that answers may take over one change.
    commit_timeout: float = 0.0
    directed: bool = False

    @cached_property
    def capacities(self) -> dict[Direction, float]:
        return {
            direction: capacity
            for link in self.links.values()
            for direction, capacity in capacities(link, self.directed).items()
        }

    @cached_property
    def even_groups(self) -> list[frozenset[str]]:
        """The members of each link aggregation group in which all have the same capacities."""
        groups = defaultdict(set)
        for link in self.links.values():
            if link.lag:
                ways = {way.source: most for way, most in capacities(link, self.directed).items()}
                between = frozenset((link.source, link.target)), frozenset(ways)
                groups[link.lag, between].add((link.id, frozenset(ways.items())))
        even = (members for members in groups.values() if len({ways for _, ways in members}) == 1)
        return [frozenset(link for link, _ in members) for members in even]

    @property
    def reading_max_age(self) -> float:
        """Allows for one missed round, while another device makes each round as slow as it can be."""
        return 3 * (self.call_timeout + self.poll_interval)

    @property
    def late_effect(self) -> float:
        """How long after a failed call the device may still carry it out."""
        return max(2 * self.call_timeout, self.commit_timeout)

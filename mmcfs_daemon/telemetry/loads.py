"""The load and status of each link, from the series that the config's queries give."""

import asyncio
import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from mmcfs_daemon.config.daemon_keys import TelemetrySection
from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.observations import Load
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.envelope import Direction, capacities
from mmcfs_daemon.network.link import ports_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.telemetry.prometheus import PartialReplyError, Prometheus, Series
from mmcfs_daemon.wording import counted

logger = logging.getLogger(__name__)


class Directions:
    """Which direction a series measures, by its labels. ``capacities`` has every direction, in bit/s."""

    def __init__(self, topology: Topology, keys: TelemetrySection) -> None:
        self.capacities: dict[Direction, float] = {}
        self._keys = keys
        labels = (keys.link_label, keys.device_label, keys.interface_label)
        self._labels = [label for label in labels if label]
        self._by_label_values: dict[tuple[str, ...], list[Direction]] = defaultdict(list)
        unnamed = []
        for link in topology.links:
            own = capacities(link, topology.directed)
            self.capacities |= own
            for direction, (device, interface) in zip(own, ports_of(link), strict=False):
                names = zip(labels, (link.id, device, interface), strict=True)
                self._by_label_values[tuple(name for label, name in names if label)].append(direction)
                if keys.interface_label and not interface:
                    unnamed.append(link.id)
        if unnamed:
            links = counted(len(set(unnamed)), "link")
            raise InputError(f"the topology names no interfaces for {links}, such as {unnamed[0]}")

    def measured_by(self, labels: Mapping[str, str]) -> list[Direction]:
        """Empty for a series of something else. With ``link_label`` alone, it may be either of a link's."""
        return self._by_label_values.get(tuple(labels.get(label, "") for label in self._labels), [])

    def series_needed(self, labels: Mapping[str, str]) -> int:
        """Series that may be of either direction must be two, unless the query has merged them into one."""
        if self._keys.device_label or labels.keys() <= {"__name__", self._keys.link_label}:
            return 1
        return len(self.measured_by(labels))


class Telemetry:
    def __init__(self, config: Config, keys: TelemetrySection) -> None:
        self.interval = keys.interval
        self.prometheus = Prometheus(config.source, keys)
        try:
            self.directions = Directions(config.topology, keys)
        except InputError as error:
            raise config.source.error(str(error), "telemetry", "interface_label") from None
        self._keys = keys
        self._was_partial = False

    async def measure(self) -> Load:
        """Raises ``HttpError`` or ``InputError``. A link that lacks any of its values is left out."""
        at, keys = asyncio.get_running_loop().time(), self._keys
        queries = [query for query in (keys.load_query, keys.status_query) if query]
        try:
            replies = await asyncio.gather(*map(self.prometheus.now, queries))
        except PartialReplyError as error:
            if not self._was_partial:
                logger.warning("no link counts as measured, since %s", error)
            self._was_partial = True
            # Not an error, after which the last load would stand until it is stale.
            return Load(at, {})
        self._was_partial = False
        rates = self.rates(replies[0])
        statuses = self._by_direction(replies[1]) if keys.status_query else None
        utilization: dict[str, float] = {}
        down, lacking = set(), set()
        for direction, capacity in self.directions.capacities.items():
            link = direction.link
            states = [1.0] if statuses is None else _values(statuses[direction])
            # Also if it reads as down: beside a counter that has stopped arriving, a status is old too.
            if direction not in rates:
                lacking.add(link)
            elif any(math.isfinite(state) and state != 1 for state in states):
                down.add(link)
            elif set(states) != {1}:
                lacking.add(link)
            else:
                utilization[link] = max(utilization.get(link, 0.0), rates[direction] / capacity)
        unusable = down | lacking
        usable = {link: share for link, share in utilization.items() if link not in unusable}
        of_usable = {direction: rate for direction, rate in rates.items() if direction.link in usable}
        return Load(at, usable, frozenset(down), of_usable)

    def rates(self, reply: Iterable[Series]) -> dict[Direction, float]:
        """Bit/s at one moment, where known. With ``link_label`` alone, both directions get the higher."""
        rates = {}
        for direction, found in self._by_direction(reply).items():
            values = _values(found)
            is_whole = len(found) >= self.directions.series_needed(found[0].labels)
            if is_whole and values and all(0 <= value < math.inf for value in values):
                rates[direction] = max(values)
        return rates

    def _by_direction(self, reply: Iterable[Series]) -> dict[Direction, list[Series]]:
        found = defaultdict(list)
        for series in reply:
            for direction in self.directions.measured_by(series.labels):
                found[direction].append(series)
        return found


def _values(found: Iterable[Series]) -> list[float]:
    return [value for series in found for value in series.samples.values()]


def make_telemetry(config: Config) -> Telemetry | None:
    if config.schedule.spans and not config.keys.telemetry:
        cause = "a window that follows the load needs a telemetry section; only mmcfs simulate does without"
        raise config.source.error(cause, "schedule")
    return Telemetry(config, config.keys.telemetry) if config.keys.telemetry else None

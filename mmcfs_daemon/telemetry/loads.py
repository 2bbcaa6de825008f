"""The load and status of each link, from the series that the config's queries give."""

import asyncio
import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from mmcfs_daemon.config.daemon_keys import TelemetrySection
from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.observations import Load
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.loads.naming import BY_LINK, BY_PORT, Match, Naming, Place
from mmcfs_daemon.formats.tables.measures import PERCENT, Measure
from mmcfs_daemon.network.envelope import Direction, capacities_of
from mmcfs_daemon.network.link import ports_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.telemetry.prometheus import PartialReplyError, Prometheus, Series
from mmcfs_daemon.telemetry.queries import LoadQuery
from mmcfs_daemon.wording import MOST_MEASURED, counted

logger = logging.getLogger(__name__)

_MOST_REMEMBERED = 2**20


class _Measured(NamedTuple):
    sizes: Mapping[Direction, float]
    is_exact: bool
    is_group: bool
    received: bool


class Sized(NamedTuple):
    """A series, and the bit/s that a 1 in it means for one direction."""

    series: Series
    size: float


class Directions:
    """Which direction a series measures, by its labels. ``capacities`` has every direction, in bit/s."""

    def __init__(self, topology: Topology, keys: TelemetrySection) -> None:
        self.capacities, self.query = capacities_of(topology), LoadQuery(keys.load_query)
        self._keys, self._naming = keys, Naming(topology)
        self._labels = [
            label for label in (keys.link_label, keys.device_label, keys.interface_label) if label
        ]
        self._arcs_of_link: dict[str, list[int]] = defaultdict(list)
        for arc, direction in enumerate(self._naming.directions):
            self._arcs_of_link[direction.link].append(arc)
        # A query may give every port of every router, and the control loop waits for this.
        self._matches = lru_cache(_MOST_REMEMBERED)(self._match)
        self._measured = lru_cache(_MOST_REMEMBERED)(self._measure)
        self._named_exactly: set[tuple[Direction, bool, bool]] = set()
        unnamed = [
            link.id
            for link in topology.links
            if not all(port.interface for port in ports_of(link)[: 2 - topology.directed])
        ]
        if keys.interface_label and unnamed:
            links = counted(len(unnamed), "link")
            raise InputError(f"the topology names no interfaces for {links}, such as {unnamed[0]}")

    def measured_by(self, labels: Mapping[str, str]) -> list[Direction]:
        """Empty for a series of something else. With ``link_label`` alone, it may be either of a link's."""
        return list(self.among([Series(dict(labels), {})]))

    def among(
        self, reply: Iterable[Series], are_loads: bool = True, with_groups: bool = False
    ) -> dict[Direction, list[Sized]]:
        """Another spelling counts only until the topology's own is seen, since it may be a namesake's.

        A group's rate tells its members' only while all are awake.
        """
        measured = [
            (series, *self._measured(tuple(series.labels.items()), are_loads))
            for series in reply
            if any(self._matches(tuple(series.labels.get(label, "") for label in self._labels)))
        ]
        for _, sizes, is_exact, _, received in measured:
            self._named_exactly.update((direction, received, are_loads) for direction in sizes if is_exact)
        samples: dict[Direction, list[Sized]] = defaultdict(list)
        for series, sizes, is_exact, is_group, received in measured:
            for direction, size in sizes.items() if with_groups or not is_group else ():
                if is_exact or (direction, received, are_loads) not in self._named_exactly:
                    samples[direction].append(Sized(series, size))
        return samples

    def _match(self, names: tuple[str, ...]) -> tuple[Match | None, ...]:
        """Of what is sent at a port or on a link, and of what arrives there."""
        if len(names) == 1:
            arcs = self._arcs_of_link.get(names[0])
            return (Match(tuple(arcs), False, True) if arcs else None,) * 2
        found: list[Match | None] = [None, None]
        for received in (
            (False, True) if self._keys.interface_label or self._naming.knows_link(names[0]) else ()
        ):
            with suppress(InputError):
                place = Place(BY_PORT if self._keys.interface_label else BY_LINK, names)
                found[received] = self._naming.find(place, received)
        return tuple(found)

    def _measure(self, pairs: tuple[tuple[str, str], ...], is_load: bool) -> _Measured:
        labels = dict(pairs)
        matches = self._matches(tuple(labels.pop(label, "") for label in self._labels))
        measure = self.query.measure(labels) if is_load else Measure()
        arcs, is_group, is_exact = matches[bool(measure.received)] or Match((), False, False)
        size = (measure.size or 1.0) / (len(arcs) if is_group else 1)
        sizes = {
            direction: self.capacities[direction] / 100 if measure.unit == PERCENT else size
            for direction in map(self._naming.directions.__getitem__, arcs)
        }
        return _Measured(sizes, is_exact, is_group, bool(measure.received))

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
        for doubt in self.directions.query.doubts():
            logger.warning("%s", config.source.error(f"it {doubt}", "telemetry", "load_query"))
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
        statuses = self.directions.among(replies[1], are_loads=False) if keys.status_query else None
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
        for direction, found in self.directions.among(reply).items():
            values = _values(found)
            is_whole = len(found) >= self.directions.series_needed(found[0].series.labels)
            if is_whole and values and all(0 <= value < math.inf for value in values):
                # Sums and prices of it must not overflow.
                rates[direction] = min(max(values), 2 * MOST_MEASURED * self.directions.capacities[direction])
        return rates


def _values(found: Iterable[Sized]) -> list[float]:
    return [value * size for series, size in found for value in series.samples.values()]


def make_telemetry(config: Config) -> Telemetry | None:
    if config.schedule.spans and not config.keys.telemetry:
        cause = "a window that follows the load needs a telemetry section; only mmcfs simulate does without"
        raise config.source.error(cause, "schedule")
    return Telemetry(config, config.keys.telemetry) if config.keys.telemetry else None

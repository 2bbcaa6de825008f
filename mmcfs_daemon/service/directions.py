"""Which direction of which link a series measures, going by its labels."""

from collections import defaultdict
from collections.abc import Mapping

from mmcfs_daemon.config.telemetry_keys import TelemetrySection
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.envelope import Direction, capacities
from mmcfs_daemon.network.link import ports_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.wording import counted


class Directions:
    """``capacities`` has every direction of a topology, in bit/s."""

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

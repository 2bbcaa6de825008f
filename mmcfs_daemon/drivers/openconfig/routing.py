"""An interface's place in IS-IS or OSPF: its metrics and its adjacencies."""

from collections.abc import Iterator
from dataclasses import dataclass

from mmcfs_daemon.drivers.openconfig.schema import Part, unprefixed
from mmcfs_daemon.drivers.openconfig.tree import Node


@dataclass(frozen=True)
class Protocol:
    """``neighbours`` and ``metrics`` are paths within an interface, or within each of its IS-IS levels."""

    name: str
    part: Part
    overall: Part | None
    neighbours: str
    adjacent: tuple[str, ...]
    metrics: str
    highest_metric: int


_OSPF = "neighbors/neighbor", ("FULL",), "", 65535
PROTOCOLS = {
    "isis": Protocol(
        "IS-IS", Part.ISIS, Part.ISIS_GLOBAL, "adjacencies/adjacency", ("UP",), "afi-safi/af", 2**24 - 2
    ),
    "ospf": Protocol("OSPF", Part.OSPF, Part.OSPF_GLOBAL, *_OSPF),
    "ospfv3": Protocol("OSPFv3", Part.OSPFV3, None, *_OSPF),
}


@dataclass(frozen=True)
class Circuit:
    """An entry in a protocol's list of interfaces."""

    protocol: Protocol
    entry: Node

    @property
    def is_active(self) -> bool:
        return _is_active(self.entry)

    @property
    def levels(self) -> list[Node]:
        """OSPF has none, so the entry stands for its one."""
        return list(self.entry.each("levels/level")) if self.protocol.part is Part.ISIS else [self.entry]

    @property
    def active_levels(self) -> list[Node]:
        return list(filter(_is_active, self.levels))

    @property
    def neighbours(self) -> set[str]:
        return {each.key for level in self.levels for each in self.neighbours_at(level)}

    def neighbours_at(self, level: Node) -> list[Node]:
        return [
            neighbour
            for neighbour in level.each(self.protocol.neighbours)
            if unprefixed(neighbour.state("adjacency-state") or "") in self.protocol.adjacent
        ]

    def metrics_at(self, level: Node) -> list[Node]:
        """The nodes that have a metric in their config and state: in IS-IS, one for each address family."""
        if not self.protocol.metrics:
            return [level]
        return [family for family in level.each(self.protocol.metrics) if _is_active(family)]

    @property
    def configured_metrics(self) -> list[Node]:
        """Those that the config leaves enabled, whatever the state says."""
        levels = [level for level in self.levels if level.config("enabled") != "false"]
        if not self.protocol.metrics:
            return levels
        return [family for level in levels for family in level.each(self.protocol.metrics)]

    @property
    def metrics_in_use(self) -> list[Node]:
        """Those of the levels that have an adjacency, if any has."""
        levels = list(filter(self.neighbours_at, self.active_levels)) or self.active_levels
        return [metric for level in levels for metric in self.metrics_at(level)]


def circuits(protocols: Node) -> Iterator[Circuit]:
    for protocol in PROTOCOLS.values():
        for entry in protocols.each(f"protocol/{protocol.part.value}/interface"):
            yield Circuit(protocol, entry)


def _is_active(node: Node) -> bool:
    return node.in_force("enabled") != "false" and node.in_force("passive") != "true"

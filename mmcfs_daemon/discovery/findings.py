"""What a source of links has found, whichever source it is."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mmcfs_daemon.drivers.inventory import CardFacts
from mmcfs_daemon.formats.tables.headings import natural
from mmcfs_daemon.network.link import Port
from mmcfs_daemon.network.positions import Position


class Remark(NamedTuple):
    """A problem means that the file may be wrong or incomplete. Any other remark is only a note."""

    text: str
    is_problem: bool = True


@dataclass(frozen=True)
class FoundEnd:
    """None is unknown. The port's interface is empty if it is one of several that cannot be told apart."""

    port: Port
    speed: float | None = None
    metric: float | None = None
    drained: bool = False
    lag: str | None = None
    min_links: int | None = None
    card: CardFacts | None = None


@dataclass(frozen=True)
class FoundLink:
    """``limit`` is the rate of the slowest circuit between the ports, where that is known."""

    source: FoundEnd
    target: FoundEnd
    limit: float | None = None

    @property
    def ends(self) -> tuple[FoundEnd, FoundEnd]:
        return self.source, self.target

    @property
    def capacity(self) -> float | None:
        speeds = [end.speed for end in self.ends if end.speed]
        if self.limit:
            return min(self.limit, *speeds) if speeds else self.limit
        return min(speeds) if len(speeds) == len(self.ends) else None

    def starting_at(self, device: str) -> "FoundLink":
        return self if self.source.port.device == device else FoundLink(self.target, self.source, self.limit)


@dataclass
class Findings:
    """``devices`` are those that were heard. ``unjoined`` says why a port is in no link.

    A ``resting`` port is shut or drained, so its link may be asleep. That of a ``retired`` one is known to be
    out of service. Without ``has_metrics``, the source has none to give.
    """

    links: list[FoundLink] = field(default_factory=list)
    devices: set[str] = field(default_factory=set)
    positions: dict[str, Position] = field(default_factory=dict)
    resting: set[Port] = field(default_factory=set)
    retired: dict[Port, str] = field(default_factory=dict)
    unjoined: dict[Port, Remark] = field(default_factory=dict)
    remarks: list[Remark] = field(default_factory=list)
    has_metrics: bool = True


def port_name(port: Port) -> str:
    return f"{port.interface or 'a port'} on {port.device}"


def port_order(port: Port) -> tuple[object, ...]:
    return natural(port.device), natural(port.interface), port

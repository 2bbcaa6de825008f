"""Checking detours by arithmetic. Nothing here uses a solver, or trusts one."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from mmcfs_daemon.network.link import Link
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.plans import Detour

# Relative to each link, and well below 64 kbit/s on 800 Gbit/s, which is 8e-8.
LOAD_TOLERANCE = 1e-9
# Shares may have been rounded by whoever wrote the file. They are rescaled before loads are added up.
_SHARE_TOLERANCE = 1e-5

# A link's id, and the node that it is left from.
_Direction = tuple[str, str]


@dataclass(frozen=True)
class Proof:
    """What detours show. With any ``faults`` they show nothing, and ``retention`` is 0."""

    retention: float
    bottleneck: tuple[str, ...]
    faults: tuple[str, ...]

    def keeps(self, alpha: float) -> bool:
        return keeps(self.retention, alpha)


def keeps(retention: float, alpha: float) -> bool:
    return alpha <= retention * (1 + LOAD_TOLERANCE)


class _FaultError(Exception):
    pass


def check_detours(topology: Topology, asleep: Collection[str], detours: Iterable[Detour]) -> Proof:
    """Fill every link, move what the sleeping ones carry onto their detours, and find the busiest.

    If that link is then at ``u`` times its capacity, any alpha up to ``1 / u`` fits.
    """
    directions = {
        (link.id, start): (end, capacity)
        for link in topology.links
        for start, end, capacity in _directions(link, topology.directed)
    }
    sleeping = set(asleep)
    missing = {direction: None for direction in directions if direction[0] in sleeping}
    detoured: dict[_Direction, list[float]] = defaultdict(list)
    faults = []
    for detour in detours:
        try:
            own = (detour.link, detour.source)
            if own not in missing or directions[own][0] != detour.target:
                raise _FaultError("is repeated, or is not for a direction of a sleeping link")
            del missing[own]
            for direction, share in _crossings(detour, directions, sleeping):
                detoured[direction].append(share * directions[own][1])
        except _FaultError as fault:
            faults.append(f"the detour of {detour.link} from {detour.source} to {detour.target} {fault}")
    faults += [
        f"{link} has no detour from {start} to {directions[link, start][0]}" for link, start in missing
    ]
    if faults:
        return Proof(0.0, (), tuple(faults))
    load = {direction: math.fsum(rates) / directions[direction][1] for direction, rates in detoured.items()}
    most = max(load.values(), default=0.0)
    busiest = {link for (link, _), share in load.items() if share >= most * (1 - LOAD_TOLERANCE)}
    return Proof(1 / (1 + most), tuple(link.id for link in topology.links if link.id in busiest), ())


def _directions(link: Link, directed: bool) -> list[tuple[str, str, float]]:
    forward = (link.source, link.target, link.capacity)
    return (
        [forward]
        if directed
        else [forward, (link.target, link.source, link.reverse_capacity or link.capacity)]
    )


def _crossings(
    detour: Detour, directions: dict[_Direction, tuple[str, float]], sleeping: set[str]
) -> list[tuple[_Direction, float]]:
    if not all(0 <= path.share <= 1 + _SHARE_TOLERANCE for path in detour.paths):
        raise _FaultError("has a share that is not between 0 and 1")
    total = math.fsum(path.share for path in detour.paths)
    if abs(total - 1) > _SHARE_TOLERANCE:
        raise _FaultError(f"has shares that sum to {total:g}, not 1")
    crossings = []
    for path in detour.paths:
        node = detour.source
        for link in path.links:
            if link in sleeping:
                raise _FaultError(f"crosses {link}, which is asleep")
            if (link, node) not in directions:
                raise _FaultError(f"is broken: no link {link} leaves {node}")
            crossings.append(((link, node), path.share / total))
            node = directions[link, node][0]
        if node != detour.target:
            raise _FaultError(f"has a path that ends at {node}")
    return crossings

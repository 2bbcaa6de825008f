"""Checking detours by arithmetic. Nothing here uses a solver, or trusts one."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from mmcfs_daemon.network.envelope import Direction, Envelope, capacities
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import Detour

# Relative to each link, and well below 64 kbit/s on 800 Gbit/s, which is 8e-8.
LOAD_TOLERANCE = 1e-9
# Shares may have been rounded by whoever wrote the file. They are rescaled before loads are added up.
_SHARE_TOLERANCE = 1e-5


class Move(NamedTuple):
    """This ``share`` of a sleeping direction's traffic crosses an awake one."""

    away: Direction
    onto: Direction
    share: float


class Busiest(NamedTuple):
    """The awake ``links`` nearest their ``limit``, and the load of one, both as shares of its capacity."""

    links: tuple[str, ...]
    load: float
    limit: float

    @property
    def fits(self) -> bool:
        return self.load <= self.limit * (1 + LOAD_TOLERANCE)


@dataclass(frozen=True)
class DetourProof:
    """What detours show. With any ``faults`` they show nothing, and ``retention`` is 0."""

    faults: tuple[str, ...]
    moves: tuple[Move, ...]
    capacity: Mapping[Direction, float]
    asleep: frozenset[str]

    @cached_property
    def retention(self) -> float:
        """With every link full, the busiest is at some ``u`` times its capacity.

        Any alpha up to ``1 / u`` fits.
        """
        return 0.0 if self.faults else 1 / self.utilization(Envelope(1.0))

    def utilization(self, envelope: Envelope) -> float:
        """Of the busiest link, under the worst traffic within the envelope."""
        return max(self._loads(envelope).values(), default=envelope.alpha)

    def busiest(self, envelope: Envelope, max_utilization: float = 1.0) -> Busiest:
        loads = self._loads(envelope)
        limit = {each: envelope.limit(each, self.capacity[each], max_utilization) for each in loads}
        used = dict.fromkeys(move.onto for move in self.moves if move.share) or loads
        if not used:
            return Busiest((), 0.0, max_utilization)
        worst = max(used, key=lambda each: loads[each] / limit[each])
        most = loads[worst] / limit[worst] * (1 - LOAD_TOLERANCE)
        tied = {each.link for each in used if loads[each] / limit[each] >= most and self.moves}
        links = dict.fromkeys(each.link for each in self.capacity if each.link in tied)
        return Busiest(tuple(links), loads[worst], limit[worst])

    def keeps(self, envelope: Envelope, max_utilization: float = 1.0) -> bool:
        return not self.faults and self.busiest(envelope, max_utilization).fits

    def _loads(self, envelope: Envelope) -> dict[Direction, float]:
        share = {each: envelope.share(each, capacity) for each, capacity in self.capacity.items()}
        added: dict[Direction, list[float]] = defaultdict(list)
        for away, onto, part in self.moves:
            added[onto].append(part * share[away] * self.capacity[away])
        return {
            each: own + math.fsum(added[each]) / self.capacity[each]
            for each, own in share.items()
            if each.link not in self.asleep
        }


class _FaultError(Exception):
    pass


def check_detours(topology: Topology, asleep: Collection[str], detours: Iterable[Detour]) -> DetourProof:
    """Follow every path, and note where the traffic of each sleeping direction goes."""
    capacity: dict[Direction, float] = {}
    end_of: dict[Direction, str] = {}
    for link in topology.links:
        capacity |= (own := capacities(link, topology.directed))
        end_of |= zip(own, (link.target, link.source), strict=False)
    sleeping = frozenset(asleep)
    missing = {direction: None for direction in capacity if direction.link in sleeping}
    moves, faults = [], []
    for detour in detours:
        try:
            own_direction = Direction(detour.link, detour.source)
            if own_direction not in missing or end_of[own_direction] != detour.target:
                raise _FaultError("is repeated, or is not for a direction of a sleeping link")
            del missing[own_direction]
            moves += [Move(own_direction, *crossing) for crossing in _crossings(detour, end_of, sleeping)]
        except _FaultError as fault:
            faults.append(f"the detour of {detour.link} from {detour.source} to {detour.target} {fault}")
    faults += [f"{each.link} has no detour from {each.source} to {end_of[each]}" for each in missing]
    return DetourProof(tuple(faults), tuple(moves), capacity, sleeping)


def _crossings(
    detour: Detour, end_of: Mapping[Direction, str], sleeping: frozenset[str]
) -> list[tuple[Direction, float]]:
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
            if (direction := Direction(link, node)) not in end_of:
                raise _FaultError(f"is broken: no link {link} leaves {node}")
            crossings.append((direction, path.share / total))
            node = end_of[direction]
        if node != detour.target:
            raise _FaultError(f"has a path that ends at {node}")
    return crossings

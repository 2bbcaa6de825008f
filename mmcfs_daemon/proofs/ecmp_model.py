"""What an ECMP promise is about: the next hops, their limits, the failures, and the states of a plan."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Floats, Mask, directions_of, shares_of
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.hops import Hops
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.settings import SettingError
from mmcfs_daemon.routing.shares import Shares

# The work and the memory grow with the square of either.
_MOST_NODES, _MOST_HOPS = 1000, 6000


class PlanState(NamedTuple):
    """The first ``step`` links of the order are asleep, and ``failure`` has happened unless it is None."""

    step: int
    failure: str | None
    carrying: Mask
    # The proofs of release 0.1 left out the failures before the smallest member of a group sleeps.
    may_lack_prices: bool = False


class EcmpModel:
    """``envelope``, ``limit`` and ``capacity`` are in bit/s, for each of ``hops.arcs``."""

    def __init__(self, topology: Topology, envelope: Envelope, max_utilization: float = 1.0) -> None:
        self.topology, self.hops = topology, Hops.of(topology)
        for count, most, what in (
            (len(topology.nodes), _MOST_NODES, "nodes"),
            (len(self.hops), _MOST_HOPS, "directions of links, a group counting as one"),
        ):
            if count > most:
                cause = f"a proof under ECMP takes at most {most:,} {what}, and this network has {count:,}"
                raise SettingError(f"{cause}; plan each IGP area by itself", "routing")
        self.directions = directions_of(topology)
        self.arc_of = {direction: arc for arc, direction in enumerate(self.directions)}
        self.index_of = {link.id: index for index, link in enumerate(topology.links)}
        self.capacity: Floats = self.hops.arcs.capacity
        self.envelope: Floats = shares_of(topology, envelope) * self.capacity
        self.limit: Floats = np.maximum(self.envelope, max_utilization * self.capacity)

    @cached_property
    def full(self) -> Shares:
        return Shares.of(self.hops.edges)

    @cached_property
    def failures(self) -> dict[str, list[int]]:
        """The links that each failure takes, under names like ``link a-b`` and ``risk duct 4``."""
        groups = defaultdict(list)
        for index, link in enumerate(self.topology.links):
            for risk in link.risks:
                groups[f"risk {risk}"].append(index)
        return {f"link {link}": [index] for link, index in self.index_of.items()} | dict(
            sorted(groups.items())
        )

    def after(self, failure: str, carrying: Mask) -> Mask:
        left = carrying.copy()
        left[self.failures[failure]] = False
        return left

    def states(self, order: Sequence[int], survive: bool, every_step: bool = True) -> Iterator[PlanState]:
        """Each step, followed by those of its failures that need a check of their own.

        Where the next link to sleep leaves a member of its group that is no larger, no route moves, and that
        member must then carry more than either does now. The next step's check covers this one.
        """
        carrying = np.ones(len(self.topology.links), np.bool_)
        for step, upcoming in enumerate([*order, None]):
            if upcoming is None or (every_step and step):
                yield PlanState(step, None, carrying.copy())
                others, no_larger = self._fellow_members(upcoming, carrying)
                for failure, links in self.failures.items() if survive else ():
                    if no_larger.issubset(links) and any(carrying[link] for link in links):
                        yield PlanState(
                            step, failure, self.after(failure, carrying), not others.issubset(links)
                        )
            if upcoming is not None:
                carrying[upcoming] = False

    def _fellow_members(self, link: int | None, carrying: Mask) -> tuple[set[int], set[int]]:
        """The others of its group that carry, and those of them that are no larger in any direction."""
        others, larger, arcs = set(), set(), self.hops.arcs
        for arc in np.flatnonzero(arcs.link == link):
            fellows = (self.hops.of_arc == self.hops.of_arc[arc]) & carrying[arcs.link] & (arcs.link != link)
            others.update(arcs.link[fellows].tolist())
            larger.update(arcs.link[fellows & (self.capacity > self.capacity[arc])].tolist())
        return others, others - larger

    def member_loads(self, hop_loads: Floats, carrying: Mask) -> Floats:
        """Each arc's even part of its hop's load."""
        each = hop_loads / np.maximum(self.hops.members(carrying), 1)
        return np.where(carrying[self.hops.arcs.link], each[self.hops.of_arc], 0.0)

    def routing(self, earlier: Shares, carrying: Mask) -> Shares:
        return earlier.restricted_to(self.hops.members(carrying) > 0)

    def ends_of(self, pair: int) -> tuple[str, str]:
        target, source = divmod(pair, len(self.topology.nodes))
        return self.topology.nodes[source], self.topology.nodes[target]

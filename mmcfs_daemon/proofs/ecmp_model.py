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

        Where the next link to sleep leaves another member of its group, no route moves and only limits fall.
        The next step's check then covers this one.
        """
        carrying = np.ones(len(self.topology.links), np.bool_)
        hop_of_link = self.hops.of_arc[: len(carrying)]
        for step, upcoming in enumerate([*order, None]):
            if upcoming is None or (every_step and step):
                yield PlanState(step, None, carrying.copy())
                others: set[int] = set()
                if upcoming is not None:
                    members = self.hops.arcs.link[self.hops.of_arc == hop_of_link[upcoming]]
                    others = set(members[carrying[members]].tolist()) - {upcoming}
                for failure, links in self.failures.items() if survive else ():
                    if others.issubset(links) and any(carrying[link] for link in links):
                        yield PlanState(step, failure, self.after(failure, carrying))
            if upcoming is not None:
                carrying[upcoming] = False

    def member_loads(self, hop_loads: Floats, carrying: Mask) -> Floats:
        """Each arc's even part of its hop's load."""
        each = hop_loads / np.maximum(self.hops.members(carrying), 1)
        return np.where(carrying[self.hops.arcs.link], each[self.hops.of_arc], 0.0)

    def routing(self, earlier: Shares, carrying: Mask) -> Shares:
        return earlier.restricted_to(self.hops.members(carrying) > 0)

    def ends_of(self, pair: int) -> tuple[str, str]:
        target, source = divmod(pair, len(self.topology.nodes))
        return self.topology.nodes[source], self.topology.nodes[target]

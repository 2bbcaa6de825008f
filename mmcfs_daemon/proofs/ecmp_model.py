"""What an ECMP promise is about: the next hops, their limits, the failures, and the states of a plan."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.edges import Floats, Ints, Mask, directions_of, shares_of
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.failures import failures_of
from mmcfs_daemon.network.hops import Hops
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.settings import SettingError, Settings
from mmcfs_daemon.proofs.paths import Paths
from mmcfs_daemon.routing.deadline import Deadline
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
    # Whether this step leaves none of its failures to the next, so that the order could end here.
    is_whole: bool = True


class _Fellows(NamedTuple):
    """The links that take over a member's traffic. ``needed`` of them must carry, one of them ``no_larger``.

    Unless they are in its group, they take it all only while its ``own_hops`` tie with no other neighbour.
    """

    others: set[int]
    no_larger: set[int]
    needed: int = 1
    own_hops: Ints | None = None


class EcmpModel:
    """``envelope``, ``limit`` and ``capacity`` are in bit/s, for each of ``hops.arcs``."""

    def __init__(
        self,
        topology: Topology,
        envelope: Envelope,
        max_utilization: float = 1.0,
        router_failures: bool = False,
        cards: Sequence[Card] = (),
    ) -> None:
        self.topology, self.hops, self.router_failures = topology, Hops.of(topology), router_failures
        self.paths, self._cards = Paths(topology, self.hops), cards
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

    @classmethod
    def of(cls, topology: Topology, promise: Promise, wishes: Settings | Plan) -> "EcmpModel":
        return cls(topology, promise.envelope, wishes.max_utilization, promise.router_failures, wishes.cards)

    @cached_property
    def full(self) -> Shares:
        return Shares.of(self.hops.edges)

    def route_all(self, deadline: Deadline) -> None:
        """Have ``full`` ready, for those who cannot wait for it beyond a deadline."""
        self.full = Shares.of(self.hops.edges, deadline)
        _ = self.full.table

    @cached_property
    def failures(self) -> dict[str, list[int]]:
        return failures_of(self.topology, self._cards, self.router_failures)

    def after(self, failure: str, carrying: Mask) -> Mask:
        left = carrying.copy()
        left[self.failures[failure]] = False
        return left

    def states(self, order: Sequence[int], survive: bool, every_step: bool = True) -> Iterator[PlanState]:
        """Each step, followed by those of its failures that need a check of their own.

        Where the next link to sleep leaves a fellow that is no larger, no route moves, and that fellow must
        then carry more than either does now. The next step's check covers this one, as it does where the
        failure takes that link anyway. So a plan of members costs one pass over the failures.
        """
        carrying, tied = np.ones(len(self.topology.links), np.bool_), dict[str, Mask]()

        def next_step_covers(failure: str, upcoming: int, fellows: _Fellows) -> bool:
            if upcoming in (lost := self.failures[failure]):
                return True
            if fellows.no_larger.issubset(lost) or len(fellows.others.difference(lost)) < fellows.needed:
                return False
            if fellows.own_hops is None:
                return True
            if failure not in tied:
                tied[failure] = self.paths.tied(self.after(failure, carrying))
            return not tied[failure][fellows.own_hops].any()

        for step, upcoming in enumerate([*order, None]):
            if upcoming is None or (every_step and step):
                fellows = self._fellows(upcoming, carrying) if survive and upcoming is not None else None
                yield PlanState(step, None, carrying.copy(), is_whole=fellows is None)
                for failure, links in self._unlike_failures(carrying, upcoming) if survive else ():
                    if fellows and upcoming is not None and next_step_covers(failure, upcoming, fellows):
                        continue
                    # The next step may change what ties after this failure.
                    tied.pop(failure, None)
                    if carrying[links].any():
                        was_skipped = not self._other_members(upcoming, carrying).issubset(links)
                        yield PlanState(step, failure, self.after(failure, carrying), was_skipped)
            if upcoming is not None:
                carrying[upcoming] = False

    def _unlike_failures(self, carrying: Mask, upcoming: int | None) -> Iterator[tuple[str, list[int]]]:
        """Of links that could trade places unnoticed, one's loss stands for the others'."""
        seen = set()
        for failure, links in self.failures.items():
            if len(links) == 1 and carrying[links[0]] and links[0] != upcoming:
                if self._kind_of_link[links[0]] in seen:
                    continue
                seen.add(self._kind_of_link[links[0]])
            yield failure, links

    @cached_property
    def _kind_of_link(self) -> list[object]:
        hops, count = self.hops, len(self.topology.links)
        group = np.where(np.bincount(hops.of_arc) > 1, np.arange(len(hops)), -1)[hops.of_arc]
        ways = np.c_[hops.parallel[hops.of_arc], group, self.capacity, self.envelope].tolist()
        return [frozenset(map(tuple, ways[link::count])) for link in range(count)]

    def _other_members(self, link: int | None, carrying: Mask) -> set[int]:
        """Those of its group that carry."""
        if link is None:
            return set()
        hop_of_link = self.hops.of_arc[: len(carrying)]
        return set(np.flatnonzero((hop_of_link == hop_of_link[link]) & carrying).tolist()) - {link}

    def _fellows(self, link: int, carrying: Mask) -> _Fellows | None:
        """The others of its group or, for a link by itself, the parallel ones of its weights."""
        hops = self.hops
        own = np.flatnonzero(hops.arcs.link == link)
        own_hops, is_alone = hops.of_arc[own], np.bincount(hops.of_arc)[hops.of_arc] == 1
        others = no_larger = set(np.flatnonzero(carrying).tolist()) - {link}
        for arc, hop in zip(own, own_hops, strict=True):
            is_parallel = hops.parallel[hops.of_arc] == hops.parallel[hop]
            beside = is_parallel & is_alone if is_alone[arc] else hops.of_arc == hop
            others = others.intersection(hops.arcs.link[beside].tolist())
            no_larger = no_larger.intersection(
                hops.arcs.link[beside & (self.capacity <= self.capacity[arc])].tolist()
            )
        if not no_larger:
            return None
        return _Fellows(
            others, no_larger, hops.min_links[own_hops[0]], own_hops if is_alone[own[0]] else None
        )

    def member_loads(self, hop_loads: Floats, carrying: Mask) -> Floats:
        """Each arc's even part of its hop's load."""
        members = self.hops.members(carrying)
        each = np.divide(hop_loads, members, np.zeros(len(members)), where=members > 0)
        return np.where(carrying[self.hops.arcs.link], each[self.hops.of_arc], 0.0)

    def routing(self, earlier: Shares, carrying: Mask) -> Shares:
        return earlier.restricted_to(self.hops.members(carrying) > 0)

    def ends_of(self, pair: int) -> tuple[str, str]:
        target, source = divmod(pair, len(self.topology.nodes))
        return self.topology.nodes[source], self.topology.nodes[target]

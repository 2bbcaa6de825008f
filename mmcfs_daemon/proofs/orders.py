"""Which sets of sleeping links a proof covers. This is the one definition of that."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from mmcfs_daemon.network.envelope import Envelope, capacities
from mmcfs_daemon.network.topology import Topology, next_hops_of

NONE: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Order:
    """Links in the sequence in which they sleep. Each beginning is proved, with any ``free`` ones awake.

    A link is free if waking it can do no harm: any link under the best routing, and under ECMP a member of an
    even group that stays up.

    >>> order = Order(("a", "member", "b"), frozenset({"member"}))
    >>> order.proves({"a", "b"}), order.proves({"member"}), order.proves({"b"})
    (True, False, False)
    """

    links: tuple[str, ...] = ()
    free: frozenset[str] = NONE

    @classmethod
    def under_ecmp(cls, links: Sequence[str], groups: "EvenGroups", down: frozenset[str] = NONE) -> "Order":
        asleep = frozenset(links)
        staying_up = (group for group in groups.without(asleep | down) if not group <= asleep)
        return cls(tuple(links), asleep & NONE.union(*staying_up))

    @classmethod
    def any_of(cls, links: Iterable[str]) -> "Order":
        return cls(tuple(sorted(links := frozenset(links))), links)

    @cached_property
    def asleep(self) -> frozenset[str]:
        return frozenset(self.links)

    def proved_part(self, asleep: Collection[str]) -> frozenset[str]:
        """The most of these links that may sleep while all others are awake."""
        part = []
        for link in self.links:
            if link in asleep:
                part.append(link)
            elif link not in self.free:
                break
        return frozenset(part)

    def proves(self, asleep: Collection[str]) -> bool:
        return len(self.proved_part(asleep)) == len(asleep)

    def shared_part(self, other: "Order", asleep: Collection[str]) -> frozenset[str]:
        """The most of these links that both prove. One order leads down to it, and the other on from it."""
        part = frozenset(asleep)
        while (smaller := other.proved_part(self.proved_part(part))) != part:
            part = smaller
        return part

    def only(self, links: Collection[str]) -> "Order":
        if not self.asleep.difference(links):
            return self
        return Order(tuple(link for link in self.links if link in links), self.free.intersection(links))

    def then(self, later: "Order") -> "Order":
        return Order(self.links + later.links, self.free | later.free)


def groups_of(topology: Topology) -> list[frozenset[str]]:
    """The members of each link aggregation group."""
    links = topology.links
    return [
        frozenset(links[each].id for each in hop.links)
        for hop in next_hops_of(topology)
        if links[hop.links[0]].lag
    ]


class EvenGroups:
    """The groups in which one more awake member moves no route, and only thins out the others' load.

    Their members have one capacity and one limit. And no shared risk may take such a group down that would
    leave it standing with all awake, or else waking could draw that failure's traffic to too few members.
    Members on different cards have different ``risks``, so that depends on which are off.
    """

    def __init__(
        self,
        topology: Topology,
        envelope: Envelope,
        max_utilization: float,
        risks: Mapping[str, Sequence[str]],
    ) -> None:
        links, sharing = topology.links, Counter(risk for own in risks.values() for risk in own)
        # Of each group: its min_links, and the members that each risk leaves of it.
        self._left: dict[frozenset[str], tuple[int, list[frozenset[str]]]] = {}
        for places, min_links in (hop for hop in next_hops_of(topology) if links[hop.links[0]].lag):
            kinds = {
                frozenset(
                    (way.source, capacity, envelope.limit(way, capacity, max_utilization))
                    for way, capacity in capacities(links[each], topology.directed).items()
                )
                for each in places
            }
            group = frozenset(links[each].id for each in places)
            shared = {risk for link in group for risk in risks.get(link, ()) if sharing[risk] > 1}
            left = (frozenset(link for link in group if risk not in risks[link]) for risk in shared)
            if len(kinds) == 1:
                self._left[group] = min_links, [each for each in left if len(each) >= min_links]

    def stays_even(self, group: frozenset[str], off: Collection[str]) -> bool:
        min_links, left = self._left[group]
        return all(len(members.difference(off)) >= min_links for members in left)

    def without(self, off: Iterable[str]) -> list[frozenset[str]]:
        """Those that are even while these links, or any of them, are off."""
        gone = frozenset(off)
        return [group for group in self._left if self.stays_even(group, gone)]

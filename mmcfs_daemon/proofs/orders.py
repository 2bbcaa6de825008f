"""Which sets of sleeping links a proof covers. This is the one definition of that."""

from collections.abc import Collection, Iterable, Sequence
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
    def under_ecmp(cls, links: Sequence[str], even_groups: Iterable[frozenset[str]]) -> "Order":
        asleep = frozenset(links)
        staying_up = (group for group in even_groups if not group <= asleep)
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


def even_groups(
    topology: Topology, envelopes: Iterable[Envelope], max_utilization: float
) -> list[frozenset[str]]:
    """Those whose members no proof can tell apart: by capacity, limit or shared risk.

    One more awake member of such a group moves no route, and only thins out the others' load.
    """
    envelopes = list(envelopes)
    kind = {
        link.id: (
            link.risks,
            frozenset(
                (way.source, capacity, *(each.limit(way, capacity, max_utilization) for each in envelopes))
                for way, capacity in capacities(link, topology.directed).items()
            ),
        )
        for link in topology.links
        if link.lag
    }
    return [group for group in groups_of(topology) if len({kind[link] for link in group}) == 1]

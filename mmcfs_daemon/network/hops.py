"""Next hops, over which routers split traffic: each a link, or all members of an aggregation group."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mmcfs_daemon.network.edges import Edges, Floats, Ints, Mask, arcs_of, sum_by
from mmcfs_daemon.network.topology import Topology, next_hops_of


@dataclass(frozen=True, eq=False)
class Hops:
    """``edges`` has one edge for each direction of a next hop, in order of their tails.

    ``of_arc`` gives the hop of each of ``arcs``. A hop has the least weight of its members, awake or not.
    With fewer than its ``min_links`` it is down whole.
    """

    arcs: Edges
    edges: Edges
    of_arc: Ints
    min_links: Ints

    @classmethod
    def of(cls, topology: Topology) -> Hops:
        arcs, (group, min_links) = arcs_of(topology), np.zeros((2, len(topology.links)), np.int64)
        for links, least in next_hops_of(topology):
            group[links], min_links[links] = links[0], least
        keys = arcs.tail * len(group) + group[arcs.link]
        _, first, of_arc = np.unique(keys, return_index=True, return_inverse=True)
        weight = np.full(len(first), np.inf)
        np.minimum.at(weight, of_arc, arcs.weight)
        return cls(arcs, replace(arcs.only(first), weight=weight), of_arc, min_links[arcs.link[first]])

    def __len__(self) -> int:
        return len(self.edges)

    def members(self, carrying: Mask) -> Floats:
        """How many members of each hop carry, given which links do."""
        members = sum_by(self.of_arc, carrying[self.arcs.link].astype(np.float64), len(self))
        return np.where(members < self.min_links, 0.0, members)

    def standing(self, carrying: Mask) -> Mask:
        """These links, without the members of groups that have fallen below their ``min_links``."""
        standing: Mask = carrying & (self.members(carrying) > 0)[self.of_arc[: len(carrying)]]
        return standing

    def most_within(self, by_arc: Floats, carrying: Mask | None = None) -> Floats:
        """What each hop can carry if an even split keeps each member within its value."""
        arcs = slice(None) if carrying is None else self.standing(carrying)[self.arcs.link]
        least, members = np.full(len(self), np.inf), np.bincount(self.of_arc[arcs], minlength=len(self))
        np.minimum.at(least, self.of_arc[arcs], by_arc[arcs])
        most: Floats = np.where(members, least, 0.0) * members
        return most

    def loads(self, by_arc: Floats, present: Mask) -> Floats:
        """Each hop's load, as it would be if routers hashed evenly over parallel links of one weight.

        A price may rest on one of those, which real hashing can leave the lightest.
        """
        together = sum_by(self.parallel[self.of_arc], by_arc, len(self))
        sharing = sum_by(self.parallel, present.astype(np.float64), len(self))
        loads: Floats = (together / np.maximum(sharing, 1))[self.parallel] * present
        return loads

    def evened(self, by_arc: Floats) -> Floats:
        """The same for each arc, with all awake."""
        evened: Floats = (self.loads(by_arc, np.ones(len(self), np.bool_)) / np.bincount(self.of_arc))[
            self.of_arc
        ]
        return evened

    @cached_property
    def parallel(self) -> Ints:
        """One number for the hops that have the same ends and weight."""
        edges = self.edges
        return np.unique(np.c_[edges.tail, edges.head, edges.weight], axis=0, return_inverse=True)[1].ravel()

"""What sleep does to the routers' shortest paths: their delay, their ties, and loops while they change."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from mmcfs_daemon.network.delays import delays_of
from mmcfs_daemon.network.edges import Floats, Ints, Mask
from mmcfs_daemon.network.hops import Hops
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import AddedDelay
from mmcfs_daemon.routing.ecmp import shortest_arcs

# Seconds. Sums of the same delays in another order differ by less.
DELAY_TOLERANCE = 1e-12


class MicroLoop(NamedTuple):
    """Traffic for ``target`` can circle among the ``routers``."""

    target: str
    routers: list[str]


class Paths:
    """Each method takes the links that carry. Tables have a column for each target."""

    def __init__(self, topology: Topology, hops: Hops) -> None:
        self._topology, self._hops, self._edges = topology, hops, hops.edges
        self._routes = lru_cache(4)(self._route)
        self._slowest = lru_cache(4)(self._find_slowest)
        self._tied = lru_cache(4096)(self._find_tied)
        self._most_next_hops = lru_cache(4096)(self._count_next_hops)

    @cached_property
    def delays(self) -> Floats | None:
        """Of each hop, by its slowest member, awake or not. None unless every link has a delay."""
        known, hops = delays_of(self._topology), self._hops
        if len(known) < len(self._topology.links):
            return None
        by_hop = np.zeros(len(hops))
        np.maximum.at(by_hop, hops.of_arc, np.array(list(known.values()))[hops.arcs.link])
        return by_hop

    def in_use(self, carrying: Mask) -> Mask:
        """The hops that lie on any shortest path."""
        return np.asarray(self._routes(self._present(carrying))[1].any(axis=1))

    def tied(self, carrying: Mask) -> Mask:
        """The hops that share traffic with a hop to another neighbour. One hop fewer moves some of it."""
        parallel = self._hops.parallel
        # Parallel hops tie with the same others, however many of them are left.
        has_any = np.bincount(parallel, self._hops.members(carrying)) > 0
        return self._tied(has_any[parallel].tobytes())

    def most_next_hops(self, carrying: Mask) -> tuple[Ints, Ints]:
        """For each router: the most that it has towards any target, and that target."""
        return self._most_next_hops(self._present(carrying))

    def slowest(self, carrying: Mask) -> Floats:
        """From each router, the delay of its slowest shortest path. It is 0 where there is none."""
        return self._slowest(self._present(carrying))

    def added_delay(self, up: Mask, carrying: Mask) -> AddedDelay | None:
        """Of the pair that suffers most, against all links that are ``up``. None without the delays."""
        if self.delays is None or not len(self._hops):
            return None
        before, nodes = self.slowest(up), self._topology.nodes
        added = (self.slowest(carrying) - before).round(12)
        source, target = np.unravel_index(added.argmax(), added.shape)
        estimated = any(link.delay is None for link in self._topology.links)
        figures = round(float(before[source, target]), 12), float(added[source, target])
        return AddedDelay(nodes[source], nodes[target], *figures, estimated)

    def micro_loop(self, before: Mask, after: Mask) -> MicroLoop | None:
        """Each router changes over in its own time, so any mix of old and new next hops may be in use."""
        old, new = (self._routes(self._present(each))[1] for each in (before, after))
        edges, size, nodes = self._edges, self._edges.node_count, self._topology.nodes
        targets = np.flatnonzero((old != new).any(axis=0))
        hop, column = np.nonzero(old[:, targets] | new[:, targets])
        if not len(hop):
            return None
        ends = column * size + edges.tail[hop], column * size + edges.head[hop]
        mixed = csr_array((np.ones(len(hop)), ends), shape=(len(targets) * size,) * 2)
        _, part = connected_components(mixed, connection="strong")
        if (sizes := np.bincount(part)).max() == 1:
            return None
        column, circling = np.divmod(np.flatnonzero(part == sizes.argmax()), size)
        return MicroLoop(nodes[targets[column[0]]], [nodes[each] for each in circling])

    def _present(self, carrying: Mask) -> bytes:
        return (self._hops.members(carrying) > 0).tobytes()

    def _route(self, present: bytes) -> tuple[Floats, Mask]:
        return shortest_arcs(self._edges, np.frombuffer(present, np.bool_), np.arange(self._edges.node_count))

    def _find_slowest(self, present: bytes) -> Floats:
        """Routers are taken by their distance from the target, so their next hops are done before them."""
        assert self.delays is not None
        (distance, on_path), edges = self._routes(present), self._edges
        hop, target = np.nonzero(on_path)
        rank = distance.argsort(axis=0).argsort(axis=0)[edges.tail[hop], target]
        order, slowest = rank.argsort(), np.zeros(distance.shape)
        for turn in np.split(order, np.flatnonzero(np.diff(rank[order])) + 1):
            onward = self.delays[hop[turn]] + slowest[edges.head[hop[turn]], target[turn]]
            np.maximum.at(slowest, (edges.tail[hop[turn]], target[turn]), onward)
        return slowest

    def _count_next_hops(self, present: bytes) -> tuple[Ints, Ints]:
        size, (hop, target) = self._edges.node_count, np.nonzero(self._routes(present)[1])
        counts = np.bincount(self._edges.tail[hop] * size + target, minlength=size**2).reshape(size, size)
        return counts.max(axis=1), counts.argmax(axis=1)

    def _find_tied(self, present: bytes) -> Mask:
        edges, parallel = self._edges, self._hops.parallel
        hop, target = np.nonzero(self._routes(present)[1])
        place = edges.tail[hop] * edges.node_count + target
        return np.isin(
            np.arange(len(edges)), hop[np.bincount(place)[place] > np.bincount(parallel)[parallel[hop]]]
        )

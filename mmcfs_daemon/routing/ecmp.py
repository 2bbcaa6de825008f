"""Shortest-path routing with equal-cost multipath, as OSPF and IS-IS do it."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.linalg import splu

from mmcfs_daemon.network.edges import Edges, Floats, Ints, Mask, sum_by
from mmcfs_daemon.routing.shortest import ShortestPaths

_MOST_DENSE_ENTRIES = 200_000
# Weights such as 0.1 + 0.2 and 0.3 are equal to the person who wrote them.
TIE = 1e-12


def shortest_arcs(arcs: Edges, present: Mask, targets: Ints) -> tuple[Floats, Mask]:
    """Each node's distance to each target, which must be sorted, and which arcs lead there soonest."""
    weight = np.where(present, arcs.weight, np.inf)
    backwards = replace(arcs, tail=arcs.head, head=arcs.tail)
    distance = ShortestPaths(backwards, weight, targets).table.T
    before, after = distance[arcs.tail], distance[arcs.head]
    return distance, (after < before) & (after + weight[:, None] <= before * (1 + TIE)) & present[:, None]


class EcmpRouting:
    """Each router splits evenly over its next hops on a shortest path. A hop of capacity 0 is absent.

    What a node forwards towards a target is linear in the demands, so the system is factored once.
    """

    def __init__(self, hops: Edges, sources: Ints, targets: Ints) -> None:
        size = hops.node_count
        receivers, target_of_pair = np.unique(targets, return_inverse=True)
        distance, on_path = shortest_arcs(hops, hops.capacity > 0, receivers)
        self.distances: Floats = distance[sources, target_of_pair]
        self.cut_off: Mask = np.isinf(self.distances)
        hop, target = np.nonzero(on_path)
        sender, receiver = target * size + hops.tail[hop], target * size + hops.head[hop]
        share, unknowns = 1 / np.bincount(sender)[sender], len(receivers) * size
        self._origin = target_of_pair * size + sources
        self._onto_hops = csr_array((share, (hop, sender)), shape=(len(hops), unknowns))
        forwarding = csc_array((share, (receiver, sender)), shape=(unknowns, unknowns))
        self._system: Any = splu(csc_array(eye_array(unknowns) - forwarding))
        self._hop_of_arc, self._part = np.arange(len(hops)), np.ones(len(hops))
        small = len(hops) * unknowns <= _MOST_DENSE_ENTRIES
        self._table = np.array([self.crossing(hop) for hop in range(len(hops))]) if small else None

    def on_members(self, hop_of_arc: Ints, carrying: Mask) -> "EcmpRouting":
        """The same for arcs, of which those that carry split their hop's traffic evenly."""
        routing = copy(self)
        routing._hop_of_arc = hop_of_arc
        routing._part = carrying / np.maximum(np.bincount(hop_of_arc, carrying), 1)[hop_of_arc]
        return routing

    def loads(self, rates: Floats) -> Floats:
        """The bit/s on each arc. Traffic that has no path loads none."""
        if self._table is not None:
            by_hop = self._table @ rates
        else:
            by_hop = self._onto_hops @ self._system.solve(sum_by(self._origin, rates, self._system.shape[0]))
        loads: Floats = by_hop[self._hop_of_arc] * self._part
        return loads

    def crossing(self, arc: int) -> Floats:
        """The share of each pair's traffic that crosses this arc."""
        onto = self._onto_hops[[self._hop_of_arc[arc]]].toarray()[0] * self._part[arc]
        shares: Floats = self._system.solve(onto, "T")[self._origin]
        return shares

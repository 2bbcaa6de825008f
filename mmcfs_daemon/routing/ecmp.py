"""Shortest-path routing with equal-cost multipath, as OSPF and IS-IS do it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.linalg import splu

from mmcfs_daemon.network.edges import Edges, Floats, Ints, Mask, sum_by
from mmcfs_daemon.network.hops import Hops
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
    """Each router splits evenly over its next hops on a shortest path, and each of those over its members.

    What a node forwards towards a target is linear in the demands, so the system is factored once.
    An arc of capacity 0 is absent. Without ``hops``, each arc is a next hop of its own.
    """

    def __init__(self, arcs: Edges, sources: Ints, targets: Ints, hops: Hops | None = None) -> None:
        size, present = arcs.node_count, arcs.capacity > 0
        hops = hops or Hops.grouping(arcs, np.arange(len(arcs)))
        receivers, target_of_pair = np.unique(targets, return_inverse=True)
        distance, on_path = shortest_arcs(
            replace(arcs, weight=hops.edges.weight[hops.of_arc]), present, receivers
        )
        self.distances: Floats = distance[sources, target_of_pair]
        self.cut_off: Mask = np.isinf(self.distances)
        arc, target = np.nonzero(on_path)
        sender, receiver = target * size + arcs.tail[arc], target * size + arcs.head[arc]
        of_its_hop = 1 / np.bincount(hops.of_arc, present)[hops.of_arc[arc]]
        share, unknowns = of_its_hop / np.bincount(sender, of_its_hop)[sender], len(receivers) * size
        self._origin = target_of_pair * size + sources
        self._onto_arcs = csr_array((share, (arc, sender)), shape=(len(arcs), unknowns))
        forwarding = csc_array((share, (receiver, sender)), shape=(unknowns, unknowns))
        self._system: Any = splu(csc_array(eye_array(unknowns) - forwarding))
        small = len(arcs) * unknowns <= _MOST_DENSE_ENTRIES
        self._table = np.array([self.crossing(arc) for arc in range(len(arcs))]) if small else None

    def loads(self, rates: Floats) -> Floats:
        """The bit/s on each arc. Traffic that has no path loads none."""
        loads: Floats
        if self._table is not None:
            loads = self._table @ rates
        else:
            loads = self._onto_arcs @ self._system.solve(sum_by(self._origin, rates, self._system.shape[0]))
        return loads

    def crossing(self, arc: int) -> Floats:
        """The share of each pair's traffic that crosses this arc."""
        shares: Floats = self._system.solve(self._onto_arcs[[arc]].toarray()[0], "T")[self._origin]
        return shares

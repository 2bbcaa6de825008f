"""Shortest-path routing with equal-cost multipath, as OSPF and IS-IS do it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.linalg import splu

from mmcfs_daemon.network.edges import Edges, Floats, Ints, Mask, sum_by
from mmcfs_daemon.routing.shortest import ShortestPaths

_MOST_DENSE_ENTRIES = 200_000


class EcmpRouting:
    """Each router splits evenly over its arcs on a shortest path, whatever their capacity.

    What a node forwards towards a target is linear in the demands, so the system is factored once.
    An arc of capacity 0 is absent.
    """

    def __init__(self, arcs: Edges, sources: Ints, targets: Ints) -> None:
        size = arcs.node_count
        weight = np.where(arcs.capacity > 0, arcs.weight, np.inf)
        receivers, target_of_pair = np.unique(targets, return_inverse=True)
        backwards = replace(arcs, tail=arcs.head, head=arcs.tail)
        distance = ShortestPaths(backwards, weight, receivers).table.T
        self.distances: Floats = distance[sources, target_of_pair]
        self.cut_off: Mask = np.isinf(self.distances)
        before, after = distance[arcs.tail], distance[arcs.head]
        # Weights such as 0.1 + 0.2 and 0.3 are equal to the person who wrote them.
        on_path = (after < before) & np.isclose(after + weight[:, None], before, rtol=1e-12, atol=0)
        arc, target = np.nonzero(on_path & (arcs.capacity > 0)[:, None])
        sender, receiver = target * size + arcs.tail[arc], target * size + arcs.head[arc]
        share, unknowns = 1 / np.bincount(sender)[sender], len(receivers) * size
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

"""Shortest-path routing with equal-cost multipath, as OSPF and IS-IS do it."""

import math

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

from mmcfs_daemon.network.edges import Edges, Floats, Ints, sum_by
from mmcfs_daemon.routing.shortest import distances


class EcmpRouting:
    """Each router splits evenly over its arcs on a shortest path, whatever their capacity.

    What a node forwards towards a target is linear in the demands, so the system is factored once.
    """

    def __init__(self, arcs: Edges, sources: Ints, targets: Ints) -> None:
        self._capacity = arcs.capacity
        size = arcs.node_count
        distance = distances(arcs, arcs.weight)
        self._connected = np.isfinite(distance[sources, targets])
        before, after = distance[arcs.tail], distance[arcs.head]
        # Weights such as 0.1 + 0.2 and 0.3 are equal to the person who wrote them.
        on_path = (after < before) & np.isclose(after + arcs.weight[:, None], before, rtol=1e-12, atol=0)
        self._arc, target = np.nonzero(on_path)
        self._sender = target * size + arcs.tail[self._arc]
        self._share = 1 / np.bincount(self._sender)[self._sender]
        self._origin = targets * size + sources
        receiver = target * size + arcs.head[self._arc]
        self._unknowns = size * size
        forwarding = csc_array((self._share, (receiver, self._sender)), shape=(size * size, size * size))
        self._system = splu(csc_array(eye_array(size * size) - forwarding))

    def route(self, rates: Floats) -> float:
        """The utilisation of the busiest arc; infinite if some traffic has no path."""
        if rates[~self._connected].any():
            return math.inf
        forwarded = self._system.solve(sum_by(self._origin, rates, self._unknowns))
        load = sum_by(self._arc, forwarded[self._sender] * self._share, len(self._capacity))
        return float((load / self._capacity).max(initial=0))

"""Shortest paths over numbered edges, parallel ones included."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from mmcfs_daemon.network.edges import Edges, Floats, Ints, Mask

Path = tuple[int, ...]


def _shortest_arcs(edges: Edges, lengths: Floats) -> tuple[Ints, Ints, Ints]:
    """The tail, head and edge of the shortest usable arc between each two neighbours."""
    tail, head, edge = edges.arcs()
    order = np.argsort(lengths[edge], kind="stable")
    order = order[np.isfinite(lengths[edge[order]])]
    _, first = np.unique(tail[order] * edges.node_count + head[order], return_index=True)
    return tail[order[first]], head[order[first]], edge[order[first]]


def distances(edges: Edges, lengths: Floats) -> Floats:
    """The distance from every node to every node; infinite where there is no path."""
    return ShortestPaths(edges, lengths, np.arange(edges.node_count)).table


def reachable(edges: Edges) -> Mask:
    return np.isfinite(distances(edges, np.ones(len(edges))))


class ShortestPaths:
    """Shortest paths from the given sources. An edge of infinite length is not used."""

    def __init__(self, edges: Edges, lengths: Floats, sources: Ints) -> None:
        self._arcs = tail, head, edge = _shortest_arcs(edges, lengths)
        size = edges.node_count
        graph = csr_array((lengths[edge], (tail.astype(np.int32), head.astype(np.int32))), shape=(size, size))
        starts = np.unique(sources)
        self._row = np.full(size, -1)
        self._row[starts] = np.arange(len(starts))
        self.table, self._previous = dijkstra(graph, indices=starts, return_predecessors=True)

    @cached_property
    def _edge_between(self) -> dict[tuple[int, int], int]:
        tail, head, edge = (column.tolist() for column in self._arcs)
        return dict(zip(zip(tail, head, strict=True), edge, strict=True))

    def distance(self, sources: Ints, targets: Ints) -> Floats:
        found: Floats = self.table[self._row[sources], targets]
        return found

    def path(self, source: int, target: int) -> Path:
        previous = self._previous[self._row[source]]
        backwards = []
        while target != source:
            before = int(previous[target])
            backwards.append(self._edge_between[before, target])
            target = before
        return tuple(reversed(backwards))

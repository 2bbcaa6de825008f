"""Shortest paths over numbered edges, parallel ones included."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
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
        size, self._edge_count = edges.node_count, len(edges)
        graph = csr_array((lengths[edge], (tail.astype(np.int32), head.astype(np.int32))), shape=(size, size))
        starts = np.flatnonzero(np.bincount(sources, minlength=size))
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
        return _traced(self._previous[self._row[source]], self._edge_between, source, target)

    def incidence(self, sources: Ints, targets: Ints) -> csr_array:
        """A row for each pair, with a 1 for each edge of its path. It is empty where there is no path."""
        tail, head, edge = self._arcs
        size = self._previous.shape[1]
        ends = tail * size + head  # Sorted.
        rows, edges = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        pair, node = np.arange(len(sources)), targets
        while len(pair):
            before = self._previous[self._row[sources[pair]], node].astype(np.int64)
            onward = before >= 0
            rows.append(pair := pair[onward])
            edges.append(edge[np.searchsorted(ends, before[onward] * size + node[onward])])
            node = before[onward]
        entries = np.concatenate(rows), np.concatenate(edges)
        return csr_array((np.ones(len(entries[0])), entries), shape=(len(sources), self._edge_count))


class Bypasses:
    """Shortest paths between the ends of an edge that avoid the edge. No two edges may be parallel."""

    def __init__(self, edges: Edges) -> None:
        tail, head, edge = edges.arcs()
        order = np.lexsort((head, tail))
        starts = np.searchsorted(tail[order], np.arange(edges.node_count + 1)).astype(np.int32)
        self._graph = csr_array(
            (np.ones(len(order)), head[order].astype(np.int32), starts), (edges.node_count,) * 2
        )
        self._edge_of_entry, self._entry_of_edge = edge[order], np.argsort(order)
        self._ends = list(zip(tail.tolist(), head.tolist(), strict=True))
        self._edge_between = dict(zip(self._ends, edge.tolist(), strict=True))

    def shorter_than(self, lengths: Floats, edges: Ints, limits: Floats) -> Iterator[tuple[int, float, Path]]:
        """Each of these edges that has a bypass within its limit, with the length and the path."""
        self._graph.data[:] = lengths[self._edge_of_entry]
        for edge, limit in zip(edges.tolist(), limits.tolist(), strict=True):
            source, target = self._ends[edge]
            self._graph.data[self._entry_of_edge[edge]] = np.inf
            distance, previous = dijkstra(self._graph, indices=source, limit=limit, return_predecessors=True)
            self._graph.data[self._entry_of_edge[edge]] = lengths[edge]
            if distance[target] < limit:
                yield edge, float(distance[target]), _traced(previous, self._edge_between, source, target)


def _traced(
    previous: NDArray[np.int32], edge_between: dict[tuple[int, int], int], source: int, target: int
) -> Path:
    backwards = []
    while target != source:
        before = int(previous[target])
        backwards.append(edge_between[before, target])
        target = before
    return tuple(reversed(backwards))

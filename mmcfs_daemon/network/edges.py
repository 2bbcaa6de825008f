"""A topology as arrays, for the numerical code."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from mmcfs_daemon.network.envelope import Direction, Envelope
from mmcfs_daemon.network.topology import Topology

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Edges:
    """Numbered edges between numbered nodes. ``link`` gives each edge's place in ``Topology.links``.

    An undirected edge can be crossed either way, and both ways draw on its one capacity.
    """

    node_count: int
    tail: Ints
    head: Ints
    capacity: Floats
    weight: Floats
    link: Ints
    undirected: bool

    def __len__(self) -> int:
        return len(self.tail)

    def only(self, chosen: Mask | Ints) -> Edges:
        columns = ("tail", "head", "capacity", "weight", "link")
        return replace(self, **{name: getattr(self, name)[chosen] for name in columns})

    def with_capacity(self, capacity: Floats) -> Edges:
        return replace(self, capacity=capacity)

    def arcs(self) -> tuple[Ints, Ints, Ints]:
        """The tail, head and edge of every way to cross an edge."""
        edge = np.arange(len(self))
        if not self.undirected:
            return self.tail, self.head, edge
        return np.r_[self.tail, self.head], np.r_[self.head, self.tail], np.r_[edge, edge]

    def bundled(self) -> tuple[Edges, Ints]:
        """Parallel edges merged into one of their summed capacity, and the bundle of each edge.

        Bundles are in order of their ends, and an undirected one starts at its lower node.
        """
        tail, head = self.tail, self.head
        if self.undirected:
            tail, head = np.minimum(tail, head), np.maximum(tail, head)
        _, first, bundle = np.unique(tail * self.node_count + head, return_index=True, return_inverse=True)
        capacity = sum_by(bundle, self.capacity, len(first))
        return replace(self.only(first), tail=tail[first], head=head[first], capacity=capacity), bundle


def sum_by(group: Ints, values: Floats, group_count: int) -> Floats:
    return np.bincount(group, values, group_count).astype(np.float64)


def arcs_of(topology: Topology) -> Edges:
    """One edge for each direction: every link forwards, then every duplex link backwards."""
    number = {node: index for index, node in enumerate(topology.nodes)}
    links = topology.links
    tail = [number[link.source] for link in links]
    head = [number[link.target] for link in links]
    capacity = [link.capacity for link in links]
    weight = [link.weight for link in links]
    owner = list(range(len(links)))
    if not topology.directed:
        tail, head, owner = tail + head, head + tail, owner * 2
        capacity += [link.reverse_capacity or link.capacity for link in links]
        weight += [link.reverse_weight or link.weight for link in links]
    return Edges(
        node_count=len(number),
        tail=np.array(tail, np.int64),
        head=np.array(head, np.int64),
        capacity=np.array(capacity, np.float64),
        weight=np.array(weight, np.float64),
        link=np.array(owner, np.int64),
        undirected=False,
    )


def directions_of(topology: Topology) -> list[Direction]:
    """The name of each edge of ``arcs_of``."""
    forwards = [Direction(link.id, link.source) for link in topology.links]
    return (
        forwards
        if topology.directed
        else forwards + [Direction(link.id, link.target) for link in topology.links]
    )


def planning_edges(topology: Topology) -> Edges:
    """The arcs, or half as many undirected edges where every link is the same both ways.

    The promise of such a network is symmetric, so a routing and its mirror image serve both directions.
    """
    arcs = arcs_of(topology)
    if topology.directed or any(link.reverse_capacity for link in topology.links):
        return arcs
    return replace(arcs.only(np.arange(len(topology.links))), undirected=True)


def awake_mask(topology: Topology, asleep: Collection[str]) -> Mask:
    sleeping = set(asleep)
    return np.array([link.id not in sleeping for link in topology.links], dtype=np.bool_)


def link_ids(topology: Topology, chosen: Mask | Ints) -> tuple[str, ...]:
    return tuple(topology.links[index].id for index in np.unique(np.arange(len(topology.links))[chosen]))


def shares_of(topology: Topology, envelope: Envelope) -> Floats:
    """The envelope of each of the topology's arcs, over its capacity."""
    capacities = arcs_of(topology).capacity.tolist()
    return np.array(list(map(envelope.share, directions_of(topology), capacities)), np.float64)

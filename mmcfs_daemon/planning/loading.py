"""An envelope as the arrays that detours are sought on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmcfs_daemon.network.edges import Edges, Floats, arcs_of, directions_of, planning_edges
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.plans import Rate

_LARGEST_ALPHA = 0.999999


@dataclass(frozen=True, eq=False)
class Loading:
    """Each edge may be filled to its capacity, and is promised its ``share`` of that.

    Capacities are limits divided by the highest utilisation: filling links to 90% at alpha 0.45 is the same
    problem as filling them entirely at 0.5.
    """

    edges: Edges
    share: Floats

    @classmethod
    def of(cls, topology: Topology, envelope: Envelope, max_utilization: float = 1.0) -> Loading:
        arcs, edges = arcs_of(topology), planning_edges(topology)
        share = shares_of(topology, envelope) / max_utilization
        if edges.undirected and (share[: len(edges)] != share[len(edges) :]).any():
            edges = arcs
        share = share[: len(edges)]
        return cls(edges.with_capacity(edges.capacity * np.maximum(share, 1)), np.minimum(share, 1))

    @cached_property
    def is_uniform(self) -> bool:
        return len(np.unique(self.share)) < 2

    @property
    def promised(self) -> Floats:
        return self.share * self.edges.capacity

    @property
    def room(self) -> Floats:
        """What an awake edge has left for detours."""
        return (1 - self.share) * self.edges.capacity

    def promised_to(self, edges: Sequence[int]) -> float:
        if self.is_uniform:
            return float(self.share[0] * sum(self.edges.capacity[list(edges)].tolist()))
        return math.fsum(self.share[edge] * self.edges.capacity[edge] for edge in edges)


def shares_of(topology: Topology, envelope: Envelope) -> Floats:
    """The envelope of each of the topology's arcs, over its capacity."""
    capacities = arcs_of(topology).capacity.tolist()
    return np.array(list(map(envelope.share, directions_of(topology), capacities)), np.float64)


def alpha_within(topology: Topology, envelope: Envelope) -> float:
    """The largest alpha whose promise is a part of this envelope's."""
    return (
        float(shares_of(topology, envelope).min(initial=_LARGEST_ALPHA)) if envelope.rates else envelope.alpha
    )


def rates_of(topology: Topology, envelope: Envelope) -> tuple[Rate, ...]:
    rates = shares_of(topology, envelope) * arcs_of(topology).capacity
    named = zip(directions_of(topology), rates.tolist(), strict=True)
    return tuple(sorted(Rate(*direction, float(f"{rate:.15g}")) for direction, rate in named))

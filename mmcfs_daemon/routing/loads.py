"""The loads that traffic makes with every link awake."""

from collections.abc import Iterator
from dataclasses import dataclass

from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.network.hops import Hops
from mmcfs_daemon.network.loads import LoadSeries
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.traffic import Matrices, TrafficSeries
from mmcfs_daemon.routing.ecmp import EcmpRouting


@dataclass(frozen=True)
class _Routed:
    routing: EcmpRouting
    matrices: Matrices

    def __getitem__(self, index: int, /) -> Floats:
        return self.routing.loads(self.matrices[index])

    def __iter__(self) -> Iterator[Floats]:
        return map(self.routing.loads, self.matrices)


def all_awake_loads(topology: Topology, traffic: TrafficSeries) -> LoadSeries:
    """Under ECMP. Each row is computed when it is asked for."""
    hops = Hops.of(topology)
    routing = EcmpRouting(hops.edges, *traffic.ends_in(topology)).on_members(
        hops.of_arc, hops.arcs.capacity > 0
    )
    return LoadSeries(traffic.times, _Routed(routing, traffic.rates), counted=False)

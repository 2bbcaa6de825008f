"""The best detours for a given set of awake links, and with them its retention."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mmcfs_daemon.network.edges import Edges, Ints, Mask, link_ids, planning_edges
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.plans import Detour, DetourPath
from mmcfs_daemon.routing.best import BestRouting
from mmcfs_daemon.routing.deadline import NEVER, Deadline
from mmcfs_daemon.routing.shortest import Path

# For each sleeping edge, its paths over awake edges and their shares.
Routes = dict[int, list[tuple[Path, float]]]


@dataclass(frozen=True)
class Rerouting:
    """``stranded`` are sleeping links whose ends are cut apart. With any, the retention is 0."""

    retention: float
    detours: tuple[Detour, ...] = ()
    bottleneck: tuple[str, ...] = ()
    stranded: tuple[str, ...] = ()


def best_detours(topology: Topology, awake: Mask, deadline: Deadline = NEVER) -> Rerouting:
    """Route the whole capacity of each sleeping link so that the busiest awake link takes least of it.

    An awake link carries its own share directly, so if it also takes ``u`` times its capacity from
    detours, the retention is ``1 / (1 + u)``. The detours are therefore the same for every alpha.
    """
    edges = planning_edges(topology)
    awake_edges, sleeping_edges = np.flatnonzero(awake[edges.link]), np.flatnonzero(~awake[edges.link])
    if not len(sleeping_edges):
        return Rerouting(1.0)
    carriers = edges.only(awake_edges)
    demands, demand_of_edge = edges.only(sleeping_edges).bundled()
    routing = BestRouting(carriers, demands.tail, demands.head)
    if not routing.connected.all():
        return Rerouting(
            0.0, stranded=link_ids(topology, edges.link[sleeping_edges[~routing.connected[demand_of_edge]]])
        )
    utilization = routing.route(demands.capacity, deadline)
    bottleneck = link_ids(topology, carriers.link[routing.bottleneck()])
    members = Members(edges, awake_edges, routing.bundle_of_edge)
    spread = [members.spread(paths) for paths in routing.short_paths(deadline)]
    routes: Routes = {}
    for edge, demand in zip(sleeping_edges.tolist(), demand_of_edge.tolist(), strict=True):
        same_way = edges.tail[edge] == demands.tail[demand]
        routes[edge] = spread[demand] if same_way else mirrored(spread[demand])
    return Rerouting(1 / (1 + utilization), named_detours(topology, edges, routes), bottleneck)


def mirrored(paths: Sequence[tuple[Path, float]]) -> list[tuple[Path, float]]:
    return [(path[::-1], share) for path, share in paths]


def named_detours(topology: Topology, edges: Edges, routes: Routes) -> tuple[Detour, ...]:
    """Detours in the topology's own names, with the mirror image for each undirected edge."""
    link_of = [topology.links[link].id for link in edges.link.tolist()]
    detours = []
    for edge in sorted(routes, key=lambda edge: (edges.link[edge], edge)):
        source, target = topology.nodes[edges.tail[edge]], topology.nodes[edges.head[edge]]
        paths = sorted(routes[edge], key=lambda path: (-path[1], path[0]))
        ways = [(source, target, paths), (target, source, mirrored(paths))]
        for start, end, way in ways if edges.undirected else ways[:1]:
            named = (DetourPath(tuple(link_of[hop] for hop in path), share) for path, share in way)
            detours.append(Detour(link_of[edge], start, end, tuple(named)))
    return tuple(detours)


class Members:
    """Turns paths over bundles into paths over their members, loading each member by its capacity."""

    def __init__(self, edges: Edges, members: Ints, bundle_of_member: Ints) -> None:
        self._members: dict[int, list[int]] = {}
        # Smallest first: cuts near 0 keep their relative precision.
        for index in np.argsort(edges.capacity[members], kind="stable"):
            self._members.setdefault(int(bundle_of_member[index]), []).append(int(members[index]))
        self._cuts: dict[int, list[float]] = {}
        for bundle, inside in self._members.items():
            running = np.cumsum(edges.capacity[inside])
            self._cuts[bundle] = (running / running[-1]).tolist()

    def spread(self, paths: Sequence[tuple[Path, float]]) -> list[tuple[Path, float]]:
        return [(slice_, share * width) for path, share in paths for slice_, width in self._slices(path)]

    def _slices(self, path: Path) -> Iterator[tuple[Path, float]]:
        # Laying each bundle's members side by side on [0, 1] needs the sum of their counts, not the product.
        lower = 0.0
        for upper in sorted({cut for bundle in path for cut in self._cuts[bundle]}):
            if upper - lower > 1e-13 * upper:
                middle = (lower + upper) / 2
                chosen = (self._members[bundle][bisect_left(self._cuts[bundle], middle)] for bundle in path)
                yield tuple(chosen), upper - lower
                lower = upper

"""The best detours for a given set of awake links, and with them its retention."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mmcfs_daemon.network.edges import Edges, Mask, link_ids, planning_edges
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.plans import Detour, DetourPath
from mmcfs_daemon.routing.best import BestRouting
from mmcfs_daemon.routing.deadline import NEVER, Deadline
from mmcfs_daemon.routing.splits import Split, end_to_end, mirrored, side_by_side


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
    _, bundle_of_edge = edges.bundled()
    bundle_of_carrier = np.zeros(len(routing.bundles), np.int64)
    bundle_of_carrier[routing.bundle_of_edge] = bundle_of_edge[awake_edges]
    splits = {
        bundle: [(tuple(bundle_of_carrier[list(path)].tolist()), share) for path, share in split]
        for bundle, split in zip(
            np.unique(bundle_of_edge[sleeping_edges]).tolist(), routing.short_paths(deadline), strict=True
        )
    }
    return Rerouting(1 / (1 + utilization), detours_over_bundles(topology, edges, awake, splits), bottleneck)


def detours_over_bundles(
    topology: Topology, edges: Edges, awake: Mask, splits: Mapping[int, Split]
) -> tuple[Detour, ...]:
    """Name the detours, given the split over bundles for each bundle that has a sleeping member.

    The awake members of a bundle share what crosses it in proportion to their capacity.
    """
    bundles, bundle_of_edge = edges.bundled()
    members: dict[int, list[tuple[Split, float]]] = defaultdict(list)
    for edge in np.flatnonzero(awake[edges.link]).tolist():
        members[bundle_of_edge[edge]].append(([((edge,), 1.0)], float(edges.capacity[edge])))
    through = {bundle: side_by_side(weighted) for bundle, weighted in members.items()}
    name = [topology.links[link].id for link in edges.link.tolist()]
    named: dict[int, list[tuple[DetourPath, ...]]] = {}
    for bundle, split in splits.items():
        spread = side_by_side((end_to_end([through[hop] for hop in path]), share) for path, share in split)
        ordered = sorted(spread, key=lambda path: (-path[1], path[0]))
        ways = [ordered, mirrored(ordered)] if edges.undirected else [ordered]
        named[bundle] = [
            tuple(DetourPath(tuple(name[hop] for hop in path), share) for path, share in way) for way in ways
        ]
    detours = []
    for edge in sorted(np.flatnonzero(~awake[edges.link]).tolist(), key=lambda edge: edges.link[edge]):
        ends = topology.nodes[edges.tail[edge]], topology.nodes[edges.head[edge]]
        bundle = bundle_of_edge[edge]
        paths = named[bundle][:: 1 if edges.tail[edge] == bundles.tail[bundle] else -1]
        detours += [
            Detour(name[edge], *way, own) for way, own in zip((ends, ends[::-1]), paths, strict=False)
        ]
    return tuple(detours)

"""The best detours for a given set of awake links, and the budget of room that they are sought in."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mmcfs_daemon.network.edges import Edges, Floats, Mask, arcs_of, link_ids, planning_edges, shares_of
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import Detour, DetourPath
from mmcfs_daemon.routing.best import BestRouting
from mmcfs_daemon.routing.deadline import NEVER, Deadline
from mmcfs_daemon.routing.shortest import distances, reachable
from mmcfs_daemon.routing.splits import Split, end_to_end, mirrored, side_by_side


@dataclass(frozen=True, eq=False)
class Budget:
    """Each edge may be filled to its capacity, and is promised its ``share`` of that.

    Capacities are limits divided by the highest utilisation: filling links to 90% at alpha 0.45 is the same
    problem as filling them entirely at 0.5. ``within_bundles`` keeps each detour on the links beside its own.
    """

    edges: Edges
    share: Floats
    within_bundles: bool = False

    @classmethod
    def of(
        cls,
        topology: Topology,
        envelope: Envelope,
        max_utilization: float = 1.0,
        within_bundles: bool = False,
    ) -> Budget:
        arcs, edges = arcs_of(topology), planning_edges(topology)
        share = shares_of(topology, envelope) / max_utilization
        if edges.undirected and (share[: len(edges)] != share[len(edges) :]).any():
            edges = arcs
        share = share[: len(edges)]
        return cls(
            edges.with_capacity(edges.capacity * np.maximum(share, 1)), np.minimum(share, 1), within_bundles
        )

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


@dataclass(frozen=True)
class Rerouting:
    """``stranded`` are sleeping links between whose ends nothing has room. With any, there are no detours.

    ``lengths`` has one for each edge, and obeys the triangle inequality. By it, the awake edges are shortest
    of room.
    """

    detours: tuple[Detour, ...] = ()
    bottleneck: tuple[str, ...] = ()
    stranded: tuple[str, ...] = ()
    lengths: Floats = field(default_factory=lambda: np.zeros(0), compare=False)


def best_detours(
    topology: Topology,
    awake: Mask,
    deadline: Deadline = NEVER,
    budget: Budget | None = None,
    any_will_do: bool = False,
) -> Rerouting:
    """Route what each sleeping link is promised, taking as little of any awake link's room as can be.

    Where every link is promised one share, as without ``budget``, the detours are the same for every alpha.
    """
    if budget and budget.within_bundles:
        return _within_bundles(topology, budget.edges.with_capacity(budget.room), awake)
    edges = budget.edges if budget else planning_edges(topology)
    promised, enough = edges.capacity, float(1 / budget.share.max(initial=1e-300) - 1) if budget else 0.0
    if budget and not budget.is_uniform:
        edges, promised, enough = edges.with_capacity(budget.room), budget.promised, 1.0
    is_awake = awake[edges.link]
    awake_edges, sleeping_edges = np.flatnonzero(is_awake & (edges.capacity > 0)), np.flatnonzero(~is_awake)
    if not len(sleeping_edges):
        return Rerouting()
    carriers = edges.only(awake_edges)
    demands, demand_of_edge = edges.with_capacity(promised).only(sleeping_edges).bundled()
    routing = BestRouting(carriers, demands.tail, demands.head)
    if not routing.connected.all():
        stranded = link_ids(topology, edges.link[sleeping_edges[~routing.connected[demand_of_edge]]])
        return Rerouting(
            stranded=stranded, lengths=np.where(reachable(carriers)[edges.tail, edges.head], 0.0, 1.0)
        )
    routing.route(demands.capacity, deadline, enough * any_will_do)
    bottleneck = link_ids(topology, carriers.link[routing.bottleneck()])
    lengths = _closed(edges, carriers, routing.lengths()) if any_will_do else np.zeros(0)
    _, bundle_of_edge = edges.bundled()
    bundle_of_carrier = np.zeros(len(routing.bundles), np.int64)
    bundle_of_carrier[routing.bundle_of_edge] = bundle_of_edge[awake_edges]
    paths = routing.paths() if any_will_do else routing.short_paths(deadline)
    splits = {
        bundle: [(tuple(bundle_of_carrier[list(path)].tolist()), share) for path, share in split]
        for bundle, split in zip(np.unique(bundle_of_edge[sleeping_edges]).tolist(), paths, strict=True)
    }
    return Rerouting(detours_over_bundles(topology, edges, awake, splits), bottleneck, lengths=lengths)


def _within_bundles(topology: Topology, edges: Edges, awake: Mask) -> Rerouting:
    _, bundle = edges.bundled()
    sleeps, no_lengths = ~awake[edges.link], np.zeros(len(edges))
    if (stranded := sleeps & (np.bincount(bundle, edges.capacity * ~sleeps) == 0)[bundle]).any():
        return Rerouting(stranded=link_ids(topology, edges.link[stranded]), lengths=no_lengths)
    splits = {each: [((each,), 1.0)] for each in np.unique(bundle[sleeps]).tolist()}
    return Rerouting(detours_over_bundles(topology, edges, awake, splits), lengths=no_lengths)


def _closed(edges: Edges, carriers: Edges, lengths: Floats) -> Floats:
    """Each edge's length, as that of the shortest way between its ends over the carriers."""
    around = distances(carriers, lengths)[edges.tail, edges.head]
    closed: Floats = np.minimum(around, around[np.isfinite(around)].max())
    return closed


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

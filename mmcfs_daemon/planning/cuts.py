"""Sets of links of which some number must stay awake in every plan."""

from collections.abc import Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np

from mmcfs_daemon.network.bridges import new_single_points_of_failure
from mmcfs_daemon.network.edges import Ints, Mask, awake_mask, link_ids
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.planning.proof import LOAD_TOLERANCE
from mmcfs_daemon.routing.shortest import ShortestPaths


@dataclass(frozen=True, eq=False)
class Cut:
    links: Ints
    least: int


def capacity_cut(problem: Problem, crossing: Ints) -> Cut:
    """Across any cut, the awake edges must hold alpha times the capacity of all."""
    links = problem.edges.link[crossing]
    held = np.cumsum(np.sort(problem.edges.capacity[crossing])[::-1])
    least = int(np.searchsorted(held * (1 + 2 * LOAD_TOLERANCE), problem.alpha * held[-1])) + 1
    if problem.redundant and not problem.topology.directed and not problem.bridges[links].all():
        least = max(least, 2 + int(problem.bridges[links].sum()))
    return Cut(links, least)


def node_cuts(problem: Problem) -> Iterator[Cut]:
    """The cut around each node. No link is in more than two of them."""
    edges = problem.edges
    tail, head, edge = edges.arcs()
    for ends in (tail, head) if problem.topology.directed else (tail,):
        order = np.argsort(ends, kind="stable")
        for crossing in np.split(edge[order], np.flatnonzero(np.diff(ends[order])) + 1):
            if len(crossing):
                yield capacity_cut(problem, crossing)


def counting_bound(problem: Problem) -> int:
    """A lower bound without a solver: from the least degrees, and from keeping each part connected."""
    graph = nx.Graph([(link.source, link.target) for link in problem.topology.links])
    forest = len(graph) - nx.number_connected_components(graph)
    return max(forest, int(problem.bridges.sum()), (sum(cut.least for cut in node_cuts(problem)) + 1) // 2)


def cuts_against(problem: Problem, awake: Mask) -> Iterator[Cut]:
    """Cuts that rule out a refused set of awake links, and with it all that fail for the same reason."""
    topology, edges = problem.topology, problem.edges
    yield Cut(np.flatnonzero(~awake), 1)
    if not problem.redundant:
        return
    tail, head, edge = edges.arcs()
    fragile = ~awake_mask(topology, new_single_points_of_failure(topology, link_ids(topology, ~awake)))
    for link in np.flatnonzero(fragile):
        others = awake[edges.link] & (edges.link != link)
        source = edges.tail[link : link + 1]
        inside = np.isfinite(ShortestPaths(edges, np.where(others, 1.0, np.inf), source).table[0])
        crossing = edges.link[edge[inside[tail] & ~inside[head]]]
        yield Cut(crossing[crossing != link], 1) if topology.directed else Cut(crossing, 2)

"""Sets of links of which some number must stay awake in every plan."""

from collections.abc import Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np

from mmcfs_daemon.network.edges import Ints
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.proofs.detours import LOAD_TOLERANCE


@dataclass(frozen=True, eq=False)
class Cut:
    links: Ints
    least: int


def capacity_cut(problem: Problem, crossing: Ints) -> Cut:
    """Across any cut, the awake edges must hold what all are promised."""
    links = problem.edges.link[crossing]
    held = np.cumsum(np.sort(problem.edges.capacity[crossing])[::-1])
    least = (
        int(np.searchsorted(held * (1 + 2 * LOAD_TOLERANCE), problem.budget.promised_to(crossing.tolist())))
        + 1
    )
    if problem.settings.redundant and not problem.topology.directed and not problem.bridges[links].all():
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
    by_degree = (sum(cut.least for cut in node_cuts(problem)) + 1) // 2
    return max(forest, by_degree, int((problem.bridges | problem.kept).sum()), sum(problem.least_members))

"""Single points of failure: links without which their source cannot reach their target."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import networkx as nx

from mmcfs_daemon.network.topology import Topology


def single_points_of_failure(topology: Topology, asleep: Collection[str] = ()) -> list[str]:
    sleeping = set(asleep)
    awake = [link for link in topology.links if link.id not in sleeping]
    members = Counter((link.source, link.target) for link in awake)
    if topology.directed:
        critical = _arcs_without_alternative(members)
    else:
        graph = nx.Graph(list(members))
        cut: list[Any] = list(nx.bridges(graph))
        alone = [(one, other) for one, other in cut if members[one, other] + members[other, one] == 1]
        critical = {*alone, *((other, one) for one, other in alone)}
    return [link.id for link in awake if (link.source, link.target) in critical]


def new_single_points_of_failure(topology: Topology, asleep: Collection[str]) -> tuple[str, ...]:
    """The awake links that are single points of failure only because others sleep."""
    before = set(single_points_of_failure(topology))
    return tuple(link for link in single_points_of_failure(topology, asleep) if link not in before)


def _arcs_without_alternative(members: Counter[tuple[str, str]]) -> set[tuple[str, str]]:
    graph = nx.DiGraph(list(members))
    critical = set()
    for arc, count in members.items():
        if count == 1:
            graph.remove_edge(*arc)
            if not nx.has_path(graph, *arc):
                critical.add(arc)
            graph.add_edge(*arc)
    return critical


def cuts_apart(topology: Topology, asleep: frozenset[str], down: frozenset[str]) -> bool:
    """Whether routers have no path that would have one if only the links that are down were off."""
    off = asleep | down
    graph: nx.Graph[str] = nx.DiGraph() if topology.directed else nx.Graph()
    graph.add_nodes_from(topology.nodes)
    graph.add_edges_from((link.source, link.target) for link in topology.links if link.id not in off)
    sleeping = (link for link in topology.links if link.id in asleep and link.id not in down)
    return not all(nx.has_path(graph, link.source, link.target) for link in sleeping)

"""Single points of failure: the links and routers whose loss cuts other routers apart."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import networkx as nx

from mmcfs_daemon.network.link import Link
from mmcfs_daemon.network.topology import Topology, next_hops_of, with_fallen_groups

# Two neighbours. Unless the topology is directed, in the order of their names.
Ends = tuple[str, str]


def ends_of(link: Link, directed: bool) -> Ends:
    return (link.source, link.target) if directed or link.source < link.target else (link.target, link.source)


def single_points_of_failure(topology: Topology, asleep: Collection[str] = ()) -> list[str]:
    """The awake links without which their source cannot reach their target."""
    off = with_fallen_groups(topology, asleep)
    # A group takes one loss more than it has members to spare.
    losses_to_part: Counter[Ends] = Counter()
    for members, min_links in next_hops_of(topology):
        if awake := [topology.links[each] for each in members if topology.links[each].id not in off]:
            losses_to_part[ends_of(awake[0], topology.directed)] += len(awake) - min_links + 1
    critical = {ends for ends in only_ways(losses_to_part, topology.directed) if losses_to_part[ends] == 1}
    return [
        link.id
        for link in topology.links
        if link.id not in off and ends_of(link, topology.directed) in critical
    ]


def new_single_points_of_failure(topology: Topology, asleep: Collection[str]) -> tuple[str, ...]:
    """The awake links that are single points of failure only because others sleep."""
    before = set(single_points_of_failure(topology))
    return tuple(link for link in single_points_of_failure(topology, asleep) if link not in before)


def only_ways(neighbours: Collection[Ends], directed: bool) -> set[Ends]:
    """The neighbours between which no path leads over other routers."""
    if not directed:
        cut: list[Any] = list(nx.bridges(nx.Graph(list(neighbours))))
        return {(min(ends), max(ends)) for ends in cut}
    graph, found = nx.DiGraph(list(neighbours)), set()
    for arc in neighbours:
        graph.remove_edge(*arc)
        if not nx.has_path(graph, *arc):
            found.add(arc)
        graph.add_edge(*arc)
    return found


def new_critical_routers(topology: Topology, asleep: Collection[str]) -> tuple[str, ...]:
    """The routers whose loss cuts apart two others that it leaves connected with every link awake."""
    return tuple(sorted(set().union(*routers_between(topology, asleep).values())))


def routers_between(topology: Topology, asleep: Collection[str]) -> dict[str, set[str]]:
    """For each sleeping link that has any: the routers that lie on every path between its ends."""
    off = with_fallen_groups(topology, asleep)
    sleeping = [link for link in topology.links if link.id in off]
    if not sleeping:
        return {}
    find = _dominators if topology.directed else _cut_vertices
    found = find(_graph_without(topology, off), sleeping)
    return {link.id: routers for link, routers in found if routers}


def _cut_vertices(graph: "nx.Graph[str]", links: Iterable[Link]) -> Iterable[tuple[Link, set[str]]]:
    """A path in the tree of routers and their biconnected blocks passes only routers that it must."""
    blocks: Iterable[tuple[int, Any]] = enumerate(nx.biconnected_components(graph))
    tree: nx.Graph[str | int] = nx.Graph()
    tree.add_edges_from((number, node) for number, block in blocks for node in block)
    tree.add_nodes_from(graph)
    for link in links:
        if nx.has_path(tree, link.source, link.target):
            yield link, set(map(str, nx.shortest_path(tree, link.source, link.target)[2:-1:2]))


def _dominators(graph: Any, links: Iterable[Link]) -> Iterable[tuple[Link, set[str]]]:
    for link in links:
        before, routers, node = nx.immediate_dominators(graph, link.source), set(), link.target
        while (node := before.get(node, link.source)) != link.source:
            routers.add(node)
        yield link, routers


def cuts_apart(topology: Topology, asleep: frozenset[str], down: frozenset[str]) -> bool:
    """Whether routers have no path that would have one if only the links that are down were off."""
    off = with_fallen_groups(topology, asleep | down)
    graph, by_sleep = _graph_without(topology, off), off - with_fallen_groups(topology, down)
    return not all(
        nx.has_path(graph, link.source, link.target) for link in topology.links if link.id in by_sleep
    )


def _graph_without(topology: Topology, off: frozenset[str]) -> "nx.Graph[str]":
    graph: nx.Graph[str] = nx.DiGraph() if topology.directed else nx.Graph()
    graph.add_nodes_from(topology.nodes)
    graph.add_edges_from((link.source, link.target) for link in topology.links if link.id not in off)
    return graph

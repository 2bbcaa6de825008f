"""Links to and from NetworkX graphs."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import asdict
from typing import Any

import networkx as nx

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.network.link import Link, with_ids
from mmcfs_daemon.network.units import parse_number, parse_rate
from mmcfs_daemon.wording import counted

logger = logging.getLogger(__name__)

GraphEdge = tuple[Hashable, ...]


def links_by_edge(graph: nx.Graph[Any], default_capacity: float | str | None = None) -> dict[GraphEdge, Link]:
    """The named link for each ``(u, v)`` of a graph, or each ``(u, v, key)`` of a multigraph."""
    for name, count in Counter(map(str, graph)).items():
        if count > 1:
            raise InputError(f"{count} nodes are written {quoted(name)}; relabel them")
    if loops := nx.number_of_selfloops(graph):
        logger.warning("left out %s from a node to itself", counted(loops, "edge"))
    edges: dict[GraphEdge, Any] = dict(graph.edges.items())
    keys = {edge[2] for edge in edges if len(edge) == 3 and isinstance(edge[2], str)}
    links = {}
    for edge, attributes in edges.items():
        if edge[0] != edge[1]:
            key_as_id = {"id": edge[2]} if len(keys) == len(edges) else {}
            try:
                links[edge] = _link(str(edge[0]), str(edge[1]), key_as_id | attributes, default_capacity)
            except InputError as error:
                raise InputError(f"edge {edge}: {error.cause}") from None
    return dict(zip(links, with_ids(list(links.values()), in_given_order=True), strict=True))


def _link(source: str, target: str, attributes: Mapping[str, Any], default: float | str | None) -> Link:
    # An undirected graph forgets which end came first, and the reverse_ values depend on it.
    if (attributes.get("target"), attributes.get("source")) == (source, target):
        source, target = target, source
    values: dict[str, Any] = {"capacity": default}
    for name in ("capacity", "weight", "reverse_capacity", "reverse_weight", "watts"):
        if attributes.get(name) is not None:
            values[name] = attributes[name]
        if isinstance(text := values.get(name), str):
            values[name] = parse_rate(text, name) if "capacity" in name else parse_number(text, name)
    if values["capacity"] is None:
        raise InputError('no "capacity" attribute; set one, or pass default_capacity')
    link_id = attributes.get("id")
    return Link(source, target, id="" if link_id is None else str(link_id), **values)


def multigraph(nodes: Iterable[str], links: Iterable[Link], directed: bool) -> nx.MultiGraph[str]:
    graph: nx.MultiGraph[str] = nx.MultiDiGraph() if directed else nx.MultiGraph()
    graph.add_nodes_from(nodes)
    for link in links:
        attributes = {name: value for name, value in asdict(link).items() if value is not None}
        graph.add_edge(link.source, link.target, key=link.id, **attributes)
    return graph

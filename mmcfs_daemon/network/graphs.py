"""Links to and from NetworkX graphs."""

from __future__ import annotations

import logging
import math
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import networkx as nx

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.network.attributes import (
    LENIENT_FIELDS,
    LINK_FIELDS,
    QUANTITIES,
    SOURCE_NODE,
    Unusable,
    edge_attributes,
    is_turned,
    with_lenient_fields,
    with_reachable_min_links,
)
from mmcfs_daemon.network.link import CARD_FIELDS, PORT_FIELDS, Link, with_ids
from mmcfs_daemon.network.positions import NOT_DEGREES, Position, coordinates_in, real_positions
from mmcfs_daemon.wording import counted, listed

logger = logging.getLogger(__name__)

GraphEdge = tuple[Hashable, ...]

# The attribute of a graph whose edges have weight 1 only because NetworkX's users expect one.
_DEFAULT_WEIGHTS = "default_weights"
_MAY_MATTER = re.compile(
    "(?i)metric|cost|igp|ospf|isis|weight|capacity|bandwidth|speed|status|state|active|members"
    "|delay|latency|rtt|min.*links"
)


def links_by_edge(graph: nx.Graph[Any], default_capacity: float | str | None = None) -> dict[GraphEdge, Link]:
    """The named link for each ``(u, v)`` of a graph, or each ``(u, v, key)`` of a multigraph."""
    for name, count in Counter(map(str, graph)).items():
        if count > 1:
            raise InputError(f"{count} nodes are written {quoted(name)}; relabel them")
    if loops := nx.number_of_selfloops(graph):
        logger.warning("left out %s from a node to itself", counted(loops, "edge"))
    edges: dict[GraphEdge, Any] = dict(graph.edges.items())
    keys = {edge[2] for edge in edges if len(edge) == 3 and isinstance(edge[2], str)}
    if not graph.is_directed():
        _warn_of_ports_without_an_end(edges.values())
    _warn_of_unused_attributes(edges.values())
    links = {}
    for edge, attributes in edges.items():
        if edge[0] != edge[1]:
            key_as_id = {"id": edge[2]} if len(keys) == len(edges) else {}
            try:
                links[edge] = _link(str(edge[0]), str(edge[1]), key_as_id | attributes, default_capacity)
            except InputError as error:
                raise InputError(f"edge {edge}: {error.cause}") from None

    def warn(value: Unusable) -> None:
        logger.warning("edge %s: %s: %s", list(links)[value.place], value.instead, value.cause)

    rows = [
        {name: str(edges[edge][name]) for name in LENIENT_FIELDS if _is_set(edges[edge].get(name))}
        for edge in links
    ]
    read = with_lenient_fields(list(links.values()), rows, warn)
    read = with_reachable_min_links(read, graph.is_directed(), warn)
    return dict(zip(links, with_ids(read, in_given_order=True), strict=True))


def _link(source: str, target: str, attributes: Mapping[str, Any], default: float | str | None) -> Link:
    if is_turned(source, target, attributes):
        source, target = target, source
    values: dict[str, Any] = {"capacity": default}
    for name, quantity in QUANTITIES.items():
        if attributes.get(name) is not None:
            values[name] = attributes[name]
        if isinstance(text := values.get(name), str):
            values[name] = quantity.parse(text, name, 1.0, ".")
    if values["capacity"] is None:
        raise InputError('no "capacity" attribute; set one, or pass default_capacity')
    values |= {
        name: str(attributes[name])
        for name in ("id", "lag", *PORT_FIELDS, *CARD_FIELDS)
        if _is_set(attributes.get(name))
    }
    values["risks"] = attributes["risks"] if _is_set(attributes.get("risks")) else ()
    return Link(source, target, **values)


def _is_set(value: object) -> bool:
    # pandas writes an empty cell as NaN.
    return value is not None and not (isinstance(value, float) and math.isnan(value))


def _warn_of_unused_attributes(edges: Iterable[Mapping[str, Any]]) -> None:
    names = {str(name) for edge in edges for name in edge} - {*LINK_FIELDS}
    if ambiguous := sorted(filter(_MAY_MATTER.search, names)):
        logger.warning(
            "left out the edge attributes %s; only those named like the fields of Link count, "
            "and every edge is taken as one link in service",
            listed(ambiguous),
        )


def _warn_of_ports_without_an_end(edges: Iterable[Mapping[str, Any]]) -> None:
    if ambiguous := sum(
        any(_is_set(edge.get(name)) for name in (*PORT_FIELDS, *CARD_FIELDS))
        and not edge.keys() & {"source", SOURCE_NODE}
        for edge in edges
    ):
        logger.warning(
            "an undirected graph forgets which end is the source, so the ports of %s may be swapped; "
            "name that end in the attribute %s",
            counted(ambiguous, "edge"),
            SOURCE_NODE,
        )


def has_weights(graph: nx.Graph[Any]) -> bool:
    given = any(attributes.get("weight") is not None for attributes in graph.edges.values())
    return given and not graph.graph.get(_DEFAULT_WEIGHTS)


def positions_in(graph: nx.Graph[Any]) -> dict[str, Position]:
    given = {str(node): coordinates_in(attributes) for node, attributes in graph.nodes.items()}
    if (positions := real_positions(given)) is None:
        logger.warning(NOT_DEGREES)
    return positions or {}


def multigraph(
    nodes: Iterable[str],
    links: Iterable[Link],
    directed: bool,
    positions: Mapping[str, Position],
    weighted: bool,
) -> nx.MultiGraph[str]:
    graph: nx.MultiGraph[str] = nx.MultiDiGraph() if directed else nx.MultiGraph()
    graph.add_nodes_from(nodes)
    if not weighted:
        graph.graph[_DEFAULT_WEIGHTS] = True
    for node, (longitude, latitude) in positions.items():
        graph.add_node(node, longitude=longitude, latitude=latitude)
    for link in links:
        ends = {"source": link.source, "target": link.target}
        graph.add_edge(link.source, link.target, key=link.id, **ends | edge_attributes(link))
    return graph

"""A topology from nodes and edges with attributes, as GML, GraphML and node-link JSON have them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from mmcfs_daemon.errors import InputError, located, quoted, unknown
from mmcfs_daemon.formats.tables.headings import matching
from mmcfs_daemon.formats.tables.leftovers import Leftovers
from mmcfs_daemon.formats.tables.link_headings import LINK_VALUES, OVERLOADS
from mmcfs_daemon.formats.tables.states import is_in_service, is_state_heading, state_named
from mmcfs_daemon.formats.tables.table import Row, Table
from mmcfs_daemon.formats.text.advice import FOR_TOPOLOGY
from mmcfs_daemon.formats.topology.context import FileContext, LinkRow
from mmcfs_daemon.formats.topology.igp import note_overload, note_overloads
from mmcfs_daemon.formats.topology.link_columns import link_columns
from mmcfs_daemon.formats.topology.link_rows import distinct_names, links_from_rows, topology_of
from mmcfs_daemon.formats.topology.options import give_opposite_rows
from mmcfs_daemon.formats.topology.pairing import any_opposites
from mmcfs_daemon.network.attributes import QUANTITIES, SOURCE_NODE, is_turned
from mmcfs_daemon.network.positions import NOT_DEGREES, coordinates_in, real_positions
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import exact_text, has_unit

_ZOO_SPEED = ("LinkSpeedRaw", "LinkSpeed", "LinkSpeedUnits")
# The Zoo's networks are compared between papers as they are published, with the links that were only planned.
_ZOO_STATUS = "LinkStatus"
_READ_APART = {
    *_ZOO_SPEED,
    _ZOO_STATUS,
    "LinkLabel",
    "LinkNote",
    "LinkType",
    SOURCE_NODE,
    "source",
    "target",
    "key",
}


class GraphNode(NamedTuple):
    line: int
    id: str
    attributes: Mapping[str, str]


class Edge(NamedTuple):
    """``key`` tells parallel edges apart, and is the link's id if the file has none better."""

    line: int
    source: str
    target: str
    attributes: Mapping[str, str]
    key: str = ""


def graph_topology(
    nodes: Sequence[GraphNode],
    edges: Sequence[Edge],
    directed: bool,
    context: FileContext,
    by_label: bool = False,
) -> Topology:
    """Nodes are named by their labels if ``by_label``, or if their ids are mere numbers."""
    names = _names(nodes, context, by_label)
    keys_are_ids = len({edge.key for edge in edges} - {""}) == len(edges)
    idle = _idle_nodes(nodes, context)
    attributes = {
        name: None
        for each in (*(edge.attributes for edge in edges), *(node.attributes for node in nodes))
        for name in each
    }
    context.options.choices.check(list(attributes))
    rows: list[LinkRow] = []
    for edge, values in _edges_that_count(edges, context):
        if state := idle.get(edge.source) or idle.get(edge.target):
            text = f"left out {{}} of a node whose {quoted(state)} says that it is not in service"
            context.count(f"{text}; to keep them, {FOR_TOPOLOGY.column(state, 'none')}", [edge.line], "link")
            continue
        with located(None, edge.line):
            ends = [_end(edge.source, "source", names), _end(edge.target, "target", names)]
        if not directed and is_turned(ends[0], ends[1], edge.attributes):
            ends.reverse()
        row = {"id": edge.key if keys_are_ids else "", "capacity": _zoo_speed(edge.attributes)}
        row |= values | {"source": ends[0], "target": ends[1]}
        rows.append((edge.line, row))
        note_overloads(row, context)
    for node in nodes:
        meant = context.options.choices.header(list(node.attributes))
        for index in matching(meant, "source_overload", OVERLOADS["source_overload"]):
            note_overload(names[node.id], list(node.attributes.values())[index], context)
    is_zoo = any("LinkSpeedRaw" in edge.attributes for edge in edges)
    links = links_from_rows(rows, context, {"capacity": 1.0 if is_zoo else None})
    if directed and not context.options.directed and links and not any_opposites(links)[1]:
        way_out = f"if each pair is one cable, {give_opposite_rows('pair')}, and if not, --directed"
        context.notice(f"every arc has an opposite, and each may sleep on its own; {way_out}")
    coordinates = {names[node.id]: coordinates_in(node.attributes) for node in nodes}
    if (positions := real_positions(coordinates)) is None:
        context.notice(NOT_DEGREES)
    return topology_of(links, context, directed, names.values(), positions)


def _names(nodes: Sequence[GraphNode], context: FileContext, by_label: bool) -> dict[str, str]:
    by_label = by_label or all(re.fullmatch(r"n?\d+", node.id) for node in nodes)
    labels: dict[str, str] = {}
    for line, node, attributes in nodes:
        if not node:
            raise InputError("a node has no id", line=line)
        if node in labels:
            raise InputError(f"two nodes have the id {quoted(node)}", line=line)
        given = (attributes.get(name, "").strip() for name in ("label", "Label", "name", "Name") if by_label)
        labels[node] = next(filter(None, given), node)
    return distinct_names(labels, context)


def _end(node: str, end: str, names: Mapping[str, str]) -> str:
    if node not in names:
        raise InputError(unknown("node", node, names) if node else f"{end} is missing")
    return names[node]


def _idle_nodes(nodes: Sequence[GraphNode], context: FileContext) -> dict[str, str]:
    """The ids of those that are not in service, each with the attribute that says so."""
    names = {name for node in nodes for name in node.attributes}
    states = {name for name in names if is_state_heading(name) and not context.options.choices.named([name])}
    return {
        node.id: name
        for node in nodes
        for name, value in node.attributes.items()
        if name in states and is_in_service(name, value) is False
    }


def _edges_that_count(edges: Sequence[Edge], context: FileContext) -> list[tuple[Edge, dict[str, str]]]:
    """Each with its fields. The edges that have the same attributes are read as one table."""
    choices = context.options.choices
    layouts: dict[tuple[str, ...], list[Edge]] = {}
    for edge in edges:
        layouts.setdefault(tuple(edge.attributes), []).append(edge)
    leftovers = Leftovers(context.source, FOR_TOPOLOGY, "link attribute")
    values = {id(edge): row for alike in layouts.values() for edge, row in _values(alike, context, leftovers)}
    leftovers.report()
    kept = [(edge, values[id(edge)]) for edge in edges if id(edge) in values]
    if not (choices.filtered([_ZOO_STATUS]) or choices.named([_ZOO_STATUS])):
        unbuilt = [
            edge.line for edge, _ in kept if state_named(edge.attributes.get(_ZOO_STATUS, "")) is False
        ]
        way_out = f'to leave them out, give --only "{_ZOO_STATUS}=" (in a config, only)'
        context.count(f"kept {{}} that the file marks as not yet built; {way_out}", unbuilt, "link")
    return kept


def _values(
    edges: Sequence[Edge], context: FileContext, leftovers: Leftovers
) -> Iterator[tuple[Edge, dict[str, str]]]:
    header = list(edges[0].attributes)
    rows: list[Row] = [(edge.line, list(edge.attributes.values())) for edge in edges]
    # Edges may share a line, so only its list of cells tells which edge a row is.
    edge_of = {id(cells): edge for edge, (_, cells) in zip(edges, rows, strict=True)}
    table = Table(header, edges[0].line, lambda: iter(rows), ".", "", "").chosen(
        context.options.choices, FOR_TOPOLOGY
    )
    apart = {index for index, name in enumerate(header) if name in _READ_APART} - table.named
    table = replace(table.without(apart), named=table.named | apart)
    found = link_columns(table, list(table.rows()), LINK_VALUES | OVERLOADS, context, leftovers)
    for line, cells in found.rows:
        with located(None, line):
            row = {name: text for name, text in found.values(cells).items() if text}
            # Each edge has attributes of its own, and so may have its own unit.
            for name, unit in found.units.items():
                if unit and name in row and not has_unit(row[name]):
                    number = exact_text(QUANTITIES[name].parse(row[name], name, unit, "."))
                    row[name] = f"{number} bit/s" if "capacity" in name else number
        yield edge_of[id(cells)], row


def _zoo_speed(attributes: Mapping[str, str]) -> str:
    raw, number, unit = (attributes.get(name, "") for name in _ZOO_SPEED)
    return raw or (f"{number} {unit}" if number else "")

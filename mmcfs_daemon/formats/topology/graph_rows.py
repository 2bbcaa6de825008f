"""A topology from nodes and edges with attributes, as GML, GraphML and node-link JSON have them."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mmcfs_daemon.errors import InputError, located, quoted, unknown
from mmcfs_daemon.formats.text.headings import Column, find_columns
from mmcfs_daemon.formats.text.link_headings import LINK_VALUES
from mmcfs_daemon.formats.topology.link_rows import Reading, distinct_names, links_from_rows, topology_of
from mmcfs_daemon.network.attributes import QUANTITIES, SOURCE_NODE, is_turned
from mmcfs_daemon.network.positions import NOT_DEGREES, coordinates_in, real_positions
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import exact_text, has_unit
from mmcfs_daemon.wording import listed

_ZOO_SPEED = ("LinkSpeedRaw", "LinkSpeed", "LinkSpeedUnits")
_NOT_BUILT = {"future", "planned", "planning", "proposed"}


class Node(NamedTuple):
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
    nodes: Sequence[Node], edges: Sequence[Edge], directed: bool, reading: Reading, by_label: bool = False
) -> Topology:
    """Nodes are named by their labels if ``by_label``, or if their ids are mere numbers."""
    names = _names(nodes, reading, by_label)
    keys_are_ids = len({edge.key for edge in edges} - {""}) == len(edges)
    layouts: dict[tuple[str, ...], dict[str, Column]] = {}
    rows = []
    for edge in edges:
        with located(None, edge.line):
            ends = [_end(edge.source, "source", names), _end(edge.target, "target", names)]
            if not directed and is_turned(ends[0], ends[1], edge.attributes):
                ends.reverse()
            if (header := tuple(edge.attributes)) not in layouts:
                layouts[header] = _columns(header)
            row = {"id": edge.key if keys_are_ids else "", "capacity": _zoo_speed(edge.attributes)}
            row |= _values(list(edge.attributes.values()), layouts[header])
        rows.append((edge.line, row | {"source": ends[0], "target": ends[1]}))
    _remark_on_attributes(layouts, reading)
    unbuilt = [edge.line for edge in edges if edge.attributes.get("LinkStatus", "").lower() in _NOT_BUILT]
    reading.count("kept {} that the file marks as not yet built", unbuilt, "link")
    is_zoo = any("LinkSpeedRaw" in header for header in layouts)
    links = links_from_rows(rows, reading, {"capacity": 1.0 if is_zoo else None})
    coordinates = {names[node.id]: coordinates_in(node.attributes) for node in nodes}
    if (positions := real_positions(coordinates)) is None:
        reading.notice(NOT_DEGREES)
    return topology_of(links, reading, directed, names.values(), positions)


def _names(nodes: Sequence[Node], reading: Reading, by_label: bool) -> dict[str, str]:
    by_label = by_label or all(re.fullmatch(r"n?\d+", node.id) for node in nodes)
    labels: dict[str, str] = {}
    for line, node, attributes in nodes:
        if not node:
            raise InputError("a node has no id", line=line)
        if node in labels:
            raise InputError(f"two nodes have the id {quoted(node)}", line=line)
        given = (attributes.get(name, "").strip() for name in ("label", "Label", "name", "Name") if by_label)
        labels[node] = next(filter(None, given), node)
    return distinct_names(labels, reading)


def _end(node: str, end: str, names: Mapping[str, str]) -> str:
    if node not in names:
        raise InputError(unknown("node", node, names) if node else f"{end} is missing")
    return names[node]


def _columns(header: Sequence[str]) -> dict[str, Column]:
    return find_columns(["" if name in _ZOO_SPEED else name for name in header], LINK_VALUES)


def _values(cells: Sequence[str], columns: Mapping[str, Column]) -> dict[str, str]:
    values = {}
    for name, column in columns.items():
        if text := cells[column.index]:
            # Each edge has attributes of its own, and so may have its own unit.
            if column.unit and not has_unit(text):
                text = exact_text(QUANTITIES[name].parse(text, name, column.unit, "."))
                text += " bit/s" if "capacity" in name else ""
            values[name] = text
    return values


def _zoo_speed(attributes: Mapping[str, str]) -> str:
    raw, number, unit = (attributes.get(name, "") for name in _ZOO_SPEED)
    return raw or (f"{number} {unit}" if number else "")


def _remark_on_attributes(layouts: Mapping[tuple[str, ...], Mapping[str, Column]], reading: Reading) -> None:
    used = {header[column.index] for header, columns in layouts.items() for column in columns.values()}
    unused = {name for header in layouts for name in header} - used
    if names := sorted(unused - {*_ZOO_SPEED, SOURCE_NODE, "source", "target", "key"}):
        reading.source.notes.remark(f"left out the link attributes {listed(names)}")

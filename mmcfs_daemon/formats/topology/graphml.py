"""GraphML, as the Topology Zoo, NetworkX, Gephi and yEd write it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any
from xml.etree import ElementTree

from mmcfs_daemon.errors import InputError, unknown
from mmcfs_daemon.formats.text.limits import check_values
from mmcfs_daemon.formats.text.xml_text import Element
from mmcfs_daemon.formats.topology.context import FileContext
from mmcfs_daemon.formats.topology.graph_rows import Edge, GraphNode, graph_topology
from mmcfs_daemon.formats.topology.options import give_opposite_rows
from mmcfs_daemon.network.attributes import edge_attributes
from mmcfs_daemon.network.topology import Topology


def read_graphml(root: Element, context: FileContext) -> Topology:
    context.format = "GraphML"
    if len(graphs := root.all("graph")) != 1:
        raise InputError(f"expected one graph, not {len(graphs)}", line=root.line)
    (graph,) = graphs
    keys = {key.attributes.get("id", ""): key for key in root.all("key")}
    defaults = {kind: _defaults(keys, kind) for kind in ("node", "edge")}
    usual = graph.attributes.get("edgedefault") == "directed"
    nodes, edges, kinds, one_way = [], [], set(), []
    for count, element in enumerate(_members(graph), 1):
        check_values(count * len(defaults[element.tag]), element.line)
        given = element.attributes
        attributes = defaults[element.tag] | _data(element, keys)
        if element.tag == "node":
            nodes.append(GraphNode(element.line, given.get("id", ""), attributes))
            continue
        ends = given.get("source", ""), given.get("target", "")
        edges.append(Edge(element.line, *ends, attributes, given.get("id", "")))
        kinds.add(given["directed"] in ("true", "1") if "directed" in given else usual)
        one_way.append(_has_one_arrow(element))
        if len(kinds) > 1:
            raise InputError("directed and undirected edges are mixed; use one kind", line=element.line)
    directed = context.is_directed(_what_it_shows(any(kinds), one_way, context), graph.line)
    return graph_topology(nodes, edges, directed, context)


def _has_one_arrow(edge: Element) -> bool:
    """True also of an edge that is not drawn."""
    for arrows in (
        each for data in edge.all("data") for shape in data.children for each in shape.all("Arrows")
    ):
        return sum(arrows.attributes.get(end, "none") != "none" for end in ("source", "target")) == 1
    return True


def _what_it_shows(says_directed: bool, one_way: Sequence[bool], context: FileContext) -> bool | None:
    """yEd calls every graph directed, even one that is drawn without arrows."""
    if not says_directed or all(one_way):
        return says_directed
    if context.options.directed is None and not context.options.opposite_rows:
        if any(one_way):
            way_out = f"for duplex links, {give_opposite_rows('pair')}, and for arcs, --directed"
            context.notice(
                f"took every edge as one arc, though some are drawn without a direction; {way_out}"
            )
        else:
            context.notice(
                "took the edges as duplex links, since no arrow shows a direction; for arcs, give --directed"
            )
    return True if any(one_way) else None


def _members(graph: Element) -> Iterator[Element]:
    """Nodes and edges, with those of any groups."""
    for element in graph.children:
        if element.tag == "hyperedge":
            raise InputError("a hyperedge is no link; replace it by edges", line=element.line)
        if element.tag in ("node", "edge"):
            yield element
            for group in element.all("graph"):
                yield from _members(group)


def _name(key: Element) -> str:
    return key.attributes.get("attr.name") or key.attributes.get("id", "")


def _defaults(keys: Mapping[str, Element], kind: str) -> dict[str, str]:
    fitting = (key for key in keys.values() if key.attributes.get("for", "all") in (kind, "all"))
    return {_name(key): key.text("default") for key in fitting if key.text("default")}


def _data(element: Element, keys: Mapping[str, Element]) -> dict[str, str]:
    values: dict[str, str] = {}
    for data in element.all("data"):
        if (key := data.attributes.get("key", "")) not in keys:
            raise InputError(unknown("key", key, keys), line=data.line)
        # yEd keeps a label inside its shape.
        labels = (shape.text(tag) for shape in data.children for tag in ("NodeLabel", "EdgeLabel"))
        if label := next(filter(None, labels), None):
            values.setdefault("label", label)
        elif text := data.text():
            is_number = keys[key].attributes.get("attr.type") in ("float", "double")
            values[_name(keys[key])] = "" if is_number and text.lower() == "nan" else text
    return values


def graphml_text(topology: Topology) -> str:
    """Written here because NetworkX would reorder the links and swap their ends."""
    root = ElementTree.Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    graph = ElementTree.Element("graph", edgedefault="directed" if topology.directed else "undirected")
    declared = set()

    def add(kind: str, identity: dict[str, str], values: Mapping[str, Any]) -> None:
        element = ElementTree.SubElement(graph, kind, identity)
        for name, value in values.items():
            if name not in declared:
                declared.add(name)
                kind_of_value = {str: "string", int: "long"}.get(type(value), "double")
                key = {"id": name, "for": kind, "attr.name": name, "attr.type": kind_of_value}
                ElementTree.SubElement(root, "key", key)
            ElementTree.SubElement(element, "data", key=name).text = str(value)

    for node in topology.nodes:
        position = topology.positions.get(node, ())
        add("node", {"id": node}, dict(zip(("longitude", "latitude"), position, strict=False)))
    for link in topology.links:
        identity = {"id": link.id, "source": link.source, "target": link.target}
        add("edge", identity, edge_attributes(link, topology.has_weights))
    root.append(graph)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'

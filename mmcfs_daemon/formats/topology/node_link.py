"""NetworkX's node-link JSON, with its edges under ``links`` or ``edges``."""

import json
import re
from typing import Any

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.text.limits import check_depth, check_values
from mmcfs_daemon.formats.topology.context import FileContext
from mmcfs_daemon.formats.topology.graph_rows import Edge, GraphNode, graph_topology
from mmcfs_daemon.network.topology import Topology

_STRUCTURE = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[][{},\n]', re.DOTALL)


class _Object(dict[str, Any]):
    line = 1


def read_node_link(context: FileContext) -> Topology:
    context.format = "node-link JSON"
    graph = _parsed(context.source.text())
    lists = [
        key for key in ("links", "edges") if isinstance(graph, dict) and isinstance(graph.get(key), list)
    ]
    if len(lists) != 1:
        raise InputError(
            'expected node-link JSON, with a list under either "links" or "edges"; no other is supported'
        )
    edges = [_edge(entry, graph.line) for entry in graph[lists[0]]]
    if edges and not any(edge.source or edge.target for edge in edges):
        raise InputError("its links have no source or target, so this JSON is not supported")
    if not isinstance(entries := graph.get("nodes", []), list):
        raise InputError('expected a list under "nodes"', line=graph.line)
    nodes = [_node(entry, index, graph.line) for index, entry in enumerate(entries)]
    if not nodes:
        lines = {end: edge.line for edge in edges for end in (edge.source, edge.target) if end}
        nodes = [GraphNode(line, node, {}) for node, line in lines.items()]
    elif not any(isinstance(entry, dict) and "id" in entry for entry in entries):
        # D3's nodes have only names, and its links give either those or a place in the list.
        named = [node._replace(id=node.attributes.get("name", node.id)) for node in nodes]
        nodes = nodes if all(edge.source.isdecimal() for edge in edges) else named
    if not isinstance(directed := graph.get("directed"), bool | None):
        raise InputError(f"directed must be true or false, not {quoted(directed)}", line=graph.line)
    return graph_topology(nodes, edges, context.is_directed(directed), context)


def _node(entry: Any, index: int, line: int) -> GraphNode:
    if not isinstance(entry, _Object):
        return GraphNode(line, _text(entry), {})
    return GraphNode(entry.line, _text(entry.get("id", str(index))), _attributes(entry))


def _edge(entry: Any, line: int) -> Edge:
    if not isinstance(entry, _Object):
        raise InputError(f"expected a link with source and target, not {quoted(entry)}", line=line)
    source, target, key = (_text(entry.pop(name, None)) for name in ("source", "target", "key"))
    return Edge(entry.line, source, target, _attributes(entry), "" if key.isdecimal() else key)


def _attributes(entry: _Object) -> dict[str, str]:
    return {
        name: ", ".join(map(_text, value)) if isinstance(value, list) else _text(value)
        for name, value in entry.items()
    }


def _text(value: Any) -> str:
    # A node that was a tuple comes back as a list.
    if isinstance(value, list):
        return f"({', '.join(map(_text, value))})"
    return "" if value is None else str(value)


def _parsed(text: str) -> Any:
    """Numbers stay text, so that an id keeps its spelling."""
    lines = iter(_object_lines(text))

    def as_object(pairs: list[tuple[str, Any]]) -> _Object:
        entry = _Object()
        entry.line = next(lines, 1)
        for key, value in pairs:
            if key in entry:
                raise InputError(f"key {quoted(key)} is repeated; keep one", line=entry.line)
            entry[key] = value
        return entry

    def constant(name: str) -> str | None:
        return None if name == "NaN" else name

    try:
        return json.loads(
            text, object_pairs_hook=as_object, parse_int=str, parse_float=str, parse_constant=constant
        )
    except json.JSONDecodeError as error:
        raise InputError(
            f"not valid JSON: {error.msg.lower().removesuffix(' at')}", line=error.lineno
        ) from None


def _object_lines(text: str) -> list[int]:
    """The line on which each object begins, in the order in which they end. Applies the limits."""
    lines, begun = [], []
    line, values = 1, 0
    for match in _STRUCTURE.finditer(text):
        mark = text[match.start()]
        if mark == "\n":
            line += 1
        elif mark in "[{,":
            if mark != ",":
                begun.append(line)
            check_depth(len(begun), line)
            check_values(values := values + 1, line)
        elif mark in "]}" and begun:
            start = begun.pop()
            if mark == "}":
                lines.append(start)
    return lines

"""GML, as the Topology Zoo and NetworkX write it.

NetworkX's own reader refuses most of the Zoo, for its parallel links and repeated labels.
"""

from __future__ import annotations

import html
import re
from dataclasses import dataclass, field

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.text.limits import check_depth, check_values
from mmcfs_daemon.formats.topology.context import FileContext
from mmcfs_daemon.formats.topology.graph_rows import Edge, GraphNode, graph_topology
from mmcfs_daemon.network.topology import Topology

_TOKEN = re.compile(r'\n|#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_CHARACTER = re.compile(r"&#?\w{1,30};")
# How NetworkX writes an empty list, and begins one of a single item.
_LIST_MARKS = ("[]", "()", "_networkx_list_start")


@dataclass(slots=True)
class _List:
    key: str
    line: int
    given: dict[str, list[str]] = field(default_factory=dict)
    lists: list[_List] = field(default_factory=list)

    @property
    def values(self) -> dict[str, str]:
        """NetworkX writes a list by repeating its key."""
        return {key: ", ".join(items) for key, items in self.given.items()}


def read_gml(context: FileContext) -> Topology:
    context.format = "GML"
    graphs = [each for each in _parsed(context.source.text()).lists if each.key == "graph"]
    if len(graphs) != 1:
        raise InputError(f"expected one graph [ ... ], not {len(graphs)}")
    (graph,) = graphs
    nodes = [
        GraphNode(each.line, each.values.get("id", ""), each.values)
        for each in graph.lists
        if each.key == "node"
    ]
    edges = [_edge(each) for each in graph.lists if each.key == "edge"]
    directed = context.is_directed(graph.values.get("directed", "0") != "0", graph.line)
    return graph_topology(nodes, edges, directed, context, by_label=True)


def _edge(entry: _List) -> Edge:
    inner = {each.key: str(each.values) for each in entry.lists if not each.key.lower().endswith("graphics")}
    values = inner | entry.values
    source, target, key = (values.pop(name, "") for name in ("source", "target", "key"))
    return Edge(entry.line, source, target, values, "" if key.isdecimal() else key)


def _parsed(text: str) -> _List:
    open_lists = [_List("", 1)]
    key = None
    line = 1
    count = 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] in "\n#":
            pass
        elif key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None:
            if not (token[0].isalpha() or token[0] == "_"):
                raise InputError(f"not valid GML: expected a key, not {quoted(token)}", line=line)
            key = token
            check_depth(len(open_lists), line)
            check_values(count := count + 1, line)
        else:
            if token == "[":
                open_lists[-1].lists.append(inner := _List(key, line))
                open_lists.append(inner)
            else:
                _set(open_lists[-1], key, token, line)
            key = None
        line += token.count("\n")
    if key or len(open_lists) > 1:
        raise InputError("not valid GML: it ends in the middle, and may be cut short", line=line)
    return open_lists[0]


def _set(entry: _List, key: str, token: str, line: int) -> None:
    if token == "]" or token.count('"') == 1:
        cause = f"{key} has no value" if token == "]" else "a quote is never closed"
        raise InputError(f"not valid GML: {cause}", line=line)
    # Only with its semicolon: the Zoo has labels such as "C&NLMAN".
    value = "" if token == "NAN" else _CHARACTER.sub(lambda name: html.unescape(name[0]), token.strip('"'))
    items = entry.given.setdefault(key, [])
    if value not in _LIST_MARKS:
        items.append(value)

"""REPETITA ``.graph`` files: numbered nodes, and one row for each direction, in kbit/s."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.link_rows import LinkRow, ReadOptions, links_from_rows
from mmcfs_daemon.formats.table import Row
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.network.topology import Topology

_KBIT = 1e3


def read_repetita(text: str, options: ReadOptions) -> Topology:
    split = ((line, content.split()) for line, content in enumerate(text.split("\n"), 1))
    rows = [(line, fields) for line, fields in split if fields and not fields[0].startswith("#")]
    edges_start = next((index for index, (_, fields) in enumerate(rows) if fields[0] == "EDGES"), None)
    if edges_start is None:
        raise InputError("there is no EDGES section", line=rows[-1][0] if rows else 1)
    nodes = _node_names(_section(rows[:edges_start], "NODES"))
    edge_rows = [_link_row(row, nodes) for row in _section(rows[edges_start:], "EDGES")]
    arcs = links_from_rows(edge_rows, options, bare_unit=_KBIT)
    links = [link for _, link in arcs] if options.directed else _paired(arcs)
    return Topology(links, nodes=nodes.values(), directed=bool(options.directed))


def _section(rows: Sequence[Row], name: str) -> Sequence[Row]:
    line, title = rows[0] if rows else (1, [])
    if len(title) != 2 or title[0] != name or not title[1].isdecimal():
        raise InputError(f"expected {name} and their number", line=line)
    entries = rows[2:] if len(rows) > 1 and rows[1][1][0] == "label" else rows[1:]
    if str(len(entries)) != title[1]:
        raise InputError(f"{name} announces {title[1]} rows, but {len(entries)} follow", line=line)
    return entries


def _node_names(rows: Sequence[Row]) -> dict[str, str]:
    """The name for each node number. Nodes that share a label stay distinct."""
    labels = [" ".join(fields[:-2] or fields[:1]) for _, fields in rows]
    uses = Counter(labels)
    names = {}
    for number, label in enumerate(labels):
        name = label
        while uses[name] > (name == label):
            name += f"_{number}"
        uses[name] = 1
        names[str(number)] = name
    return names


def _link_row(row: Row, nodes: dict[str, str]) -> LinkRow:
    line, fields = row
    if len(fields) != 6:
        raise InputError(
            f"expected label, src, dest, weight, bw and delay, not {len(fields)} values", line=line
        )
    _, source, target, weight, capacity, _ = fields
    for number in (source, target):
        if number not in nodes:
            raise InputError(
                f"unknown node {quoted(number)}; nodes are numbered 0 to {len(nodes) - 1}", line=line
            )
    return line, {"source": nodes[source], "target": nodes[target], "weight": weight, "capacity": capacity}


def _paired(arcs: Sequence[tuple[int, Link]]) -> list[Link]:
    """Join opposite rows into duplex links: equal rows first, then the rest in order of capacity."""
    waiting: dict[tuple[str, str, float, float], list[tuple[int, Link]]] = defaultdict(list)
    pairs = []
    for line, arc in arcs:
        if twins := waiting[arc.target, arc.source, arc.capacity, arc.weight]:
            pairs.append((twins.pop(), (line, arc)))
        else:
            waiting[arc.source, arc.target, arc.capacity, arc.weight].append((line, arc))
    unequal: dict[tuple[str, str], list[tuple[int, Link]]] = defaultdict(list)
    for key in sorted(waiting):
        unequal[key[:2]] += waiting[key]
    for (source, target), rows in unequal.items():
        opposite = unequal.get((target, source), [])
        if len(rows) > len(opposite):
            cause = f"the row from {source} to {target} has no opposite; add one, or give --directed"
            raise InputError(cause, line=rows[-1][0])
        if source < target:
            pairs += zip(rows, opposite, strict=False)
    links = []
    for pair in sorted(pairs, key=lambda pair: min(pair[0][0], pair[1][0])):
        forward, back = sorted((arc for _, arc in pair), key=lambda arc: arc.source)
        links.append(replace(forward, reverse_capacity=back.capacity, reverse_weight=back.weight))
    return links

"""REPETITA's ``.graph`` and ``.demands`` files: numbered nodes, a row for each direction, in kbit/s."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.tables.choices import NO_FIELD
from mmcfs_daemon.formats.tables.headings import heading, split_unit
from mmcfs_daemon.formats.tables.table import Row
from mmcfs_daemon.formats.text.advice import FOR_TOPOLOGY
from mmcfs_daemon.formats.text.limits import check_values
from mmcfs_daemon.formats.topology.context import FileContext, LinkRow
from mmcfs_daemon.formats.topology.link_rows import distinct_names, links_from_rows, topology_of
from mmcfs_daemon.formats.topology.pairing import paired
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import DELAY

KBIT = 1e3


def read_repetita(context: FileContext) -> Topology:
    context.format = "REPETITA"
    node_rows, edge_rows = _graph_sections(context.source.text())
    nodes = distinct_names(_labels(node_rows), context)
    unit = _delay_unit(edge_rows, context)
    links = links_from_rows([_link_row(row, nodes, unit) for row in edge_rows], context, {"capacity": KBIT})
    coordinates = {
        nodes[str(number)]: (fields[-2], fields[-1])
        for number, (_, fields) in enumerate(node_rows)
        if len(fields) > 2
    }
    positions = context.positions(coordinates)
    directed = context.is_directed(None)
    return topology_of(
        links if directed else paired(links, context), context, directed, nodes.values(), positions
    )


def _delay_unit(rows: Sequence[Row], context: FileContext) -> str | None:
    """Only the user can say: some published files count in ms, and others in us that outrun light."""
    choices = context.options.choices
    others = {
        name: meaning
        for name, meaning in choices.columns.items()
        if heading(name) != "delay" or heading(meaning, DELAY) not in ("delay", NO_FIELD)
    }
    replace(choices, columns=others).refuse("REPETITA")
    if choices.columns:
        (meant,) = choices.header(["delay"])
        return split_unit(meant, DELAY)[1] if meant else None
    if len({fields[-1] for _, fields in rows}) > 1:
        way_out = f"to take them, {FOR_TOPOLOGY.column('delay', 'delay (ms)')}, or else none"
        context.source.notes.remark(
            f"left out the delays, whose unit differs among REPETITA's files; {way_out}"
        )
    else:
        context.source.notes.remark("left out the delays, which are all the same, as placeholders are")
    return None


def node_numbers(graph_text: str) -> dict[str, str]:
    """The name that each node number stands for."""
    return distinct_names(_labels(_graph_sections(graph_text)[0]))


def split_rows(text: str) -> list[Row]:
    check_values(text.count("\n"))
    split = ((line, content.split()) for line, content in enumerate(text.split("\n"), 1))
    return [(line, fields) for line, fields in split if fields and not fields[0].startswith("#")]


def _graph_sections(text: str) -> tuple[Sequence[Row], Sequence[Row]]:
    rows = split_rows(text)
    edges_start = next((index for index, (_, fields) in enumerate(rows) if fields[0] == "EDGES"), None)
    if edges_start is None:
        raise InputError("there is no EDGES section", line=rows[-1][0] if rows else 1)
    return section(rows[:edges_start], "NODES"), section(rows[edges_start:], "EDGES")


def section(rows: Sequence[Row], name: str) -> Sequence[Row]:
    line, title = rows[0] if rows else (1, [])
    if len(title) != 2 or title[0] != name or not title[1].isdecimal():
        raise InputError(f"expected {name} and their number", line=line)
    entries = rows[2:] if len(rows) > 1 and rows[1][1][0] == "label" else rows[1:]
    if str(len(entries)) != title[1]:
        raise InputError(f"{name} announces {title[1]} rows, but {len(entries)} follow", line=line)
    return entries


def _labels(rows: Sequence[Row]) -> dict[str, str]:
    return {str(number): " ".join(fields[:-2] or fields[:1]) for number, (_, fields) in enumerate(rows)}


def node_name(number: str, nodes: Mapping[str, str], line: int) -> str:
    if number not in nodes:
        raise InputError(
            f"unknown node {quoted(number)}; nodes are numbered 0 to {len(nodes) - 1}", line=line
        )
    return nodes[number]


def _link_row(row: Row, nodes: Mapping[str, str], delay_unit: str | None) -> LinkRow:
    line, fields = row
    if len(fields) != 6:
        raise InputError(
            f"expected label, src, dest, weight, bw and delay, not {len(fields)} values", line=line
        )
    source, target = (node_name(number, nodes, line) for number in fields[1:3])
    delay = None if delay_unit is None else fields[5] + delay_unit
    return line, {
        "source": source,
        "target": target,
        "weight": fields[3],
        "capacity": fields[4],
        "delay": delay,
    }

"""pyNTM model files: titled tables of interfaces, nodes and demands, whose columns go by position."""

import csv
import re
from collections import Counter
from dataclasses import replace

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.tables.headings import squeezed
from mmcfs_daemon.formats.tables.table import Row, fitted
from mmcfs_daemon.formats.text.advice import FOR_TOPOLOGY
from mmcfs_daemon.formats.text.limits import check_values
from mmcfs_daemon.formats.text.notes import unit_assumed
from mmcfs_daemon.formats.topology.context import FileContext, PlacedLink
from mmcfs_daemon.formats.topology.link_rows import links_from_rows, topology_of
from mmcfs_daemon.formats.topology.pairing import paired
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import has_unit

_INTERFACE = ("source", "target", "source_interface", "weight", "capacity")
_FIRST_HEADINGS = {"INTERFACES_TABLE": "nodeobjectname", "NODES_TABLE": "name", "DEMANDS_TABLE": "source"}


def read_pyntm(context: FileContext) -> Topology:
    context.format = "pyNTM"
    tables = titled_tables(context.source.text())
    header, interfaces = tables.get("INTERFACES_TABLE", ([], []))
    has_circuits = len(header) > 5 and squeezed(header[5]) in ("circuitid", "address")
    for line, cells in interfaces:
        if len(cells) < len(_INTERFACE):
            cause = f"expected node, remote node, name, cost and capacity, not {len(cells)} values"
            raise InputError(cause, line=line)
    if not context.options.unit and not all(has_unit(cells[4]) for _, cells in interfaces):
        context.notice(unit_assumed("bit/s", FOR_TOPOLOGY))
    rows = [(line, dict(zip(_INTERFACE, cells, strict=False))) for line, cells in interfaces]
    links = links_from_rows(rows, context)
    if not (directed := context.is_directed(None)):
        circuits = {line: cells[5] for line, cells in interfaces if has_circuits and len(cells) > 5}
        links = _circuits([(line, replace(arc, id=circuits.get(line, ""))) for line, arc in links], context)
    _, nodes = tables.get("NODES_TABLE", ([], []))
    coordinates = {name: (x, y) for name, x, y in (fitted(cells, 3) for _, cells in nodes) if name}
    if tables.get("RSVP_LSP_TABLE", ([], []))[1]:
        context.source.notes.remark("left out the RSVP LSPs")
    positions = context.positions(coordinates)
    return topology_of(links, context, directed, coordinates, positions)


def _circuits(arcs: list[PlacedLink], context: FileContext) -> list[PlacedLink]:
    links = paired(arcs, context)
    uses = Counter(link.id for _, link in links)
    members = Counter((link.source, link.target) for _, link in links if not link.id)
    guessed = [line for line, link in links if not link.id and members[link.source, link.target] > 1]
    context.count(
        "paired the interfaces of {} by capacity and name; give a circuit_id", guessed, "parallel link"
    )
    # A circuit id need only tell parallel links apart, and then it cannot name one.
    rows_of_one = 2 if context.options.opposite_rows == "pair" else 1
    return [(line, link if uses[link.id] <= rows_of_one else replace(link, id="")) for line, link in links]


def titled_tables(text: str) -> dict[str, tuple[list[str], list[Row]]]:
    check_values(text.count("\n"))
    tables: dict[str, tuple[list[str], list[Row]]] = {}
    title = delimiter = ""
    for line, content in enumerate(text.split("\n"), 1):
        if content.lstrip().startswith("#") or not content.strip(' \t,;"'):
            continue
        if named := re.fullmatch(r"[A-Z_]+_TABLE", content.strip(' \t,;"')):
            if (title := named[0]) in tables:
                raise InputError(f"{title} is repeated; keep one", line=line)
            tables[title] = [], []
        elif title:
            header, rows = tables[title]
            if header:
                rows.append((line, _cells(content, delimiter, line)))
                continue
            delimiter = next((mark for mark in ",;" if mark in content), "")
            header += _cells(content, delimiter, line)
            if squeezed(header[0]) != _FIRST_HEADINGS.get(title, squeezed(header[0])):
                raise InputError(f"expected the headings of {title}, not {quoted(content)}", line=line)
    return tables


def _cells(content: str, delimiter: str, line: int) -> list[str]:
    """Older models are separated by any white space."""
    if not delimiter:
        return content.split()
    try:
        return [
            cell.strip() for cell in next(csv.reader([content], delimiter=delimiter, skipinitialspace=True))
        ]
    except csv.Error as error:
        raise InputError(f"unreadable row: {error}", line=line) from None

"""Reading and writing a topology, whichever format it is in."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias

from mmcfs_daemon.errors import FilePath, InputError, quoted
from mmcfs_daemon.formats.tables.delimited import is_grid_of_numbers
from mmcfs_daemon.formats.tables.headings import natural
from mmcfs_daemon.formats.tables.kinds import Kind, kind_of, table_in
from mmcfs_daemon.formats.tables.traffic_headings import is_only_traffic
from mmcfs_daemon.formats.text.advice import FOR_TOPOLOGY
from mmcfs_daemon.formats.text.files import write_pieces
from mmcfs_daemon.formats.text.limits import MOST_DOCUMENT_BYTES
from mmcfs_daemon.formats.text.notes import Notes
from mmcfs_daemon.formats.text.sources import NothingToReadError, Source, format_suffix, opened
from mmcfs_daemon.formats.text.xml_text import read_xml
from mmcfs_daemon.formats.topology import gml, graphml, link_table, node_link, pyntm, repetita, sndlib, wae
from mmcfs_daemon.formats.topology.context import FileContext
from mmcfs_daemon.formats.topology.link_yaml import read_topology_yaml, yaml_text
from mmcfs_daemon.formats.topology.options import OppositeRows, TopologyOptions, parse_options
from mmcfs_daemon.network.attributes import values_of
from mmcfs_daemon.network.topology import Topology

if TYPE_CHECKING:
    import networkx as nx

Network: TypeAlias = "Topology | nx.Graph[Any] | FilePath"

_IS_TRAFFIC = "this is traffic, not a topology; name it in a config, as simulation: {traffic: FILE}"
_TEXT_READERS = {
    Kind.GML: gml.read_gml,
    Kind.JSON: node_link.read_node_link,
    Kind.PYNTM: pyntm.read_pyntm,
    Kind.REPETITA: repetita.read_repetita,
    Kind.WAE: wae.read_wae,
    Kind.YAML: read_topology_yaml,
}
_FIXED_FIELDS = {Kind.PYNTM: "pyNTM", Kind.YAML: "YAML"}
_WRITERS = {
    ".csv": link_table.csv_text,
    ".yaml": yaml_text,
    ".yml": yaml_text,
    ".graphml": graphml.graphml_text,
}


def as_topology(network: Network, directed: bool | None, default_capacity: float | str | None) -> Topology:
    """Whatever the library was given, as a topology."""
    if isinstance(network, str | PathLike):
        return read_topology(network, directed=directed, default_capacity=default_capacity)
    if not isinstance(network, Topology):
        if not hasattr(network, "is_multigraph"):
            raise TypeError(f"expected a Topology, a NetworkX graph or a path, not {type(network).__name__}")
        network = Topology.from_networkx(network, default_capacity=default_capacity)
    if directed not in (None, network.directed):
        kind = "directed" if network.directed else "duplex"
        raise InputError(f"this network is {kind}; directed={directed} applies only to files")
    return network


def read_topology(
    path: FilePath,
    *,
    directed: bool | None = None,
    default_capacity: float | str | None = None,
    unit: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    only: Mapping[str, str | Iterable[str]] | None = None,
    opposite_rows: OppositeRows | None = None,
) -> Topology:
    """Read a CSV, YAML, .xlsx, GML, GraphML, node-link JSON, SNDlib, REPETITA, pyNTM or Cisco WAE file.

    Links are duplex unless ``directed`` or the file says otherwise. ``default_capacity``, in bit/s or
    written like ``"10G"``, is for links that have none, and ``unit``, like ``"Mbit/s"``, for bare numbers.
    ``columns`` says what a heading means, as in ``{"OSPF": "weight", "Cost": "none"}``, and ``only`` which
    rows count, as in ``{"Status": ["Active", "Planned"]}``. With ``opposite_rows="pair"``, a row and its
    opposite are one link; with ``"separate"``, two. Whatever is left unclear is logged as a warning.
    """
    options = parse_options(directed, default_capacity, unit, encoding, columns, only, opposite_rows)
    return understand(path, options).topology


@dataclass(frozen=True)
class Understood:
    topology: Topology
    format: str
    units: str
    notes: Notes


class IsTrafficError(InputError):
    """So that ``convert`` can read the file as what it is."""


def understand(path: FilePath, options: TopologyOptions, most_bytes: int = MOST_DOCUMENT_BYTES) -> Understood:
    """A topology with what was found out on the way."""
    notes = Notes()
    with opened(path, notes, options.encoding, most_bytes) as source:
        context = FileContext(source, options)
        topology = _read(context)
        if not topology.links:
            raise InputError(_no_links(context))
    notes.announce()
    return Understood(topology, context.format, "; ".join(context.units) or "no capacity is given", notes)


def _no_links(context: FileContext) -> str:
    if context.options.choices.only:
        return "no link has the values that --only (in a config, only) asks for"
    left_out = [text for text in context.source.notes.texts if text.startswith("left out")]
    return ": ".join(["there are no links in it", *left_out[-1:]])


def nodes_in_order(path: FilePath, options: TopologyOptions) -> tuple[str, ...]:
    """As the file lists them. If it does not list them all, by name, with r2 before r10."""
    with opened(path, Notes(), options.encoding) as source:
        nodes = _read(context := FileContext(source, options, only_nodes=True)).nodes
    return (
        context.listed_nodes if len(context.listed_nodes) == len(nodes) else tuple(sorted(nodes, key=natural))
    )


def _read(context: FileContext) -> Topology:
    kind = kind_of(context.source)
    if kind in _FIXED_FIELDS:
        context.options.choices.refuse(_FIXED_FIELDS[kind])
    match kind:
        case Kind.ARCHIVE:
            raise IsTrafficError("this is an archive, which only traffic may be; unpack the topology")
        case Kind.REPETITA_DEMANDS:
            raise IsTrafficError(_IS_TRAFFIC)
        case Kind.XML:
            return _read_xml(context)
        case Kind.SNDLIB:
            return _read_sndlib(sndlib.native_instance(context.source.text()), context)
        case Kind.WORKBOOK | Kind.DELIMITED:
            return _read_table(context, kind)
    return _TEXT_READERS[kind](context)


def _read_xml(context: FileContext) -> Topology:
    root = read_xml(context.source.text())
    if root.tag == "graphml":
        return graphml.read_graphml(root, context)
    if root.tag == "network":
        return _read_sndlib(sndlib.xml_instance(root), context)
    if root.tag == "TrafficMatrixFile":
        raise IsTrafficError(_IS_TRAFFIC)
    cause = f"expected GraphML or an SNDlib network, not XML of {quoted(root.tag)}, which is not supported"
    raise InputError(cause, line=root.line)


def _read_sndlib(instance: sndlib.Instance, context: FileContext) -> Topology:
    context.options.choices.refuse("SNDlib")
    if instance.demands and not instance.links:
        raise IsTrafficError(_IS_TRAFFIC)
    return sndlib.sndlib_topology(instance, context)


def _read_table(context: FileContext, kind: Kind) -> Topology:
    saw_traffic = False

    def is_header(header: Sequence[str]) -> bool:
        nonlocal saw_traffic
        is_traffic = is_only_traffic(header, context.default_capacity is not None)
        saw_traffic |= is_traffic
        return not is_traffic and link_table.is_links_header(header)

    try:
        table = table_in(
            context.source, kind, is_header, link_table.EXPECTED_HEADER, context.options.choices, FOR_TOPOLOGY
        )
    except NothingToReadError as error:
        is_matrix = kind is Kind.DELIMITED and is_grid_of_numbers(context.source)
        raise IsTrafficError(_IS_TRAFFIC) if saw_traffic or is_matrix else error from None
    return link_table.table_topology(table, context)


def write_topology(path: FilePath, topology: Topology) -> None:
    """In the format that the name ends in. What would not read back as it is, is refused."""
    text = writer_for(path)(topology)
    content = text.encode(errors="replace")
    try:
        is_whole = (
            _read(FileContext(Source(path, io.BytesIO(content), Notes(), len(content)), is_own_output=True))
            == topology
        )
    except InputError:
        is_whole = False
    if not is_whole:
        values = (*topology.nodes, *(value for link in topology.links for value in values_of(link).values()))
        odd = (
            name
            for name in values
            if isinstance(name, str) and not (name.isprintable() and name == name.strip())
        )
        what = next((f"the name {quoted(name)}" for name in odd), "all of this topology")
        raise InputError(f"this format cannot hold {what}; choose another, or change the name", path)
    write_pieces(path, [text])


def writer_for(path: FilePath) -> Callable[[Topology], str]:
    if (suffix := format_suffix(path)) not in _WRITERS:
        raise InputError("cannot tell the format from this name; end it in .csv, .yaml or .graphml", path)
    return _WRITERS[suffix]

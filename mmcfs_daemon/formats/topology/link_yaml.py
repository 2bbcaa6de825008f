"""The project's topology YAML: a list of links, and optionally of nodes and their positions."""

import sys
from typing import Annotated, Any

import yaml
from pydantic import BeforeValidator

from mmcfs_daemon.errors import InputError, located, unknown
from mmcfs_daemon.formats.text.schema import Section
from mmcfs_daemon.formats.text.yaml_text import read_yaml
from mmcfs_daemon.formats.topology.context import FileContext
from mmcfs_daemon.formats.topology.link_rows import links_from_rows, topology_of
from mmcfs_daemon.formats.topology.lookalikes import notice_lookalikes
from mmcfs_daemon.network.attributes import values_of
from mmcfs_daemon.network.positions import AXES, checked_position
from mmcfs_daemon.network.topology import Topology


def _as_one_text(names: Any) -> Any:
    is_list = isinstance(names, list) and all(isinstance(name, str) for name in names)
    return ";".join(names) if is_list else names


class _LinkEntry(Section):
    source: str
    target: str
    id: str | None = None
    capacity: str | None = None
    weight: str | None = None
    reverse_capacity: str | None = None
    reverse_weight: str | None = None
    watts: str | None = None
    optic_watts: str | None = None
    wake_time: str | None = None
    source_device: str | None = None
    source_interface: str | None = None
    target_device: str | None = None
    target_interface: str | None = None
    lag: str | None = None
    risks: Annotated[str | None, BeforeValidator(_as_one_text)] = None
    delay: str | None = None
    min_links: str | None = None
    source_card: str | None = None
    target_card: str | None = None


class _PositionEntry(Section):
    longitude: str
    latitude: str


class _TopologyFile(Section):
    links: list[_LinkEntry]
    nodes: list[str] | None = None
    positions: dict[str, _PositionEntry] | None = None
    directed: bool | None = None


def read_topology_yaml(context: FileContext) -> Topology:
    context.format = "YAML"
    document = read_yaml(context.source.text())
    content = document.as_type(_TopologyFile)
    directed = context.is_directed(content.directed, document.line("directed"))
    rows = [(document.line("links", index), entry.model_dump()) for index, entry in enumerate(content.links)]
    links = links_from_rows(rows, context)
    ends = [(line, node) for line, link in links for node in (link.source, link.target)]
    placed = [(document.line("positions", node), node) for node in content.positions or ()]
    if content.nodes is None:
        notice_lookalikes(links, context)
    known = {node for _, node in ends} if content.nodes is None else set(content.nodes)
    for line, node in (*ends, *placed):
        if node not in known:
            raise InputError(unknown("node", node, known), line=line)
    positions = {}
    for node, entry in (content.positions or {}).items():
        with located(None, document.line("positions", node)):
            positions[node] = checked_position(node, entry.longitude, entry.latitude)
    return topology_of(links, context, directed, content.nodes or (), positions)


def yaml_text(topology: Topology) -> str:
    def plain(value: Any) -> Any:
        return int(value) if isinstance(value, float) and value.is_integer() else value

    content: dict[str, Any] = {"directed": True} if topology.directed else {}
    if len(topology.nodes) > len({end for link in topology.links for end in (link.source, link.target)}):
        content["nodes"] = list(topology.nodes)
    content["links"] = [
        {name: plain(value) for name, value in values_of(link, topology.has_weights).items()}
        for link in topology.links
    ]
    if topology.positions:
        positions = sorted(topology.positions.items())
        content["positions"] = {node: dict(zip(AXES, place, strict=True)) for node, place in positions}
    return yaml.safe_dump(
        content, default_flow_style=None, sort_keys=False, allow_unicode=True, width=sys.maxsize
    )

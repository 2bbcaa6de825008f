"""The project's topology YAML: a list of links, and optionally of nodes."""

from mmcfs_daemon.errors import InputError, unknown
from mmcfs_daemon.formats.link_rows import ReadOptions, links_from_rows
from mmcfs_daemon.formats.schema import Section
from mmcfs_daemon.formats.yaml_text import read_yaml
from mmcfs_daemon.network.topology import Topology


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


class _TopologyFile(Section):
    links: list[_LinkEntry]
    nodes: list[str] | None = None
    directed: bool | None = None


def read_topology_yaml(text: str, options: ReadOptions) -> Topology:
    document = read_yaml(text)
    content = document.as_type(_TopologyFile)
    if {content.directed, options.directed} == {True, False}:
        says, asked = ("directed", "duplex") if content.directed else ("duplex", "directed")
        raise InputError(f"the file is {says}, but was asked for as {asked}", line=document.line("directed"))
    rows = [(document.line("links", index), entry.model_dump()) for index, entry in enumerate(content.links)]
    links = links_from_rows(rows, options)
    directed = bool(content.directed or options.directed)
    known = set(content.nodes or ())
    for line, link in links:
        if directed and (link.reverse_capacity or link.reverse_weight):
            raise InputError("a directed link has no reverse direction; add a link for it", line=line)
        for node in (link.source, link.target):
            if content.nodes is not None and node not in known:
                raise InputError(unknown("node", node, known), line=line)
    return Topology((link for _, link in links), nodes=content.nodes or (), directed=directed)

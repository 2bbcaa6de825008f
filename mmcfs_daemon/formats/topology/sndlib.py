"""SNDlib networks and their demands, in the native format and in XML."""

import re
from dataclasses import dataclass, field

from mmcfs_daemon.errors import InputError, quoted, unknown
from mmcfs_daemon.formats.text.advice import FOR_TOPOLOGY
from mmcfs_daemon.formats.text.limits import check_depth, check_values
from mmcfs_daemon.formats.text.notes import unit_assumed
from mmcfs_daemon.formats.text.sources import NothingToReadError
from mmcfs_daemon.formats.text.xml_text import Element
from mmcfs_daemon.formats.topology.context import FileContext, LinkRow
from mmcfs_daemon.formats.topology.link_rows import links_from_rows, topology_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import unit_size

MBIT = 1e6
_NODE = re.compile(r"([^ ()]+)(?: \( (?:([^ ()]+) ([^ ()]+) )?\))?")
_BETWEEN = r"([^ ()]+) \( ([^ ()]+) ([^ ()]+) \)"
_ENTRIES = {
    "NODES": (_NODE, "id ( longitude latitude )"),
    "LINKS": (re.compile(_BETWEEN + r" ([^ ()]+)(?: .*)?"), "id ( source target ) capacity ..."),
    "DEMANDS": (re.compile(_BETWEEN + r" [^ ()]+ ([^ ()]+)(?: .*)?"), "id ( source target ) unit value ..."),
}


@dataclass
class Instance:
    format: str
    meta: dict[str, str] = field(default_factory=dict)
    nodes: dict[str, tuple[str | None, str | None]] = field(default_factory=dict)
    links: list[LinkRow] = field(default_factory=list)
    # Line, source, target and rate.
    demands: list[tuple[int, str, str, str]] = field(default_factory=list)

    def add_node(self, line: int, node: str, longitude: str | None, latitude: str | None) -> None:
        if not node or node in self.nodes:
            raise InputError(
                f"two nodes have the id {quoted(node)}" if node else "a node has no id", line=line
            )
        self.nodes[node] = longitude, latitude

    def add_link(self, line: int, link: str, source: str, target: str, installed: str) -> None:
        # Zero means that capacity is yet to be bought, in modules.
        capacity = "" if re.fullmatch(r"0*\.?0*", installed[:40]) else installed
        self.links.append((line, {"id": link, "source": source, "target": target, "capacity": capacity}))

    @property
    def unit(self) -> float | None:
        if not (name := self.meta.get("unit")):
            return None
        if (size := unit_size(re.sub(r"(?i)persec$", "/s", name))) is None:
            raise InputError(f"the unit {quoted(name)} is unclear; write it like MBITPERSEC")
        return size


def native_instance(text: str) -> Instance:
    instance = Instance("SNDlib native")
    section, depth, line = "", 0, 0
    for line, written in enumerate(text.split("\n"), 1):
        content = " ".join(re.sub(r"[()]", r" \g<0> ", written.partition("#")[0]).split())
        if not content or content.startswith("?"):
            continue
        check_depth(depth, line)
        check_values(line, line)
        if depth == 0:
            if not (title := re.fullmatch(r"([A-Z_]+) \(( \))?", content)):
                raise InputError(f"expected a section such as LINKS (, not {quoted(content)}", line=line)
            section, depth = title[1], 0 if title[2] else 1
        elif content == ")":
            depth -= 1
        elif section == "META":
            key, _, value = content.partition("=")
            instance.meta[key.strip()] = value.strip()
        elif section in _ENTRIES:
            _add_entry(instance, section, content, line)
        else:
            depth += content.count("(") - content.count(")")
    if depth:
        raise InputError(f"section {section} is never closed, so the file may be cut short", line=line)
    return instance


def _add_entry(instance: Instance, section: str, content: str, line: int) -> None:
    layout, expected = _ENTRIES[section]
    if not (entry := layout.fullmatch(content)):
        raise InputError(f"expected {expected}, not {quoted(content)}", line=line)
    if section == "NODES":
        instance.add_node(line, entry[1], entry[2], entry[3])
    elif section == "LINKS":
        instance.add_link(line, *entry.groups())
    else:
        instance.demands.append((line, entry[2], entry[3], entry[4]))


def xml_instance(root: Element) -> Instance:
    if root.children and not any(root.all(part) for part in ("networkStructure", "demands", "meta")):
        is_net2plan = any(root.all(part) for part in ("layer", "physicalTopology"))
        what = "a Net2Plan file, which" if is_net2plan else "no SNDlib network, and its format"
        raise NothingToReadError(
            f"this is {what} is not supported; export it as CSV or GraphML", line=root.line
        )
    instance = Instance("SNDlib XML", {key: root.text("meta", key) for key in ("time", "unit")})
    for nodes in root.all("networkStructure", "nodes"):
        is_drawing = nodes.attributes.get("coordinatesType") == "pixel"
        for node in nodes.all("node"):
            x, y = (None if is_drawing else node.text("coordinates", axis) for axis in "xy")
            instance.add_node(node.line, node.attributes.get("id", "").strip(), x, y)
    for link in root.all("networkStructure", "links", "link"):
        ends = link.text("source"), link.text("target")
        installed = link.text("preInstalledModule", "capacity")
        instance.add_link(link.line, link.attributes.get("id", ""), *ends, installed)
    for demand in root.all("demands", "demand"):
        source, target, rate = map(demand.text, ("source", "target", "demandValue"))
        instance.demands.append((demand.line, source, target, rate))
    return instance


def sndlib_topology(instance: Instance, context: FileContext) -> Topology:
    context.format = instance.format
    if not (instance.unit or context.options.unit) and any(row["capacity"] for _, row in instance.links):
        context.notice(unit_assumed("Mbit/s", FOR_TOPOLOGY))
    rows = instance.links
    if context.default_capacity is None and any(row["capacity"] for _, row in rows):
        # Beside links that are installed, those that are yet to be bought are left out.
        rows = [(line, {**row, "capacity": row["capacity"] or "0"}) for line, row in rows]
    links = links_from_rows(rows, context, {"capacity": instance.unit or context.options.unit or MBIT})
    for line, link in links:
        for node in (link.source, link.target):
            if node not in instance.nodes:
                raise InputError(unknown("node", node, instance.nodes), line=line)
    context.source.notes.remark("took only installed capacity, and left out the modules to buy and all costs")
    positions = context.positions(instance.nodes)
    return topology_of(links, context, context.is_directed(None), instance.nodes, positions)

"""Plan files of Cisco WAE and Crosswork Planning, saved as text: titled tables with tabs, in Mbit/s."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.tables.choices import Choices, places
from mmcfs_daemon.formats.tables.table import NO_VALUE, Row, fitted
from mmcfs_daemon.formats.text.advice import FOR_TOPOLOGY
from mmcfs_daemon.formats.text.limits import MOST_NAMED_COLUMNS, check_columns, check_values
from mmcfs_daemon.formats.topology.context import FileContext, LinkRow
from mmcfs_daemon.formats.topology.link_rows import links_from_rows, topology_of
from mmcfs_daemon.network.topology import Topology

MBIT = 1e6
_TITLES = {
    *("Nodes", "Circuits", "Interfaces", "Ports", "PortCircuits", "SRLGCircuits", "SRLGPortCircuits"),
    *("Demands", "DemandTraffic"),
}
_SIDES = {"source": "A", "target": "B"}

Entry = tuple[int, dict[str, str]]
# A node, with one of its interfaces or ports.
_End = tuple[str, str]


@dataclass(frozen=True)
class PlanTables:
    """Each table's header and rows, by its title. A choice of rows holds in every table with that column."""

    tables: Mapping[str, tuple[list[str], list[Row]]]
    choices: Choices

    def entries(self, title: str, *required: str) -> Iterator[Entry]:
        header, rows = self.tables.get(title, ([], []))
        if rows and (lacking := [name for name in required if name not in header]):
            raise InputError(f"table <{title}> has no column {lacking[0]}", line=rows[0][0])
        only = {name: values for name, values in self.choices.only.items() if places(name, header)}
        counts = Choices(only=only).row_test(header)
        for line, cells in rows:
            if counts(cells):
                yield line, dict(zip(header, cells, strict=True))

    def is_active(self, entry: Mapping[str, str]) -> bool:
        return bool(self.choices.filtered(["Active"])) or entry.get("Active", "T").upper() not in (
            "F",
            "FALSE",
        )


def plan_tables(text: str, choices: Choices) -> PlanTables:
    tables: dict[str, tuple[list[str], list[Row]]] = {}
    title, values = "", 0
    for line, content in enumerate(text.split("\n"), 1):
        if not content.strip() or content.startswith("#"):
            continue
        check_columns(content.count("\t") + 1, MOST_NAMED_COLUMNS, line)
        if named := re.fullmatch(r"<(\w+)>", content.strip()):
            if (title := named[1]) in tables:
                raise InputError(f"table <{title}> is repeated; keep one", line=line)
            tables[title] = [], []
        elif title in _TITLES:
            header, rows = tables[title]
            cells = [cell.strip() for cell in content.split("\t")]
            if not header:
                header += cells
            elif any(cells[len(header) :]):
                raise InputError(f"{len(cells)} cells under {len(header)} headings of <{title}>", line=line)
            else:
                check_values(values := values + len(header), line)
                rows.append((line, fitted(cells, len(header))))
    Choices(choices.columns).refuse("a WAE plan")
    choices.check([name for header, _ in tables.values() for name in header])
    return PlanTables(tables, choices)


def number_in(entry: Mapping[str, str], *columns: str) -> str:
    """From the first of these columns that has one."""
    return next((entry[name] for name in columns if entry.get(name, "").lower() not in NO_VALUE), "")


def read_wae(context: FileContext) -> Topology:
    context.format = "Cisco WAE plan"
    plan = plan_tables(context.source.text(), context.options.choices)
    if "Circuits" not in plan.tables:
        raise InputError("there is no table <Circuits> in it")
    nodes = {entry["Name"]: entry for _, entry in plan.entries("Nodes", "Name")}
    rows = list(_link_rows(plan, nodes, context))
    # A circuit's name need not be unique, and then it cannot name a link.
    uses = Counter(row["id"] for _, row in rows)
    rows = [(line, row if uses[row["id"]] == 1 else {**row, "id": ""}) for line, row in rows]
    context.unasked["delay"] = "; mend the Delay of this circuit"
    links = links_from_rows(rows, context, {"capacity": MBIT})
    if {link.delay for _, link in links} - {None} == {0}:
        context.source.notes.remark("left out the delays, which are all 0, as placeholders are")
        links = [(line, replace(link, delay=None)) for line, link in links]
    coordinates = {
        name: (number_in(node, "Longitude"), number_in(node, "Latitude")) for name, node in nodes.items()
    }
    return topology_of(links, context, context.is_directed(False), nodes, context.positions(coordinates))


def _ends(entry: Mapping[str, str], kind: str) -> list[_End]:
    return [(entry[f"Node{side}"], entry[f"{kind}{side}"]) for side in _SIDES.values()]


def _entries_between(plan: PlanTables, title: str, kind: str) -> Iterator[Entry]:
    return plan.entries(title, "NodeA", f"{kind}A", "NodeB", f"{kind}B")


def _risks(plan: PlanTables, title: str, kind: str) -> dict[frozenset[_End], list[str]]:
    risks = defaultdict(list)
    for _, entry in _entries_between(plan, title, kind):
        risks[frozenset(_ends(entry, kind))].append(entry.get("SRLG", ""))
    return risks


def _link_rows(
    plan: PlanTables, nodes: Mapping[str, Mapping[str, str]], context: FileContext
) -> Iterator[LinkRow]:
    """A row for each circuit, or for each of its port circuits if it is a link aggregation group."""
    interfaces = {
        (each["Node"], each["Interface"]): each for _, each in plan.entries("Interfaces", "Node", "Interface")
    }
    ports = {(each["Node"], each["Port"]): each for _, each in plan.entries("Ports", "Node", "Port")}
    members: dict[_End, list[Entry]] = defaultdict(list)
    for line, entry in _entries_between(plan, "PortCircuits", "Port"):
        for interface in {
            (port[0], ports.get(port, {}).get("Interface", "")) for port in _ends(entry, "Port")
        }:
            members[interface].append((line, entry))
    risks = _risks(plan, "SRLGCircuits", "Interface")
    port_risks = _risks(plan, "SRLGPortCircuits", "Port")
    for line, circuit in _entries_between(plan, "Circuits", "Interface"):
        ends = _ends(circuit, "Interface")
        near, far = (interfaces.get(end, {}) for end in ends)
        group = members.get(ends[0]) or members.get(ends[1])
        common = {"weight": number_in(near, "IGPMetric"), "reverse_weight": number_in(far, "IGPMetric")}
        if delay := number_in(circuit, "Delay"):
            common["delay"] = f"{delay} ms"
        if common["weight"] and not common["reverse_weight"]:
            context.count("took the metric of one end for both on {}", [line], "circuit")
        for own_line, entry in group or [(line, circuit)]:
            own = sorted(_ends(entry, "Port"), key=lambda end: end[0] != ends[0][0]) if group else ends
            parts = [entry, *((ports if group else interfaces).get(end, {}) for end in own)]
            if not all(
                map(plan.is_active, (circuit, near, far, *parts, *(nodes.get(node, {}) for node, _ in ends)))
            ):
                way_out = f"to settle it, {FOR_TOPOLOGY.only('Active')}"
                context.count(f"left out {{}} not marked as active; {way_out}", [own_line], "circuit")
                continue
            row = {
                **common,
                "id": entry.get("Name", ""),
                "capacity": next(
                    filter(None, (number_in(part, "Capacity", "CapacitySim") for part in parts)), ""
                ),
                "lag": (circuit.get("Name") or ends[0][1]) if group else "",
                "risks": ";".join(
                    risks.get(frozenset(ends), []) + (port_risks.get(frozenset(own), []) if group else [])
                ),
            }
            for end, (node, name) in zip(_SIDES, own, strict=True):
                row |= {end: node, f"{end}_interface": name}
            yield own_line, row

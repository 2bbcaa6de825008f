"""One traffic matrix, as the formats have it that keep each in a file of its own."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mmcfs_daemon.errors import InputError, located, quoted
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.tables.table import fitted
from mmcfs_daemon.formats.text.advice import FOR_TRAFFIC
from mmcfs_daemon.formats.text.sources import Source
from mmcfs_daemon.formats.text.xml_text import Element
from mmcfs_daemon.formats.topology import pyntm, repetita, sndlib, wae
from mmcfs_daemon.network.units import parse_unit
from mmcfs_daemon.wording import listed

_KBIT = 1e3


class DemandRow(NamedTuple):
    line: int
    source: str
    target: str
    rate: str


class Demands(NamedTuple):
    """A pair that is not listed has no traffic, and one that is listed twice has the sum.

    ``time`` is empty, and ``unit`` is None, where the file does not state it; ``usual_unit`` then applies.
    """

    entries: Sequence[DemandRow]
    time: str = ""
    unit: float | None = None
    usual_unit: float = 1.0


def pyntm_demands(text: str) -> Demands:
    _, rows = pyntm.titled_tables(text).get("DEMANDS_TABLE", ([], []))
    return Demands([DemandRow(line, *fitted(cells, 3)) for line, cells in rows])


def wae_demands(source: Source, choices: Choices) -> Demands:
    plan = wae.plan_tables(source.text(), choices)

    def key(entry: Mapping[str, str]) -> tuple[str, ...]:
        return tuple(entry.get(name, "") for name in ("Name", "Source", "Destination", "ServiceClass"))

    inactive = {key(entry) for _, entry in plan.entries("Demands") if not plan.is_active(entry)}
    rows = list(plan.entries("DemandTraffic", "Source", "Destination", "Traffic"))
    if len(levels := sorted({entry.get("TrafficLevel", "") for _, entry in rows})) > 1:
        cause = f"it has the traffic levels {listed(list(map(quoted, levels)))}, which must not be summed"
        raise InputError(f"{cause}; {FOR_TRAFFIC.only('TrafficLevel')}", line=rows[0][0])
    entries = []
    for line, entry in rows:
        # An end is a node, or something in braces: an interface of a node, another AS, an external endpoint.
        ends = [re.sub(r"(?i)^if\{([^|{}]+)\|.*\}$", r"\1", entry[end]) for end in ("Source", "Destination")]
        if key(entry) in inactive:
            source.notes.count("left out {} not marked as active", 1, "demand", source.path, line)
        elif any(re.fullmatch(r"\w+\{.*\}", end) for end in ends):
            text = "left out {} with an end that is no node; give each the node where it enters or leaves"
            source.notes.count(text, 1, "demand", source.path, line)
        elif rate := wae.number_in(entry, "Traffic"):
            entries.append(DemandRow(line, ends[0], ends[1], rate))
        else:
            source.notes.count("left out {} without traffic", 1, "demand", source.path, line)
    return Demands(entries, unit=wae.MBIT)


def repetita_demands(text: str, nodes: Mapping[str, str] | None) -> Demands:
    """Without ``nodes``, the numbers stay as they are."""
    entries = []
    for line, fields in repetita.section(repetita.split_rows(text), "DEMANDS"):
        if len(fields) != 4:
            raise InputError(f"expected label, src, dest and bw, not {len(fields)} values", line=line)
        source, target = (
            repetita.node_name(number, nodes, line) if nodes else number for number in fields[1:3]
        )
        entries.append(DemandRow(line, source, target, fields[3]))
    return Demands(entries, unit=repetita.KBIT)


def sndlib_demands(instance: sndlib.Instance) -> Demands:
    time = instance.meta.get("time", "")
    # A matrix that stands for a year or a month is dated just so.
    if re.fullmatch(r"\d{4}(\d\d)?", time):
        time = f"{time}0101"[:8]
    # One that stands for a span, like 2026.03.02-2026.03.09, holds from its start.
    if span := re.fullmatch(r"(\d{4}\.?\d\d\.?\d\d(?:-\d{4})?) ?- ?\d{4}\.?\d\d\.?\d\d(?:-\d{4})?", time):
        time = span[1]
    return Demands([DemandRow(*row) for row in instance.demands], time, instance.unit, sndlib.MBIT)


def totem_demands(root: Element) -> Demands:
    if len(root.all("IntraTM")) > 1 or root.all("InterTM"):
        raise InputError("expected one IntraTM: the matrix of one network, and no other", line=root.line)
    unit = None
    for stated in root.all("info", "units", "unit"):
        if stated.attributes.get("type") == "bandwidth":
            with located(None, stated.line):
                unit = parse_unit(stated.attributes.get("value", ""), "the unit")
    entries = [
        DemandRow(
            target.line, source.attributes.get("id", ""), target.attributes.get("id", ""), target.text()
        )
        for source in root.all("IntraTM", "src")
        for target in source.all("dst")
    ]
    return Demands(entries, root.text("info", "date"), unit, _KBIT)

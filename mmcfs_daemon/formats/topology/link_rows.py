"""Links from rows of text, with the same rules for every topology format."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from mmcfs_daemon.errors import InputError, located, quoted
from mmcfs_daemon.formats.tables.table import NO_VALUE, without_brackets
from mmcfs_daemon.formats.topology.cables import one_link_a_cable
from mmcfs_daemon.formats.topology.capacities import check_units, with_capacities
from mmcfs_daemon.formats.topology.context import FileContext, LinkRow, PlacedLink
from mmcfs_daemon.formats.topology.igp import carrying_transit, refuse_shared_segments
from mmcfs_daemon.formats.topology.members import (
    notice_unnamed_groups,
    with_count,
    with_members,
    without_own_groups,
)
from mmcfs_daemon.network.attributes import QUANTITIES, with_lenient_fields, with_reachable_min_links
from mmcfs_daemon.network.link import CARD_FIELDS, PORT_FIELDS, Link
from mmcfs_daemon.network.positions import Position
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import RATE
from mmcfs_daemon.wording import counted

_NO_PORT = {*NO_VALUE, "unknown", "tbd"}


def links_from_rows(
    rows: Iterable[LinkRow],
    context: FileContext,
    units: Mapping[str, float | None] | None = None,
    decimal_mark: str | None = ".",
) -> list[PlacedLink]:
    """Each link with its line. ``units`` has what the file says that a field's bare numbers count in."""
    kept: list[LinkRow] = []
    for line, row in _without_loops(list(rows), context):
        with located(None, line):
            kept.append((line, with_count(row)))
    refuse_shared_segments(kept)
    kept = with_capacities(kept if context.as_written else without_own_groups(kept, context), context)
    stated = {name: size for name, size in (units or {}).items() if size}
    rate_unit = stated.get("capacity") or context.options.unit
    bare = {name: (quantity is RATE and rate_unit) or 1.0 for name, quantity in QUANTITIES.items()} | stated
    links = []
    for line, row in kept:
        with located(None, line):
            values: dict[str, Any] = {"capacity": context.default_capacity or 0.0}
            for name, quantity in QUANTITIES.items():
                if text := row.get(name):
                    values[name] = quantity.parse(text, name, bare[name], decimal_mark)
            values |= {
                name: _name(row, name)
                for name in ("id", "source", "target", "lag", "risks", *PORT_FIELDS, *CARD_FIELDS)
            }
            links.append(Link(**values))
    report = partial(context.unusable, [line for line, _ in kept])
    links = with_lenient_fields(links, [row for _, row in kept], report, decimal_mark)
    check_units(kept, links, context, rate_unit)
    unweighted = [line for line, row in kept if not row.get("weight")]
    context.has_weights = len(unweighted) < len(kept)
    if context.has_weights:
        context.count("took weight 1 for {} without one", unweighted, "link")
    else:
        context.source.notes.remark("took weight 1 for every link")
    return with_members(kept, links, context)


def _name(row: Mapping[str, str | None], key: str) -> str:
    text = row.get(key) or ""
    # JSON and YAML can spell half a character, which no output could hold.
    if not text.isascii() and any("\ud800" <= char <= "\udfff" for char in text):
        raise InputError(f"{key} {quoted(text)} holds a broken character")
    if key == "risks":
        return without_brackets(text)
    return "" if key.endswith(("_interface", "_card")) and text.lower() in _NO_PORT else text


def _without_loops(rows: Sequence[LinkRow], context: FileContext) -> list[LinkRow]:
    def is_loop(row: Mapping[str, str | None]) -> bool:
        return bool(row.get("source")) and row["source"] == row.get("target")

    context.count("left out {} from a node to itself", [line for line, row in rows if is_loop(row)], "row")
    return [(line, row) for line, row in rows if not is_loop(row)]


def topology_of(
    links: Sequence[PlacedLink],
    context: FileContext,
    directed: bool,
    nodes: Iterable[str] = (),
    positions: Mapping[str, Position] | None = None,
) -> Topology:
    """``nodes`` are in the order of the file."""
    for line, link in links:
        if directed and (link.reverse_capacity or link.reverse_weight):
            raise InputError("a directed link has no reverse direction; add a link for it", line=line)
    links = one_link_a_cable(links, context, directed)
    ends = {end for _, link in links for end in (link.source, link.target)}
    if not context.as_written:
        links = carrying_transit(links, context)
        notice_unnamed_groups(links, context)
    if unnamed := sum(not link.id for _, link in links):
        context.source.notes.remark(f"named {counted(unnamed, 'link')} after the ends")
    cables = [link for _, link in links]
    lacking = sum(link.delay is None for link in cables)
    if lacking and (lacking < len(cables) or "delay" in context.unasked):
        context.source.notes.remark(f"found no delay for {counted(lacking, 'link')}")
    # Discovery reads a file in order to add the members that it lacks.
    if not context.only_nodes:
        report = partial(context.unusable, [line for line, _ in links])
        cables = with_reachable_min_links(cables, directed, report)
    context.listed_nodes = tuple(dict.fromkeys(nodes))
    return Topology(
        cables,
        nodes=(*context.listed_nodes, *ends),
        directed=directed,
        positions=positions,
        has_weights=context.has_weights,
    )


def distinct_names(labels: Mapping[str, str], context: FileContext | None = None) -> dict[str, str]:
    """A name for each node id: its label, followed by the id where nodes share one."""
    uses = Counter(labels.values())
    shared = sum(count for count in uses.values() if count > 1)
    if shared and context:
        context.source.notes.remark(f"added the id to the names of {shared:,} nodes that share a label")
    names = {}
    for node, label in sorted(labels.items(), key=lambda item: (len(item[0]), item[0])):
        name = label
        while uses[name] > (name == label):
            name += f"_{node}"
        if name != label:
            uses[name] = 1
        names[node] = name
    return names

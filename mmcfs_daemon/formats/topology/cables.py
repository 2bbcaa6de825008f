"""One link for each cable, though a file may list a cable twice, or once from each end."""

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter

from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.tables.spellings import plain_port
from mmcfs_daemon.formats.text.advice import FOR_TOPOLOGY
from mmcfs_daemon.formats.topology.context import FileContext, PlacedLink
from mmcfs_daemon.formats.topology.igp import SHARED_SEGMENT
from mmcfs_daemon.formats.topology.options import give_opposite_rows
from mmcfs_daemon.formats.topology.pairing import (
    any_opposites,
    in_order,
    joined,
    larger,
    opposites,
    refuse_lone_rows,
)
from mmcfs_daemon.network.attributes import LENIENT_FIELDS, STRICT_FIELDS
from mmcfs_daemon.network.link import Link, Port, ports_of

_VALUES = attrgetter(*(name for name in STRICT_FIELDS if name != "id" and not name.endswith("_interface")))


def one_link_a_cable(links: Sequence[PlacedLink], context: FileContext, directed: bool) -> list[PlacedLink]:
    """Afterwards no port and no id is in two links."""
    # Links may share a line, so a number keeps their order meanwhile.
    numbered = list(enumerate(link for _, link in links))
    lines = [line for line, _ in links]
    rows = _without_repeats(numbered, lines, context)
    rows = _with_own_ids(rows) if directed else _as_duplex(rows, lines, context)
    cables = [(lines[number], link) for number, link in in_order(rows)]
    _refuse_repeated_ids(cables)
    _refuse_shared_ports(cables, directed)
    return cables


def _without_repeats(
    rows: Sequence[PlacedLink], lines: Sequence[int], context: FileContext
) -> list[PlacedLink]:
    """Equal rows are one cable if an id or a port says so. Otherwise they are parallel links."""
    kept: dict[Hashable, PlacedLink] = {}
    repeats = []
    for number, link in rows:
        ports = plain_port(link.source_interface or ""), plain_port(link.target_interface or "")
        key = (ports, _VALUES(link)) if any(ports) else (link.id, _VALUES(link)) if link.id else number
        first, same = kept.setdefault(key, (number, link))
        if first != number:
            kept[key] = first, replace(same, **larger(LENIENT_FIELDS, same, link))
            repeats.append(lines[number])
    context.count("left out {} of a cable that is already listed", repeats, "row")
    return list(kept.values())


def _with_own_ids(arcs: Sequence[PlacedLink]) -> list[PlacedLink]:
    """The two arcs of a cable may share its id, but each sleeps on its own."""
    pairs, _ = opposites((row for row in arcs if row[1].id), [lambda arc: arc.id])
    backs = {number for _, (number, _) in pairs}
    return [
        (number, replace(arc, id=f"{arc.id}_reverse") if number in backs else arc) for number, arc in arcs
    ]


def _as_duplex(rows: Sequence[PlacedLink], lines: Sequence[int], context: FileContext) -> list[PlacedLink]:
    rule = context.options.opposite_rows
    if rule == "separate":
        return list(rows)
    proofs: list[Callable[[Link], Hashable]] = [
        _both_ports,
        partial(_shared_port, at_first_node=True),
        partial(_shared_port, at_first_node=False),
        _own_id,
    ]
    proved, rest = opposites(rows, proofs)
    # Where ports have paired some rows, other ports are those of other cables.
    trusts_ports = any(_has_ports(forward) for (_, forward), _ in proved)
    apart = [row for row in rest if trusts_ports and _has_ports(row[1])]
    likely, alone = any_opposites(row for row in rest if not (trusts_ports and _has_ports(row[1])))
    if context.arcs_as_duplex and not rule:
        refuse_lone_rows([(lines[number], arc) for number, arc in (*alone, *apart)])
    if rule or context.arcs_as_duplex:
        return [*joined([*proved, *likely], context), *alone, *apart]
    text = f"took {{}} listed from both ends as one link each; to confirm it, {give_opposite_rows('pair')}"
    context.count(text, sorted(lines[max(one, other)] for (one, _), (other, _) in proved), "cable")
    # Ids and ports tell parallel links apart. If each end has its own, most rows have an opposite.
    is_usual = 4 * len(likely) > len(rows)
    ambiguous = sorted(
        lines[max(one, other)]
        for (one, link), (other, _) in likely
        if is_usual or not (link.id or _has_ports(link))
    )
    way_out = f"if each pair is one cable, {give_opposite_rows('pair')}, and if not, separate"
    context.count(f"took {{}} of opposite rows as two duplex links each; {way_out}", ambiguous, "pair")
    return [*joined(proved, context), *rest]


def _own_id(link: Link) -> Hashable:
    return link.id or object()


def _has_ports(link: Link) -> bool:
    return bool(link.source_interface and link.target_interface)


def _both_ports(link: Link) -> Hashable:
    """A router writes its own port as Gi0/1, and its neighbour's as GigabitEthernet0/1."""
    if not _has_ports(link):
        return object()
    return frozenset(
        (port.device, re.sub(r"^([a-z]{2})[a-z -]*", r"\1", plain_port(port.interface)))
        for port in ports_of(link)
    )


def _shared_port(link: Link, at_first_node: bool) -> Hashable:
    """A new object, here and above, is like no other, so a row that does not tell stays unpaired."""
    port = ports_of(link)[(link.source < link.target) != at_first_node]
    return (port.device, plain_port(port.interface)) if port.interface else object()


def _refuse_repeated_ids(links: Sequence[PlacedLink]) -> None:
    first_line: dict[str, int] = {}
    for line, link in links:
        if link.id in first_line:
            raise InputError(f"id {quoted(link.id)} is already used on line {first_line[link.id]}", line=line)
        if link.id:
            first_line[link.id] = line


def _refuse_shared_ports(links: Sequence[PlacedLink], directed: bool) -> None:
    """Shutting the port for one link would shut the other. Of arcs, one may leave a port and one arrive."""
    first_line: dict[tuple[Port, int], int] = {}
    for line, link in links:
        for end, port in enumerate(ports_of(link)):
            if (use := (Port(port.device, plain_port(port.interface)), end if directed else 0)) in first_line:
                which = f"port {quoted(port.interface)} of {port.device}"
                cause = f"{which} is already in the link on line {first_line[use]}"
                way_out = f"keep one row, or name each end's device, or {FOR_TOPOLOGY.column(meaning='none')}"
                raise InputError(f"{cause}; {way_out}; if it reaches both, {SHARED_SEGMENT}", line=line)
            if port.interface:
                first_line[use] = line

"""Duplex links from rows that each give one direction."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.topology.context import FileContext, PlacedLink
from mmcfs_daemon.formats.topology.options import give_opposite_rows
from mmcfs_daemon.network.attributes import LENIENT_FIELDS
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.wording import counted

Opposites = tuple[PlacedLink, PlacedLink]


def paired(arcs: Sequence[PlacedLink], context: FileContext) -> list[PlacedLink]:
    """For formats with a row for each direction. Rows pair only if they have the same id, or none."""
    # The user's rule is applied later, as in every other format.
    if context.options.opposite_rows:
        return list(arcs)
    pairs, alone = opposites(arcs, [_id_and_values, _id])
    refuse_lone_rows(alone)
    return in_order(joined(pairs, context))


def refuse_lone_rows(alone: Sequence[PlacedLink]) -> None:
    if alone:
        line, arc = max(alone, key=lambda row: row[0])
        others = f", like {counted(len(alone) - 1, 'other row')}" if len(alone) > 1 else ""
        cause = f"the row from {arc.source} to {arc.target} has no opposite{others}"
        way_out = f"add one, or give --directed, or to take it as duplex {give_opposite_rows('pair')}"
        raise InputError(f"{cause}; {way_out}", line=line)


def _id(arc: Link) -> Hashable:
    return arc.id


def _id_and_values(arc: Link) -> Hashable:
    return arc.id, arc.capacity, arc.weight


def opposites(
    arcs: Iterable[PlacedLink], likenesses: Iterable[Callable[[Link], Hashable]]
) -> tuple[list[Opposites], list[PlacedLink]]:
    """The pairs, and the rows that are left. Each likeness pairs what those before it left, by capacity."""
    rows = sorted(arcs, key=lambda row: (row[1].capacity, row[1].weight, row[1].source_interface or ""))
    ends = {(arc.source, arc.target) for _, arc in rows}
    lone = [row for row in rows if (row[1].target, row[1].source) not in ends]
    rest = [row for row in rows if (row[1].target, row[1].source) in ends]
    pairs: list[Opposites] = []
    for alike in likenesses:
        found, rest = _matched(rest, alike)
        pairs += found
    return pairs, lone + rest


def any_opposites(arcs: Iterable[PlacedLink]) -> tuple[list[Opposites], list[PlacedLink]]:
    return opposites(arcs, [_id_and_values, _id, lambda arc: (arc.capacity, arc.weight), lambda _: None])


def joined(pairs: Sequence[Opposites], context: FileContext) -> list[PlacedLink]:
    links = [(min(line, back_line), _duplex(forward, back)) for (line, forward), (back_line, back) in pairs]
    if links:
        unequal = sum(bool(link.reverse_capacity or link.reverse_weight) for _, link in links)
        differing = f", of which {unequal:,} differ in their two directions" if unequal else ""
        context.source.notes.remark(f"paired {2 * len(pairs):,} rows into duplex links{differing}")
    return links


def _duplex(forward: Link, back: Link) -> Link:
    """Each row knows its own end best."""
    return replace(
        forward,
        id=forward.id or back.id,
        reverse_capacity=back.capacity,
        reverse_weight=back.weight,
        watts=back.watts if forward.watts is None else forward.watts,
        optic_watts=back.optic_watts if forward.optic_watts is None else forward.optic_watts,
        source_device=forward.source_device or back.target_device,
        source_interface=forward.source_interface or back.target_interface,
        target_device=back.source_device or forward.target_device,
        target_interface=back.source_interface or forward.target_interface,
        source_card=forward.source_card or back.target_card,
        target_card=back.source_card or forward.target_card,
        lag=forward.lag or back.lag,
        risks=(*forward.risks, *back.risks),
        **larger(("wake_time", *LENIENT_FIELDS), forward, back),
    )


def larger(fields: Iterable[str], *rows: Link) -> dict[str, Any]:
    """Of what the rows of one cable say, the value that is safe to plan with."""
    return {name: max({getattr(row, name) for row in rows} - {None}, default=None) for name in fields}


def in_order(links: Iterable[PlacedLink]) -> list[PlacedLink]:
    return sorted(links, key=lambda row: row[0])


def _matched(
    arcs: Sequence[PlacedLink], alike: Callable[[Link], Hashable]
) -> tuple[list[Opposites], list[PlacedLink]]:
    groups: dict[Hashable, tuple[list[PlacedLink], list[PlacedLink]]] = defaultdict(lambda: ([], []))
    for line, arc in arcs:
        groups[frozenset((arc.source, arc.target)), alike(arc)][arc.source > arc.target].append((line, arc))
    pairs: list[Opposites] = []
    rest: list[PlacedLink] = []
    for forward, back in groups.values():
        pairs += zip(forward, back, strict=False)
        rest += forward[len(back) :] + back[len(forward) :]
    return pairs, rest

"""Duplex links from formats that have a row for each direction."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.topology.link_rows import PlacedLink, Reading
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.wording import counted


def paired(arcs: Sequence[PlacedLink], reading: Reading) -> list[PlacedLink]:
    """Join opposite rows that have the same id or none: equal rows first, then the rest by capacity."""
    ordered = sorted(arcs, key=lambda row: (row[1].capacity, row[1].weight, row[1].source_interface or ""))
    equal, rest = _matched(ordered, lambda arc: (arc.id, arc.capacity, arc.weight))
    unequal, alone = _matched(rest, lambda arc: arc.id)
    if alone:
        line, arc = max(alone, key=lambda row: row[0])
        others = f", like {counted(len(alone) - 1, 'other row')}" if len(alone) > 1 else ""
        cause = f"the row from {arc.source} to {arc.target} has no opposite{others}"
        raise InputError(f"{cause}; add one, or give --directed", line=line)
    differing = f", of which {len(unequal):,} differ in their two directions" if unequal else ""
    reading.source.notes.remark(f"paired {len(arcs):,} rows into duplex links{differing}")
    links = [
        (
            min(line, back_line),
            replace(
                forward,
                reverse_capacity=back.capacity,
                reverse_weight=back.weight,
                target_interface=back.source_interface,
                lag=forward.lag or back.lag,
                risks=(*forward.risks, *back.risks),
            ),
        )
        for (line, forward), (back_line, back) in (*equal, *unequal)
    ]
    return sorted(links, key=lambda row: row[0])


def _matched(
    arcs: Sequence[PlacedLink], alike: Callable[[Link], Hashable]
) -> tuple[list[tuple[PlacedLink, PlacedLink]], list[PlacedLink]]:
    groups: dict[Hashable, tuple[list[PlacedLink], list[PlacedLink]]] = defaultdict(lambda: ([], []))
    for line, arc in arcs:
        groups[frozenset((arc.source, arc.target)), alike(arc)][arc.source > arc.target].append((line, arc))
    pairs: list[tuple[PlacedLink, PlacedLink]] = []
    rest: list[PlacedLink] = []
    for forward, back in groups.values():
        pairs += zip(forward, back, strict=False)
        rest += forward[len(back) :] + back[len(forward) :]
    return pairs, rest

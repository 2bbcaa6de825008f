"""Parts of a network with two ends, and the few ways of running each that are worth considering.

To the rest of the network, a piece is one number: the room it has left once its own promised traffic is
carried or, if negative, the traffic that it sends round the outside. Side by side, two pieces add their
room. End to end they offer the lesser, and one that is short needs the other to carry what it lacks.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from operator import ge
from typing import NamedTuple, cast

# A demand counts as met with this share of it left over, a hundredth of what the final check allows.
SHORTFALL = 1e-11
# With 2 disjoint paths, no one link matters.
REDUNDANT = 2
_MOST_LEVELS = 128


class Level(NamedTuple):
    """One way to run a piece.

    ``room`` has one entry, or one for each direction where they differ. ``paths`` counts disjoint awake
    paths between the ends, as far as that matters. ``floor`` is ``cost``, or less if this level also
    stands for some that were dropped. ``choice`` is a bundle's awake links, or the levels of two parts.
    """

    cost: float
    room: tuple[float, ...]
    paths: int
    floor: float
    choice: tuple[int, ...] | tuple[Level, Level]


@dataclass(frozen=True, eq=False)
class Piece:
    """A bundle, with its number in each direction as ``channels``, or two ``parts``. Cheapest level first."""

    tail: int
    head: int
    levels: Sequence[Level]
    channels: tuple[int, ...] = ()
    parts: tuple[Piece, ...] = ()
    in_series: bool = False

    def other_end(self, node: int) -> int:
        return self.tail + self.head - node


class Member(NamedTuple):
    link: int
    cost: float
    capacity: tuple[float, ...]
    kept: bool


class MemberGroup(NamedTuple):
    members: Sequence[Member]
    min_links: int


def bundle_levels(
    groups: Sequence[MemberGroup], promised: Sequence[float], least: int, needs_paths: bool
) -> list[Level]:
    """The choices of awake members that no other beats in both cost and capacity.

    Of the members that a group must keep, all but one add no path, since any one's loss takes it down.
    """
    least -= sum(group.min_links - 1 for group in groups)
    counted_up_to = max(least, REDUNDANT if needs_paths else 0)
    levels = nothing = [Level(0.0, (0.0,) * len(promised), 0, 0.0, ())]
    for members, min_links in groups:
        own = nothing
        for member in members:
            alone = Level(member.cost, member.capacity, 1, member.cost, (member.link,))
            woken = [_together(level, alone, counted_up_to + min_links * (min_links > 1)) for level in own]
            own = woken if member.kept else _best_of([*own, *woken])
        if min_links > 1:
            own = [each._replace(paths=each.paths - min_links + 1) for each in own if each.paths >= min_links]
        levels = _best_of(_together(one, other, counted_up_to) for one, other in product(levels, own))
    return _best_of(
        level._replace(
            room=tuple(_sum(held, -own) for held, own in zip(level.room, promised, strict=True)),
            paths=min(level.paths, REDUNDANT) if needs_paths else REDUNDANT,
        )
        for level in levels
        if level.paths >= least
    )


def _together(one: Level, other: Level, most_paths: int) -> Level:
    """Of two choices of a bundle's members."""
    return Level(
        one.cost + other.cost,
        tuple(map(sum, zip(one.room, other.room, strict=True))),
        min(one.paths + other.paths, most_paths),
        one.floor + other.floor,
        cast(tuple[int, ...], one.choice + other.choice),
    )


def in_parallel(one: Piece, other: Piece) -> Piece:
    levels = (
        _joined(
            first, second, _sum(first.room[0], second.room[0]), min(first.paths + second.paths, REDUNDANT)
        )
        for first, second in product(one.levels, other.levels)
    )
    return Piece(one.tail, one.head, _best_of(levels), parts=(one, other))


def in_series(one: Piece, middle: int, other: Piece) -> Piece:
    levels = (
        _joined(first, second, min(first.room[0], second.room[0]), min(first.paths, second.paths))
        for first, second in product(one.levels, other.levels)
        if _sum(first.room[0], second.room[0]) >= 0 and first.paths + second.paths >= REDUNDANT
    )
    ends = one.other_end(middle), other.other_end(middle)
    return Piece(*ends, _best_of(levels), parts=(one, other), in_series=True)


def _joined(first: Level, second: Level, room: float, paths: int) -> Level:
    return Level(first.cost + second.cost, (room,), paths, first.floor + second.floor, (first, second))


def _sum(one: float, other: float) -> float:
    total = one + other
    return 0.0 if abs(total) <= SHORTFALL * max(abs(one), abs(other)) else total


def _offers_all_of(level: Level, other: Level) -> bool:
    return level.paths >= other.paths and all(map(ge, level.room, other.room))


def _best_of(levels: Iterable[Level]) -> list[Level]:
    """Drop each level that costs no less than another, and offers no more."""
    kept: list[Level] = []
    widest = -float("inf")
    for level in sorted(levels, key=lambda each: (round(each.cost, 9), -sum(each.room), -each.paths)):
        rivals = () if level.room[0] > widest else reversed(range(len(kept)))
        better = next((index for index in rivals if _offers_all_of(kept[index], level)), None)
        if better is None:
            kept.append(level)
            widest = max(widest, level.room[0])
        elif level.floor < kept[better].floor:
            kept[better] = kept[better]._replace(floor=level.floor)
    return _thinned(kept) if len(kept) > _MOST_LEVELS else kept


def _thinned(levels: list[Level]) -> list[Level]:
    """Unequal watts can make the levels explode. A dearer neighbour then stands in, at their floor."""
    kept = [levels[-1]]
    gap = (levels[-1].cost - levels[0].cost) / _MOST_LEVELS
    for level in reversed(levels[:-1]):
        near = (index for index in reversed(range(len(kept))) if kept[index].cost - level.floor < gap)
        stand_in = next((index for index in near if _offers_all_of(kept[index], level)), None)
        if stand_in is None:
            kept.append(level)
        else:
            kept[stand_in] = kept[stand_in]._replace(floor=min(level.floor, kept[stand_in].floor))
    return kept[::-1]

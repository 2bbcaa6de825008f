"""What is left of a block once it is folded, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Edges, Floats, Ints, Mask
from mmcfs_daemon.planning.auto.pieces import REDUNDANT, Piece
from mmcfs_daemon.routing.splits import Split


class Solution(NamedTuple):
    """The level of each piece, and the routes over channels of each channel that is short of room."""

    levels: Ints
    routes: dict[int, Split]


class Range(NamedTuple):
    """The lowest and the highest level that each piece may take."""

    lowest: Ints
    highest: Ints


@dataclass(frozen=True, eq=False)
class Core:
    """The levels of all pieces are numbered in one run: those of piece ``p`` start at ``first[p]``.

    A channel is one direction of a piece, or both if they are alike. Channel ``c`` is way ``way[c]`` of piece
    ``channels.link[c]``, so its room is ``room[level, way[c]]``. Its capacity is the span of that room.
    """

    channels: Edges
    way: Ints
    first: Ints
    cost: Floats
    floor: Floats
    room: Floats
    paths: Ints

    @classmethod
    def of(cls, pieces: Sequence[Piece], undirected: bool) -> Core:
        nodes = dict.fromkeys(node for piece in pieces for node in (piece.tail, piece.head))
        number = {node: index for index, node in enumerate(nodes)}
        levels = [level for piece in pieces for level in piece.levels]
        room = np.array([level.room for level in levels])
        first = np.cumsum([0, *(len(piece.levels) for piece in pieces)])
        ends = np.array([(number[piece.tail], number[piece.head]) for piece in pieces])
        way, piece = np.divmod(np.arange(room.shape[1] * len(pieces)), len(pieces))
        span = room[first[1:] - 1] - np.minimum(np.minimum.reduceat(room, first[:-1]), 0)
        # One unit for the whole core keeps the numbers near 1.
        unit = span.max() or 1.0
        capacity = np.maximum(span[piece, way] / unit, 1e-30)
        return cls(
            channels=Edges(
                len(nodes), ends[piece, way], ends[piece, 1 - way], capacity, 1 / capacity, piece, undirected
            ),
            way=way,
            first=first,
            cost=np.array([level.cost for level in levels]),
            floor=np.array([level.floor for level in levels]),
            room=room / unit,
            paths=np.array([level.paths for level in levels]),
        )

    @property
    def piece_count(self) -> int:
        return len(self.first) - 1

    @property
    def needs_paths(self) -> bool:
        return bool((self.paths < REDUNDANT).any())

    @cached_property
    def cost_unit(self) -> float:
        """The typical cost of one level over the one below."""
        steps = np.delete(np.diff(self.cost), self.first[1:-1] - 1)
        return float(steps.mean()) if steps.any() else 1.0

    @cached_property
    def lowest_room(self) -> Floats:
        lowest: Floats = np.minimum.reduceat(self.room, self.first[:-1])[self.channels.link, self.way]
        return lowest

    @cached_property
    def piece_of_level(self) -> Ints:
        return np.repeat(np.arange(self.piece_count), np.diff(self.first))

    def whole_range(self) -> Range:
        return Range(self.first[:-1], self.first[1:] - 1)

    def within(self, allowed: Range) -> Mask:
        level, piece = np.arange(len(self.cost)), self.piece_of_level
        return (allowed.lowest[piece] <= level) & (level <= allowed.highest[piece])

    def narrowed(self, possible: Mask) -> Range:
        """The least range that holds these levels, of which each piece has at least one."""
        level, starts = np.arange(len(possible)), self.first[:-1]
        lowest = np.minimum.reduceat(np.where(possible, level, len(level)), starts)
        return Range(lowest, np.maximum.reduceat(np.where(possible, level, 0), starts))

    def confined(self, allowed: Range) -> tuple[Core, Ints]:
        """A core with only these levels, and the number that each of them has here."""
        kept = np.flatnonzero(self.within(allowed))
        columns = {name: getattr(self, name)[kept] for name in ("cost", "floor", "room", "paths")}
        first = np.r_[0, np.cumsum(allowed.highest - allowed.lowest + 1)]
        return replace(self, first=first, **columns), kept

    def all_awake(self) -> Solution:
        return Solution(self.first[1:] - 1, {})

    def room_at(self, levels: Ints) -> Floats:
        return self.room[levels[self.channels.link], self.way]

    def cost_of(self, levels: Ints) -> float:
        return float(self.cost[levels].sum())

"""From the levels and routes of folded pieces back to links and their detours."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from mmcfs_daemon.network.edges import Mask, sum_by
from mmcfs_daemon.planning.auto.pieces import Level, Piece
from mmcfs_daemon.planning.best_detours import detours_over_bundles
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.plans.plan import Detour
from mmcfs_daemon.routing.splits import STAY, Split, end_to_end, mirrored, side_by_side


class Choice(NamedTuple):
    """The level of each piece of a block. Channel ``way * len(pieces) + p`` is one way of piece ``p``."""

    pieces: Sequence[Piece]
    levels: Sequence[Level]
    routes: dict[int, Split]


class _Overflow(NamedTuple):
    """What a bundle cannot hold. It has a way ``out`` to one end, ``near``, and ``back`` from the other."""

    bundle: int
    amount: float
    out: Split
    near: int
    back: Split


class _Unfolded(NamedTuple):
    """One way of a piece. With room, ``across`` leads through it from ``tail``; without, it overflows."""

    tail: int
    head: int
    room: float
    across: Split
    overflows: list[_Overflow]

    def starting_at(self, node: int) -> Split:
        return self.across if node == self.tail else mirrored(self.across)


def awake_links(piece: Piece, level: Level) -> list[int]:
    return [
        link
        for part, own in _parts_first(piece, level)
        if not part.parts
        for link in cast(tuple[int], own.choice)
    ]


def awake_under(problem: Problem, choices: Sequence[Choice]) -> Mask:
    awake = np.zeros(problem.link_count, np.bool_)
    for choice in choices:
        for piece, level in zip(choice.pieces, choice.levels, strict=True):
            awake[awake_links(piece, level)] = True
    return awake


def detours_under(problem: Problem, choices: Sequence[Choice], awake: Mask) -> tuple[Detour, ...]:
    edges = problem.edges.with_capacity(problem.budget.room)
    bundles, bundle_of_edge = edges.bundled()
    held = sum_by(bundle_of_edge, edges.capacity * awake[edges.link], len(bundles))
    sleeping = np.unique(bundle_of_edge[~awake[edges.link]]).tolist()
    # The members that stay awake take what they can; the overflow goes round.
    ways: dict[int, list[tuple[Split, float]]] = {
        bundle: [([((bundle,), 1.0)], held[bundle])] for bundle in sleeping
    }
    for choice in choices:
        for overflow, between in _routed_overflows(choice):
            ways[overflow.bundle].append(
                (end_to_end([overflow.out, between, overflow.back]), overflow.amount)
            )
    splits = {bundle: side_by_side(weighted) for bundle, weighted in ways.items()}
    return detours_over_bundles(problem.topology, edges, awake, splits)


def _parts_first(piece: Piece, level: Level) -> list[tuple[Piece, Level]]:
    # Not recursive: a chain of thousands of links nests as deep.
    order = [(piece, level)]
    for part, own in order:
        order += zip(part.parts, cast(tuple[Level, Level], own.choice), strict=False)
    return order[::-1]


def _routed_overflows(choice: Choice) -> Iterator[tuple[_Overflow, Split]]:
    settled: list[tuple[_Overflow, Split]] = []
    channels = [
        _unfold(piece, level, way, settled)
        for way in range(len(choice.levels[0].room))
        for piece, level in zip(choice.pieces, choice.levels, strict=True)
    ]
    yield from settled
    for number, channel in enumerate(channels):
        if channel.overflows:
            route = side_by_side(
                (_along(path, channel.tail, channels), share) for path, share in choice.routes[number]
            )
            for overflow in channel.overflows:
                yield overflow, route if overflow.near == channel.tail else mirrored(route)


def _along(path: Sequence[int], node: int, channels: Sequence[_Unfolded]) -> Split:
    legs = []
    for hop in (channels[number] for number in path):
        legs.append(hop.starting_at(node))
        node = hop.tail + hop.head - node
    return end_to_end(legs)


def _unfold(whole: Piece, chosen: Level, way: int, settled: list[tuple[_Overflow, Split]]) -> _Unfolded:
    """Overflows that find room inside the piece go to ``settled``, with their way onwards from ``near``."""
    done: dict[Piece, _Unfolded] = {}
    for piece, level in _parts_first(whole, chosen):
        room = level.room[way]
        tail, head = (piece.head, piece.tail) if way else (piece.tail, piece.head)
        if not piece.parts:
            bundle = piece.channels[way]
            across: Split = [((bundle,), 1.0)]
            overflows = [_Overflow(bundle, -room, STAY, tail, STAY)] if room < 0 else []
        elif piece.in_series:
            across, overflows = _series(tail, *(done.pop(part) for part in piece.parts))
        else:
            across, overflows = _parallel(tail, room, [done.pop(part) for part in piece.parts], settled)
        done[piece] = _Unfolded(tail, head, room, across if room > 0 else (), overflows)
    return done[whole]


def _series(tail: int, first: _Unfolded, second: _Unfolded) -> tuple[Split, list[_Overflow]]:
    middle = first.tail + first.head - tail
    short, other = sorted((first, second), key=lambda part: part.room)
    if short.room > 0:
        return end_to_end([first.starting_at(tail), second.starting_at(middle)]), []
    end = other.tail + other.head - middle
    return (), [
        each._replace(out=end_to_end([each.out, other.starting_at(middle)]), near=end)
        if each.near == middle
        else each._replace(back=end_to_end([other.starting_at(end), each.back]))
        for each in short.overflows
    ]


def _parallel(
    tail: int, room: float, parts: Sequence[_Unfolded], settled: list[tuple[_Overflow, Split]]
) -> tuple[Split, list[_Overflow]]:
    short, other = sorted(parts, key=lambda part: part.room)
    across = side_by_side((part.starting_at(tail), part.room) for part in parts)
    if short.room >= 0 or other.room <= 0:
        return across, short.overflows + other.overflows
    taken, left = min(other.room / -short.room, 1), room / short.room
    settled += [
        (each._replace(amount=each.amount * taken), other.starting_at(each.near)) for each in short.overflows
    ]
    return across, [each._replace(amount=each.amount * left) for each in short.overflows if left > 0]

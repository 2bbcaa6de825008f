"""Inequalities from the cuts of a core, rounded so that they see that links are whole."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Floats, Ints, Mask, sum_by
from mmcfs_daemon.planning.auto.core import Core
from mmcfs_daemon.planning.auto.effort import Effort
from mmcfs_daemon.planning.auto.pieces import REDUNDANT
from mmcfs_daemon.routing.shortest import ShortestPaths

_LEAST_VIOLATION = 0.02


class Inequality(NamedTuple):
    """The ``worth`` of the chosen ``levels`` sums to ``least`` or more. Levels not listed are worth 0."""

    levels: Ints
    worth: Floats
    least: float


def violated_cuts(core: Core, weights: Floats, largest_set: int, effort: Effort) -> list[Inequality]:
    """Cuts that a fractional choice of levels breaks, the worst first. ``weights`` sum to 1 in each piece."""
    mixed = [np.add.reduceat(weights[:, None] * core.room, core.first[:-1])[core.channels.link, core.way]]
    if core.needs_paths:
        mixed.append(np.add.reduceat(weights * core.paths, core.first[:-1])[core.channels.link])
    crossings: dict[frozenset[int], None] = {}
    for crossing in (crossing for offered in mixed for crossing in _narrow_cuts(core, offered, largest_set)):
        effort.deadline.check()
        crossings[crossing] = None
    effort.separated(len(crossings))
    spanning = _spanning(core)
    found = [(np.inf, spanning)] if _violation(spanning, weights) > _LEAST_VIOLATION else []
    for channels in (np.array(sorted(crossing)) for crossing in crossings):
        effort.deadline.check()
        scored = [(_violation(cut, weights), cut) for cut in _inequalities(core, channels)]
        worst = max(scored, key=lambda pair: pair[0], default=None)
        if worst and worst[0] > _LEAST_VIOLATION:
            found.append((worst[0] / np.sqrt(len(channels)), worst[1]))
    return [cut for _, cut in sorted(found, key=lambda pair: -pair[0])]


def thin_cuts(core: Core, levels: Ints) -> list[Inequality]:
    """The cuts that a single link holds together under these levels, where redundancy forbids it."""
    channels, paths = core.channels, core.paths[levels]
    found = []
    for piece in np.flatnonzero(paths == 1):
        others = (paths[channels.link] > 0) & (channels.link != piece)
        source = channels.tail[piece : piece + 1]
        inside = np.isfinite(ShortestPaths(channels, np.where(others, 1.0, np.inf), source).table[0])
        if not inside[channels.head[piece]]:
            found.append(_enough_paths(core, _leaving(core, inside)))
    return found


def more_than(core: Core, levels: Ints) -> Inequality:
    """These levels cannot be routed, so some piece must offer more room."""
    offers_more = (core.room > core.room[levels[core.piece_of_level]]).any(axis=1)
    return Inequality(np.arange(len(core.cost)), np.where(offers_more, 1.0, 0.0), 1)


def _violation(cut: Inequality, weights: Floats) -> float:
    return float(cut.least - cut.worth @ weights[cut.levels])


def _spanning(core: Core) -> Inequality:
    """The pieces that hold their own traffic connect the core. At a low alpha, little else matters."""
    holds = np.where((core.room >= 0).any(axis=1), 1.0, 0.0)
    return Inequality(np.arange(len(core.cost)), holds, core.channels.node_count - 1)


def _leaving(core: Core, inside: Mask) -> Ints:
    tail, head = inside[core.channels.tail], inside[core.channels.head]
    return np.flatnonzero(tail != head if core.channels.undirected else tail & ~head)


def _narrow_cuts(core: Core, offered: Floats, largest_set: int) -> Iterator[frozenset[int]]:
    """Grow a set from each node, always by the neighbour that leaves least on offer across its cut."""
    tail, head, channel = core.channels.arcs()
    for start, end in [(tail, head)] if core.channels.undirected else [(tail, head), (head, tail)]:
        # For each node: its neighbours, the channel to each, and whether that leaves the node.
        around: list[list[tuple[int, int, bool]]] = [[] for _ in range(core.channels.node_count)]
        for one, other, between in zip(start.tolist(), end.tolist(), channel.tolist(), strict=True):
            around[one].append((other, between, True))
            around[other].append((one, between, False))
        leaving = sum_by(start, offered[channel], len(around)).tolist()
        amounts = offered.tolist()
        for seed in range(len(around)):
            yield from islice(_growing(seed, around, leaving, amounts), largest_set)


def _growing(
    node: int,
    around: Sequence[Sequence[tuple[int, int, bool]]],
    leaving: Sequence[float],
    offered: Sequence[float],
) -> Iterator[frozenset[int]]:
    inside, crossing = set[int](), set[int]()
    change_by_adding = {node: 0.0}
    while change_by_adding:
        node = min(change_by_adding, key=change_by_adding.__getitem__)
        del change_by_adding[node]
        inside.add(node)
        crossing.difference_update(channel for other, channel, _ in around[node] if other in inside)
        for other, channel, leaves in around[node]:
            if other not in inside:
                change_by_adding[other] = change_by_adding.get(other, leaving[other]) - offered[channel]
                if leaves:
                    crossing.add(channel)
        if crossing:
            yield frozenset(crossing)


def _levels_of(core: Core, crossing: Ints) -> tuple[Ints, Ints]:
    """Every level of the pieces in a cut, and for each its place in the cut."""
    start = core.first[core.channels.link[crossing]]
    count = core.first[core.channels.link[crossing] + 1] - start
    place = np.repeat(np.arange(len(crossing)), count)
    return np.arange(len(place)) + (start - np.cumsum(count) + count)[place], place


def _enough_paths(core: Core, crossing: Ints) -> Inequality:
    levels, _ = _levels_of(core, crossing)
    return Inequality(levels, core.paths[levels].astype(np.float64), REDUNDANT)


def _inequalities(core: Core, crossing: Ints) -> Iterator[Inequality]:
    """Room across a cut sums to 0 or more. Divide that by a step of capacity, and round (Wolsey's MIR)."""
    if core.needs_paths:
        yield _enough_paths(core, crossing)
    levels, place = _levels_of(core, crossing)
    lowest = core.lowest_room[crossing]
    room = core.room[levels, core.way[crossing][place]]
    # Asking a hair less keeps rounding errors from cutting off a plan that is exactly tight.
    need = -lowest.sum() - 1e-9 * np.abs(lowest).sum()
    if need <= 0:
        return
    gain = np.minimum(room - lowest[place], need)
    steps = np.unique(np.r_[gain, np.diff(gain)])
    for step in steps[steps > need / 200][-6:]:
        fraction = need / step % 1
        if fraction > 0.01 or step == need:
            whole, part = np.divmod(gain / step, 1)
            yield Inequality(levels, whole + np.minimum(part / (fraction or 1), 1), np.ceil(need / step))

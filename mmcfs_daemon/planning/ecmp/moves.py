"""Annealing over safe states. A move wakes a few links, and sleeps what then can around them.

Mostly it wakes the sleepers nearest to some place. Where there are aggregation groups, it may instead wake
the members, anywhere, that one link needs in order to sleep.
"""

import math
from typing import NamedTuple

from mmcfs_daemon.network.edges import Floats, Ints, Mask
from mmcfs_daemon.planning.ecmp.checks import WalkState, members_needed, set_unchecked, try_switch
from mmcfs_daemon.planning.ecmp.routes import WORK, forget_changes

# Places in ``Walk.values``, and in ``Walk.counts``.
SAVED, BEST_SAVED, TEMPERATURE = range(3)
_WOKEN, _SLEPT, _WAITING, _REROUTED, _GIVE_UP_AT = WALK_COUNTS = range(5)

# The fewest and most kinds of link in a move, its chance of waking one more, and the blur on their lightness.
_FEWEST_NEAR, _MOST_NEAR, _WAKE_ANOTHER, _NOISE = 8, 60, 0.5, 5.0
_CHANCE_OF_MAKING_ROOM, _TYPICAL_MEMBERS_WOKEN = 0.5, 8
_DRAWS_BESIDE_THE_LINKS = 5


class SearchSpace(NamedTuple):
    """The ``candidates`` come in kinds that nothing tells apart. Those of kind ``k`` start at ``first[k]``.

    Each row of ``near`` lists the kinds by their distance from one of them. ``grouped`` are those in groups.
    """

    costs: Floats
    candidates: Ints
    first: Ints
    near: Ints
    grouped: Ints
    lightness: Floats


class Walk(NamedTuple):
    """``best`` has the links asleep in the state that saved most. All after ``values`` is of one move."""

    best: Mask
    values: Floats
    counts: Ints
    woken: Ints
    slept: Ints
    waiting: Ints
    score: Floats


def wander(state: WalkState, space: SearchSpace, walk: Walk, random: Floats, work: int) -> None:
    """Until the work is done, or the ``random`` numbers from 0 to 1 are used up."""
    counts, values, drawn = state.routes.counts, walk.values, 0
    until = counts[WORK] + work
    forget_changes(state.routes)
    while counts[WORK] < until and drawn + _DRAWS_BESIDE_THE_LINKS + _MOST_NEAR <= len(random):
        reach = int(_FEWEST_NEAR * (_MOST_NEAR / _FEWEST_NEAR) ** random[drawn])
        near = space.near[int(random[drawn + 1] * len(space.near)), :reach]
        for place in range(len(walk.counts)):
            walk.counts[place] = 0
        # With failures, one switch can take seconds.
        walk.counts[_GIVE_UP_AT] = until + 20 * work
        how_many = -math.log(1 - random[drawn + 2])
        if len(space.grouped) and random[drawn + 3] < _CHANCE_OF_MAKING_ROOM:
            _make_room(state, space, walk, near[0], 1 + int(how_many * _TYPICAL_MEMBERS_WOKEN))
        else:
            _wake_nearest(state, space, walk, near, 1 + int(how_many / -math.log(_WAKE_ANOTHER)))
        _refill(state, space, walk, near, random[drawn + _DRAWS_BESIDE_THE_LINKS :])
        _keep_or_undo(state, space, walk, values[TEMPERATURE] * math.log(1 - random[drawn + 4]))
        drawn += _DRAWS_BESIDE_THE_LINKS + len(near)
        counts[WORK] += 20 * len(near)


def _wake_nearest(state: WalkState, space: SearchSpace, walk: Walk, near: Ints, most: int) -> None:
    for kind in near:
        link = _member(space, state.links.off, kind, 1)
        if link >= 0 and walk.counts[_WOKEN] < most:
            _switch(state, walk, link)


def _make_room(state: WalkState, space: SearchSpace, walk: Walk, kind: int, most: int) -> None:
    link = _member(space, state.links.off, kind, 0)
    if link >= 0:
        for index in range(members_needed(state, link, walk.waiting[:most])):
            _switch(state, walk, walk.waiting[index])
        _switch(state, walk, link)


def _refill(state: WalkState, space: SearchSpace, walk: Walk, near: Ints, random: Floats) -> None:
    """The nearby links, lightest first.

    Then, if routes have moved, members anywhere. Then the woken again.
    """
    off, counts = state.links.off, walk.counts
    for index in range(len(near) if counts[_WOKEN] or counts[_SLEPT] or not len(space.grouped) else 0):
        link = _member(space, off, near[index], 0)
        if link >= 0 and not _was_woken(space, walk, near[index]):
            _enlist(walk, near[index], space.lightness[link] + _NOISE * random[index])
    for index in range(counts[_WAITING]):
        _sleep_all(state, space, walk, walk.waiting[index])
    for index in range(len(space.grouped) if counts[_REROUTED] else 0):
        if _has_spare_member(state, space, space.grouped[index]):
            _sleep_all(state, space, walk, space.grouped[index])
    # Where nothing else has slept, the woken links would only go back to where they were.
    for index in range(counts[_WOKEN] if counts[_SLEPT] else 0):
        if not off[walk.woken[index]]:
            _switch(state, walk, walk.woken[index])


def _keep_or_undo(state: WalkState, space: SearchSpace, walk: Walk, least_gain: float) -> None:
    slept, woken, gain = walk.slept[: walk.counts[_SLEPT]], walk.woken[: walk.counts[_WOKEN]], 0.0
    for link in slept:
        gain += space.costs[link]
    for link in woken:
        gain -= space.costs[link]
    if gain < least_gain:
        for link in slept:
            set_unchecked(state, link, -1)
        for link in woken:
            set_unchecked(state, link, 1)
        forget_changes(state.routes)
        return
    walk.values[SAVED] += gain
    if walk.values[SAVED] > walk.values[BEST_SAVED] * (1 + 1e-9):
        walk.values[BEST_SAVED] = walk.values[SAVED]
        for link in range(len(walk.best)):
            walk.best[link] = state.links.off[link] > 0


def _switch(state: WalkState, walk: Walk, link: int) -> bool:
    """If that is safe, and note it down."""
    if state.routes.counts[WORK] >= walk.counts[_GIVE_UP_AT] or not try_switch(state, link):
        return False
    members, counts = state.routes.members[state.links.arcs[link, 0]], walk.counts
    if state.links.off[link]:
        walk.slept[counts[_SLEPT]] = link
        counts[_SLEPT] += 1
        counts[_REROUTED] += members == 0
    else:
        walk.woken[counts[_WOKEN]] = link
        counts[_WOKEN] += 1
        counts[_REROUTED] += members == 1
    return True


def _sleep_all(state: WalkState, space: SearchSpace, walk: Walk, kind: int) -> None:
    while True:
        link = _member(space, state.links.off, kind, 0)
        if link < 0 or not _switch(state, walk, link):
            break


def _member(space: SearchSpace, off: Ints, kind: int, asleep: int) -> int:
    """The first link of the kind that is awake (0), or the last that is asleep (1); -1 if there is none."""
    found = -1
    for link in space.candidates[space.first[kind] : space.first[kind + 1]]:
        if off[link] == asleep and (asleep or found < 0):
            found = link
    return found


def _has_spare_member(state: WalkState, space: SearchSpace, kind: int) -> bool:
    return bool(state.routes.members[state.links.arcs[space.candidates[space.first[kind]], 0]] > 1)


def _was_woken(space: SearchSpace, walk: Walk, kind: int) -> bool:
    for link in space.candidates[space.first[kind] : space.first[kind + 1]]:
        for woken in walk.woken[: walk.counts[_WOKEN]]:
            if woken == link:
                return True
    return False


def _enlist(walk: Walk, kind: int, score: float) -> None:
    """Insert it among those that are waiting, the highest score first."""
    place = walk.counts[_WAITING]
    walk.counts[_WAITING] += 1
    while place and walk.score[place - 1] < score:
        walk.score[place], walk.waiting[place] = walk.score[place - 1], walk.waiting[place - 1]
        place -= 1
    walk.score[place], walk.waiting[place] = score, kind

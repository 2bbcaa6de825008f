"""Annealing over safe states.

A move wakes a few links near one another, and sleeps what then can around them.
"""

import math
from typing import NamedTuple

from mmcfs_daemon.network.edges import Floats, Ints, Mask
from mmcfs_daemon.planning.ecmp.checks import State, set_unchecked, try_switch
from mmcfs_daemon.planning.ecmp.routes import WORK, forget_changes

# Places in ``Walk.values``.
SAVED, BEST_SAVED, TEMPERATURE, FEWEST_NEAR, MOST_NEAR, WAKE_ANOTHER, NOISE = range(7)
_DRAWS_BESIDE_THE_LINKS = 4


class Terrain(NamedTuple):
    """Each row of ``near`` lists the ``candidates`` by their distance from one of them."""

    costs: Floats
    candidates: Ints
    near: Ints
    lightness: Floats


class Walk(NamedTuple):
    """``best`` has the links asleep in the state that saved most. The rest, after ``values``, is scratch."""

    best: Mask
    values: Floats
    woken: Ints
    waiting: Ints
    score: Floats


def wander(state: State, terrain: Terrain, walk: Walk, random: Floats, work: int) -> None:
    """Until the work is done, or the ``random`` numbers from 0 to 1 are used up."""
    counts, values, drawn = state.routes.counts, walk.values, 0
    until = counts[WORK] + work
    forget_changes(state.routes)
    while counts[WORK] < until and drawn + _DRAWS_BESIDE_THE_LINKS + values[MOST_NEAR] <= len(random):
        reach = int(values[FEWEST_NEAR] * (values[MOST_NEAR] / values[FEWEST_NEAR]) ** random[drawn])
        near = terrain.near[int(random[drawn + 1] * len(terrain.near)), :reach]
        _move(state, terrain, walk, near, random[drawn + 2 :], until + 20 * work)
        drawn += _DRAWS_BESIDE_THE_LINKS + len(near)
        if values[SAVED] > values[BEST_SAVED] * (1 + 1e-9):
            values[BEST_SAVED] = values[SAVED]
            for link in range(len(walk.best)):
                walk.best[link] = state.links.off[link] > 0


def _move(state: State, terrain: Terrain, walk: Walk, near: Ints, random: Floats, until: int) -> None:
    off, values = state.links.off, walk.values
    to_wake = 1 + int(math.log(1 - random[0]) / math.log(values[WAKE_ANOTHER]))
    waiting, woken, gain = _lightest_first(terrain, walk, near, off, random[2:]), 0, 0.0
    for link in near:
        if woken < to_wake and off[link] and try_switch(state, link):
            walk.woken[woken], woken, gain = link, woken + 1, gain - terrain.costs[link]
            walk.waiting[waiting + woken - 1] = link
    slept = 0
    for index in range(waiting + woken):
        # Where nothing else has slept, the woken links would only go back to where they were.
        if (index == waiting and not slept) or state.routes.counts[WORK] > until:
            break
        link = walk.waiting[index]
        if try_switch(state, link):
            walk.waiting[slept], slept, gain = link, slept + 1, gain + terrain.costs[link]
    if gain >= values[TEMPERATURE] * math.log(1 - random[1]):
        values[SAVED] += gain
        return
    for index in range(slept):
        set_unchecked(state, walk.waiting[index], -1)
    for index in range(woken):
        set_unchecked(state, walk.woken[index], 1)
    forget_changes(state.routes)


def _lightest_first(terrain: Terrain, walk: Walk, near: Ints, off: Ints, random: Floats) -> int:
    """List the awake links in ``waiting``, give or take some noise. Returns how many."""
    count = 0
    for index in range(len(near)):
        link = near[index]
        if off[link]:
            continue
        score, place = terrain.lightness[link] + walk.values[NOISE] * random[index], count
        while place and walk.score[place - 1] < score:
            walk.score[place], walk.waiting[place] = walk.score[place - 1], walk.waiting[place - 1]
            place -= 1
        walk.score[place], walk.waiting[place] = score, link
        count += 1
    return count

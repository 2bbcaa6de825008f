"""A solution with only one region set free, as a small core of its own."""

from dataclasses import replace

import numpy as np

from mmcfs_daemon.network.edges import Floats, Mask
from mmcfs_daemon.planning.auto.core import Core, Range, Solution
from mmcfs_daemon.routing.shortest import ShortestPaths


def random_region(core: Core, size: int, random: np.random.Generator) -> Mask:
    """About ``size`` pieces that lie close together."""
    channels = core.channels
    centre = channels.tail[random.integers(len(channels), size=1)]
    either_way = replace(channels, undirected=True)
    distance = ShortestPaths(either_way, random.uniform(0.2, 1, len(channels)), centre).table[0]
    remoteness = np.maximum(distance[channels.tail], distance[channels.head])[: core.piece_count]
    remoteness[np.diff(core.first) == 1] = np.inf
    free = np.zeros(core.piece_count, np.bool_)
    free[np.argsort(remoteness, kind="stable")[:size]] = True
    return free


class Neighbourhood:
    """The free pieces may take any level. Detours that touch them are routed anew, and the rest stay."""

    def __init__(self, core: Core, solution: Solution, free: Mask) -> None:
        is_free = free[core.channels.link].tolist()
        self._staying = {
            owner: split
            for owner, split in solution.routes.items()
            if not (is_free[owner] or any(is_free[hop] for path, _ in split for hop in path))
        }
        self.loosened = {
            owner: split for owner, split in solution.routes.items() if owner not in self._staying
        }
        whole = core.whole_range()
        allowed = Range(*(np.where(free, limit, solution.levels) for limit in whole))
        self.core, self._outer_level = core.confined(allowed)
        fixed = np.flatnonzero(~free[core.channels.link])
        left = self._room_left(core.room_at(solution.levels))
        self.core.room[self.core.first[core.channels.link[fixed]], core.way[fixed]] = left[fixed]

    def widened(self, inner: Solution) -> Solution:
        return Solution(self._outer_level[inner.levels], self._staying | inner.routes)

    def _room_left(self, room: Floats) -> Floats:
        left = room.tolist()
        for owner, split in self._staying.items():
            demand, left[owner] = -left[owner], 0.0
            for path, share in split:
                for hop in path:
                    left[hop] -= demand * share
        # What rounding leaves of a full channel is neither room nor a demand.
        return np.where((room >= 0) & (np.array(left) < 1e-9 * room), 0.0, left)

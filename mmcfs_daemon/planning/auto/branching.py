"""Branch and price on a core's relaxation: diving for solutions, and exhausting a tree for a proof."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Ints
from mmcfs_daemon.planning.auto.core import Core, Range, Solution
from mmcfs_daemon.planning.auto.cutsets import more_than, thin_cuts, violated_cuts
from mmcfs_daemon.planning.auto.effort import Effort
from mmcfs_daemon.planning.auto.pieces import SHORTFALL
from mmcfs_daemon.planning.auto.relaxation import TOLERANCE, Relaxation
from mmcfs_daemon.routing.best import BestRouting
from mmcfs_daemon.routing.splits import Split

# All in typical links.
_NODE_GAP = 0.02
_SLIGHT_RISE = 0.05
_RISE_WORTH_A_SECOND_LOOK = 0.15

_CANDIDATES_TRIED = 4


class _Node(NamedTuple):
    allowed: Range
    estimate: float


def routed(core: Core, levels: Ints, effort: Effort) -> Solution | None:
    """Routes for these levels, if there are any."""
    room = core.room_at(levels)
    needy, open_ = np.flatnonzero(room < 0), np.flatnonzero(room > 0)
    if not len(needy):
        return Solution(levels, {})
    carriers = core.channels.with_capacity(room).only(open_)
    routing = BestRouting(carriers, core.channels.tail[needy], core.channels.head[needy])
    effort.routed(len(room), len(needy))
    if routing.route(-room[needy], effort.deadline, enough=1 + SHORTFALL) > 1 + 10 * SHORTFALL:
        return None
    channel_of = open_[np.argsort(routing.bundle_of_edge)].tolist()
    routes: dict[int, Split] = {
        channel: [(tuple(channel_of[hop] for hop in path), share) for path, share in split]
        for channel, split in zip(needy.tolist(), routing.short_paths(effort.deadline), strict=True)
    }
    return Solution(levels, routes)


class Brancher:
    """Searches depth first for solutions that cost no more than a cutoff, one node at a time."""

    def __init__(self, core: Core, effort: Effort, random: np.random.Generator) -> None:
        self._core, self._effort, self._random = core, effort, random
        self.relaxation = Relaxation(core, effort)
        self._open: list[_Node] = []
        # False once a level that stands for cheaper ones was passed over, since that proves nothing.
        self.conclusive = True
        # For each step, downwards and upwards: the rise in cost for each unit moved, summed, and how often.
        self._rises = np.zeros((len(self.relaxation.steps), 2))
        self._tries = np.zeros(len(self.relaxation.steps))

    @property
    def exhausted(self) -> bool:
        return not self._open

    def root_bounds(self, gap: float) -> Iterator[float]:
        return (bound.value for bound in self.relaxation.bounds(self._core.whole_range(), np.inf, gap))

    def tighten(self, largest_set: int) -> bool:
        """Add the cuts that the last solution breaks most. False if there are none."""
        cuts = violated_cuts(self._core, self.relaxation.weights(), largest_set, self._effort)
        if cuts:
            self.relaxation.add_cuts(cuts[: self._core.channels.node_count])
        return bool(cuts)

    def restart(self) -> None:
        self._open = [_Node(self._core.whole_range(), -np.inf)]

    def dive(self, cutoff: float, most_nodes: int) -> Solution | None:
        """The first solution found by settling the steps that are nearly settled already."""
        self.restart()
        for _ in range(most_nodes):
            if self.exhausted:
                break
            if found := self.step(cutoff, proving=False):
                return found
        return None

    def step(self, cutoff: float, proving: bool) -> Solution | None:
        relaxation = self.relaxation
        allowed, inherited = self._open[-1]
        estimate = relaxation.estimate(allowed)
        # Paths can only lower the estimate, so looking for them pays only once it has risen.
        if estimate >= min(cutoff, inherited + _SLIGHT_RISE * self._core.cost_unit):
            bound = relaxation.bound(allowed, cutoff, _NODE_GAP)
            if bound.value >= cutoff:
                self._open.pop()
                return None
            allowed = self._core.narrowed(bound.value + bound.excess < cutoff)
            if (estimate := relaxation.estimate(allowed)) == np.inf:
                self._open.pop()
                return None
        loose = self._loose_steps(allowed, 1e-6)
        found = None
        if not len(loose):
            found, children = self._leaf(_Node(allowed, estimate), cutoff)
        elif proving:
            children = self._by_rise(_Node(allowed, estimate), loose, cutoff)
        else:
            children = self._by_certainty(_Node(allowed, estimate), loose)
        self._open[-1:] = reversed(children)
        return found

    def _loose_steps(self, allowed: Range, tolerance: float) -> Ints:
        steps, level = self.relaxation.steps, self.relaxation.upper_levels
        piece = self._core.piece_of_level[level]
        is_free = (allowed.lowest[piece] < level) & (level <= allowed.highest[piece])
        return np.flatnonzero(is_free & (np.minimum(steps, 1 - steps) > tolerance))

    def _leaf(self, node: _Node, cutoff: float) -> tuple[Solution | None, list[_Node]]:
        """The node stays open after a find, since the rest of it may hold something cheaper still."""
        core, levels = self._core, self.relaxation.rounded()
        slivers = self._loose_steps(node.allowed, TOLERANCE)
        if cuts := thin_cuts(core, levels):
            self.relaxation.add_cuts(cuts)
            return None, [node]
        if core.cost_of(levels) >= cutoff:
            self.conclusive &= bool(core.floor[levels].sum() >= cutoff)
            free = self._loose_steps(node.allowed, -1.0)
            return None, self._children(node, free[0]) if len(free) else []
        if solution := routed(core, levels, self._effort):
            return solution, [node]
        self.relaxation.add_cuts([more_than(core, levels)])
        # A sliver of a huge link can carry all of a tiny one.
        return None, self._children(node, slivers[0]) if len(slivers) else [node]

    def _children(self, node: _Node, step: int) -> list[_Node]:
        level = self.relaxation.upper_levels[step]
        piece = self._core.piece_of_level[level]
        lowest, highest = node.allowed.lowest.copy(), node.allowed.highest.copy()
        lowest[piece], highest[piece] = level, level - 1
        below, above = Range(node.allowed.lowest, highest), Range(lowest, node.allowed.highest)
        return [_Node(below, node.estimate), _Node(above, node.estimate)]

    def _by_certainty(self, node: _Node, loose: Ints) -> list[_Node]:
        relaxation, unit = self.relaxation, self._core.cost_unit
        values = relaxation.steps[loose]
        pick = np.argmin(np.minimum(values, 1 - values) + 0.3 * self._random.random(len(loose)))
        children = self._children(node, loose[pick])[:: -1 if values[pick] > 0.5 else 1]
        if relaxation.estimate(children[0].allowed) > node.estimate + _RISE_WORTH_A_SECOND_LOOK * unit:
            likely = relaxation.bound(children[0].allowed, np.inf, _NODE_GAP).value
            if (
                likely > node.estimate + _RISE_WORTH_A_SECOND_LOOK * unit
                and relaxation.estimate(children[1].allowed) < likely
            ):
                children.reverse()
        return children

    def _by_rise(self, node: _Node, loose: Ints, cutoff: float) -> list[_Node]:
        """Branch where both sides rise most, trying out the few steps that earlier rises favour."""
        values = self.relaxation.steps[loose]
        moves = np.c_[values, 1 - values]
        usual = self._rises.sum(axis=0) / self._tries.sum() if self._tries.any() else np.ones(2)
        tries = self._tries[loose, None]
        rises = moves * np.where(tries > 0, self._rises[loose] / np.maximum(tries, 1), usual)
        slight = 1e-3 * self._core.cost_unit
        candidates = np.argsort(-(rises + slight).prod(axis=1), kind="stable")[:_CANDIDATES_TRIED]
        most = max(cutoff - node.estimate, 0) + 100 * slight
        for pick in candidates:
            for side, child in enumerate(self._children(node, loose[pick])):
                rises[pick, side] = np.clip(self.relaxation.estimate(child.allowed) - node.estimate, 0, most)
            self._rises[loose[pick]] += rises[pick] / np.maximum(moves[pick], 0.05)
            self._tries[loose[pick]] += 1
        pick = max(candidates, key=lambda pick: (rises[pick] + slight).prod())
        return self._children(node, loose[pick])[:: -1 if rises[pick, 1] < rises[pick, 0] else 1]

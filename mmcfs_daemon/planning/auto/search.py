"""The search on one core: its best solution, its bound, and the ways of improving each.

Each way is a generator that yields after a small piece of work, so that a worker can share out its time.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.planning.auto import kernel
from mmcfs_daemon.planning.auto.annealer import Annealer, Kernel
from mmcfs_daemon.planning.auto.branching import Brancher
from mmcfs_daemon.planning.auto.core import Core, Solution
from mmcfs_daemon.planning.auto.effort import Effort
from mmcfs_daemon.planning.auto.neighbourhood import Neighbourhood, random_region
from mmcfs_daemon.planning.problem import CostGrid

Work = Iterator[None]

_HOT, _COLD = 0.12, 0.035
_ARCS_IN_A_BATCH = 1_000_000
_ARCS_IN_AN_INTERPRETED_BATCH = 5000
_ROUGH_GAP_FOR_EACH_PIECE = 0.002
_ROUNDS_OF_CUTS = 5
_LARGEST_CUT_SET = 24
_SETS_IN_A_ROUND = 20_000
_REGION_SIZES = (15, 20, 25, 30, 40, 60)


class CoreSearch:
    def __init__(self, core: Core, grid: CostGrid, effort: Effort, random: np.random.Generator) -> None:
        self.core, self._grid, self._effort, self._random = core, grid, effort, random
        self.best = core.all_awake()
        # Kept rather than derived: every step of a worker asks each core for it.
        self.cost = core.cost_of(self.best.levels)
        self.bound = grid.rounded_up(float(np.minimum.reduceat(core.floor, core.first[:-1]).sum()))
        self.prices: Floats | None = None
        self.is_relaxed = False

    @property
    def gap(self) -> float:
        """In typical links."""
        return (self.cost - self.bound) / self.core.cost_unit

    @property
    def closed(self) -> bool:
        return self._grid.meets(self.cost, self.bound) or len(self.core.cost) == self.core.piece_count

    def offer(self, solution: Solution | None, *, sideways: bool = False) -> None:
        """Take a cheaper solution or, ``sideways``, one that is no dearer."""
        cutoff = self.cost + 1e-9 * self.core.cost_unit if sideways else self._grid.just_below(self.cost)
        if solution is not None and (cost := self.core.cost_of(solution.levels)) < cutoff:
            self.best, self.cost = solution, cost

    def raise_bound(self, value: float) -> None:
        self.bound = max(self.bound, self._grid.rounded_up(min(value, self.cost)))

    def anneal(self, arcs: float, fast_kernel: Callable[[], Kernel | None]) -> Work:
        """Cool once, from the best solution, over about this many arcs."""
        annealer = Annealer(self.core, self.prices, self.best, self._random)
        self._effort.prepared(len(self.core.channels))
        size = min(_ARCS_IN_A_BATCH + 1500 * self.core.piece_count, arcs / 10)
        # Interpreted, there is time only for a quick descent.
        batches = math.ceil(arcs / size) if fast_kernel() else 5 + self.core.piece_count // 3
        reached = self.cost
        for batch in range(batches):
            self._effort.deadline.check()
            if compiled := fast_kernel():
                annealer.run(compiled, _HOT * (_COLD / _HOT) ** (batch / batches), int(size))
            else:
                annealer.run(kernel.anneal, _COLD, _ARCS_IN_AN_INTERPRETED_BATCH)
            self._effort.annealed(size if compiled else _ARCS_IN_A_BATCH)
            if annealer.best_cost < reached:
                reached = annealer.best_cost
                self.offer(annealer.best())
            yield

    def solve_root(self, gap: float | None = None) -> Work:
        """Solve the relaxation, for a bound and for prices. By default roughly, as annealing needs."""
        for bound in self._brancher.root_bounds(gap or self.core.piece_count * _ROUGH_GAP_FOR_EACH_PIECE):
            self.raise_bound(bound)
            yield
        self.prices = self._brancher.relaxation.prices

    def relax(self) -> Work:
        """Solve the relaxation and tighten it with cuts, unless that is done."""
        if self.is_relaxed:
            return
        largest_set = min(max(_SETS_IN_A_ROUND // self.core.channels.node_count, 2), _LARGEST_CUT_SET)
        for _ in range(_ROUNDS_OF_CUTS):
            yield from self.solve_root()
            if not self._brancher.tighten(largest_set):
                break
        yield from self.solve_root(gap=1e-4)
        self.is_relaxed = True

    def dive(self) -> Work:
        yield from self.relax()
        self.offer(self._brancher.dive(self._grid.just_below(self.cost), 3 * self.core.piece_count))

    def prove(self) -> Work:
        """Search for a solution at the bound. Either there is one, or the bound rises."""
        yield from self.relax()
        brancher = self._brancher
        while brancher.conclusive:
            brancher.restart()
            goal = self._grid.rounded_up(self.bound + self.core.cost_unit / 2)
            while not brancher.exhausted and self.bound < goal:
                self.offer(brancher.step(self._grid.just_below(min(goal, self.cost)), proving=True))
                yield
            if brancher.exhausted and brancher.conclusive:
                self.raise_bound(self._grid.just_below(min(goal, self.cost)))
            yield

    def rework_regions(self) -> Work:
        """Free one region after another and dive into it. Equal solutions are taken too, to keep moving."""
        core, random = self.core, self._random
        for attempt in itertools.count():
            size = _REGION_SIZES[attempt % len(_REGION_SIZES)]
            around = Neighbourhood(core, self.best, random_region(core, size, random))
            brancher = Brancher(around.core, self._effort, random)
            brancher.relaxation.add_routes(around.loosened)
            if core.needs_paths:
                for _ in range(2):
                    brancher.relaxation.estimate(around.core.whole_range())
                    brancher.tighten(largest_set=1)
            inner = brancher.dive(self.cost + self._grid.noise, size + 10)
            self.offer(inner and around.widened(inner), sideways=True)
            yield

    @cached_property
    def _brancher(self) -> Brancher:
        brancher = Brancher(self.core, self._effort, self._random)
        brancher.relaxation.add_routes(self.best.routes)
        return brancher

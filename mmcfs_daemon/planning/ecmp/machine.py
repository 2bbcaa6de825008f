"""One copy of the kernel's state, and the few things that the search asks of it."""

from collections.abc import Iterable, Sequence

import numpy as np

from mmcfs_daemon.network.edges import Floats, Ints, Mask
from mmcfs_daemon.planning.ecmp.arrays import Blocks
from mmcfs_daemon.planning.ecmp.checks import CUTS, MOST_PATHS, PATHS_NEEDED, ROUTERS_MAY_FAIL, STALLS
from mmcfs_daemon.planning.ecmp.compiled import INTERPRETED, Kernel
from mmcfs_daemon.planning.ecmp.detour_cuts import DetourCut
from mmcfs_daemon.planning.ecmp.moves import SearchSpace, Walk
from mmcfs_daemon.planning.ecmp.routes import TOUCHED, WORK
from mmcfs_daemon.planning.problem import Problem

# Python's own part in a call, in the kernel's units of work.
_WORK_OF_A_CALL = 15_000
# Between two looks at the clock.
_WORK_AT_ONCE, _INTERPRETED_WORK_AT_ONCE = 10_000_000, 20_000


class Machine:
    """Its links are always in a safe state, unless they are forced into another."""

    def __init__(self, blocks: Blocks, kernel: Kernel, most_cuts: int = 0) -> None:
        self.kernel, self.state = kernel, blocks.new_state(most_cuts)
        self.off = self.state.links.off
        self._cuts_added = self._lasting_cuts = 0
        self._work_at_once = _INTERPRETED_WORK_AT_ONCE if kernel is INTERPRETED else _WORK_AT_ONCE

    @property
    def work(self) -> int:
        """Roughly the nanoseconds that the compiled kernel has taken. It is counted, so that runs repeat."""
        return int(self.state.routes.counts[WORK])

    @property
    def has_stalled(self) -> bool:
        """Whether it has ever refused a state only because the simplex gave up."""
        return bool(self.state.links.counts[STALLS])

    @property
    def asleep(self) -> Mask:
        return self.off > 0

    @property
    def breaks_a_cut(self) -> bool:
        return bool((self.state.links.slack < 0).any())

    @classmethod
    def for_search(
        cls, problem: Problem, blocks: Blocks, kernel: Kernel, cuts: Sequence[DetourCut], most_learned: int
    ) -> "Machine":
        """One that keeps to the wishes. It always heeds these ``cuts``, and the last that it has learned."""
        machine = cls(blocks, kernel, len(cuts) + most_learned)
        machine.add_cuts(cuts)
        machine._lasting_cuts, links = len(cuts), machine.state.links
        links.counts[ROUTERS_MAY_FAIL] = problem.promise.router_failures
        links.counts[MOST_PATHS] = min(problem.settings.max_paths or 0, problem.link_count)
        if problem.settings.redundant or problem.promise.survive:
            links.counts[PATHS_NEEDED] = 2
            arcs = links.arcs[problem.bridges].ravel()
            links.may_share[arcs[arcs >= 0]] = 1
        return machine

    def add_cuts(self, cuts: Iterable[DetourCut]) -> None:
        links, lasting = self.state.links, self._lasting_cuts
        for cut in cuts:
            # Once the table is full, the oldest cut makes way. A plan that breaks it brings it back.
            number = lasting + (self._cuts_added - lasting) % (len(links.slack) - lasting)
            links.worth[:, number] = cut.worth
            links.slack[number] = cut.worth[~self.asleep].sum() - cut.least
            self._cuts_added += 1
            links.counts[CUTS] = min(self._cuts_added, len(links.slack))

    def attempt(self, links: Ints) -> tuple[Ints, Ints]:
        """Switch each in turn if that is safe, for a while.

        Returns those switched, and those not yet tried.
        """
        taken = np.zeros(len(links), np.bool_)
        tried = self.kernel.attempt(self.state, links, taken, self._work_at_once)
        self.state.routes.counts[WORK] += _WORK_OF_A_CALL
        return links[taken], links[tried:]

    def wander(self, space: SearchSpace, walk: Walk, random: Floats) -> None:
        self.kernel.wander(self.state, space, walk, random, self._work_at_once)
        self.state.routes.counts[WORK] += _WORK_OF_A_CALL

    def force(self, links: Ints | Sequence[int], change: int) -> Ints:
        """Turn links off (+1) or on (-1) unchecked. Returns the arcs that may now carry more."""
        links, state = np.asarray(links, np.int64), self.state
        self.kernel.force(state, links, change)
        state.routes.counts[WORK] += _WORK_OF_A_CALL
        return state.routes.touched[: state.routes.counts[TOUCHED]].copy()

    def go_to(self, asleep: Ints | Sequence[int]) -> None:
        wanted = np.zeros(len(self.off), np.bool_)
        wanted[np.asarray(asleep, np.int64)] = True
        self.force(np.flatnonzero(self.asleep & ~wanted), -1)
        self.force(np.flatnonzero(~self.asleep & wanted), 1)

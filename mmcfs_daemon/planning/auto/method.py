"""``--method auto``, from the problem to the incumbent."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress

import numpy as np

from mmcfs_daemon.network.edges import Ints, awake_mask
from mmcfs_daemon.planning.auto.annealer import Kernel
from mmcfs_daemon.planning.auto.compiled import compiled_kernel
from mmcfs_daemon.planning.auto.core import Core, Range, Solution
from mmcfs_daemon.planning.auto.effort import ARCS_IN_ONE_EFFORT, Effort
from mmcfs_daemon.planning.auto.expansion import Choice, awake_links, awake_under, detours_under
from mmcfs_daemon.planning.auto.pieces import REDUNDANT, Piece
from mmcfs_daemon.planning.auto.reduction import reduced_blocks
from mmcfs_daemon.planning.auto.search import CoreSearch, Work
from mmcfs_daemon.planning.auto.workers import Exchange, Task, help_search, take_turns
from mmcfs_daemon.planning.child import Child, ChildEndedError
from mmcfs_daemon.planning.detours import best_detours
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.rounding import round_relaxation
from mmcfs_daemon.routing.deadline import Deadline, OutOfTimeError
from mmcfs_daemon.routing.highs import SolverError

logger = logging.getLogger(__name__)

# Sizes of cores, in pieces.
_MOST_WITHOUT_ANNEALING = 60
_MOST_TO_DIVE_INTO = 100
_MOST_TO_RELAX_AT_ONCE = 400
_MOST_TO_MEND_BY_DIVING = 1500

_MOST_LINKS_TO_POLISH = 400
_EFFORT_BEFORE_A_HELPER = 0.5
_FIRST_ARCS_FOR_EACH_PIECE = 20_000
_SECONDS_TO_FINISH_A_LINK = 2e-4
_SECONDS_WORTH_A_HELPER = 1.0


def solve_auto(incumbent: Incumbent, deadline: Deadline, report: Callable[[str], None]) -> None:
    problem = incumbent.problem
    searching = deadline.share(0.97).less(problem.link_count * _SECONDS_TO_FINISH_A_LINK)
    lead = _Lead(incumbent, list(reduced_blocks(problem, deadline)), Effort(searching), report)
    try:
        with suppress(OutOfTimeError):
            lead.search()
    except KeyboardInterrupt:
        lead.hand_in(Deadline(0))
        raise
    lead.hand_in(deadline.share(0.5))


def default_effort(pieces: int) -> float:
    """For each of the two workers: a few seconds, and half a minute for the largest networks."""
    return min(4 + pieces / 60, 25)


class _Lead:
    def __init__(
        self,
        incumbent: Incumbent,
        blocks: Sequence[list[Piece]],
        effort: Effort,
        report: Callable[[str], None],
    ) -> None:
        self._incumbent, self._effort, self._report = incumbent, effort, report
        self._problem = problem = incumbent.problem
        self._random = np.random.default_rng([problem.settings.seed, 0])
        self._settled, self._settled_floor = [], 0.0
        for (piece,) in (block for block in blocks if len(block) == 1):
            usable = [level for level in piece.levels if min(level.room) >= 0 and level.paths >= REDUNDANT]
            self._settled.append(Choice([piece], usable[:1], {}))
            self._settled_floor += min(level.floor for level in usable)
        self._searches = {
            CoreSearch(Core.of(block, problem.edges.undirected), problem.grid, effort, self._random): block
            for block in blocks
            if len(block) > 1
        }
        self._budget = default_effort(sum(map(len, self._searches.values())))
        self._next_report = 0.0

    def search(self) -> None:
        problem, effort = self._problem, self._effort
        self._run([Task(search, self._opening(search), lambda: 1) for search in self._searches])
        small = [search for search in self._open() if search.core.piece_count <= _MOST_WITHOUT_ANNEALING]
        self._run(
            [Task(search, search.prove(), lambda: 1) for search in small],
            effort.spent + _EFFORT_BEFORE_A_HELPER,
        )
        if not (searches := self._open()):
            return
        with ExitStack() as stack:
            exchange = None
            if effort.deadline.remaining() > _SECONDS_WORTH_A_HELPER:
                cores, in_step = [search.core for search in searches], not effort.deadline.limited
                with suppress(OSError):
                    helper = stack.enter_context(
                        Child(help_search, cores, problem.grid, problem.settings.seed, in_step)
                    )
                    exchange = Exchange(helper, searches, effort, in_step)
            if not problem.settings.beyond_rounding:
                with suppress(OutOfTimeError):
                    round_relaxation(self._incumbent, effort.deadline.share(0.5), to_beat=self._cost())
            tasks = [task for search in searches for task in self._tasks(search)]
            self._run(tasks, np.inf if effort.deadline.limited else effort.spent + self._budget, exchange)

    def hand_in(self, polish_deadline: Deadline) -> None:
        """The search's own detours prove the plan. Those that keep most headroom replace them, time allowing."""
        incumbent, problem = self._incumbent, self._problem
        incumbent.raise_bound(self._bound())
        choices = self._choices()
        awake = awake_under(problem, choices)
        is_proved = incumbent.offer_with(awake, detours_under(problem, choices, awake))
        if not is_proved or problem.link_count <= _MOST_LINKS_TO_POLISH:
            with suppress(OutOfTimeError, SolverError):
                polish_deadline.check()
                incumbent.offer_with(awake, best_detours(problem.topology, awake, polish_deadline).detours)

    def _run(self, tasks: list[Task], until: float = np.inf, exchange: Exchange | None = None) -> None:
        for _ in take_turns(tasks, self._effort):
            try:
                if exchange:
                    exchange.catch_up()
            except ChildEndedError:
                logger.warning("the second search process died, so the first goes on alone")
                exchange = None
            self._show_progress()
            if self._effort.spent >= until:
                return

    def _opening(self, search: CoreSearch) -> Work:
        """A good solution as soon as possible, then a bound if that is cheap."""
        size = search.core.piece_count
        if self._problem.settings.previous is not None:
            yield from self._mend_previous(search)
        if size > _MOST_WITHOUT_ANNEALING:
            yield from search.anneal(size * _FIRST_ARCS_FOR_EACH_PIECE, self._kernel)
        if size <= _MOST_TO_RELAX_AT_ONCE:
            yield from search.dive() if size <= _MOST_TO_DIVE_INTO else search.relax()

    def _mend_previous(self, search: CoreSearch) -> Work:
        """Start from the previous plan, with as few links woken as it now needs."""
        core = search.core
        confined, outer_level = core.confined(
            Range(self._previous_levels(search), core.whole_range().highest)
        )
        mending = CoreSearch(confined, self._problem.grid, self._effort, self._random)
        if mending.closed:
            return
        fits = core.piece_count <= _MOST_TO_MEND_BY_DIVING
        for _ in (
            mending.dive()
            if fits
            else mending.anneal(core.piece_count * _FIRST_ARCS_FOR_EACH_PIECE * 2, self._kernel)
        ):
            yield
        search.offer(Solution(outer_level[mending.best.levels], mending.best.routes))

    def _previous_levels(self, search: CoreSearch) -> Ints:
        was_awake = awake_mask(self._problem.topology, self._problem.settings.previous or ())
        switch_of_staying = np.where(was_awake, -1, 1)
        nearest = [
            np.argmin([switch_of_staying[awake_links(piece, level)].sum() for level in piece.levels])
            for piece in self._searches[search]
        ]
        return search.core.first[:-1] + nearest

    def _tasks(self, search: CoreSearch) -> Iterator[Task]:
        yield Task(search, search.rework_regions(), lambda: 1)
        if search.core.piece_count > _MOST_WITHOUT_ANNEALING:
            claim = [search.core.piece_count / 300]
            yield Task(search, self._annealing(search, claim), lambda: claim[0])

    def _annealing(self, search: CoreSearch, claim: list[float]) -> Work:
        """Ever slower coolings. One that gains nothing halves the ``claim`` of the next."""
        arcs: float = search.core.piece_count * _FIRST_ARCS_FOR_EACH_PIECE
        while True:
            deadline, before = self._effort.deadline, search.cost
            left = deadline.remaining() if deadline.limited else self._budget
            arcs = min(arcs * 5, left / 2 * ARCS_IN_ONE_EFFORT)
            yield from search.anneal(arcs, self._kernel)
            if search.cost >= before:
                claim[0] /= 2

    def _kernel(self) -> Kernel | None:
        return compiled_kernel(self._effort.deadline, self._report)

    def _open(self) -> list[CoreSearch]:
        return [search for search in self._searches if not search.closed]

    def _cost(self) -> float:
        return sum(choice.levels[0].cost for choice in self._settled) + sum(
            search.cost for search in self._searches
        )

    def _bound(self) -> float:
        return self._settled_floor + sum(search.bound for search in self._searches)

    def _choices(self) -> list[Choice]:
        choices = list(self._settled)
        for search, pieces in self._searches.items():
            levels, routes = search.best
            own = (levels - search.core.first[:-1]).tolist()
            choices.append(
                Choice(
                    pieces, [piece.levels[level] for piece, level in zip(pieces, own, strict=True)], routes
                )
            )
        return choices

    def _show_progress(self) -> None:
        if self._effort.spent < self._next_report:
            return
        self._next_report = self._effort.spent + 0.1 + self._problem.link_count * 1e-4
        self._incumbent.raise_bound(self._bound())
        awake = awake_under(self._problem, self._choices())
        self._report(self._incumbent.describe(int(awake.sum()), self._cost()))

"""``--method auto``, from the problem to the incumbent."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from mmcfs_daemon.errors import SolverError
from mmcfs_daemon.network.edges import Ints
from mmcfs_daemon.planning.auto.annealer import Kernel
from mmcfs_daemon.planning.auto.compiled import compiled_kernel
from mmcfs_daemon.planning.auto.core import Core, Range, Solution
from mmcfs_daemon.planning.auto.effort import ARCS_IN_ONE_EFFORT, Effort
from mmcfs_daemon.planning.auto.expansion import Choice, awake_links, awake_under, detours_under
from mmcfs_daemon.planning.auto.pieces import REDUNDANT, Piece
from mmcfs_daemon.planning.auto.reduction import reduced_blocks
from mmcfs_daemon.planning.auto.search import CoreSearch, Work
from mmcfs_daemon.planning.auto.workers import Exchange, Task, help_search, take_turns
from mmcfs_daemon.planning.best_detours import best_detours
from mmcfs_daemon.planning.ilp.rounding import round_relaxation
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.runtime.processes import Child, ChildEndedError
from mmcfs_daemon.routing.deadline import Deadline, OutOfTimeError

logger = logging.getLogger(__name__)

# Sizes of cores, in pieces.
_MOST_TO_BRANCH_ON_FIRST = 60
_MOST_TO_RELAX_ALONE = 400
_MOST_TO_MEND_BY_DIVING = 1500

_MOST_LINKS_TO_POLISH = 400
_EFFORT_BEFORE_A_HELPER = 0.5
_FIRST_ARCS_FOR_EACH_PIECE = 20_000
_SECONDS_TO_FINISH_A_LINK = 1.5e-4
_SECONDS_WORTH_A_HELPER = 1.0


def solve_auto(
    incumbent: Incumbent, deadline: Deadline, report: Callable[[str], None], share: float = 1.0
) -> None:
    """Without a time limit, it makes this ``share`` of its usual effort."""
    problem = incumbent.problem
    searching = deadline.share(0.97).less(problem.link_count * _SECONDS_TO_FINISH_A_LINK)
    lead = _Lead(incumbent, list(reduced_blocks(problem, deadline)), Effort(searching), report, share)
    try:
        with suppress(OutOfTimeError):
            lead.search()
    except KeyboardInterrupt:
        lead.hand_in(Deadline(0))
        raise
    incumbent.timed_out = not searching.remaining()
    lead.hand_in(deadline.share(0.5))


def default_effort(pieces: int) -> float:
    """For each of the two workers: a few seconds, and four times that for the largest networks."""
    return min(4 + pieces / 60, 16)


class _Lead:
    def __init__(
        self,
        incumbent: Incumbent,
        blocks: Sequence[list[Piece]],
        effort: Effort,
        report: Callable[[str], None],
        share: float,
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
        self._budget = share * default_effort(sum(map(len, self._searches.values())))
        self._next_report = 0.0

    def search(self) -> None:
        """Cheap and sure steps first, so that any time limit ends on a good plan."""
        effort = self._effort
        steps = [self._start, self._round]
        # Interpreted, annealing is slower than rounding.
        is_slow = len(self._open()) > len(self._open(_MOST_TO_BRANCH_ON_FIRST)) and not self._kernel()
        for step in reversed(steps) if is_slow else steps:
            step()
        self._run(Task(search, self._second_solution(search)) for search in self._open(_MOST_TO_RELAX_ALONE))
        proofs = (Task(search, search.prove()) for search in self._open(_MOST_TO_BRANCH_ON_FIRST))
        self._run(proofs, _EFFORT_BEFORE_A_HELPER)
        if self._open():
            with self._helper() as exchange:
                tasks = (task for search in self._open() for task in self._tasks(search))
                self._run(tasks, np.inf if effort.deadline.limited else self._budget, exchange)

    def hand_in(self, polish_deadline: Deadline) -> None:
        """The search's detours prove the plan. Those with most headroom replace them, time allowing."""
        incumbent, problem = self._incumbent, self._problem
        incumbent.raise_bound(self._bound())
        choices = self._choices()
        awake = awake_under(problem, choices)
        is_proved = incumbent.offer_with(awake, detours_under(problem, choices, awake))
        if not is_proved or problem.link_count <= _MOST_LINKS_TO_POLISH:
            with suppress(OutOfTimeError, SolverError):
                polish_deadline.check()
                incumbent.offer_with(
                    awake, best_detours(problem.topology, awake, polish_deadline, problem.budget).detours
                )

    def _start(self) -> None:
        self._run(Task(search, self._first_solution(search)) for search in self._open())

    def _round(self) -> None:
        if self._open() and not self._problem.settings.beyond_rounding:
            with suppress(OutOfTimeError, SolverError):
                round_relaxation(self._incumbent, self._effort.deadline.share(0.8), to_beat=self._cost())

    @contextmanager
    def _helper(self) -> Iterator[Exchange | None]:
        problem, searches, deadline = self._problem, self._open(), self._effort.deadline
        cores, in_step = [search.core for search in searches], not deadline.limited
        helper = None
        if deadline.remaining() > _SECONDS_WORTH_A_HELPER:
            try:
                helper = Child(help_search, cores, problem.grid, problem.settings.seed, in_step)
            except OSError as error:
                logger.warning("the search goes on without a second process: %s", error)
        if helper is None:
            self._run(Task(search, search.relax()) for search in self._open(_MOST_TO_RELAX_ALONE))
            yield None
            return
        with helper:
            yield Exchange(helper, searches, self._effort, in_step)

    def _run(self, tasks: Iterable[Task], budget: float = np.inf, exchange: Exchange | None = None) -> None:
        until = self._effort.spent + budget
        for _ in take_turns(list(tasks), self._effort):
            try:
                if exchange:
                    exchange.catch_up()
            except ChildEndedError:
                logger.warning("the second search process died, so the first goes on alone")
                exchange = None
            self._show_progress()
            if self._effort.spent >= until or self._is_proved():
                return

    def _first_solution(self, search: CoreSearch) -> Work:
        if self._problem.settings.previous is not None or not self._problem.was_awake.all():
            yield from self._mend_previous(search)
        if (size := search.core.piece_count) > _MOST_TO_BRANCH_ON_FIRST:
            yield from search.anneal(size * _FIRST_ARCS_FOR_EACH_PIECE, self._kernel)

    def _second_solution(self, search: CoreSearch) -> Work:
        if (size := search.core.piece_count) <= _MOST_TO_BRANCH_ON_FIRST:
            yield from search.dive()
        else:
            yield from search.solve_root()
            yield from search.anneal(size * _FIRST_ARCS_FOR_EACH_PIECE * 3, self._kernel)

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
        switch_of_staying = np.where(self._problem.was_awake, -1, 1)
        nearest = [
            np.argmin([switch_of_staying[awake_links(piece, level)].sum() for level in piece.levels])
            for piece in self._searches[search]
        ]
        return search.core.first[:-1] + nearest

    def _tasks(self, search: CoreSearch) -> Iterator[Task]:
        yield Task(search, search.rework_regions())
        claim = [max(search.core.piece_count / 300, 0.5)]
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

    def _open(self, most_pieces: float = np.inf) -> list[CoreSearch]:
        if self._is_proved():
            return []
        return [each for each in self._searches if not each.closed and each.core.piece_count <= most_pieces]

    def _is_proved(self) -> bool:
        """Counting or rounding may have shown a bound for the whole that no core knows of."""
        return self._problem.grid.meets(min(self._cost(), self._incumbent.cost), self._incumbent.bound)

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

"""Planning under ECMP, from the problem to the incumbent."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from mmcfs_daemon.errors import SolverError
from mmcfs_daemon.planning.auto.method import solve_auto
from mmcfs_daemon.planning.best_detours import best_detours
from mmcfs_daemon.planning.ecmp.arrays import Blocks
from mmcfs_daemon.planning.ecmp.compiled import INTERPRETED, Kernel, compiled_kernel
from mmcfs_daemon.planning.ecmp.detour_cuts import DetourCut, first_cuts
from mmcfs_daemon.planning.ecmp.machine import Machine
from mmcfs_daemon.planning.ecmp.pricing import study_failures, write_proof
from mmcfs_daemon.planning.ecmp.search_space import search_space_of, twins_under_ecmp
from mmcfs_daemon.planning.ecmp.walker import StoppedError, Walker
from mmcfs_daemon.planning.ecmp.worker import Found, Worker, all_but
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.problem import Problem
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.routing.deadline import Deadline, OutOfTimeError

_MOST_LEARNED_CUTS = 1000
_MOST_LINKS_TO_POLISH = 400
_SHARE_FOR_THE_BOUND = 0.08
_LEAST_SECONDS_FOR_A_STATE, _STATE_OVER_FULL_ROUTING = 0.003, 0.04
# The interpreter can try every order of this many links, in a network of this many arcs times nodes.
_FEW_LINKS, _SMALL = 10, 500
# Beyond this many arcs times nodes times failures, it finds less than waiting for the compiler does.
_WORTH_WAITING_FOR = 30_000
# A core does about half a billion of these units in a second, and the interpreter a few million.
_WORK_IN_A_ROUND, _INTERPRETED_WORK_IN_A_ROUND = 100_000_000, 1_000_000
_ROUNDS_FOR_EACH_LINK, _MOST_ROUNDS = 0.2, 50


def solve_under_ecmp(incumbent: Incumbent, deadline: Deadline, report: Callable[[str], None]) -> None:
    problem = incumbent.problem
    blocks = Blocks(problem.ecmp, problem.promise.survive)
    size, kernel = len(blocks.edges) * len(blocks.node), None
    is_tiny = size <= _SMALL and blocks.inside.sum() <= _FEW_LINKS
    if not is_tiny:
        kernel = compiled_kernel(
            deadline, report, size * (1 + len(blocks.failure_number)) > _WORTH_WAITING_FOR
        )
    lead = _Lead(incumbent, blocks, kernel or INTERPRETED, deadline, report)
    try:
        with suppress(OutOfTimeError, StoppedError):
            lead.search(is_tiny)
    finally:
        lead.hand_in()


class _Lead:
    def __init__(
        self,
        incumbent: Incumbent,
        blocks: Blocks,
        kernel: Kernel,
        deadline: Deadline,
        report: Callable[[str], None],
    ) -> None:
        self._incumbent, self._blocks, self._kernel = incumbent, blocks, kernel
        self._deadline, self._report = deadline, report
        self._problem = problem = incumbent.problem
        self._excuses = study_failures(blocks, kernel, deadline)
        self._space = search_space_of(problem, blocks)
        self._stop = threading.Event()
        self._seconds_for_a_step = 0.0
        cuts = list(first_cuts(problem))
        self._workers = [self._worker(number, cuts) for number in range(2)]

    @property
    def _best(self) -> Found:
        return max((worker.found for worker in self._workers), key=lambda found: found.saved)

    def search(self, is_tiny: bool) -> None:
        first, second = self._workers
        if not len(self._space.candidates):
            second.has_tried_all = True
            return
        second.try_all(twins_under_ecmp(self._problem, self._blocks))
        self._round([partial(first.start, 0.0, members_first=True), self._time_a_step])
        if is_tiny:
            self._round([partial(second.work, 2**60)] if not self._is_proved() else [])
            return
        if self._is_stopped(first.machine):
            return
        self._round([partial(second.start, 0.5)])
        self._find_bound()
        amount = _INTERPRETED_WORK_IN_A_ROUND if self._kernel is INTERPRETED else _WORK_IN_A_ROUND
        rounds = min(_ROUNDS_FOR_EACH_LINK * len(self._space.candidates), _MOST_ROUNDS)
        rounds *= 3 if self._problem.promise.survive else 1
        while not self._is_proved() and (self._deadline.limited or rounds > 0):
            self._round([partial(worker.work, amount) for worker in self._workers])
            rounds -= 1

    def hand_in(self) -> None:
        """The search's detours prove the plan. Those with most headroom replace them, time allowing."""
        best, problem, incumbent = self._best, self._problem, self._incumbent
        if not best.order and not self._deadline.remaining():
            return
        self._report(f"proving the plan, with {len(best.order):,} asleep")
        proof = write_proof(self._blocks, self._kernel, best.order, self._excuses)
        if not incumbent.offer_ordered(best.order, best.detours, proof):
            raise SolverError("the search's plan failed the check")
        if self._workers[1].has_tried_all:
            incumbent.raise_bound(incumbent.cost)
        if problem.link_count <= _MOST_LINKS_TO_POLISH:
            with suppress(OutOfTimeError, SolverError):
                roomiest = best_detours(
                    problem.topology, incumbent.awake, self._deadline.share(0.5), problem.budget
                )
                incumbent.offer_with(incumbent.awake, roomiest.detours)

    def _worker(self, number: int, cuts: Sequence[DetourCut]) -> Worker:
        problem = self._problem
        machine = Machine(self._blocks, self._kernel, len(cuts) + _MOST_LEARNED_CUTS)
        machine.add_cuts(cuts)
        if problem.settings.redundant or problem.promise.survive:
            machine.keep_redundant(np.flatnonzero(problem.bridges))
        random = np.random.default_rng([problem.settings.seed, number])
        walker = Walker(machine, self._space, random, partial(self._is_stopped, machine))
        return Worker(walker, self._incumbent, self._deadline)

    def _round(self, tasks: Sequence[Callable[[], None]]) -> None:
        """The kernel releases the GIL, so threads use both cores.

        They share nothing until the round is over.
        """
        with ThreadPoolExecutor(len(self._workers)) as pool:
            try:
                for future in [pool.submit(task) for task in tasks]:
                    future.result()
            except BaseException:
                self._stop.set()
                raise
        best = self._best
        for worker, other in (self._workers, reversed(self._workers)):
            other.machine.add_cuts(worker.new_cuts)
            worker.new_cuts, worker.found = [], best
        awake = all_but(best.order, self._problem.link_count)
        self._report(self._incumbent.describe(int(awake.sum()), self._problem.cost_of(awake)))

    def _find_bound(self) -> None:
        """Every plan has detours, so no plan beats the best of those that need nothing else."""
        problem = self._problem
        settings = replace(problem.settings, redundant=problem.settings.redundant or problem.promise.survive)
        relaxed = Incumbent(Problem(problem.topology, Promise(problem.promise.envelope), settings))
        if not (relaxed.optimal or self._is_proved()):
            with suppress(OutOfTimeError, SolverError):
                solve_auto(relaxed, self._deadline.share(_SHARE_FOR_THE_BOUND), lambda _: None)
        self._incumbent.raise_bound(relaxed.bound)

    def _is_proved(self) -> bool:
        cost = self._problem.cost_of(all_but(self._best.order, self._problem.link_count))
        return self._workers[1].has_tried_all or self._problem.grid.meets(cost, self._incumbent.bound)

    def _is_stopped(self, machine: Machine) -> bool:
        """In time to prove the best plan, or the one that this machine is about to find."""
        if self._stop.is_set() or not self._deadline.limited:
            return self._stop.is_set()
        steps = max(len(self._best.order), int(np.count_nonzero(machine.off)))
        return self._deadline.remaining() <= (steps + 2) * self._seconds_for_a_step

    def _time_a_step(self) -> None:
        """Route the full network for the check, and judge by that how long each link will take to prove."""
        # The thread's own time, since the other holds the GIL now and then.
        model, started = self._problem.ecmp, time.thread_time()
        _ = model.full.table
        seconds = _LEAST_SECONDS_FOR_A_STATE + _STATE_OVER_FULL_ROUTING * (time.thread_time() - started)
        self._seconds_for_a_step = seconds * (1 + len(model.failures) * self._problem.promise.survive)

"""Planning under ECMP, from the problem to the incumbent."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from mmcfs_daemon.errors import SolverError
from mmcfs_daemon.network.edges import Mask, link_ids
from mmcfs_daemon.planning.auto.method import solve_auto
from mmcfs_daemon.planning.best_detours import best_detours
from mmcfs_daemon.planning.ecmp.arrays import Blocks
from mmcfs_daemon.planning.ecmp.compiled import INTERPRETED, Kernel, compiled_kernel
from mmcfs_daemon.planning.ecmp.detour_cuts import DetourCut, first_cuts
from mmcfs_daemon.planning.ecmp.machine import Machine
from mmcfs_daemon.planning.ecmp.members import MembersPlan, plan_members
from mmcfs_daemon.planning.ecmp.pricing import study_failures, write_proof
from mmcfs_daemon.planning.ecmp.search_space import alike_under_ecmp, search_space_of
from mmcfs_daemon.planning.ecmp.walker import StoppedError, Walker
from mmcfs_daemon.planning.ecmp.worker import Found, Worker
from mmcfs_daemon.planning.emptying import best_for_cards, traded
from mmcfs_daemon.planning.incumbent import Incumbent
from mmcfs_daemon.planning.problem import Problem, all_but
from mmcfs_daemon.plans.plan import Excuse
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.routing.deadline import Deadline, OutOfTimeError

_MOST_LEARNED_CUTS = 1000
_MOST_LINKS_TO_POLISH = 400
_MOST_MEMBERS_TO_RETRY = 50
_SHARE_FOR_THE_BOUND = 0.08
# On the time that a proof is expected to take.
_MARGIN = 1.4
# The interpreter can try every order of this many links, in a network of this many arcs times nodes.
_FEW_LINKS, _SMALL = 10, 500
# Beyond this many arcs times nodes times failures, it finds less than waiting for the compiler does.
_WORTH_WAITING_FOR = 30_000
# A core does about half a billion of these units in a second, and the interpreter a few million.
_WORK_IN_A_ROUND, _INTERPRETED_WORK_IN_A_ROUND = 100_000_000, 1_000_000
_ROUNDS_FOR_EACH_LINK, _MOST_ROUNDS = 0.2, 50


def solve_under_ecmp(incumbent: Incumbent, deadline: Deadline, report: Callable[[str], None]) -> None:
    blocks = Blocks.of(incumbent.problem, deadline)
    lead = _Lead(incumbent, blocks, kernel_for(blocks, deadline, report), deadline, report)
    try:
        lead.search()
    except StoppedError:
        raise OutOfTimeError from None
    finally:
        lead.hand_in()


def kernel_for(blocks: Blocks, deadline: Deadline, report: Callable[[str], None]) -> Kernel:
    if _is_tiny(blocks):
        return INTERPRETED
    work = len(blocks.edges) * len(blocks.node) * (1 + len(blocks.failure_number))
    return compiled_kernel(deadline, report, work > _WORTH_WAITING_FOR) or INTERPRETED


def _is_tiny(blocks: Blocks) -> bool:
    return bool(len(blocks.edges) * len(blocks.node) <= _SMALL and blocks.inside.sum() <= _FEW_LINKS)


class _ProofTimes:
    """How long a plan will take to prove: at first by a guess, and then by the last proof.

    All goes by the wall clock, so that a busy machine shows. A guess that is too low costs only the end of
    the order, since a proof that runs out of time still holds for the beginning.
    """

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        started, self._hops = time.monotonic(), problem.ecmp.hops
        problem.ecmp.route_all(deadline)
        routing = 0.003 + 0.04 * (time.monotonic() - started)
        self._for_a_move = routing * (3 if problem.wishes.are_about_paths else 1)
        self._failures = len(problem.ecmp.failures) * problem.promise.survive
        self._pace = 1.0
        self.free = np.zeros(problem.link_count, np.bool_)

    def note_study(self, seconds: float) -> None:
        """Each link that moves routes takes a pass over the failures, as their study did."""
        self._for_a_move += (2.5 * seconds + 0.001 * self._failures) * bool(self._failures)

    def note_proof(self, asleep: Mask, seconds: float) -> None:
        self._pace *= seconds / self.seconds_for(asleep)

    def seconds_for(self, asleep: Mask) -> float:
        gone = (self._hops.members(~asleep) == 0) & ~self.free[self._hops.edges.link]
        moves = len(np.unique(self._hops.edges.link[gone]))
        return float(self._pace * ((moves + 1) * self._for_a_move + 0.002 * asleep.sum()))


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
        self._stop = threading.Event()
        self._times = _ProofTimes(problem, deadline)
        self._excuses: list[Excuse] = []
        self._members = MembersPlan()
        self._proved: Found | None = None
        cuts = list(first_cuts(problem))
        self._twins = alike_under_ecmp(problem, blocks, problem.twins, cuts)
        self._peers = alike_under_ecmp(problem, blocks, problem.peers, cuts)
        self._traded: set[frozenset[int]] = set()
        self._space = search_space_of(problem, blocks, self._twins)
        self._workers = [self._worker(number, cuts) for number in range(2)]
        self._side_by_side([self._study_failures, self._plan_members])

    @property
    def _best(self) -> Found:
        return max((worker.found for worker in self._workers), key=lambda found: found.saved)

    def search(self) -> None:
        (first, second), members, is_limited = self._workers, self._members.order, self._deadline.limited
        first.take_members(members)
        second.found = start = first.found
        second.has_tried_all = not len(self._space.candidates)
        if self._is_proved():
            return
        # With failures, each link that is tried takes a pass over them, which is just what members spare.
        is_slow = self._problem.promise.survive and len(self._space.candidates) > _MOST_MEMBERS_TO_RETRY
        if is_slow and self._problem.settings.members_only:
            self._find_bound()
            return
        second.try_all(self._twins)
        # With a time limit, what is known is proved at once. So the limit cannot cost it, and the pace shows.
        self._round(
            [
                partial(first.start, 0.0, members),
                *[partial(self._prove, start)] * bool(is_limited and members),
            ]
        )
        if _is_tiny(self._blocks):
            self._round([partial(second.work, 2**60)] if not self._is_proved() else [])
            return
        if self._is_stopped(first.machine):
            raise StoppedError
        is_cheap = is_limited and 4 * self._seconds_to_prove(self._best) < self._deadline.remaining()
        again = members if is_slow and len(members) > _MOST_MEMBERS_TO_RETRY else ()
        self._round([partial(second.start, 0.5, again), *[partial(self._prove, self._best)] * is_cheap])
        self._trade()
        self._find_bound()
        amount = _INTERPRETED_WORK_IN_A_ROUND if self._kernel is INTERPRETED else _WORK_IN_A_ROUND
        rounds = min(_ROUNDS_FOR_EACH_LINK * len(self._space.candidates), _MOST_ROUNDS)
        rounds *= 3 if self._problem.promise.survive else 1
        while not self._is_proved() and (is_limited or rounds > 0):
            before = first.machine.work
            self._round([partial(worker.work, amount) for worker in self._workers])
            self._trade()
            # On a large network, one move can outlast many rounds.
            rounds -= max((first.machine.work - before) // (4 * amount), 1)

    def hand_in(self) -> None:
        """The search's detours prove the plan. Those with most headroom replace them, time allowing."""
        best, problem, incumbent = self._best, self._problem, self._incumbent
        self._report(f"proving the plan, with {len(best.order):,} asleep")
        self._prove(best)
        if self._workers[1].has_tried_all:
            incumbent.raise_bound(self._cost_of(best))
        if problem.link_count <= _MOST_LINKS_TO_POLISH:
            with suppress(OutOfTimeError, SolverError):
                roomiest = best_detours(
                    problem.topology, incumbent.awake, self._deadline.share(0.5), problem.budget
                )
                incumbent.offer_with(incumbent.awake, roomiest.detours)

    def _prove(self, found: Found) -> None:
        """As far into its order as there is time for."""
        # With nothing asleep, a proof would only add the figure for the worst failure.
        if found == self._proved or not (
            found.order or self._deadline.remaining() > self._seconds_to_prove(found)
        ):
            return
        started, deadline = time.monotonic(), self._deadline
        try:
            order, proof = write_proof(self._blocks, self._kernel, found.order, self._excuses, deadline)
            if not self._incumbent.offer_ordered(order, found.detours, proof, deadline):
                raise SolverError("the search's plan failed the check")
        except OutOfTimeError:
            order = ()
        if len(order) < len(found.order) or not deadline.remaining():
            self._incumbent.timed_out = True
            self._stop.set()
        self._proved = found
        self._times.note_proof(~all_but(found.order, self._problem.link_count), time.monotonic() - started)

    def _study_failures(self) -> None:
        started = time.monotonic()
        self._excuses = study_failures(self._blocks, self._kernel, self._deadline)
        self._times.note_study(time.monotonic() - started)

    def _plan_members(self) -> None:
        self._report("sizing the groups")
        self._members = members = plan_members(self._problem, self._blocks, self._kernel, self._deadline)
        self._times.free[list(members.order)] = True
        if self._problem.settings.members_only:
            self._incumbent.raise_bound(members.bound)

    def _worker(self, number: int, cuts: Sequence[DetourCut]) -> Worker:
        machine = Machine.for_search(self._problem, self._blocks, self._kernel, cuts, _MOST_LEARNED_CUTS)
        random = np.random.default_rng([self._problem.settings.seed, number])
        walker = Walker(machine, self._space, random, partial(self._is_stopped, machine))
        return Worker(walker, self._incumbent, self._deadline)

    def _side_by_side(self, tasks: Sequence[Callable[[], Any]]) -> None:
        """The kernel releases the GIL, so threads use both cores."""
        with ThreadPoolExecutor(len(self._workers)) as pool:
            try:
                for future in [pool.submit(task) for task in tasks]:
                    future.result()
            except BaseException:
                self._stop.set()
                raise

    def _round(self, tasks: Sequence[Callable[[], Any]]) -> None:
        """The workers share nothing until it is over."""
        self._side_by_side(tasks)
        best = self._best
        for worker, other in (self._workers, reversed(self._workers)):
            other.machine.add_cuts(worker.new_cuts)
            worker.new_cuts, worker.found = [], best
        self._report(
            self._incumbent.describe(self._problem.link_count - len(best.order), self._cost_of(best))
        )

    def _trade(self) -> None:
        """Equal members of the best plan trade places, if that empties cards."""
        best, problem = self._best, self._problem
        if problem.cards and self._peers != self._twins and frozenset(best.order) not in self._traded:
            spare = self._deadline.less(_MARGIN * self._seconds_to_prove(best))
            order, detours = traded(problem, self._peers, best.order, best.detours, spare.share(0.3))
            self._traded.add(frozenset(order))
            for worker in self._workers:
                worker.found = Found(order, problem.saved_by(order), detours)

    def _find_bound(self) -> None:
        """Every plan has detours, so no plan beats the best of those that need nothing else."""
        problem, promise = self._problem, self._problem.promise
        settings = replace(
            problem.settings,
            redundant=problem.settings.redundant or promise.survive,
            keep_awake=link_ids(problem.topology, all_but([*chain(*self._twins)], problem.link_count)),
            max_added_delay=None,
            loop_free=False,
            max_paths=None,
        )
        with_cards = Problem(problem.topology, Promise(promise.envelope, only=promise.only), settings)
        relaxed = Incumbent(with_cards.with_costs(with_cards.costs))
        spare = self._deadline.less(self._seconds_to_prove(self._best))
        if not (relaxed.optimal or self._is_proved()):
            with suppress(OutOfTimeError, SolverError):
                solve_auto(relaxed, spare.share(_SHARE_FOR_THE_BOUND), lambda _: None)
        self._incumbent.raise_bound(relaxed.bound)
        if problem.cards and not self._is_proved():
            for_cards = best_for_cards(with_cards, spare.share(2 * _SHARE_FOR_THE_BOUND))
            self._incumbent.raise_bound(relaxed.bound + for_cards.bound)
            self._workers[0].to_empty = np.flatnonzero(problem.cards.empty(for_cards.awake))

    def _cost_of(self, found: Found) -> float:
        return self._problem.cost_of(all_but(found.order, self._problem.link_count))

    def _is_proved(self) -> bool:
        is_at_the_bound = self._problem.grid.meets(self._cost_of(self._best), self._incumbent.bound)
        return self._workers[1].has_tried_all or is_at_the_bound

    def _seconds_to_prove(self, found: Found) -> float:
        return self._times.seconds_for(~all_but(found.order, self._problem.link_count))

    def _is_stopped(self, machine: Machine) -> bool:
        """In time to prove the best plan, or the one that this machine is about to find."""
        if self._stop.is_set() or not self._deadline.limited:
            return self._stop.is_set()
        seconds = max(self._seconds_to_prove(self._best), self._times.seconds_for(machine.asleep))
        return self._deadline.remaining() <= _MARGIN * seconds

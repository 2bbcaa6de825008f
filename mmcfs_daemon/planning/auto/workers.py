"""Two workers, one to a process, that share out their time and tell each other what they find.

The lead looks for solutions, and the helper mostly for the bound. Without a time limit they exchange news
at fixed amounts of work and wait for each other, so the result does not depend on the machine's speed.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.errors import SolverError
from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.planning.auto.core import Core, Solution
from mmcfs_daemon.planning.auto.effort import Effort
from mmcfs_daemon.planning.auto.search import CoreSearch, Work
from mmcfs_daemon.planning.problem import CostGrid
from mmcfs_daemon.planning.runtime.processes import Channel, ChildEndedError
from mmcfs_daemon.routing.deadline import NEVER

_EFFORT_OF_A_ROUND = 0.1
# In typical links. A wider gap will not be closed by branching.
_GAP_WORTH_PROVING = 2.5


@dataclass
class Task:
    """``share`` is this task's claim on the worker's time, relative to the others."""

    search: CoreSearch
    work: Work
    share: Callable[[], float] = lambda: 1.0
    spent: float = 0.0


class _News(NamedTuple):
    core: int
    solution: Solution | None
    bound: float
    prices: Floats | None


class Exchange:
    """In step, round ``r`` waits for the other side's round ``r - lag``; otherwise nothing waits."""

    def __init__(
        self, channel: Channel, searches: Sequence[CoreSearch], effort: Effort, in_step: bool
    ) -> None:
        self._channel, self._searches, self._effort, self._in_step = channel, searches, effort, in_step
        self._start = effort.spent
        self._sent = self._received = 0
        # One step on a large core takes many rounds.
        self._lag = 3 + max(search.core.piece_count for search in searches) // 100
        self._told_cost = [np.inf] * len(searches)
        self._told_prices: list[Floats | None] = [None] * len(searches)
        self._send()

    def catch_up(self) -> None:
        while self._effort.spent - self._start >= self._sent * _EFFORT_OF_A_ROUND:
            self._send()
        while not self._in_step or self._received < self._sent - self._lag:
            if not self.listen(None if self._in_step else 0):
                return

    def listen(self, timeout: float | None) -> bool:
        round_ = self._channel.receive(timeout)
        if round_ is None:
            return False
        self._received += 1
        for news in round_:
            search = self._searches[news.core]
            search.offer(news.solution)
            search.raise_bound(news.bound)
            if news.prices is not None:
                search.prices = self._told_prices[news.core] = news.prices
        return True

    def _send(self) -> None:
        round_ = []
        for index, search in enumerate(self._searches):
            solution = search.best if search.cost < self._told_cost[index] else None
            prices = None if search.prices is self._told_prices[index] else search.prices
            round_.append(_News(index, solution, search.bound, prices))
            self._told_cost[index], self._told_prices[index] = search.cost, search.prices
        self._channel.send(round_)
        self._sent += 1


def take_turns(tasks: list[Task], effort: Effort) -> Iterator[None]:
    """Step the task that is furthest behind its share, until no open core has a task left."""
    while tasks := [task for task in tasks if not task.search.closed]:
        task = min(tasks, key=lambda task: task.spent)
        before = effort.spent
        effort.deadline.check()
        try:
            next(task.work)
        except (StopIteration, SolverError):
            # The other tasks go on where numerical trouble ends one.
            tasks.remove(task)
        effort.stepped()
        task.spent += (effort.spent - before) / task.share() / task.search.core.piece_count
        yield


def help_search(channel: Channel, cores: Sequence[Core], grid: CostGrid, seed: int, in_step: bool) -> None:
    """The helper's whole life. It works until the lead ends its process."""
    effort, random = Effort(NEVER), np.random.default_rng([seed, 1])
    searches = [CoreSearch(core, grid, effort, random) for core in cores]
    exchange = Exchange(channel, searches, effort, in_step)
    with suppress(ChildEndedError):
        exchange.listen(None)
        for _ in take_turns([task for search in searches for task in _helper_tasks(search)], effort):
            exchange.catch_up()
        while True:
            effort.spent += _EFFORT_OF_A_ROUND
            exchange.catch_up()
            if not in_step:
                exchange.listen(None)


def _helper_tasks(search: CoreSearch) -> Iterator[Task]:
    def proving() -> float:
        return 20 if not search.is_relaxed else 5 if search.gap <= _GAP_WORTH_PROVING else 0.2

    yield Task(search, search.prove(), proving)
    yield Task(search, search.rework_regions())

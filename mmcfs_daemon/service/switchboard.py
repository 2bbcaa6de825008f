"""Runs the controller against a driver and the disk. A cycle waits for neither."""

import asyncio
from collections.abc import Callable, Coroutine, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from typing import Any, TypeVar

from mmcfs_daemon.control.controller import Command, Decision, decide
from mmcfs_daemon.control.observations import Answer, Load, Observations, PlanKey, Reading, Sighting
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import State
from mmcfs_daemon.drivers.base import DEFAULT_LEASE, Driver
from mmcfs_daemon.drivers.dry_run import DryRunDriver
from mmcfs_daemon.planning.plans import Plan
from mmcfs_daemon.service.desired import DesiredState
from mmcfs_daemon.service.journal import Journal, describe
from mmcfs_daemon.service.state_file import StateStore

Result = TypeVar("Result")

# Waits are monotonic and short, and each cycle asks the wall clock anew, so a clock step cannot stall it.
CYCLE_SECONDS = 1.0
_WATCH_SECONDS = 1.0
_SAVE_RETRY_SECONDS = 5.0
# Lets a driver time out its slow devices itself, and still report on the others.
_SECONDS_TO_WRAP_UP = 1.0


class Switchboard:
    def __init__(self, driver: Driver, store: StateStore, rules: Rules, state: State, wall: datetime) -> None:
        self.rules, self.state, self.mode, self.wall = rules, state, state.mode, wall
        self.journal = Journal()
        self.sightings: dict[str, Sighting] = {}
        self.polled = False
        self.stored = -1
        self.store_error: str | None = None
        self.nudge = asyncio.Event()
        self.plan_in_use: Callable[[], Plan | None] = lambda: None
        self._driver, self._store = driver, store
        self._loop = asyncio.get_running_loop()
        self.ticks = self._loop.time()
        self.forgotten: set[str] = set()
        self._desired = DesiredState()
        self._answers: list[Answer] = []
        self._tasks: set[asyncio.Task[Any]] = set()
        self._asked: dict[str, tuple[float, int]] = {}
        self._being_read: set[str] = set()
        self._poll_now, self._unsaved, self._saved = asyncio.Event(), asyncio.Event(), asyncio.Event()
        # Its own thread, which no hung name lookup can take.
        self._disk = ThreadPoolExecutor(1)
        if isinstance(driver, DryRunDriver):
            driver.assume(state.holds.values())

    @property
    def readable(self) -> set[str]:
        oldest = self.ticks - self.rules.reading_max_age
        return {link for link, sighting in self.sightings.items() if sighting.at >= oldest}

    def start(self) -> None:
        self._unsaved.set()
        self._spawn(self._keep_saving())
        self._spawn(self._keep_polling())

    def use(self, rules: Rules) -> None:
        self.rules = rules
        self._poll_now.set()

    def cycle(
        self,
        wall: datetime,
        plans: Mapping[PlanKey, frozenset[str]],
        load: Load | None = None,
        leaving: str | None = None,
    ) -> Decision:
        self.nudge.clear()
        seen = Observations(
            sightings=self.sightings,
            plans=plans,
            answers=self._answers,
            load=load,
            stored=self.stored,
            store_error=self.store_error,
            mode=self.mode,
            forgotten=frozenset(self.forgotten),
            leaving=leaving,
        )
        self.ticks = self._loop.time()
        decision = decide(self.rules, self.state, wall, self.ticks, seen)
        self.forgotten.clear()
        self.state, self.wall, self._answers = decision.state, wall, []
        for command in decision.commands:
            self._spawn(self._send(command))
        if self.state.generation > self.stored:
            self._unsaved.set()
        self._watch(decision.watch)
        self.journal.record(decision)
        return decision

    async def rest(self, until: float) -> None:
        """Until there is news, or the next cycle is due."""
        await wait_for_event(self.nudge, min(until - self._loop.time(), CYCLE_SECONDS))

    async def flush(self, patience: float = 10.0) -> bool:
        """Whether the state as it is now has reached the disk."""
        wanted = self.state.generation
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                while self.stored < wanted and not self.store_error:
                    self._saved.clear()
                    await self._saved.wait()
        return self.stored >= wanted

    def desired(self) -> dict[str, Any]:
        """As of the last cycle, so that a loop that has stalled does not renew the lease."""
        lease = getattr(self._driver.options, "lease", DEFAULT_LEASE)
        return self._desired.document(self.rules, self.state, self.plan_in_use(), self.wall, lease)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=_SECONDS_TO_WRAP_UP)
        with suppress(Exception):
            await self._in_time(self._driver.close())
        self._disk.shutdown(wait=False)

    def _spawn(self, work: Coroutine[Any, Any, Result]) -> asyncio.Task[Result]:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
        return task

    async def _in_time(self, call: Coroutine[Any, Any, Result]) -> Result:
        # Not asyncio.timeout, which would wait for a driver that ignores being cancelled.
        task = self._spawn(call)
        await asyncio.wait([task], timeout=self.rules.call_timeout + _SECONDS_TO_WRAP_UP)
        if task.cancel() or task.cancelled():
            raise TimeoutError(f"no answer within {self.rules.call_timeout:g} s")
        return task.result()

    def _announce(self) -> None:
        if type(self._driver).announce is not Driver.announce:
            self._driver.announce(self.desired())

    async def _send(self, command: Command) -> None:
        links = [hold.link for hold in command.holds]
        settings = {hold.link.id: hold.settings for hold in command.holds}
        errors = []
        try:
            self._announce()
            await self._in_time(self._driver.switch(command.step, links, settings))
        # A driver may be anyone's code, and the loop must outlive it.
        except Exception as error:
            errors.append(describe(error))
        self.journal.outcome(command.step, errors)
        self._answers.append(Answer(command.links, ok=not errors))
        self.nudge.set()

    def _watch(self, links: Iterable[str]) -> None:
        ticks, due = self._loop.time(), []
        self._asked = {link: self._asked[link] for link in links if link in self._asked}
        for link in links:
            hold, (at, cycle) = self.state.holds[link], self._asked.get(link, (ticks, -1))
            busy = hold.calls_under_way or link in self._being_read
            if not busy and (cycle < hold.cycle or ticks - at >= 0.9 * _WATCH_SECONDS):
                due.append(link)
                self._asked[link] = (ticks, self.state.cycle)
        if due:
            self._being_read.update(due)
            self._spawn(self._read_watched(due))

    async def _read_watched(self, links: list[str]) -> None:
        try:
            await self._read(links, "watch")
        finally:
            self._being_read.difference_update(links)

    async def _keep_polling(self) -> None:
        while True:
            self._poll_now.clear()
            await self._read(links := self.rules.links.keys() | self.state.holds.keys(), "poll")
            for gone in self.sightings.keys() - links - self.rules.links.keys():
                del self.sightings[gone]
            self.polled = True
            await wait_for_event(self._poll_now, self.rules.poll_interval)

    async def _read(self, ids: Iterable[str], topic: str) -> None:
        holds, known, at, cycle = self.state.holds, self.rules.links, self._loop.time(), self.state.cycle
        links = [
            holds[link].link if link in holds else known[link]
            for link in sorted(ids)
            if link in holds or link in known
        ]
        try:
            self._announce()
            found = await self._in_time(self._driver.read(links))
            errors = [describe(result) for result in found.values() if not isinstance(result, Reading)]
        except Exception as error:
            found, errors = {}, [describe(error)]
        self.journal.outcome("read", errors, topic)
        for link, reading in found.items():
            last = self.sightings.get(link)
            if isinstance(reading, Reading) and (last is None or (last.at, last.cycle) <= (at, cycle)):
                self.sightings[link] = Sighting(reading, at, cycle)
        self.nudge.set()

    async def _keep_saving(self) -> None:
        while await self._unsaved.wait():
            self._unsaved.clear()
            if (state := self.state).generation <= self.stored and not self.store_error:
                continue
            try:
                await self._loop.run_in_executor(self._disk, self._store.save, state)
                self.stored, self.store_error = state.generation, None
            except Exception as error:
                self.store_error = describe(error)
            self.journal.outcome("storing the state", filter(None, [self.store_error]))
            self._saved.set()
            self.nudge.set()
            if self.store_error:
                await asyncio.sleep(_SAVE_RETRY_SECONDS)
                self._unsaved.set()


async def wait_for_event(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()

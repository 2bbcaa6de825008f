"""Runs the controller against a driver and the disk. A cycle waits for neither."""

import asyncio
import math
import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from mmcfs_daemon.control.controller import Decision, decide
from mmcfs_daemon.control.observations import Observations
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import State
from mmcfs_daemon.drivers.base import DEFAULT_LEASE, Driver
from mmcfs_daemon.drivers.devices import DeviceDriver
from mmcfs_daemon.drivers.dry_run import DryRunDriver
from mmcfs_daemon.errors import InputError, describe
from mmcfs_daemon.service.desired_state import DesiredState
from mmcfs_daemon.service.driver_calls import DriverCalls
from mmcfs_daemon.service.logs.history import Logbook
from mmcfs_daemon.service.logs.journal import Journal
from mmcfs_daemon.service.storage.state_file import StateStore

# Waits are monotonic and short, and each cycle asks the wall clock anew, so a clock step cannot stall it.
CYCLE_SECONDS = 1.0
_SAVE_RETRY_SECONDS = 5.0
_FLUSH_SECONDS = 10.0


@dataclass
class StandbyLink:
    """What the standby last said. Its ticks and generations count only if they came from this ``process``."""

    process: str = field(default_factory=lambda: secrets.token_hex(8))
    heard: float = -math.inf
    copied: int = -1
    trouble: str | None = None


class Switchboard:
    def __init__(self, driver: Driver, store: StateStore, rules: Rules, state: State, wall: datetime) -> None:
        self.rules, self.state, self.mode, self.wall = rules, state, state.mode, wall
        self.journal, self.history = Journal(), Logbook(store.folder)
        self.holds, self.standby = dict(state.holds), StandbyLink()
        self.polled = False
        self.stored = -1
        self.store_error: str | None = None
        self.nudge = asyncio.Event()
        self._driver, self.store = driver, store
        self._loop = asyncio.get_running_loop()
        self.ticks = self._loop.time()
        self.forgotten: set[str] = set()
        self._desired = DesiredState()
        self.calls = DriverCalls(driver, rules.call_timeout, self.journal, self._announce, self.nudge.set)
        self._tasks: list[asyncio.Task[None]] = []
        self._poll_now, self._unsaved, self._saved = asyncio.Event(), asyncio.Event(), asyncio.Event()
        # Its own thread, which no hung name lookup can take.
        self._disk = ThreadPoolExecutor(1)
        if isinstance(driver, DryRunDriver):
            driver.assume(state.switched.values())

    @property
    def readable(self) -> set[str]:
        oldest = self.ticks - self.rules.reading_max_age
        return {link for link, timed in self.calls.readings.items() if timed.at >= oldest}

    def start(self) -> None:
        self._unsaved.set()
        self._tasks = [
            asyncio.create_task(work)
            for work in (self._keep_saving(), self._keep_polling(), self._keep_history())
        ]

    def use(self, rules: Rules) -> None:
        self.rules = rules
        self._poll_now.set()

    def follow(self, reloaded: Driver) -> None:
        """Take over a reloaded config's devices. Raises ``InputError`` if links of a changed one sleep."""
        if isinstance(self._driver, DeviceDriver) and isinstance(reloaded, DeviceDriver):
            self._driver.follow(reloaded, [sleeper.link for sleeper in self.state.sleepers.values()])
            if self.store.note_needs(self._driver.waking_needs()):
                # Stored at once, or a restart would take the new devices for a change of driver.
                self.state = replace(self.state, generation=self.state.generation + 1)
                self._unsaved.set()

    def cycle(self, wall: datetime, **more: Any) -> Decision:
        """``more`` are the observations that come from elsewhere: of the load, the plans and the proofs."""
        self.nudge.clear()
        seen = Observations(
            readings=self.calls.readings,
            ends=self.calls.ends,
            answers=self.calls.take_answers(),
            stored=min(self.stored, self.standby.copied) if self.rules.lease else self.stored,
            standby_heard=self.standby.heard,
            standby_trouble=self.standby.trouble,
            holds=self.holds,
            store_error=self.store_error,
            mode=self.mode,
            forgotten=frozenset(self.forgotten),
            **more,
        )
        self.ticks = self._loop.time()
        decision = decide(self.rules, self.state, wall, self.ticks, seen)
        self.forgotten.clear()
        self.state, self.wall = decision.state, wall
        self.holds = dict(self.state.holds)
        for power in decision.card_commands:
            self.calls.send_cards(power)
        for command in decision.commands:
            self.calls.send(command)
        if self.state.generation > self.stored:
            self._unsaved.set()
        self.calls.watch(decision.watch, self.state)
        self.journal.record(decision)
        self.history.record(decision, wall)
        return decision

    async def rest(self, until: float) -> None:
        """Until there is news, or the next cycle is due."""
        await wait_for_event(self.nudge, min(until - self._loop.time(), CYCLE_SECONDS))

    async def flush(self) -> bool:
        """Whether the state as it is now has reached the disk."""
        wanted = self.state.generation
        with suppress(TimeoutError):
            async with asyncio.timeout(_FLUSH_SECONDS):
                while self.stored < wanted and not self.store_error:
                    self._saved.clear()
                    await self._saved.wait()
        return self.stored >= wanted

    def desired(self) -> dict[str, Any]:
        """As of the last cycle, so that a loop that has stalled does not renew the lease."""
        lease = getattr(self._driver.options, "lease", DEFAULT_LEASE)
        return self._desired.document(self.rules, self.state, self.wall, lease)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await self.calls.close()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        with suppress(TimeoutError):
            await asyncio.wait_for(self.save_history(), _SAVE_RETRY_SECONDS)
        self._disk.shutdown(wait=False)

    async def save_history(self) -> None:
        if self.history.unsaved:
            self.history.unsaved = False
            try:
                await self._loop.run_in_executor(self._disk, self.history.save, self.history.entries)
            except InputError as error:
                self.history.unsaved = True
                self.journal.failed("storing the history", [describe(error)])

    def outrank(self, generation: int) -> None:
        """A controller that the standby has talked to takes nothing with a lower generation than that."""
        if generation >= self.state.generation:
            self.state = replace(self.state, generation=generation + 1)
            self._unsaved.set()

    async def _keep_history(self) -> None:
        while True:
            await asyncio.sleep(_SAVE_RETRY_SECONDS)
            await self.save_history()

    def _announce(self) -> None:
        if type(self._driver).announce is not Driver.announce:
            self._driver.announce(self.desired())

    async def _keep_polling(self) -> None:
        while True:
            self._poll_now.clear()
            await self.calls.poll(self.rules, self.state)
            self.journal.warn(self.calls.readings, self.rules)
            self.polled = True
            self.nudge.set()
            await wait_for_event(self._poll_now, self.rules.poll_interval)

    async def _keep_saving(self) -> None:
        while await self._unsaved.wait():
            self._unsaved.clear()
            if (state := self.state).generation <= self.stored and not self.store_error:
                continue
            try:
                await self._loop.run_in_executor(self._disk, self.store.save, state)
                self.stored, self.store_error = state.generation, None
            except Exception as error:
                self.store_error = describe(error)
            self.journal.failed("storing the state", filter(None, [self.store_error]))
            self._saved.set()
            self.nudge.set()
            if self.store_error:
                await asyncio.sleep(_SAVE_RETRY_SECONDS)
                self._unsaved.set()


async def wait_for_event(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()

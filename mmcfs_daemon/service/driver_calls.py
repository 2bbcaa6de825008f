"""Calls to the driver, each in a task of its own with a deadline, and what they have brought back."""

import asyncio
from collections.abc import Callable, Collection, Coroutine, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any, TypeVar, cast

from mmcfs_daemon.control.controller import Command
from mmcfs_daemon.control.observations import Answer, Reading, TimedEnds, TimedReading
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import CardOff, Sleeper, State, Step
from mmcfs_daemon.drivers.base import DEFAULT_LEASE, Driver
from mmcfs_daemon.drivers.devices import DeviceDriver
from mmcfs_daemon.drivers.portions import WAKING_STEPS, Portions
from mmcfs_daemon.errors import describe
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.link import Link, ports_of
from mmcfs_daemon.service.desired_state import DesiredState
from mmcfs_daemon.service.logs.journal import Journal

Result = TypeVar("Result")

# A little under a cycle, so that each cycle reads the links in mid-switch.
_WATCH_SECONDS = 0.9
# Lets a driver time out its slow devices itself, and still report on the others.
_SECONDS_TO_WRAP_UP = 1.0


class DriverCalls:
    """``before`` runs ahead of each call, and ``after`` when there is news."""

    def __init__(
        self,
        driver: Driver,
        timeout: float,
        journal: Journal,
        before: Callable[[], None],
        after: Callable[[], None],
    ) -> None:
        self.readings: dict[str, TimedReading] = {}
        self.ends: dict[str, TimedEnds] = {}
        self._driver, self._timeout, self._journal, self._before, self._after = (
            driver,
            timeout,
            journal,
            before,
            after,
        )
        self._loop = asyncio.get_running_loop()
        self._answers: list[Answer] = []
        self._tasks: set[asyncio.Task[Any]] = set()
        self._asked: dict[str, tuple[float, int]] = {}
        self._being_watched: set[str] = set()
        self._keeps_own_time = isinstance(driver, DeviceDriver)
        self._portions = Portions(timeout)
        self._polled: list[Link] = []
        self._cycle = 0
        self._catching_up: set[str] = set()

    def take_answers(self) -> list[Answer]:
        answers, self._answers = self._answers, []
        return answers

    def send(self, command: Command[Sleeper]) -> None:
        settings = {sleeper.link.id: sleeper.settings for sleeper in command.sleepers}
        for links in self._driver.independent([_to_switch(sleeper) for sleeper in command.sleepers]):
            self._spawn(self._switch(command.step, links, settings))

    def send_cards(self, command: Command[CardOff]) -> None:
        for cards in self._by_device(each.card for each in command.sleepers):
            self._spawn(self._power(command.step, cards))

    def watch(self, links: Collection[str], state: State) -> None:
        """Read these as soon as their calls have ended, and then every second."""
        ticks, due, self._cycle = self._loop.time(), [], state.cycle
        self._asked = {link: self._asked[link] for link in links if link in self._asked}
        for link in sorted(links):
            sleeper, (at, cycle) = state.switched[link], self._asked.get(link, (ticks, -1))
            busy = sleeper.calls_under_way or link in self._being_watched
            if not busy and (cycle < sleeper.cycle or ticks - at >= _WATCH_SECONDS):
                due.append(sleeper.unit)
                self._asked[link] = (ticks, state.cycle)
        for group in self._groups(due):
            self._being_watched.update(link.id for link in group)
            self._spawn(self._read(group, state.cycle, watched=True))

    async def poll(self, rules: Rules, state: State) -> None:
        """Read every link and card that is not dark. A sleeper is read at the ports it was chosen with."""
        switched = {name: each.unit for name, each in state.switched.items()}
        units = {**rules.links_to_read, **rules.cards_to_switch, **switched}
        for seen in (self.readings, self.ends):
            for gone in seen.keys() - units.keys():
                del seen[gone]
        lit = [units[name] for name in sorted(units.keys() - state.dark)]
        self._polled = [unit for unit in lit if isinstance(unit, Link)]
        await asyncio.gather(*(self._spawn(self._read(group, state.cycle)) for group in self._groups(lit)))

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=_SECONDS_TO_WRAP_UP)
        with suppress(Exception):
            await self._in_time(self._driver.close())

    def _groups(self, units: Sequence[Link | Card]) -> Iterator[Sequence[Link] | Sequence[Card]]:
        if links := [unit for unit in units if isinstance(unit, Link)]:
            yield from self._driver.independent(links)
        yield from self._by_device(unit for unit in units if isinstance(unit, Card))

    def _by_device(self, cards: Iterable[Card]) -> Iterable[Sequence[Card]]:
        """A controller gets one call for all."""
        groups: dict[str, list[Card]] = {}
        for card in cards:
            groups.setdefault(card.device if self._keeps_own_time else "", []).append(card)
        return groups.values()

    def _spawn(self, work: Coroutine[Any, Any, Result]) -> asyncio.Task[Result]:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
        return task

    async def _in_time(self, call: Coroutine[Any, Any, Result]) -> Result:
        # Not asyncio.timeout, which would wait for a driver that ignores being cancelled.
        task = self._spawn(call)
        await asyncio.wait([task], timeout=self._timeout + _SECONDS_TO_WRAP_UP)
        if task.cancel() or task.cancelled():
            raise TimeoutError(f"no answer within {self._timeout:g} s")
        return task.result()

    async def _switch(self, step: Step, links: Sequence[Link], settings: Mapping[str, Any]) -> None:
        began, by_id = self._loop.time(), {link.id: link for link in links}
        unanswered = set(by_id)

        async def in_time(portion: Sequence[str]) -> bool:
            own = {link: settings[link] for link in portion}
            error = await self._call(
                step, lambda: self._driver.switch(step, [by_id[link] for link in own], own)
            )
            if isinstance(error, TimeoutError):
                return False
            unanswered.difference_update(portion)
            self._answer(step, portion, ok=error is None)
            return True

        if step in WAKING_STEPS and not self._keeps_own_time:
            await self._portions.work_through(by_id, in_time, patience=0)
        else:
            await in_time(list(by_id))
        if unanswered:
            self._answer(step, unanswered, ok=False)
        if self._keeps_own_time and self._loop.time() - began > self._timeout:
            self._catch_up(links)

    async def _power(self, step: Step, cards: Sequence[Card]) -> None:
        # A card has nothing to restore. In that step it is only watched, for a call that may act late.
        error = (
            None
            if step is Step.RESTORE
            else await self._call(step, lambda: self._driver.switch_cards(step, cards))
        )
        self._answer(step, [card.id for card in cards], ok=error is None)

    async def _call(self, step: Step, call: Callable[[], Coroutine[Any, Any, None]]) -> Exception | None:
        try:
            self._before()
            await (call() if self._keeps_own_time else self._in_time(call()))
        # A driver may be anyone's code, and the loop must outlive it.
        except Exception as error:
            self._journal.failed(step, [describe(error)])
            return error
        return None

    def _answer(self, step: Step, links: Collection[str], ok: bool) -> None:
        self._answers.append(Answer(step, frozenset(links), ok=ok))
        self._after()

    def _catch_up(self, switched: Sequence[Link]) -> None:
        """A device may answer no reading while it commits, so read its links before the next commit."""
        devices = {port.device for link in switched for port in ports_of(link)}
        oldest, due = self._loop.time() - self._timeout, []
        for link in self._polled:
            last = self.readings.get(link.id)
            stale = last is not None and last.at < oldest and link.id not in self._catching_up
            if stale and any(port.device in devices for port in ports_of(link)):
                due.append(link)
        for group in self._groups(due):
            self._catching_up.update(ids := [link.id for link in group])
            task = self._spawn(self._read(group, self._cycle))
            task.add_done_callback(partial(self._caught_up, ids))

    def _caught_up(self, links: Sequence[str], _: object) -> None:
        self._catching_up.difference_update(links)

    async def _read(self, units: Sequence[Any], cycle: int, watched: bool = False) -> None:
        """They are all links, or all cards."""
        at, read = (
            self._loop.time(),
            self._driver.read_cards if isinstance(units[0], Card) else self._driver.read,
        )
        try:
            self._before()
            found = await self._in_time(read(units))
            errors = [describe(result) for result in found.values() if not isinstance(result, Reading)]
        except Exception as error:
            found, errors = {}, [describe(error)]
        self._journal.failed("read", errors)
        for link, result in found.items():
            if isinstance(result, Reading) and _is_newer(at, cycle, self.readings.get(link)):
                self.readings[link] = TimedReading(result, at, cycle)
            if (ends := getattr(result, "ends_shut", None)) and _is_newer(at, cycle, self.ends.get(link)):
                self.ends[link] = TimedEnds(ends, at, cycle)
        if watched:
            self._being_watched.difference_update(unit.id for unit in units)
        self._after()


def _is_newer(at: float, cycle: int, last: TimedReading | TimedEnds | None) -> bool:
    return last is None or (last.at, last.cycle) <= (at, cycle)


def _to_switch(sleeper: Sleeper) -> Link:
    """Without the interface of an end that is no longer ours to enable."""
    if sleeper.step is not Step.ENABLE or sleeper.enabled_end is None:
        return sleeper.link
    return (
        replace(sleeper.link, target_interface=None)
        if sleeper.enabled_end
        else replace(sleeper.link, source_interface=None)
    )


async def look_at(
    driver: Driver, rules: Rules, state: State, units: Sequence[Link | Card]
) -> dict[str, Reading | str]:
    """Once, without a daemon. By id, a reading or the reason why there is none."""
    # Generation 0 is older than anything a daemon has sent, so no controller acts on it.
    driver.announce(
        DesiredState().document(rules, replace(state, generation=0), datetime.now(UTC), DEFAULT_LEASE)
    )
    found: dict[str, Reading | str] = {unit.id: f"the driver says nothing of {unit.id}" for unit in units}
    for kind, read in ((Link, driver.read), (Card, driver.read_cards)):
        if some := [unit for unit in units if isinstance(unit, kind)]:
            try:
                results = await asyncio.wait_for(read(cast(Any, some)), 2 * driver.options.timeout)
                found |= {
                    name: each if isinstance(each, Reading) else describe(each)
                    for name, each in results.items()
                }
            except Exception as error:
                found |= dict.fromkeys((unit.id for unit in some), describe(error))
    return found

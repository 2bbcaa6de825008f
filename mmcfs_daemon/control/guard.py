"""Reasons for doubt, each of which wakes every link, and the hold-down that follows."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import StrEnum
from functools import partial
from typing import NamedTuple

from mmcfs_daemon.control.admission import above
from mmcfs_daemon.control.links import Cycle
from mmcfs_daemon.control.observations import Load
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import HoldDown, Phase, Sleeper, State, Step
from mmcfs_daemon.control.weights import differences
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.wording import listed

_TRIPS_ARE_FORGOTTEN_AFTER = 12 * 3600.0
_MOST_DOUBLINGS = 4


class Cause(StrEnum):
    FAILURE = "failure"
    SURGE = "surge"
    STALE = "stale"
    MISSING = "missing"
    UNREADABLE = "unreadable"
    DRIVER = "driver"
    INTERFERENCE = "interference"
    STORAGE = "storage"
    TOPOLOGY = "topology"


class Doubt(NamedTuple):
    cause: Cause
    reason: str


def links_down(state: State, cycle: Cycle) -> frozenset[str]:
    """The links that failed or that someone else shut. One that cannot be read stays as it was."""
    load = cycle.observed.load
    down = set()
    for link in cycle.rules.links:
        sleeper, reading = state.sleepers.get(link), cycle.latest(link)
        was_down = link in state.down
        if sleeper is None or sleeper.step is None:
            silent = load is None or link not in load.utilization
            by_telemetry = load is not None and link in load.down and link not in state.just_woken
            unknown = reading is None or (silent and cycle.rules.guard.measured)
            is_down = by_telemetry or (reading is not None and not reading.awake) or (was_down and unknown)
        elif sleeper.phase is Phase.WAKING:
            is_down = was_down or _stays_dark(sleeper, cycle)
        elif sleeper.step is Step.DRAIN and sleeper.confirmed_at is None:
            # The drain itself may have restarted the adjacency. If that stays away, the step times out.
            is_down = reading is not None and any(reading.shut)
        else:
            is_down = not sleeper.shut_by_us and reading is not None and (not reading.up or any(reading.shut))
        if is_down:
            down.add(link)
    return frozenset(down)


def _stays_dark(sleeper: Sleeper, cycle: Cycle) -> bool:
    """It was enabled as asked and never came up, so it has failed while it slept."""
    reading = cycle.latest(sleeper.link.id)
    return sleeper.overdue and reading is not None and not reading.up and not any(reading.shut)


def find_doubt(state: State, down: frozenset[str], cycle: Cycle) -> Doubt | None:
    return next(_doubts(state, down, cycle), None)


def _doubts(state: State, down: frozenset[str], cycle: Cycle) -> Iterator[Doubt]:
    if failed := down - state.down:
        yield Doubt(Cause.FAILURE, f"{_named(failed)} went down, and not by mmcfs")
    if cycle.rules.guard.measured:
        yield from _in_telemetry(state, down, cycle)
    if unread := {link for link in cycle.rules.links if link not in down and cycle.latest(link) is None}:
        yield Doubt(Cause.UNREADABLE, f"the driver cannot read {_named(unread)}")
    for link, sleeper in state.sleepers.items():
        if link in cycle.rules.links and (doubt := _in_switching(sleeper, cycle)):
            yield doubt
    if cycle.rules.schedule.under_ecmp:
        readings = {link: reading for link in cycle.rules.links if (reading := cycle.latest(link))}
        yield from (Doubt(Cause.TOPOLOGY, text) for text in differences(readings, cycle.rules))
    if cycle.observed.store_error:
        yield Doubt(Cause.STORAGE, f"the state cannot be stored: {cycle.observed.store_error}")


def _in_telemetry(state: State, down: frozenset[str], cycle: Cycle) -> Iterator[Doubt]:
    load, guard = cycle.observed.load, cycle.rules.guard
    if load is None:
        yield Doubt(Cause.STALE, "there is no telemetry yet")
        return
    if cycle.now.ticks - load.at > guard.max_age:
        yield Doubt(Cause.STALE, f"telemetry is more than {guard.max_age:g} s old")
    window = cycle.rules.schedule.window_at(cycle.now.wall)
    expected = window.envelope if window else Envelope()
    if hot := above(partial(expected.limit, highest=guard.limit), load, cycle.rules):
        limit = f"its envelope of {hot.percent}" if hot.limit > guard.limit else f"the {hot.percent} limit"
        yield Doubt(Cause.SURGE, f"{hot.link} is at {hot}, above {limit}")
    if missing := lacking_data(state, down, cycle.rules, load):
        yield Doubt(Cause.MISSING, f"telemetry has no data for {_named(missing)}")


def lacking_data(state: State, down: frozenset[str], rules: Rules, load: Load) -> set[str]:
    return rules.links.keys() - load.utilization.keys() - down - state.touched - state.just_woken.keys()


def _in_switching(sleeper: Sleeper, cycle: Cycle) -> Doubt | None:
    link, reading, timeout = sleeper.link.id, cycle.read_back(sleeper), cycle.rules.switching.timeout
    if sleeper.phase is Phase.WAKING:
        stuck = sleeper.overdue and sleeper.shut_by_us and not _stays_dark(sleeper, cycle)
        stuck |= sleeper.overdue and sleeper.step is Step.RESTORE and _timed_out(sleeper, cycle)
        last = cycle.latest(link)
        why = f": {'; '.join(last.not_forwarding)}" if last and last.not_forwarding else ""
        return Doubt(Cause.DRIVER, f"{link} will not wake{why}") if stuck else None
    if reading and sleeper.phase is Phase.ASLEEP and not all(reading.shut):
        return Doubt(Cause.INTERFERENCE, f"{link} was woken, and not by mmcfs")
    if reading and not any(reading.shut) and _undrained(sleeper, reading.drained):
        return Doubt(Cause.INTERFERENCE, f"{link} got its metric back, and not by mmcfs")
    if sleeper.confirmed_at is None and _timed_out(sleeper, cycle):
        return Doubt(Cause.DRIVER, f"{link} did not {sleeper.step or 'answer'} within {timeout:g} s")
    return None


def _timed_out(sleeper: Sleeper, cycle: Cycle) -> bool:
    return not sleeper.in_first_call and cycle.now.passed(sleeper.since + cycle.rules.switching.timeout)


def _undrained(sleeper: Sleeper, drained: tuple[bool, ...]) -> bool:
    if sleeper.step is Step.DRAIN:
        return sleeper.confirmed_at is not None and not all(drained)
    # A controller may report a link as only partly drained while it shuts it.
    return sleeper.step is Step.SHUT and bool(drained) and not any(drained)


def with_hold_down(state: State, doubt: Doubt | None, tripped: bool, cycle: Cycle) -> State:
    """Sleep waits until there has been no doubt for a while, and twice as long after each recent trip."""
    ticks, wait = cycle.now.ticks, state.hold_down
    if tripped:
        recent = state.recent_trips if ticks - state.last_trip < _TRIPS_ARE_FORGOTTEN_AFTER else 0
        state = replace(state, recent_trips=recent + 1, last_trip=ticks)
    # Also with nothing asleep: after a failure, the measured load needs time to show the new routes.
    failure = doubt is not None and doubt.cause is Cause.FAILURE
    if doubt and (tripped or failure):
        seconds = cycle.rules.guard.hold_down * 2 ** min(
            state.recent_trips - 1 if tripped else 0, _MOST_DOUBLINGS
        )
        wait = HoldDown(max(seconds, wait.seconds if wait else 0), doubt.reason)
    if wait is None:
        return state
    if doubt and not failure:
        return replace(state, hold_down=replace(wait, until=None))
    until = ticks + wait.seconds if wait.until is None else wait.until
    return replace(state, hold_down=None if cycle.now.passed(until) else replace(wait, until=until))


def busiest(utilization: Mapping[str, float]) -> tuple[str, float]:
    return max(utilization.items(), key=lambda item: item[1], default=("", 0.0))


def _named(links: set[str] | frozenset[str]) -> str:
    return listed(sorted(links), most=3)

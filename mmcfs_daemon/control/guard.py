"""Reasons for doubt, each of which wakes every link, and the hold-down that follows."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

from mmcfs_daemon.control.links import Turn
from mmcfs_daemon.control.observations import Load
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import Hold, HoldDown, Phase, State, Step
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


class Trouble(NamedTuple):
    cause: Cause
    reason: str


def links_down(state: State, turn: Turn) -> frozenset[str]:
    """The links that failed or that someone else shut. One that cannot be read stays as it was."""
    load = turn.seen.load
    down = set()
    for link in turn.rules.links:
        hold, reading = state.holds.get(link), turn.latest(link)
        was_down = link in state.down
        if hold is None or hold.step is None:
            silent = load is None or link not in load.utilization
            by_telemetry = load is not None and link in load.down and link not in state.settling
            unknown = reading is None or (silent and turn.rules.guard.measured)
            is_down = by_telemetry or (reading is not None and not reading.awake) or (was_down and unknown)
        elif hold.phase is Phase.WAKING:
            is_down = was_down or _stays_dark(hold, turn)
        else:
            is_down = not hold.shut_by_us and reading is not None and (not reading.up or any(reading.shut))
        if is_down:
            down.add(link)
    return frozenset(down)


def _stays_dark(hold: Hold, turn: Turn) -> bool:
    """It was enabled as asked and never came up, so it has failed while it slept."""
    reading = turn.latest(hold.link.id)
    return hold.overdue and reading is not None and not reading.up and not any(reading.shut)


def find_trouble(state: State, down: frozenset[str], turn: Turn) -> Trouble | None:
    return next(_troubles(state, down, turn), None)


def _troubles(state: State, down: frozenset[str], turn: Turn) -> Iterator[Trouble]:
    if failed := down - state.down:
        yield Trouble(Cause.FAILURE, f"{_named(failed)} went down, and not by mmcfs")
    if turn.rules.guard.measured:
        yield from _in_telemetry(state, down, turn)
    if unread := {link for link in turn.rules.links if link not in down and turn.latest(link) is None}:
        yield Trouble(Cause.UNREADABLE, f"the driver cannot read {_named(unread)}")
    for link, hold in state.holds.items():
        if link in turn.rules.links and (trouble := _in_switching(hold, turn)):
            yield trouble
    if turn.seen.store_error:
        yield Trouble(Cause.STORAGE, f"the state cannot be stored: {turn.seen.store_error}")


def _in_telemetry(state: State, down: frozenset[str], turn: Turn) -> Iterator[Trouble]:
    load, guard = turn.seen.load, turn.rules.guard
    if load is None:
        yield Trouble(Cause.STALE, "there is no telemetry yet")
        return
    if turn.now.ticks - load.at > guard.max_age:
        yield Trouble(Cause.STALE, f"telemetry is more than {guard.max_age:g} s old")
    link, share = busiest(load.utilization)
    if share > guard.limit:
        yield Trouble(
            Cause.SURGE, f"{link} is at {above(share, guard.limit)}, above the {100 * guard.limit:g}% limit"
        )
    if missing := lacking_data(state, down, turn.rules, load):
        yield Trouble(Cause.MISSING, f"telemetry has no data for {_named(missing)}")


def lacking_data(state: State, down: frozenset[str], rules: Rules, load: Load) -> set[str]:
    return rules.links.keys() - load.utilization.keys() - down - state.touched - state.settling.keys()


def _in_switching(hold: Hold, turn: Turn) -> Trouble | None:
    link, reading, timeout = hold.link.id, turn.read_back(hold), turn.rules.switching.timeout
    if hold.phase is Phase.WAKING:
        stuck = hold.overdue and hold.shut_by_us and not _stays_dark(hold, turn)
        stuck |= hold.overdue and hold.step is Step.RESTORE and turn.now.passed(hold.since + timeout)
        return Trouble(Cause.DRIVER, f"{link} will not wake") if stuck else None
    if reading and hold.phase is Phase.ASLEEP and not all(reading.shut):
        return Trouble(Cause.INTERFERENCE, f"{link} was woken, and not by mmcfs")
    if reading and not any(reading.shut) and _undrained(hold, reading.drained):
        return Trouble(Cause.INTERFERENCE, f"{link} got its metric back, and not by mmcfs")
    if hold.reached is None and turn.now.passed(hold.since + timeout):
        return Trouble(Cause.DRIVER, f"{link} did not {hold.step or 'answer'} within {timeout:g} s")
    return None


def _undrained(hold: Hold, drained: tuple[bool, ...]) -> bool:
    if hold.step is Step.DRAIN:
        return hold.reached is not None and not all(drained)
    # A controller may report a link as only partly drained while it shuts it.
    return hold.step is Step.SHUT and bool(drained) and not any(drained)


def held_down(state: State, trouble: Trouble | None, tripped: bool, turn: Turn) -> State:
    """Sleep waits until there has been no trouble for a while, and twice as long after each recent trip."""
    ticks, wait = turn.now.ticks, state.hold_down
    if tripped:
        recent = state.recent_trips if ticks - state.last_trip < _TRIPS_ARE_FORGOTTEN_AFTER else 0
        state = replace(state, recent_trips=recent + 1, last_trip=ticks)
    # Also with nothing asleep: after a failure, the measured load needs time to show the new routes.
    failure = trouble is not None and trouble.cause is Cause.FAILURE
    if trouble and (tripped or failure):
        seconds = turn.rules.guard.hold_down * 2 ** min(
            state.recent_trips - 1 if tripped else 0, _MOST_DOUBLINGS
        )
        wait = HoldDown(max(seconds, wait.seconds if wait else 0), trouble.reason)
    if wait is None:
        return state
    if trouble and not failure:
        return replace(state, hold_down=replace(wait, until=None))
    until = ticks + wait.seconds if wait.until is None else wait.until
    return replace(state, hold_down=None if turn.now.passed(until) else replace(wait, until=until))


def busiest(utilization: Mapping[str, float]) -> tuple[str, float]:
    return max(utilization.items(), key=lambda item: item[1], default=("", 0.0))


def above(share: float, limit: float) -> str:
    """With enough digits to tell it from the limit."""
    return f"{share:.{0 if round(100 * share) > 100 * limit + 1e-9 else 2}%}"


def _named(links: set[str] | frozenset[str]) -> str:
    return listed(sorted(links), most=3)

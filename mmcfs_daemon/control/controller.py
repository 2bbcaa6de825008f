"""One cycle of control: (state, now, observations) -> (state, actions, reason)."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from mmcfs_daemon.control.schedule import Schedule, Window


@dataclass(frozen=True)
class State:
    """``owned`` are the links that were told to sleep and have not been seen awake since being woken."""

    owned: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Observations:
    """The links that the driver reports asleep, and those that each alpha's finished plan lets sleep."""

    asleep: frozenset[str]
    plans: Mapping[float, frozenset[str]]
    stopping: bool = False


@dataclass(frozen=True)
class Actions:
    wake: frozenset[str] = frozenset()
    sleep: frozenset[str] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.wake or self.sleep)


@dataclass(frozen=True)
class Decision:
    state: State
    actions: Actions
    reason: str


def decide(schedule: Schedule, state: State, now: datetime, seen: Observations) -> Decision:
    """Wake before sleeping, so that the links carrying traffic always include those of one plan."""
    wanted, reason = _wanted_asleep(schedule.window_at(now), seen)
    owned = state.owned & (seen.asleep | wanted)
    if strangers := seen.asleep - owned:
        # No plan allows for a link that someone else shut, and it is not ours to wake.
        wanted, reason = frozenset(), f"{min(strangers)} is off, and not by mmcfs"
    if overdue := (seen.asleep & owned) - wanted:
        return Decision(State(owned), Actions(wake=overdue), reason)
    return Decision(State(owned | wanted), Actions(sleep=wanted - seen.asleep), reason)


def alpha_in_force(schedule: Schedule, now: datetime) -> float:
    window = schedule.window_at(now)
    return window.alpha if window else 1.0


def _wanted_asleep(window: Window | None, seen: Observations) -> tuple[frozenset[str], str]:
    if seen.stopping:
        return frozenset(), "the daemon is stopping"
    if window is None:
        return frozenset(), "no window is open"
    if window.alpha not in seen.plans:
        return frozenset(), f"window {window.name} has no plan yet"
    return seen.plans[window.alpha], f"window {window.name} is open, at alpha {window.alpha:g}"

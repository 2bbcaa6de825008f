"""One cycle of control: (state, now, observations) -> (state, commands, reason). Doubt wakes links."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

from mmcfs_daemon.control.allowance import NONE, Allowance, allowance
from mmcfs_daemon.control.guard import Trouble, above, busiest, find_trouble, held_down, links_down
from mmcfs_daemon.control.links import Turn, answered, is_due, sent, towards_awake, towards_sleep
from mmcfs_daemon.control.now import Now
from mmcfs_daemon.control.observations import Observations
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import Hold, Mode, Phase, State, Step
from mmcfs_daemon.network.link import ports_of

_WAKE_FIRST = (Step.ENABLE, Step.RESTORE, Step.DRAIN, Step.SHUT)


class Command(NamedTuple):
    step: Step
    holds: tuple[Hold, ...]

    @property
    def links(self) -> frozenset[str]:
        return frozenset(hold.link.id for hold in self.holds)


class Transition(NamedTuple):
    """``to`` is a phase, "overdue" for a slow wake, "down" for a link left so, or "forgotten"."""

    to: str
    links: tuple[str, ...]
    reason: str


@dataclass(frozen=True)
class Decision:
    """``watch`` are links in mid-switch, to be read often.

    Without new observations, nothing changes before the ticks ``again``.
    """

    state: State
    commands: tuple[Command, ...]
    transitions: tuple[Transition, ...]
    kind: str
    reason: str
    trip: Trouble | None
    watch: frozenset[str]
    again: float


def decide(rules: Rules, state: State, wall: datetime, ticks: float, seen: Observations) -> Decision:
    turn = Turn(rules, Now(wall, ticks), seen, state.cycle + 1, state.generation + 1)
    before = state
    state = replace(
        state,
        cycle=turn.cycle,
        mode=seen.mode,
        lost=state.lost and seen.mode is not Mode.RUNNING,
        holds=answered(state.holds, seen.answers, turn),
        settling={link: until for link, until in state.settling.items() if not turn.now.passed(until)},
    )
    down = links_down(state, turn)
    trouble = find_trouble(state, down, turn)
    allowed = _overruled(
        state, allowance(state.down.intersection(rules.links) if trouble else down, turn), seen
    )
    tripped = bool(trouble and allowed.keep & state.in_phase(Phase.DRAINING, Phase.ASLEEP))
    state = held_down(replace(state, down=down), trouble, tripped, turn)
    if allowed.in_window:
        if trouble:
            allowed = Allowance(trouble.cause, trouble.reason)
        elif state.hold_down:
            allowed = Allowance("hold-down", f"holding down after earlier trouble: {state.hold_down.reason}")
    state = _advanced(state, allowed, turn)
    state, allowed = _with_next_batch(state, allowed, turn)
    due = {link: sent(hold) for link, hold in state.holds.items() if is_due(hold, turn)}
    state = replace(state, holds={**state.holds, **due})
    if due or state.durable != before.durable:
        state = replace(state, generation=turn.generation)
    watch = (
        link for link, hold in state.holds.items() if hold.phase is not Phase.ASLEEP or hold.unsure_until
    )
    return Decision(
        state=state,
        commands=tuple(_commands(due)),
        transitions=tuple(_transitions(before, state, turn)),
        kind=allowed.kind,
        reason=allowed.reason,
        trip=trouble if tripped else None,
        watch=frozenset(watch),
        again=turn.now.alarm,
    )


def _overruled(state: State, allowed: Allowance, seen: Observations) -> Allowance:
    if seen.leaving:
        return Allowance("leaving", seen.leaving)
    if state.mode is Mode.WAKE_ALL:
        return Allowance("wake-all", "wake-all is in force, until resume")
    if state.mode is Mode.PAUSED and allowed.plan:
        return replace(allowed, keep=allowed.keep & state.in_phase(Phase.ASLEEP), start=NONE)
    return allowed


def _advanced(state: State, allowed: Allowance, turn: Turn) -> State:
    holds, settling = {}, dict(state.settling)
    for link, hold in state.holds.items():
        if hold.overdue and link in turn.seen.forgotten:
            continue
        if link in allowed.keep and hold.phase is not Phase.WAKING and _same_ports(hold, turn):
            holds[link] = towards_sleep(hold, turn)
        elif waking := towards_awake(hold, _why_wake(hold, allowed, state, turn), turn):
            holds[link] = waking
        elif hold.step and turn.rules.guard.measured:
            settling[link] = turn.now.ticks + turn.rules.guard.max_age
            turn.now.passed(settling[link])
    return replace(state, holds=holds, settling=settling)


def _same_ports(hold: Hold, turn: Turn) -> bool:
    current = turn.rules.links.get(hold.link.id)
    return current is hold.link or (
        current is not None and set(ports_of(current)) == set(ports_of(hold.link))
    )


def _why_wake(hold: Hold, allowed: Allowance, state: State, turn: Turn) -> str:
    if not turn.seen.leaving and not _same_ports(hold, turn):
        return "the topology no longer has this link on these ports"
    if hold.link.id not in allowed.plan:
        return allowed.reason
    paused = state.mode is Mode.PAUSED and hold.phase is not Phase.ASLEEP
    return "sleeping is paused" if paused else allowed.why_early


def _with_next_batch(state: State, allowed: Allowance, turn: Turn) -> tuple[State, Allowance]:
    """Wake before sleeping, so that the links carrying traffic always include those of one plan."""
    if state.mode is Mode.PAUSED or not state.in_phase(Phase.AWAKE, Phase.DRAINING, Phase.ASLEEP):
        state = replace(state, admitted=NONE)
    if state.mode is Mode.PAUSED and allowed.plan:
        return state, replace(allowed, kind="paused", reason="sleeping is paused, until resume")
    waiting = sorted(allowed.start - state.holds.keys())
    # A link that is down, or gone from the topology, is in no plan's network, and may never wake.
    written_off = {
        link
        for link, hold in state.holds.items()
        if hold.overdue and (link in state.down or link not in turn.rules.links)
    }
    if not waiting or state.settling or state.holds.keys() - state.in_phase(Phase.ASLEEP) - written_off:
        return state, allowed
    load, guard, switching = turn.seen.load, turn.rules.guard, turn.rules.switching
    if guard.measured and load and state.admitted != allowed.plan:
        link, share = busiest(load.utilization)
        if share > (alpha := turn.rules.schedule.alpha_at(turn.now.wall)):
            reason = f"{link} is at {above(share, alpha)}, above alpha {alpha:g}"
            return state, replace(allowed, kind="above alpha", reason=reason)
    if not turn.now.passed(state.next_batch):
        return state, allowed
    chosen = {
        link: Hold(turn.rules.links[link], allowed.reason, turn.now.ticks, turn.cycle)
        for link in waiting[: switching.batch_size]
    }
    next_batch = turn.now.ticks + switching.batch_interval
    return replace(
        state, holds={**state.holds, **chosen}, admitted=allowed.plan, next_batch=next_batch
    ), allowed


def _commands(due: Mapping[str, Hold]) -> Iterator[Command]:
    for step in _WAKE_FIRST:
        if holds := tuple(hold for _, hold in sorted(due.items()) if hold.step is step):
            yield Command(step, holds)


def _transitions(before: State, after: State, turn: Turn) -> Iterator[Transition]:
    groups: dict[tuple[str, str], list[str]] = defaultdict(list)
    for link in sorted(before.holds.keys() | after.holds.keys()):
        old, new = before.holds.get(link), after.holds.get(link)
        if new and new.step and (old is None or new.phase is not old.phase):
            groups[new.phase, new.reason].append(link)
        elif old and new is None and link in turn.seen.forgotten:
            groups["forgotten", old.reason].append(link)
        elif old and old.step and (new is None or new.step is None):
            reading = turn.latest(link)
            groups[Phase.AWAKE if reading is None or reading.awake else "down", old.reason].append(link)
        elif old and new and new.overdue and not old.overdue:
            groups["overdue", new.reason].append(link)
    for (to, reason), links in groups.items():
        yield Transition(to, tuple(links), reason)

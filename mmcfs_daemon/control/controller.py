"""One cycle of control: (state, now, observations) -> (state, commands, reason). Doubt wakes links."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import takewhile
from typing import NamedTuple

from mmcfs_daemon.control.admission import objection
from mmcfs_daemon.control.goal import NONE, Goal, schedule_goal
from mmcfs_daemon.control.guard import Doubt, find_doubt, links_down, with_hold_down
from mmcfs_daemon.control.kept_awake import links_kept_awake, links_with_leftovers
from mmcfs_daemon.control.links import (
    Cycle,
    answered,
    has_same_ports,
    is_due,
    sent,
    towards_awake,
    towards_sleep,
)
from mmcfs_daemon.control.now import Now
from mmcfs_daemon.control.observations import Observations
from mmcfs_daemon.control.order import (
    is_written_off,
    next_to_leave,
    order_in_force,
    staying,
    with_clocks_held,
    with_turns,
)
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import Mode, Phase, Sleeper, State, Step

_WAKE_FIRST = (Step.ENABLE, Step.RESTORE, Step.DRAIN, Step.SHUT)


class Command(NamedTuple):
    step: Step
    sleepers: tuple[Sleeper, ...]

    @property
    def links(self) -> frozenset[str]:
        return frozenset(sleeper.link.id for sleeper in self.sleepers)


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
    trip: Doubt | None
    watch: frozenset[str]
    again: float


def decide(rules: Rules, state: State, wall: datetime, ticks: float, observed: Observations) -> Decision:
    cycle = Cycle(rules, Now(wall, ticks), observed, state.cycle + 1, state.generation + 1)
    before = state
    state = replace(
        state,
        kept_awake=links_kept_awake(state, cycle),
        leftovers=links_with_leftovers(state, cycle),
        cycle=cycle.number,
        mode=observed.mode,
        lost=state.lost and observed.mode is not Mode.RUNNING,
        sleepers=with_clocks_held(answered(state.sleepers, observed.answers, cycle), cycle),
        just_woken={link: until for link, until in state.just_woken.items() if not cycle.now.passed(until)},
    )
    down = links_down(state, cycle)
    doubt = find_doubt(state, down, cycle)
    planned_without = state.down.intersection(rules.links) if doubt else down
    goal = _overruled(state, schedule_goal(state, planned_without, cycle), observed)
    tripped = bool(doubt and goal.stay_asleep & state.in_phase(Phase.DRAINING, Phase.ASLEEP))
    order = order_in_force(state, down, doubt is not None, cycle)
    state = with_hold_down(replace(state, down=down, order=order), doubt, tripped, cycle)
    if goal.in_window:
        if doubt:
            goal = Goal(doubt.cause, doubt.reason)
        elif state.hold_down:
            goal = Goal("hold-down", f"holding down after earlier trouble: {state.hold_down.reason}")
    state = _advanced(state, goal, cycle)
    state, goal = _with_next_batch(state, goal, cycle)
    state = with_turns(state, cycle)
    due = {link: sent(sleeper) for link, sleeper in state.sleepers.items() if is_due(sleeper, cycle)}
    state = replace(state, sleepers={**state.sleepers, **due})
    if due or state.durable != before.durable:
        state = replace(state, generation=cycle.generation)
    watch = (
        link
        for link, sleeper in state.sleepers.items()
        if sleeper.unsure_until or not (sleeper.phase is Phase.ASLEEP or (sleeper.queued and sleeper.step))
    )
    return Decision(
        state=state,
        commands=tuple(_commands(due)),
        transitions=tuple(_transitions(before, state, cycle)),
        kind=goal.kind,
        reason=goal.reason,
        trip=doubt if tripped else None,
        watch=frozenset(watch),
        again=cycle.now.alarm,
    )


def _overruled(state: State, goal: Goal, observed: Observations) -> Goal:
    if observed.leaving:
        return Goal("leaving", observed.leaving)
    if state.mode is Mode.WAKE_ALL:
        return Goal("wake-all", "wake-all is in force, until resume")
    if state.mode is Mode.PAUSED and goal.plan.order:
        return replace(goal, stay_asleep=goal.stay_asleep & state.in_phase(Phase.ASLEEP), fall_asleep=NONE)
    return goal


def _advanced(state: State, goal: Goal, cycle: Cycle) -> State:
    sleepers, just_woken, stay_asleep = {}, dict(state.just_woken), goal.stay_asleep
    if state.order or cycle.rules.schedule.under_ecmp:
        stay_asleep = staying(state, goal.plan.order, stay_asleep, cycle)
    for link, sleeper in state.sleepers.items():
        if sleeper.overdue and link in cycle.observed.forgotten:
            continue
        if link in stay_asleep and sleeper.phase is not Phase.WAKING and has_same_ports(sleeper, cycle):
            sleepers[link] = (
                sleeper if state.order and sleeper.step is None else towards_sleep(sleeper, cycle)
            )
        elif waking := towards_awake(sleeper, _why_wake(sleeper, goal, state, cycle), cycle):
            sleepers[link] = waking
        elif sleeper.step and cycle.rules.guard.measured:
            just_woken[link] = cycle.now.ticks + cycle.rules.guard.max_age
            cycle.now.passed(just_woken[link])
    state = replace(state, sleepers=sleepers, just_woken=just_woken)
    # Last, so that its turn can come in the very cycle in which traffic has left the link before it.
    if (first := sleepers.get(next_to_leave(state, cycle) or "")) and first.step is None:
        return replace(state, sleepers=sleepers | {first.link.id: towards_sleep(first, cycle)})
    return state


def _why_wake(sleeper: Sleeper, goal: Goal, state: State, cycle: Cycle) -> str:
    if not cycle.observed.leaving and not has_same_ports(sleeper, cycle):
        return "the topology no longer has this link on these ports"
    if kept := state.kept_awake.get(sleeper.link.id):
        return kept.reason
    if sleeper.link.id not in goal.plan.asleep:
        return goal.reason
    paused = state.mode is Mode.PAUSED and sleeper.phase is not Phase.ASLEEP
    return "sleeping is paused" if paused else goal.why_early or "the plan's order has no place for it now"


def _with_next_batch(state: State, goal: Goal, cycle: Cycle) -> tuple[State, Goal]:
    """Wake before sleeping, so that the links carrying traffic always include those of one plan."""
    if state.mode is Mode.PAUSED or not state.in_phase(Phase.AWAKE, Phase.DRAINING, Phase.ASLEEP):
        state = replace(state, started_plan=NONE)
    if state.mode is Mode.PAUSED and goal.plan.order:
        return state, replace(goal, kind="paused", reason="sleeping is paused, until resume")
    rules, plan, load = cycle.rules, goal.plan, cycle.observed.load
    switching, in_order = rules.switching, rules.schedule.under_ecmp
    may_sleep = takewhile(goal.fall_asleep.__contains__, plan.order) if in_order else sorted(goal.fall_asleep)
    waiting = [link for link in may_sleep if link not in state.sleepers]
    asleep = state.in_phase(Phase.ASLEEP)
    switching_now = (each for link, each in state.sleepers.items() if link not in asleep)
    if (
        not waiting
        or state.just_woken
        or not all(is_written_off(each, state, cycle) for each in switching_now)
    ):
        return state, goal
    if rules.guard.measured and load and state.started_plan != plan.asleep:
        promise = rules.schedule.promise_at(cycle.now.wall)
        if promise and (reason := objection(promise, plan, asleep, load, rules)):
            return state, replace(goal, kind="too busy", reason=reason)
    if not cycle.now.passed(state.next_batch):
        return state, goal
    chosen = {
        link: Sleeper(cycle.rules.links[link], goal.reason, cycle.now.ticks, cycle.number)
        for link in waiting[: switching.batch_size]
    }
    next_batch = cycle.now.ticks + switching.batch_interval
    state = replace(state, sleepers={**state.sleepers, **chosen}, order=plan.order if in_order else ())
    return replace(state, started_plan=plan.asleep, next_batch=next_batch), goal


def _commands(due: Mapping[str, Sleeper]) -> Iterator[Command]:
    for step in _WAKE_FIRST:
        if sleepers := tuple(sleeper for _, sleeper in sorted(due.items()) if sleeper.step is step):
            yield Command(step, sleepers)


def _transitions(before: State, after: State, cycle: Cycle) -> Iterator[Transition]:
    groups: dict[tuple[str, str], list[str]] = defaultdict(list)
    for link in sorted(before.sleepers.keys() | after.sleepers.keys()):
        old, new = before.sleepers.get(link), after.sleepers.get(link)
        if new and new.step and (old is None or new.phase is not old.phase):
            groups[new.phase, new.reason].append(link)
        elif old and new is None and link in cycle.observed.forgotten:
            groups["forgotten", old.reason].append(link)
        elif old and old.step and (new is None or new.step is None):
            reading = cycle.latest(link)
            groups[Phase.AWAKE if reading is None or reading.awake else "down", old.reason].append(link)
        elif old and new and new.overdue and not old.overdue:
            groups["overdue", new.reason].append(link)
    for (to, reason), links in groups.items():
        yield Transition(to, tuple(links), reason)

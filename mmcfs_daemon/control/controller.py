"""One cycle of control: (state, now, observations) -> (state, commands, reason). Doubt wakes links."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

from mmcfs_daemon.control.goal import NONE, Goal, schedule_goal
from mmcfs_daemon.control.guard import Doubt, above, busiest, find_doubt, links_down, with_hold_down
from mmcfs_daemon.control.kept_awake import links_kept_awake, links_with_leftovers
from mmcfs_daemon.control.links import Cycle, answered, is_due, sent, towards_awake, towards_sleep
from mmcfs_daemon.control.now import Now
from mmcfs_daemon.control.observations import Observations
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import Mode, Phase, Sleeper, State, Step
from mmcfs_daemon.network.link import ports_of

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
        sleepers=answered(state.sleepers, observed.answers, cycle),
        just_woken={link: until for link, until in state.just_woken.items() if not cycle.now.passed(until)},
    )
    down = links_down(state, cycle)
    doubt = find_doubt(state, down, cycle)
    planned_without = state.down.intersection(rules.links) if doubt else down
    goal = _overruled(state, schedule_goal(state, planned_without, cycle), observed)
    tripped = bool(doubt and goal.stay_asleep & state.in_phase(Phase.DRAINING, Phase.ASLEEP))
    state = with_hold_down(replace(state, down=down), doubt, tripped, cycle)
    if goal.in_window:
        if doubt:
            goal = Goal(doubt.cause, doubt.reason)
        elif state.hold_down:
            goal = Goal("hold-down", f"holding down after earlier trouble: {state.hold_down.reason}")
    state = _advanced(state, goal, cycle)
    state, goal = _with_next_batch(state, goal, cycle)
    due = {link: sent(sleeper) for link, sleeper in state.sleepers.items() if is_due(sleeper, cycle)}
    state = replace(state, sleepers={**state.sleepers, **due})
    if due or state.durable != before.durable:
        state = replace(state, generation=cycle.generation)
    watch = (
        link
        for link, sleeper in state.sleepers.items()
        if sleeper.phase is not Phase.ASLEEP or sleeper.unsure_until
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
    if state.mode is Mode.PAUSED and goal.plan:
        return replace(goal, stay_asleep=goal.stay_asleep & state.in_phase(Phase.ASLEEP), fall_asleep=NONE)
    return goal


def _advanced(state: State, goal: Goal, cycle: Cycle) -> State:
    sleepers, just_woken = {}, dict(state.just_woken)
    for link, sleeper in state.sleepers.items():
        if sleeper.overdue and link in cycle.observed.forgotten:
            continue
        if link in goal.stay_asleep and sleeper.phase is not Phase.WAKING and _same_ports(sleeper, cycle):
            sleepers[link] = towards_sleep(sleeper, cycle)
        elif waking := towards_awake(sleeper, _why_wake(sleeper, goal, state, cycle), cycle):
            sleepers[link] = waking
        elif sleeper.step and cycle.rules.guard.measured:
            just_woken[link] = cycle.now.ticks + cycle.rules.guard.max_age
            cycle.now.passed(just_woken[link])
    return replace(state, sleepers=sleepers, just_woken=just_woken)


def _same_ports(sleeper: Sleeper, cycle: Cycle) -> bool:
    current = cycle.rules.links.get(sleeper.link.id)
    return current is sleeper.link or (
        current is not None and set(ports_of(current)) == set(ports_of(sleeper.link))
    )


def _why_wake(sleeper: Sleeper, goal: Goal, state: State, cycle: Cycle) -> str:
    if not cycle.observed.leaving and not _same_ports(sleeper, cycle):
        return "the topology no longer has this link on these ports"
    if kept := state.kept_awake.get(sleeper.link.id):
        return kept.reason
    if sleeper.link.id not in goal.plan:
        return goal.reason
    paused = state.mode is Mode.PAUSED and sleeper.phase is not Phase.ASLEEP
    return "sleeping is paused" if paused else goal.why_early


def _with_next_batch(state: State, goal: Goal, cycle: Cycle) -> tuple[State, Goal]:
    """Wake before sleeping, so that the links carrying traffic always include those of one plan."""
    if state.mode is Mode.PAUSED or not state.in_phase(Phase.AWAKE, Phase.DRAINING, Phase.ASLEEP):
        state = replace(state, started_plan=NONE)
    if state.mode is Mode.PAUSED and goal.plan:
        return state, replace(goal, kind="paused", reason="sleeping is paused, until resume")
    waiting = sorted(goal.fall_asleep - state.sleepers.keys())
    # A link that is down, or gone from the topology, is in no plan's network, and may never wake.
    written_off = {
        link
        for link, sleeper in state.sleepers.items()
        if sleeper.overdue and (link in state.down or link not in cycle.rules.links)
    }
    if not waiting or state.just_woken or state.sleepers.keys() - state.in_phase(Phase.ASLEEP) - written_off:
        return state, goal
    load, guard, switching = cycle.observed.load, cycle.rules.guard, cycle.rules.switching
    if guard.measured and load and state.started_plan != goal.plan:
        link, share = busiest(load.utilization)
        if share > (alpha := cycle.rules.schedule.alpha_at(cycle.now.wall)):
            reason = f"{link} is at {above(share, alpha)}, above alpha {alpha:g}"
            return state, replace(goal, kind="above alpha", reason=reason)
    if not cycle.now.passed(state.next_batch):
        return state, goal
    chosen = {
        link: Sleeper(cycle.rules.links[link], goal.reason, cycle.now.ticks, cycle.number)
        for link in waiting[: switching.batch_size]
    }
    next_batch = cycle.now.ticks + switching.batch_interval
    return replace(
        state, sleepers={**state.sleepers, **chosen}, started_plan=goal.plan, next_batch=next_batch
    ), goal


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

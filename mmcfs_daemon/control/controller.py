"""One cycle of control: (state, now, observations) -> (state, commands, reason). Doubt wakes links."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Generic, NamedTuple

from mmcfs_daemon.control.cards import with_cards_switched
from mmcfs_daemon.control.counters import LiveProof, admitted, live_proof
from mmcfs_daemon.control.following import with_load_followed, with_sleep_counted
from mmcfs_daemon.control.goal import Goal, closed_goal, window_goal
from mmcfs_daemon.control.guard import find_doubts, links_down, with_new_links
from mmcfs_daemon.control.hold_down import (
    constraints,
    reason_for,
    wakes_every_link,
    with_hold_down,
    with_own_hold_downs,
    with_waits_ended,
)
from mmcfs_daemon.control.holds import with_holds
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
    next_to_leave,
    with_clocks_held,
    with_order_kept,
    with_turns,
)
from mmcfs_daemon.control.plan_book import PlanBook
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.schedule import Window
from mmcfs_daemon.control.sizing import SizedPlan
from mmcfs_daemon.control.standby import still_ours
from mmcfs_daemon.control.state import (
    AnySwitched,
    CardOff,
    Cause,
    Doubt,
    Mode,
    Phase,
    Sleeper,
    State,
    Step,
    Switched,
)
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.proofs.orders import NONE
from mmcfs_daemon.proofs.questions import Question
from mmcfs_daemon.wording import listed

_WAKE_FIRST = (Step.ENABLE, Step.RESTORE, Step.DRAIN, Step.SHUT)


class Command(NamedTuple, Generic[AnySwitched]):
    step: Step
    sleepers: tuple[AnySwitched, ...]

    @property
    def links(self) -> frozenset[str]:
        return frozenset(sleeper.unit.id for sleeper in self.sleepers)


class Transition(NamedTuple):
    """``to`` is a phase, "overdue", "out of turn", "forgotten", or "down" for a link left so.

    For cards it begins with "card", and ``links`` has their ids.
    """

    to: str
    links: tuple[str, ...]
    reason: str


@dataclass(frozen=True)
class Decision:
    """``trips`` are the ``doubts`` that have just woken links. ``watch`` are in mid-switch, to be read often.

    ``requests`` and ``questions`` are all that it wants planned and answered, done yet or not.
    ``sized`` is the plan that it aims for, while a window follows the load.
    Without new observations, nothing changes before the ticks ``again``.
    """

    state: State
    commands: tuple[Command[Sleeper], ...]
    card_commands: tuple[Command[CardOff], ...]
    transitions: tuple[Transition, ...]
    kind: str
    reason: str
    doubts: tuple[Doubt, ...]
    trips: tuple[Doubt, ...]
    live: LiveProof
    sized: SizedPlan | None
    requests: Mapping[str, Request]
    questions: tuple[Question, ...]
    watch: frozenset[str]
    again: float


def decide(rules: Rules, state: State, wall: datetime, ticks: float, observed: Observations) -> Decision:
    book = PlanBook(rules, observed.plans, observed.proofs)
    cycle = Cycle(rules, Now(wall, ticks), observed, state.cycle + 1, state.generation + 1, book, state.dark)
    before, promise = state, rules.schedule.promise_at(wall)
    state = with_load_followed(_with_news(state, cycle), cycle)
    live = live_proof(promise, state, cycle)
    doubts = tuple(find_doubts(state, state.down - before.down - state.out_of_service, live, cycle))
    state, goal, trips = _with_goal(state, doubts, cycle)
    state = _advanced(state, goal, cycle)
    state, goal = _with_next_batch(state, goal, cycle)
    state = with_cards_switched(state, goal, cycle)
    state = with_turns(state, bool(observed.leaving or state.hold_down or state.mode is Mode.WAKE_ALL), cycle)
    state = _with_changes(state, state.touched ^ before.touched | state.in_phase(Phase.DRAINING), cycle)
    state = replace(state, plan=book.in_use(state, goal.plan))
    due, cards_due = _sent(state.sleepers, cycle), _sent(state.cards, cycle)
    state = replace(state, sleepers={**state.sleepers, **due}, cards={**state.cards, **cards_due})
    if due or cards_due or state.durable != before.durable:
        state = replace(state, generation=cycle.generation)
    watch = (
        link
        for link, sleeper in state.switched.items()
        if sleeper.unsure_until or not (sleeper.phase is Phase.ASLEEP or (sleeper.queued and sleeper.step))
    )
    return Decision(
        state=state,
        commands=tuple(_commands(due)),
        card_commands=tuple(_commands(cards_due)),
        transitions=(
            *_transitions(before.sleepers, state.sleepers, cycle),
            *(each._replace(to=f"card {each.to}") for each in _transitions(before.cards, state.cards, cycle)),
        ),
        kind=goal.kind,
        reason=goal.reason,
        doubts=doubts,
        trips=trips,
        live=live,
        sized=goal.plan if isinstance(goal.plan, SizedPlan) else None,
        requests=book.wanted(
            promise, frozenset(state.kept_awake) - state.down, state.order.only(state.not_waking)
        ),
        questions=tuple(book.asked),
        watch=frozenset(watch) - state.dark,
        again=cycle.now.alarm,
    )


def _with_news(state: State, cycle: Cycle) -> State:
    """Takes in the readings, the driver's answers and the operator's mode."""
    observed, was_down = cycle.observed, state.down
    state = with_holds(state, cycle)
    if cycle.rules.lease:
        state = replace(
            state, sleepers=still_ours(state.sleepers, cycle), cards=still_ours(state.cards, cycle)
        )
    state = replace(
        with_waits_ended(state, cycle),
        kept_awake=links_kept_awake(state, cycle),
        leftovers=links_with_leftovers(state, cycle),
        cycle=cycle.number,
        mode=observed.mode,
        lost=state.lost and observed.mode is not Mode.RUNNING,
        sleepers=with_clocks_held(answered(state.sleepers, observed.answers, cycle), cycle),
        cards=with_clocks_held(answered(state.cards, observed.answers, cycle), cycle),
    )
    state = with_new_links(state, cycle)
    down = links_down(state, cycle)
    flapped = dict.fromkeys(
        (was_down - down).intersection(cycle.rules.links), cycle.now.ticks + cycle.rules.guard.hold_down
    )
    state = replace(state, down=down, flapped=cycle.now.still_ahead({**state.flapped, **flapped}))
    return with_order_kept(_with_changes(state, down ^ was_down, cycle), cycle)


def _with_changes(state: State, links: Iterable[str], cycle: Cycle) -> State:
    guard = cycle.rules.guard
    changed = dict.fromkeys(links if guard.measured else (), cycle.now.ticks + guard.max_age)
    return replace(state, changed=cycle.now.still_ahead({**state.changed, **changed})) if changed else state


def _with_goal(
    state: State, doubts: tuple[Doubt, ...], cycle: Cycle
) -> tuple[State, Goal, tuple[Doubt, ...]]:
    """Also gives the doubts, if they wake any link."""
    schedule, sweeping = cycle.rules.schedule, doubts if wakes_every_link(doubts, cycle) else ()
    if change := schedule.next_change(cycle.now.wall):
        cycle.now.within(0, change)
    window, goal = schedule.window_at(cycle.now.wall), _overruling_goal(state, cycle)
    tripped = bool(sweeping and window and not goal and state.in_phase(Phase.DRAINING, Phase.ASLEEP))
    state = with_hold_down(state, sweeping, tripped, cycle)
    if goal or window is None:
        goal = goal or closed_goal(cycle)
    elif sweeping:
        goal = Goal(sweeping[0].cause, reason_for(sweeping))
    elif state.hold_down:
        goal = Goal("hold-down", f"holding down after earlier trouble: {state.hold_down.reason}")
    else:
        return _within_window(window, state, (*state.open_doubts, *doubts), cycle)
    return replace(state, unproved_since=None, open_doubts=()), goal, sweeping if tripped else ()


def _overruling_goal(state: State, cycle: Cycle) -> Goal | None:
    if cycle.observed.leaving:
        return Goal("leaving", cycle.observed.leaving)
    return Goal("wake-all", "wake-all is in force, until resume") if state.mode is Mode.WAKE_ALL else None


def _within_window(
    window: Window, state: State, doubts: tuple[Doubt, ...], cycle: Cycle
) -> tuple[State, Goal, tuple[Doubt, ...]]:
    """Here doubts wake only the links that no proof lets stay."""
    given = constraints(state, doubts, cycle)
    state, goal = window_goal(window, state, given, cycle)
    # A failure is doubt for one cycle, and what it wakes may be known only later.
    waiting = [doubt for doubt in doubts if doubt.cause is Cause.FAILURE and state.unproved_since is not None]
    woken = (
        (goal.displaced & state.touched).difference(state.kept_awake, state.held, cycle.rules.never_asleep)
        if doubts
        else NONE
    )
    if window.follows:
        # The others wake for their envelope, whatever the doubt is about.
        woken &= given.barred
    state = replace(with_own_hold_downs(state, woken, doubts, cycle), open_doubts=tuple(waiting))
    if state.mode is Mode.PAUSED and goal.order.links:
        goal = replace(goal, stay_asleep=goal.stay_asleep & state.in_phase(Phase.ASLEEP), fall_asleep=NONE)
    return state, goal, doubts if woken else ()


def _advanced(state: State, goal: Goal, cycle: Cycle) -> State:
    sleepers, just_woken = {}, dict(state.just_woken)
    # One link that must wake takes all the later ones with it.
    stay_asleep = state.order.shared_part(goal.order, goal.stay_asleep)
    for link, sleeper in state.sleepers.items():
        if sleeper.overdue and link in cycle.observed.forgotten:
            continue
        if link in stay_asleep:
            sleepers[link] = sleeper if sleeper.step is None else towards_sleep(sleeper, cycle)
        elif waking := towards_awake(sleeper, _why_wake(sleeper, goal, state, cycle), cycle):
            sleepers[link] = waking
        elif sleeper.step and cycle.rules.guard.measured:
            just_woken[link] = cycle.now.ticks + cycle.rules.guard.max_age
            cycle.now.passed(just_woken[link])
    state = with_order_kept(replace(state, sleepers=sleepers, just_woken=just_woken), cycle)
    # Last, so that a turn can come in the very cycle in which traffic has left the link before it.
    leaving = {link: towards_sleep(sleepers[link], cycle) for link in next_to_leave(state, cycle)}
    return replace(state, sleepers=sleepers | leaving) if leaving else state


def _why_wake(sleeper: Sleeper, goal: Goal, state: State, cycle: Cycle) -> str:
    if not cycle.observed.leaving and not has_same_ports(sleeper, cycle):
        return "the topology no longer has this link on these ports"
    if why := state.kept_awake.get(sleeper.link.id) or state.hold_downs.get(sleeper.link.id):
        return why.reason
    if reason := state.held.get(sleeper.link.id):
        return reason
    if key := cycle.rules.never_asleep.get(sleeper.link.id):
        return "planning.keep_awake lists it" if key == "keep_awake" else "planning.may_sleep leaves it out"
    if sleeper.link.id not in goal.order.asleep:
        return (isinstance(goal.plan, SizedPlan) and goal.plan.why_woken(sleeper.link.id)) or goal.reason
    paused = state.mode is Mode.PAUSED and sleeper.phase is not Phase.ASLEEP
    return "sleeping is paused" if paused else goal.why_early or "the plan's order has no place for it now"


def _with_next_batch(state: State, goal: Goal, cycle: Cycle) -> tuple[State, Goal]:
    """Wake before sleeping, so that the links carrying traffic always include those of one plan."""
    if state.mode is Mode.PAUSED and goal.order.links:
        return state, replace(goal, kind="paused", reason="sleeping is paused, until resume")
    if state.leftovers and goal.order.links:
        names = listed(sorted(state.leftovers), 3)
        reason = f"nothing more sleeps while there are signs of a sleep without a record, at {names}"
        return state, replace(goal, kind="leftovers", reason=reason)
    asleep = state.in_phase(Phase.ASLEEP)
    reach = goal.order.proved_part(goal.fall_asleep | asleep)
    waiting = [link for link in goal.order.links if link in reach and link not in state.sleepers]
    if not (waiting and goal.plan) or state.just_woken or state.unseen or asleep != state.order.asleep:
        return state, goal
    links, refusal = admitted(waiting, goal.plan, state, cycle)
    if refusal:
        return state, replace(goal, kind="too busy", reason=refusal)
    if not links or not cycle.now.passed(state.next_batch):
        return state, goal
    chosen = {
        link: Sleeper(goal.reason, cycle.now.ticks, cycle.number, link=cycle.rules.links[link])
        for link in links
    }
    next_batch = cycle.now.ticks + cycle.rules.switching.batch_interval
    state, order = with_sleep_counted(state, links, cycle), goal.order.only(asleep.union(chosen))
    return replace(state, sleepers={**state.sleepers, **chosen}, order=order, next_batch=next_batch), goal


def _sent(switched: Mapping[str, AnySwitched], cycle: Cycle) -> dict[str, AnySwitched]:
    return {name: sent(each) for name, each in switched.items() if is_due(each, cycle)}


def _commands(due: Mapping[str, AnySwitched]) -> Iterator[Command[AnySwitched]]:
    for step in _WAKE_FIRST:
        if sleepers := tuple(sleeper for _, sleeper in sorted(due.items()) if sleeper.step is step):
            yield Command(step, sleepers)


def _transitions(
    before: Mapping[str, Switched], after: Mapping[str, Switched], cycle: Cycle
) -> Iterator[Transition]:
    groups: dict[tuple[str, str], list[str]] = defaultdict(list)
    for link in sorted(before.keys() | after.keys()):
        old, new = before.get(link), after.get(link)
        if new and new.step and (old is None or new.phase is not old.phase):
            groups[new.phase, new.reason].append(link)
        elif old and new is None and link in cycle.observed.forgotten:
            groups["forgotten", old.reason].append(link)
        elif old and old.step and (new is None or new.step is None):
            reading = cycle.latest(link)
            why = "the other host had done so" if old.unverified or old.phase is Phase.ASLEEP else old.reason
            groups[Phase.AWAKE if reading is None or reading.awake else "down", why].append(link)
        elif old and new and new.overdue and not old.overdue:
            groups["overdue", new.reason].append(link)
        if new and new.out_of_turn and not (old and old.out_of_turn):
            groups["out of turn", new.out_of_turn].append(link)
    for (to, reason), links in groups.items():
        yield Transition(to, tuple(links), reason)

"""Which links may sleep now: by the schedule, the plan that is safe as things are, and their wake times."""

from dataclasses import dataclass, field, replace
from datetime import datetime

from mmcfs_daemon.control.links import Cycle, has_same_ports
from mmcfs_daemon.control.order import head_starts, longest_wake
from mmcfs_daemon.control.plan_book import Constraints, Selection
from mmcfs_daemon.control.schedule import Window
from mmcfs_daemon.control.sizing import SizedPlan
from mmcfs_daemon.control.state import Phase, State
from mmcfs_daemon.proofs.orders import NONE, Order
from mmcfs_daemon.proofs.questions import CheckedPlan

# How long sleepers stay as they are while no proof covers them, in the hope of one that wakes fewer.
PATIENCE = 15.0


@dataclass(frozen=True)
class Goal:
    """Of an ``order``'s links, ``stay_asleep`` need not wake yet, and ``fall_asleep`` have time to sleep.
    Of those, ``with_cards`` have time for their cards to go off too.

    The ``displaced`` must wake since no proof lets them stay. ``kind`` tells one situation from another,
    where ``reason`` may also hold figures that keep changing.
    """

    kind: str
    reason: str
    plan: CheckedPlan | None = None
    order: Order = field(default_factory=Order)
    stay_asleep: frozenset[str] = NONE
    fall_asleep: frozenset[str] = NONE
    with_cards: frozenset[str] = NONE
    displaced: frozenset[str] = NONE
    why_early: str = ""


def closed_goal(cycle: Cycle) -> Goal:
    if override := cycle.rules.schedule.freeze_at(cycle.now.wall):
        return Goal("exception", f"exception {override.name} keeps every link awake")
    return Goal("closed", "no window is open")


def window_goal(window: Window, state: State, given: Constraints, cycle: Cycle) -> tuple[State, Goal]:
    """With the state in the order that leads to it."""
    promise = cycle.rules.schedule.promise_of(window)
    moved = {link for link, sleeper in state.sleepers.items() if not has_same_ports(sleeper, cycle)}
    unpinned = NONE if promise.only is None else state.not_waking.difference(promise.only)
    given = given._replace(barred=given.barred | moved | unpinned)
    selection = cycle.book.choose(promise, state, given)
    since = (
        (cycle.now.ticks if state.unproved_since is None else state.unproved_since)
        if selection.is_open
        else None
    )
    if since is not None and not cycle.now.passed(since + PATIENCE):
        # Nothing goes on towards sleep meanwhile, and what may wake by itself does.
        staying = state.order.proved_part(
            state.in_phase(Phase.ASLEEP) - (given.barred & state.order.free) - moved
        )
        selection = Selection(None, state.order, staying)
        goal = Goal(
            "proving",
            f"window {window.name} waits for a proof of the links that may stay asleep",
            order=state.order,
        )
    else:
        since, goal = None, _goal_of(window, selection, given, cycle)
    goal = replace(goal, displaced=state.not_waking - selection.staying)
    state = replace(state, order=selection.order, unproved_since=since)
    soon = _ending_soon(goal.order.only(cycle.rules.links), state, given, cycle)
    ends = _ending(window, soon.change, cycle) if soon.change else ""
    may_sleep = goal.order.asleep - given.barred if selection.is_current else NONE
    return state, replace(
        goal,
        stay_asleep=selection.staying - soon.must_wake,
        fall_asleep=may_sleep - soon.too_late,
        with_cards=may_sleep - soon.too_late_for_cards,
        why_early=ends,
    )


def _ending(window: Window, change: datetime, cycle: Cycle) -> str:
    schedule = cycle.rules.schedule
    begun = next((each for each in schedule.overrides if each.start == change), None)
    what = f"exception {begun.name} begins" if begun else f"window {window.name} ends"
    return f"{what} at {change.astimezone(schedule.zone):%H:%M}"


def _goal_of(window: Window, selection: Selection, given: Constraints, cycle: Cycle) -> Goal:
    if (plan := selection.plan) is None:
        remainder = " for the network that remains" if given.unreliable else ""
        return Goal("no plan", f"window {window.name} has no plan yet{remainder}")
    if plan.obstacle:
        return Goal("obstacle", plan.obstacle, plan)
    if isinstance(plan, SizedPlan) and plan.wait:
        return Goal(plan.wait.kind, f"window {window.name} {plan.wait.reason}", plan, plan.order)
    if plan.plan and plan.plan.timed_out and not plan.order.links:
        reason = f"the search for window {window.name} ran out of time; raise planning.time_limit"
        return Goal("timed out", reason, plan)
    reason = f"window {window.name} is open, {cycle.rules.schedule.promise_of(window)}"
    return Goal(f"open {window.name}", reason, plan, plan.order)


@dataclass
class _Ending:
    """The links that are too late for a sleep, those that must start waking, and the change they wake for."""

    too_late: set[str] = field(default_factory=set)
    too_late_for_cards: set[str] = field(default_factory=set)
    must_wake: set[str] = field(default_factory=set)
    change: datetime | None = None


def _ending_soon(order: Order, state: State, given: Constraints, cycle: Cycle) -> _Ending:
    rules, needed_at, soon = cycle.rules, _needed_soon(order, state, given, cycle), _Ending()
    starts = head_starts(order, needed_at, cycle)
    for link, change in needed_at.items():
        lead = rules.switching.lead(rules.links[link]) + starts[link]
        with_cards = lead + rules.card_leads.get(link, 0.0)
        # A link that woke early for its card must not use the time that the card did not need.
        if cycle.now.within(max(_shortest_sleep(lead, cycle), with_cards), change):
            soon.too_late.add(link)
        if cycle.now.within(_shortest_sleep(with_cards, cycle), change):
            soon.too_late_for_cards.add(link)
        if cycle.now.within(lead + rules.card_lead(link, state.cards_off), change):
            soon.must_wake.add(link)
            soon.change = change
    return soon


def _needed_soon(order: Order, state: State, given: Constraints, cycle: Cycle) -> dict[str, datetime]:
    """When the order's links must be awake, as far ahead as that can matter now."""
    schedule, now = cycle.rules.schedule, cycle.now
    left, change = order.asleep, schedule.next_change(now.wall)
    horizon = _shortest_sleep(longest_wake(order, cycle), cycle) if change else 0.0
    needed_at: dict[str, datetime] = {}
    while change and left and now.within(horizon, change):
        promise = schedule.promise_at(change)
        later = promise and cycle.book.choose(promise, state, given, now=False).plan
        stays = order.shared_part(later.order, left) if later else NONE
        needed_at |= dict.fromkeys(sorted(left - stays), change)
        left, change = stays, schedule.next_change(change)
    return needed_at


def _shortest_sleep(lead: float, cycle: Cycle) -> float:
    """A sleep that is shorter than the wake after it is not worth a switch."""
    return 2 * lead + cycle.rules.switching.longest_drain_time

"""Which links the schedule lets sleep, given how long each takes to wake."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import takewhile

from mmcfs_daemon.control.links import Cycle
from mmcfs_daemon.control.observations import PlanKey, ReadyPlan
from mmcfs_daemon.control.order import head_starts, longest_wake, shared_beginning
from mmcfs_daemon.control.state import Phase, State
from mmcfs_daemon.plans.promise import Promise

NONE: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Goal:
    """Of a ``plan``'s links, ``stay_asleep`` need not wake yet, and ``fall_asleep`` have time to go to sleep.

    ``kind`` tells one situation from another, where ``reason`` may also hold figures that keep changing.
    """

    kind: str
    reason: str
    plan: ReadyPlan = field(default_factory=ReadyPlan)
    stay_asleep: frozenset[str] = NONE
    fall_asleep: frozenset[str] = NONE
    why_early: str = ""
    in_window: bool = False


def plan_to_follow(plans: Mapping[PlanKey, ReadyPlan], wanted: PlanKey) -> PlanKey | None:
    """The plain plan serves if it leaves the kept links awake anyway, and then nothing needs to switch."""
    for key in (wanted._replace(kept_awake=NONE), wanted):
        if key in plans and not plans[key].asleep & wanted.kept_awake:
            return key
    return None


def _plan_for(promise: Promise | None, state: State, down: frozenset[str], cycle: Cycle) -> ReadyPlan | None:
    if promise is None:
        return None
    plans, kept = cycle.observed.plans, frozenset(state.kept_awake) - down
    if key := plan_to_follow(plans, PlanKey(promise, down, kept)):
        return plans[key]
    # Until the plan around the kept links is ready, what is asleep stays so by the plan that it followed.
    asleep = state.in_phase(Phase.ASLEEP) - kept
    others = [plan for key, plan in plans.items() if (key.promise, key.down) == (promise, down)]
    if promise.under_ecmp:
        beginning = tuple(takewhile(asleep.__contains__, state.order))
        proved = max((shared_beginning(beginning, plan.order) for plan in others), key=len, default=())
    else:
        proved = tuple(sorted(asleep)) if any(asleep <= plan.asleep for plan in others) else ()
    return ReadyPlan(proved) if proved else None


def schedule_goal(state: State, down: frozenset[str], cycle: Cycle) -> Goal:
    schedule, now = cycle.rules.schedule, cycle.now
    if change := schedule.next_change(now.wall):
        now.within(0, change)
    window = schedule.window_at(now.wall)
    if window is None:
        if override := schedule.freeze_at(now.wall):
            return Goal("exception", f"exception {override.name} keeps every link awake")
        return Goal("closed", "no window is open")
    plan = _plan_for(schedule.promise_of(window), state, down, cycle)
    if plan is None:
        remainder = " for the network that remains" if down else ""
        return Goal("no plan", f"window {window.name} has no plan yet{remainder}", in_window=True)
    reason = f"window {window.name} is open, {schedule.promise_of(window)}"
    goal = Goal(f"open {window.name}", reason, plan, in_window=True)
    rules, needed_at = cycle.rules, _needed_soon(plan, state, down, cycle)
    starts = head_starts(plan.order, needed_at, down, cycle) if schedule.under_ecmp else {}
    too_late, must_wake, why_early = set(), set(), ""
    for link, change in needed_at.items():
        lead = rules.switching.lead(rules.links[link]) + starts.get(link, 0.0)
        if now.within(_shortest_sleep(lead, cycle), change):
            too_late.add(link)
        if now.within(lead, change):
            must_wake.add(link)
            why_early = f"window {window.name} ends at {change.astimezone(schedule.zone):%H:%M}"
    return replace(
        goal, stay_asleep=plan.asleep - must_wake, fall_asleep=plan.asleep - too_late, why_early=why_early
    )


def _needed_soon(plan: ReadyPlan, state: State, down: frozenset[str], cycle: Cycle) -> dict[str, datetime]:
    """When the plan's links must be awake, as far ahead as that can matter now."""
    schedule, now = cycle.rules.schedule, cycle.now
    horizon = _shortest_sleep(longest_wake(plan.order, down, cycle), cycle)
    left, change = plan.order, schedule.next_change(now.wall)
    needed_at: dict[str, datetime] = {}
    while change and left and now.within(horizon, change):
        later = _plan_for(schedule.promise_at(change), state, down, cycle) or ReadyPlan()
        stays = set(shared_beginning(left, later.order)) if schedule.under_ecmp else later.asleep
        needed_at |= {link: change for link in left if link not in stays}
        left, change = tuple(link for link in left if link in stays), schedule.next_change(change)
    return needed_at


def _shortest_sleep(lead: float, cycle: Cycle) -> float:
    """A sleep that is shorter than the wake after it is not worth a switch."""
    return 2 * lead + cycle.rules.switching.longest_drain_time

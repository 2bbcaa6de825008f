"""Which links the schedule lets sleep, given how long each takes to wake."""

from collections.abc import Mapping
from dataclasses import dataclass

from mmcfs_daemon.control.links import Cycle
from mmcfs_daemon.control.observations import PlanKey, ReadyPlan
from mmcfs_daemon.control.state import Phase, State
from mmcfs_daemon.planning.promise import Promise

NONE: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Goal:
    """Of a ``plan``'s links, ``stay_asleep`` need not wake yet, and ``fall_asleep`` have time to go to sleep.

    ``kind`` tells one situation from another, where ``reason`` may also hold figures that keep changing.
    """

    kind: str
    reason: str
    plan: frozenset[str] = NONE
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


def _plan_for(
    promise: Promise | None, state: State, down: frozenset[str], cycle: Cycle
) -> frozenset[str] | None:
    if promise is None:
        return None
    plans, kept = cycle.observed.plans, frozenset(state.kept_awake) - down
    if key := plan_to_follow(plans, PlanKey(promise, down, kept)):
        return plans[key].asleep
    # Until the plan around the kept links is ready, what is asleep stays so by the plan that it followed.
    asleep = state.in_phase(Phase.ASLEEP) - kept
    proved = any(
        (key.promise, key.down) == (promise, down) and asleep <= plan.asleep for key, plan in plans.items()
    )
    return asleep if asleep and proved else None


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
    switching = cycle.rules.switching
    leads = {link: switching.lead(cycle.rules.links[link]) for link in plan}
    stay_asleep, fall_asleep, why_early = set(plan), set(plan), ""
    # A sleep that is shorter than the wake after it is not worth a switch.
    longest = 2 * max(leads.values(), default=0) + switching.longest_drain_time
    while change and leads and now.within(longest, change):
        stays = _plan_for(schedule.promise_at(change), state, down, cycle) or NONE
        for link in leads.keys() - stays:
            lead = leads.pop(link)
            if now.within(2 * lead + switching.longest_drain_time, change):
                fall_asleep.discard(link)
            if now.within(lead, change):
                stay_asleep.discard(link)
                why_early = f"window {window.name} ends at {change.astimezone(schedule.zone):%H:%M}"
        change = schedule.next_change(change)
    return Goal(
        f"open {window.name}",
        reason,
        plan,
        frozenset(stay_asleep),
        frozenset(fall_asleep),
        why_early,
        in_window=True,
    )

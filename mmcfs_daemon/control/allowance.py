"""Which links the schedule lets sleep, given how long each takes to wake."""

from dataclasses import dataclass

from mmcfs_daemon.control.links import Turn
from mmcfs_daemon.control.observations import PlanKey

NONE: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Allowance:
    """Of a ``plan``'s links, ``keep`` may stay asleep, and ``start`` have time enough to go to sleep.

    ``kind`` tells one situation from another, where ``reason`` may also hold figures that keep changing.
    """

    kind: str
    reason: str
    plan: frozenset[str] = NONE
    keep: frozenset[str] = NONE
    start: frozenset[str] = NONE
    why_early: str = ""
    in_window: bool = False


def allowance(down: frozenset[str], turn: Turn) -> Allowance:
    schedule, now = turn.rules.schedule, turn.now
    if change := schedule.next_change(now.wall):
        now.within(0, change)
    window = schedule.window_at(now.wall)
    if window is None:
        override = schedule.override_at(now.wall)
        if override and override.alpha == 1:
            return Allowance("exception", f"exception {override.name} keeps every link awake")
        return Allowance("closed", "no window is open")
    plan = turn.seen.plans.get(PlanKey(window.alpha, down))
    if plan is None:
        remainder = " for the network that remains" if down else ""
        return Allowance("no plan", f"window {window.name} has no plan yet{remainder}", in_window=True)
    reason = f"window {window.name} is open, at alpha {window.alpha:g}"
    switching = turn.rules.switching
    leads = {link: switching.lead(turn.rules.links[link]) for link in plan}
    keep, start, why_early = set(plan), set(plan), ""
    # A sleep that is shorter than the wake after it is not worth a switch.
    longest = 2 * max(leads.values(), default=0) + switching.drain_time
    while change and leads and now.within(longest, change):
        stays = turn.seen.plans.get(PlanKey(schedule.alpha_at(change), down), NONE)
        for link in leads.keys() - stays:
            lead = leads.pop(link)
            if now.within(2 * lead + switching.drain_time, change):
                start.discard(link)
            if now.within(lead, change):
                keep.discard(link)
                why_early = f"window {window.name} ends at {change.astimezone(schedule.zone):%H:%M}"
        change = schedule.next_change(change)
    return Allowance(
        f"open {window.name}", reason, plan, frozenset(keep), frozenset(start), why_early, in_window=True
    )

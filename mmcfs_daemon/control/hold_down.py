"""What doubt wakes, and for how long: every link, or under ``guard.wake: needed`` only those that it must."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from mmcfs_daemon.control.links import Cycle
from mmcfs_daemon.control.plan_book import Constraints
from mmcfs_daemon.control.state import EVERY_LINK, Cause, Doubt, HoldDown, Phase, State, Trips
from mmcfs_daemon.network.envelope import FULL_READING, Direction
from mmcfs_daemon.proofs.questions import Excess, Relief

_TRIPS_ARE_FORGOTTEN_AFTER = 12 * 3600.0
_MOST_DOUBLINGS = 4
# These say where the trouble is. Any other cause leaves the daemon blind.
_LOCAL = (Cause.FAILURE, Cause.SURGE, Cause.UNSAFE)


def reason_for(doubts: Sequence[Doubt]) -> str:
    """The first of each cause."""
    first = {doubt.cause: doubt.reason for doubt in reversed(doubts)}
    return "; ".join(first[cause] for cause in dict.fromkeys(doubt.cause for doubt in doubts))


def wakes_every_link(doubts: Sequence[Doubt], cycle: Cycle) -> bool:
    window = cycle.rules.schedule.window_at(cycle.now.wall) if doubts else None
    wake = cycle.rules.guard.wake or ("needed" if window and window.follows else "all")
    return any(wake == "all" or doubt.cause not in _LOCAL for doubt in doubts)


def with_hold_down(state: State, doubts: Sequence[Doubt], tripped: bool, cycle: Cycle) -> State:
    """For doubts that wake every link. Sleep waits until there has been none for a while."""
    ticks, wait = cycle.now.ticks, state.hold_down
    seconds = cycle.rules.guard.hold_down
    if tripped:
        state, seconds = _tripped(state, EVERY_LINK, doubts, cycle)
    # Also with nothing asleep: after a failure, the measured load needs time to show the new routes.
    if tripped or any(doubt.cause is Cause.FAILURE for doubt in doubts):
        wait = HoldDown(max(seconds, wait.seconds if wait else 0), reason_for(doubts))
    if wait is None:
        return state
    if any(doubt.cause is not Cause.FAILURE for doubt in doubts):
        return replace(state, hold_down=replace(wait, until=None))
    until = ticks + wait.seconds if wait.until is None else wait.until
    return replace(state, hold_down=None if cycle.now.passed(until) else replace(wait, until=until))


def with_own_hold_downs(state: State, woken: Collection[str], doubts: Sequence[Doubt], cycle: Cycle) -> State:
    """For the links that doubts have woken by themselves. Each one's hold-down begins once it is awake."""
    waits = dict(state.hold_downs)
    for link in woken:
        state, seconds = _tripped(state, link, doubts, cycle)
        waits[link] = HoldDown(seconds, reason_for(doubts))
    return replace(state, hold_downs=waits)


def with_waits_ended(state: State, cycle: Cycle) -> State:
    now = cycle.now
    waits = {
        link: wait
        if wait.until is not None or link in state.sleepers
        else replace(wait, until=now.ticks + wait.seconds)
        for link, wait in state.hold_downs.items()
    }
    return replace(
        state,
        hold_downs={
            link: wait for link, wait in waits.items() if wait.until is None or not now.passed(wait.until)
        },
        trips={
            link: trips
            for link, trips in state.trips.items()
            if now.ticks - trips.last < _TRIPS_ARE_FORGOTTEN_AFTER
        },
        wary_until=None if state.wary_until is None or now.passed(state.wary_until) else state.wary_until,
        just_woken=now.still_ahead(state.just_woken),
        changed=now.still_ahead(state.changed),
        flapped=now.still_ahead(state.flapped),
    )


def _tripped(state: State, link: str, doubts: Sequence[Doubt], cycle: Cycle) -> tuple[State, float]:
    """With the hold-down, which is twice as long after each recent trip."""
    ticks, earlier = cycle.now.ticks, state.trips[link].times if link in state.trips else 0
    if any(doubt.cause is Cause.SURGE for doubt in doubts):
        state = replace(state, wary_until=ticks + _TRIPS_ARE_FORGOTTEN_AFTER)
    seconds = cycle.rules.guard.hold_down * 2 ** min(earlier, _MOST_DOUBLINGS)
    return replace(state, trips={**state.trips, link: Trips(earlier + 1, ticks)}), seconds


def constraints(state: State, doubts: Sequence[Doubt], cycle: Cycle) -> Constraints:
    """An overloaded link or group stays awake, with the members that it lacks, or else gets relief."""
    rules = cycle.rules
    kept = frozenset(state.kept_awake) - state.down
    barred, relief = {*kept, *rules.never_asleep, *state.hold_downs, *state.held}, set()

    def quickest(link: str) -> tuple[float, bool, str]:
        waits = rules.card_lead(link, state.cards_off) + rules.switching.wake_time_of(rules.links[link])
        return waits, link in state.dark, link

    for excess in (excess for doubt in doubts for excess in doubt.excesses):
        if (direction := excess.condition.direction) is None:
            continue
        group = rules.group_of.get(direction.link, frozenset({direction.link}))
        asleep = sorted(group & state.not_waking, key=quickest)
        lacking = _members_lacking(excess, direction, group, state, cycle)
        barred.update(asleep[:lacking], group - state.sleepers.keys())
        if lacking > len(asleep):
            relief.add(Relief(direction, excess.condition.failure))
    if relief and not rules.schedule.under_ecmp:
        # Routers may follow detours or shortest paths, so any link that moves routes may be the cause.
        in_live_groups = (link for link in state.sleepers if not rules.falls_without(link, state.sleepers))
        barred, relief = barred | (rules.links.keys() - in_live_groups), set()
    return Constraints(kept, frozenset(barred), state.unreliable.intersection(rules.links), frozenset(relief))


def _members_lacking(
    excess: Excess, direction: Direction, group: frozenset[str], state: State, cycle: Cycle
) -> int:
    """Beside those that are on their way already."""
    condition, coming = excess.condition, len(group & state.in_phase(Phase.WAKING) - state.down)
    members, total = condition.members, excess.share * condition.members
    if condition.failure is None and 2 - FULL_READING <= excess.share <= FULL_READING:
        # A full link drops what it cannot carry, so its counters do not tell how much that is.
        return len(group)
    if condition.failure is None and (load := cycle.observed.load):
        # The sum holds even while the counters lag behind a member that has just woken.
        carrying = group - state.touched - state.down
        rates = load.of([Direction(link, direction.source) for link in group], cycle.rules.capacities)
        members, total = len(carrying), rates.sum() / cycle.rules.capacities[direction]
    lacking = math.ceil(total / condition.limit) - members - coming
    # Otherwise the hashing is uneven, and one more may help.
    return max(lacking, 0 if coming or group & state.changed.keys() else 1)

"""Switching in a plan's order. Under ECMP only its beginnings are proved, so traffic moves link by link.

Only the step that moves traffic waits for its turn: the drain, and the restore. Shuts, enables and the waits
around them overlap.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import takewhile

from mmcfs_daemon.control.links import Cycle, has_same_ports
from mmcfs_daemon.control.state import Mode, Phase, Sleeper, State, Step


def shared_beginning(one: Sequence[str], other: Sequence[str]) -> tuple[str, ...]:
    return tuple(
        link for link, _ in takewhile(lambda pair: pair[0] == pair[1], zip(one, other, strict=False))
    )


def order_in_force(state: State, down: frozenset[str], in_doubt: bool, cycle: Cycle) -> tuple[str, ...]:
    """The order of which the sleepers are a beginning. Without one, whatever must wake does so at once."""
    if in_doubt or cycle.observed.leaving or state.mode is Mode.WAKE_ALL or not state.sleepers:
        return ()
    sleepers = {link: each for link, each in state.sleepers.items() if not is_written_off(each, state, cycle)}
    if any(sleeper.overdue for sleeper in sleepers.values()):
        return ()
    if state.order and down == state.down:
        return state.order
    # The order is not stored: after a restart, the stored plans tell it.
    restarted = cycle.number == 1 and not state.hold_down
    if not restarted and any(sleeper.phase is Phase.WAKING for sleeper in sleepers.values()):
        return ()
    wanted = cycle.rules.schedule.promise_at(cycle.now.wall)
    fitting = [
        (key.promise == wanted, plan.order)
        for key, plan in cycle.observed.plans.items()
        if key.promise.under_ecmp and key.down == down and sleepers.keys() == set(plan.order[: len(sleepers)])
    ]
    return max(fitting, key=lambda each: each[0])[1] if fitting else ()


def is_written_off(sleeper: Sleeper, state: State, cycle: Cycle) -> bool:
    """A link that is down, or gone from the topology, is in no plan's network, and may never wake."""
    return sleeper.overdue and (sleeper.link.id in state.down or sleeper.link.id not in cycle.rules.links)


def staying(state: State, order: Sequence[str], allowed: Collection[str], cycle: Cycle) -> frozenset[str]:
    """The sleepers that need not wake: one that must takes all the later ones with it."""

    def stays(link: str) -> bool:
        sleeper = state.sleepers.get(link)
        if sleeper is None or sleeper.phase is Phase.WAKING:
            return False
        return link in allowed and has_same_ports(sleeper, cycle)

    return frozenset(takewhile(stays, shared_beginning(state.order, order)))


def with_clocks_held(sleepers: Mapping[str, Sleeper], cycle: Cycle) -> dict[str, Sleeper]:
    """No time limit runs for a link that waits for its turn."""
    ticks, switching = cycle.now.ticks, cycle.rules.switching

    def held(sleeper: Sleeper) -> Sleeper:
        lighting = switching.wake_time_of(sleeper.link) if sleeper.step is Step.ENABLE else 0.0
        return replace(sleeper, since=ticks, wake_by=ticks + lighting + switching.timeout)

    return {link: held(sleeper) if sleeper.queued else sleeper for link, sleeper in sleepers.items()}


def next_to_leave(state: State, cycle: Cycle) -> str | None:
    """The first link of the order that traffic has not left yet."""
    return next((link for link in state.order if not _is_out_of_use(state.sleepers.get(link), cycle)), None)


def _is_out_of_use(sleeper: Sleeper | None, cycle: Cycle) -> bool:
    if sleeper is None or sleeper.phase is not Phase.DRAINING:
        return sleeper is not None and sleeper.phase is Phase.ASLEEP
    reading = cycle.latest(sleeper.link.id)
    confirmed = sleeper.step is Step.SHUT or sleeper.confirmed_at is not None
    return bool(reading and confirmed and reading.drained and all(reading.drained) and not reading.used_by)


def with_turns(state: State, cycle: Cycle) -> State:
    """Marks the sleepers that wait for their turn."""
    in_order = [state.sleepers[link] for link in state.order if link in state.sleepers]
    leaving = next_to_leave(state, cycle)
    early = _free_to_wake_early(state.order, state.down, cycle) if in_order else set()
    queued = set()
    for sleeper in in_order:
        link = sleeper.link.id
        if sleeper.step is None:
            waits = link != leaving
        elif sleeper.step is Step.ENABLE:
            waits = (
                sleeper is not in_order[-1] and _enabling_brings_traffic(link, cycle) and link not in early
            )
        else:
            waits = sleeper is not in_order[-1] and sleeper.step is Step.RESTORE
        if waits:
            queued.add(link)
    sleepers = {
        link: sleeper if sleeper.queued == (link in queued) else replace(sleeper, queued=link in queued)
        for link, sleeper in state.sleepers.items()
    }
    return replace(state, sleepers=sleepers)


def _enabling_brings_traffic(link: str, cycle: Cycle) -> bool:
    reading = cycle.latest(link)
    return cycle.rules.switching.wakes_in_one_step or (reading is not None and not reading.drained)


def _free_to_wake_early(order: Sequence[str], down: frozenset[str], cycle: Cycle) -> set[str]:
    """One more equal member of a group that is up moves no route, and only thins out the others' load."""
    off = {*order, *down}
    return {link for members in cycle.rules.even_groups if not members <= off for link in members}


def head_starts(
    order: Sequence[str], needed_at: Mapping[str, datetime], down: frozenset[str], cycle: Cycle
) -> dict[str, float]:
    """How long before it is needed each link must carry again, so that the earlier ones have their turns."""
    early, starts = _free_to_wake_early(order, down, cycle), {}
    turn_begins: datetime | None = None
    for link in order:
        if link in needed_at:
            done_by = min(needed_at[link], turn_begins or needed_at[link])
            starts[link] = (needed_at[link] - done_by).total_seconds()
            turn_begins = done_by - timedelta(seconds=_turn(link, early, cycle))
    return starts


def longest_wake(order: Sequence[str], down: frozenset[str], cycle: Cycle) -> float:
    """No link of the order starts waking longer than this before it is needed."""
    rules, early = cycle.rules, _free_to_wake_early(order, down, cycle)
    own = max((rules.switching.lead(rules.links[link]) for link in order), default=0.0)
    return own + sum(_turn(link, early, cycle) for link in order if rules.schedule.under_ecmp)


def _turn(link: str, early: Collection[str], cycle: Cycle) -> float:
    switching = cycle.rules.switching
    if not _enabling_brings_traffic(link, cycle):
        return switching.restore_time
    return 0.0 if link in early else switching.lead(cycle.rules.links[link])

"""Switching in a proved order. Under ECMP only its beginnings are proved, so traffic moves link by link.

Only the step that moves traffic waits for its turn: the drain, and the restore. Shuts, enables and the waits
around them overlap. No link waits for a free one to leave, and a free one never waits to return.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from mmcfs_daemon.control.links import Cycle
from mmcfs_daemon.control.state import AnySwitched, Phase, Sleeper, State, Step
from mmcfs_daemon.proofs.orders import Order


def with_order_kept(state: State, cycle: Cycle) -> State:
    """The order has each sleeper that may still carry traffic, and no other link."""
    own = frozenset(
        link for link, sleeper in state.sleepers.items() if not is_written_off(sleeper, state, cycle)
    )
    if own == state.order.asleep:
        return state
    order, unplaced = state.order.only(own), own - state.order.asleep
    # A state of the first format has no order. The plans tell it, unless doubt may have broken it.
    known = cycle.book.order_of(own) if unplaced == own and not state.hold_down else None
    return replace(state, order=known or order.then(Order.any_of(unplaced)))


def is_written_off(sleeper: Sleeper, state: State, cycle: Cycle) -> bool:
    """A link that is down, or gone from the topology, counts as down in every proof, and may never wake."""
    return sleeper.overdue and (sleeper.link.id in state.down or sleeper.link.id not in cycle.rules.links)


def with_clocks_held(sleepers: Mapping[str, AnySwitched], cycle: Cycle) -> dict[str, AnySwitched]:
    """No time limit runs for what waits for its turn, or for a card."""
    ticks, switching = cycle.now.ticks, cycle.rules.switching

    def held(sleeper: AnySwitched) -> AnySwitched:
        lighting = switching.wake_time_of(sleeper.unit) if sleeper.step is Step.ENABLE else 0.0
        return replace(sleeper, since=ticks, wake_by=ticks + lighting + switching.timeout)

    return {link: held(sleeper) if sleeper.queued else sleeper for link, sleeper in sleepers.items()}


def next_to_leave(state: State, cycle: Cycle) -> list[str]:
    """The chosen links before which traffic has left every link that is not free."""
    due = []
    for link in state.order.links:
        if (sleeper := state.sleepers[link]).step is None:
            due.append(link)
        if link not in state.order.free and not _is_out_of_use(sleeper, cycle):
            break
    return due


def _is_out_of_use(sleeper: Sleeper, cycle: Cycle) -> bool:
    if sleeper.phase is not Phase.DRAINING:
        return sleeper.phase is Phase.ASLEEP
    reading = cycle.latest(sleeper.link.id)
    confirmed = sleeper.step is Step.SHUT or sleeper.confirmed_at is not None
    return bool(reading and confirmed and reading.drained and all(reading.drained) and not reading.used_by)


def with_turns(state: State, in_haste: bool, cycle: Cycle) -> State:
    """Marks the sleepers that wait for their turn, and those that must not. In haste, no enable waits."""
    order, leaving = state.order, set(next_to_leave(state, cycle))
    early = [
        sleeper
        for link in order.links[:-1]
        if link not in order.free
        and (sleeper := state.sleepers[link]).phase is Phase.WAKING
        and not sleeper.out_of_turn
    ]
    emergency = _why_leave_the_order(state, cycle) if early else ""
    queued = {link for link in order.links if state.sleepers[link].step is None and link not in leaving}
    queued |= state.dark & state.in_phase(Phase.WAKING)
    sleepers = dict(state.sleepers)
    for sleeper in early:
        link = sleeper.link.id
        brings_traffic = sleeper.step is Step.RESTORE or _enabling_brings_traffic(link, cycle)
        if emergency:
            sleepers[link] = replace(sleeper, out_of_turn=emergency)
        elif brings_traffic and sleeper.step is Step.ENABLE and (in_haste or link in state.hold_downs):
            sleepers[link] = replace(
                sleeper, out_of_turn="the driver cannot enable a port and keep traffic off it"
            )
        elif brings_traffic:
            queued.add(link)
    changed = {
        link: replace(each, queued=not each.queued)
        for link, each in sleepers.items()
        if each.queued != (link in queued)
    }
    return replace(state, sleepers=sleepers | changed)


def _why_leave_the_order(state: State, cycle: Cycle) -> str:
    if overdue := next((link for link in state.order.links if state.sleepers[link].overdue), None):
        return f"{overdue} is overdue"
    # Imported here, so that waking without a daemon loads no NetworkX.
    if not (state.down and cycle.rules.links):
        return ""
    from mmcfs_daemon.network.bridges import cuts_apart

    if cuts_apart(cycle.rules.topology, state.touched, state.down):
        return "routers are cut apart"
    return ""


def _enabling_brings_traffic(link: str, cycle: Cycle) -> bool:
    reading = cycle.latest(link)
    return cycle.rules.switching.wakes_in_one_step or (reading is not None and not reading.drained)


def head_starts(order: Order, needed_at: Mapping[str, datetime], cycle: Cycle) -> dict[str, float]:
    """How long before it is needed each link must carry again, so that the earlier ones have their turns."""
    starts = {}
    turn_begins: datetime | None = None
    for link in (link for link in order.links if link in needed_at):
        done_by = min(needed_at[link], turn_begins or needed_at[link])
        starts[link] = (needed_at[link] - done_by).total_seconds()
        if link not in order.free:
            turn_begins = done_by - timedelta(seconds=_turn(link, cycle))
    return starts


def longest_wake(order: Order, cycle: Cycle) -> float:
    """No link of the order starts waking longer than this before it is needed."""
    rules = cycle.rules
    own = max((rules.switching.lead(rules.links[link]) for link in order.links), default=0.0)
    own += max(rules.card_leads.values(), default=0.0)
    return own + sum(_turn(link, cycle) for link in order.links if link not in order.free)


def _turn(link: str, cycle: Cycle) -> float:
    switching = cycle.rules.switching
    return (
        switching.lead(cycle.rules.links[link])
        if _enabling_brings_traffic(link, cycle)
        else switching.restore_time
    )

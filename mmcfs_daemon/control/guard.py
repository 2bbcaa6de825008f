"""The reasons for doubt. Each names the links that it is about."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from mmcfs_daemon.control.counters import (
    ALL_ZERO,
    LiveProof,
    above,
    is_all_zero,
    lacking_data,
    percent,
    unsafe_text,
)
from mmcfs_daemon.control.links import Cycle
from mmcfs_daemon.control.standby import standby_doubts
from mmcfs_daemon.control.state import CardOff, Cause, Doubt, Phase, State, Step, Switched
from mmcfs_daemon.control.weights import differences
from mmcfs_daemon.network.envelope import Envelope, capacities
from mmcfs_daemon.proofs.questions import Excess
from mmcfs_daemon.wording import listed


def with_new_links(state: State, cycle: Cycle) -> State:
    """It takes a moment until the driver and telemetry have seen a link that was added. That is no doubt."""
    rules, load = cycle.rules, cycle.observed.load
    added = rules.links.keys() - state.links if state.links and state.links is not rules.links else ()
    unseen = {
        link: until
        for link, until in (
            dict.fromkeys(added, cycle.now.ticks + rules.reading_max_age) | {**state.unseen}
        ).items()
        if link in rules.links and not (cycle.latest(link) and (load is None or link in load.utilization))
    }
    return replace(state, links=rules.links, unseen=cycle.now.still_ahead(unseen))


def links_down(state: State, cycle: Cycle) -> frozenset[str]:
    """The links that failed or that someone else shut. One that cannot be read stays as it was."""
    load = cycle.observed.load
    down = set()
    suspects = {*cycle.unusual, *state.down, *state.sleepers, *(load.down if load else ())}
    for link in suspects.intersection(cycle.rules.links):
        sleeper, reading = state.sleepers.get(link), cycle.latest(link)
        was_down = link in state.down
        if sleeper is None or sleeper.step is None:
            silent = load is None or link not in load.utilization
            by_telemetry = load is not None and link in load.down and link not in state.just_woken
            unknown = (reading is None and link in cycle.rules.links_to_read) or (
                silent and cycle.rules.guard.measured
            )
            is_down = by_telemetry or (reading is not None and not reading.awake) or (was_down and unknown)
        elif sleeper.phase is Phase.WAKING:
            is_down = was_down or _stays_dark(sleeper, cycle)
        elif sleeper.step is Step.DRAIN and sleeper.confirmed_at is None:
            # The drain itself may have restarted the adjacency. If that stays away, the step times out.
            is_down = reading is not None and any(reading.shut)
        else:
            is_down = not sleeper.shut_by_us and reading is not None and (not reading.up or any(reading.shut))
        if is_down:
            down.add(link)
    return frozenset(down)


def _stays_dark(sleeper: Switched, cycle: Cycle) -> bool:
    """It was enabled as asked and never came up, so it has failed while it slept."""
    reading = cycle.latest(sleeper.unit.id)
    return sleeper.overdue and reading is not None and not reading.up and not any(reading.shut)


def find_doubts(state: State, failed: frozenset[str], live: LiveProof, cycle: Cycle) -> Iterator[Doubt]:
    rules, observed = cycle.rules, cycle.observed
    if failed:
        yield Doubt(Cause.FAILURE, f"{_named(failed)} went down, and not by mmcfs", tuple(sorted(failed)))
    if rules.guard.measured:
        yield from _in_telemetry(state, cycle)
    if live.unsafe:
        yield _overload(Cause.UNSAFE, unsafe_text(live.unsafe[0]), live.unsafe)
    if unread := sorted(
        link
        for link in (*cycle.unusual, *state.cards.keys() - cycle.dark)
        if cycle.latest(link) is None and link not in state.down and link not in state.unseen
    ):
        yield Doubt(Cause.UNREADABLE, f"the driver cannot read {_named(unread)}", tuple(unread))
    for link, sleeper in state.switched.items():
        if (link in rules.links or link in state.cards) and (doubt := _in_switching(sleeper, cycle)):
            yield doubt._replace(links=(link,))
    if rules.schedule.under_ecmp:
        readings = {link: reading for link, reading in cycle.readings.items() if link in rules.links}
        splits = cycle.book.splits(rules.schedule.promise_at(cycle.now.wall), state)
        yield from (Doubt(Cause.TOPOLOGY, text) for text in differences(readings, rules, splits))
    if observed.store_error:
        yield Doubt(Cause.STORAGE, f"the state cannot be stored: {observed.store_error}")
    yield from standby_doubts(cycle)
    if observed.proof_error and rules.guard.measured and rules.schedule.survive:
        yield Doubt(Cause.PROVER, f"failures cannot be checked against the loads: {observed.proof_error}")


def _in_telemetry(state: State, cycle: Cycle) -> Iterator[Doubt]:
    load, rules, guard = cycle.observed.load, cycle.rules, cycle.rules.guard
    if load is None:
        yield Doubt(Cause.STALE, "there is no telemetry yet")
        return
    if cycle.fresh_load is None:
        yield Doubt(Cause.STALE, f"telemetry is more than {guard.max_age:g} s old")
    window = rules.schedule.window_at(cycle.now.wall)
    expected = window.envelope if window else Envelope()
    busy = (
        rules.links[link]
        for link, share in load.utilization.items()
        if share > guard.limit and link in rules.links
    )
    ways = (each for link in busy for each in capacities(link, rules.directed).items())
    if hot := above(
        (way, load.share(way, most), expected.limit(way, most, guard.limit)) for way, most in ways
    ):
        (_, _, direction, _, limit), share = hot[0]
        bar = (
            f"its envelope of {100 * limit:.4g}%" if limit > guard.limit else f"the {100 * limit:.4g}% limit"
        )
        yield _overload(
            Cause.SURGE, f"{direction and direction.link} is at {percent(share, limit)}, above {bar}", hot
        )
    if is_all_zero(load):
        yield Doubt(Cause.MISSING, ALL_ZERO)
    elif missing := lacking_data(state, rules, load) - state.unseen.keys():
        yield Doubt(Cause.MISSING, f"telemetry has no data for {_named(missing)}", tuple(sorted(missing)))


def _overload(cause: Cause, reason: str, excesses: Sequence[Excess]) -> Doubt:
    links = dict.fromkeys(each.condition.direction.link for each in excesses if each.condition.direction)
    return Doubt(cause, reason, tuple(links), excesses)


def _in_switching(sleeper: Switched, cycle: Cycle) -> Doubt | None:
    link, reading, timeout = sleeper.unit.id, cycle.read_back(sleeper), cycle.rules.switching.timeout
    if sleeper.phase is Phase.WAKING:
        stuck = sleeper.overdue and sleeper.shut_by_us and not _stays_dark(sleeper, cycle)
        stuck |= sleeper.overdue and sleeper.step is Step.RESTORE and timed_out(sleeper, cycle)
        last = cycle.latest(link)
        why = f": {'; '.join(last.not_forwarding)}" if last and last.not_forwarding else ""
        return Doubt(Cause.DRIVER, f"{link} will not wake{why}") if stuck else None
    if reading and sleeper.phase is Phase.ASLEEP and not all(reading.shut):
        return Doubt(Cause.INTERFERENCE, f"{link} was woken, and not by mmcfs")
    if reading and not any(reading.shut) and _undrained(sleeper, reading.drained):
        return Doubt(Cause.INTERFERENCE, f"{link} got its metric back, and not by mmcfs")
    if sleeper.confirmed_at is None and timed_out(sleeper, cycle):
        step = "power off" if isinstance(sleeper, CardOff) else sleeper.step or "answer"
        return Doubt(Cause.DRIVER, f"{link} did not {step} within {timeout:g} s")
    return None


def timed_out(sleeper: Switched, cycle: Cycle) -> bool:
    return not sleeper.in_first_call and cycle.now.passed(sleeper.since + cycle.rules.switching.timeout)


def _undrained(sleeper: Switched, drained: tuple[bool, ...]) -> bool:
    if sleeper.step is Step.DRAIN:
        return sleeper.confirmed_at is not None and not all(drained)
    # A controller may report a link as only partly drained while it shuts it.
    return sleeper.step is Step.SHUT and bool(drained) and not any(drained)


def busiest(utilization: Mapping[str, float]) -> tuple[str, float]:
    return max(utilization.items(), key=lambda item: item[1], default=("", 0.0))


def _named(links: Iterable[str]) -> str:
    return listed(sorted(links), most=3)

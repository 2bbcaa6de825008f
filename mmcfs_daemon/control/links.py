"""One link's or card's way from awake to asleep and back. The package's docstring has the transitions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mmcfs_daemon.control.now import TOLERANCE, Now
from mmcfs_daemon.control.observations import Answer, Load, Observations, Reading, TimedEnds
from mmcfs_daemon.control.plan_book import PlanBook
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import AnySwitched, Phase, Sleeper, Step, Switched
from mmcfs_daemon.network.link import ports_of

_LONGEST_RETRY_WAIT = 30.0
# A wake is stored first too, but never waits long for a disk: the stored sleep already claims the link.
_WAKE_WAITS_FOR_DISK = 0.25
# Routing protocols' own packets stay below this share of a link.
IDLE_UTILIZATION = 0.001


@dataclass(frozen=True)
class Cycle:
    """The cycle under way. ``generation`` is the one that its changes will be stored under.

    Nothing is known of what is ``dark``, behind a card that is off, and that is no doubt.
    """

    rules: Rules
    now: Now
    observed: Observations
    number: int
    generation: int
    book: PlanBook
    dark: frozenset[str] = frozenset()

    @property
    def fresh_load(self) -> Load | None:
        load = self.observed.load
        return (
            load if load and not self.now.passed(load.at + self.rules.guard.max_age + 2 * TOLERANCE) else None
        )

    @cached_property
    def readings(self) -> dict[str, Reading]:
        """The latest of each link and card, unless it is too old."""
        oldest = self.now.ticks - self.rules.reading_max_age
        fresh = {name: timed.reading for name, timed in self.observed.readings.items() if timed.at >= oldest}
        for name in self.dark:
            fresh.pop(name, None)
        return fresh

    @cached_property
    def unusual(self) -> list[str]:
        """The driver's links that are unread, or of which there is more to say than that they are awake."""
        readings = self.readings
        return [
            link
            for link in self.rules.links_to_read
            if (link not in readings or not is_plain(readings[link])) and link not in self.dark
        ]

    def latest(self, link: str) -> Reading | None:
        return self.readings.get(link)

    def read_back(self, sleeper: Switched) -> Reading | None:
        """The latest reading, if it began after every call about this link had ended."""
        reading = self.latest(sleeper.unit.id)
        if (
            reading is None
            or sleeper.calls_under_way
            or self.observed.readings[sleeper.unit.id].cycle < sleeper.cycle
        ):
            return None
        return reading

    def read_since(self, sleeper: Switched, ticks: float) -> bool:
        """Whether a wait is over, and the link has been read after it."""
        return self.now.passed(ticks) and self.observed.readings[sleeper.unit.id].at >= ticks - TOLERANCE


def answered(
    sleepers: Mapping[str, AnySwitched], answers: Sequence[Answer], cycle: Cycle
) -> dict[str, AnySwitched]:
    updated = dict(sleepers)
    for answer in answers:
        for link in answer.links & updated.keys():
            updated[link] = _answered(updated[link], answer, cycle)
    return updated


def _answered(sleeper: AnySwitched, answer: Answer, cycle: Cycle) -> AnySwitched:
    ticks, rules = cycle.now.ticks, cycle.rules
    retry_at = ticks + min(2.0 ** min(sleeper.tries - 1, 9), _LONGEST_RETRY_WAIT)
    unsure_until = (
        sleeper.unsure_until if answer.ok else max(ticks + rules.late_effect, sleeper.unsure_until or 0)
    )
    if answer.ok and sleeper.in_first_call and answer.step is sleeper.step:
        slow = max(0.0, ticks - sleeper.since - rules.call_timeout)
        sleeper = replace(sleeper, since=sleeper.since + slow, wake_by=sleeper.wake_by + slow)
    return replace(
        sleeper,
        cycle=cycle.number,
        calls_under_way=sleeper.calls_under_way - 1,
        retry_at=retry_at,
        # Each call outdates the reading under way, so one that seems to have worked lets that finish.
        blind_retry_at=max(retry_at, ticks + rules.call_timeout) if answer.ok else retry_at,
        unsure_until=unsure_until,
        shut_settled=(unsure_until or ticks, cycle.number)
        if answer.step is Step.SHUT
        else sleeper.shut_settled,
    )


def has_same_ports(sleeper: Sleeper, cycle: Cycle) -> bool:
    current = cycle.rules.links.get(sleeper.link.id)
    return current is sleeper.link or (
        current is not None and set(ports_of(current)) == set(ports_of(sleeper.link))
    )


def towards_sleep(sleeper: AnySwitched, cycle: Cycle) -> AnySwitched:
    reading = cycle.read_back(sleeper)
    if reading is None:
        return sleeper
    sleeper = _noted(sleeper, reading, cycle)
    if sleeper.step is None:
        return _begin(replace(sleeper, settings=reading.settings), Step.DRAIN, cycle)
    # A drain may restart the adjacency, and is done only once that is back.
    done = all(reading.drained) and reading.up if sleeper.step is Step.DRAIN else all(reading.shut)
    if not sleeper.tries or not done:
        return sleeper
    if sleeper.confirmed_at is None:
        sleeper = replace(sleeper, confirmed_at=cycle.now.ticks)
    return _shut_once_quiet(sleeper, reading, cycle) if sleeper.step is Step.DRAIN else sleeper


def _shut_once_quiet(sleeper: AnySwitched, reading: Reading, cycle: Cycle) -> AnySwitched:
    """The wait after the last sign of use is for routers that have the news and have yet to act on it."""
    if traffic_on(sleeper.unit.id, reading, cycle):
        return replace(sleeper, quiet_since=None)
    quiet_since = cycle.now.ticks if sleeper.quiet_since is None else sleeper.quiet_since
    switching = cycle.rules.switching
    wait = switching.longest_drain_time if _is_blind(reading) else switching.drain_time
    # In an order, the next link would be waiting for a drain that never was.
    needless = cycle.rules.schedule.under_ecmp and not reading.drained
    if not wait or needless or cycle.read_since(sleeper, quiet_since + wait):
        return _begin(replace(sleeper, shut_by_us=True), Step.SHUT, cycle)
    return replace(sleeper, quiet_since=quiet_since)


def traffic_on(link: str, reading: Reading, cycle: Cycle) -> tuple[str, ...]:
    """The signs that a drained link is in use: by routes if its driver sees them, and else by counters."""
    load = cycle.observed.load
    if _is_blind(reading) and load and cycle.rules.switching.moves_traffic:
        if (share := load.utilization.get(link)) is None:
            return ("telemetry has no data for it",)
        return (f"telemetry has it at {share:.1%}",) if share > IDLE_UTILIZATION else ()
    return reading.used_by or ()


def _is_blind(reading: Reading) -> bool:
    """Traffic should be leaving the link, and its driver cannot see whether it has."""
    return reading.used_by is None and bool(reading.drained)


def towards_awake(sleeper: AnySwitched, reason: str, cycle: Cycle) -> AnySwitched | None:
    """None once the link is as it was found, and nothing can still happen to it."""
    if sleeper.step is None or (sleeper.step is Step.DRAIN and not sleeper.tries):
        return None
    if sleeper.phase is not Phase.WAKING:
        switching = cycle.rules.switching
        shut = sleeper.step is Step.SHUT and sleeper.tries > 0
        wake_by = cycle.now.ticks + switching.wake_time_of(sleeper.unit) + switching.timeout
        sleeper = replace(sleeper, reason=reason, shut_by_us=shut, wake_by=wake_by)
        return _begin(sleeper, Step.ENABLE if shut else Step.RESTORE, cycle)
    if not sleeper.overdue and not sleeper.in_first_call and cycle.now.passed(sleeper.wake_by):
        sleeper = replace(sleeper, overdue=True)
    sleeper = _without_enabled_ends(sleeper, cycle)
    reading = cycle.read_back(sleeper)
    if reading is None:
        return sleeper
    sleeper = _noted(sleeper, reading, cycle)
    if sleeper.shut_by_us and any(reading.shut):
        return _begin(sleeper, Step.ENABLE, cycle)
    if sleeper.step is Step.ENABLE and not reading.up and not any(reading.shut):
        return sleeper  # With its own metric back too early, it would draw traffic that it cannot carry yet.
    if _needs_restoring(reading) or sleeper.unsure_until is not None:
        return _begin(sleeper, Step.RESTORE, cycle)
    return None


def _needs_restoring(reading: Reading) -> bool:
    return any(reading.drained) or (reading.up and bool(reading.not_forwarding))


def is_due(sleeper: Switched, cycle: Cycle) -> bool:
    """Whether the sleeper's step goes to the driver now, for the first time or again."""
    waking = sleeper.phase is Phase.WAKING
    if sleeper.step is None or sleeper.phase is Phase.ASLEEP or sleeper.queued or sleeper.unverified:
        return False
    if not sleeper.tries:
        if cycle.observed.stored >= sleeper.generation:
            return True
        return waking and (
            bool(cycle.observed.store_error) or cycle.now.passed(sleeper.since + _WAKE_WAITS_FOR_DISK)
        )
    if sleeper.calls_under_way:
        return False
    reading = cycle.read_back(sleeper)
    if reading is None:
        # Waking goes on blind, since a device may take commands and still not report. Sleeping does not.
        last = cycle.latest(sleeper.unit.id)
        needed = sleeper.shut_by_us or (sleeper.step is Step.RESTORE and (last is None or any(last.drained)))
        return waking and needed and cycle.now.passed(sleeper.blind_retry_at)
    undone = {
        Step.DRAIN: not all(reading.drained),
        Step.SHUT: not all(reading.shut) and (any(reading.shut) or not reading.used_by),
        Step.ENABLE: sleeper.shut_by_us and any(reading.shut),
        Step.RESTORE: _needs_restoring(reading),
    }
    return undone[sleeper.step] and cycle.now.passed(sleeper.retry_at)


def sent(sleeper: AnySwitched) -> AnySwitched:
    shut_settled = Switched.shut_settled if sleeper.step is Step.SHUT else sleeper.shut_settled
    return replace(
        sleeper,
        tries=sleeper.tries + 1,
        calls_under_way=sleeper.calls_under_way + 1,
        shut_settled=shut_settled,
    )


def _without_enabled_ends(sleeper: AnySwitched, cycle: Cycle) -> AnySwitched:
    """Once an end has been seen enabled after our last shut, a shut there is someone else's doing."""
    if not sleeper.shut_by_us or (sleeper.step is Step.ENABLE and not sleeper.tries):
        return sleeper
    ends = cycle.observed.ends.get(sleeper.unit.id)
    if ends is None and (whole := cycle.observed.readings.get(sleeper.unit.id)):
        ends = TimedEnds((any(whole.reading.shut),) * 2, whole.at, whole.cycle)
    ticks, number = sleeper.shut_settled
    if ends is None or ends.at < ticks - TOLERANCE or ends.cycle < number:
        return sleeper
    enabled = [end for end, shut in enumerate(ends.shut) if shut is False or end == sleeper.enabled_end]
    if len(enabled) == 2:
        return replace(sleeper, shut_by_us=False, enabled_end=None)
    return replace(sleeper, enabled_end=enabled[0]) if enabled else sleeper


def _noted(sleeper: AnySwitched, reading: Reading, cycle: Cycle) -> AnySwitched:
    if sleeper.read_as_shut != (shut := sleeper.shut_by_us and all(reading.shut)):
        sleeper = replace(sleeper, read_as_shut=shut)
    if sleeper.unsure_until is not None and cycle.read_since(sleeper, sleeper.unsure_until):
        sleeper = replace(sleeper, unsure_until=None)
    return sleeper


def powering_off(card: AnySwitched, cycle: Cycle) -> AnySwitched:
    return _begin(replace(card, shut_by_us=True), Step.SHUT, cycle)


def _begin(sleeper: AnySwitched, step: Step, cycle: Cycle) -> AnySwitched:
    if sleeper.step is step:
        return sleeper
    return replace(
        sleeper, step=step, since=cycle.now.ticks, generation=cycle.generation, confirmed_at=None, tries=0
    )


def is_plain(reading: Reading) -> bool:
    return reading.awake and not (reading.miswired or reading.damage or reading.leftovers)

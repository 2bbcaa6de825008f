"""One link's way from awake to asleep and back.

    (read) -> drain -> shut -> enable -> restore -> (released)

A step is done when a reading that began after the driver's answer says so, whatever the answer was.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from mmcfs_daemon.control.now import TOLERANCE, Now
from mmcfs_daemon.control.observations import Answer, EndsSighting, Observations, Reading
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.state import Hold, Phase, Step

_LONGEST_RETRY_WAIT = 30.0
# A wake is stored first too, but never waits long for a disk: the stored sleep already claims the link.
_WAKE_WAITS_FOR_DISK = 0.25


@dataclass(frozen=True)
class Turn:
    """The cycle under way. ``generation`` is the one that its changes will be stored under."""

    rules: Rules
    now: Now
    seen: Observations
    cycle: int
    generation: int

    def latest(self, link: str) -> Reading | None:
        sighting = self.seen.sightings.get(link)
        recent = sighting and self.now.ticks - sighting.at <= self.rules.reading_max_age
        return sighting.reading if sighting and recent else None

    def read_back(self, hold: Hold) -> Reading | None:
        """The latest reading, if it began after every call about this link had ended."""
        reading = self.latest(hold.link.id)
        if reading is None or hold.calls_under_way or self.seen.sightings[hold.link.id].cycle < hold.cycle:
            return None
        return reading

    def read_since(self, hold: Hold, ticks: float) -> bool:
        """Whether a wait is over, and the link has been read after it."""
        return self.now.passed(ticks) and self.seen.sightings[hold.link.id].at >= ticks - TOLERANCE


def answered(holds: Mapping[str, Hold], answers: Sequence[Answer], turn: Turn) -> dict[str, Hold]:
    updated = dict(holds)
    for answer in answers:
        for link in answer.links & updated.keys():
            updated[link] = _answered(updated[link], answer, turn)
    return updated


def _answered(hold: Hold, answer: Answer, turn: Turn) -> Hold:
    ticks, rules = turn.now.ticks, turn.rules
    retry_at = ticks + min(2.0 ** min(hold.tries - 1, 9), _LONGEST_RETRY_WAIT)
    unsure_until = hold.unsure_until if answer.ok else max(ticks + rules.late_effect, hold.unsure_until or 0)
    return replace(
        hold,
        cycle=turn.cycle,
        calls_under_way=hold.calls_under_way - 1,
        retry_at=retry_at,
        # Each call outdates the reading under way, so one that seems to have worked lets that finish.
        blind_retry_at=max(retry_at, ticks + rules.call_timeout) if answer.ok else retry_at,
        unsure_until=unsure_until,
        shut_over=(unsure_until or ticks, turn.cycle) if answer.step is Step.SHUT else hold.shut_over,
    )


def towards_sleep(hold: Hold, turn: Turn) -> Hold:
    reading = turn.read_back(hold)
    if reading is None:
        return hold
    hold = _noted(hold, reading, turn)
    if hold.step is None:
        return _begin(replace(hold, settings=reading.settings), Step.DRAIN, turn)
    if not hold.tries or not all(reading.drained if hold.step is Step.DRAIN else reading.shut):
        return hold
    reached = turn.now.ticks if hold.reached is None else hold.reached
    wait = turn.rules.switching.drain_time
    if hold.step is Step.DRAIN and (not wait or turn.read_since(hold, reached + wait)):
        return _begin(replace(hold, shut_by_us=True), Step.SHUT, turn)
    return hold if hold.reached is not None else replace(hold, reached=reached)


def towards_awake(hold: Hold, reason: str, turn: Turn) -> Hold | None:
    """None once the link is as it was found, and nothing can still happen to it."""
    if hold.step is None or (hold.step is Step.DRAIN and not hold.tries):
        return None
    if hold.phase is not Phase.WAKING:
        switching = turn.rules.switching
        shut = hold.step is Step.SHUT and hold.tries > 0
        wake_by = turn.now.ticks + switching.wake_time_of(hold.link) + switching.timeout
        hold = replace(hold, reason=reason, shut_by_us=shut, wake_by=wake_by)
        return _begin(hold, Step.ENABLE if shut else Step.RESTORE, turn)
    if not hold.overdue and turn.now.passed(hold.wake_by):
        hold = replace(hold, overdue=True)
    hold = _without_enabled_ends(hold, turn)
    reading = turn.read_back(hold)
    if reading is None:
        return hold
    hold = _noted(hold, reading, turn)
    if hold.shut_by_us and any(reading.shut):
        return _begin(hold, Step.ENABLE, turn)
    if hold.step is Step.ENABLE and not reading.up and not any(reading.shut):
        return hold  # With its own metric back too early, it would draw traffic that it cannot carry yet.
    if any(reading.drained) or hold.unsure_until is not None:
        return _begin(hold, Step.RESTORE, turn)
    return None


def is_due(hold: Hold, turn: Turn) -> bool:
    """Whether the hold's step goes to the driver now, for the first time or again."""
    waking = hold.phase is Phase.WAKING
    if hold.step is None or hold.phase is Phase.ASLEEP:
        return False
    if not hold.tries:
        if turn.seen.stored >= hold.generation:
            return True
        return waking and (bool(turn.seen.store_error) or turn.now.passed(hold.since + _WAKE_WAITS_FOR_DISK))
    if hold.calls_under_way:
        return False
    reading = turn.read_back(hold)
    if reading is None:
        # Waking goes on blind, since a device may take commands and still not report. Sleeping does not.
        last = turn.latest(hold.link.id)
        needed = hold.shut_by_us or (hold.step is Step.RESTORE and (last is None or any(last.drained)))
        return waking and needed and turn.now.passed(hold.blind_retry_at)
    undone = {
        Step.DRAIN: not all(reading.drained),
        Step.SHUT: not all(reading.shut),
        Step.ENABLE: hold.shut_by_us and any(reading.shut),
        Step.RESTORE: any(reading.drained),
    }
    return undone[hold.step] and turn.now.passed(hold.retry_at)


def sent(hold: Hold) -> Hold:
    shut_over = Hold.shut_over if hold.step is Step.SHUT else hold.shut_over
    return replace(hold, tries=hold.tries + 1, calls_under_way=hold.calls_under_way + 1, shut_over=shut_over)


def _without_enabled_ends(hold: Hold, turn: Turn) -> Hold:
    """Once an end has been seen enabled after our last shut, a shut there is someone else's doing."""
    if not hold.shut_by_us or (hold.step is Step.ENABLE and not hold.tries):
        return hold
    ends = turn.seen.ends.get(hold.link.id)
    if ends is None and (whole := turn.seen.sightings.get(hold.link.id)):
        ends = EndsSighting((any(whole.reading.shut),) * 2, whole.at, whole.cycle)
    ticks, cycle = hold.shut_over
    if ends is None or ends.at < ticks - TOLERANCE or ends.cycle < cycle:
        return hold
    enabled = [end for end, shut in enumerate(ends.shut) if shut is False or end == hold.enabled_end]
    if len(enabled) == 2:
        return replace(hold, shut_by_us=False, enabled_end=None)
    return replace(hold, enabled_end=enabled[0]) if enabled else hold


def _noted(hold: Hold, reading: Reading, turn: Turn) -> Hold:
    if hold.read_as_shut != (shut := hold.shut_by_us and all(reading.shut)):
        hold = replace(hold, read_as_shut=shut)
    if hold.unsure_until is not None and turn.read_since(hold, hold.unsure_until):
        hold = replace(hold, unsure_until=None)
    return hold


def _begin(hold: Hold, step: Step, turn: Turn) -> Hold:
    if hold.step is step:
        return hold
    return replace(hold, step=step, since=turn.now.ticks, generation=turn.generation, reached=None, tries=0)

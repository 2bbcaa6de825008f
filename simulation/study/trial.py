"""What every suggestion shares: the days to fit on, the days to judge on, and the replay of those."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta, tzinfo
from functools import cached_property
from itertools import pairwise

import numpy as np

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.schedule import Schedule, Window
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.edges import Mask
from mmcfs_daemon.network.envelope import ALLOWANCE, Envelope, Following
from mmcfs_daemon.planning.verification import WorstLoss, worst_failure
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.promise import BEST, ECMP
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.proofs.savings import saved_by
from simulation.plan_source import PlanSource, Report
from simulation.replay import replay_history
from simulation.results import FULL, Replay, ReplayStep, lasting, uncovered
from simulation.study.windows import HOURS
from simulation.traffic.history import History, part_of, without_gaps

_SHARE_TO_JUDGE_ON = 0.3
_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
# A sample that holds for longer than this many usual intervals stands before a gap, of which it says nothing.
_LONGEST_HOLD = 2
_NO_EVENTS: dict[str, object] = {"failures": [], "surges": [], "random_failures": None, "random_surges": None}

# Whether each is on a weekend, and its hour of the day: an index into an array of 2 by 24.
Hours = tuple[list[int], list[int]]


@dataclass(frozen=True)
class Suggestion:
    """``config`` has the schedule, and ``replay`` is of the judged days.

    ``seen_both`` says that the fitted days had a weekend and a weekday.
    """

    config: Config
    margin: float
    routing: str
    fitted: tuple[datetime, datetime]
    seen_both: bool
    replay: Replay

    @property
    def schedule(self) -> Schedule:
        return self.config.schedule

    @property
    def judged(self) -> tuple[datetime, datetime]:
        return self.replay.steps[0].time, self.replay.end

    @property
    def hours_judged(self) -> dict[str, float]:
        """For each window, the time in which its links slept."""
        hours = {window.name: 0.0 for window in self.schedule.windows}
        for step, seconds in lasting(self.replay):
            if step.asleep and (window := self.schedule.window_at(step.time)):
                hours[window.name] += seconds / 3600
        return hours

    @property
    def seconds_overloaded(self) -> float:
        """By sleep, since no schedule answers for what happens with all links awake too."""
        return sum(
            seconds for step, seconds in lasting(self.replay) if self.routing in step.overloaded_by_sleep
        )

    @property
    def seconds_overloaded_anyway(self) -> float:
        return sum(
            seconds for step, seconds in lasting(self.replay) if step.asleep and self._is_too_much(step)
        )

    @property
    def seconds_uncovered(self) -> float:
        """No window could have covered what overloads the full network."""
        return sum(
            seconds
            for step, seconds in lasting(self.replay)
            if uncovered(step) and not self._is_too_much(step)
        )

    @cached_property
    def worst_failures(self) -> tuple[WorstLoss, WorstLoss] | None:
        """Under ECMP and the covered traffic of any window: with that window's plan, and with all awake."""
        topology, cards, promises = (
            self.config.topology,
            self.config.settings.cards,
            self.schedule.promise_by_name,
        )
        worst = {
            name: worst_failure(topology, plan.asleep, promises[name], cards=cards)
            for name, plan in self.replay.plans.items()
        }
        if not worst:
            return None
        name = max(worst, key=lambda name: worst[name].utilization)
        return worst[name], worst_failure(topology, (), promises[name], cards=cards)

    @property
    def has_envelopes(self) -> bool:
        return any(window.follows or not window.envelope.single_alpha for window in self.schedule.windows)

    @property
    def held(self) -> bool | None:
        """None if no link slept on the judged days.

        Some quiet direction leaves a learned envelope most days, so that alone is no fault.
        """
        is_uncovered = self.seconds_uncovered and not self.has_envelopes
        faults = self.seconds_overloaded or is_uncovered or self.replay.guarantee_violations
        return not faults if any(self.hours_judged.values()) else None

    def _is_too_much(self, step: ReplayStep) -> bool:
        """Even with all links awake."""
        return (step.utilization_full if self.routing == BEST else step.ecmp_utilization_full) > FULL


class Trial:
    """``fitted`` is as it was read, and may have gaps."""

    def __init__(self, config: Config, fitted: History, judged: History, report: Report) -> None:
        self.config, self.fitted, self.report = config, fitted, report
        self._judged = without_gaps(config.topology, judged)
        self._fitted_end = judged.times[0] if judged.times[0] > fitted.times[-1] else fitted.end
        self.plans = PlanSource(report)
        self.seen_both = (
            len({time.astimezone(config.schedule.zone).weekday() >= 5 for time in fitted.times}) == 2
        )

    @classmethod
    def on_the_last_days(cls, config: Config, history: History, report: Report) -> "Trial":
        days = (history.end - history.times[0]) / _DAY
        # In whole days back from the end, so that every hour of the day is judged.
        split = bisect_right(history.times, history.end - max(round(_SHARE_TO_JUDGE_ON * days), 1) * _DAY) - 1
        if split < 1 or history.times[split] - history.times[0] < _DAY:
            cause = "the traffic must cover two whole days or more, to fit on some and judge on others"
            raise InputError(cause, config.source.path)
        return cls(config, part_of(history, slice(split)), part_of(history, slice(split, None)), report)

    def hours(self) -> Iterator[Hours]:
        """The local hours that each fitted sample touches."""
        times, zone = (*self.fitted.times, self._fitted_end), self.config.schedule.zone
        usual = sorted(later - earlier for earlier, later in pairwise(times))
        longest = _LONGEST_HOLD * usual[len(usual) // 2]
        return (_hours(start, min(end, start + longest), zone) for start, end in pairwise(times))

    def following(self, margin: float) -> Suggestion | None:
        """One window that follows the load all day, if the topology has groups for that."""
        if not self.config.rules.groups.with_spares:
            return None
        window = Window(
            "always", time(), time(), Envelope(ALLOWANCE), follows=Following(_DAY.total_seconds(), margin)
        )
        return self.judge(with_windows(self.config, [window]), margin, ECMP)

    def judge(self, config: Config, margin: float, routing: str) -> Suggestion:
        simulation = config.keys.simulation.model_copy(update=_NO_EVENTS)
        calm = replace(config, keys=config.keys.model_copy(update={"simulation": simulation}))
        replay = replay_history(calm, self._judged, self.plans, self.report, before=self.fitted)
        return Suggestion(
            calm, margin, routing, (self.fitted.times[0], self._fitted_end), self.seen_both, replay
        )


def with_windows(config: Config, windows: Iterable[Window]) -> Config:
    schedule = replace(config.schedule, windows=tuple(windows), overrides=())
    return replace(config, rules=replace(config.rules, schedule=schedule))


def watts_of(config: Config, plan: Plan) -> float:
    """Of what the daemon would switch off."""
    switching, cards = config.keys.switching, config.settings.cards
    off = Settings(cards=cards if switching.cards_off else (), optics_off=switching.optics_off)
    return saved_by(config.topology, plan.asleep, off)[1]


def over_the_week(by_kind_of_day: Mask, seen: Mask) -> Mask:
    """From Monday 00:00. Where one kind of day was never seen at some hour, the other stands in for it."""
    kinds, hours_of_day = (np.arange(HOURS) // 24 >= 5).astype(int), np.arange(HOURS) % 24
    kinds = np.where(seen[kinds, hours_of_day], kinds, 1 - kinds)
    week: Mask = (seen & by_kind_of_day)[kinds, hours_of_day]
    return week


def _hours(start: datetime, end: datetime, zone: tzinfo) -> Hours:
    moments = [start + step * _HOUR for step in range(math.ceil((end - start) / _HOUR))]
    local = [moment.astimezone(zone) for moment in (*moments, end - timedelta(microseconds=1))]
    return [int(each.weekday() >= 5) for each in local], [each.hour for each in local]

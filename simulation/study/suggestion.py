"""A schedule fitted to the first days of a history, and judged on the rest."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise

import numpy as np

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.observations import PlanKey
from mmcfs_daemon.control.schedule import Schedule
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.edges import Floats, Mask
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.power import watts_saved
from mmcfs_daemon.network.traffic import Matrices, TrafficSeries
from mmcfs_daemon.planning.promise import Promise
from simulation.replay import Plans, planner_for, replay_traffic, traffic_of
from simulation.results import Replay, Step, lasting, overloads, overloads_detours, overloads_ecmp
from simulation.study.windows import HOURS, best_windows
from simulation.traffic.loads import LoadMeter, Sleepers
from simulation.traffic.routings import Network
from simulation.world.processes import Report, is_guarded

_SHARE_TO_JUDGE_ON = 0.3
_HOUR = timedelta(hours=1)
# A matrix that holds for longer than this many usual intervals stands before a gap, of which it says nothing.
_LONGEST_HOLD = 2
_DAY = timedelta(days=1)
_OVERLOADS = {"best": overloads, "ecmp": overloads_ecmp, "detours": overloads_detours}


@dataclass(frozen=True)
class Suggestion:
    """``replay`` is of the judged days. ``seen_both`` says that the fitted had a weekend and a weekday."""

    schedule: Schedule
    margin: float
    routing: str
    fitted: tuple[datetime, datetime]
    seen_both: bool
    measured: bool
    replay: Replay

    @property
    def judged(self) -> tuple[datetime, datetime]:
        return self.fitted[1], self.replay.end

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
        """Only while links slept, since no schedule answers for the rest."""
        return sum(
            time for step, time in lasting(self.replay) if step.asleep and _OVERLOADS[self.routing](step)
        )

    @property
    def held(self) -> bool | None:
        """None if no link slept on the judged days."""
        faults = (
            self.seconds_overloaded or self.replay.seconds["uncovered"] or self.replay.guarantee_violations
        )
        return not faults if any(self.hours_judged.values()) else None


@dataclass(frozen=True)
class _Later:
    rates: Matrices
    first: int
    count: int

    def __getitem__(self, index: int) -> Floats:
        return self.rates[self.first + index]

    def __iter__(self) -> Iterator[Floats]:
        return map(self.__getitem__, range(self.count))


def suggest(
    config: Config, margin: float, most_windows: int, alphas: Sequence[float], report: Report
) -> Suggestion:
    traffic, zone = traffic_of(config), config.schedule.zone
    days = (traffic.end - traffic.times[0]) / _DAY
    # In whole days back from the end, so that every hour of the day is judged.
    split = bisect_right(traffic.times, traffic.end - max(round(_SHARE_TO_JUDGE_ON * days), 1) * _DAY) - 1
    if split < 1 or traffic.times[split] - traffic.times[0] < _DAY:
        cause = "the traffic must cover two whole days or more, to fit on some and judge on others"
        raise InputError(cause, config.source.path)
    plans = planner_for(config, report)
    allowed = _allowed_hours(config, traffic, split, plans, alphas, 1 + margin, report)
    optics_off = config.keys.switching.optics_off
    watts = {
        alpha: math.fsum(
            watts_saved(config.rules.links[link], optics_off) for link in plans(_key(config, alpha)).asleep
        )
        for alpha in allowed
    }
    schedule = replace(
        config.schedule, windows=tuple(best_windows(allowed, watts, most_windows)), overrides=()
    )
    later = TrafficSeries(
        traffic.times[split:], traffic.pairs, _Later(traffic.rates, split, len(traffic.times) - split)
    )
    no_events: dict[str, object] = {
        "failures": [],
        "surges": [],
        "random_failures": None,
        "random_surges": None,
    }
    keys = config.keys.model_copy(update={"simulation": config.keys.simulation.model_copy(update=no_events)})
    judged = replace(config, keys=keys, rules=replace(config.rules, schedule=schedule))
    return Suggestion(
        schedule=schedule,
        margin=margin,
        routing=config.keys.simulation.routing,
        fitted=(traffic.times[0], traffic.times[split]),
        seen_both=len({time.astimezone(zone).weekday() >= 5 for time in traffic.times[:split]}) == 2,
        measured=bool(config.keys.simulation.traffic),
        replay=replay_traffic(judged, later, plans, report),
    )


def _key(config: Config, alpha: float) -> PlanKey:
    return PlanKey(Promise(Envelope(alpha), config.schedule.routing, config.schedule.survive))


def _allowed_hours(
    config: Config,
    traffic: TrafficSeries,
    count: int,
    plans: Plans,
    alphas: Sequence[float],
    growth: float,
    report: Report,
) -> dict[float, Mask]:
    """An hour allows an alpha if it did on every fitted day of its kind: weekday, or weekend."""
    meter = LoadMeter(Network(config.topology, *traffic.ends_in(config.topology)))
    usual = sorted(later - earlier for earlier, later in pairwise(traffic.times))
    longest = _LONGEST_HOLD * usual[len(usual) // 2]
    seen, refused = np.zeros((2, 24), np.bool_), {alpha: np.zeros((2, 24), np.bool_) for alpha in alphas}
    sleepers: dict[float, Sleepers] = {}
    for index in range(count):
        start, rates = traffic.times[index], traffic.rates[index]
        hours = _hours(start, min(traffic.times[index + 1], start + longest), config.schedule.zone)
        seen[hours] = True
        full = meter.measure(rates, start, 1.0, frozenset(), frozenset(), Sleepers())
        for alpha in (alpha for alpha in alphas if not refused[alpha][hours].all()):
            fits = _may_start(config, full, growth, alpha)
            if fits and alpha not in sleepers:
                sleepers[alpha] = Sleepers(
                    frozenset(plans(_key(config, alpha)).asleep), plans(_key(config, alpha)).detours
                )
            if not (
                fits
                and _stays_asleep(
                    config,
                    meter.busiest_asleep(rates, sleepers[alpha], config.keys.simulation.routing),
                    growth,
                )
            ):
                refused[alpha][hours] = True
        report(f"fitted {index + 1:,} of {count:,} matrices")
    # Where one kind of day was never seen at some hour, the other stands in for it.
    kinds, hours_of_day = (np.arange(HOURS) // 24 >= 5).astype(int), np.arange(HOURS) % 24
    kinds = np.where(seen[kinds, hours_of_day], kinds, 1 - kinds)
    week = {alpha: (seen & ~refused[alpha])[kinds, hours_of_day] for alpha in sleepers}
    return {alpha: hours for alpha, hours in week.items() if hours.any()}


def _may_start(config: Config, full: Step, growth: float, alpha: float) -> bool:
    """The traffic must be covered, and a guard must find the measured load within alpha."""
    routing = config.keys.simulation.routing
    by_ecmp = routing == "detours" or (routing == "ecmp" and is_guarded(config))
    return (full.ecmp_utilization_full if by_ecmp else full.utilization_full) * growth <= alpha


def _stays_asleep(config: Config, utilization: float, growth: float) -> bool:
    return utilization * growth <= (config.rules.guard.limit if is_guarded(config) else 1)


def _hours(start: datetime, end: datetime, zone: tzinfo) -> tuple[list[int], list[int]]:
    """For each local hour that the span touches: whether it is on a weekend, and its hour of the day."""
    moments = [start + step * _HOUR for step in range(math.ceil((end - start) / _HOUR))]
    local = [moment.astimezone(zone) for moment in (*moments, end - timedelta(microseconds=1))]
    return [int(each.weekday() >= 5) for each in local], [each.hour for each in local]

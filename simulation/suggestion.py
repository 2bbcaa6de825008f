"""A schedule fitted to the first days of a history, and judged on the rest."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, tzinfo
from itertools import pairwise

import numpy as np

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.observations import PlanKey
from mmcfs_daemon.control.schedule import Schedule, Window
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.edges import Floats, Mask
from mmcfs_daemon.network.power import watts_saved
from mmcfs_daemon.network.traffic import Matrices, TrafficSeries
from simulation.loads import LoadMeter, Sleepers
from simulation.replay import Plans, planner_for, replay_traffic, traffic_of
from simulation.results import Replay, Step
from simulation.routings import Network
from simulation.windows import HOURS, best_windows
from simulation.world import Report, is_guarded

_SHARE_TO_JUDGE_ON = 0.3
_HOUR = timedelta(hours=1)
# A matrix that holds for longer than this many usual intervals stands before a gap, of which it says nothing.
_LONGEST_HOLD = 2
_OVERLOAD_KEYS = {"best": "overloaded", "ecmp": "ecmp_overloaded", "detours": "detours_overloaded"}


@dataclass(frozen=True)
class Suggestion:
    """``replay`` is of the judged days. ``seen_both`` says that the fitted had a weekend and a weekday."""

    windows: Sequence[Window]
    margin: float
    routing: str
    fitted: tuple[date, date]
    judged: tuple[date, date]
    seen_both: bool
    measured: bool
    replay: Replay

    @property
    def seconds_overloaded(self) -> float:
        return self.replay.seconds[_OVERLOAD_KEYS[self.routing]]

    @property
    def held(self) -> bool:
        return self.replay.ok and not self.seconds_overloaded and not self.replay.seconds["uncovered"]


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
    dates = [time.astimezone(zone).date() for time in traffic.times]
    days = sorted(set(dates))
    if len(days) < 2:
        raise InputError(
            "the traffic must cover two days or more, to fit on some and judge on others", config.source.path
        )
    split = dates.index(days[-max(round(_SHARE_TO_JUDGE_ON * len(days)), 1)])
    plans = planner_for(config, report)
    allowed = _allowed_hours(config, traffic, split, plans, alphas, 1 + margin, report)
    optics_off = config.keys.switching.optics_off
    watts = {
        alpha: math.fsum(
            watts_saved(config.rules.links[link], optics_off) for link in plans(PlanKey(alpha)).asleep
        )
        for alpha in allowed
    }
    windows = best_windows(allowed, watts, most_windows)
    later = TrafficSeries(
        traffic.times[split:], traffic.pairs, _Later(traffic.rates, split, len(dates) - split)
    )
    no_events: dict[str, object] = {
        "failures": [],
        "surges": [],
        "random_failures": None,
        "random_surges": None,
    }
    keys = config.keys.model_copy(update={"simulation": config.keys.simulation.model_copy(update=no_events)})
    judged = replace(config, keys=keys, rules=replace(config.rules, schedule=Schedule(tuple(windows), zone)))
    return Suggestion(
        windows=windows,
        margin=margin,
        routing=config.keys.simulation.routing,
        fitted=(dates[0], dates[split - 1]),
        judged=(dates[split], dates[-1]),
        seen_both=len({day.weekday() >= 5 for day in dates[:split]}) == 2,
        measured=bool(config.keys.simulation.traffic),
        replay=replay_traffic(judged, later, plans, report),
    )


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
                    frozenset(plans(PlanKey(alpha)).asleep), plans(PlanKey(alpha)).detours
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

"""What a replay found."""

import json
import math
from bisect import bisect_right
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise

from mmcfs_daemon.planning.verification import Verification

# Above the solver's rounding error, and far below anything a router would notice.
_FULL = 1 + 1e-7


@dataclass(frozen=True, kw_only=True)
class Step:
    """One matrix on one set of awake links. A utilisation is infinite where traffic has no path."""

    time: datetime
    alpha: float
    asleep: tuple[str, ...]
    utilization_full: float
    utilization: float
    scaled_utilization: float
    ecmp_utilization: float


def violates(step: Step) -> bool:
    return step.scaled_utilization > _FULL


def overloads(step: Step) -> bool:
    return step.utilization > _FULL


def overloads_full_network(step: Step) -> bool:
    return step.utilization_full > _FULL


def overloads_ecmp(step: Step) -> bool:
    return bool(step.asleep) and step.ecmp_utilization > _FULL


def uncovered(step: Step) -> bool:
    return bool(step.asleep) and step.utilization_full > step.alpha * _FULL


@dataclass(frozen=True, kw_only=True)
class Replay:
    """``steps`` has one entry for each matrix, and ``changes`` one for each switch between two matrices.

    An interval is the time for which one matrix holds. It is counted if any moment in it qualifies.
    ``plans`` has the verdict on each window's plan against the worst promised traffic, which the
    replayed matrices may never come near.
    """

    links: int
    end: datetime
    plans: Mapping[str, Verification] = field(repr=False)
    steps: tuple[Step, ...] = field(repr=False)
    changes: tuple[Step, ...] = field(repr=False)

    @property
    def ok(self) -> bool:
        return all(self.plans.values()) and not (self.guarantee_violations or self.overloaded_intervals)

    @property
    def intervals(self) -> int:
        return len(self.steps)

    @property
    def guarantee_violations(self) -> int:
        return intervals_where(self, violates)

    @property
    def overloaded_intervals(self) -> int:
        return intervals_where(self, overloads)

    @property
    def uncovered_intervals(self) -> int:
        return intervals_where(self, uncovered)

    @property
    def ecmp_overloaded_intervals(self) -> int:
        return intervals_where(self, overloads_ecmp)

    @property
    def link_hours(self) -> float:
        return self.links * (self.end - self.steps[0].time).total_seconds() / 3600

    @property
    def link_hours_asleep(self) -> float:
        moments = timeline(self)
        spans = pairwise([*(step.time for step in moments), self.end])
        seconds = (
            len(step.asleep) * (end - start).total_seconds()
            for step, (start, end) in zip(moments, spans, strict=True)
        )
        return sum(seconds) / 3600

    def to_json(self) -> str:
        counts = (
            "guarantee_violations",
            "overloaded_intervals",
            "uncovered_intervals",
            "ecmp_overloaded_intervals",
        )
        totals = ("ok", "intervals", *counts, "links", "link_hours", "link_hours_asleep")
        document = {name: getattr(self, name) for name in totals} | {
            "plans": {window: vars(verdict) for window, verdict in self.plans.items()},
            "steps": [_plain(step) for step in self.steps],
            "changes": [_plain(step) for step in self.changes],
        }
        return json.dumps(document, indent=2, allow_nan=False) + "\n"


def timeline(replay: Replay) -> list[Step]:
    return sorted([*replay.steps, *replay.changes], key=lambda step: step.time)


def intervals_where(replay: Replay, test: Callable[[Step], bool]) -> int:
    starts = [step.time for step in replay.steps]
    return len({bisect_right(starts, step.time) for step in timeline(replay) if test(step)})


def _plain(step: Step) -> dict[str, object]:
    # JSON has no infinity.
    values = {key: None if value == math.inf else value for key, value in vars(step).items()}
    return values | {"time": step.time.isoformat()}

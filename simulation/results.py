"""What a replay found."""

import json
import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.plans.promise import ECMP
from mmcfs_daemon.proofs.verdicts import Verification

# Above the solver's rounding error, and far below anything a router would notice.
FULL = 1 + 1e-7
OVERLOAD, CUT = "overload", "cut"


@dataclass(frozen=True, kw_only=True, slots=True)
class Step:
    """One matrix on one set of carrying links. A utilisation is infinite where traffic has no path.

    ``routing`` is that of the promise. Under it, with every link awake, the traffic takes ``envelope_used``
    times what is covered. ``promised`` is false while links sleep under a plan for a network that has since
    changed. With a ``gap`` above 0, the best routing's values are upper bounds, at most that share too high.
    With ``bounds`` there was no matrix: utilisations are upper bounds, and what is unknown is NaN.
    ``outgrown`` are the directions beyond a learned envelope.
    ``failure_safe`` is None unless the window in force promises to survive a failure.
    ``overloaded_by_sleep`` names the routings under which a link is overloaded, and is not with all awake.
    ``caused_by_sleep`` says that, or that sleep has cut traffic off, for the routing that the routers use.
    """

    time: datetime
    alpha: float
    asleep: tuple[str, ...]
    down: tuple[str, ...]
    promised: bool
    utilization_full: float
    utilization: float
    scaled_utilization: float
    ecmp_utilization: float
    ecmp_utilization_full: float
    detour_utilization: float
    stretch: float
    longest_stretch: float
    gap: float
    routing: str
    envelope_used: float
    bounds: bool
    outgrown: tuple[Direction, ...]
    failure_safe: bool | None = None
    overloaded_by_sleep: tuple[str, ...] = ()
    caused_by_sleep: bool = False


# Both this class and the drivers' were released as Step. Inside the project, only theirs goes by that name.
ReplayStep = Step


@dataclass(frozen=True, kw_only=True, eq=False)
class Moment:
    """``utilization`` has each link's busier direction under ``routing``, in the topology's order.

    ``busiest_full`` is the highest of those with all links awake.
    """

    step: ReplayStep
    routing: str
    utilization: NDArray[np.float32]
    busiest_full: float

    @property
    def severity(self) -> tuple[bool, float, int]:
        """Traffic without a path loads no link, and is worse than any load."""
        step = self.step
        return step.utilization == math.inf, float(self.utilization.max()), len(step.asleep) + len(step.down)


@dataclass(frozen=True, kw_only=True)
class DemandShare:
    """``share`` is its part in the load on a bottleneck."""

    source: str
    target: str
    rate: float
    share: float


@dataclass(frozen=True, kw_only=True)
class Incident:
    """An unbroken time of one kind of trouble, with the bottleneck of its worst moment."""

    kind: str
    start: datetime
    end: datetime
    utilization: float
    links: tuple[str, ...]
    demands: tuple[DemandShare, ...]


@dataclass(frozen=True, kw_only=True)
class Harm:
    """An unbroken time in which links were overloaded, or traffic was cut off, as the routers route.

    If it was not ``caused_by_sleep``, it is there with all links awake too. The rest is of its ``worst``
    moment: an overload's ``links`` and their highest ``utilization``, or the share of traffic cut off.
    """

    kind: str
    caused_by_sleep: bool
    start: datetime
    end: datetime
    worst: datetime
    links: tuple[str, ...] = ()
    utilization: float = math.nan
    cut_share: float = math.nan
    demands: tuple[DemandShare, ...] = ()

    @property
    def size(self) -> float:
        return self.utilization if self.kind == OVERLOAD else self.cut_share

    @property
    def seconds(self) -> float:
        return (self.end - self.start).total_seconds()


@dataclass(frozen=True, kw_only=True)
class Event:
    """A failure, repair, surge, outage, trip or wake, with what it was about or why."""

    time: datetime
    kind: str
    links: tuple[str, ...]
    reason: str


@dataclass(frozen=True, kw_only=True)
class Action:
    """What the daemon would log: links went ``to`` draining, asleep, waking or awake."""

    time: datetime
    to: str
    links: tuple[str, ...]
    reason: str


@dataclass(frozen=True, kw_only=True)
class WorstFailure:
    """Of all single failures: the one that leaves the highest load, and the one that cuts off most."""

    link: str
    utilization: float
    cut_link: str | None
    cut_share: float
    gap: float


@dataclass(frozen=True, kw_only=True)
class FailureStudy:
    time: datetime
    asleep: WorstFailure
    full: WorstFailure


@dataclass(frozen=True, kw_only=True)
class YearlyEstimate:
    """If a whole year were like the replay. ``kwh_least`` is lower where it rests on default watts.

    ``money`` and ``co2_kg`` are None unless the config gives their rates.
    """

    kwh: float
    kwh_least: float
    money: float | None
    co2_kg: float | None


def violates(step: ReplayStep) -> bool:
    """Only where that is certain, which an upper bound never makes it."""
    slack = 0.0 if step.routing == ECMP else step.gap
    return step.promised and not step.bounds and step.scaled_utilization * (1 - slack) > FULL


def overloads(step: ReplayStep) -> bool:
    return step.utilization > FULL


def overloads_full_network(step: ReplayStep) -> bool:
    return step.utilization_full > FULL


def overloads_ecmp(step: ReplayStep) -> bool:
    return bool(step.asleep) and step.ecmp_utilization > FULL


def overloads_as_routed(step: ReplayStep) -> bool:
    """Where the promise is under ECMP, that is how the routers route."""
    return overloads(step) or (step.routing == ECMP and overloads_ecmp(step))


def overloads_ecmp_anyway(step: ReplayStep) -> bool:
    return bool(step.asleep) and step.ecmp_utilization_full > FULL


def overloads_detours(step: ReplayStep) -> bool:
    return bool(step.asleep) and step.detour_utilization > FULL


def beyond_envelope(step: ReplayStep) -> bool:
    return bool(step.asleep) and step.envelope_used > FULL


def beyond_plan(step: ReplayStep) -> bool:
    return bool(step.asleep) and not step.promised


def uncovered(step: ReplayStep) -> bool:
    return beyond_envelope(step) or beyond_plan(step)


def kind_of_incident(step: ReplayStep) -> tuple[str, float] | None:
    """The kind, and the utilisation that shows it."""
    if overloads_full_network(step):
        return "beyond_full_network", step.utilization
    if violates(step):
        return "broken_promise", step.scaled_utilization
    if overloads(step):
        return "not_covered", step.utilization
    return ("ecmp", step.ecmp_utilization) if overloads_ecmp(step) else None


_TOTALS = (
    *("ok", "bounds", "intervals", "guarantee_violations", "overloaded_intervals", "uncovered_intervals"),
    *(
        "ecmp_overloaded_intervals",
        "bounded_intervals",
        "seconds",
        "links",
        "link_hours",
        "link_hours_asleep",
    ),
    *(
        "kwh_saved",
        "kwh_saved_optics_off",
        "kwh_saved_cards",
        "card_hours_off",
        "card_switchings",
        "yearly_estimate",
        "watts_assumed",
        "switchings",
        "wake_seconds",
        "guard_trips",
        "stretch",
    ),
    *(
        "longest_stretch",
        "timed_out",
        "followed",
        "plans",
        "worst_failures",
        "routing",
        "harms",
        "events",
        "incidents",
        "actions",
        "steps",
        "changes",
    ),
)
TIMED: dict[str, Callable[[ReplayStep], bool]] = {
    "overloaded": overloads,
    "broken_promise": violates,
    "uncovered": uncovered,
    "beyond_full_network": overloads_full_network,
    "ecmp_overloaded": overloads_ecmp,
    "detours_overloaded": overloads_detours,
    "caused_by_sleep": lambda step: step.caused_by_sleep,
}


@dataclass(frozen=True, kw_only=True)
class Replay:
    """``steps`` has one entry for each matrix, and ``changes`` one for each change between two matrices.

    An interval is the time for which one matrix holds. It is counted if any moment in it qualifies.
    ``plans`` has the verdict on each window's plan against the worst promised traffic, which the
    replayed matrices may never come near. ``timed_out`` names the windows whose search ran out of time.
    ``followed`` has the span of each window that follows the load. Its plan is the one that slept the most.
    ``routing`` is the routers'. A replay ``of_loads`` had no matrices, and knows nothing of the best one.
    """

    links: int
    end: datetime
    kwh_saved: float
    kwh_saved_optics_off: float
    watts_assumed: bool
    switchings: int
    wake_seconds: float
    guard_trips: Mapping[str, int] | None
    timed_out: tuple[str, ...] = ()
    followed: Mapping[str, float] = field(default_factory=dict)
    of_loads: bool = False
    routing: str = ECMP
    kwh_saved_cards: float = 0.0
    card_hours_off: float = 0.0
    card_switchings: int = 0
    yearly_estimate: YearlyEstimate | None = None
    plans: Mapping[str, Verification] = field(repr=False)
    worst_failures: Mapping[str, FailureStudy] | None = field(repr=False)
    incidents: tuple[Incident, ...] = field(repr=False)
    actions: tuple[Action, ...] = field(repr=False)
    steps: tuple[ReplayStep, ...] = field(repr=False)
    changes: tuple[ReplayStep, ...] = field(repr=False)
    harms: tuple[Harm, ...] = field(default=(), repr=False)
    events: tuple[Event, ...] = field(default=(), repr=False)
    # For the report: a bounded choice of the steps and changes, and those that its tables lead to.
    moments: tuple[Moment, ...] = field(repr=False, compare=False)
    worst_moments: tuple[Moment, ...] = field(default=(), repr=False, compare=False)
    moment_of: Mapping[Event | Harm, Moment] = field(default_factory=dict, repr=False, compare=False)

    @property
    def ok(self) -> bool:
        return all(self.plans.values()) and not (
            self.guarantee_violations or intervals_where(self, overloads_as_routed)
        )

    @property
    def bounds(self) -> bool:
        """Whether utilisations are upper bounds: in a replay of loads, unless no route ever moves."""
        return self.steps[0].bounds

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
    def bounded_intervals(self) -> int:
        return intervals_where(self, lambda step: step.gap > 0)

    @property
    def seconds(self) -> dict[str, float]:
        spans = list(lasting(self))
        return {name: math.fsum(time for step, time in spans if test(step)) for name, test in TIMED.items()}

    @property
    def link_hours(self) -> float:
        return self.links * (self.end - self.steps[0].time).total_seconds() / 3600

    @property
    def link_hours_asleep(self) -> float:
        return math.fsum(len(step.asleep) * seconds for step, seconds in lasting(self)) / 3600

    @property
    def stretch(self) -> float:
        """The mean over the time in which links slept."""
        spans = [(step.stretch, seconds) for step, seconds in lasting(self) if step.asleep and seconds]
        return (
            math.fsum(each * time for each, time in spans) / math.fsum(time for _, time in spans)
            if spans
            else 1.0
        )

    @property
    def longest_stretch(self) -> float:
        return math.nan if self.bounds else max(step.longest_stretch for step in timeline(self))

    def to_json(self) -> str:
        return (
            json.dumps({name: plain(getattr(self, name)) for name in _TOTALS}, indent=2, allow_nan=False)
            + "\n"
        )


def timeline(replay: Replay) -> list[ReplayStep]:
    return sorted([*replay.steps, *replay.changes], key=lambda step: step.time)


def lasting(replay: Replay) -> Iterator[tuple[ReplayStep, float]]:
    """Each step and change, with the seconds for which it held."""
    moments = timeline(replay)
    for step, (start, end) in zip(
        moments, pairwise([*(step.time for step in moments), replay.end]), strict=True
    ):
        yield step, (end - start).total_seconds()


def intervals_where(replay: Replay, test: Callable[[ReplayStep], bool]) -> int:
    starts = [step.time for step in replay.steps]
    return len({bisect_right(starts, step.time) for step in (*replay.steps, *replay.changes) if test(step)})


def plain(value: Any) -> Any:
    """As JSON can hold it, which has no times, no infinity and no NaN."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, tuple | list):
        return value if value and isinstance(value[0], str) else [plain(each) for each in value]
    if is_dataclass(value):
        value = {each.name: getattr(value, each.name) for each in fields(value)}
    return {key: plain(each) for key, each in value.items()} if isinstance(value, Mapping) else value

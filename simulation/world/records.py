"""What a replay keeps beside its steps: incidents, and each link's load at the moments that the map shows."""

import math
from dataclasses import replace
from datetime import datetime

import numpy as np

from mmcfs_daemon.plans.promise import ECMP
from simulation.results import WORST_MOMENTS, Incident, Moment, ReplayStep, as_routed, kind_of_incident
from simulation.traffic.meter import Meter

# Enough for a day of five-minute samples. A large network gets fewer, so that the page stays small.
_MOST_STRETCHES, _FEWEST_STRETCHES, _LOADS_KEPT = 300, 24, 100_000


class Incidents:
    """The last one lasts until ``end``, unless a later step closes it."""

    def __init__(self, meter: Meter, end: datetime) -> None:
        self.found: list[Incident] = []
        self._meter, self._end, self._is_open = meter, end, False

    def note(self, step: ReplayStep) -> None:
        """The step must be the meter's last."""
        trouble, last = kind_of_incident(step), self.found.pop() if self._is_open else None
        if last and (trouble is None or trouble[0] != last.kind):
            self.found.append(replace(last, end=step.time))
            last = None
        self._is_open = trouble is not None
        if trouble is None:
            return
        kind, utilization = trouble
        if last is None or utilization > last.utilization * (1 + 1e-9):
            under_ecmp = kind == "ecmp" or (kind == "broken_promise" and step.routing == ECMP)
            links, demands = self._meter.bottleneck(under_ecmp)
            start = last.start if last else step.time
            last = Incident(
                kind=kind, start=start, end=self._end, utilization=utilization, links=links, demands=demands
            )
        self.found.append(last)


class Moments:
    """Cuts the replay into equal stretches, and keeps of each the busiest moment with and without sleep.

    The moments that the report calls the worst are kept too.
    """

    def __init__(self, meter: Meter, routing: str, start: datetime, end: datetime) -> None:
        self._meter, self._routing, self._start = meter, routing, start
        links = len(meter.network.topology.links)
        stretches = min(max(_LOADS_KEPT // links, _FEWEST_STRETCHES), _MOST_STRETCHES)
        self._seconds = (end - start).total_seconds() / stretches or 1.0
        self._busiest: dict[tuple[int, bool], Moment] = {}
        self._worst: list[Moment] = []

    def note(self, step: ReplayStep) -> None:
        """Of the meter's last measurement."""
        network, routing = self._meter.network, ECMP if step.routing == ECMP else self._routing
        if routing == ECMP and math.isnan(step.ecmp_utilization):
            routing = "detours"  # Loads, and no proof that bounds ECMP.
        shares = network.busier_direction(self._meter.telemetry(routing) / network.arcs.capacity)
        moment = Moment(step=step, routing=routing, utilization=shares.astype(np.float32))
        key = int((step.time - self._start).total_seconds() / self._seconds), bool(step.asleep)
        self._busiest[key] = max(self._busiest.get(key, moment), moment, key=_severity)
        self._worst = sorted([*self._worst, moment], key=_badness, reverse=True)[:WORST_MOMENTS]

    @property
    def kept(self) -> tuple[Moment, ...]:
        return tuple(sorted({*self._busiest.values(), *self._worst}, key=lambda moment: moment.step.time))


def _severity(moment: Moment) -> tuple[bool, float, int]:
    """Traffic without a path loads no link, and is worse than any load."""
    step = moment.step
    return step.utilization == math.inf, float(moment.utilization.max()), len(step.asleep) + len(step.down)


def _badness(moment: Moment) -> tuple[bool, float]:
    return bool(moment.step.asleep), as_routed(moment.step)

"""Joining the moments of one kind of trouble into incidents."""

from dataclasses import replace
from datetime import datetime

from mmcfs_daemon.planning.promise import ECMP
from simulation.results import Incident, Step, kind_of_incident
from simulation.traffic.meter import Meter


class Incidents:
    """The last one lasts until ``end``, unless a later step closes it."""

    def __init__(self, meter: Meter, end: datetime) -> None:
        self.found: list[Incident] = []
        self._meter, self._end, self._is_open = meter, end, False

    def note(self, step: Step) -> None:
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

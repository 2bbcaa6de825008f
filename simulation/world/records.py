"""What a replay keeps beside its steps: incidents, harms, and the links' loads at the moments on the map."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import partial
from operator import attrgetter

import numpy as np

from mmcfs_daemon.network.edges import Mask
from mmcfs_daemon.plans.promise import ECMP
from simulation.results import (
    CUT,
    FULL,
    OVERLOAD,
    DemandShare,
    Event,
    Harm,
    Incident,
    Moment,
    ReplayStep,
    kind_of_incident,
)
from simulation.traffic.meter import Meter

# Enough for a day of five-minute samples. A large network gets fewer, so that the page stays small.
_MOST_STRETCHES, _FEWEST_STRETCHES, _LOADS_KEPT = 300, 24, 100_000
_WORST_MOMENTS, _GRAVEST, _EVENTS_OF_A_KIND = 8, 12, 25
_SEVERITY = attrgetter("severity")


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

    The worst moments are kept too, and as many as there is room for of those that events lead to.
    """

    def __init__(self, meter: Meter, routing: str, start: datetime, end: datetime) -> None:
        self._meter, self._routing, self._start = meter, routing, start
        links = len(meter.network.topology.links)
        stretches = min(max(_LOADS_KEPT // links, _FEWEST_STRETCHES), _MOST_STRETCHES)
        self._seconds = (end - start).total_seconds() / stretches or 1.0
        self._busiest: dict[tuple[int, bool], Moment] = {}
        # By whether links slept, so that neither kind crowds out the other.
        self._worst: dict[bool, list[Moment]] = {False: [], True: []}
        self._kept_of: Counter[str] = Counter()
        self.of_events: dict[Event, Moment] = {}

    def note(self, step: ReplayStep) -> Moment:
        """Of the meter's last measurement, with whether sleep has done harm in it."""
        network, routing = self._meter.network, ECMP if step.routing == ECMP else self._routing
        if routing == ECMP and math.isnan(step.ecmp_utilization):
            routing = "detours"  # Loads, and no proof that bounds ECMP.
        self._shares = self._meter.telemetry(routing) / network.arcs.capacity
        self._full = (
            self._meter.telemetry_all_awake(routing) / network.arcs.capacity if step.asleep else self._shares
        )
        self._cuts = self._meter.cut_off(routing)
        is_by_sleep = bool(self._cuts[0]) or self._overloaded(True).any()
        self._last = moment = Moment(
            step=replace(step, caused_by_sleep=True) if is_by_sleep else step,
            routing=routing,
            utilization=network.busier_direction(self._shares).astype(np.float32),
            busiest_full=float(self._full.max()),
        )
        key = int((step.time - self._start).total_seconds() / self._seconds), bool(step.asleep)
        self._busiest[key] = max(self._busiest.get(key, moment), moment, key=_SEVERITY)
        self._worst[key[1]] = sorted([*self._worst[key[1]], moment], key=_SEVERITY, reverse=True)[
            :_WORST_MOMENTS
        ]
        return moment

    def _overloaded(self, by_sleep: bool) -> Mask:
        """By direction. One link's overload with all awake excuses no other's."""
        overloaded: Mask = (self._shares > FULL) & ((self._full <= FULL) == by_sleep)
        return overloaded

    def harms(self) -> Iterator[Harm]:
        """Those of the last moment, as if they lasted no longer."""
        moment, network = self._last, self._meter.network
        at_this_moment = partial(Harm, start=moment.step.time, end=moment.step.time, worst=moment.step.time)
        for by_sleep, share in zip((True, False), self._cuts, strict=True):
            if share:
                yield at_this_moment(kind=CUT, caused_by_sleep=by_sleep, cut_share=share)
            if len(arcs := np.flatnonzero(self._overloaded(by_sleep))):
                links = network.arcs.link[arcs[np.argsort(-self._shares[arcs], kind="stable")]].tolist()
                yield at_this_moment(
                    kind=OVERLOAD,
                    caused_by_sleep=by_sleep,
                    links=tuple(dict.fromkeys(network.topology.links[each].id for each in links)),
                    utilization=float(self._shares[arcs].max()),
                )

    def keep_for(self, event: Event) -> None:
        self._kept_of[event.kind] += 1
        if self._kept_of[event.kind] <= _EVENTS_OF_A_KIND:
            self.of_events[event] = self._last

    @property
    def worst(self) -> tuple[Moment, ...]:
        """Half of them with links asleep, and half without, where there are so many."""
        awake, asleep = self._worst.values()
        taken = asleep[: max(_WORST_MOMENTS // 2, _WORST_MOMENTS - len(awake))]
        return tuple(sorted([*taken, *awake[: _WORST_MOMENTS - len(taken)]], key=_SEVERITY, reverse=True))

    def kept(self, more: Iterable[Moment]) -> tuple[Moment, ...]:
        moments = {*self._busiest.values(), *self.worst, *self.of_events.values(), *more}
        return tuple(sorted(moments, key=lambda moment: moment.step.time))


class Harms:
    """Joins the harms of single moments. Those that last until the ``end`` of the replay end with it."""

    def __init__(self, meter: Meter, end: datetime) -> None:
        self._meter, self._end = meter, end
        self._open: dict[tuple[str, bool], tuple[Harm, Moment]] = {}
        self._ended: list[Harm] = []
        self._gravest: dict[Harm, Moment] = {}

    def note(self, moment: Moment, harms: Iterable[Harm]) -> None:
        going_on = {}
        for harm in harms:
            earlier, worst = self._open.pop(key := (harm.kind, harm.caused_by_sleep), (None, moment))
            if earlier is None or harm.size > earlier.size * (1 + 1e-9):
                start = earlier.start if earlier else harm.start
                earlier, worst = replace(harm, start=start, demands=self._demands(harm, moment)), moment
            going_on[key] = earlier, worst
        self._close(moment.step.time)
        self._open = going_on

    def _demands(self, harm: Harm, moment: Moment) -> tuple[DemandShare, ...]:
        """The meter explains one thing in a moment: any cut, or else the busiest link."""
        links, demands = (
            self._meter.bottleneck(moment.routing == ECMP) if moment.routing != "detours" else ((), ())
        )
        is_explained = harm.links[0] in links if harm.links else not links
        return demands if is_explained else ()

    def _close(self, time: datetime) -> None:
        for harm, worst in self._open.values():
            self._ended.append(ended := replace(harm, end=time))
            self._gravest[ended] = worst
        if self._open:
            self._gravest = dict(sorted(self._gravest.items(), key=lambda each: gravity(each[0]))[:_GRAVEST])
        self._open = {}

    def finish(self) -> tuple[tuple[Harm, ...], dict[Harm, Moment]]:
        """All in the order of time, and the worst moments of the gravest."""
        self._close(self._end)
        return tuple(sorted(self._ended, key=lambda harm: harm.start)), self._gravest


def gravity(harm: Harm) -> tuple[bool, bool, float]:
    """Sorts first what sleep caused, and cuts before overloads."""
    return not harm.caused_by_sleep, harm.kind != CUT, -np.nan_to_num(harm.size)

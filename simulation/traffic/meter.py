"""What the world asks of its traffic, be that matrices or loads."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from datetime import datetime
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.control.sizing import SizedPlan
from mmcfs_daemon.network.edges import Floats
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.proofs.questions import CheckedPlan
from simulation.results import FULL, DemandShare, ReplayStep
from simulation.traffic.coverage import Coverage
from simulation.traffic.routings import Detouring, Network

NONE: frozenset[str] = frozenset()


class Situation(NamedTuple):
    """The promise in force, the links that are ``idle`` by our doing or ``down``, and the plan in use."""

    promise: Promise
    idle: frozenset[str] = NONE
    down: frozenset[str] = NONE
    plan: CheckedPlan | None = None

    @property
    def asleep(self) -> frozenset[str]:
        return self.idle - self.down

    @property
    def lost(self) -> frozenset[str]:
        """A link that fails in its sleep takes nothing from the awake ones, until a plan counts it out."""
        return self.down - (self.idle - (self.plan.unreliable if self.plan else NONE))


class Meter(ABC):
    """``rates`` are one sample of the history, in bit/s."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._coverage = lru_cache(64)(partial(Coverage, network))
        self._detourings = lru_cache(64)(self._new_detouring)
        self._ordered = lru_cache(1024)(self._in_topology_order)

    @abstractmethod
    def measure(self, rates: Floats, time: datetime, situation: Situation) -> ReplayStep: ...

    @abstractmethod
    def all_awake(self, rates: Floats) -> Floats:
        """The bit/s on each direction as routers route, with every link awake."""

    @abstractmethod
    def busiest_asleep(self, rates: Floats, plan: CheckedPlan, routing: str) -> float:
        """Under one routing alone, which spares the others' work."""

    @abstractmethod
    def telemetry(self, routing: str) -> Floats:
        """What counters would show of the last measurement: the bit/s on each direction."""

    @abstractmethod
    def telemetry_all_awake(self, routing: str) -> Floats:
        """The same, had no link slept."""

    @abstractmethod
    def cut_off(self, routing: str) -> tuple[float, float]:
        """The shares of the traffic that had no path: through sleep, and with all awake too."""

    @abstractmethod
    def bottleneck(self, under_ecmp: bool) -> tuple[tuple[str, ...], tuple[DemandShare, ...]]:
        """The links that hold the last measurement back, and the demands that weigh most on them."""

    def surged(self, rates: Floats, factor: float, source: str | None, target: str | None) -> Floats:
        network, hit = self.network, np.ones(len(rates), np.bool_)
        for name, ends in ((source, network.sources), (target, network.targets)):
            if name is not None:
                hit &= ends == network.topology.nodes.index(name)
        return np.where(hit, rates * factor, rates)

    def _overloaded_by_sleep(
        self, step: ReplayStep, with_all_awake: Floats, **loads: Floats | None
    ) -> ReplayStep:
        """``loads`` are those of ECMP and of the detours. One link's overload excuses no other's."""
        if not step.asleep:
            return step
        most = self.network.arcs.capacity * FULL
        is_new = {
            name: rates is not None and bool(((rates > most) & (with_all_awake <= most)).any())
            for name, rates in loads.items()
        }
        cut = {"ecmp": step.ecmp_utilization, "detours": step.detour_utilization}
        routings = ["best"] * (step.utilization > FULL >= step.utilization_full)
        routings += [name for name in cut if is_new[name] or cut[name] == math.inf > step.utilization_full]
        return replace(step, overloaded_by_sleep=tuple(routings)) if routings else step

    def _covered(self, situation: Situation) -> Coverage:
        promise, plan = situation.promise, situation.plan
        if promise.follows and isinstance(plan, SizedPlan):
            return Coverage(self.network, promise.envelope, plan.rates)
        return self._coverage(promise.envelope)

    def _detouring(self, absent: frozenset[str], plan: CheckedPlan | None) -> Detouring:
        return self._detourings(absent, plan if plan and plan.detours else None)

    def _new_detouring(self, absent: frozenset[str], plan: CheckedPlan | None) -> Detouring:
        return Detouring(self.network, self.network.without(absent), plan.detours if plan else ())

    def _in_topology_order(self, links: frozenset[str]) -> tuple[str, ...]:
        return tuple(link.id for link in self.network.topology.links if link.id in links)

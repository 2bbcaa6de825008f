"""What a plan's proof says of loads that were measured with every link awake, without any matrix."""

import math
from datetime import datetime
from functools import lru_cache, partial

import numpy as np

from mmcfs_daemon.network.bridges import cuts_apart
from mmcfs_daemon.network.edges import Floats, link_ids
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.proofs.questions import CheckedPlan
from simulation.results import DemandShare, ReplayStep
from simulation.traffic.meter import NONE, Meter, Situation
from simulation.traffic.routings import Network


class BoundsMeter(Meter):
    """A sample has a rate for each direction. No link is ever down, since loads cannot be rerouted.

    It ``is_exact`` if no route ever moves, as where every window follows the load.
    """

    def __init__(self, topology: Topology, is_exact: bool = False) -> None:
        self._is_exact = is_exact
        no_pairs = np.zeros(0, np.int64)
        super().__init__(Network(topology, no_pairs, no_pairs))
        self._cuts_apart = lru_cache(64)(partial(cuts_apart, topology))

    def measure(self, rates: Floats, time: datetime, situation: Situation) -> ReplayStep:
        promise, asleep, _, plan = situation
        coverage, self._awake = self._covered(situation), self.network.without(asleep)
        self._detoured, lost = self._detouring(asleep, plan).loads(rates)
        self._ecmp = self._under_ecmp(rates, asleep, plan)
        whole = self.network.without(NONE)
        full, used = whole.busiest(rates), coverage.used_by(whole.spread(rates) if promise.follows else rates)
        detoured = math.inf if lost else self._awake.busiest(self._detoured)
        ecmp = (
            math.nan
            if self._ecmp is None
            else math.inf
            if not self._awake.keeps_every_hop and self._cuts_apart(asleep, NONE)
            else self._awake.busiest(self._ecmp)
        )
        self._rates, self._is_cut = rates, (detoured == math.inf, ecmp == math.inf)
        # Each is of some routing, and the best does no worse.
        self._ecmp_is_lower = ecmp <= detoured
        stretch = math.nan if asleep and not self._is_exact else 1.0
        as_promised = ecmp if promise.under_ecmp else detoured
        if promise.follows:
            # Like its envelope, it is about an even split.
            as_promised = self._awake.busiest(self._awake.spread(rates))
        step = ReplayStep(
            time=time,
            alpha=coverage.alpha,
            asleep=self._ordered(asleep),
            down=(),
            promised=self._ecmp is not None or not promise.under_ecmp,
            utilization_full=full,
            utilization=ecmp if self._ecmp_is_lower else detoured,
            scaled_utilization=as_promised / used if used else 0.0,
            ecmp_utilization=ecmp,
            ecmp_utilization_full=full,
            detour_utilization=detoured,
            stretch=stretch,
            longest_stretch=stretch,
            # Nothing bounds the best routing from below.
            gap=1.0,
            routing=promise.routing,
            envelope_used=used,
            bounds=not self._is_exact,
            outgrown=coverage.outgrown_by(rates),
        )
        detours = self._detoured * self._awake.carrying
        return self._overloaded_by_sleep(step, rates, ecmp=self._ecmp, detours=detours)

    def all_awake(self, rates: Floats) -> Floats:
        return rates

    def busiest_asleep(self, rates: Floats, plan: CheckedPlan, routing: str) -> float:
        loads = self._under_ecmp(rates, plan.order.asleep, plan) if routing == "ecmp" else None
        if loads is None:
            loads, _ = self._detouring(plan.order.asleep, plan).loads(rates)
        return self.network.without(plan.order.asleep).busiest(loads)

    def telemetry(self, routing: str) -> Floats:
        """The bound, so the guard trips at least as often as it would have."""
        loads = self._ecmp if routing == "ecmp" and self._ecmp is not None else self._detoured
        return loads * self._awake.carrying

    def telemetry_all_awake(self, routing: str) -> Floats:
        return self._rates

    def cut_off(self, routing: str) -> tuple[float, float]:
        """Loads do not tell how much."""
        return math.nan if self._is_cut[routing == "ecmp" and self._ecmp is not None] else 0.0, 0.0

    def bottleneck(self, under_ecmp: bool) -> tuple[tuple[str, ...], tuple[DemandShare, ...]]:
        loads = self.telemetry("ecmp" if under_ecmp or self._ecmp_is_lower else "detours")
        busiest = (loads * self._awake.per_capacity).argmax()
        return link_ids(self.network.topology, self.network.arcs.link[[busiest]]), ()

    def _under_ecmp(self, rates: Floats, asleep: frozenset[str], plan: CheckedPlan | None) -> Floats | None:
        """None for a plan that is not about ECMP, whose routers may not follow it."""
        if not asleep:
            return rates
        if plan and plan.promise.follows and (awake := self.network.without(asleep)).keeps_every_hop:
            hop_of = self.network.hops.of_arc
            return np.where((np.bincount(hop_of, ~awake.carrying) > 0)[hop_of], awake.spread(rates), rates)
        is_priced = plan and (plan.promise.under_ecmp or (plan.plan and plan.plan.ecmp_proof))
        return self._coverage(plan.promise.envelope).priced(rates, asleep) if plan and is_priced else None

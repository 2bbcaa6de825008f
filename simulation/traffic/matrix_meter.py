"""How full a traffic matrix makes the network, with and without the sleeping links."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Floats, link_ids
from mmcfs_daemon.proofs.questions import CheckedPlan
from mmcfs_daemon.routing.matrix_router import Routed
from simulation.results import FULL, DemandShare, ReplayStep
from simulation.traffic.coverage import Coverage
from simulation.traffic.meter import NONE, Meter, Situation
from simulation.traffic.routings import Network

_DEMANDS_NAMED = 5


class _Standing(NamedTuple):
    """How a matrix stands to the promise, in the terms of a step."""

    promised: bool
    envelope_used: float
    scaled_utilization: float
    gap: float = 0.0


class MatrixMeter(Meter):
    """The best routing and ECMP take nothing from a plan but which links are asleep."""

    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self._full: tuple[Floats, frozenset[str]] | None = None

    def measure(self, rates: Floats, time: datetime, situation: Situation) -> ReplayStep:
        """The full network is the one without the links that are down."""
        (promise, _, down, plan), asleep = situation, situation.asleep
        whole = self.network.without(down)
        if self._full is None or self._full[0] is not rates or self._full[1] != down:
            self._full = rates, down
            self._best_full, self._ecmp_full = whole.best.route(rates), whole.ecmp.loads(rates)
            self._ecmp_whole = self.all_awake(rates) if down else self._ecmp_full
        full = best = self._best_full
        self._rates, self._awake, self._ecmp = rates, whole, self._ecmp_full
        self._detoured, self._whole, self._lost = self._ecmp_full, whole, 0.0
        ecmp_full = math.inf if full.utilization == math.inf else whole.busiest(self._ecmp)
        ecmp, detoured, stretch, longest = ecmp_full, ecmp_full, 1.0, 1.0
        if asleep:
            self._awake = awake = self.network.without(asleep | down)
            best, self._ecmp = awake.best.route(rates), awake.ecmp.loads(rates)
            self._detoured, self._lost = self._detouring(asleep | down, plan).loads(self._ecmp_full)
            ecmp = detoured = math.inf
            if not self._lost and ecmp_full < math.inf:
                detoured = awake.busiest(self._detoured)
            if best.utilization < math.inf:
                ecmp = awake.busiest(self._ecmp)
                if (sending := rates > 0).any():
                    now, before = awake.ecmp.distances[sending], whole.ecmp.distances[sending]
                    stretch = float(now @ rates[sending] / (before @ rates[sending]))
                    longest = float((now / before).max())
        coverage = self._covered(situation)
        standing = (
            self._under_ecmp(situation, coverage) if promise.under_ecmp else self._at_best(situation, best)
        )
        step = ReplayStep(
            time=time,
            alpha=coverage.alpha,
            asleep=self._ordered(asleep),
            down=self._ordered(down),
            promised=standing.promised,
            utilization_full=full.utilization,
            utilization=best.utilization,
            scaled_utilization=standing.scaled_utilization,
            ecmp_utilization=ecmp,
            ecmp_utilization_full=ecmp_full,
            detour_utilization=detoured,
            stretch=stretch,
            longest_stretch=longest,
            gap=max(full.gap, best.gap, standing.gap),
            routing=promise.routing,
            envelope_used=standing.envelope_used,
            bounds=False,
            outgrown=coverage.outgrown_by(self._ecmp_whole),
        )
        detours = self._detoured * self._awake.carrying
        return self._overloaded_by_sleep(step, self._ecmp_full, ecmp=self._ecmp, detours=detours)

    def _at_best(self, situation: Situation, best: Routed) -> _Standing:
        """What is covered goes by the whole network, also after a failure."""
        (promise, _, down, plan), rates = situation, self._rates
        on_whole_network = self.network.without(NONE).best.route(rates) if down else self._best_full
        used = self._coverage(promise.envelope).used_at_best(rates, on_whole_network)
        # Scaling a matrix scales its best routing with it, so one solution answers both questions.
        scaled = best.utilization / used.utilization if 0 < used.utilization < math.inf else 0.0
        promised = True
        if not situation.asleep:
            promised = not down or scaled <= FULL
        elif lost := situation.lost:
            promised = bool(
                plan and lost <= plan.unreliable and plan.worst["detours"] <= FULL and scaled < math.inf
            )
        return _Standing(promised, used.utilization, scaled, used.gap)

    def _under_ecmp(self, situation: Situation, coverage: Coverage) -> _Standing:
        """Likewise. What the links that are down can do with all others awake is not promised away."""
        promise, idle, down, plan = situation
        rates = self._rates
        covered = self._ecmp_whole
        if promise.follows:
            # What is followed is the load on the routes that the plan knew of.
            known = self.network.without(down & plan.unreliable if plan else NONE)
            covered = self.network.without(NONE).spread(known.ecmp.loads(rates))
        used = coverage.used_by(covered)
        at_the_edge = self._ecmp / (used or 1.0)
        cut_off_by_sleep = self._awake.ecmp.cut_off & ~self.network.without(down).ecmp.cut_off
        scaled = math.inf if rates[cut_off_by_sleep].any() else self._awake.busiest(at_the_edge)
        if promise.follows and down and scaled < math.inf:
            # Where no member sleeps, the load is the same with all awake.
            is_added_to = self._ecmp > self._ecmp_full * FULL
            scaled = self._awake.busiest(at_the_edge * is_added_to)
        if not situation.asleep:
            return _Standing(not down or scaled <= FULL, used, scaled)
        if not (lost := situation.lost):
            return _Standing(True, used, scaled)
        foreseen = plan.unreliable if plan else NONE
        promised = lost <= foreseen or (
            promise.survive
            and self._coverage(promise.envelope).is_one_failure(
                lost - foreseen, idle | foreseen, promise.router_failures
            )
        )
        if promised and FULL < scaled < math.inf and not promise.follows:
            promised = not any(coverage.excuses(each, at_the_edge) for each in {lost, down})
        return _Standing(promised, used, scaled)

    def all_awake(self, rates: Floats) -> Floats:
        return self.network.without(NONE).ecmp.loads(rates)

    def busiest_asleep(self, rates: Floats, plan: CheckedPlan, routing: str) -> float:
        awake = self.network.without(plan.order.asleep)
        if routing == "best":
            return awake.best.route(rates).utilization
        if routing == "ecmp":
            return awake.busiest(awake.ecmp.loads(rates))
        return awake.busiest(self._detouring(plan.order.asleep, plan).loads(self.all_awake(rates))[0])

    def telemetry(self, routing: str) -> Floats:
        network, awake = self.network, self._awake
        if routing != "best":
            return (self._ecmp if routing == "ecmp" else self._detoured) * awake.carrying
        if awake.strands(self._rates):
            awake.best.route(np.where(awake.best.cut_off, 0, self._rates))
        loads: Floats = (
            awake.best.utilizations[network.bundle_of_arc] * network.arcs.capacity * awake.carrying
        )
        return loads

    def telemetry_all_awake(self, routing: str) -> Floats:
        whole, best = self._whole, self._best_full
        if routing != "best":
            return self._ecmp_full * whole.carrying
        if whole.strands(self._rates):
            best = whole.best.route(np.where(whole.best.cut_off, 0, self._rates))
        # It may share the load out in many ways, so only its busiest link compares.
        return best.utilization * self.network.arcs.capacity

    def cut_off(self, routing: str) -> tuple[float, float]:
        rates, awake, whole = self._rates, self._awake.ecmp.cut_off, self._whole.ecmp.cut_off
        by_sleep = rates[awake & ~whole].sum()
        if routing == "detours":
            by_sleep = max(by_sleep, min(self._lost, rates.sum()))
        return float(by_sleep / (rates.sum() or 1)), float(rates[whole].sum() / (rates.sum() or 1))

    def bottleneck(self, under_ecmp: bool) -> tuple[tuple[str, ...], tuple[DemandShare, ...]]:
        network, awake, rates = self.network, self._awake, self._rates
        if awake.strands(rates):
            arcs, parts = np.zeros(len(network.arcs), np.bool_), rates * awake.ecmp.cut_off
        elif under_ecmp:
            busiest = int((self._ecmp * awake.per_capacity).argmax())
            arcs, parts = np.arange(len(network.arcs)) == busiest, rates * awake.ecmp.crossing(busiest)
        else:
            bundles, parts = awake.best.bottleneck(rates)
            arcs = bundles[network.bundle_of_arc] & awake.carrying
        nodes = network.topology.nodes
        demands = (
            DemandShare(
                source=nodes[network.sources[pair]],
                target=nodes[network.targets[pair]],
                rate=float(rates[pair]),
                share=round(float(parts[pair] / parts.sum()), 6),
            )
            for pair in np.argsort(-parts, kind="stable")[:_DEMANDS_NAMED]
            if parts[pair] > 1e-6 * parts.sum()
        )
        return link_ids(network.topology, network.arcs.link[arcs]), tuple(demands)

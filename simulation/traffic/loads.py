"""How full a traffic matrix makes the network, with and without the sleeping links."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import numpy as np

from mmcfs_daemon.network.edges import Floats, link_ids
from mmcfs_daemon.planning.plans import Detour
from simulation.results import Demand, Step
from simulation.traffic.routings import Detouring, Network

_DEMANDS_NAMED = 5


@dataclass(frozen=True, eq=False)
class Sleepers:
    """The links that may sleep at one alpha, their detours, and the links that were down when planned."""

    asleep: frozenset[str] = frozenset()
    detours: Sequence[Detour] = ()
    down: frozenset[str] = frozenset()
    order: tuple[str, ...] = ()


class LoadMeter:
    """The best routing and ECMP take nothing from a plan but which links are asleep."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._detouring = lru_cache(64)(self._new_detouring)
        self._ordered = lru_cache(1024)(self._in_topology_order)
        self._full: tuple[Floats, frozenset[str]] | None = None

    def measure(
        self,
        rates: Floats,
        time: datetime,
        alpha: float,
        idle: frozenset[str],
        down: frozenset[str],
        plan: Sleepers,
    ) -> Step:
        """The full network is the one without the links that are down."""
        whole, asleep = self._network.without(down), idle - down
        if self._full is None or self._full[0] is not rates or self._full[1] != down:
            self._full = rates, down
            self._best_full, self._ecmp_full = whole.best.route(rates), whole.ecmp.loads(rates)
        full = best = self._best_full
        self._rates, self._awake, self._ecmp = rates, whole, self._ecmp_full
        self._detoured = self._ecmp_full
        ecmp_full = (
            math.inf if full.utilization == math.inf else float((self._ecmp * whole.per_capacity).max())
        )
        ecmp, detoured, stretch, longest = ecmp_full, ecmp_full, 1.0, 1.0
        if asleep:
            self._awake = awake = self._network.without(asleep | down)
            best, self._ecmp = awake.best.route(rates), awake.ecmp.loads(rates)
            self._detoured, lost = self._detouring(asleep | down, plan).loads(self._ecmp_full)
            ecmp = detoured = math.inf
            if not lost and ecmp_full < math.inf:
                detoured = float((self._detoured * awake.per_capacity).max())
            if best.utilization < math.inf:
                ecmp = float((self._ecmp * awake.per_capacity).max())
                if (sending := rates > 0).any():
                    now, before = awake.ecmp.distances[sending], whole.ecmp.distances[sending]
                    stretch = float(now @ rates[sending] / (before @ rates[sending]))
                    longest = float((now / before).max())
        return Step(
            time=time,
            alpha=alpha,
            asleep=self._ordered(asleep),
            down=self._ordered(down),
            # A link that fails in its sleep takes nothing from the awake ones.
            promised=not asleep or plan.down <= down <= plan.down | plan.asleep,
            utilization_full=full.utilization,
            utilization=best.utilization,
            # Scaling a matrix scales its best routing with it, so one solution answers both questions.
            scaled_utilization=best.utilization * alpha / full.utilization
            if 0 < full.utilization < math.inf
            else 0.0,
            ecmp_utilization=ecmp,
            ecmp_utilization_full=ecmp_full,
            detour_utilization=detoured,
            stretch=stretch,
            longest_stretch=longest,
            gap=max(full.gap, best.gap),
        )

    def busiest_asleep(self, rates: Floats, plan: Sleepers, routing: str) -> float:
        """Under one routing alone, which spares the others' work."""
        awake = self._network.without(plan.asleep)
        if routing == "best":
            return awake.best.route(rates).utilization
        if routing == "ecmp":
            loads = awake.ecmp.loads(rates)
        else:
            loads, _ = self._detouring(plan.asleep, plan).loads(
                self._network.without(frozenset()).ecmp.loads(rates)
            )
        return float((loads * awake.per_capacity).max())

    def by_link(self, routing: str) -> dict[str, float]:
        """What telemetry would show of the last measurement: each link's busier direction."""
        network, awake = self._network, self._awake
        if routing == "best":
            if awake.strands(self._rates):
                awake.best.route(np.where(awake.best.cut_off, 0, self._rates))
            arcs = awake.best.utilizations[network.bundle_of_arc] * awake.carrying
        else:
            arcs = (self._ecmp if routing == "ecmp" else self._detoured) * awake.per_capacity
        ids = (link.id for link in network.topology.links)
        return dict(zip(ids, network.busier_direction(arcs).tolist(), strict=True))

    def bottleneck(self, under_ecmp: bool) -> tuple[tuple[str, ...], tuple[Demand, ...]]:
        """The links that hold the last measurement back, and the demands that weigh most on them."""
        network, awake, rates = self._network, self._awake, self._rates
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
            Demand(
                source=nodes[network.sources[pair]],
                target=nodes[network.targets[pair]],
                rate=float(rates[pair]),
                share=round(float(parts[pair] / parts.sum()), 6),
            )
            for pair in np.argsort(-parts, kind="stable")[:_DEMANDS_NAMED]
            if parts[pair] > 1e-6 * parts.sum()
        )
        return link_ids(network.topology, network.arcs.link[arcs]), tuple(demands)

    def _new_detouring(self, absent: frozenset[str], plan: Sleepers) -> Detouring:
        return Detouring(self._network, self._network.without(absent), plan.detours)

    def _in_topology_order(self, links: frozenset[str]) -> tuple[str, ...]:
        return tuple(link.id for link in self._network.topology.links if link.id in links)

"""How full a traffic matrix makes the network, with and without the sleeping links."""

from datetime import datetime

from mmcfs_daemon.network.edges import arcs_of, awake_mask
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.routing.best import BestRouting
from mmcfs_daemon.routing.ecmp import EcmpRouting
from simulation.results import Step


class LoadMeter:
    """Solves the flows itself, and takes nothing from the plan but which links are asleep."""

    def __init__(self, topology: Topology, traffic: TrafficSeries) -> None:
        self._topology, self._traffic = topology, traffic
        self._routings: dict[frozenset[str], tuple[BestRouting, EcmpRouting]] = {}

    def measure(self, matrix: int, time: datetime, alpha: float, asleep: frozenset[str]) -> Step:
        rates = self._traffic.rates[matrix]
        full = self._routing(frozenset())[0].route(rates)
        best, ecmp = self._routing(asleep)
        utilization = best.route(rates) if asleep else full
        return Step(
            time=time,
            alpha=alpha,
            asleep=tuple(link.id for link in self._topology.links if link.id in asleep),
            utilization_full=full,
            utilization=utilization,
            # Scaling a matrix scales its best routing with it, so one solution answers both questions.
            scaled_utilization=utilization * alpha / full if full else 0.0,
            ecmp_utilization=ecmp.route(rates),
        )

    def _routing(self, asleep: frozenset[str]) -> tuple[BestRouting, EcmpRouting]:
        if asleep not in self._routings:
            arcs = arcs_of(self._topology)
            awake = arcs.only(awake_mask(self._topology, asleep)[arcs.link])
            ends = self._traffic.ends_in(self._topology)
            self._routings[asleep] = BestRouting(awake, *ends), EcmpRouting(awake, *ends)
        return self._routings[asleep]

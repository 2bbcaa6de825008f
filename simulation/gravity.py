"""Seeded day-night traffic, for a network without measurements."""

from datetime import UTC, datetime, time, timedelta, tzinfo

import numpy as np

from mmcfs_daemon.config.sections import SimulationSection
from mmcfs_daemon.network.edges import arcs_of, sum_by
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.routing.best import BestRouting
from mmcfs_daemon.routing.shortest import reachable

# The share of the evening peak at each local hour. A stylised consumer network, not a measurement.
_DAY_SHAPE = (
    *(0.55, 0.40, 0.31, 0.26, 0.24, 0.25, 0.30, 0.40, 0.50, 0.57, 0.62, 0.65),
    *(0.67, 0.68, 0.70, 0.73, 0.77, 0.83, 0.90, 0.96, 1.00, 0.98, 0.86, 0.70),
)
_SPREAD_OF_MASSES = 0.3
_NOISE_OF_PAIRS = 0.1


def gravity_traffic(topology: Topology, zone: tzinfo, wanted: SimulationSection) -> TrafficSeries:
    """Each connected pair's rate is the product of its nodes' masses, the hour's share, and noise.

    A node's mass follows the capacity attached to it. The fullest matrix loads the full network to
    ``peak_utilization`` under the best routing.
    """
    random = np.random.default_rng(wanted.seed)
    arcs = arcs_of(topology)
    attached = sum_by(np.r_[arcs.tail, arcs.head], np.r_[arcs.capacity, arcs.capacity], arcs.node_count)
    mass = attached / attached.max() * random.lognormal(0, _SPREAD_OF_MASSES, arcs.node_count)
    sources, targets = np.nonzero(reachable(arcs) & ~np.eye(arcs.node_count, dtype=np.bool_))
    times = _times(zone, wanted)
    hours = [local.hour + local.minute / 60 for local in (moment.astimezone(zone) for moment in times)]
    rates = np.outer(np.interp(hours, range(24), _DAY_SHAPE, period=24), mass[sources] * mass[targets])
    rates *= random.lognormal(0, _NOISE_OF_PAIRS, rates.shape)
    fullest = rates[rates.sum(axis=1).argmax()]
    rates *= wanted.peak_utilization / BestRouting(arcs, sources, targets).route(fullest)
    pairs = tuple(
        (topology.nodes[one], topology.nodes[other]) for one, other in zip(sources, targets, strict=True)
    )
    return TrafficSeries(times, pairs, rates)


def _times(zone: tzinfo, wanted: SimulationSection) -> tuple[datetime, ...]:
    first, end = (
        datetime.combine(wanted.start + timedelta(days=days), time(), zone).astimezone(UTC)
        for days in (0, wanted.days)
    )
    interval = timedelta(minutes=wanted.interval_minutes)
    return tuple(first + step * interval for step in range(-((first - end) // interval)))

"""Seeded day-night traffic, for a network without measurements. Each matrix is made when it is needed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta, tzinfo

import numpy as np

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.config.simulation_keys import GeneratedKeys
from mmcfs_daemon.config.traffic import read_routable_traffic, traffic_options
from mmcfs_daemon.errors import FilePath, InputError
from mmcfs_daemon.formats.traffic.options import TrafficOptions
from mmcfs_daemon.network.edges import Floats, Ints, arcs_of, sum_by
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.routing.matrix_router import MatrixRouter
from mmcfs_daemon.routing.shortest import reachable
from mmcfs_daemon.wording import counted

# The share of the evening peak at each local hour. A stylised consumer network, not a measurement.
_WEEKDAY = (
    *(0.55, 0.40, 0.31, 0.26, 0.24, 0.25, 0.30, 0.40, 0.50, 0.57, 0.62, 0.65),
    *(0.67, 0.68, 0.70, 0.73, 0.77, 0.83, 0.90, 0.96, 1.00, 0.98, 0.86, 0.70),
)
# Later nights, later mornings, and fuller afternoons.
_WEEKEND = (
    *(0.62, 0.48, 0.37, 0.30, 0.26, 0.25, 0.26, 0.31, 0.42, 0.56, 0.68, 0.75),
    *(0.78, 0.80, 0.82, 0.84, 0.86, 0.89, 0.93, 0.97, 1.00, 0.97, 0.87, 0.74),
)
_WEEK = np.array(_WEEKDAY * 5 + _WEEKEND * 2)
_SPREAD_OF_MASSES = 0.3
_DEGREES_PER_HOUR = 15


@dataclass(frozen=True, eq=False)
class _Generated:
    """``longitudes`` is NaN for a node that keeps the zone's time."""

    times: Sequence[datetime]
    zone: tzinfo
    sources: Ints
    targets: Ints
    at_peak: Floats
    longitudes: Floats
    keys: GeneratedKeys

    def __getitem__(self, index: int) -> Floats:
        local = self.times[index].astimezone(self.zone)
        ahead = np.nan_to_num(self.longitudes / _DEGREES_PER_HOUR - _winter_offset(self.zone, local.year))
        hours = local.weekday() * 24 + local.hour + local.minute / 60 + ahead
        activity = np.sqrt(np.interp(hours, np.arange(len(_WEEK)), _WEEK, period=len(_WEEK)))
        noise = np.random.default_rng([self.keys.seed, 2, index]).lognormal(
            0, self.keys.noise, len(self.at_peak)
        )
        rates: Floats = self.at_peak * activity[self.sources] * activity[self.targets] * noise
        return rates

    def __iter__(self) -> Iterator[Floats]:
        return map(self.__getitem__, range(len(self.times)))


def _winter_offset(zone: tzinfo, year: int) -> float:
    """In hours. Not by ``dst()``, which in Ireland counts from summer."""
    offsets = (datetime(year, month, 15, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7))
    return min(offsets) / timedelta(hours=1)


def traffic_for_config(config: Config) -> TrafficSeries:
    keys = config.keys.simulation
    matrix = config.source.existing(keys.matrix, "simulation", "matrix") if keys.matrix else None
    return generate_traffic(config.topology, config.schedule.zone, keys, matrix, traffic_options(config))


def generate_traffic(
    topology: Topology, zone: tzinfo, keys: GeneratedKeys, matrix: FilePath | None, options: TrafficOptions
) -> TrafficSeries:
    """A pair's rate is its rate at the peak, times the hour's share at both its ends, times noise.

    The series is scaled so that its worst matrix loads the full network to ``peak_utilization`` under the
    best routing. A given matrix keeps its own scale unless that key is set.
    """
    sources, targets, at_peak = (
        _given(topology, zone, matrix, options) if matrix else _gravity(topology, keys.seed)
    )
    longitudes = np.array([topology.positions.get(node, (np.nan,))[0] for node in topology.nodes])
    rates = _Generated(_times(zone, keys), zone, sources, targets, at_peak, longitudes, keys)
    if matrix is None or "peak_utilization" in keys.model_fields_set:
        router, peak = MatrixRouter(arcs_of(topology).bundled()[0], sources, targets), 0.0
        # With the fullest first, most matrices are seen to be lower without being solved.
        for index in np.argsort([-each.sum() for each in rates]).tolist():
            peak = max(peak, router.route(rates[index], enough=peak).utilization)
        rates = replace(rates, at_peak=at_peak * keys.peak_utilization / peak)
    pairs = tuple(
        (topology.nodes[one], topology.nodes[other]) for one, other in zip(sources, targets, strict=True)
    )
    return TrafficSeries(tuple(rates.times), pairs, rates)


def _gravity(topology: Topology, seed: int) -> tuple[Ints, Ints, Floats]:
    """Each connected pair sends the product of its masses, and a mass follows the capacity attached."""
    arcs = arcs_of(topology)
    attached = sum_by(np.r_[arcs.tail, arcs.head], np.r_[arcs.capacity, arcs.capacity], arcs.node_count)
    mass = (
        attached
        / attached.max()
        * np.random.default_rng(seed).lognormal(0, _SPREAD_OF_MASSES, arcs.node_count)
    )
    sources, targets = np.nonzero(reachable(arcs) & ~np.eye(arcs.node_count, dtype=np.bool_))
    return sources, targets, mass[sources] * mass[targets]


def _given(
    topology: Topology, zone: tzinfo, path: FilePath, options: TrafficOptions
) -> tuple[Ints, Ints, Floats]:
    given = read_routable_traffic(path, topology, zone, options)
    if len(given.times) > 1:
        raise InputError(
            f"it has {counted(len(given.times), 'matrix', 'matrices')}; only one can be spread over a day",
            path,
        )
    (sources, targets), rates = given.ends_in(topology), given.rates[0]
    if not rates.any():
        raise InputError("there is no traffic in it", path)
    return sources, targets, rates


def _times(zone: tzinfo, keys: GeneratedKeys) -> tuple[datetime, ...]:
    first, end = (
        datetime.combine(keys.start + timedelta(days=days), time(), zone).astimezone(UTC)
        for days in (0, keys.days)
    )
    interval = timedelta(minutes=keys.interval_minutes)
    return tuple(first + step * interval for step in range(-((first - end) // interval)))

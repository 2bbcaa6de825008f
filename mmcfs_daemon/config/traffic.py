"""The file of traffic or of loads that a config names. The daemon never reads it."""

from datetime import tzinfo

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.errors import FilePath, InputError, unknown
from mmcfs_daemon.formats.loads.files import read_loads
from mmcfs_daemon.formats.tables.choices import Choices
from mmcfs_daemon.formats.traffic.files import read_traffic
from mmcfs_daemon.formats.traffic.options import TrafficOptions
from mmcfs_daemon.network.edges import arcs_of
from mmcfs_daemon.network.loads import LoadSeries
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.routing.shortest import reachable


def read_measured_traffic(config: Config) -> TrafficSeries | None:
    keys = config.keys.simulation
    if not keys.traffic:
        return None
    path = config.source.existing(keys.traffic, "simulation", "traffic")
    zone = keys.traffic_timezone or config.schedule.zone
    return read_routable_traffic(path, config.topology, zone, traffic_options(config))


def read_measured_loads(config: Config) -> LoadSeries | None:
    keys = config.keys.simulation
    if not keys.loads:
        return None
    path = config.source.existing(keys.loads, "simulation", "loads")
    zone = keys.traffic_timezone or config.schedule.zone
    return read_loads(path, config.topology, zone, traffic_options(config))


def traffic_options(config: Config) -> TrafficOptions:
    keys, nodes = config.keys.simulation, set(config.topology.nodes)
    for name, node in keys.traffic_nodes.items():
        if node not in nodes:
            raise config.source.error(unknown("node", node, nodes), "simulation", "traffic_nodes", name)
    return TrafficOptions(
        unit=None if isinstance(keys.traffic_unit, str) else keys.traffic_unit,
        in_percent=isinstance(keys.traffic_unit, str),
        date_order=keys.traffic_date_order,
        missing_rows=keys.traffic_missing_rows,
        renamed=keys.traffic_nodes,
        encoding=keys.traffic_encoding,
        topology=config.source.beside(config.keys.topology),
        topology_options=config.keys.topology_options(),
        choices=Choices(keys.traffic_columns, keys.traffic_only),
    )


def read_routable_traffic(
    path: FilePath, topology: Topology, zone: tzinfo, options: TrafficOptions
) -> TrafficSeries:
    """Refuses traffic for which the full network has no path."""
    traffic = read_traffic(path, topology.nodes, zone, options)
    apart = ~reachable(arcs_of(topology))[traffic.ends_in(topology)]
    for time, rates in zip(traffic.times, traffic.rates, strict=True) if apart.any() else ():
        if (stranded := (rates > 0) & apart).any():
            pair = ">".join(traffic.pairs[int(stranded.argmax())])
            raise InputError(
                f"{pair} has traffic at {time.isoformat()}, but the topology has no such path", path
            )
    return traffic

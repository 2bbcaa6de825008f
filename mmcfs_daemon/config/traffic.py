"""The traffic file that a config names. The daemon never reads it."""

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.traffic_csv import read_traffic
from mmcfs_daemon.network.edges import arcs_of
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.routing.shortest import reachable


def read_measured_traffic(config: Config) -> TrafficSeries | None:
    if not (name := config.keys.simulation.traffic):
        return None
    path = config.source.existing(name, "simulation", "traffic")
    traffic = read_traffic(path, config.topology.nodes, config.schedule.zone)
    stranded = (traffic.rates > 0) & ~reachable(arcs_of(config.topology))[traffic.ends_in(config.topology)]
    if stranded.any():
        row, pair = divmod(int(stranded.argmax()), len(traffic.pairs))
        source, target = traffic.pairs[pair]
        when = traffic.times[row].isoformat()
        raise InputError(f"{source}>{target} has traffic at {when}, but the topology has no such path", path)
    return traffic

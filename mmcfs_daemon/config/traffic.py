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
    apart = ~reachable(arcs_of(config.topology))[traffic.ends_in(config.topology)]
    for time, rates in zip(traffic.times, traffic.rates, strict=True) if apart.any() else ():
        if (stranded := (rates > 0) & apart).any():
            pair = ">".join(traffic.pairs[int(stranded.argmax())])
            raise InputError(
                f"{pair} has traffic at {time.isoformat()}, but the topology has no such path", path
            )
    return traffic

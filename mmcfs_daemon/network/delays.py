"""Each link's delay one way, in seconds: its own, or else an estimate from where its ends are."""

import math

from mmcfs_daemon.network.positions import Position
from mmcfs_daemon.network.topology import Topology

_EARTH_RADIUS_KM = 6371
_KM_PER_SECOND_IN_FIBRE = 200_000
# Cables follow roads, railways and coasts.
CABLE_OVER_AIR_DISTANCE = 1.5


def delays_of(topology: Topology) -> dict[str, float]:
    """By link id. A link is left out if it has no delay, and an end has no position.

    >>> from mmcfs_daemon import Link
    >>> where = {"ams": (4.9, 52.4), "fra": (8.7, 50.1)}
    >>> round(delays_of(Topology([Link("ams", "fra", 1)], positions=where))["ams-fra"], 4)
    0.0028
    """
    delays, where = {}, topology.positions
    for link in topology.links:
        if link.delay is not None:
            delays[link.id] = link.delay
        elif link.source in where and link.target in where:
            cable = CABLE_OVER_AIR_DISTANCE * _kilometres(where[link.source], where[link.target])
            # To the microsecond, so that no machine's own rounding shows in a plan.
            delays[link.id] = round(cable / _KM_PER_SECOND_IN_FIBRE, 6)
    return delays


def _kilometres(one: Position, other: Position) -> float:
    """Along the great circle, by the haversine formula."""
    east, north, other_east, other_north = map(math.radians, (*one, *other))
    across = math.cos(north) * math.cos(other_north) * math.sin((other_east - east) / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(min(math.sin((other_north - north) / 2) ** 2 + across, 1) ** 0.5)

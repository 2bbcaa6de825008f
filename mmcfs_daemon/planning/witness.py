"""A witness as a traffic file."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from mmcfs_daemon.errors import FilePath
from mmcfs_daemon.formats.traffic.files import write_traffic
from mmcfs_daemon.network.traffic import TrafficSeries
from mmcfs_daemon.planning.plans import Demand

_MONDAY = datetime(2026, 1, 5, tzinfo=UTC)


def write_witness(path: FilePath, demands: Sequence[Demand]) -> None:
    """The demands hold for a week and a day, so that every window of any schedule meets them whole."""
    days = tuple(_MONDAY + timedelta(days=day) for day in range(8))
    pairs = tuple((demand.source, demand.target) for demand in demands)
    write_traffic(
        path, TrafficSeries(days, pairs, np.tile([demand.rate for demand in demands], (len(days), 1)))
    )

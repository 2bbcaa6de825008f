"""Traffic over time."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

import numpy as np

from mmcfs_daemon.network.edges import Floats, Ints
from mmcfs_daemon.network.topology import Topology


class Matrices(Protocol):
    """One row of rates for each time. A long series makes or loads each row when it is asked for."""

    def __getitem__(self, index: int, /) -> Floats: ...

    def __iter__(self) -> Iterator[Floats]: ...


@dataclass(frozen=True, eq=False)
class TrafficSeries:
    """``rates[t][p]`` is the bit/s of ``pairs[p]`` from ``times[t]`` until the next time. Times are UTC."""

    times: tuple[datetime, ...]
    pairs: tuple[tuple[str, str], ...]
    rates: Matrices

    @property
    def end(self) -> datetime:
        """When the last matrix stops holding: it lasts as long as the one before it."""
        last = self.times[-1]
        return last + (last - self.times[-2]) if len(self.times) > 1 else last

    def ends_in(self, topology: Topology) -> tuple[Ints, Ints]:
        """The numbers of each pair's source and target."""
        number = {node: index for index, node in enumerate(topology.nodes)}
        ends = np.array([(number[source], number[target]) for source, target in self.pairs], np.int64)
        sources, targets = ends.reshape(-1, 2).T
        return sources, targets

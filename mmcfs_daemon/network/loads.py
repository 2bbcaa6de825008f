"""What each direction of each link carried, over time."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise
from statistics import median_low

from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.network.traffic import Matrices


@dataclass(frozen=True, eq=False)
class LoadSeries:
    """``rates[t][a]`` is the bit/s of arc ``a`` of ``arcs_of`` from ``times[t]`` on. NaN is a gap.

    Loads that were not ``counted`` were computed from traffic, with all links awake. They have no glitches:
    a rate above a capacity is an overload.
    """

    times: tuple[datetime, ...]
    rates: Matrices
    counted: bool = True

    @cached_property
    def step(self) -> timedelta:
        """The usual time from one row to the next."""
        return median_low([later - earlier for earlier, later in pairwise(self.times)] or [timedelta()])

    @property
    def end(self) -> datetime:
        return self.times[-1] + self.step


def worded(direction: Direction) -> str:
    return f"{direction.link} from {direction.source}"

"""What each direction of each link carried, over time."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise
from statistics import median_low

from mmcfs_daemon.network.edges import Floats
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

    def since(self, start: datetime) -> "LoadSeries":
        """With at least the last row."""
        places = range(min(bisect_left(self.times, start), len(self.times) - 1), len(self.times))
        return replace(self, times=self.times[places.start :], rates=SomeRows(self.rates, places))


@dataclass(frozen=True)
class SomeRows:
    rows: Matrices
    places: range

    def __getitem__(self, index: int, /) -> Floats:
        return self.rows[self.places[index]]

    def __iter__(self) -> Iterator[Floats]:
        return map(self.rows.__getitem__, self.places)


def worded(direction: Direction) -> str:
    return f"{direction.link} from {direction.source}"

"""Telling which counted loads show the network with every link awake, and which are glitches."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import compress, pairwise

import numpy as np

from mmcfs_daemon.network.bridges import single_points_of_failure
from mmcfs_daemon.network.edges import Floats, Mask, awake_mask, sum_by
from mmcfs_daemon.network.envelope import FULL_READING
from mmcfs_daemon.network.hops import Hops
from mmcfs_daemon.network.loads import LoadSeries
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.routing.ecmp import TIE
from mmcfs_daemon.routing.shortest import distances

# These are shares of a direction's capacity.
# Up to this, there is only the routers' own talk, which goes on over a drained link.
SILENT = 1e-5
# From this on, there is traffic.
LOADED = 1e-3
_NEXT_STEP = 1.5


@dataclass
class Absences:
    """The times at which some link was not in use, by one witness, and how often each link was not."""

    witness: str
    times: set[datetime] = field(default_factory=set)
    links: Counter[str] = field(default_factory=Counter)


class Screening:
    """Goes through the loads once. ``reported`` is what is known of absent links apart from the loads.

    ``never_loaded`` are the links that routers would use, and that were silent throughout.
    """

    def __init__(self, topology: Topology, loads: LoadSeries, reported: Sequence[Absences] = ()) -> None:
        self.topology, self.loads = topology, loads
        self._hops = Hops.of(topology)
        self.arcs = self._hops.arcs
        self.absences = list(reported)
        self.never_loaded: list[str] = []
        if loads.counted:
            self._find_silences()

    @cached_property
    def off_path(self) -> Mask:
        """The arcs that no shortest path uses: those that are not one between their own ends."""
        edges = self._hops.edges
        shortest = distances(edges, edges.weight)[edges.tail, edges.head]
        return (edges.weight > shortest * (1 + TIE))[self._hops.of_arc]

    @cached_property
    def all_awake(self) -> Mask:
        """For each time. A rate is a mean, so the steps before and after an absence show a part of it."""
        times, near = self.loads.times, _NEXT_STEP * self.loads.step
        absent = np.array([any(time in each.times for each in self.absences) for time in times], np.bool_)
        adjacent = np.array([later - earlier <= near for earlier, later in pairwise(times)], np.bool_)
        touched = absent.copy()
        touched[1:] |= absent[:-1] & adjacent
        touched[:-1] |= absent[1:] & adjacent
        return ~touched

    def cleaned(self, row: Floats) -> Floats:
        """With gaps in place of the glitches."""
        return np.where(row > FULL_READING * self.arcs.capacity, np.nan, row) if self.loads.counted else row

    def _find_silences(self) -> None:
        ids = [link.id for link in self.topology.links]
        silent = np.zeros((len(self.loads.times), len(ids)), np.bool_)
        busy_shares, busy_times = np.zeros(len(ids)), np.zeros(len(ids))
        for index, row in enumerate(self.loads.rates):
            # A gap in either direction makes this NaN, which is neither silent nor busy.
            share = (self.cleaned(row) / self.arcs.capacity).reshape(-1, len(ids)).max(axis=0)
            silent[index] = share <= SILENT
            busy_shares += np.where(share > SILENT, share, 0.0)
            busy_times += share > SILENT
        # Silence says nothing of a standby link. Nor of a spur, whose traffic has nowhere else to go.
        in_use = sum_by(self.arcs.link, (~self.off_path).astype(np.float64), len(ids)) > 0
        telling = in_use & awake_mask(self.topology, single_points_of_failure(self.topology))
        self.never_loaded = list(compress(ids, telling & (busy_times == 0) & (silent.sum(axis=0) > 0)))
        silent &= telling & (busy_shares > LOADED * busy_times)
        times = set(compress(self.loads.times, silent.sum(axis=1)))
        links = +Counter(dict(zip(ids, silent.sum(axis=0).tolist(), strict=True)))
        self.absences.append(Absences("the loads", times, links))

"""Telling which counted loads show the network with every link awake, and which are glitches."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import compress, pairwise

import numpy as np

from mmcfs_daemon.formats.loads.counters import Changes
from mmcfs_daemon.network.bridges import single_points_of_failure
from mmcfs_daemon.network.edges import Floats, Mask, awake_mask, sum_by
from mmcfs_daemon.network.envelope import FULL_READING, LOADED
from mmcfs_daemon.network.hops import Hops
from mmcfs_daemon.network.loads import LoadSeries
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.routing.ecmp import TIE
from mmcfs_daemon.routing.shortest import distances

# Up to this share of its capacity, a direction has only the routers' own talk, as on a drained link.
SILENT = 1e-5
_NEXT_STEP = 1.5


@dataclass
class Absences:
    """The times at which some link was not in use, by one witness, and how often each link was not."""

    witness: str
    times: set[datetime] = field(default_factory=set)
    links: Counter[str] = field(default_factory=Counter)


class Screening:
    """Goes through the loads once. ``reported`` is what is known of absent links apart from the loads.

    ``never_loaded`` are the links that routers would use, and that were silent throughout. Of counted loads,
    each arc has a ``mean`` and a ``peak`` without glitches, and ``dips``: single silent times amid traffic.
    """

    def __init__(self, topology: Topology, loads: LoadSeries, reported: Sequence[Absences] = ()) -> None:
        self.topology, self.loads = topology, loads
        self._hops = Hops.of(topology)
        self.arcs = self._hops.arcs
        self.absences = list(reported)
        self.never_loaded: list[str] = []
        self.changes = Changes(len(self.arcs))
        self.mean, self.peak, self.dips = np.zeros((3, len(self.arcs)))
        if loads.counted:
            self._find_silences(self._surveyed())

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

    def _surveyed(self) -> Iterator[Floats]:
        """Each row as shares of the capacities."""
        seen, earlier, before = np.zeros((3, len(self.arcs)))
        for row in self.loads.rates:
            self.changes.add(row)
            clean = self.cleaned(row)
            shares, is_known = clean / self.arcs.capacity, ~np.isnan(clean)
            seen += is_known
            self.mean += np.where(is_known, clean - self.mean, 0.0) / np.maximum(seen, 1)
            self.peak = np.fmax(self.peak, clean)
            # A doubled rate may well be above the capacity.
            now = row / self.arcs.capacity
            self.dips += (before <= SILENT) & (np.minimum(earlier, now) > LOADED)
            earlier, before = before, now
            yield shares

    def _find_silences(self, rows: Iterable[Floats]) -> None:
        ids = [link.id for link in self.topology.links]
        silent = np.zeros((len(self.loads.times), len(ids)), np.bool_)
        busy_shares, busy_times = np.zeros(len(ids)), np.zeros(len(ids))
        for index, shares in enumerate(rows):
            # A gap in either direction makes this NaN, which is neither silent nor busy.
            share = shares.reshape(-1, len(ids)).max(axis=0)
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

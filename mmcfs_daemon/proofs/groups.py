"""How many members each group needs for some loads. No route depends on the answer, so each is sized alone.

Loads are in bit/s for each hop: the sum over its members, which is the same whichever of them sleep.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mmcfs_daemon.network.edges import Floats, Ints, Mask, awake_mask, directions_of, sum_by
from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.network.failures import risks_by_link
from mmcfs_daemon.network.hops import Hops
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.proofs.detours import LOAD_TOLERANCE
from mmcfs_daemon.proofs.orders import NONE, groups_of
from mmcfs_daemon.proofs.questions import Condition, Excess

if TYPE_CHECKING:
    from mmcfs_daemon.proofs.path_limits import Split

Members = frozenset[str]
ANY_MEMBER = "a member"


class Groups:
    """A topology's hops. Each array and list has an entry for each hop, which is one direction.

    A hop is split evenly, so its ``smallest`` member decides, asleep or not. Then waking never hurts.
    Where members differ, its ``capacity`` is less than the ``most_counted`` by their counters together.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology, self.hops, self.directions = topology, Hops.of(topology), directions_of(topology)
        of_arc, capacity = self.hops.of_arc, self.hops.arcs.capacity
        self.size = np.bincount(of_arc)
        self.capacity, self.most_counted = self.hops.most_within(capacity), self.sum(capacity)
        self.smallest = self.capacity / self.size
        ways: list[list[Direction]] = [[] for _ in self.size]
        for direction, hop in zip(self.directions, of_arc.tolist(), strict=True):
            ways[hop].append(direction)
        self.members = [frozenset(way.link for way in each) for each in ways]
        self.way = [each[0] for each in ways]
        # They stay the same when a group gains or loses a member.
        self.names = tuple(
            (topology.nodes[tail], topology.nodes[head], topology.links[link].lag or topology.links[link].id)
            for tail, head, link in zip(
                self.hops.edges.tail, self.hops.edges.head, self.hops.edges.link, strict=True
            )
        )
        self.has_spares: Mask = self.size > self.hops.min_links
        # Members that are on the same cards have the same parents too.
        risks = risks_by_link(topology)
        self._shares_its_risks = np.array([len({risks[link] for link in each}) == 1 for each in self.members])
        self._hop_of = {members: hop for hop, members in reversed(list(enumerate(self.members)))}
        self.with_spares = [group for group in groups_of(topology) if self.has_spares[self._hop_of[group]]]

    def name_of(self, group: Members) -> tuple[str, str, str]:
        """Its two routers, and its own name."""
        return self.names[self._hop_of[group]]

    def sum(self, by_arc: Floats) -> Floats:
        return sum_by(self.hops.of_arc, by_arc, len(self.hops))

    def carrying(self, off: Collection[str]) -> Floats:
        """How many members each hop has without these links, or 0 if it has fallen."""
        return self.hops.members(awake_mask(self.topology, off))

    def fallen(self, off: Collection[str]) -> frozenset[int]:
        return frozenset(np.flatnonzero(self.carrying(off) == 0).tolist() if off else ())

    def moves_routes(self, asleep: frozenset[str], down: frozenset[str]) -> bool:
        """Whether this sleep takes a hop down that would stand with only those links down."""
        return self.fallen(asleep | down) != self.fallen(down)

    def near_falling(self, off: frozenset[str]) -> frozenset[str]:
        """Those of the links whose absence can move a route, as it is or after one more failure."""
        if not off:
            return off
        is_safe = (self.carrying(off) > self.hops.min_links) & self._shares_its_risks
        return off.difference(*(self.members[hop] for hop in np.flatnonzero(is_safe)))

    def own_loads(self, limit: float, spare: bool) -> Bounds:
        """What needs no model of routing: each group holds its own load, and perhaps has a ``spare``."""
        rows = []
        for hop in np.flatnonzero(self.has_spares).tolist():
            rows.append(HopBound(hop, self.members[hop], np.array([hop]), np.ones(1)))
            rows += [HopBound(hop, self.members[hop], np.array([hop]), np.zeros(1), ANY_MEMBER)] * spare
        return Bounds(self, rows, limit)


class HopBound(NamedTuple):
    """After the ``failure``, the hop's load is at most the ``prices`` times the loads of the ``priced`` hops.

    Its ``members`` are those that the failure leaves. With ``fall_of``, that is the loss of a member of that
    group while it has none to spare, which takes it down whole.
    """

    hop: int
    members: Members
    priced: Ints
    prices: Floats
    failure: str | None = None
    fall_of: Members = NONE


class Need(NamedTuple):
    """So many of a row's members must carry, for this ``load``."""

    least: int
    row: HopBound
    load: float


class Bounds:
    """Rows, as arrays. A member may be filled to its ``limit``, and after a failure to its capacity.

    The groups that ``may_fall`` have rows for that. With ``present``, prices rest on those hops' loads,
    and on the routers making the ``splits``.
    """

    def __init__(
        self,
        groups: Groups,
        rows: Sequence[HopBound],
        limit: float,
        may_fall: Iterable[Members] = (),
        present: Mask | None = None,
        splits: Sequence[Split] = (),
    ) -> None:
        self._groups, self._rows, self._present, self.splits = groups, rows, present, splits
        self._sets = list(dict.fromkeys([NONE, *groups.members, *(row.members for row in rows)]))
        place = {members: index for index, members in enumerate(self._sets)}
        self._set = np.array([place[row.members] for row in rows], np.int64)
        self._fall = np.array([place[row.fall_of] for row in rows], np.int64)
        self._may_fall = np.isin(np.arange(len(place)), [place[group] for group in may_fall])
        self._is_spare = np.array([row.failure == ANY_MEMBER for row in rows], np.bool_)
        self._is_failure = np.array([row.failure is not None for row in rows], np.bool_)
        hop = np.array([row.hop for row in rows], np.int64)
        self._room = groups.smallest[hop] * np.where(self._is_failure, 1.0, limit)
        self._min_links = groups.hops.min_links[hop]
        self._row_of_price = np.repeat(np.arange(len(rows)), [len(row.priced) for row in rows])
        self._priced = np.concatenate([np.zeros(0, np.int64), *(row.priced for row in rows)])
        self._prices = np.concatenate([np.zeros(0), *(row.prices for row in rows)])

    def needs(self, loads: Floats, unreliable: frozenset[str]) -> dict[Members, Need]:
        """For each set of members, the row that asks most of it. More than it has means all."""
        bounds, least = self._least(loads)
        is_firm = (self._fall == 0) & ~self._is_spare
        firm, reliable = self._most(least, is_firm), self._counts(unreliable)
        firm = np.where(firm > 0, np.minimum(firm, reliable), reliable)
        # A group does without a spare if its fall fits the members that the others need anyway.
        may_fall = self._may_fall.copy()
        # A hop that is down has rows for its return, which takes its fewest members.
        may_fall[self._fall[least > np.maximum(firm[self._set], self._min_links)]] = False
        is_waived = may_fall[self._set] & (least == self._min_links + 1)
        counted = is_firm | (self._is_spare & ~is_waived)
        # Of rows that ask for as many, a load that fills them is the better reason.
        rank = least + np.minimum(bounds / self._room / least, 1.0) / 2
        highest = np.flatnonzero(counted & (rank == self._most(rank, counted)[self._set]))
        return {
            self._rows[row].members: Need(int(least[row]), self._rows[row], float(bounds[row]))
            for row in highest[::-1].tolist()
        }

    def excesses(self, loads: Floats, asleep: frozenset[str], down: frozenset[str]) -> list[Excess] | None:
        """What a failure could overload because of the sleep, the worst first. None if no row tells."""
        bounds, least = self._least(loads)
        counts = self._counts(asleep | down)
        carrying, is_thinned = counts[self._set], (counts < self._counts(down))[self._set]
        carrying = np.where(is_thinned, carrying, np.maximum(carrying, self._min_links))
        is_last = self._is_spare & is_thinned & (carrying == self._min_links)
        if not self._may_fall[self._set[is_last]].all():
            return None
        applies = np.where(self._fall > 0, np.isin(self._fall, self._set[is_last]), is_thinned & ~is_last)
        found = []
        for index in np.flatnonzero(applies & self._is_failure & (least > carrying)).tolist():
            row, left = self._rows[index], int(carrying[index] - self._is_spare[index])
            if left < self._min_links[index]:
                return None
            condition = Condition(None, row.failure, self._groups.way[row.hop], left, 1.0)
            found.append(Excess(condition, float(bounds[index] / self._room[index] / left)))
        return sorted(found, key=lambda excess: -excess.share)

    def _least(self, loads: Floats) -> tuple[Floats, Floats]:
        """Each row's bound, and the members that it takes."""
        if self._present is not None:
            hops = self._groups.hops
            # A price may rest on one of some parallel hops, which real hashing can leave the lightest.
            loads = np.maximum(loads, hops.loads((loads / self._groups.size)[hops.of_arc], self._present))
        bounds = sum_by(self._row_of_price, self._prices * loads[self._priced], len(self._rows))
        filled = np.ceil(bounds / self._room / (1 + LOAD_TOLERANCE))
        return bounds, np.maximum(filled, self._min_links) + self._is_spare

    def _most(self, by_row: Floats, counted: Mask) -> Floats:
        most = np.zeros(len(self._sets))
        np.maximum.at(most, self._set[counted], by_row[counted])
        return most

    def _counts(self, off: frozenset[str]) -> Ints:
        return np.array([len(members - off) for members in self._sets], np.int64)


def sleepers_within(
    least: Mapping[Members, int], candidates: Iterable[str], off: frozenset[str]
) -> list[str]:
    """As many of the candidates as leave each set its ``least`` members, the first ones first.

    >>> sleepers_within({frozenset("abc"): 1, frozenset("ab"): 1}, "abc", frozenset())
    ['a', 'c']
    """
    spare = {members: len(members - off) - count for members, count in least.items()}
    sets_of: dict[str, list[Members]] = {}
    for members in least:
        for link in members:
            sets_of.setdefault(link, []).append(members)
    asleep = []
    for link in candidates:
        if link not in off and min(map(spare.__getitem__, sets_of[link])) > 0:
            asleep.append(link)
            for members in sets_of[link]:
                spare[members] -= 1
    return asleep

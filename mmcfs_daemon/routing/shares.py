"""The share of every pair's traffic on every next hop, under ECMP."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

from mmcfs_daemon.network.edges import Edges, Floats, Ints, Mask, sum_by
from mmcfs_daemon.routing.deadline import NEVER, Deadline
from mmcfs_daemon.routing.ecmp import shortest_arcs

# Bounds the memory that routing takes at once.
_PAIRS_AT_ONCE = 50_000


class Entries(NamedTuple):
    """Entry ``i`` says that ``share[i]`` of the traffic of ``pair[i]`` crosses ``hop[i]``."""

    hop: Ints
    pair: Ints
    share: Floats

    def only(self, chosen: Ints) -> Entries:
        return Entries(self.hop[chosen], self.pair[chosen], self.share[chosen])


def joined(*parts: Entries) -> Entries:
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))


_NONE = Entries(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Shares:
    """A pair's number is its target times the number of nodes, plus its source.

    ``usual`` is the routing with every hop present, in order of the hops, which start at ``first``. It still
    holds for each pair that ``has_moved`` not. Of the others, those that the last removal moved are
    ``rerouted``, the rest ``moved_earlier``, and those without a path ``cut_off``.
    """

    hops: Edges
    present: Mask
    usual: Entries
    first: Ints
    has_moved: Mask
    moved_earlier: Entries = _NONE
    rerouted: Entries = _NONE
    cut_off: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    @classmethod
    def of(cls, hops: Edges, deadline: Deadline = NEVER) -> Shares:
        """With every hop present. They must be in order of their tails."""
        present, pairs = np.ones(len(hops), np.bool_), np.arange(hops.node_count**2)
        routed = []
        for batch in np.array_split(pairs, len(pairs) // _PAIRS_AT_ONCE + 1):
            deadline.check()
            routed.append(_route(hops, present, batch)[0])
        hop, pair, share = joined(*routed)
        by_hop = csr_array((share, (hop, pair)), shape=(len(hops), len(pairs)))
        first = by_hop.indptr.astype(np.int64)
        usual = Entries(
            np.repeat(np.arange(len(hops)), np.diff(first)), by_hop.indices.astype(np.int64), by_hop.data
        )
        return cls(hops, present, usual, first, np.zeros(len(pairs), np.bool_))

    def restricted_to(self, present: Mask) -> Shares:
        """With some more hops gone. A pair that crossed none of them keeps its paths."""
        moving = np.unique(self.on(self.present & ~present).pair)
        earlier = joined(self.moved_earlier, self.rerouted) if len(self.rerouted.hop) else self.moved_earlier
        if not len(moving):
            return replace(self, present=present, moved_earlier=earlier, rerouted=_NONE)
        rerouted, lost = _route(self.hops, present, moving)
        is_moving = np.zeros_like(self.has_moved)
        is_moving[moving] = True
        return replace(
            self,
            present=present,
            has_moved=self.has_moved | is_moving,
            moved_earlier=earlier.only(np.flatnonzero(~is_moving[earlier.pair])),
            rerouted=rerouted,
            cut_off=np.concatenate([self.cut_off, lost]),
        )

    def on(self, hops: Mask, with_rerouted: bool = True) -> Entries:
        """The entries of these hops."""
        if not hops.any():
            return _NONE
        _, usual = spans(self.first, np.flatnonzero(hops))
        moved = [self.moved_earlier, self.rerouted][: 1 + with_rerouted]
        return joined(
            self.usual.only(usual[~self.has_moved[self.usual.pair[usual]]]),
            *(entries.only(np.flatnonzero(hops[entries.hop])) for entries in moved),
        )

    @cached_property
    def table(self) -> csc_array:
        """A row for each hop, and a column for each pair."""
        hop, pair, share = self.on(self.present) if self.has_moved.any() else self.usual
        return csc_array((share, (hop, pair)), shape=(len(self.hops), self.hops.node_count**2))

    def loads(self, pairs: Ints, rates: Floats) -> Floats:
        """The bit/s on each hop under these demands."""
        owner, entry = spans(self.table.indptr, pairs)
        return sum_by(
            self.table.indices[entry].astype(np.int64), self.table.data[entry] * rates[owner], len(self.hops)
        )


class WorstCase(NamedTuple):
    """Covered demands in bit/s that load a hop most, and the prices on hops that show that none do more."""

    pairs: Ints
    rates: Floats
    load: float
    prices: Floats


def spans(first: NDArray[np.integer], chosen: Ints) -> tuple[Ints, Ints]:
    """For each chosen ``c``, every index from ``first[c]`` up to ``first[c + 1]``: whose it is, and itself.

    >>> [each.tolist() for each in spans(np.array([0, 2, 2, 5]), np.array([2, 0]))]
    [[0, 0, 0, 1, 1], [2, 3, 4, 0, 1]]
    """
    start = first[chosen]
    count = first[chosen + 1] - start
    owner = np.repeat(np.arange(len(chosen)), count)
    return owner, np.arange(len(owner)) + (start - np.cumsum(count) + count)[owner]


def _route(hops: Edges, present: Mask, pairs: Ints) -> tuple[Entries, Ints]:
    """Send one unit for each pair, a hop at a time. Returns the entries, and the pairs without a path."""
    size = hops.node_count
    targets, target_of_pair = np.unique(pairs // size, return_inverse=True)
    distance, on_path = shortest_arcs(hops, present, targets)
    target, next_hop = np.nonzero(on_path.T)
    # A place is a node, as seen on the way to one target.
    fan = np.bincount(target * size + hops.tail[next_hop], minlength=len(targets) * size)
    first, onward = np.r_[0, np.cumsum(fan)], target * size + hops.head[next_hop]
    owner, place, amount = np.arange(len(pairs)), target_of_pair * size + pairs % size, np.ones(len(pairs))
    crossed, shares = [owner[:0]], [amount[:0]]
    while len(place):
        branch, way = spans(first, place)
        owner, amount = owner[branch], amount[branch] / fan[place[branch]]
        crossed.append(owner * len(hops) + next_hop[way])
        shares.append(amount)
        merged, amount = _summed(owner * len(fan) + onward[way], amount)
        owner, place = np.divmod(merged, len(fan))
    merged, share = _summed(np.concatenate(crossed), np.concatenate(shares))
    owner, hop = np.divmod(merged, max(len(hops), 1))
    return Entries(hop, pairs[owner], share), pairs[np.isinf(distance[pairs % size, target_of_pair])]


def _summed(keys: Ints, values: Floats) -> tuple[Ints, Floats]:
    if not len(keys):
        return keys, values
    # The keys come in long sorted runs, which a stable sort merges quickly.
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    return keys[starts], np.add.reduceat(values[order], starts)

"""The share of every pair's traffic on every next hop, under ECMP."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from mmcfs_daemon.network.edges import Edges, Floats, Ints, Mask, sum_by
from mmcfs_daemon.routing.ecmp import shortest_arcs

# Bounds the memory that routing takes at once.
_PAIRS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class Shares:
    """Entry ``i`` says that ``share[i]`` of ``pair[i]`` crosses ``hop[i]``.

    A pair's number is its target times the number of nodes, plus its source. The entries from ``rerouted`` on
    are of pairs that the last removal moved. ``cut_off`` lists the pairs that removals have left without a
    path.
    """

    hops: Edges
    present: Mask
    hop: Ints
    pair: Ints
    share: Floats
    rerouted: int
    cut_off: Ints

    @classmethod
    def of(cls, hops: Edges) -> Shares:
        """With every hop present. They must be in order of their tails."""
        present, pairs = np.ones(len(hops), np.bool_), np.arange(hops.node_count**2)
        batches = np.array_split(pairs, len(pairs) // _PAIRS_AT_ONCE + 1)
        hop, pair, share, _ = map(
            np.concatenate, zip(*(_route(hops, present, each) for each in batches), strict=True)
        )
        return cls(hops, present, hop, pair, share, len(hop), pairs[:0])

    def restricted_to(self, present: Mask) -> Shares:
        """With some more hops gone. A pair that crossed none of them keeps its paths."""
        is_moved = np.zeros(self.hops.node_count**2, np.bool_)
        if (present != self.present).any():
            is_moved[self.pair[~present[self.hop]]] = True
        if not is_moved.any():
            return Shares(self.hops, present, self.hop, self.pair, self.share, len(self.hop), self.cut_off)
        kept = ~is_moved[self.pair]
        hop, pair, share, lost = _route(self.hops, present, np.flatnonzero(is_moved))
        return Shares(
            self.hops,
            present,
            np.concatenate([self.hop[kept], hop]),
            np.concatenate([self.pair[kept], pair]),
            np.concatenate([self.share[kept], share]),
            rerouted=int(np.count_nonzero(kept)),
            cut_off=np.concatenate([self.cut_off, lost]),
        )

    @cached_property
    def table(self) -> csc_array:
        """A row for each hop, and a column for each pair."""
        return csc_array((self.share, (self.hop, self.pair)), shape=(len(self.hops), self.hops.node_count**2))

    def loads(self, pairs: Ints, rates: Floats) -> Floats:
        """The bit/s on each hop under these demands."""
        owner, entry = spans(self.table.indptr, pairs)
        return sum_by(
            self.table.indices[entry].astype(np.int64), self.table.data[entry] * rates[owner], len(self.hops)
        )


def spans(first: NDArray[np.integer], chosen: Ints) -> tuple[Ints, Ints]:
    """For each chosen ``c``, every index from ``first[c]`` up to ``first[c + 1]``: whose it is, and itself.

    >>> [each.tolist() for each in spans(np.array([0, 2, 2, 5]), np.array([2, 0]))]
    [[0, 0, 0, 1, 1], [2, 3, 4, 0, 1]]
    """
    start = first[chosen]
    count = first[chosen + 1] - start
    owner = np.repeat(np.arange(len(chosen)), count)
    return owner, np.arange(len(owner)) + (start - np.cumsum(count) + count)[owner]


def _route(hops: Edges, present: Mask, pairs: Ints) -> tuple[Ints, Ints, Floats, Ints]:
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
    return hop, pairs[owner], share, pairs[np.isinf(distance[pairs % size, target_of_pair])]


def _summed(keys: Ints, values: Floats) -> tuple[Ints, Floats]:
    if not len(keys):
        return keys, values
    # The keys come in long sorted runs, which a stable sort merges quickly.
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))
    return keys[starts], np.add.reduceat(values[order], starts)

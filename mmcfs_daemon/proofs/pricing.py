"""Prices between any two routings under ECMP.

Suppose that every pair's paths in one routing cost at least the share of its traffic that crosses a hop in
another. Then, whatever the traffic, that hop carries at most the priced sum of the first routing's loads.

A solver only proposes prices. Whatever they leave unpaid is added here, so they hold by construction.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from mmcfs_daemon.network.edges import Floats, Ints, Mask
from mmcfs_daemon.proofs.ecmp_model import EcmpModel
from mmcfs_daemon.routing.shares import Entries, Shares, WorstCase, spans

# Shares that differ by less are equal but for rounding.
_SAME = 1e-12
# A hop that no covered traffic uses still has a cost, as this share of its capacity.
_LEAST_LOAD = 1e-9
_ENTRIES_KEPT, _FEWEST_TABLES_KEPT, _ROUTINGS_KEPT, _ROWS_KEPT = 2_000_000, 4, 4096, 200_000

# Which hops are present, as the bytes of a mask.
Routing = bytes


# Of a routing, the most load on each of its hops, and some pairs' shares on the hop that is to be bounded.
PriceSolver = Callable[[Shares, Floats, Ints, Floats], WorstCase]


class HopPrices(NamedTuple):
    hops: Ints
    prices: Floats

    def bound(self, loads: Floats) -> float:
        return float(self.prices @ loads[self.hops])


class _Solved(NamedTuple):
    """The ``least`` worst load is one that some traffic really makes."""

    row: HopPrices
    least: float


class Prices(NamedTuple):
    """A row for each hop of the later routing. Only the ``grown`` ones are priced at more than themselves."""

    rows: csr_array
    grown: Mask

    def row(self, hop: int) -> HopPrices:
        entries = slice(self.rows.indptr[hop], self.rows.indptr[hop + 1])
        return HopPrices(self.rows.indices[entries].astype(np.int64), self.rows.data[entries])


class Pricing:
    """Remembers what it has worked out, since the states of one network have most of that in common."""

    def __init__(self, model: EcmpModel, solver: PriceSolver) -> None:
        self._model, self._solver = model, solver
        self.full: Routing = np.ones(len(model.hops), np.bool_).tobytes()
        self._envelope = model.hops.most_within(model.envelope)
        self._tables: OrderedDict[Routing, tuple[Shares, csr_array]] = OrderedDict()
        self._tables_kept = max(_ENTRIES_KEPT // (model.full.table.nnz or 1), _FEWEST_TABLES_KEPT)
        self._by_content: OrderedDict[tuple[Routing, bytes], _Solved] = OrderedDict()
        self._solved = lru_cache(_ROWS_KEPT)(self._solve)
        self.quick = lru_cache(_ROUTINGS_KEPT)(self._quick)
        self.best = lru_cache(_ROUTINGS_KEPT)(self._best)
        self.cut_off = lru_cache(_ROUTINGS_KEPT)(self._cut_off)
        self.worst = lru_cache(_ROUTINGS_KEPT)(self._worst)
        self.worst_at_most = lru_cache(_ROUTINGS_KEPT)(self._worst_at_most)

    def routing(self, carrying: Mask) -> Routing:
        return (self._model.hops.members(carrying) > 0).tobytes()

    def best_row(self, base: Routing, target: Routing, hop: int) -> HopPrices:
        """The prices that are least for the worst covered loads of ``base``. They hold for any loads."""
        return self._solved(base, target, hop).row

    def rows_for(self, base: Routing, loads: Floats) -> Callable[[Routing, int], HopPrices]:
        """Like ``best_row``, but least for these loads of ``base``."""
        known: dict[bytes, HopPrices] = {}

        def row(target: Routing, hop: int) -> HopPrices:
            key, pairs, gain = self._crossing(target, hop)
            if key not in known:
                known[key] = self._checked(base, pairs, gain, loads).row
            return known[key]

        return row

    def worst_on(self, routing: Routing, hop: int) -> float:
        """No covered traffic puts more on the hop."""
        return self.best_row(self.full, routing, hop).bound(self._envelope)

    def least_worst_on(self, routing: Routing, hop: int) -> float:
        """Some covered traffic puts this much on the hop."""
        return self._solved(self.full, routing, hop).least

    def _cut_off(self, routing: Routing) -> int:
        """The number of pairs that have lost their paths."""
        return len(self._table(routing)[0].cut_off)

    def _worst_at_most(self, routing: Routing) -> Floats:
        """For each hop, without a solver."""
        bounds: Floats = self.quick(self.full, routing).rows @ self._envelope
        return bounds

    def _worst(self, routing: Routing) -> Floats:
        """For each hop."""
        bounds: Floats = self.best(self.full, routing) @ self._envelope
        return bounds

    def _best(self, base: Routing, target: Routing) -> csr_array:
        """A row for each hop, from a solver where more can cross it than did."""
        quick = self.quick(base, target)
        rows = [
            self.best_row(base, target, hop) if grown else quick.row(hop)
            for hop, grown in enumerate(quick.grown)
        ]
        return stacked(rows, len(rows))

    def _quick(self, base: Routing, target: Routing) -> Prices:
        """Each hop keeps its own load, and takes the rest from the lost hops that it stands in for."""
        present = np.frombuffer(target, np.bool_)
        own = csr_array(diags_array(present.astype(np.float64)))
        if base == target:
            return Prices(own, np.zeros(len(present), np.bool_))
        (shares, before), (_, after) = self._table(base), self._table(target)
        growth = (after - before).tocoo()
        unpaid = Entries(growth.row.astype(np.int64), growth.col.astype(np.int64), growth.data)
        unpaid = unpaid.only(np.flatnonzero(unpaid.share > _SAME))
        grown = np.bincount(unpaid.hop, minlength=len(present)) > 0
        return Prices(csr_array(own + _paying_for(unpaid, shares, ~present)), grown)

    def _solve(self, base: Routing, target: Routing, hop: int) -> _Solved:
        content, pairs, gain = self._crossing(target, hop)
        if (key := (base, content)) not in self._by_content:
            most = self._envelope
            if base != self.full:
                least = _LEAST_LOAD * self._model.hops.most_within(self._model.capacity)
                most = np.maximum(self.worst(base), least)
            self._by_content[key] = self._checked(base, pairs, gain, most)
            if len(self._by_content) > _ROWS_KEPT:
                self._by_content.popitem(last=False)
        return self._by_content[key]

    def _crossing(self, routing: Routing, hop: int) -> tuple[bytes, Ints, Floats]:
        """The pairs on a hop and their shares, after a digest: most hops carry the same in many routings."""
        row = self._table(routing)[1][[hop]]
        pairs, gain = row.indices.astype(np.int64), row.data
        return (
            hashlib.blake2b(pairs.tobytes() + gain.round(13).tobytes(), digest_size=16).digest(),
            pairs,
            gain,
        )

    def _checked(self, base: Routing, pairs: Ints, gain: Floats, most: Floats) -> _Solved:
        shares = self._table(base)[0]
        # A pair without a path in the base shows in none of its loads.
        seen = np.diff(shares.table.indptr)[pairs] > 0
        pairs, gain = pairs[seen], gain[seen]
        proposed = self._solver(shares, most, pairs, gain)
        prices = np.where(proposed.prices > 0, proposed.prices, 0.0)
        unpaid = Entries(np.zeros_like(pairs), pairs, gain - prices @ shares.table[:, pairs])
        prices += _paying_for(unpaid.only(np.flatnonzero(unpaid.share > 0)), shares, prices > 0)[
            [0]
        ].toarray()[0]
        rates = np.maximum(proposed.rates, 0)
        filled = (shares.loads(proposed.pairs, rates) / most).max()
        made = float(gain[np.searchsorted(pairs, proposed.pairs)] @ rates)
        return _Solved(
            HopPrices(np.flatnonzero(prices), prices[prices > 0]), made / filled if filled else 0.0
        )

    def _table(self, routing: Routing) -> tuple[Shares, csr_array]:
        """The shares, also with a row for each hop. They are mended from the nearest known routing."""
        if routing not in self._tables:
            present, nearest = np.frombuffer(routing, np.bool_), self._model.full
            for known, _ in self._tables.values():
                if (known.present >= present).all() and known.present.sum() < nearest.present.sum():
                    nearest = known
            shares = nearest if routing == self.full else nearest.restricted_to(present)
            self._tables[routing] = shares, shares.table.tocsr()
            if len(self._tables) > self._tables_kept:
                self._tables.popitem(last=False)
        self._tables.move_to_end(routing)
        return self._tables[routing]


def _paying_for(unpaid: Entries, base: Shares, preferred: Mask) -> csr_array:
    """Prices that make each pair pay its ``share`` on one hop of its paths, if possible a preferred one."""
    table, size = base.table, len(preferred)
    unpaid = unpaid.only(np.flatnonzero(np.diff(table.indptr)[unpaid.pair]))
    pairs, pair_of_entry = np.unique(unpaid.pair, return_inverse=True)
    owner, entry = spans(table.indptr, pairs)
    ranked = entry[np.lexsort((table.data[entry], preferred[table.indices[entry]], owner))]
    chosen = ranked[np.searchsorted(owner, np.arange(len(pairs)), "right") - 1][pair_of_entry]
    places, place_of_entry = np.unique(unpaid.hop * size + table.indices[chosen], return_inverse=True)
    prices = np.zeros(len(places))
    np.maximum.at(prices, place_of_entry, unpaid.share / table.data[chosen])
    return csr_array((prices, np.divmod(places, size)), shape=(size, size))


def stacked(rows: Sequence[HopPrices], width: int) -> csr_array:
    first = np.cumsum([0, *(len(row.hops) for row in rows)])
    hops, prices = map(np.concatenate, zip(*rows, strict=True))
    return csr_array((prices, hops, first), shape=(len(rows), width))

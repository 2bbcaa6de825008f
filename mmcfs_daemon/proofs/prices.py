"""Bounds on ECMP's loads from a plan's prices, checked with shortest paths and sums.

A row of prices belongs to one next hop, and puts a price on directions of the full network. Suppose that
every pair's usual paths cost at least the share of its traffic that now crosses the hop. Then the hop carries
at most the priced sum of the full network's loads, whatever the traffic. A hop without a row is priced at its
own load.
"""

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from mmcfs_daemon.network.edges import Floats, Ints, Mask
from mmcfs_daemon.network.envelope import Direction
from mmcfs_daemon.plans.plan import EcmpProof
from mmcfs_daemon.proofs.ecmp import Bounded, ProofError
from mmcfs_daemon.proofs.ecmp_model import EcmpModel, PlanState
from mmcfs_daemon.routing.shares import Entries, Shares, joined

# Of a pair's share, for rounding in the prices. It is a tenth of the tolerance on loads.
_UNPAID = 1e-10
_SAME_PRICE = 1e-15


class PriceTable:
    """The rows of a proof as arrays. Row ``h`` is the default of hop ``h``, and the proof's own follow."""

    def __init__(self, model: EcmpModel, proof: EcmpProof) -> None:
        hops = model.hops
        for direction in proof.directions:
            if direction not in model.arc_of:
                raise ProofError("it names link {} from {}, which the topology lacks".format(*direction))
        self.arc_of_number = np.array([model.arc_of[Direction(*each)] for each in proof.directions], np.int64)
        number = np.array([number for row in proof.rows for number, _ in row.prices], np.int64)
        price = np.array([price for row in proof.rows for _, price in row.prices], np.float64)
        if not (np.isfinite(price) & (price >= 0)).all():
            raise ProofError("it has a price that is not 0 or more")
        first = np.cumsum([0, *(len(row.prices) for row in proof.rows)])
        arcs = len(model.directions)
        own = csr_array((price, self.arcs(number), first), shape=(len(proof.rows), arcs))
        members = csr_array((np.ones(arcs), (hops.of_arc, np.arange(arcs))), shape=(len(hops), arcs))
        # With every link awake, each member carries an even part of what crosses its hop.
        parts = members.T / np.bincount(hops.of_arc, minlength=len(hops))
        self.on_hops = csr_array(vstack([eye_array(len(hops)), own @ csr_array(parts)]))
        owners = self.arcs(np.array([row.direction for row in proof.rows], np.int64))
        self.hop_of_row: Ints = np.r_[np.arange(len(hops)), hops.of_arc[owners]]
        self._rows_at: dict[tuple[int, str | None], Ints] = {}
        for state in proof.states:
            if not all(0 <= row < len(proof.rows) for row in state.rows):
                raise ProofError(f"step {state.step} names a row that is not there")
            self._rows_at[state.step, state.failure] = np.array(state.rows, np.int64) + len(hops)

    def arcs(self, numbers: Ints) -> Ints:
        if len(numbers) and not 0 <= numbers.min() <= numbers.max() < len(self.arc_of_number):
            raise ProofError("it numbers a direction that it does not list")
        return self.arc_of_number[numbers]

    def in_force(self, earlier: Ints, step: int, failure: str | None = None) -> Ints:
        """The row of each hop, once those of this state have replaced the earlier ones."""
        rows, new = earlier.copy(), self._rows_at.get((step, failure), earlier[:0])
        rows[self.hop_of_row[new]] = new
        return rows

    def has_a_lower_price(self, rows: Ints, earlier: Ints) -> Mask:
        """For each hop, whether its row asks less for any hop than its earlier row did."""
        is_lower: Mask = rows != earlier
        if is_lower.any():
            fall = self.on_hops[earlier[is_lower]] * (1 - _SAME_PRICE) - self.on_hops[rows[is_lower]]
            is_lower[is_lower] = (fall > 0).sum(axis=1) > 0
        return is_lower


class PriceBounder:
    """The ``origin`` of a bound is its row."""

    def __init__(self, model: EcmpModel, proof: EcmpProof) -> None:
        self._model, self._table = model, PriceTable(model, proof)
        self._most = model.hops.most_within(model.envelope)
        self._bound_of_row: Floats = self._table.on_hops @ self._most
        excused = self._table.arcs(np.array([excuse.direction for excuse in proof.excuses], np.int64))
        self._excuses = {
            (excuse.failure, hop): excuse.demands
            for excuse, hop in zip(proof.excuses, model.hops.of_arc[excused].tolist(), strict=True)
        }
        self._number = {node: index for index, node in enumerate(model.topology.nodes)}

    def start(self) -> Bounded:
        return Bounded(self._model.full, self._most, np.arange(len(self._most)))

    def after(self, earlier: Bounded, routing: Shares, state: PlanState) -> Bounded:
        rows = self._table.in_force(earlier.origin, state.step, state.failure)
        # What has not moved was checked before, and still pays unless a price has fallen.
        cheaper = self._table.has_a_lower_price(rows, earlier.origin)
        entries = joined(routing.on(cheaper, with_rerouted=False), routing.rerouted)
        if len(entries.hop):
            self._check_paid(entries, rows, state)
        return Bounded(routing, self._bound_of_row[rows], rows)

    def tighten(self, bounded: Bounded, hop: int) -> bool:
        return False

    def least_worst(self, routing: Shares, failure: str, hop: int) -> float:
        demands = self._excuses.get((failure, hop), ())
        if not all({each.source, each.target} <= self._number.keys() and each.rate >= 0 for each in demands):
            raise ProofError(f"a demand for the loss of {failure} has an unknown node or a rate below 0")
        size, rates = len(self._number), np.array([each.rate for each in demands], np.float64)
        pairs = np.array(
            [self._number[each.target] * size + self._number[each.source] for each in demands], np.int64
        )
        # Scaled to the very edge of the envelope, so no demand can claim more than is covered.
        filled = (self._model.full.loads(pairs, rates) / self._most).max()
        return float(routing.loads(pairs, rates)[hop] / filled) if 0 < filled < np.inf else 0.0

    def _check_paid(self, entries: Entries, rows: Ints, state: PlanState) -> None:
        model, (hop, pair, share) = self._model, entries
        is_asked = np.bincount(pair, minlength=model.full.table.shape[1]) > 0
        pairs, column = np.flatnonzero(is_asked), np.cumsum(is_asked) - 1
        paid = self._table.on_hops[rows] @ model.full.table[:, pairs].tocsr()
        owed = csr_array((share * (1 - _UNPAID), (hop, column[pair])), shape=paid.shape)
        if len(unpaid := np.flatnonzero(~((left := owed - paid).data <= 0))):
            left = left.tocoo()
            link, _ = model.directions[int(np.argmax(model.hops.of_arc == left.row[unpaid[0]]))]
            source, target = model.ends_of(int(pairs[left.col[unpaid[0]]]))
            when = f"at step {state.step}" + (f", after the loss of {state.failure}" if state.failure else "")
            raise ProofError(
                f"{when}, its prices do not cover the traffic from {source} to {target} on {link}"
            )

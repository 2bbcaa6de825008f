"""The best routing for one traffic matrix after another, each with a proof of how good it is.

Few pairs are split in a best routing. So every pair has one key path, whose load is a constant, and the
linear program only moves traffic off key paths where its prices ask for that. Any prices also give a lower
bound by arithmetic, and those of earlier matrices mostly prove the next one without a search.
"""

from typing import NamedTuple

import numpy as np

from mmcfs_daemon.errors import SolverError
from mmcfs_daemon.network.edges import Edges, Floats, Ints, Mask
from mmcfs_daemon.routing.moves import MovesLP
from mmcfs_daemon.routing.shortest import ShortestPaths

EXACT = 1e-8
MOST_ROUNDS = 150
_MOST_METRICS = 24


class Routed(NamedTuple):
    """Some routing reaches ``utilization``, and none is below ``lower_bound``."""

    utilization: float
    lower_bound: float

    @property
    def gap(self) -> float:
        exact = self.utilization <= self.lower_bound * (1 + EXACT)
        return 0.0 if exact else 1 - self.lower_bound / self.utilization


class MatrixRouter:
    """Routes over ``arcs``, no two of them parallel. An arc of capacity 0 is absent.

    ``near`` is a router for the same arcs and pairs with other capacities, whose solution is a good start.
    """

    def __init__(self, arcs: Edges, sources: Ints, targets: Ints, near: "MatrixRouter | None" = None) -> None:
        self.arcs, self._sources, self._targets = arcs, sources, targets
        self._per_capacity = np.divide(1, arcs.capacity, out=np.zeros(len(arcs)), where=arcs.capacity > 0)
        self._blocked = np.where(arcs.capacity > 0, 0, np.inf)
        shortest = ShortestPaths(arcs, self._per_capacity + self._blocked, sources)
        self.cut_off: Mask = np.isinf(shortest.distance(sources, targets))
        self._any_cut_off = bool(self.cut_off.any())
        # Prices on the arcs, and the distance of each pair under them, scaled to give a lower bound.
        self._prices, self._distances = np.zeros((0, len(arcs))), np.zeros((0, len(sources)))
        self._moves: MovesLP
        if near is None:
            self._moves = MovesLP(shortest.incidence(sources, targets), self._per_capacity)
        else:
            self._moves = near._moves.tidied(
                self._per_capacity, lambda pairs: shortest.incidence(sources[pairs], targets[pairs])
            )
            for prices in near._prices[:1] * (arcs.capacity > 0):
                if prices.any():
                    self._keep(prices, self._distance_by(prices)[1] / (prices @ arcs.capacity))
        self.utilizations: Floats = np.zeros(len(arcs))

    def route(self, rates: Floats, enough: float = 0.0) -> Routed:
        """Infinite if some traffic has no path. Any routing will do that loads no arc beyond ``enough``."""
        if self._any_cut_off and rates[self.cut_off].any():
            return Routed(np.inf, np.inf)
        if self._moves.crowded:
            self._moves = self._moves.tidied(self._per_capacity)
        self._moves.set_rates(rates)
        bound = self._bound(rates)
        self.utilizations = self._moves.key_utilizations
        for _ in range(MOST_ROUNDS):
            if self.utilizations.max() <= max(bound * (1 + EXACT), enough):
                break
            try:
                self.utilizations = self._moves.solve()
            except SolverError:
                break  # The last routing still stands, with its bound.
            if self.utilizations.max() <= max(bound * (1 + EXACT), enough):
                break
            found, added = self._price(rates, bound)
            bound = max(bound, found)
            if not added:
                break
        busiest = float(self.utilizations.max())
        return Routed(busiest, min(bound, busiest))

    def bottleneck(self, rates: Floats) -> tuple[Mask, Floats]:
        """The arcs that held the last matrix back, and each pair's part in their load."""
        if not len(self._prices):
            return np.zeros(len(self.arcs), np.bool_), np.zeros(len(rates))
        best = int((self._distances @ rates).argmax())
        weight = self._prices[best] * self.arcs.capacity
        return weight > 1e-6 * weight.max(), self._distances[best] * rates

    def _bound(self, rates: Floats) -> float:
        return float((self._distances @ rates).max(initial=0))

    def _distance_by(self, prices: Floats) -> tuple[ShortestPaths, Floats]:
        shortest = ShortestPaths(self.arcs, prices + self._blocked, self._sources)
        return shortest, np.where(self.cut_off, 0, shortest.distance(self._sources, self._targets))

    def _keep(self, prices: Floats, scaled_distances: Floats) -> None:
        self._prices = np.vstack([prices, self._prices[: _MOST_METRICS - 1]])
        self._distances = np.vstack([scaled_distances, self._distances[: _MOST_METRICS - 1]])

    def _price(self, rates: Floats, bound: float) -> tuple[float, bool]:
        """The bound that the last prices give, and whether they found moves that are worth adding."""
        weights, worth = self._moves.duals()
        prices = weights * self._per_capacity / weights.sum()
        # Most prices are 0. Breaking those ties away from full arcs saves most of the rounds.
        crowding = (1 + 100 * (self.utilizations / self.utilizations.max()) ** 8) * self._per_capacity
        crowding *= 1e-11 * prices[prices > 0].min() / crowding.max()
        shortest, distance = self._distance_by(prices + crowding)
        # The tie-breaks are prices too, so they count in what the capacity is worth.
        scaled = distance / ((prices + crowding) @ self.arcs.capacity)
        if (found := float(scaled @ rates)) > bound:
            self._keep(prices, scaled)
        if self.utilizations.max() <= found * (1 + EXACT):
            return found, False
        gain = (self._moves.keys @ prices - worth / weights.sum() - distance) * rates
        pairs = np.flatnonzero(gain > 1e-13 * self.utilizations.max())
        pairs = pairs[np.argsort(-gain[pairs], kind="stable")[: self._moves.batch]]
        return found, self._moves.add(pairs, shortest.incidence(self._sources[pairs], self._targets[pairs]))

"""The best routing: the multi-commodity flow that loads the busiest edge least."""

import math
from contextlib import suppress

import numpy as np

from mmcfs_daemon.errors import SolverError
from mmcfs_daemon.network.edges import Edges, Floats, Ints, Mask
from mmcfs_daemon.routing.deadline import NEVER, Deadline, OutOfTimeError
from mmcfs_daemon.routing.path_lp import PathLP
from mmcfs_daemon.routing.shortest import Path, ShortestPaths


class BestRouting:
    """Routes one set of demands after another between fixed pairs, each starting from the last solution.

    Parallel edges are merged: paths run over ``bundles``, and ``bundle_of_edge`` leads back.
    """

    def __init__(self, edges: Edges, sources: Ints, targets: Ints) -> None:
        self.bundles, self.bundle_of_edge = edges.bundled()
        capacity = self.bundles.capacity
        shortest = ShortestPaths(self.bundles, 1 / capacity, sources)
        self.connected: Mask = np.isfinite(shortest.distance(sources, targets))
        sources, targets = sources[self.connected], targets[self.connected]
        paths = [shortest.path(*ends) for ends in zip(sources.tolist(), targets.tolist(), strict=True)]
        self._unit = np.array([capacity[list(path)].min() for path in paths])
        if paths:
            one_limit = np.zeros(len(capacity), np.int64)
            self._lp = PathLP(self.bundles, sources, targets, self._unit, one_limit, most=np.inf)
            self._lp.add_paths(list(enumerate(paths)))

    def route(self, rates: Floats, deadline: Deadline = NEVER, enough: float = 0.0) -> float:
        """The least utilisation of the busiest edge; infinite if some traffic has no path.

        Any routing will do that loads no edge beyond ``enough``.
        """
        if rates[~self.connected].any():
            return math.inf
        if not rates.any():
            return 0.0
        demand = rates[self.connected] / self._unit
        largest = float(demand.max())
        self._lp.set_demands(demand / largest)
        self._lp.optimize(deadline, enough / largest)
        return float(self._lp.utilization().max()) * largest

    def bottleneck(self) -> Mask:
        """The edges that hold the last routing back: they are busiest in every best routing."""
        priced: Mask = self._lp.prices > 1e-9 * self._lp.prices.max()
        return priced[self.bundle_of_edge]

    def lengths(self) -> Floats:
        """The last routing's price of a bit/s on each edge.

        Traffic takes paths that are shortest by these.
        """
        lengths: Floats = (self._lp.prices / self.bundles.capacity)[self.bundle_of_edge]
        return lengths

    def paths(self) -> list[list[tuple[Path, float]]]:
        """The paths and shares of the last routing, for each connected pair."""
        return self._lp.shares()

    def short_paths(self, deadline: Deadline = NEVER) -> list[list[tuple[Path, float]]]:
        """Like ``paths``, with as few hops as the same utilisation allows. No routing can follow this."""
        found, busiest = self._lp.shares(), self._lp.utilization().max()
        with suppress(SolverError, OutOfTimeError):
            self._lp.prefer_short_paths()
            self._lp.optimize(deadline)
            if self._lp.utilization().max() <= busiest * (1 + 1e-11):
                return self._lp.shares()
        return found

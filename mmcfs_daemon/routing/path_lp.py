"""A flow linear program over paths, which are added as its prices ask for them."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_array

from mmcfs_daemon.network.edges import Edges, Floats, Ints, sum_by
from mmcfs_daemon.routing.deadline import NEVER, Deadline
from mmcfs_daemon.routing.highs import add_columns, new_highs, resolve
from mmcfs_daemon.routing.shortest import Path, ShortestPaths

_TOLERANCE = 1e-10


class PathLP:
    """One warm HiGHS model with a row for each edge and a row for each commodity.

    Edge ``e`` may be filled to the share of its capacity given by the variable ``limit_of_edge[e]``, and
    the sum of those variables is minimised. Commodity ``k`` is counted in units of ``unit[k]`` bit/s.
    Both choices keep the solver's tolerances relative to each link, however much capacities differ.
    """

    def __init__(
        self, edges: Edges, sources: Ints, targets: Ints, unit: Floats, limit_of_edge: Ints, most: float
    ) -> None:
        self._edges, self._sources, self._targets, self._unit = edges, sources, targets, unit
        self._paths: dict[tuple[int, Path], None] = {}
        self._commodity_of_path: Ints = np.zeros(0, np.int64)
        self._path_of_hop: Ints = np.zeros(0, np.int64)
        self._edge_of_hop: Ints = np.zeros(0, np.int64)
        self._demand: Floats = np.zeros(len(sources))
        self._hop_cost = 0.0
        self._limit_count = limits = int(limit_of_edge.max()) + 1
        self._values: Floats = np.zeros(limits)
        self.prices: Floats = np.zeros(len(edges))
        self._highs = new_highs()
        rows = len(edges) + len(sources)
        lower = np.r_[np.full(len(edges), -np.inf), self._demand]
        none = np.zeros(0, np.int32)
        self._highs.addRows(rows, lower, np.zeros(rows), 0, none, none, np.zeros(0))
        order = np.argsort(limit_of_edge, kind="stable")
        starts = np.searchsorted(limit_of_edge[order], np.arange(limits + 1))
        add_columns(self._highs, np.ones(limits), most, csc_array((np.full(len(edges), -1.0), order, starts)))

    @property
    def limits(self) -> Floats:
        return self._values[: self._limit_count]

    def waive_limits(self, limits: Ints) -> None:
        """These limits cost nothing, so their edges may be filled freely."""
        self._highs.changeColsCost(len(limits), limits.astype(np.int32), np.zeros(len(limits)))

    def set_demands(self, demand: Floats) -> None:
        self._demand = demand
        rows = np.arange(len(demand), dtype=np.int32) + len(self._edges)
        self._highs.changeRowsBounds(len(demand), rows, demand, demand)

    def add_paths(self, candidates: Sequence[tuple[int, Path]]) -> bool:
        """Offer paths to commodities, and say whether any was new."""
        new = [candidate for candidate in dict.fromkeys(candidates) if candidate not in self._paths]
        if not new:
            return False
        commodity = np.array([commodity for commodity, _ in new])
        hops = np.array([len(path) for _, path in new])
        edge = np.array([edge for _, path in new for edge in path])
        owner = np.repeat(np.arange(len(new)), hops)
        self._commodity_of_path = np.r_[self._commodity_of_path, commodity]
        self._path_of_hop = np.r_[self._path_of_hop, owner + len(self._paths)]
        self._edge_of_hop = np.r_[self._edge_of_hop, edge]
        self._paths.update(dict.fromkeys(new))
        first_hop = np.cumsum(hops) - hops
        rows = np.insert(edge, first_hop, commodity + len(self._edges))
        entries = np.insert(self._unit[commodity[owner]] / self._edges.capacity[edge], first_hop, 1.0)
        cost = hops * self._unit[commodity] * self._hop_cost
        starts = np.r_[first_hop + np.arange(len(new)), len(rows)]
        add_columns(self._highs, cost, np.inf, csc_array((entries, rows, starts)))
        return True

    def optimize(self, deadline: Deadline = NEVER, enough: float = -1.0) -> None:
        """Solve, add each commodity's cheapest path if it would improve the solution, and repeat.

        It stops early once no limit is above ``enough``.
        """
        while True:
            resolve(self._highs, _TOLERANCE, deadline)
            solution = self._highs.getSolution()
            self._values = np.array(solution.col_value)
            duals = np.array(solution.row_dual)
            self.prices = np.maximum(-duals[: len(self._edges)], 0)
            if self.limits.max() <= enough or not self.add_paths(
                self._improving_paths(duals[len(self._edges) :])
            ):
                return

    def prefer_short_paths(self) -> None:
        """Keep the limits reached so far, and minimise traffic times hops from now on."""
        limits = np.arange(self._limit_count, dtype=np.int32)
        self._highs.changeColsBounds(len(limits), limits, self.limits, self.limits)
        self._hop_cost = 1 / float(self._unit.max())
        cost = np.bincount(self._path_of_hop) * self._unit[self._commodity_of_path] * self._hop_cost
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32) + len(limits), cost)

    def shares(self) -> list[list[tuple[Path, float]]]:
        """For each commodity, the paths that it uses and their shares, which sum to 1."""
        used: list[list[tuple[Path, float]]] = [[] for _ in self._sources]
        for (commodity, path), share in zip(self._paths, self._path_shares().tolist(), strict=True):
            if share > 0:
                used[commodity].append((path, share))
        return used

    def utilization(self) -> Floats:
        """The load of each edge over its capacity, added up from the paths rather than taken on trust."""
        rate = self._path_shares() * (self._demand * self._unit)[self._commodity_of_path]
        return sum_by(self._edge_of_hop, rate[self._path_of_hop], len(self._edges)) / self._edges.capacity

    def _path_shares(self) -> Floats:
        flow = np.zeros(len(self._paths))
        solved = self._values[self._limit_count :]
        flow[: len(solved)] = solved
        flow[flow < 1e-14 * self._demand[self._commodity_of_path]] = 0
        total = sum_by(self._commodity_of_path, flow, len(self._sources))
        # A demand below the solver's tolerance gets no flow, so it takes its first path.
        _, first_path = np.unique(self._commodity_of_path, return_index=True)
        flow[first_path[total == 0]] = 1
        return flow / np.where(total == 0, 1, total)[self._commodity_of_path]

    def _improving_paths(self, worth: Floats) -> list[tuple[int, Path]]:
        capacity, sources, targets, unit = self._edges.capacity, self._sources, self._targets, self._unit
        # Most prices are 0. Breaking those ties away from full edges saves most of the rounds.
        load = self.utilization()
        crowding = 1e-15 * (1 + 100 * (load / max(load.max(), 1e-300)) ** 8)
        wanted = np.flatnonzero(self._demand > 0)
        lengths = (self.prices + crowding) / capacity + self._hop_cost
        shortest = ShortestPaths(self._edges, lengths, sources[wanted])
        cost = shortest.distance(sources[wanted], targets[wanted]) * unit[wanted]
        improving = wanted[cost < worth[wanted] * (1 - 1e-11) - 1e-13].tolist()
        return [(pair, shortest.path(int(sources[pair]), int(targets[pair]))) for pair in improving]

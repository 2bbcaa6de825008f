"""What a plan's proof says about any loads measured with every link awake, inside the envelope or not."""

from collections.abc import Collection

import numpy as np
from scipy.sparse import csr_array

from mmcfs_daemon.network.edges import Floats, arcs_of, awake_mask, directions_of, shares_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import Plan, promise_of
from mmcfs_daemon.proofs.detours import check_detours
from mmcfs_daemon.proofs.ecmp_model import EcmpModel
from mmcfs_daemon.proofs.prices import PriceTable


class LoadBounds:
    """For a plan that has been checked. All arrays are in bit/s, with a value for each of ``directions``.

    The bounds are on ECMP's loads if the plan is proved for that, and otherwise on those with its detours.
    """

    def __init__(self, topology: Topology, plan: Plan) -> None:
        self._topology, self._plan, self._arcs = topology, plan, arcs_of(topology)
        self.directions, self.capacity = directions_of(topology), self._arcs.capacity
        self.envelope: Floats = shares_of(topology, promise_of(plan).envelope) * self.capacity
        self.limit: Floats = np.maximum(self.envelope, plan.max_utilization * self.capacity)
        self._bounds = _ByPrices(topology, plan) if plan.ecmp_proof else _ByDetours(topology, plan)

    def after(self, loads: Floats, asleep: Collection[str] | None = None) -> Floats | None:
        """The most that each direction carries with these links asleep, or else with all of the plan's.

        None if the proof does not cover that state: under ECMP, it covers the beginnings of the order.
        """
        return self._bounds.after(loads, set(self._plan.asleep if asleep is None else asleep))

    def on_the_way(self, loads: Floats) -> Floats:
        """The most that each direction carries at any step from all awake to the whole plan."""
        return np.maximum(loads, self._bounds.on_the_way(loads))


class _ByDetours:
    def __init__(self, topology: Topology, plan: Plan) -> None:
        self._topology, self._asleep, self._link_of_arc = topology, set(plan.asleep), arcs_of(topology).link
        number = {direction: arc for arc, direction in enumerate(directions_of(topology))}
        moves = check_detours(topology, plan.asleep, plan.detours).moves
        places = [number[move.onto] for move in moves], [number[move.away] for move in moves]
        self._moves = csr_array(
            ([move.share for move in moves], places), shape=(len(number),) * 2, dtype=np.float64
        )

    def after(self, loads: Floats, asleep: set[str]) -> Floats | None:
        return self._moved(loads, asleep) if asleep <= self._asleep else None

    def on_the_way(self, loads: Floats) -> Floats:
        return self._moved(loads, self._asleep)

    def _moved(self, loads: Floats, asleep: set[str]) -> Floats:
        awake = awake_mask(self._topology, asleep)[self._link_of_arc]
        moved: Floats = loads * awake + self._moves @ (loads * ~awake)
        return moved


class _ByPrices:
    def __init__(self, topology: Topology, plan: Plan) -> None:
        assert plan.ecmp_proof
        model = EcmpModel(topology, promise_of(plan).envelope)
        table, hops = PriceTable(model, plan.ecmp_proof), model.hops
        self._order, self._prices, self._hops = plan.order, table.on_arcs, hops
        rows, carrying = np.arange(len(hops)), np.ones(len(topology.links), np.bool_)
        row_of_arc, parts = [], []
        for step in range(len(plan.order) + 1):
            if step:
                carrying[model.index_of[plan.order[step - 1]]] = False
                rows = table.in_force(rows, step)
            row_of_arc.append(rows[hops.of_arc])
            parts.append(model.member_loads(np.ones(len(hops)), carrying))
        # For each step and arc: the row that bounds its hop, and the part of that which falls to it.
        self._row, self._part = np.array(row_of_arc), np.array(parts)

    def after(self, loads: Floats, asleep: set[str]) -> Floats | None:
        if asleep != set(self._order[: len(asleep)]):
            return None
        bounds: Floats = self._priced(loads)[self._row[len(asleep)]] * self._part[len(asleep)]
        return bounds

    def on_the_way(self, loads: Floats) -> Floats:
        bounds: Floats = (self._priced(loads)[self._row] * self._part).max(axis=0)
        return bounds

    def _priced(self, loads: Floats) -> Floats:
        # A price may rest on one of several parallel links, which real hashing can leave the lightest.
        priced: Floats = self._prices @ self._hops.evened(loads)
        return priced

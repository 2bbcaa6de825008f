"""ECMP's true worst loads, from a solver. For a plan that brings no proof, and to find a witness."""

import numpy as np

from mmcfs_daemon.plans.plan import Demand
from mmcfs_daemon.proofs.ecmp import Bounded, Worst
from mmcfs_daemon.proofs.ecmp_model import EcmpModel, PlanState
from mmcfs_daemon.routing.shares import Shares, WorstCase
from mmcfs_daemon.routing.worst_case import WorstCases


class SolvingBounder:
    """The ``origin`` of a bound is 1 where it is exact, and 0 where it is left from an earlier routing."""

    def __init__(self, model: EcmpModel) -> None:
        self._model = model
        self._most = model.hops.most_within(model.envelope)
        self._cases = WorstCases()

    def start(self) -> Bounded:
        return Bounded(self._model.full, self._most.copy(), np.zeros(len(self._most), np.int64))

    def after(self, earlier: Bounded, routing: Shares, state: PlanState) -> Bounded:
        bounded = Bounded(routing, earlier.load.copy(), np.zeros_like(earlier.origin))
        if len(routing.rerouted.hop):
            growth = (routing.table - earlier.routing.table).tocoo()
            for hop in np.unique(growth.row[growth.data > 1e-14]).tolist():
                self.tighten(bounded, hop)
        return bounded

    def tighten(self, bounded: Bounded, hop: int) -> bool:
        if bounded.origin[hop]:
            return False
        bounded.load[hop], bounded.origin[hop] = self._worst_case(bounded.routing, hop).load, 1
        return True

    def least_worst(self, routing: Shares, failure: str, hop: int) -> float:
        return self._worst_case(routing, hop).load

    def _worst_case(self, routing: Shares, hop: int) -> WorstCase:
        _, pairs, gain = routing.on(np.arange(len(routing.hops)) == hop)
        return self._cases.solve(self._model.full, self._most, pairs, gain)

    def witness(self, worst: Worst) -> tuple[Demand, ...]:
        if worst.routing is None or worst.arc is None:
            return ()
        found = self._worst_case(worst.routing, int(self._model.hops.of_arc[worst.arc]))
        demands = (
            Demand(*self._model.ends_of(pair), rate)
            for pair, rate in zip(found.pairs.tolist(), found.rates.tolist(), strict=True)
        )
        return tuple(sorted(demands, key=lambda demand: -demand.rate))

"""What a plan's own proof says about any loads, inside the envelope or not."""

from collections.abc import Collection, Iterable

import numpy as np
from scipy.sparse import csr_array

from mmcfs_daemon.network.edges import Floats, arcs_of, awake_mask, directions_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import Detour, Plan, promise_of
from mmcfs_daemon.proofs.detours import check_detours
from mmcfs_daemon.proofs.ecmp_model import EcmpModel
from mmcfs_daemon.proofs.prices import PriceTable


class DetourLoads:
    """All arrays are in bit/s, with a value for each of ``directions``."""

    def __init__(self, topology: Topology, asleep: Collection[str], detours: Iterable[Detour]) -> None:
        self._topology, self._arcs = topology, arcs_of(topology)
        self.directions = directions_of(topology)
        number = {direction: arc for arc, direction in enumerate(self.directions)}
        moves = check_detours(topology, asleep, detours).moves
        places = [number[move.onto] for move in moves], [number[move.away] for move in moves]
        self._moves = csr_array(
            ([move.share for move in moves], places), shape=(len(number),) * 2, dtype=np.float64
        )

    def after(self, loads: Floats, asleep: Collection[str]) -> Floats:
        """Once whatever these links still carry has taken its detour. So the loads may be of any state."""
        awake = awake_mask(self._topology, asleep)[self._arcs.link]
        moved: Floats = loads * awake + self._moves @ (loads * ~awake)
        return moved


class PricedLoads:
    """For a plan whose proof under ECMP has been checked."""

    def __init__(self, topology: Topology, plan: Plan) -> None:
        assert plan.ecmp_proof
        self._model = model = EcmpModel(topology, promise_of(plan).envelope)
        table = PriceTable(model, plan.ecmp_proof)
        self._prices, self._rows = table.on_hops, [np.arange(len(model.hops))]
        self._step_of = {link: step for step, link in enumerate(plan.order, 1)}
        for step in self._step_of.values():
            self._rows.append(table.in_force(self._rows[-1], step))

    def after(self, loads: Floats, asleep: Collection[str]) -> Floats:
        """The most on each direction, from the loads with every link awake. The order must prove the state."""
        model, hops = self._model, self._model.hops
        rows = self._rows[max(map(self._step_of.__getitem__, asleep), default=0)]
        priced = self._prices @ hops.loads(loads, np.ones(len(hops), np.bool_))
        return model.member_loads(priced[rows], awake_mask(model.topology, asleep))

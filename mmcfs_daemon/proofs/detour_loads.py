"""What detours do with any loads, inside the envelope or not."""

from collections.abc import Collection, Iterable

import numpy as np
from scipy.sparse import csr_array

from mmcfs_daemon.network.edges import Floats, arcs_of, awake_mask, directions_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import Detour
from mmcfs_daemon.proofs.detours import check_detours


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

"""What a replay knows of a plan."""

from collections.abc import Sequence
from dataclasses import dataclass

from mmcfs_daemon.control.observations import ReadyPlan
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import Detour, Plan


@dataclass(frozen=True, eq=False)
class Sleepers(ReadyPlan):
    """What the controller gets, with the detours, and the links that were down when it was planned."""

    detours: Sequence[Detour] = ()
    down: frozenset[str] = frozenset()
    has_ecmp_proof: bool = False

    @classmethod
    def of(cls, topology: Topology, plan: Plan, down: frozenset[str] = frozenset()) -> "Sleepers":
        """For a checked plan, and the topology that it was made for."""
        ready = ReadyPlan.of(topology, plan)
        return cls(ready.order, ready.bounds, plan.detours, down, plan.ecmp_proof is not None)

    def proves(self, asleep: frozenset[str]) -> bool:
        return asleep <= (frozenset(self.order[: len(asleep)]) if self.has_ecmp_proof else self.asleep)

"""Put backbone links to sleep, with a proof that the traffic still fits.

The names in ``__all__`` are the public interface. Everything in the submodules may change.
"""

from typing import TYPE_CHECKING

from mmcfs_daemon.lazy import lazy_exports

if TYPE_CHECKING:
    from mmcfs_daemon.errors import InputError
    from mmcfs_daemon.formats.topology.files import read_topology
    from mmcfs_daemon.network.link import Link
    from mmcfs_daemon.network.topology import Topology
    from mmcfs_daemon.planning.planner import plan
    from mmcfs_daemon.planning.verification import verify
    from mmcfs_daemon.plans.plan import Detour, DetourPath, Plan
    from mmcfs_daemon.plans.plan_file import read_plan
    from mmcfs_daemon.proofs.verdicts import Verification

__all__ = [
    "Detour",
    "DetourPath",
    "InputError",
    "Link",
    "Plan",
    "Topology",
    "Verification",
    "plan",
    "read_plan",
    "read_topology",
    "verify",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "errors": ["InputError"],
        "formats.topology.files": ["read_topology"],
        "network.link": ["Link"],
        "network.topology": ["Topology"],
        "plans.plan_file": ["read_plan"],
        "planning.planner": ["plan"],
        "plans.plan": ["Detour", "DetourPath", "Plan"],
        "planning.verification": ["verify"],
        "proofs.verdicts": ["Verification"],
    },
)

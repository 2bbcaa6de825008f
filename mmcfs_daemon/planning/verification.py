"""Does a plan keep its promise?"""

from __future__ import annotations

import logging
from dataclasses import dataclass
from os import PathLike

from mmcfs_daemon.formats.topology.files import Network, as_topology
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import checked_alpha
from mmcfs_daemon.planning.plan_file import GivenPlan, Proposal, as_proposal
from mmcfs_daemon.planning.plans import headroom
from mmcfs_daemon.planning.proofs.detours import check_detours, keeps
from mmcfs_daemon.wording import listed

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Verification:
    """The verdict on a plan. It is true if ``ok``; otherwise ``problems`` says why not.

    ``checked_by`` is ``"detours"`` for arithmetic on the plan's own detours, where ``retention`` is what
    they prove, or ``"solver"``, where it is the most that any routing keeps.
    """

    ok: bool
    alpha: float | None
    retention: float
    headroom: float | None
    checked_by: str
    links: int
    asleep: tuple[str, ...]
    bottleneck: tuple[str, ...]
    new_single_points_of_failure: tuple[str, ...]
    problems: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.ok


def verify(
    network: Network,
    plan: GivenPlan,
    *,
    alpha: float | None = None,
    directed: bool | None = None,
    default_capacity: float | str | None = None,
) -> Verification:
    """Check a plan, a plan file, or a collection of link ids.

    ``alpha`` replaces the plan's own. With neither, any retention above 0 passes.
    """
    proposal = as_proposal(plan)
    alpha = proposal.alpha if alpha is None else checked_alpha(alpha)
    # A CSV file does not say whether it is directed, but its plan does.
    if directed is None and proposal.directed and isinstance(network, str | PathLike):
        directed = True
    topology = as_topology(network, directed, default_capacity)
    asleep = proposal.asleep_in(topology)
    if proposal.links not in (None, len(topology.links)):
        logger.warning(
            "the plan was made for %d links, and the topology has %d", proposal.links, len(topology.links)
        )
    return _verdict(topology, proposal, asleep, alpha)


def _verdict(
    topology: Topology, proposal: Proposal, asleep: tuple[str, ...], alpha: float | None
) -> Verification:
    from mmcfs_daemon.network.bridges import new_single_points_of_failure

    by_detours = bool(proposal.detours) or not asleep
    if by_detours:
        proof = check_detours(topology, asleep, proposal.detours or ())
        retention, bottleneck, problems = proof.retention, proof.bottleneck, list(proof.faults)
    else:
        retention, bottleneck, problems = _solved(topology, asleep)
    most = proposal.max_utilization
    if not problems and alpha is not None and not keeps(retention, alpha / most):
        # With enough digits to tell it from the limit.
        load = f"{alpha / retention:.{1 if alpha / retention >= most + 0.001 else 7}%}"
        limit = f", above the plan's limit of {100 * most:g}%" if most < 1 else ""
        problems.append(f"promised traffic would load {listed(bottleneck)} to {load}{limit}")
    fragile = new_single_points_of_failure(topology, asleep)
    if proposal.redundant and fragile:
        problems.append(
            f"the plan is marked redundant, but makes single points of failure of {listed(fragile)}"
        )
    return Verification(
        ok=not problems,
        alpha=alpha,
        retention=retention,
        headroom=headroom(alpha, retention) if alpha and retention else None,
        checked_by="detours" if by_detours else "solver",
        links=len(topology.links),
        asleep=asleep,
        bottleneck=bottleneck,
        new_single_points_of_failure=fragile,
        problems=tuple(problems),
    )


def _solved(topology: Topology, asleep: tuple[str, ...]) -> tuple[float, tuple[str, ...], list[str]]:
    # Imported here, so that checking detours never loads a solver.
    from mmcfs_daemon.network.edges import awake_mask
    from mmcfs_daemon.planning.best_detours import best_detours

    best = best_detours(topology, awake_mask(topology, asleep))
    stranded = [link for link in topology.links if link.id in best.stranded]
    problems = [
        f"with {link.id} asleep, nothing leads from {link.source} to {link.target}" for link in stranded
    ]
    return best.retention, best.bottleneck or best.stranded, problems

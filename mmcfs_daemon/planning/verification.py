"""Does a plan keep its promise?"""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.envelopes import GivenEnvelope, as_envelope
from mmcfs_daemon.formats.topology.files import Network, as_topology
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.asking import envelope_from, notice_assumptions
from mmcfs_daemon.planning.plan_file import GivenPlan, Proposal, as_proposal
from mmcfs_daemon.planning.plans import Demand, headroom
from mmcfs_daemon.planning.promise import ECMP, Promise
from mmcfs_daemon.planning.proofs.detours import Proof, check_detours
from mmcfs_daemon.wording import above, listed

logger = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Verification:
    """The verdict on a plan. It is true if ``ok``; otherwise ``problems`` says why not.

    ``checked_by`` is ``"detours"`` for arithmetic on the plan's own detours, where ``retention`` is what
    they prove, or ``"solver"``, where it is the most that any routing keeps. Likewise ``ecmp_checked_by`` is
    ``"proof"``, where the worst cases are bounds, or ``"solver"``, where each is exact and has its witness.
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
    has_envelope: bool
    routing: str
    survive: bool
    ecmp_checked_by: str | None = None
    ecmp_utilization: float | None = None
    ecmp_bottleneck: str | None = None
    witness: tuple[Demand, ...] | None = None
    failure_utilization: float | None = None
    worst_failure: str | None = None
    failure_bottleneck: str | None = None
    failure_witness: tuple[Demand, ...] | None = None

    def __bool__(self) -> bool:
        return self.ok


def verify(
    network: Network,
    plan: GivenPlan,
    *,
    alpha: float | None = None,
    envelope: GivenEnvelope | None = None,
    routing: str | None = None,
    survive: bool | None = None,
    directed: bool | None = None,
    default_capacity: float | str | None = None,
) -> Verification:
    """Check a plan, a plan file, or a collection of link ids.

    ``alpha`` or ``envelope``, ``routing`` and ``survive`` replace the plan's own. Asking for ECMP or for a
    failure also finds the true worst case. With no alpha or envelope at all, any retention above 0 passes.
    """
    proposal = as_proposal(plan)
    # A CSV file does not say whether it is directed, but its plan does.
    if directed is None and proposal.directed and isinstance(network, str | PathLike):
        directed = True
    topology = as_topology(network, directed, default_capacity)
    return verify_proposal(topology, proposal, envelope_from(topology, alpha, envelope), routing, survive)


def verify_proposal(
    topology: Topology,
    proposal: Proposal,
    envelope: Envelope | None,
    routing: str | None,
    survive: bool | None,
) -> Verification:
    proposal = replace(proposal, asleep=proposal.asleep_in(topology))
    if proposal.links not in (None, len(topology.links)):
        logger.warning(
            "the plan was made for %d links, and the topology has %d", proposal.links, len(topology.links)
        )
    exactly = routing == ECMP or bool(survive)
    routing = routing or (ECMP if survive else proposal.routing)
    survive = proposal.survive and routing == ECMP if survive is None else survive
    promise = Promise(envelope or _own_envelope(topology, proposal), routing, survive)
    if promise.under_ecmp and promise.envelope == Envelope():
        raise InputError("ECMP's worst case depends on the traffic; give alpha or an envelope", proposal.file)
    notice_assumptions(topology, promise)
    return verdict_on(topology, proposal, promise, exactly)


def verdict_on(
    topology: Topology, proposal: Proposal, promise: Promise, exactly: bool = False
) -> Verification:
    """For a proposal whose links the topology has.

    ``exactly`` solves for ECMP's worst cases even beside a proof.
    """
    # These load NetworkX and SciPy, which commands that only name a Verification do without.
    from mmcfs_daemon.network.bridges import new_single_points_of_failure
    from mmcfs_daemon.planning.loading import alpha_within

    asleep, envelope = proposal.asleep, promise.envelope
    by_detours = bool(proposal.detours) or not asleep
    if by_detours:
        proof = check_detours(topology, asleep, proposal.detours or ())
        retention, problems = proof.retention, list(proof.faults)
        bottleneck = () if problems else proof.busiest(envelope if envelope.rates else Envelope(1.0)).links
    else:
        proof, retention, bottleneck, problems = _solved(topology, asleep, envelope, proposal.max_utilization)
    is_measured = not problems and envelope != Envelope()
    if is_measured and not (busiest := proof.busiest(envelope, proposal.max_utilization)).fits:
        bottleneck = busiest.links if by_detours else bottleneck
        limit = f", above the plan's limit of {100 * busiest.limit:.4g}%" if busiest.limit < 1 else ""
        problems.append(
            f"promised traffic would load {listed(bottleneck)} to {above(busiest.load, busiest.limit)}{limit}"
        )
    fragile = new_single_points_of_failure(topology, asleep)
    if proposal.redundant and fragile:
        problems.append(
            f"the plan is marked redundant, but makes single points of failure of {listed(fragile)}"
        )
    under_ecmp: dict[str, Any] = {}
    if promise.under_ecmp:
        from mmcfs_daemon.planning.ecmp_verdict import ecmp_verdict

        under_ecmp, more_problems = ecmp_verdict(topology, proposal, promise, exactly)
        problems += more_problems
    return Verification(
        ok=not problems,
        alpha=alpha_within(topology, envelope) or None,
        retention=retention,
        headroom=headroom(proof.utilization(envelope)) if is_measured else None,
        checked_by="detours" if by_detours else "solver",
        links=len(topology.links),
        asleep=asleep,
        bottleneck=bottleneck,
        new_single_points_of_failure=fragile,
        problems=tuple(problems),
        has_envelope=bool(envelope.rates),
        routing=promise.routing,
        survive=promise.survive,
        **under_ecmp,
    )


def _own_envelope(topology: Topology, proposal: Proposal) -> Envelope:
    if proposal.envelope is None:
        return Envelope(proposal.alpha or 0.0)
    try:
        return as_envelope({(each.link, each.source): each.rate for each in proposal.envelope}, topology)
    except InputError as error:
        raise InputError(
            f"the plan's own envelope does not fit this topology: {error.cause}", proposal.file
        ) from None


def _solved(
    topology: Topology, asleep: tuple[str, ...], envelope: Envelope, max_utilization: float
) -> tuple[Proof, float, tuple[str, ...], list[str]]:
    """The best detours for the envelope, the most alpha that any keep, their bottleneck, and any problems."""
    # Imported here, so that checking detours never loads a solver.
    from mmcfs_daemon.network.edges import awake_mask
    from mmcfs_daemon.planning.best_detours import best_detours
    from mmcfs_daemon.planning.loading import Loading

    awake = awake_mask(topology, asleep)
    best = best_detours(topology, awake)
    proof = for_any_alpha = check_detours(topology, asleep, best.detours)
    problems = [
        f"with {link.id} asleep, nothing leads from {link.source} to {link.target}"
        for link in topology.links
        if link.id in best.stranded
    ]
    if envelope.rates and not problems:
        fitted = best_detours(topology, awake, loading=Loading.of(topology, envelope, max_utilization))
        # Where only full links lead round, any detours show the overload.
        if not fitted.stranded:
            best, proof = fitted, check_detours(topology, asleep, fitted.detours)
    return proof, for_any_alpha.retention, best.bottleneck or best.stranded, problems

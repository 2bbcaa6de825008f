"""``verify``: the verdict on a plan, with a solver for whatever proof the plan does not bring."""

from __future__ import annotations

import logging
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.envelopes import GivenEnvelope, as_envelope
from mmcfs_daemon.formats.topology.files import Network, as_topology
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.arguments import envelope_from, notice_assumptions
from mmcfs_daemon.plans.plan_file import GivenPlan, Proposal, as_proposal
from mmcfs_daemon.plans.promise import ECMP, Promise
from mmcfs_daemon.proofs.verdicts import FoundDetours, Verification, judge

if TYPE_CHECKING:
    from mmcfs_daemon.proofs.ecmp import ExactBounder
    from mmcfs_daemon.proofs.ecmp_model import EcmpModel

logger = logging.getLogger(__name__)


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
    if "links" in proposal.stated and proposal.links != len(topology.links):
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


def _own_envelope(topology: Topology, proposal: Proposal) -> Envelope:
    if proposal.envelope is None:
        return Envelope(proposal.alpha)
    try:
        return as_envelope({(each.link, each.source): each.rate for each in proposal.envelope}, topology)
    except InputError as error:
        raise InputError(
            f"the plan's own envelope does not fit this topology: {error.cause}", proposal.file
        ) from None


def verdict_on(
    topology: Topology, proposal: Proposal, promise: Promise, exactly: bool = False
) -> Verification:
    """For a proposal whose links the topology has. ``exactly`` solves for ECMP even beside a proof."""
    return judge(topology, proposal, promise, _Solver(), exactly)


class _Solver:
    """It imports late, so that checking a plan's own proofs never loads a solver."""

    def detours(self, topology: Topology, proposal: Proposal, envelope: Envelope) -> FoundDetours:
        from mmcfs_daemon.network.edges import awake_mask
        from mmcfs_daemon.planning.best_detours import Budget, best_detours

        awake = awake_mask(topology, proposal.asleep)
        best = for_any_alpha = best_detours(topology, awake)
        if envelope.single_alpha is None and not best.stranded:
            fitted = best_detours(
                topology, awake, budget=Budget.of(topology, envelope, proposal.max_utilization)
            )
            # Where only full links lead round, any detours show the overload.
            best = best if fitted.stranded else fitted
        return FoundDetours(best.detours, for_any_alpha.detours, best.bottleneck, best.stranded)

    def bounder(self, model: EcmpModel) -> ExactBounder:
        from mmcfs_daemon.planning.solved_bounds import SolvingBounder

        return SolvingBounder(model)

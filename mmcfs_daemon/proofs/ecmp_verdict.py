"""The part of a verdict that is about ECMP: by the plan's proof where it has one, and else by a solver."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mmcfs_daemon.network.edges import shares_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import EcmpProof, envelope_of
from mmcfs_daemon.plans.plan_file import Proposal
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.proofs.detours import LOAD_TOLERANCE
from mmcfs_daemon.proofs.ecmp import EcmpFindings, ExactBounder, ProofError, Worst, check_states
from mmcfs_daemon.proofs.ecmp_model import EcmpModel
from mmcfs_daemon.proofs.prices import PriceBounder
from mmcfs_daemon.wording import above


def ecmp_verdict(
    topology: Topology,
    proposal: Proposal,
    promise: Promise,
    exact_bounder: Callable[[EcmpModel], ExactBounder],
    exactly: bool,
) -> tuple[dict[str, Any], list[str]]:
    """Some fields of a ``Verification``, and its problems."""
    model = EcmpModel.of(topology, promise, proposal)
    order = [model.index_of[link] for link in proposal.order or proposal.asleep]
    proved, problems = _by_proof(model, proposal, promise, order)
    if proved and not exactly:
        return _fields(model, proved, promise) | {"ecmp_checked_by": "proof"}, problems
    bounder = exact_bounder(model)
    solved = check_states(model, bounder, order, promise.survive, proposal.has_order and not proved)
    fields = _fields(model, solved, promise) | {
        "ecmp_checked_by": "solver",
        "witness": bounder.witness(solved.worst),
    }
    if promise.survive:
        fields["failure_witness"] = bounder.witness(solved.worst_failure)
    return fields, problems + solved.problems


def _by_proof(
    model: EcmpModel, proposal: Proposal, promise: Promise, order: list[int]
) -> tuple[EcmpFindings | None, list[str]]:
    """What the proof shows, if that is all that is asked.

    It is at fault only if it fails the plan's own promise.
    """
    if proposal.ecmp_proof is None and not order:
        # With every link awake there is nothing to prove, not even about a failure.
        return check_states(model, PriceBounder(model, EcmpProof((), (), ())), order, survive=False), []
    has_its_failures = proposal.survive and proposal.router_failures >= promise.router_failures
    if proposal.ecmp_proof is None or (promise.survive and not has_its_failures):
        return None, []
    own = shares_of(model.topology, envelope_of(proposal))
    is_own = np.allclose(own * model.capacity, model.envelope, rtol=1e-12, atol=0)
    check = partial(_checked, model, proposal.ecmp_proof, order, promise.survive)
    if isinstance(found := check(), str):
        # An older proof may just be silent on some states. The solver then says whether they are safe.
        return None, [found] if is_own and isinstance(check(as_in_release_0_1=True), str) else []
    claims = [("ecmp_utilization", proposal.ecmp_utilization, found.worst)]
    claims += [("failure_utilization", proposal.failure_utilization, found.worst_failure)] * promise.survive
    return found, [
        f"the plan gives {key} as {claim:g}, but its proof shows only {above(worst.utilization, claim)}"
        for key, claim, worst in claims
        if is_own and claim is not None and worst.utilization > claim * (1 + LOAD_TOLERANCE)
    ]


def _checked(
    model: EcmpModel, proof: EcmpProof, order: list[int], survive: bool, as_in_release_0_1: bool = False
) -> EcmpFindings | str:
    """Or else what is wrong with the proof."""
    try:
        found = check_states(model, PriceBounder(model, proof), order, survive, True, as_in_release_0_1)
    except ProofError as error:
        return f"the ECMP proof is altered, or is for other weights or links, risks or cards: {error}"
    return f"the ECMP proof does not show enough: {found.problems[0]}" if found.problems else found


def _fields(model: EcmpModel, found: EcmpFindings, promise: Promise) -> dict[str, Any]:
    def link_of(worst: Worst) -> str | None:
        return None if worst.arc is None else model.directions[worst.arc].link

    fields = {"ecmp_utilization": found.worst.utilization, "ecmp_bottleneck": link_of(found.worst)}
    if not promise.survive or found.worst_failure.failure is None:
        return fields
    worst = found.worst_failure
    return fields | {
        "failure_utilization": worst.utilization,
        "worst_failure": worst.failure,
        "failure_bottleneck": link_of(worst),
    }

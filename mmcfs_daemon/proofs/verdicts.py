"""Does a plan keep its promise? By its own proofs, or else by those that a ``Solver`` is asked for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from mmcfs_daemon.network.envelope import Envelope, alpha_within
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import Demand, Detour, headroom
from mmcfs_daemon.plans.plan_file import Proposal
from mmcfs_daemon.plans.promise import Promise, promise_text
from mmcfs_daemon.proofs.detours import check_detours
from mmcfs_daemon.wording import above, listed

if TYPE_CHECKING:
    from mmcfs_daemon.proofs.ecmp import ExactBounder
    from mmcfs_daemon.proofs.ecmp_model import EcmpModel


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


def promise_in(verdict: Verification) -> str:
    """What it was held to, in words."""
    return promise_text(None if verdict.has_envelope else verdict.alpha, verdict.routing, verdict.survive)


class FoundDetours(NamedTuple):
    """The best for the envelope, with their ``bottleneck``, and those that keep the most alpha.

    There are none if nothing leads round the sleeping links that are ``stranded``.
    """

    for_envelope: tuple[Detour, ...]
    for_any_alpha: tuple[Detour, ...]
    bottleneck: tuple[str, ...]
    stranded: tuple[str, ...]


class Solver(Protocol):
    def detours(self, topology: Topology, proposal: Proposal, envelope: Envelope) -> FoundDetours: ...

    def bounder(self, model: EcmpModel) -> ExactBounder: ...


def judge(
    topology: Topology, proposal: Proposal, promise: Promise, solver: Solver, exactly: bool
) -> Verification:
    """``exactly`` asks the solver for ECMP's worst cases even beside a proof."""
    # It loads NetworkX, which commands that only name a Verification do without.
    from mmcfs_daemon.network.bridges import new_single_points_of_failure

    fields, problems = _with_detours(topology, proposal, promise.envelope, solver)
    fragile = new_single_points_of_failure(topology, proposal.asleep)
    if proposal.redundant and fragile:
        problems.append(
            f"the plan is marked redundant, but makes single points of failure of {listed(fragile)}"
        )
    if promise.under_ecmp:
        # It loads SciPy, which the paper's promise does without.
        from mmcfs_daemon.proofs.ecmp_verdict import ecmp_verdict

        more_fields, more_problems = ecmp_verdict(topology, proposal, promise, solver.bounder, exactly)
        fields, problems = fields | more_fields, problems + more_problems
    return Verification(
        ok=not problems,
        alpha=alpha_within(topology, promise.envelope) or None,
        links=len(topology.links),
        asleep=proposal.asleep,
        new_single_points_of_failure=fragile,
        problems=tuple(problems),
        has_envelope=promise.envelope.single_alpha is None,
        routing=promise.routing,
        survive=promise.survive,
        **fields,
    )


def _with_detours(
    topology: Topology, proposal: Proposal, envelope: Envelope, solver: Solver
) -> tuple[dict[str, Any], list[str]]:
    """Some fields of a ``Verification``, and its problems."""
    asleep, has_own = proposal.asleep, bool(proposal.detours) or not proposal.asleep
    if has_own:
        proof = check_detours(topology, asleep, proposal.detours)
        retention, problems = proof.retention, list(proof.faults)
        # Every alpha has the same bottleneck, and so it has one even where no alpha was given.
        traffic = envelope if envelope.single_alpha is None else Envelope(1.0)
        bottleneck = () if problems else proof.busiest(traffic).links
    else:
        found = solver.detours(topology, proposal, envelope)
        proof, bottleneck = (
            check_detours(topology, asleep, found.for_envelope),
            found.bottleneck or found.stranded,
        )
        retention = check_detours(topology, asleep, found.for_any_alpha).retention
        problems = [
            f"with {link.id} asleep, nothing leads from {link.source} to {link.target}"
            for link in topology.links
            if link.id in found.stranded
        ] or list(proof.faults)
    is_measured = not problems and envelope != Envelope()
    if is_measured and not (busiest := proof.busiest(envelope, proposal.max_utilization)).fits:
        bottleneck = busiest.links if has_own else bottleneck
        limit = f", above the plan's limit of {100 * busiest.limit:.4g}%" if busiest.limit < 1 else ""
        problems.append(
            f"promised traffic would load {listed(bottleneck)} to {above(busiest.load, busiest.limit)}{limit}"
        )
    return {
        "retention": retention,
        "headroom": headroom(proof.utilization(envelope)) if is_measured else None,
        "checked_by": "detours" if has_own else "solver",
        "bottleneck": bottleneck,
    }, problems

"""Does a plan keep its promise? By its own proofs, or else by those that a ``Solver`` is asked for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from mmcfs_daemon.network.envelope import Envelope, alpha_within
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.plan import AddedDelay, Demand, Detour, headroom, wishes_in
from mmcfs_daemon.plans.plan_file import Proposal
from mmcfs_daemon.plans.promise import Promise, promise_text
from mmcfs_daemon.plans.settings import Settings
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
    ``wishes`` are those that it was held to, and ``failure_utilization_full`` is with every link awake.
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
    router_failures: bool = False
    wishes: tuple[str, ...] = ()
    new_critical_routers: tuple[str, ...] = ()
    added_delay: AddedDelay | None = None
    ecmp_checked_by: str | None = None
    ecmp_utilization: float | None = None
    ecmp_bottleneck: str | None = None
    witness: tuple[Demand, ...] | None = None
    failure_utilization: float | None = None
    failure_utilization_full: float | None = None
    worst_failure: str | None = None
    failure_bottleneck: str | None = None
    failure_witness: tuple[Demand, ...] | None = None

    def __bool__(self) -> bool:
        return self.ok


def promise_in(verdict: Verification) -> str:
    """What it was held to, in words."""
    alpha = None if verdict.has_envelope else verdict.alpha
    return promise_text(alpha, verdict.routing, verdict.survive, verdict.router_failures)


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
    # They load NetworkX, which commands that only name a Verification do without.
    from mmcfs_daemon.network.bridges import new_critical_routers, new_single_points_of_failure
    from mmcfs_daemon.proofs.wishes import Wishes

    fields, problems = _with_detours(topology, proposal, promise.envelope, solver)
    wishes, order = (
        Wishes(topology, promise, Settings(**wishes_in(proposal))),
        proposal.order or proposal.asleep,
    )
    broken = [*wishes.broken_by(proposal.asleep), *wishes.broken_by_steps(order)]
    problems += dict.fromkeys(each.text for each in broken)
    if proposal.members_only and not promise.under_ecmp:
        problems += [
            f"only members may sleep, and the detour of {detour.link} leads over other routers"
            for detour in proposal.detours
            if any(len(path.links) > 1 for path in detour.paths)
        ]
    if promise.under_ecmp:
        # It loads SciPy, which the paper's promise does without.
        from mmcfs_daemon.proofs.ecmp_verdict import ecmp_verdict

        more_fields, more_problems = ecmp_verdict(topology, proposal, promise, solver.bounder, exactly)
        fields |= more_fields | {"added_delay": wishes.added_delay(proposal.asleep)}
        problems += more_problems
    return Verification(
        ok=not problems,
        alpha=alpha_within(topology, promise.envelope) or None,
        links=len(topology.links),
        asleep=proposal.asleep,
        new_single_points_of_failure=new_single_points_of_failure(topology, proposal.asleep),
        new_critical_routers=new_critical_routers(topology, proposal.asleep),
        problems=tuple(problems),
        has_envelope=promise.envelope.single_alpha is None,
        routing=promise.routing,
        survive=promise.survive,
        router_failures=promise.router_failures,
        wishes=tuple(name for name, value in wishes_in(proposal).items() if value != getattr(Settings, name)),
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

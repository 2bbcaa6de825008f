"""``verify``: the verdict on a plan, with a solver for whatever proof the plan does not bring."""

from __future__ import annotations

import logging
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.cards import GivenCards
from mmcfs_daemon.formats.envelopes import GivenEnvelope, as_envelope
from mmcfs_daemon.formats.topology.files import Network, as_topology
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.envelope import Envelope, alpha_within
from mmcfs_daemon.network.failures import risks_by_link
from mmcfs_daemon.network.patterns import named_by
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.arguments import as_settings, envelope_from, notice_assumptions
from mmcfs_daemon.plans.plan import Plan, rates_of, wishes_in
from mmcfs_daemon.plans.plan_file import GivenPlan, Proposal, as_proposal
from mmcfs_daemon.plans.promise import ECMP, TERMS, Promise, promise_with
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.plans.settings import EVERY_BUNDLE, Settings
from mmcfs_daemon.proofs.savings import overstated
from mmcfs_daemon.proofs.verdicts import FoundDetours, Verification, judge
from mmcfs_daemon.routing.deadline import NEVER, Deadline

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
    router_failures: bool | None = None,
    redundant: bool | None = None,
    keep_awake: Iterable[str] | None = None,
    may_sleep: Iterable[str] | None = None,
    members_only: bool | None = None,
    max_added_delay: float | str | None = None,
    loop_free: bool | None = None,
    max_paths: int | None = None,
    cards: GivenCards | None = None,
    directed: bool | None = None,
    default_capacity: float | str | None = None,
) -> Verification:
    """Check a plan, a plan file, or a collection of link ids.

    Each part of the promise that is given, and each wish, replaces the plan's own. Asking for ECMP or for a
    failure also finds the true worst case. With no alpha or envelope at all, any retention above 0 passes.
    """
    proposal = as_proposal(plan)
    # A CSV file does not say whether it is directed, but its plan does.
    if directed is None and proposal.directed and isinstance(network, str | PathLike):
        directed = True
    return verify_proposal(as_topology(network, directed, default_capacity), proposal, locals())


def verify_proposal(topology: Topology, proposal: Proposal, asked: Mapping[str, Any]) -> Verification:
    """``asked`` are the arguments of ``verify``, or the command's flags. None leaves the plan's own."""
    held_to, promise = claims_of(topology, proposal, asked)
    exactly = asked.get("routing") == ECMP or bool(asked.get("survive") or asked.get("router_failures"))
    verdict = verdict_on(topology, held_to, promise, exactly)
    if untrue := tuple(overstated(topology, proposal)):
        verdict = replace(verdict, ok=False, problems=verdict.problems + untrue)
    if not (promise.survive and verdict.ecmp_checked_by == "solver"):
        return verdict
    full = worst_failure(topology, (), promise, cards=held_to.cards)
    return replace(verdict, failure_utilization_full=full.utilization)


def claims_of(topology: Topology, proposal: Proposal, asked: Mapping[str, Any]) -> tuple[Proposal, Promise]:
    """The proposal with the wishes that it is held to, and its promise."""
    from mmcfs_daemon.proofs.wishes import check_combination

    proposal = replace(proposal, asleep=proposal.asleep_in(topology))
    if "links" in proposal.stated and proposal.links != len(topology.links):
        logger.warning(
            "the plan was made for %d links, and the topology has %d", proposal.links, len(topology.links)
        )
    survive, router_failures = asked.get("survive"), asked.get("router_failures")
    routing = asked.get("routing") or (ECMP if survive else proposal.routing)
    survive = proposal.survive and routing == ECMP if survive is None else survive
    # The plan's own wishes count as far as they mean anything under this routing, and in this topology.
    own: dict[str, Any] = (
        {} if routing == ECMP else {"max_added_delay": None, "loop_free": False, "max_paths": None}
    )
    settings = Settings(
        **wishes_in(with_known_names(proposal, topology)) | own | as_settings(topology, asked)
    )
    if router_failures is None:
        router_failures = proposal.router_failures and (survive or settings.redundant)
    envelope = envelope_from(topology, asked.get("alpha"), asked.get("envelope"))
    promise = Promise(envelope or _own_envelope(topology, proposal), routing, survive, router_failures)
    if promise.under_ecmp and promise.envelope == Envelope():
        raise InputError("ECMP's worst case depends on the traffic; give alpha or an envelope", proposal.file)
    check_combination(topology, promise, settings)
    notice_assumptions(topology, promise, settings)
    return replace(proposal, **wishes_in(settings)), promise


def with_known_names(proposal: Proposal, topology: Topology) -> Proposal:
    """What has left the topology since the plan was made is neither kept awake nor allowed to sleep."""

    def known(names: tuple[str, ...]) -> tuple[str, ...]:
        unmatched = named_by(topology, names).unmatched
        return tuple(name for name in names if name not in unmatched)

    allowed, links = proposal.may_sleep, {EVERY_BUNDLE, *(link.id for link in topology.links)}
    proposal = replace(proposal, min_members=tuple(each for each in proposal.min_members if each[0] in links))
    return replace(proposal, keep_awake=known(proposal.keep_awake), may_sleep=allowed and known(allowed))


def proved_by_arithmetic(topology: Topology, plan: Plan) -> Plan:
    """With its retention here. Raises ``InputError`` unless its own proofs show all that it claims."""
    proposal = with_known_names(as_proposal(plan), topology)
    proposal.asleep_in(topology)
    if plan.asleep and not (plan.detours and (plan.ecmp_proof or plan.routing != ECMP)):
        raise InputError("it has no proof")
    promise = promise_with(_own_envelope(topology, proposal), plan)
    if not (verdict := verdict_on(topology, proposal, promise)):
        raise InputError(verdict.problems[0])
    if verdict.ecmp_checked_by == "solver":
        raise InputError("its proof leaves out some states")
    return replace(plan, retention=verdict.retention)


def answers(plan: Plan, request: Request) -> bool:
    """Whether it claims this very promise, and meets every wish."""
    from mmcfs_daemon.proofs.wishes import Wishes

    topology, promise, wishes = (
        request.topology,
        request.promise,
        Wishes(request.topology, request.promise, request.settings),
    )
    return (
        all(getattr(plan, name) == getattr(promise, name) for name in TERMS)
        and math.isclose(plan.alpha, alpha_within(topology, promise.envelope), rel_tol=1e-12)
        and plan.envelope == rates_of(topology, promise.envelope)
        and plan.max_utilization == request.settings.max_utilization
        and not (promise.survive and lacks_risks(topology, plan.cards, request.settings.cards))
        and not any(wishes.broken_by(plan.asleep))
        and not any(wishes.broken_by_steps(plan.order))
    )


def lacks_risks(topology: Topology, cards: Sequence[Card], others: Sequence[Card]) -> bool:
    """Whether the others have a parent that these lack, or have over other links."""
    own, wanted = (risks_by_link(topology, each) for each in (cards, others))
    names = {name for risks in wanted.values() for name in risks}
    return any(names.intersection(own[link]) != set(risks) for link, risks in wanted.items())


class WorstLoss(NamedTuple):
    """The most that covered traffic loads a ``link`` after any one ``failure``."""

    utilization: float
    failure: str | None
    link: str | None


def worst_failure(
    topology: Topology,
    asleep: Collection[str],
    promise: Promise,
    deadline: Deadline = NEVER,
    cards: Sequence[Card] = (),
) -> WorstLoss:
    """Under ECMP, whatever the promise says of routing. Traffic that is cut off loads nothing."""
    from mmcfs_daemon.proofs.ecmp_model import EcmpModel
    from mmcfs_daemon.proofs.orders import EvenGroups
    from mmcfs_daemon.proofs.states import StateProofs
    from mmcfs_daemon.routing.worst_case import WorstCases

    model = EcmpModel(topology, promise.envelope, router_failures=promise.router_failures, cards=cards)
    model.route_all(deadline)
    proofs = StateProofs(model, True, EvenGroups(topology, promise.envelope, 1.0, {}), WorstCases().solve)
    _, *failed = proofs.scenarios(proofs.mask_without(()), proofs.mask_without(asleep))
    utilization, where = proofs.busiest(failed, deadline)
    if where is None or where.hop is None:
        return WorstLoss(utilization, None, None)
    return WorstLoss(utilization, where.scenario.failure, topology.links[model.hops.edges.link[where.hop]].id)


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

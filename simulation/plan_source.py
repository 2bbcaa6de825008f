"""The plans that a replay follows: the planner's, as the controller asks for them, or one that is given."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from os import PathLike

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.plan_book import PlanBook
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.edges import awake_mask
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.best_detours import best_detours
from mmcfs_daemon.planning.live.prover import Prover
from mmcfs_daemon.planning.planner import make_plan
from mmcfs_daemon.planning.verification import proved_by_arithmetic
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.plan_file import GivenPlan, Proposal, as_proposal, read_plan
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.proofs.detours import check_detours
from mmcfs_daemon.proofs.questions import CheckedPlan

Report = Callable[[str], None]


def quiet(_: str) -> None:
    pass


class PlanSource:
    """Solves no request twice, whichever config asks. A ``given`` plan answers them all, proved or not."""

    def __init__(self, report: Report = quiet, given: Plan | None = None) -> None:
        self.prover = Prover()
        self._report, self._given = report, given
        self.answer = cache(self._answer)

    def checked(self, config: Config, promise: Promise) -> CheckedPlan:
        return PlanBook.solved(config.rules, promise, self.answer)

    def plan(self, config: Config, promise: Promise) -> Plan:
        plan = self.checked(config, promise).plan
        assert plan
        return plan

    def _answer(self, request: Request) -> CheckedPlan:
        if given := self._given or request.pinned:
            return CheckedPlan.of(request, given)
        self._report(f"planning {request.promise}")
        return CheckedPlan.of(
            request, make_plan(request.topology, request.promise, request.settings_to_search_with)
        )


def given_plan(topology: Topology, plan: GivenPlan) -> tuple[Plan, Proposal]:
    """With its own proofs if they are sound, or else with the best detours that there are.

    The proposal has only the links and their order, to be judged by each window's promise.
    """
    proposal = as_proposal(plan)
    asleep, detours = proposal.asleep_in(topology), proposal.detours
    bare = replace(proposal.bare(), asleep=asleep)
    if checked := _checked(topology, plan):
        return checked, bare
    if check_detours(topology, asleep, detours).faults:
        detours = best_detours(topology, awake_mask(topology, asleep)).detours
    return Plan(asleep=asleep, order=proposal.order or asleep, detours=detours), bare


def _checked(topology: Topology, plan: GivenPlan) -> Plan | None:
    """A whole plan whose proofs show its own promise on this topology."""
    if isinstance(plan, str | PathLike):
        with suppress(InputError):  # A list of links is no whole plan.
            plan = read_plan(plan)
    if not isinstance(plan, Plan):
        return None
    try:
        return proved_by_arithmetic(topology, plan)
    except InputError:
        return None

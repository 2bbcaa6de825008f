"""The plans that a replay follows: the planner's, as the daemon would ask for them, or one that is given."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from os import PathLike

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.observations import PlanKey
from mmcfs_daemon.control.plan_requests import forerunner, request_for
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.edges import awake_mask
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.best_detours import best_detours
from mmcfs_daemon.planning.planner import make_plan
from mmcfs_daemon.planning.verification import verdict_on
from mmcfs_daemon.plans.plan import Plan, promise_of
from mmcfs_daemon.plans.plan_file import GivenPlan, Proposal, as_proposal, read_plan
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.proofs.detours import check_detours
from simulation.traffic.sleepers import Sleepers

Plans = Callable[[PlanKey], Plan]
Report = Callable[[str], None]


def quiet(_: str) -> None:
    pass


def planner_for(config: Config, report: Report = quiet, made: dict[Request, Plan] | None = None) -> Plans:
    """Planners that share ``made`` solve no request twice."""
    solved = {} if made is None else made

    @cache
    def plan(key: PlanKey) -> Plan:
        first = forerunner(key, config.rules)
        request = request_for(key, config.topology, config.settings, plan(first).order if first else ())
        if request not in solved:
            report(f"planning {key.promise}" + (" after a failure" if key.down else ""))
            solved[request] = make_plan(request.topology, request.promise, request.settings)
        return solved[request]

    return plan


def sleepers_for(config: Config, plans: Plans, key: PlanKey) -> Sleepers:
    return Sleepers.of(request_for(key, config.topology, config.settings).topology, plans(key), key.down)


def given_sleepers(topology: Topology, plan: GivenPlan) -> tuple[Sleepers, Proposal]:
    """With its own proofs if they are sound, or else with the best detours that there are.

    The proposal has only the links and their order, to be judged by each window's promise.
    """
    proposal = as_proposal(plan)
    asleep, detours = proposal.asleep_in(topology), proposal.detours or ()
    bare = replace(proposal.bare(), asleep=asleep)
    if checked := _checked(topology, plan):
        return Sleepers.of(topology, checked), bare
    if check_detours(topology, asleep, detours).faults:
        detours = best_detours(topology, awake_mask(topology, asleep)).detours
    return Sleepers(proposal.order or asleep, detours=detours), bare


def _checked(topology: Topology, plan: GivenPlan) -> Plan | None:
    """A whole plan whose proofs show its own promise on this topology."""
    if isinstance(plan, str | PathLike):
        with suppress(InputError):  # A list of links is no whole plan.
            plan = read_plan(plan)
    if not isinstance(plan, Plan):
        return None
    verdict = verdict_on(topology, as_proposal(plan), promise_of(plan))
    by_proof = verdict.checked_by == "detours" and (
        plan.ecmp_proof is None or verdict.ecmp_checked_by == "proof"
    )
    return plan if verdict and by_proof else None

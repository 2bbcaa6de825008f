"""Warnings about the plans that a real driver follows: new single points of failure, and plain ECMP."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from mmcfs_daemon.config.daemon_keys import DRY_RUN, WEBHOOK
from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.control.plan_book import PlanBook
from mmcfs_daemon.planning.planner import make_plan
from mmcfs_daemon.planning.runtime.processes import NICENESS, Channel, Child, ChildEndedError, lower_priority
from mmcfs_daemon.planning.verification import verdict_on
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.plan_file import as_proposal
from mmcfs_daemon.plans.promise import ECMP, Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.proofs.questions import CheckedPlan
from mmcfs_daemon.service.storage.plan_store import PlanStore
from mmcfs_daemon.wording import duration, listed

_SECONDS_TO_PLAN = 2.0
_LEAST_WAKE_TIMES_IN_A_SPAN = 12
_SECONDS_FOR_A_WORST_CASE = 60.0


class EcmpRisk(NamedTuple):
    """Both are None if it could not be found."""

    utilization: float | None = None
    link: str | None = None


def relies_on_missing_detours(driver: str, promise: Promise) -> bool:
    return driver != DRY_RUN and not promise.under_ecmp


def worst_case_solver(request: Request, plan: Plan) -> Child:
    """Another process, since it takes a solver, and minutes on a large network."""
    return Child(_solve_in_child, request, plan)


def worst_case_from(solver: Child, patience: float) -> EcmpRisk:
    try:
        return solver.receive(patience) or EcmpRisk()
    except ChildEndedError:
        return EcmpRisk()


def warning_about(driver: str, promise: Promise, worst: EcmpRisk) -> str:
    cause = f"driver {driver} installs no detours"
    if driver == WEBHOOK:
        cause = "only your controller can install the detours"
    effect = "its worst case was not found in time, but mmcfs verify --routing ecmp gives it"
    if worst.utilization is not None:
        effect = f"with shortest paths, promised traffic can load {worst.link} to {worst.utilization:.0%}"
    return f"{cause}, and the plan {promise} is not proved under ECMP: {effect}; set planning.routing: ecmp"


def _solve_in_child(channel: Channel, request: Request, plan: Plan) -> None:
    lower_priority(NICENESS)
    under_ecmp = replace(request.promise, routing=ECMP)
    verdict = verdict_on(request.topology, as_proposal(plan), under_ecmp, exactly=True)
    channel.send(EcmpRisk(verdict.ecmp_utilization, verdict.ecmp_bottleneck))


class _Expected(NamedTuple):
    request: Request
    plan: Plan
    is_stored: bool


def warnings_about_plans(config: Config) -> Iterator[str]:
    """By the daemon's stored plans, or else by quick ones, which may differ from those that it will find."""
    driver, schedule, settings = config.driver.type, config.schedule, config.settings
    if driver == DRY_RUN:
        return
    limit = min(settings.time_limit or _SECONDS_TO_PLAN, _SECONDS_TO_PLAN)

    found: dict[Promise, _Expected] = {}

    @cache
    def solve(request: Request) -> CheckedPlan:
        stored = request.pinned or PlanStore(config.state_dir).load(request)
        plan = stored or make_plan(
            request.topology, request.promise, replace(request.settings, time_limit=limit)
        )
        found[request.promise] = _Expected(request, plan, stored is not None)
        return CheckedPlan.of(request, plan)

    def expected(promise: Promise) -> _Expected:
        PlanBook.solved(config.rules, promise, solve)
        return found[promise]

    weakest_first = sorted(schedule.planned, key=lambda promise: promise.envelope.alpha)
    is_redundant = settings.redundant or schedule.survive
    if not is_redundant and (warning := _single_points_of_failure(expected(each) for each in weakest_first)):
        yield warning
    if is_redundant and not schedule.router_failures:
        plans = (expected(each) for each in weakest_first)
        if found_at := next((each for each in plans if each.plan.new_critical_routers), None):
            yield (
                f"{found_at.request.promise}, sleeping makes single points of failure of the routers "
                f"{listed(found_at.plan.new_critical_routers)}; set planning.router_failures: true"
            )
    if settings.redundant and not schedule.survive:
        yield "planning.redundant still lets one failure overload a link; planning.survive rules that out"
    for promise in (each for each in weakest_first if relies_on_missing_detours(driver, each)):
        request, plan, _ = expected(promise)
        if plan.asleep:
            with worst_case_solver(request, plan) as solver:
                worst = worst_case_from(solver, _SECONDS_FOR_A_WORST_CASE)
            yield warning_about(driver, promise, worst)


def warnings_about_following(config: Config) -> Iterator[str]:
    rules, spans = config.rules, config.schedule.spans
    if spans and not (config.schedule.survive or config.settings.redundant):
        yield "a group that follows the load may keep no member to spare; set planning.survive or .redundant"
    wake_time = max(map(rules.switching.wake_time_of, rules.links.values()))
    if spans and spans[0] < _LEAST_WAKE_TIMES_IN_A_SPAN * wake_time:
        yield (
            f"a span of {duration(spans[0])} is short beside a wake of {duration(wake_time)}, so members "
            "will often be waking when the load needs them; follow: 24h keeps those of the day's peak"
        )


def _single_points_of_failure(plans: Iterator[_Expected]) -> str | None:
    remedy = (
        "if one fails, routers are cut off until the sleepers have woken; planning.redundant: true rules "
        "that out, and planning.survive: true an overload too"
    )
    possible = None
    for request, plan, is_stored in plans:
        if links := plan.new_single_points_of_failure:
            return f"{request.promise}, sleeping makes single points of failure of {listed(links)}; {remedy}"
        if not is_stored and not plan.optimal:
            possible = f"{request.promise}, a longer search may make new single points of failure; {remedy}"
    return possible

"""What ``check`` says of the plans that a real driver would follow."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from mmcfs_daemon.config.loader import Config
from mmcfs_daemon.config.switching_keys import DRY_RUN
from mmcfs_daemon.control.observations import PlanKey
from mmcfs_daemon.control.plan_requests import forerunner, request_for
from mmcfs_daemon.planning.planner import make_plan
from mmcfs_daemon.planning.plans import Plan
from mmcfs_daemon.planning.request import Request
from mmcfs_daemon.service.storage.plan_store import PlanStore
from mmcfs_daemon.service.worst_case import (
    relies_on_missing_detours,
    warning_about,
    worst_case_from,
    worst_case_solver,
)
from mmcfs_daemon.wording import listed

_SECONDS_TO_PLAN = 2.0
_SECONDS_FOR_A_WORST_CASE = 60.0


class _Foreseen(NamedTuple):
    request: Request
    plan: Plan
    is_stored: bool


def warnings_about_plans(config: Config) -> Iterator[str]:
    """By the daemon's stored plans, or else by quick ones, which may differ from those that it will find."""
    driver, schedule, settings = config.driver.type, config.schedule, config.settings
    if driver == DRY_RUN:
        return
    limit = min(settings.time_limit or _SECONDS_TO_PLAN, _SECONDS_TO_PLAN)

    @cache
    def foreseen(key: PlanKey) -> _Foreseen:
        first = forerunner(key, config.rules)
        request = request_for(key, config.topology, settings, foreseen(first).plan.order if first else ())
        stored = PlanStore(config.state_dir).load(request)
        plan = stored or make_plan(request.topology, key.promise, replace(request.settings, time_limit=limit))
        return _Foreseen(request, plan, stored is not None)

    weakest_first = sorted(schedule.promises, key=lambda promise: promise.envelope.alpha)
    is_redundant = settings.redundant or schedule.survive
    if not is_redundant and (
        warning := _single_points_of_failure(foreseen(PlanKey(each)) for each in weakest_first)
    ):
        yield warning
    for promise in (each for each in weakest_first if relies_on_missing_detours(driver, each)):
        request, plan, _ = foreseen(PlanKey(promise))
        if plan.asleep:
            with worst_case_solver(request, plan) as solver:
                worst = worst_case_from(solver, _SECONDS_FOR_A_WORST_CASE)
            yield warning_about(driver, promise, worst)


def _single_points_of_failure(plans: Iterator[_Foreseen]) -> str | None:
    remedy = "if one fails, routers are cut off until the sleepers have woken; set planning.redundant: true"
    doubtful = None
    for request, plan, is_stored in plans:
        if links := plan.new_single_points_of_failure:
            return f"{request.promise}, sleeping makes single points of failure of {listed(links)}; {remedy}"
        if not is_stored and not plan.optimal:
            doubtful = f"{request.promise}, a longer search may make new single points of failure; {remedy}"
    return doubtful

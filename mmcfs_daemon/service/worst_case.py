"""What plain ECMP can do to a plan that is not proved for it."""

from dataclasses import replace
from typing import NamedTuple

from mmcfs_daemon.config.switching_keys import DRY_RUN, WEBHOOK
from mmcfs_daemon.planning.child import Channel, Child, ChildEndedError, lower_priority
from mmcfs_daemon.planning.plan_file import as_proposal
from mmcfs_daemon.planning.plans import Plan
from mmcfs_daemon.planning.promise import ECMP, Promise
from mmcfs_daemon.planning.request import Request
from mmcfs_daemon.planning.verification import verdict_on

# Waking and scrapes come first.
NICENESS = 10


class WorstCase(NamedTuple):
    """Both are None if it could not be found."""

    utilization: float | None = None
    link: str | None = None


def relies_on_missing_detours(driver: str, promise: Promise) -> bool:
    return driver != DRY_RUN and not promise.under_ecmp


def worst_case_solver(request: Request, plan: Plan) -> Child:
    """Another process, since it takes a solver, and minutes on a large network."""
    return Child(_solve_in_child, request, plan)


def worst_case_from(solver: Child, patience: float) -> WorstCase:
    try:
        return solver.receive(patience) or WorstCase()
    except ChildEndedError:
        return WorstCase()


def warning_about(driver: str, promise: Promise, worst: WorstCase) -> str:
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
    channel.send(WorstCase(verdict.ecmp_utilization, verdict.ecmp_bottleneck))

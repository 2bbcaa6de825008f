"""Keeping a plan ready for every window, without ever making the daemon wait for a solver."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from mmcfs_daemon.planning.runtime.processes import NICENESS, Channel, Child, lower_priority
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.proofs.questions import CheckedPlan
from mmcfs_daemon.service.checks.plan_warnings import (
    EcmpRisk,
    relies_on_missing_detours,
    warning_about,
    worst_case_from,
    worst_case_solver,
)
from mmcfs_daemon.service.storage.plan_store import PlanStore

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 60.0
_LONGEST_RETRY_SECONDS = 3600.0
# A solver can overrun its time limit. This also allows for proving the plan.
_GRACE_SECONDS = 120.0
_LONGEST_UNLIMITED_SOLVE = 3600.0
_LONGEST_COMPILATION = 900.0
_LONGEST_WORST_CASE = 900.0
# The interpreter tries every choice of so few links.
_FEW_LINKS = 10


@dataclass
class Job:
    """``solve_seconds`` stays None for a plan that was stored earlier.

    ``under_ecmp`` is sought only for a plan whose detours the driver does not install.
    """

    checked: CheckedPlan | None = None
    solve_seconds: float | None = None
    under_ecmp: EcmpRisk = field(default_factory=EcmpRisk)
    looked_up: bool = False
    task: asyncio.Task[None] = field(init=False)


class PlanKeeper:
    def __init__(self, store: PlanStore, on_change: Callable[[], None], driver: str) -> None:
        self._driver = driver
        self.failures = 0
        self._store = store
        self._on_change = on_change
        self._jobs: dict[str, Job] = {}
        self._one_at_a_time = asyncio.Lock()
        self._one_worst_case_at_a_time = asyncio.Lock()

    @property
    def ready(self) -> dict[str, CheckedPlan]:
        return {digest: job.checked for digest, job in self._jobs.items() if job.checked}

    def job_of(self, plan: CheckedPlan | None) -> Job | None:
        return next((job for job in self._jobs.values() if plan and job.checked is plan), None)

    @property
    def looked_up(self) -> bool:
        """Whether every wanted plan that was on disk has been read."""
        return all(job.looked_up for job in self._jobs.values())

    def want(self, requests: Mapping[str, Request]) -> None:
        """Work on these, in order. They go by digest, so a plan whose inputs are unchanged is kept."""
        for outdated in self._jobs.keys() - requests.keys():
            self._jobs.pop(outdated).task.cancel()
        for digest, request in requests.items():
            if digest not in self._jobs:
                job = self._jobs[digest] = Job()
                job.task = asyncio.create_task(self._obtain(request, job))

    async def close(self) -> None:
        tasks = [job.task for job in self._jobs.values()]
        self.want({})
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _obtain(self, request: Request, job: Job) -> None:
        wait = _RETRY_SECONDS
        while True:
            try:
                plan = await self._load(request, job) or await self._solve(request, job)
                checked = await asyncio.to_thread(CheckedPlan.of, request, plan)
                break
            # Whatever went wrong, the loop must go on: it is what wakes the links.
            except Exception as error:
                self.failures += 1
                logger.error(
                    "no plan for %s, so its links stay awake; trying again in %g s: %s",
                    *(_subject(request), wait, error),
                )
            await asyncio.sleep(wait)
            wait = min(2 * wait, _LONGEST_RETRY_SECONDS)
        job.checked, job.looked_up = checked, True
        self._on_change()
        if plan.asleep and relies_on_missing_detours(self._driver, request.promise):
            await self._warn_of_worst_case(request, plan, job)

    async def _warn_of_worst_case(self, request: Request, plan: Plan, job: Job) -> None:
        async with self._one_worst_case_at_a_time:
            with suppress(OSError), worst_case_solver(request, plan) as solver:
                job.under_ecmp = await asyncio.to_thread(worst_case_from, solver, _LONGEST_WORST_CASE)
        text = warning_about(self._driver, request.promise, job.under_ecmp)
        logger.warning("%s", text, extra={"fields": {"event": "warning"}})

    async def _load(self, request: Request, job: Job) -> Plan | None:
        if plan := request.pinned:
            _log_plan(request, plan, "the window's own plan, checked")
            return plan
        try:
            plan = await asyncio.to_thread(self._store.load, request)
        finally:
            job.looked_up = job.looked_up or plan is None
            self._on_change()
        if plan is not None:
            _log_plan(request, plan, "stored earlier and checked again")
        return plan

    async def _solve(self, request: Request, job: Job) -> Plan:
        async with self._one_at_a_time:
            logger.info("planning for %s", _subject(request))
            started = time.monotonic()
            plan = await solve_apart(replace(request, settings=request.settings_to_search_with))
        job.solve_seconds = time.monotonic() - started
        _log_plan(request, plan, f"found in {job.solve_seconds:.1f} s")
        await asyncio.to_thread(self._store.save, request, plan)
        return plan


async def solve_apart(request: Request) -> Plan:
    limit = request.settings.time_limit
    patience = _LONGEST_UNLIMITED_SOLVE if limit is None else limit + _GRACE_SECONDS
    with Child(_plan_in_child, request) as child:
        if not await asyncio.to_thread(child.receive, _LONGEST_COMPILATION):
            raise TimeoutError(f"the search was not compiled within {_LONGEST_COMPILATION:g} s")
        plan: Plan | None = await asyncio.to_thread(child.receive, patience)
    if plan is None:
        raise TimeoutError(f"the solver was ended after {patience:g} s")
    return plan


def _subject(request: Request) -> str:
    return str(request.promise).removeprefix("at ").removeprefix("within ")


def _log_plan(request: Request, plan: Plan, origin: str) -> None:
    logger.info("%s, %d of %d links can sleep: %s", request.promise, len(plan.asleep), plan.links, origin)
    if plan.timed_out and not request.pinned:
        level = logging.INFO if plan.asleep else logging.WARNING
        logger.log(level, "that search ran out of time; a longer planning.time_limit may find more")


def _plan_in_child(channel: Channel, request: Request) -> None:
    lower_priority(NICENESS)
    from mmcfs_daemon.planning.planner import make_plan

    _compile_for(request)
    channel.send("compiled")
    channel.send(make_plan(request.topology, request.promise, request.settings))


def _compile_for(request: Request) -> None:
    """Within a time limit the planner would go without, and its poorer plan would be stored for good."""
    from mmcfs_daemon.planning.auto import compiled as for_best_routing
    from mmcfs_daemon.planning.ecmp import compiled as for_ecmp
    from mmcfs_daemon.routing.deadline import NEVER

    settings = request.settings
    if settings.method == "auto" and settings.time_limit and len(request.topology.links) > _FEW_LINKS:
        (for_ecmp if request.promise.under_ecmp else for_best_routing).compiled_kernel(NEVER, lambda _: None)

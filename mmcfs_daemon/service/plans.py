"""Keeping a plan ready for every window, without ever making the daemon wait for a solver."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from mmcfs_daemon.control.observations import PlanKey
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.child import Channel, Child, lower_priority
from mmcfs_daemon.planning.plans import Plan
from mmcfs_daemon.planning.request import Request
from mmcfs_daemon.planning.settings import Settings
from mmcfs_daemon.service.storage.plan_store import PlanStore

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 60.0
_LONGEST_RETRY_SECONDS = 3600.0
# A solver can overrun its time limit. This allows for start-up and for compiling the kernel.
_GRACE_SECONDS = 120.0
_LONGEST_UNLIMITED_SOLVE = 3600.0
_NICENESS = 10


@dataclass
class Job:
    """``solve_seconds`` stays None for a plan that was stored earlier."""

    plan: Plan | None = None
    asleep: frozenset[str] = frozenset()
    solve_seconds: float | None = None
    looked_up: bool = False
    task: asyncio.Task[None] = field(init=False)


def request_for(key: PlanKey, topology: Topology, settings: Settings) -> Request:
    if more := key.kept_awake.difference(settings.keep_awake):
        settings = replace(settings, keep_awake=(*settings.keep_awake, *sorted(more)))
    return Request(topology, key.alpha, settings).without(key.down)


class PlanKeeper:
    def __init__(self, store: PlanStore, on_change: Callable[[], None]) -> None:
        self.failures = 0
        self._store = store
        self._on_change = on_change
        self._jobs: dict[str, Job] = {}
        self._digest_of: dict[PlanKey, str] = {}
        self._one_at_a_time = asyncio.Lock()

    @property
    def finished(self) -> dict[PlanKey, Job]:
        return {key: job for key, digest in self._digest_of.items() if (job := self._jobs[digest]).plan}

    @property
    def sleepers(self) -> dict[PlanKey, frozenset[str]]:
        return {key: job.asleep for key, job in self.finished.items()}

    @property
    def looked_up(self) -> bool:
        """Whether every wanted plan that was on disk has been read."""
        return all(job.looked_up for job in self._jobs.values())

    def want(self, requests: Mapping[PlanKey, Request]) -> None:
        """Work on these, in order. A plan whose inputs are unchanged is kept, so its links do not flap."""
        self._digest_of = {key: request.digest() for key, request in requests.items()}
        for outdated in self._jobs.keys() - self._digest_of.values():
            self._jobs.pop(outdated).task.cancel()
        for key, request in requests.items():
            if (digest := self._digest_of[key]) not in self._jobs:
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
                break
            # Whatever went wrong, the loop must go on: it is what wakes the links.
            except Exception as error:
                self.failures += 1
                logger.error(
                    "no plan for alpha %g, so its links stay awake; trying again in %g s: %s",
                    *(request.alpha, wait, error),
                )
            await asyncio.sleep(wait)
            wait = min(2 * wait, _LONGEST_RETRY_SECONDS)
        job.plan, job.asleep = plan, frozenset(plan.asleep)
        self._on_change()

    async def _load(self, request: Request, job: Job) -> Plan | None:
        try:
            plan = await asyncio.to_thread(self._store.load, request)
        finally:
            job.looked_up = True
            self._on_change()
        if plan is not None:
            _log_plan(plan, "stored earlier and checked again")
        return plan

    async def _solve(self, request: Request, job: Job) -> Plan:
        async with self._one_at_a_time:
            logger.info("planning for alpha %g", request.alpha)
            started = time.monotonic()
            plan = await solve_apart(request)
        job.solve_seconds = time.monotonic() - started
        _log_plan(plan, f"found in {job.solve_seconds:.1f} s")
        await asyncio.to_thread(self._store.save, request, plan)
        return plan


async def solve_apart(request: Request) -> Plan:
    limit = request.settings.time_limit
    patience = _LONGEST_UNLIMITED_SOLVE if limit is None else limit + _GRACE_SECONDS
    with Child(_plan_in_child, request) as child:
        plan: Plan | None = await asyncio.to_thread(child.receive, patience)
    if plan is None:
        raise TimeoutError(f"the solver was ended after {patience:g} s")
    return plan


def _log_plan(plan: Plan, origin: str) -> None:
    logger.info("at alpha %g, %d of %d links can sleep: %s", plan.alpha, len(plan.asleep), plan.links, origin)


def _plan_in_child(channel: Channel, request: Request) -> None:
    lower_priority(_NICENESS)  # Waking and scrapes come first.
    from mmcfs_daemon.planning.planner import make_plan

    channel.send(make_plan(request.topology, request.alpha, request.settings))

"""Keeping a plan ready for every window, without ever making the daemon wait for a solver."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence

from mmcfs_daemon.planning.child import Channel, Child
from mmcfs_daemon.planning.plans import Plan
from mmcfs_daemon.service.store import PlanStore, Request

logger = logging.getLogger(__name__)

_RETRY_SECONDS = 60.0


class PlanKeeper:
    def __init__(self, store: PlanStore, on_change: Callable[[], None]) -> None:
        self._store = store
        self._on_change = on_change
        self._tasks: dict[str, asyncio.Task[Plan]] = {}
        self._digest_of: dict[float, str] = {}
        self._one_at_a_time = asyncio.Lock()

    @property
    def ready(self) -> dict[float, Plan]:
        """The finished plans, by alpha."""
        tasks = {alpha: self._tasks[digest] for alpha, digest in self._digest_of.items()}
        return {alpha: task.result() for alpha, task in tasks.items() if task.done()}

    def want(self, requests: Sequence[Request]) -> None:
        """Work on these, in order. A plan whose inputs are unchanged is kept, so its links do not flap."""
        self._digest_of = {request.alpha: request.digest() for request in requests}
        for outdated in self._tasks.keys() - self._digest_of.values():
            self._tasks.pop(outdated).cancel()
        for request in requests:
            if (digest := self._digest_of[request.alpha]) not in self._tasks:
                self._tasks[digest] = asyncio.create_task(self._obtain(request))
                self._tasks[digest].add_done_callback(lambda _: self._on_change())

    async def close(self) -> None:
        tasks = list(self._tasks.values())
        self.want([])
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _obtain(self, request: Request) -> Plan:
        while True:
            try:
                async with self._one_at_a_time:
                    return await self._load(request) or await self._solve(request)
            # Whatever went wrong, the loop must go on: it is what wakes the links.
            except Exception as error:
                logger.error(
                    "no plan for alpha %g, so its links stay awake; trying again in %g s: %s",
                    *(request.alpha, _RETRY_SECONDS, error),
                )
            await asyncio.sleep(_RETRY_SECONDS)

    async def _load(self, request: Request) -> Plan | None:
        plan = await asyncio.to_thread(self._store.load, request)
        if plan is not None:
            _log_plan(plan, "stored earlier and checked again")
        return plan

    async def _solve(self, request: Request) -> Plan:
        logger.info("planning for alpha %g", request.alpha)
        started = time.monotonic()
        with Child(_plan_in_child, request) as child:
            plan: Plan = await asyncio.to_thread(child.receive)
        _log_plan(plan, f"found in {time.monotonic() - started:.1f} s")
        await asyncio.to_thread(self._store.save, request, plan)
        return plan


def _log_plan(plan: Plan, origin: str) -> None:
    logger.info("at alpha %g, %d of %d links can sleep: %s", plan.alpha, len(plan.asleep), plan.links, origin)


def _plan_in_child(channel: Channel, request: Request) -> None:
    from mmcfs_daemon.planning.planner import make_plan

    channel.send(make_plan(request.topology, request.alpha, request.settings))

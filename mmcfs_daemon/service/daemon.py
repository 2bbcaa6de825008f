"""The loop that follows the schedule."""

import asyncio
import json
import logging
import os
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

from mmcfs_daemon.config.source import Fingerprints
from mmcfs_daemon.control.controller import Decision
from mmcfs_daemon.control.goal import NONE, plan_to_follow
from mmcfs_daemon.control.kept_awake import objections_to_sleep
from mmcfs_daemon.control.observations import Load, PlanKey
from mmcfs_daemon.control.plan_requests import forerunner, request_for
from mmcfs_daemon.control.state import Mode, Phase
from mmcfs_daemon.errors import describe
from mmcfs_daemon.network.power import watts_saved
from mmcfs_daemon.plans.plan import Plan
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.request import Request
from mmcfs_daemon.service.plan_keeper import Job, PlanKeeper
from mmcfs_daemon.service.setup import Reloader, Setup
from mmcfs_daemon.service.storage.access import remember_access
from mmcfs_daemon.service.storage.plan_store import PlanStore
from mmcfs_daemon.service.storage.state_dir import make_own_token
from mmcfs_daemon.service.storage.state_file import StateStore
from mmcfs_daemon.service.switchboard import Switchboard, wait_for_event
from mmcfs_daemon.service.wake_all import wake_everything
from mmcfs_daemon.wording import counted

logger = logging.getLogger(__name__)

OVERDUE_SECONDS = 30.0
_LONGEST_WARM_UP = 20.0
_STOPPING = "the daemon is stopping"


class Daemon:
    """The caller holds the lock on the state folder."""

    def __init__(
        self,
        setup: Setup,
        files: Fingerprints,
        wall_clock: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        self._loop, self._wall_clock = asyncio.get_running_loop(), wall_clock
        self.config = config = setup.config
        self._telemetry = setup.telemetry
        self.token = setup.token or make_own_token(config.state_dir)
        store = StateStore(config.state_dir, config.driver.type, setup.driver.waking_needs())
        stored = store.load(config.rules, wall_clock(), self._loop.time())
        remember_access(config)
        self.board = Switchboard(setup.driver, store, config.rules, stored, wall_clock())
        self.board.plan_in_use = self.plan_in_use
        self.plans = PlanKeeper(PlanStore(config.state_dir), self.board.nudge.set, config.driver.type)
        self.reloader = Reloader(config, files, self._apply, self.board.follow)
        self.ready = False
        self.reason = "the daemon is starting"
        self.load: Load | None = None
        self.measured_at: datetime | None = None
        self.watts = self.joules = 0.0
        self._cycled_at = self._loop.time()
        # The links that are down, and those that are kept awake.
        self._planned_for = NONE, NONE
        self._kept_before = NONE
        # Plans that others are to begin with, and that are not ready yet.
        self._awaited: set[PlanKey] = set()
        self._measure_now, self._measured = asyncio.Event(), False
        self._stops = 0

    @property
    def healthy(self) -> bool:
        return self._loop.time() - self._cycled_at < OVERDUE_SECONDS

    @property
    def fresh_load(self) -> Load | None:
        fresh = self.load and self._loop.time() - self.load.at <= self.config.rules.guard.max_age
        return self.load if fresh else None

    def job_for(self, promise: Promise | None) -> Job | None:
        """The plan that is followed for this promise, on the network as it is now."""
        key = promise and plan_to_follow(self.plans.ready, PlanKey(promise, *self._planned_for))
        return self.plans.finished[key] if key else None

    def plan_in_use(self) -> Plan | None:
        job = self.job_in_use()
        return job.plan if job else None

    def job_in_use(self, also_with_other_links_down: bool = True) -> Job | None:
        """Of a plan that covers every link that is touched: the open window's, or else the strongest."""
        state, promise = self.board.state, self.config.schedule.promise_at(self.board.wall)
        touched, followed = state.touched - state.down, self.job_for(promise)
        covering = [
            (
                (key.down == state.down, job is followed, key.promise == promise, key.promise.envelope.alpha),
                job,
            )
            for key, job in self.plans.finished.items()
            if _covers(key, job, touched) and (also_with_other_links_down or key.down == state.down)
        ]
        return max(covering, key=lambda each: each[0])[1] if covering else None

    async def run(self) -> bool:
        """Follow the schedule until told to stop. False if it then leaves a link off, or a stale state."""
        self.board.start()
        self._request_plans()
        helpers = [asyncio.create_task(work) for work in (self._keep_measuring(), self.reloader.watch())]
        keep = False
        try:
            await self._warm_up()
            while not self._stops:
                await self.board.rest(self._cycle().again)
            keep = self.config.keys.on_stop == "keep"
        finally:
            for helper in helpers:
                helper.cancel()
            self.ready, self.reason = False, _STOPPING
            notify_systemd("STOPPING=1")
            stored = await self._leave(keep)
        return stored and (keep or not self.board.state.sleepers)

    def stop(self) -> None:
        """A second call gives up waiting for links to wake."""
        self._stops += 1
        self.board.nudge.set()

    async def set_mode(self, mode: Mode) -> bool:
        """False if it is in force but could not be stored."""
        if mode is not Mode.PAUSED or self.board.mode is Mode.RUNNING:
            self.board.mode = mode
        return await self._cycled_and_stored() and self.board.state.mode is self.board.mode

    async def forget(self, link: str) -> bool:
        """Stop trying to wake an overdue link, such as one whose router is gone. False if it is none."""
        if (sleeper := self.board.state.sleepers.get(link)) is None or not sleeper.overdue:
            return False
        logger.warning("%s had these settings: %s", link, json.dumps(sleeper.settings))
        self.board.forgotten.add(link)
        await self._cycled_and_stored()
        return True

    async def _cycled_and_stored(self) -> bool:
        cycle = self.board.state.cycle
        self.board.nudge.set()
        while self.board.state.cycle == cycle and self.healthy:
            await asyncio.sleep(0.01)
        return await self.board.flush()

    async def _warm_up(self) -> None:
        """What is merely not known yet must not wake the links that an upgrade left asleep."""
        board, give_up = self.board, self._loop.time() + _LONGEST_WARM_UP
        if board.state.sleepers and self.config.schedule.window_at(self._wall_clock()) is None:
            return
        while True:
            self._keep_plans_current()
            if board.polled and self._measured and self.plans.looked_up:
                return
            if self._stops or board.mode is Mode.WAKE_ALL or self._loop.time() >= give_up:
                return
            board.nudge.clear()
            await board.rest(give_up)

    async def _leave(self, keep: bool) -> bool:
        try:
            if keep:
                logger.info(
                    "leaving %s as they are, for the next start",
                    counted(len(self.board.state.touched), "link"),
                )
            else:
                await wake_everything(self.board, lambda: self._cycle(_STOPPING), lambda: self._stops > 1)
            return await self.board.flush()
        finally:
            await self.plans.close()
            await self.board.close()

    def _apply(self, setup: Setup) -> None:
        if (
            self.config.keys.telemetry != setup.config.keys.telemetry
            or self.config.topology != setup.config.topology
        ):
            self._measure_now.set()
        self.config, self._telemetry = setup.config, setup.telemetry
        self.token = setup.token or make_own_token(self.config.state_dir)
        self.board.use(self.config.rules)
        if not self._stops:
            self._request_plans()
            if self.board.state.cycle:
                self._cycle()
            self.board.nudge.set()

    def _to_plan_around(self) -> tuple[frozenset[str], frozenset[str]]:
        state, links = self.board.state, self.config.rules.links
        kept = set(state.kept_awake)
        if not state.cycle:  # The first cycle must find the plan that the last daemon followed.
            readings = ((link, timed.reading) for link, timed in self.board.calls.readings.items())
            kept = {link for link, reading in readings if reading.up and objections_to_sleep(reading)}
        return state.down.intersection(links), frozenset(kept.intersection(links) - state.down)

    def _keep_plans_current(self) -> None:
        if self._to_plan_around() != self._planned_for or self._awaited & self.plans.finished.keys():
            self._request_plans()

    def _request_plans(self) -> None:
        config, links = self.config, self.config.rules.links
        down, kept = self._to_plan_around()
        if kept != self._planned_for[1] and any(
            key.kept_awake == self._planned_for[1] for key in self.plans.finished
        ):
            self._kept_before = self._planned_for[1]
        self._planned_for = down, kept
        # The plan before holds its links asleep until the next is ready. The whole network's plans are kept
        # too, for when the links come back.
        before = self._kept_before.intersection(links) - down
        cases = [(down, NONE), (down, kept), (down, before)] if len(down) < len(links) else []
        needed_now = config.schedule.promise_at(self._wall_clock())
        promises = sorted(config.schedule.promises, key=lambda promise: promise != needed_now)
        keys = [PlanKey(promise, *case) for promise in promises for case in cases] + [*map(PlanKey, promises)]
        self._awaited = set()
        requests = {key: self._request(key) for key in keys}
        self.plans.want({key: request for key, request in requests.items() if request})

    def _request(self, key: PlanKey) -> Request | None:
        """None until the plan that it is to begin with is ready."""
        config = self.config
        if (first := forerunner(key, config.rules)) is None:
            return request_for(key, config.topology, config.settings)
        request = self._request(first)
        if plan := request and self.plans.answer_to(request):
            return request_for(key, config.topology, config.settings, plan.order)
        self._awaited.add(first)
        return None

    def _cycle(self, leaving: str | None = None) -> Decision:
        ticks, wall = self._loop.time(), self._wall_clock()
        self.joules += self.watts * (ticks - self._cycled_at)
        self._cycled_at = ticks
        decision = self.board.cycle(wall, self.plans.ready, self.load, leaving)
        state, self.reason = decision.state, decision.reason
        optics_off = self.config.keys.switching.optics_off
        self.watts = sum(
            watts_saved(sleeper.link, optics_off)
            for sleeper in state.sleepers.values()
            if sleeper.read_as_shut
        )
        if not leaving:
            self._keep_plans_current()
        switching = any(
            sleeper.phase is not Phase.ASLEEP and sleeper.confirmed_at is None
            for sleeper in state.sleepers.values()
        )
        self.ready = not leaving and (self.ready or (decision.kind != "no plan" and not switching))
        notify_systemd("WATCHDOG=1")
        return decision

    async def _keep_measuring(self) -> None:
        while True:
            self._measure_now.clear()
            started, telemetry, errors = self._loop.time(), self._telemetry, []
            try:
                self.load = await telemetry.measure() if telemetry else None
                self.measured_at = self._wall_clock() if telemetry else None
            except Exception as error:
                errors.append(describe(error))
                # A link that slept at the last answer must not count as down once it has woken.
                self.load = self.load and replace(self.load, down=frozenset())
            self.board.journal.failed("telemetry", errors)
            self._measured = True
            self.board.nudge.set()
            wait = started + telemetry.interval - self._loop.time() if telemetry else float("inf")
            await wait_for_event(self._measure_now, min(wait, 86400))


def _covers(key: PlanKey, job: Job, links: frozenset[str]) -> bool:
    proved = job.ready.order[: len(links)] if key.promise.under_ecmp else job.ready.order
    return links.issubset(proved)


def notify_systemd(message: str) -> None:
    """While it hears that the daemon is alive, it does not end it as stalled."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)

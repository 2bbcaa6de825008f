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
from mmcfs_daemon.control.counters import LiveProof
from mmcfs_daemon.control.kept_awake import objections_to_sleep
from mmcfs_daemon.control.observations import Load
from mmcfs_daemon.control.plan_book import PlanBook
from mmcfs_daemon.control.sizing import SizedPlan
from mmcfs_daemon.control.state import Mode, Phase, State
from mmcfs_daemon.errors import describe
from mmcfs_daemon.network.power import watts_range
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.proofs.questions import CheckedPlan
from mmcfs_daemon.service.history_keeper import HistoryKeeper
from mmcfs_daemon.service.plan_keeper import PlanKeeper
from mmcfs_daemon.service.proof_keeper import ProofKeeper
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
        self.plans = PlanKeeper(PlanStore(config.state_dir), self.board.nudge.set, config.driver.type)
        self.proofs = ProofKeeper(self.board.nudge.set)
        self.history = HistoryKeeper(self.board.nudge.set, wall_clock)
        self.history.use(config)
        self.reloader = Reloader(config, files, self._apply, self.board.follow)
        self.ready = False
        self.reason = "the daemon is starting"
        self.live = LiveProof()
        self.sized: SizedPlan | None = None
        self.load: Load | None = None
        self.measured_at: datetime | None = None
        self.watts = self.least_watts = self.card_watts = self.joules = 0.0
        self._cycled_at = self._loop.time()
        self._measure_now, self._measured = asyncio.Event(), False
        self._stops = 0

    @property
    def healthy(self) -> bool:
        return self._loop.time() - self._cycled_at < OVERDUE_SECONDS

    @property
    def fresh_load(self) -> Load | None:
        fresh = self.load and self._loop.time() - self.load.at <= self.config.rules.guard.max_age
        return self.load if fresh else None

    @property
    def book(self) -> PlanBook:
        return PlanBook(self.config.rules, self.plans.ready, self.proofs.answers)

    def plan_for(self, promise: Promise | None) -> CheckedPlan | None:
        """For the whole network, around the links that must stay awake."""
        if self.sized and self.sized.promise == promise:
            return self.sized
        state = self.board.state
        return self.book.plan_for(promise, frozenset(state.kept_awake) - state.down) if promise else None

    async def run(self) -> bool:
        """Follow the schedule until told to stop. False if it then leaves a link off, or a stale state."""
        self.board.start()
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
        return stored and (keep or not self.board.state.switched)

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
        """Stop trying to wake an overdue link or card, as when its router is gone. False if it is none."""
        if (sleeper := self.board.state.switched.get(link)) is None or not sleeper.overdue:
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
            self._request_first_plans()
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
            self.history.close()
            await self.plans.close()
            await self.proofs.close()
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
        self.history.use(self.config)
        if not self._stops:
            if self.board.state.cycle:
                self._cycle()
            self.board.nudge.set()

    def _request_first_plans(self) -> None:
        """The first cycle must find the plan that the last daemon followed. From then on, the cycles ask."""
        readings = ((link, timed.reading) for link, timed in self.board.calls.readings.items())
        kept = frozenset(link for link, reading in readings if reading.up and objections_to_sleep(reading))
        promise, state = self.config.schedule.promise_at(self._wall_clock()), self.board.state
        self.plans.want(self.book.wanted(promise, kept.intersection(self.config.rules.links), state.order))

    def _cycle(self, leaving: str | None = None) -> Decision:
        ticks, wall = self._loop.time(), self._wall_clock()
        self.joules += self.watts * (ticks - self._cycled_at)
        self._cycled_at = ticks
        decision = self.board.cycle(
            wall,
            leaving=leaving,
            load=self.load,
            history=self.history.peaks,
            plans=self.plans.ready,
            proofs=self.proofs.answers,
            proof_error=self.proofs.error,
        )
        state, self.reason, self.live = decision.state, decision.reason, decision.live
        self.sized = decision.sized
        self._count_watts(state)
        if not leaving:
            self.plans.want(decision.requests)
        self.proofs.want(() if leaving else decision.questions)
        switching = any(
            sleeper.phase is not Phase.ASLEEP and sleeper.confirmed_at is None
            for sleeper in state.sleepers.values()
        )
        self.ready = not leaving and (
            self.ready or (decision.kind not in ("no plan", "proving") and not switching)
        )
        notify_systemd("WATCHDOG=1")
        return decision

    def _count_watts(self, state: State) -> None:
        shut = (sleeper.link for sleeper in state.sleepers.values() if sleeper.read_as_shut)
        least, most = watts_range(shut, self.config.keys.switching.optics_off)
        self.card_watts = self.config.rules.layout.watts(
            [name for name, card in state.cards.items() if card.read_as_shut]
        )
        self.least_watts, self.watts = least + self.card_watts, most + self.card_watts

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


def notify_systemd(message: str) -> None:
    """While it hears that the daemon is alive, it does not end it as stalled."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)

"""The loop that follows the schedule."""

import asyncio
import json
import logging
import math
import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from mmcfs_daemon.config.source import Fingerprints
from mmcfs_daemon.config.values import end_of
from mmcfs_daemon.control.controller import Decision
from mmcfs_daemon.control.counters import LiveProof
from mmcfs_daemon.control.kept_awake import objections_to_sleep
from mmcfs_daemon.control.observations import Load
from mmcfs_daemon.control.plan_book import PlanBook
from mmcfs_daemon.control.sizing import SizedPlan
from mmcfs_daemon.control.state import Doubt, Hold, Mode, Phase, State
from mmcfs_daemon.errors import InputError, describe, quoted
from mmcfs_daemon.network.patterns import check_names
from mmcfs_daemon.network.power import watts_range
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.proofs.questions import CheckedPlan
from mmcfs_daemon.service.history_keeper import HistoryKeeper
from mmcfs_daemon.service.logs.relay import notify_systemd
from mmcfs_daemon.service.plan_keeper import PlanKeeper
from mmcfs_daemon.service.proof_keeper import ProofKeeper
from mmcfs_daemon.service.setup import Reloader, Setup
from mmcfs_daemon.service.standby import StandbyNews
from mmcfs_daemon.service.storage.access import remember_access
from mmcfs_daemon.service.storage.plan_store import PlanStore
from mmcfs_daemon.service.storage.state_dir import make_own_token
from mmcfs_daemon.service.storage.state_file import StateStore
from mmcfs_daemon.service.switchboard import Switchboard, wait_for_event
from mmcfs_daemon.service.wake_all import wake_everything
from mmcfs_daemon.wording import counted, listed

logger = logging.getLogger(__name__)

OVERDUE_SECONDS = 30.0
_LONGEST_WARM_UP = 20.0
_LONGEST_LAST_COPY = 2.0
_MOST_HOLDS = 100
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
        self._had_state, self.tls = store.exists(), setup.tls
        stored = store.load(config.rules, wall_clock(), self._loop.time())
        self._had_state &= not stored.lost
        remember_access(config)
        self.board = Switchboard(setup.driver, store, config.rules, stored, wall_clock())
        self.plans = PlanKeeper(PlanStore(config.state_dir), self.board.nudge.set, config.driver.type)
        self.proofs = ProofKeeper(self.board.nudge.set)
        self.history = HistoryKeeper(self.board.nudge.set, wall_clock)
        self.history.use(config)
        self.reloader = Reloader(config, files, self._apply, self.board.follow)
        self.ready = False
        # A window is open, and nothing stops its plan.
        self.is_unhindered = False
        self.reason = "the daemon is starting"
        self.live = LiveProof()
        self.doubts: tuple[Doubt, ...] = ()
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

    def note_command(self, words: str, caller: str) -> None:
        self.board.history.command(words, caller, self._wall_clock())

    async def set_mode(self, mode: Mode) -> bool:
        """False if it is in force but could not be stored."""
        if mode is not Mode.PAUSED or self.board.mode is Mode.RUNNING:
            self.board.mode = mode
        await self._next_cycle()
        return await self.board.flush() and self.board.state.mode is self.board.mode

    async def hold(self, targets: Sequence[str], until: str | None, reason: str, caller: str) -> str:
        """Its id, which is never used again, so that a repeated release ends no other."""
        now, name = self._wall_clock(), secrets.token_hex(3)
        if not targets:
            raise InputError("name the links or routers to hold")
        check_names(self.config.topology, targets)
        if (end := None if until is None else end_of(until, now, self.config.schedule.zone)) and end <= now:
            raise InputError(f"{quoted(until)} is over already, in {self.config.schedule.zone}")
        if len(self.board.holds) >= _MOST_HOLDS:
            raise InputError(f"there are {_MOST_HOLDS} holds already; release some")
        self.board.holds[name] = Hold(tuple(targets), caller, reason, now, end)
        self.note_command(f"hold {name} on {listed(targets)}" + f": {reason}" * bool(reason), caller)
        await self._next_cycle()
        return name

    async def release(self, name: str, caller: str) -> bool:
        """False if there is no such hold."""
        if (hold := self.board.holds.pop(name, None)) is None:
            return False
        self.note_command(f"release {name}, the hold of {hold.who}", caller)
        await self._next_cycle()
        return True

    def answer_standby(self, said: StandbyNews) -> dict[str, object] | None:
        """None while there is nothing to copy, or the loop has stalled, which must not renew the lease."""
        board, link, ticks = self.board, self.board.standby, self._loop.time()
        if not self.healthy or board.store.saved is None:
            return None
        board.outrank(said.generation)
        (generation, text), is_about_us = board.store.saved, said.process == link.process
        if is_about_us:
            is_news = (said.copied, said.trouble) != (link.copied, link.trouble)
            link.heard, link.trouble = max(link.heard, min(said.stamp, ticks)), said.trouble
            link.copied = max(link.copied, min(said.copied, generation))
            if is_news:
                board.nudge.set()
        return {
            "process": link.process,
            "stamp": ticks,
            "lease": self.config.rules.lease,
            "had_state": self._had_state,
            "state": None if is_about_us and said.has == generation else text,
        }

    async def forget(self, link: str, caller: str) -> bool:
        """Stop trying to wake an overdue link or card, as when its router is gone. False if it is none."""
        if (sleeper := self.board.state.switched.get(link)) is None or not sleeper.overdue:
            return False
        self.note_command(f"forget {link}", caller)
        logger.warning("%s had these settings: %s", link, json.dumps(sleeper.settings))
        self.board.forgotten.add(link)
        await self._next_cycle()
        return True

    async def _next_cycle(self) -> None:
        cycle = self.board.state.cycle
        self.board.nudge.set()
        while self.board.state.cycle == cycle and self.healthy:
            await asyncio.sleep(0.01)

    async def _warm_up(self) -> None:
        """What is merely not known yet must not wake the links that an upgrade left asleep."""
        board, give_up = self.board, self._loop.time() + _LONGEST_WARM_UP
        if board.state.sleepers and self.config.schedule.window_at(self._wall_clock()) is None:
            return
        while True:
            self._request_first_plans()
            has_standby = self.config.rules.lease is None or board.standby.heard > -math.inf
            if board.polled and self._measured and self.plans.looked_up and has_standby:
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
            stored = await self.board.flush()
            await self._let_the_standby_copy()
            return stored
        finally:
            self.history.close()
            await self.plans.close()
            await self.proofs.close()
            await self.board.close()

    async def _let_the_standby_copy(self) -> None:
        """Or it would set out to wake what is awake."""
        standby, give_up = self.board.standby, self._loop.time() + _LONGEST_LAST_COPY
        while 0 <= standby.copied < self.board.stored and self._loop.time() < give_up:
            await asyncio.sleep(0.05)

    def _apply(self, setup: Setup) -> None:
        if (
            self.config.keys.telemetry != setup.config.keys.telemetry
            or self.config.topology != setup.config.topology
        ):
            self._measure_now.set()
        self.config, self._telemetry = setup.config, setup.telemetry
        self.token, self.tls = setup.token or make_own_token(self.config.state_dir), setup.tls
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
        self.sized, self.is_unhindered = decision.sized, decision.kind.startswith("open")
        self.doubts = decision.doubts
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

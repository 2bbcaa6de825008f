"""The loop that follows the schedule."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

from mmcfs_daemon.config.loader import Config, load_config
from mmcfs_daemon.config.token import read_token
from mmcfs_daemon.control.controller import alpha_in_force
from mmcfs_daemon.drivers.driver import Driver, Switchboard
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.planning.plans import Plan
from mmcfs_daemon.service.plans import PlanKeeper
from mmcfs_daemon.service.status import Status
from mmcfs_daemon.service.store import PlanStore, Request
from mmcfs_daemon.wording import counted

logger = logging.getLogger(__name__)

# Waits are monotonic and short, and each cycle asks the wall clock anew, so a clock step cannot stall it.
_CYCLE_SECONDS = 1.0
_OVERDUE_SECONDS = 30.0
_FIXED_AT_START = ("listen", "state_dir", "driver")


class Daemon:
    def __init__(
        self,
        config: Config,
        driver: Driver,
        wall_clock: Callable[[], datetime] = lambda: datetime.now(UTC),
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self.config = config
        self.token = read_token(config)
        self.ready = False
        self._wall_clock, self._monotonic = wall_clock, monotonic
        self._switchboard = Switchboard(driver)
        self._nudge = asyncio.Event()
        self._plans = PlanKeeper(PlanStore(config.source.beside(config.keys.state_dir)), self._nudge.set)
        self._reloading = asyncio.Lock()
        self._reload_error: str | None = None
        self._stopping = False
        self._cycled_at, self._now = monotonic(), wall_clock()

    @property
    def healthy(self) -> bool:
        return self._monotonic() - self._cycled_at < _OVERDUE_SECONDS

    @property
    def plans(self) -> dict[float, Plan]:
        return self._plans.ready

    def status(self) -> Status:
        """As of the last cycle, so that the window and the links agree with each other."""
        board = self._switchboard
        return Status(self.config, self._now, board.asleep, board.reason, self.plans, self._reload_error)

    async def run(self) -> None:
        """Follow the schedule until told to stop. However it ends, every link is woken."""
        try:
            self._request_plans()
            while not self._stopping:
                self._nudge.clear()
                self._cycle()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._nudge.wait(), _CYCLE_SECONDS)
        finally:
            self._stopping = True
            self._cycle()
            await self._plans.close()

    def stop(self) -> None:
        self._stopping = True
        self._nudge.set()

    async def reload(self) -> str | None:
        """Read the config and the topology again. A bad file changes nothing, and its error is returned."""
        async with self._reloading:
            try:
                config, token = await asyncio.to_thread(self._read_files)
            except InputError as error:
                self._reload_error = str(error)
                logger.error("kept the running config: %s", error)
                return self._reload_error
            self.config, self.token, self._reload_error = config, token, None
            logger.info("reloaded %s", config.source.path)
            if not self._stopping:
                self._request_plans()
                self._cycle()
            return None

    def _read_files(self) -> tuple[Config, str | None]:
        config = load_config(self.config.source.path)
        for key in _FIXED_AT_START:
            if getattr(config.keys, key) != getattr(self.config.keys, key):
                raise config.source.error("this changes only with a restart", key)
        return config, read_token(config)

    def _request_plans(self) -> None:
        config = self.config
        needed_now = alpha_in_force(config.schedule, self._wall_clock())
        alphas = sorted(config.schedule.alphas, key=lambda alpha: alpha != needed_now)
        self._plans.want([Request(config.topology, alpha, config.settings) for alpha in alphas])

    def _cycle(self) -> None:
        self._cycled_at, self._now = self._monotonic(), self._wall_clock()
        sleepers = {alpha: frozenset(plan.asleep) for alpha, plan in self.plans.items()}
        for decision in self._switchboard.cycle(self.config.schedule, self._now, sleepers, self._stopping):
            if woken := decision.actions.wake:
                logger.info("woke %s: %s", counted(len(woken), "link"), decision.reason)
            if slept := decision.actions.sleep:
                logger.info("put %s to sleep: %s", counted(len(slept), "link"), decision.reason)
        window = self.config.schedule.window_at(self._now)
        self.ready = not self._stopping and (self.ready or window is None or window.alpha in sleepers)

"""A second host, which keeps a copy of the daemon's state, and wakes every link once the daemon is silent.

It only ever wakes. ``control.standby`` has the daemon's side, and says why the two never fight.
"""

import asyncio
import logging
import math
import signal
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from mmcfs_daemon.config.keys import Keys, shared_token
from mmcfs_daemon.config.source import fingerprint
from mmcfs_daemon.control.state import Phase, State
from mmcfs_daemon.drivers.base import make_driver
from mmcfs_daemon.errors import InputError, describe
from mmcfs_daemon.http_calls import HttpError, post, tls_context
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.link import Link
from mmcfs_daemon.service.driver_calls import look_at
from mmcfs_daemon.service.logs.journal import Journal
from mmcfs_daemon.service.logs.relay import notify_systemd
from mmcfs_daemon.service.storage.access import keys_of_access, remember_access, remembered_access
from mmcfs_daemon.service.storage.state_dir import locked
from mmcfs_daemon.service.storage.state_file import StateStore
from mmcfs_daemon.service.switchboard import wait_for_event
from mmcfs_daemon.service.wake_all import board_for, rules_for_waking, wake_on
from mmcfs_daemon.wording import counted

logger = logging.getLogger(__name__)

# Each step towards sleep waits for the next call.
_SECONDS_BETWEEN_CALLS = 0.5
_LONGEST_TROUBLE = 300


class StandbyNews(BaseModel):
    """What the standby says in each call. ``process`` and ``stamp`` are those of the last reply that it got.

    It ``has`` one generation of the state, and has ``copied`` one whose links it has also reached.
    ``generation`` is the last that it used itself, in waking links.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    process: str = ""
    stamp: float = 0.0
    has: int = -1
    copied: int = -1
    generation: int = -1
    trouble: str | None = None


class _Reply(BaseModel):
    process: str
    stamp: float
    lease: float | None
    had_state: bool
    state: str | None


class Standby:
    """The caller holds the lock on its folder. ``notify`` is told whenever it is known to be alive."""

    def __init__(self, config: Keys, notify: Callable[[], None] = lambda: None) -> None:
        self._loop, self._journal, self._notify = asyncio.get_running_loop(), Journal(), notify
        self._use(config)
        self._copy = board_for(self._configs).state
        self._said, self._heard, self._is_in_touch = StandbyNews(), self._loop.time(), False
        self._call_now, self._check_now, self._stops = asyncio.Event(), asyncio.Event(), 0

    def _use(self, config: Keys) -> None:
        assert config.keys.standby
        ca_file, driver = config.keys.tls.ca_file, make_driver(config)
        tls, _ = tls_context(config.source.beside(ca_file) if ca_file else None), shared_token(config)
        self._store = StateStore(config.state_dir, config.driver.type, driver.waking_needs())
        self._config, self._driver, self._tls, self._rules = config, driver, tls, rules_for_waking(config)
        self._url, self._lease = config.keys.standby.daemon.rstrip("/"), config.keys.standby.lease
        self._file = fingerprint(config.source.path)
        self._reached, self._unreached = set[str](), dict[str, Link | Card]()

    @property
    def _configs(self) -> list[Keys]:
        return [self._config, *remembered_access(self._config.state_dir)]

    def stop(self) -> None:
        """A second call gives up waiting for links to wake."""
        self._stops += 1
        self._call_now.set()

    async def run(self) -> None:
        logger.info("standing by for %s, with a lease of %g s", self._url, self._lease)
        checker = asyncio.create_task(self._keep_checking())
        try:
            while not self._stops:
                self._notify()
                self._call_now.clear()
                await self._follow_the_config()
                if reply := await self._call():
                    await self._take(reply)
                elif self._copy.switched and self._loop.time() - self._heard >= self._lease:
                    await self._wake(f"the daemon has been silent for over {self._lease:g} s")
                await wait_for_event(self._call_now, _SECONDS_BETWEEN_CALLS)
        finally:
            checker.cancel()
            await self._driver.close()

    async def _follow_the_config(self) -> None:
        if (now := fingerprint(self._config.source.path)) != self._file:
            self._file, old = now, self._driver
            try:
                self._use(standby_keys(self._config.source.path))
            except InputError as error:
                logger.error("kept the running config: %s", error)
            else:
                logger.info("reloaded %s", self._config.source.path)
                self._said.has = -1
                await old.close()

    async def _call(self) -> _Reply | None:
        url, said = f"{self._url}/api/v1/standby", self._said.model_dump(exclude_none=True)
        try:
            headers = {"Authorization": f"Bearer {shared_token(self._config)}"}
            status, body = await post(url, self._tls, self._lease / 4, params=said, headers=headers)
            if status != 200:
                raise HttpError(f"{url} refused the token" if status == 401 else f"{url} answered {status}")
            return _Reply.model_validate(body)
        except (HttpError, InputError, ValidationError) as error:
            cause = f"{url} is no daemon of mmcfs" if isinstance(error, ValidationError) else str(error)
            self._journal.failed("calling the daemon", [cause])
            self._is_in_touch = False
            return None

    async def _take(self, reply: _Reply) -> None:
        said, self._heard, self._lease = self._said, self._loop.time(), reply.lease or self._lease
        is_another = reply.process != said.process
        if not self._is_in_touch:
            logger.info("in touch with the daemon" + ", whose config has no standby" * (not reply.lease))
        if is_another:
            said.process, said.has, said.copied = reply.process, -1, -1
            self._call_now.set()
        said.stamp, self._is_in_touch = reply.stamp, True
        if reply.state is None:
            return
        try:
            state = self._store.usable(reply.state, self._rules, self._loop.time())
            if is_another and not reply.had_state and self._copy.switched.keys() - state.switched.keys():
                await self._wake("the daemon has started without its state")
            await asyncio.to_thread(self._store.write, reply.state)
            remember_access(self._config)
        except (InputError, OSError) as error:
            said.has = -1
            self._complain(describe(error))
        else:
            self._copy, said.has = state, state.generation
            self._check_now.set()

    async def _keep_checking(self) -> None:
        """A copy is worth nothing unless this host reaches its links: when they are new, and each lease."""
        next_round = -math.inf
        while True:
            await wait_for_event(self._check_now, 1.0 if self._said.trouble else self._lease)
            self._check_now.clear()
            copy, process = self._copy, self._said.process
            if self._said.has < 0 or not self._is_in_touch:
                continue
            if self._loop.time() >= next_round:
                self._reached, next_round = set(), self._loop.time() + self._lease
            trouble = await self._why_unreachable(copy)
            if self._said.has >= 0 and process == self._said.process:
                self._complain(trouble)
                self._said.copied = self._said.copied if trouble else copy.generation
                self._call_now.set()

    async def _why_unreachable(self, copy: State) -> str | None:
        """What it has failed to reach is tried on, though the daemon has given up putting that to sleep."""
        sleeping = {name: each.unit for name, each in copy.switched.items() if each.phase is not Phase.WAKING}
        self._reached &= sleeping.keys()
        units = self._unreached | sleeping
        due = [units[name] for name in sorted(units.keys() - copy.dark - self._reached)]
        found = await look_at(self._driver, self._rules, copy, due) if due else {}
        errors = {name: each for name, each in found.items() if isinstance(each, str)}
        self._reached |= found.keys() - errors.keys()
        self._unreached = {name: units[name] for name in errors}
        return next(iter(errors.values()), None)

    def _complain(self, trouble: str | None) -> None:
        self._said.trouble = trouble and trouble[:_LONGEST_TROUBLE]
        self._journal.failed("standing by", filter(None, [trouble]))

    async def _wake(self, why: str) -> None:
        """What is not confirmed stays in the copy, for the next try."""

        def give_up() -> bool:
            self._notify()
            return self._stops > 1

        logger.warning("taking over, to wake %s: %s", counted(len(self._copy.sleepers), "link"), why)
        board = board_for(self._configs)
        board.outrank(self._said.generation)
        outcome = await wake_on(board, why, give_up)
        self._copy, self._said.has, self._said.generation = board.state, -1, board.state.generation
        for failure in outcome.failures(holding=False):
            logger.error("%s", failure)
        if not board.state.switched:
            logger.info("no link or card is left asleep")


def standby_keys(path: Path) -> Keys:
    """Its folder is one of its own in ``state_dir``, so that no daemon takes the copy for its state."""
    config = keys_of_access(path)
    if config.keys.standby is None:
        raise config.source.error("say where the daemon is, like {daemon: https://host:9470}", "standby")
    folder = str(config.state_dir.absolute() / "standby")
    return replace(config, keys=config.keys.model_copy(update={"state_dir": folder}))


async def stand_by(path: Path) -> None:
    config = standby_keys(path)
    with locked(config.state_dir):
        standby = Standby(config, lambda: notify_systemd("WATCHDOG=1"))
        for ending in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(ending, standby.stop)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        notify_systemd("READY=1")
        await standby.run()
    logger.info("stopped")

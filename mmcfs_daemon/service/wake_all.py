"""Waking everything: when the daemon stops, and in its place when it is dead."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

from mmcfs_daemon.config.keys import Keys
from mmcfs_daemon.config.loader import rules_of
from mmcfs_daemon.control.controller import Decision
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.control.schedule import Schedule
from mmcfs_daemon.control.state import Mode
from mmcfs_daemon.drivers.base import make_driver
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.plans.settings import Settings
from mmcfs_daemon.service.storage.state_dir import WAKING, locked
from mmcfs_daemon.service.storage.state_file import StateStore
from mmcfs_daemon.service.switchboard import Switchboard
from mmcfs_daemon.service.wake_outcome import WakeOutcome
from mmcfs_daemon.wording import listed

logger = logging.getLogger(__name__)


async def wake_everything(
    board: Switchboard, cycle: Callable[[], Decision], give_up: Callable[[], bool]
) -> None:
    """Until each link is awake or overdue. Those left stay in the stored state, for the next try."""
    while True:
        decision = cycle()
        if all(sleeper.overdue for sleeper in decision.state.switched.values()) or give_up():
            break
        await board.rest(decision.again)
    if board.state.switched:
        logger.error("not confirmed awake: %s; run mmcfs wake-all", listed(sorted(board.state.switched)))


async def wake_without_daemon(configs: Sequence[Keys], pause: bool, caller: str) -> WakeOutcome:
    with locked(configs[0].state_dir, even_read_only=True) as lock:
        lock.publish(WAKING)
        board = board_for(configs)
        board.mode = Mode.WAKE_ALL if pause else board.mode
        board.history.command("wake-all" + " --after-stop" * (not pause), caller, board.wall)
        return await wake_on(board, "wake-all was run")


async def wake_on(board: Switchboard, why: str, give_up: Callable[[], bool] = lambda: False) -> WakeOutcome:
    """From the board's start to its close."""
    left_down: list[str] = []

    def cycle() -> Decision:
        decision = board.cycle(datetime.now(UTC), leaving=why)
        left_down.extend(
            link for each in decision.transitions if each.to.endswith("down") for link in each.links
        )
        return decision

    others_down = board.state.down - board.state.sleepers.keys()
    board.start()
    try:
        await wake_everything(board, cycle, give_up)
        stored = await board.flush()
    finally:
        await board.close()
    return WakeOutcome(
        unconfirmed=sorted(board.state.switched),
        left_down=sorted(left_down),
        others_down=sorted(others_down),
        state_lost=board.state.lost,
        store_error=None if stored else board.store_error or "the disk does not answer",
    )


def rules_for_waking(config: Keys) -> Rules:
    """It needs no topology, since the state has each link's ports."""
    return rules_of(config, Schedule(()), Topology([]), Settings())


def board_for(configs: Sequence[Keys]) -> Switchboard:
    """With the first of the configs whose driver can undo what is stored."""
    config, *others = configs
    rules, wall = rules_for_waking(config), datetime.now(UTC)
    try:
        driver = make_driver(config)
        store = StateStore(config.state_dir, config.driver.type, driver.waking_needs())
        return Switchboard(
            driver, store, rules, store.load(rules, wall, asyncio.get_running_loop().time()), wall
        )
    except InputError as error:
        if not others:
            raise
        logger.warning("using the driver as the last daemon had it, since %s", error)
        return board_for(others)

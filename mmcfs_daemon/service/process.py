"""The daemon as a process: signals, the listening socket, and a clean exit."""

import asyncio
import logging
import os
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from mmcfs_daemon.config.loader import load_config
from mmcfs_daemon.config.values import Address
from mmcfs_daemon.drivers.dry_run import DryRunDriver
from mmcfs_daemon.errors import FilePath
from mmcfs_daemon.service.daemon import Daemon
from mmcfs_daemon.service.routes import application
from mmcfs_daemon.wording import counted

logger = logging.getLogger(__name__)


async def serve(config_path: FilePath) -> None:
    loop = asyncio.get_running_loop()
    hangup = asyncio.Event()
    # Before the config is read, so that an edit made during start-up is never missed.
    loop.add_signal_handler(signal.SIGHUP, hangup.set)
    daemon = Daemon(load_config(config_path), DryRunDriver())
    async with listening(daemon) as address, asyncio.TaskGroup() as tasks:
        for ending in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(ending, daemon.stop)
        links = counted(len(daemon.config.topology.links), "link")
        logger.info("listening on http://%s for %s; the dry-run driver touches no device", address, links)
        reloader = tasks.create_task(_reload_when(hangup, daemon))
        await daemon.run()
        reloader.cancel()
    logger.info("stopped")


@asynccontextmanager
async def listening(daemon: Daemon) -> AsyncIterator[Address]:
    wanted = daemon.config.keys.listen
    runner = web.AppRunner(application(daemon), access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, wanted.host, wanted.port).start()
        except (OSError, UnicodeError) as error:
            code = getattr(error, "errno", None) or 0
            reason = os.strerror(code).lower() if code > 0 else "no such host"
            raise daemon.config.source.error(f"cannot listen on {wanted}: {reason}", "listen") from None
        yield Address(*runner.addresses[0][:2])
    finally:
        await runner.cleanup()


async def _reload_when(hangup: asyncio.Event, daemon: Daemon) -> None:
    while await hangup.wait():
        hangup.clear()
        await daemon.reload()

"""The daemon as a process: its signals, the listening socket, and a clean exit."""

import asyncio
import gc
import logging
import os
import resource
import signal
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any

from aiohttp import web

from mmcfs_daemon.config.daemon_keys import DRY_RUN
from mmcfs_daemon.config.source import Fingerprints
from mmcfs_daemon.config.values import Address
from mmcfs_daemon.errors import FilePath
from mmcfs_daemon.service.daemon import Daemon
from mmcfs_daemon.service.http.client import page_url
from mmcfs_daemon.service.http.routes import BROKEN_REQUEST, application
from mmcfs_daemon.service.logs.relay import notify_systemd
from mmcfs_daemon.service.setup import load_setup
from mmcfs_daemon.service.storage.state_dir import Lock
from mmcfs_daemon.wording import counted

logger = logging.getLogger(__name__)
_http_logger = logging.getLogger(f"{__name__}.http")
# A malformed request is the client's problem, and its bytes may hold the token.
_http_logger.addFilter(lambda record: not isinstance(record.exc_info and record.exc_info[1], BROKEN_REQUEST))

# Well below the usual limit on open files, which the state and the drivers need too.
MOST_CONNECTIONS = 128
_OPEN_FILES = 10240
_HANDSHAKE_SECONDS = 5.0


async def serve(
    config_path: FilePath, lock_on: Callable[[Path], Lock], stop_asked: Callable[[], bool]
) -> bool:
    """False if it leaves a link that should be awake. ``stop_asked`` tells of a signal during start-up."""
    loop = asyncio.get_running_loop()
    hangup = asyncio.Event()
    # Before the config is read, so that an edit made during start-up is never missed.
    loop.add_signal_handler(signal.SIGHUP, hangup.set)
    _allow_more_open_files()
    files: Fingerprints = {}
    setup = load_setup(config_path, files=files)
    lock = lock_on(setup.config.state_dir)
    daemon = Daemon(setup, files)
    # Each full collection would otherwise stop the loop for 0.1 s, to look through the libraries again.
    gc.collect()
    gc.freeze()
    for ending in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(ending, _stop, daemon, ending.name)
    if stop_asked():
        daemon.stop()
    async with listening(daemon) as address:
        lock.publish("https://" * bool(daemon.tls) + str(address))
        _greet(daemon, address)
        reloader = asyncio.create_task(_reload_when(hangup, daemon))
        notify_systemd("READY=1")
        clean = await daemon.run()
        reloader.cancel()
    logger.info("stopped")
    return clean


def _stop(daemon: Daemon, caller: str) -> None:
    daemon.note_command("stop", caller)
    daemon.stop()


def _allow_more_open_files() -> None:
    """A driver may talk to hundreds of devices at once."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    most = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))


def _greet(daemon: Daemon, address: Address) -> None:
    config = daemon.config
    links, driver = counted(len(config.topology.links), "link"), config.driver.type
    acts = "touches no device" if driver == DRY_RUN else "switches real links"
    scheme = "https" if daemon.tls else "http"
    logger.info("listening on %s://%s for %s; the %s driver %s", scheme, address, links, driver, acts)
    logger.info("the page is at %s", page_url(address, scheme))
    if not config.rules.guard.measured and (driver != DRY_RUN or config.keys.guard.model_fields_set):
        logger.warning("there is no telemetry, so links sleep whatever their load")


@asynccontextmanager
async def listening(daemon: Daemon) -> AsyncIterator[Address]:
    wanted = daemon.config.keys.listen
    # No route reads a body, and unpacking one would let any client keep the loop busy.
    runner = web.AppRunner(
        application(daemon), access_log=None, logger=_http_logger, shutdown_timeout=1, auto_decompress=False
    )
    await runner.setup()
    handlers = runner.server
    assert handlers is not None

    def close_oldest() -> None:
        """So that clients that never finish a request cannot crowd out a scrape."""
        for connection in handlers.connections[:-MOST_CONNECTIONS]:
            if connection.transport:
                connection.transport.abort()

    def accept() -> asyncio.Protocol:
        # A moment later, when this connection is counted too.
        asyncio.get_running_loop().call_later(0.01, close_oldest)
        return handlers()

    def present_the_latest_certificate(connection: Any, *_: object) -> None:
        connection.context = daemon.tls

    if daemon.tls:
        daemon.tls.sni_callback = present_the_latest_certificate
    tls = {"ssl": daemon.tls, "ssl_handshake_timeout": _HANDSHAKE_SECONDS} if daemon.tls else dict[str, Any]()
    try:
        try:
            server = await asyncio.get_running_loop().create_server(accept, wanted.host, wanted.port, **tls)
        except (OSError, UnicodeError) as error:
            code = getattr(error, "errno", None) or 0
            reason = os.strerror(code).lower() if code > 0 else "no such host"
            raise daemon.config.source.error(f"cannot listen on {wanted}: {reason}", "listen") from None
        try:
            yield Address(*server.sockets[0].getsockname()[:2])
        finally:
            server.close()
    finally:
        await runner.cleanup()


async def _reload_when(hangup: asyncio.Event, daemon: Daemon) -> None:
    while await hangup.wait():
        hangup.clear()
        daemon.note_command("reload", "SIGHUP")
        await daemon.reloader.reload()

"""The page's replies. However many pages are open, the control loop does the work of one."""

import asyncio
import hashlib
import json
import logging
import math
from string import Template

from aiohttp import web

from mmcfs_daemon.errors import describe
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.planning.runtime.processes import NICENESS, Channel, Child, ChildEndedError, lower_priority
from mmcfs_daemon.service.daemon import Daemon
from mmcfs_daemon.service.http.page.snapshot import snapshot
from mmcfs_daemon.views.map.data import MAP_CSS, MAP_HTML, MAP_JS, allowing, network_data, policy, text_of

logger = logging.getLogger(__name__)

_SNAPSHOT_SECONDS = 1.0
_RETRY_SECONDS = 60.0
_STYLE, _SCRIPT = MAP_CSS + text_of(__package__, "page.css"), MAP_JS + text_of(__package__, "page.js")
_DOCUMENT = Template(text_of(__package__, "page.html")).substitute(style=_STYLE, script=_SCRIPT, map=MAP_HTML)
_POLICY = policy(_SCRIPT, f"style-src {allowing(_STYLE)}", "connect-src 'self'", "frame-ancestors 'none'")
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


def asks_for_html(request: web.Request) -> bool:
    """By name, as a browser does. ``*/*`` is curl."""
    for offer in request.headers.get("Accept", "").lower().replace(" ", "").split(","):
        kind, *parameters = offer.split(";")
        if kind == "text/html":
            return not any(each.rstrip("0.") == "q=" for each in parameters)
    return False


class Page:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._snapshot, self._taken_at = b"", -math.inf
        self._topology: Topology | None = None
        self._drawing: asyncio.Task[None] | None = None
        self._version: str | None = None
        self._map, self._map_note = b"", ""

    def document(self) -> web.Response:
        headers = _HEADERS | {"Content-Security-Policy": _POLICY, "Referrer-Policy": "no-referrer"}
        return web.Response(text=_DOCUMENT, content_type="text/html", headers=headers)

    async def snapshot(self, _: web.Request) -> web.Response:
        if (now := asyncio.get_running_loop().time()) - self._taken_at >= _SNAPSHOT_SECONDS:
            self._follow_topology()
            told = snapshot(self._daemon, now) | {"map": self._version, "map_note": self._map_note}
            self._snapshot, self._taken_at = _as_json(told), now
        return _reply(self._snapshot)

    async def map(self, _: web.Request) -> web.Response:
        self._follow_topology()
        return _reply(self._map) if self._version else _reply(_as_json({"error": self._map_note}), 503)

    async def close(self, _: web.Application) -> None:
        if self._drawing:
            self._drawing.cancel()
            await asyncio.wait([self._drawing])

    def _follow_topology(self) -> None:
        """Nothing is laid out until a page asks."""
        topology = self._daemon.config.topology
        if topology is not self._topology and topology != self._topology:
            if self._drawing:
                self._drawing.cancel()
            self._version, self._map_note = None, "Laying out the map…"
            self._drawing = asyncio.create_task(self._draw(topology))
        self._topology = topology

    async def _draw(self, topology: Topology) -> None:
        while True:
            try:
                self._version, self._map = await _drawn_elsewhere(topology)
            except (ChildEndedError, OSError) as error:
                logger.warning("could not lay out the page's map: %s", describe(error))
                self._map_note = "The map could not be laid out; the log says why. Trying again in a minute."
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                self._map_note = ""
                return


async def _drawn_elsewhere(topology: Topology) -> tuple[str, bytes]:
    """In another process: a thread would compete with the control loop for the interpreter."""
    child = await asyncio.to_thread(Child, _draw_in_child, topology)
    try:
        while (drawn := child.receive(0)) is None:
            await asyncio.sleep(0.1)
        version, body = drawn
        return version, body
    finally:
        await asyncio.to_thread(child.close)


def _draw_in_child(channel: Channel, topology: Topology) -> None:
    lower_priority(NICENESS)
    network = network_data(topology)
    version = hashlib.sha256(_as_json(network)).hexdigest()[:16]
    channel.send((version, _as_json(network | {"version": version})))


def _as_json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":"), allow_nan=False).encode()


def _reply(body: bytes, status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, content_type="application/json", headers=_HEADERS)

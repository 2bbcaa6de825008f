"""Reaching a running daemon from the command line. Light to import, since it may be an emergency."""

import json
import time
import urllib.error
import urllib.request
from contextlib import suppress
from http.client import HTTPException
from typing import Any

from mmcfs_daemon.config.keys import TOKEN_VARIABLE, Keys, read_token
from mmcfs_daemon.config.values import Address
from mmcfs_daemon.service.storage.state_dir import WAKING, holder_of, own_token

_PATIENCE = 15.0
# A daemon that is starting acts on nothing but wake-all for up to 20 s, and then waits for its disk.
_PATIENCE_FOR_A_CHANGE = 35.0
_SECONDS_BETWEEN_TRIES = 0.1
_ANY_HOST = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class DaemonError(Exception):
    """The daemon is there, and did not do what was asked."""


class NoDaemonError(DaemonError):
    pass


class NoStateError(DaemonError):
    """There is no daemon, nor any record of what one did."""


class WakingError(DaemonError):
    """There is no daemon, but another ``wake-all`` is at work."""


class UnstoredError(DaemonError):
    """What was asked is in force, but a restart would lose it."""


def call(config: Keys, route: str, post: bool = False) -> dict[str, Any]:
    """The daemon's status, after it has done what the route asks."""
    give_up = time.monotonic() + _PATIENCE
    while True:
        address, pid = _locate(config)
        try:
            return _request(config, address, route, post)
        except (OSError, HTTPException, ValueError) as error:
            never_sent = isinstance(getattr(error, "reason", None), ConnectionRefusedError)
        if pid is None:
            raise NoDaemonError(f"no daemon answers at {address}")
        # A process that is starting or ending holds the lock without listening.
        time.sleep(_SECONDS_BETWEEN_TRIES)
        if not never_sent or time.monotonic() > give_up:
            _locate(config)  # Raises if it has ended meanwhile.
            cause = f"process {pid} holds the state and does not answer at {address}"
            late = ", though it may yet do what was asked" if post and not never_sent else ""
            raise DaemonError(f"{cause}{late}; if it hangs, end it with kill -9 and run mmcfs wake-all")


def page_url(address: Address) -> str:
    """
    >>> page_url(Address("0.0.0.0", 9470))
    'http://127.0.0.1:9470/'
    """
    host, port = address
    return f"http://{Address(_ANY_HOST.get(host, host), port)}/"


def page_of(config: Keys) -> str:
    return page_url(_locate(config)[0])


def _request(config: Keys, address: Address, route: str, post: bool) -> dict[str, Any]:
    token = (read_token(config) or own_token(config.state_dir)) if post else None
    request = urllib.request.Request(f"http://{address}/api/v1/{route}", method="POST" if post else "GET")
    if token:
        request.add_unredirected_header("Authorization", f"Bearer {token}".encode().decode("latin-1"))
    # No proxy: it would see the token, and cannot reach loopback anyway.
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    patience = _PATIENCE_FOR_A_CHANGE if post and route != "wake-all" else _PATIENCE
    try:
        with direct.open(request, timeout=patience) as reply:
            document = json.load(reply)
    except urllib.error.HTTPError as refusal:
        raise (UnstoredError if refusal.code == 507 else DaemonError)(_refusal(refusal, config)) from None
    if not isinstance(document, dict) or not {"mode", "asleep"} <= document.keys():
        raise ValueError("another program has this address")
    return document


def _locate(config: Keys) -> tuple[Address, str | None]:
    """The lock knows better than the config, which may have been edited or may ask for any free port."""
    (host, port), pid = config.keys.listen, None
    not_running = f'the daemon is not running: no process holds its state folder, "{config.state_dir}"'
    with suppress(OSError):
        if (holder := holder_of(config.state_dir)) is None:
            raise NoDaemonError(not_running)
        if holder.address == WAKING:
            raise WakingError(f"no daemon is running, and process {holder.pid} is waking its links")
        pid, (named, _, number) = holder.pid, holder.address.rpartition(":")
        if number.isdecimal():
            host, port = named.strip("[]"), int(number)
    if not port and pid is None:
        raise NoDaemonError(not_running)
    return Address(_ANY_HOST.get(host, host), port), pid


def _refusal(reply: urllib.error.HTTPError, config: Keys) -> str:
    with reply:
        text = reply.read(4096).decode(errors="replace").strip()
    if reply.code == 401:
        places = f"token_file, {TOKEN_VARIABLE} or {config.state_dir / 'token'}"
        return f"the daemon refused the token; this command reads it from {places}"
    with suppress(ValueError, KeyError, TypeError):
        text = json.loads(text)["error"]
    return text

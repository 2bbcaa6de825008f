"""Reaching a running daemon from the command line. Light to import, since it may be an emergency."""

import json
import urllib.error
import urllib.request
from contextlib import suppress
from http.client import HTTPException
from typing import Any

from mmcfs_daemon.config.keys import Keys
from mmcfs_daemon.config.token import TOKEN_VARIABLE, read_token
from mmcfs_daemon.config.values import Address
from mmcfs_daemon.service.storage.state_dir import WAKING, holder_of, own_token

_PATIENCE = 15.0
_ANY_HOST = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class DaemonError(Exception):
    """The daemon is there, and did not do what was asked."""


class NoDaemonError(DaemonError):
    pass


class WakingError(DaemonError):
    """There is no daemon, but another ``wake-all`` is at work."""


class UnstoredError(DaemonError):
    """What was asked is in force, but a restart would lose it."""


def call(config: Keys, route: str, post: bool = False) -> dict[str, Any]:
    address, pid = _locate(config)
    token = (read_token(config) or own_token(config.state_dir)) if post else None
    request = urllib.request.Request(f"http://{address}/api/v1/{route}", method="POST" if post else "GET")
    if token:
        request.add_unredirected_header("Authorization", f"Bearer {token}".encode().decode("latin-1"))
    # No proxy: it would see the token, and cannot reach loopback anyway.
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(request, timeout=_PATIENCE) as reply:
            document: dict[str, Any] = json.load(reply)
    except urllib.error.HTTPError as refusal:
        raise (UnstoredError if refusal.code == 507 else DaemonError)(_refusal(refusal, config)) from None
    except (OSError, HTTPException, ValueError):
        if pid is None:
            raise NoDaemonError(f"no daemon answers at {address}") from None
        cause = f"process {pid} holds the state and does not answer at {address}"
        raise DaemonError(f"{cause}; if it hangs, end it with kill -9 and run mmcfs wake-all") from None
    return document


def _locate(config: Keys) -> tuple[Address, str | None]:
    """The lock knows better than the config, which may have been edited or may ask for any free port."""
    (host, port), pid = config.keys.listen, None
    with suppress(OSError):
        if (holder := holder_of(config.state_dir)) is None:
            raise NoDaemonError(f"no daemon is running on {config.state_dir}")
        if holder.address == WAKING:
            raise WakingError(f"no daemon is running, and process {holder.pid} is waking its links")
        pid, (named, _, number) = holder.pid, holder.address.rpartition(":")
        if number.isdecimal():
            host, port = named.strip("[]"), int(number)
    if not port and pid is None:
        raise NoDaemonError(f"no daemon is running on {config.state_dir}")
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

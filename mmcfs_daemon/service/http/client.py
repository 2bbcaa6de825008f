"""Reaching a running daemon from the command line. Light to import, since it may be an emergency."""

import getpass
import json
import os
import socket
import ssl
import time
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import Any, NamedTuple
from urllib.parse import urlencode, urlsplit

from mmcfs_daemon.config.keys import TOKEN_VARIABLE, Keys, read_token
from mmcfs_daemon.config.values import Address
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.http_calls import tls_context
from mmcfs_daemon.service.storage.state_dir import WAKING, Holder, holder_of, own_token

_PATIENCE = 15.0
# A daemon that is starting acts on nothing but wake-all for up to 20 s, and then waits for its disk.
_PATIENCE_FOR_A_CHANGE = 35.0
_SECONDS_BETWEEN_TRIES = 0.1
# From the start of mmcfs run until it holds the lock, beyond what this command has taken itself.
_GRACE = 2.0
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


class _Place(NamedTuple):
    """``pid`` is of the process that holds the state on this host."""

    url: str
    pid: str | None


def caller() -> str:
    try:
        user = os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        user = f"user {os.getuid()}"
    return f"{user}@{socket.gethostname()}"


def call(config: Keys, route: str, post: bool = False, **query: str | list[str]) -> dict[str, Any]:
    """The daemon's status, after it has done what the route asks."""
    give_up = time.monotonic() + _PATIENCE
    path = (
        f"api/v1/{route}?{urlencode(query | {'caller': caller()}, True, errors='replace')}"
        if post
        else f"api/v1/{route}"
    )
    while True:
        url, pid = _locate(config, _GRACE * (route != "wake-all"))
        address = urlsplit(url).netloc
        try:
            return _request(
                config,
                url + path,
                post,
                _PATIENCE_FOR_A_CHANGE if post and route != "wake-all" else _PATIENCE,
            )
        except ssl.SSLCertVerificationError as error:
            way_out = "see tls.ca_file and tls.name, or end the daemon and run mmcfs wake-all"
            raise DaemonError(
                f"the certificate at {address} is not trusted: {error.verify_message}; {way_out}"
            ) from None
        except InputError:
            raise
        except (OSError, HTTPException, ValueError) as error:
            never_sent = isinstance(error, ConnectionRefusedError)
        if pid is None:
            raise NoDaemonError(f"no daemon answers at {address}")
        # A process that is starting or ending holds the lock without listening.
        time.sleep(_SECONDS_BETWEEN_TRIES)
        if not never_sent or time.monotonic() > give_up:
            _locate(config)  # Raises if it has ended meanwhile.
            cause = f"process {pid} holds the state and does not answer at {address}"
            late = ", though it may yet do what was asked" if post and not never_sent else ""
            raise DaemonError(f"{cause}{late}; if it hangs, end it with kill -9 and run mmcfs wake-all")


def page_url(address: Address, scheme: str = "http") -> str:
    """
    >>> page_url(Address("0.0.0.0", 9470))
    'http://127.0.0.1:9470/'
    """
    host, port = address
    return f"{scheme}://{Address(_ANY_HOST.get(host, host), port)}/"


def page_of(config: Keys) -> str:
    return _locate(config).url


def _request(config: Keys, url: str, post: bool, patience: float) -> dict[str, Any]:
    """Through no proxy, which would see the token, and cannot reach loopback anyway."""
    token, parts = (read_token(config) or own_token(config.state_dir)) if post else None, urlsplit(url)
    headers = {"Authorization": f"Bearer {token}".encode()} if token else {}
    host, is_secure = parts.hostname or "", parts.scheme == "https"
    with closing(
        HTTPConnection(host, parts.port if parts.port is not None else 443 if is_secure else 80, patience)
    ) as connection:
        connection.connect()
        if is_secure:
            connection.sock = _verified(connection.sock, config, host)
        connection.request("POST" if post else "GET", f"{parts.path}?{parts.query}", headers=headers)
        if (reply := connection.getresponse()).status != 200:
            raise {400: InputError, 507: UnstoredError}.get(reply.status, DaemonError)(
                _refusal(reply, config)
            )
        document = json.load(reply)
    if not isinstance(document, dict) or not ({"mode", "asleep"} <= document.keys() or "history" in document):
        raise ValueError("another program has this address")
    return document


def _verified(channel: socket.socket, config: Keys, host: str) -> ssl.SSLSocket:
    """On its own host the daemon is reached by an address, which its certificate need not name."""
    keys, standby = config.keys.tls, config.keys.standby
    name = keys.name or (standby and urlsplit(standby.daemon).hostname) or host
    trusted = tls_context(config.source.beside(keys.ca_file) if keys.ca_file else None)
    return trusted.wrap_socket(channel, server_hostname=name)


def _locate(config: Keys, grace: float = 0.0) -> _Place:
    """The lock knows better than the config, which may have been edited or may ask for any free port.

    A daemon that was started a moment ago has ``grace`` seconds to take it.
    """
    keys, give_up = config.keys, time.monotonic() + grace
    holder, is_known = _holder(config)
    while holder is None and time.monotonic() < give_up:
        time.sleep(_SECONDS_BETWEEN_TRIES)
        holder, is_known = _holder(config)
    url = page_url(keys.listen, "https" if keys.tls.certificate_file else "http")
    if holder and holder.address == WAKING:
        raise WakingError(f"no daemon is running, and process {holder.pid} is waking its links")
    if holder:
        scheme, _, address = holder.address.rpartition("://")
        host, _, port = address.rpartition(":")
        return _Place(
            page_url(Address(host.strip("[]"), int(port)), scheme or "http") if port.isdecimal() else url,
            holder.pid,
        )
    if keys.standby:
        return _Place(f"{keys.standby.daemon.rstrip('/')}/", None)
    if is_known or not keys.listen.port:
        raise NoDaemonError(
            f'the daemon is not running: no process holds its state folder, "{config.state_dir}"'
        )
    return _Place(url, None)


def _holder(config: Keys) -> tuple[Holder | None, bool]:
    """And whether the lock could be looked at."""
    try:
        return holder_of(config.state_dir), True
    except OSError:
        return None, False


def _refusal(reply: HTTPResponse, config: Keys) -> str:
    text = reply.read(4096).decode(errors="replace").strip()
    if reply.status == 401:
        places = f"token_file, {TOKEN_VARIABLE} or {config.state_dir / 'token'}"
        return f"the daemon refused the token; this command reads it from {places}"
    with suppress(ValueError, KeyError, TypeError):
        text = json.loads(text)["error"]
    return text

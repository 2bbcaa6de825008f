"""One device's NETCONF session: logging in, requests and their replies. It blocks, so it runs in a thread."""

import logging
import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import paramiko
from ncclient import NCClientError, manager
from ncclient.operations import RaiseMode, TimeoutExpiredError
from ncclient.transport import SSHSession
from ncclient.transport.errors import SSHUnknownHostError
from ncclient.xml_ import to_ele

from mmcfs_daemon.config.source import read_secret
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.devices import DeviceUnavailableError
from mmcfs_daemon.drivers.netconf.host_keys import HostKeys
from mmcfs_daemon.drivers.netconf.templates import Element
from mmcfs_daemon.errors import InputError, describe
from mmcfs_daemon.wording import listed

logger = logging.getLogger(__name__)

# They log every message, and a traceback for each error that is reported here anyway.
for library in ("ncclient", "paramiko"):
    logging.getLogger(library).setLevel(logging.CRITICAL)

# What a connection that is broken or silent raises.
FAULTS = (NCClientError, paramiko.SSHException, OSError, EOFError)
_MOST_WARNINGS_LOGGED = 100


@dataclass(frozen=True)
class Login:
    host: str
    port: int
    user: str
    known_hosts: Path
    key_file: Path | None
    password_file: Path | None


class RefusalError(DriverError):
    """A reply with one error or several."""

    def __init__(self, errors: Sequence[Element]) -> None:
        super().__init__(f"the device refused: {listed(list(dict.fromkeys(map(_said, errors))), most=3)}")
        self.tags = {_leaf(error, "error-tag") for error in errors}


class _SshSession(SSHSession):  # type: ignore[misc]
    """Trusts the keys that it is given, where ncclient would read the user's own known_hosts."""

    def __init__(self, handler: Any, keys: HostKeys) -> None:
        super().__init__(handler)
        self._host_keys = keys

    def load_known_hosts(self, filename: str | None = None) -> None:
        pass


class Session:
    def __init__(self, login: Login) -> None:
        self._login = login
        self._socket: socket.socket | None = None
        self._ssh: _SshSession | None = None
        self._manager: Any = None
        self._deadline = 0.0
        self._abandoned = False
        self._warnings: set[str] = set()

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """After any fault the connection is dropped, which frees its locks and discards its edits."""
        self._deadline = deadline
        try:
            if self._manager is None or not self._manager.connected:
                self._connect()
            yield
        except FAULTS as error:
            self.close()
            late = time.monotonic() >= self._deadline
            raise DeviceUnavailableError("no answer in time" if late else describe(error)) from None

    def allow(self, seconds: float) -> None:
        """Move the deadline to so long from now."""
        self._deadline = time.monotonic() + seconds

    def offers(self, capability: str) -> bool:
        return capability in self._manager.server_capabilities

    def request(self, operation: str, **arguments: Any) -> Element:
        """The reply, read here since ncclient heeds only its first error and drops data beside a warning."""
        self._manager.timeout = self._remaining()
        try:
            reply = to_ele(getattr(self._manager, operation)(**arguments).xml)
        except TimeoutExpiredError:
            raise TimeoutError from None
        errors = []
        for report in reply.iter("{*}rpc-error"):
            if _leaf(report, "error-severity") == "warning":
                self._warn(_said(report))
            else:
                errors.append(report)
        if errors:
            raise RefusalError(errors)
        return reply

    def config(self, subtree: Element) -> Element:
        reply = self.request("get_config", source="running", filter=("subtree", subtree))
        if (data := reply.find("{*}data")) is None:
            raise DriverError("its reply to get-config has no data")
        return data

    def state(self, subtree: str | Element) -> Element | None:
        """None where the device does not have that part of the model."""
        with suppress(RefusalError):
            return self.request("get", filter=("subtree", subtree)).find("{*}data")
        return None

    def abandon(self) -> None:
        """From any thread: end the request under way, and refuse later ones."""
        self._abandoned = True
        self._hang_up()

    def close(self) -> None:
        # close_session would wait for an answer from a device that may be hanging.
        self._hang_up()
        for part in (self._ssh, self._socket):
            if part is not None:
                with suppress(Exception):
                    part.close()
        self._socket = self._ssh = self._manager = None

    def _hang_up(self) -> None:
        if (connection := self._socket) is not None:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _warn(self, warning: str) -> None:
        if warning not in self._warnings and len(self._warnings) < _MOST_WARNINGS_LOGGED:
            self._warnings.add(warning)
            logger.warning("%s warns: %s", self._login.host, warning)

    def _remaining(self) -> float:
        if (seconds := self._deadline - time.monotonic()) <= 0 or self._abandoned:
            raise TimeoutError
        return seconds

    def _connect(self) -> None:
        self.close()
        login = self._login
        try:
            keys = HostKeys(login.known_hosts, login.host, login.port)
            password = read_secret(login.password_file) if login.password_file else None
        except (DriverError, InputError) as error:
            raise DeviceUnavailableError(str(error)) from None
        handler = manager.make_device_handler(None)
        self._socket = socket.create_connection((login.host, login.port), self._remaining())
        self._ssh = _SshSession(handler, keys)
        # Some steps of logging in have no time limit of their own, and would hold this thread for ever.
        watchdog = threading.Timer(self._remaining(), self._hang_up)
        watchdog.start()
        try:
            self._ssh.connect(
                host=login.host,
                port=login.port,
                sock=self._socket,
                username=login.user,
                password=password,
                key_filename=str(login.key_file) if login.key_file else None,
                hostkey_verify=True,
                allow_agent=False,
                look_for_keys=False,
                timeout=self._remaining(),
            )
        except SSHUnknownHostError:
            self.close()
            raise DeviceUnavailableError(f"its host key differs from those in {login.known_hosts}") from None
        finally:
            watchdog.cancel()
        self._manager = manager.Manager(self._ssh, handler, raise_mode=RaiseMode.NONE)


def _leaf(report: Element, name: str) -> str:
    return " ".join((report.findtext(f"{{*}}{name}") or "").split())


def _said(report: Element) -> str:
    message = _leaf(report, "error-message")[:200] or "without a message"
    return f"{tag}, {message}" if (tag := _leaf(report, "error-tag")) else message

"""One device's NETCONF session. It blocks, so each runs in a thread of its own."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import paramiko
from ncclient import NCClientError, manager
from ncclient.operations import RPCError
from ncclient.transport.errors import SSHUnknownHostError

from mmcfs_daemon.config.source import read_secret
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.netconf.templates import Element
from mmcfs_daemon.errors import describe

# They log every message, and a traceback for each error that is reported here anyway.
for library in ("ncclient", "paramiko"):
    logging.getLogger(library).setLevel(logging.CRITICAL)


@dataclass(frozen=True)
class Login:
    host: str
    port: int
    user: str
    known_hosts: Path
    key_file: Path | None
    password_file: Path | None


class Session:
    def __init__(self, login: Login) -> None:
        self._login = login
        self._manager: Any = None
        self._deadline = 0.0

    @contextmanager
    def until(self, deadline: float) -> Iterator[None]:
        """After any fault the connection is dropped, which frees its locks and discards its edits."""
        self._deadline = deadline
        try:
            if self._manager is None or not self._manager.connected:
                self._manager = self._connect()
            yield
        except RPCError as error:
            self.close()
            raise DriverError(
                f"the device refused: {error.tag}, {error.message or 'without a message'}"
            ) from None
        except SSHUnknownHostError:
            raise DriverError(f"its host key differs from the one in {self._login.known_hosts}") from None
        except (NCClientError, paramiko.SSHException, OSError, EOFError) as error:
            self.close()
            raise DriverError(describe(error)) from None

    def config(self, subtree: Element) -> Element:
        return self._rpc("get_config", source="running", filter=("subtree", subtree)).data_ele

    def state(self, subtree: str) -> Element | None:
        """None where the device does not have that part of the model."""
        with suppress(RPCError):
            return self._rpc("get", filter=("subtree", subtree)).data_ele
        return None

    @contextmanager
    def transaction(self) -> Iterator[list[str]]:
        """Locks the config, and then applies the edits that are put in the list.

        Locking a candidate fails while it holds someone else's edits, so those are never committed.
        """
        offered = self._manager.server_capabilities
        target = "candidate" if ":candidate" in offered else "running"
        edits: list[str] = []
        with ExitStack() as locks:
            for store in dict.fromkeys([target, "running"]):
                self._rpc("lock", target=store)
                locks.callback(self._unlock, store)
            yield edits
            try:
                for edit in edits:
                    self._rpc("edit_config", target=target, config=edit)
                if edits and target == "candidate":
                    self._rpc("commit")
            except RPCError:
                if target == "candidate":
                    self._rpc("discard_changes")
                raise

    def close(self) -> None:
        if self._manager is not None:
            with suppress(Exception):
                # close_session would wait for an answer from a device that may be hanging.
                self._manager._session.close()
        self._manager = None

    def _unlock(self, store: str) -> None:
        self._rpc("unlock", target=store)

    def _remaining(self) -> float:
        if (seconds := self._deadline - time.monotonic()) <= 0:
            raise TimeoutError("out of time")
        return seconds

    def _rpc(self, operation: str, **arguments: Any) -> Any:
        self._manager.timeout = self._remaining()
        return getattr(self._manager, operation)(**arguments)

    def _connect(self) -> Any:
        login = self._login
        entry = login.host if login.port == 22 else f"[{login.host}]:{login.port}"
        known = paramiko.HostKeys(str(login.known_hosts))
        if not (keys := known.lookup(entry) or known.lookup(login.host)):
            raise DriverError(f"{login.known_hosts} has no key for {entry}")
        return manager.connect_ssh(
            host=login.host,
            port=login.port,
            username=login.user,
            password=read_secret(login.password_file) if login.password_file else None,
            key_filename=str(login.key_file) if login.key_file else None,
            hostkey_verify=True,
            hostkey_b64=next(iter(keys.values())).get_base64(),
            allow_agent=False,
            look_for_keys=False,
            timeout=self._remaining(),
        )

"""One visit to a device over gRPC: its credentials, and calls that each have a deadline."""

import asyncio
import os
import ssl
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# gRPC writes each failed handshake straight to standard error, which could block. It is reported anyway.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")

import grpc
from pygnmi.spec.v080.gnmi_pb2_grpc import gNMIStub

from mmcfs_daemon.config.source import read_secret
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.devices import DeviceUnavailableError
from mmcfs_daemon.drivers.gnmi.messages import Message, get_request, merge, set_request, subscribe_request
from mmcfs_daemon.drivers.openconfig.model import Query
from mmcfs_daemon.drivers.openconfig.router import Fetched
from mmcfs_daemon.drivers.openconfig.schema import DataPath, Write
from mmcfs_daemon.errors import InputError, reason_of

_Code = grpc.StatusCode
_TAKES_NO_CHANGE = (_Code.UNAVAILABLE, _Code.UNAUTHENTICATED)
# Any other answer to a read means that the device lacks the path, for which systems use different codes.
_TAKES_NO_READ = (*_TAKES_NO_CHANGE, _Code.DEADLINE_EXCEEDED, _Code.CANCELLED, _Code.RESOURCE_EXHAUSTED)
# Routers limit the calls of one user.
_CALLS_AT_ONCE = 3
_CHANNEL_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", 256 * 2**20),
    # Or a new channel would inherit an old one's wait before connecting again.
    ("grpc.use_local_subchannel_pool", 1),
)


@dataclass(frozen=True)
class Credentials:
    """The files are read anew at each use, so that they can be replaced."""

    tls: bool
    user: str | None
    password_file: Path | None
    ca_file: Path | None
    cert_file: Path | None
    key_file: Path | None

    def check(self) -> None:
        """gRPC would say of a bad file only that it cannot connect."""
        self.metadata()
        self.for_channel()
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        try:
            if self.ca_file:
                context.load_verify_locations(self.ca_file)
        except ssl.SSLError:
            raise InputError("it holds no certificate in PEM", self.ca_file) from None
        try:
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except ssl.SSLError:
            cause = "give a certificate and its own key, in PEM and without a passphrase"
            raise InputError(cause, self.cert_file) from None

    def metadata(self) -> tuple[tuple[str, str], ...]:
        password = read_secret(self.password_file) if self.password_file else None
        given = {key: text for key, text in (("username", self.user), ("password", password)) if text}
        for key, text in given.items():
            if not (text.isascii() and text.isprintable()):
                raise InputError(f"gRPC takes only printable ASCII in a {key}")
        return tuple(given.items())

    def for_channel(self) -> Any:
        key_file = self.key_file or self.cert_file
        return grpc.ssl_channel_credentials(*map(_content, (self.ca_file, key_file, self.cert_file)))


def _content(path: Path | None) -> bytes | None:
    try:
        return path.read_bytes() if path else None
    except FileNotFoundError:
        raise InputError("no such file", path) from None
    except OSError as error:
        raise InputError(f"cannot read it: {reason_of(error)}", path) from None


@dataclass(frozen=True)
class GrpcAddress:
    """``server_name`` is the one in the device's certificate, where that is not the host."""

    host: str
    port: int
    server_name: str | None

    @property
    def target(self) -> str:
        # With its scheme, or gRPC would take a host named "unix" for one.
        return f"dns:///[{self.host}]:{self.port}" if ":" in self.host else f"dns:///{self.host}:{self.port}"


class Connection:
    def __init__(self, channel: Any, metadata: Sequence[tuple[str, str]]) -> None:
        self._stub, self._metadata = gNMIStub(channel), metadata
        self._turns = asyncio.Semaphore(_CALLS_AT_ONCE)

    async def fetch(self, query: Query, seconds: float) -> Fetched:
        fetched, notifications = Fetched(), []

        async def ask(path: DataPath, by_subscription: bool) -> None:
            config_only = query.state_apart or not query.with_state
            try:
                async with self._turns:
                    call = (
                        self._once(path, seconds)
                        if by_subscription
                        else self._get(path, config_only, seconds)
                    )
                    notifications.extend(await call)
            except grpc.aio.AioRpcError as error:
                if error.code() in _TAKES_NO_READ:
                    raise DeviceUnavailableError(_said(error)) from None
                if error.code() is not _Code.NOT_FOUND:
                    fetched.refused |= {
                        part: _said(error) for part, own in query.paths.items() if own == path
                    }

        try:
            async with asyncio.timeout(seconds), asyncio.TaskGroup() as calls:
                for path in dict.fromkeys(query.paths.values()):
                    for by_subscription in _ways(query, path):
                        calls.create_task(ask(path, by_subscription))
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        except TimeoutError:
            raise DeviceUnavailableError(f"no answer within {seconds:g} s") from None
        await asyncio.to_thread(merge, notifications, fetched.root)
        return fetched

    async def write(self, writes: Sequence[Write], seconds: float) -> None:
        """In one Set, which a device applies whole or not at all."""
        try:
            await self._stub.Set(set_request(writes), timeout=seconds, metadata=self._metadata)
        except grpc.aio.AioRpcError as error:
            if error.code() is _Code.DEADLINE_EXCEEDED:
                late = f"a Set took over {seconds:g} s; if that is usual, raise commit_timeout"
                raise DriverError(late) from None
            kind = DeviceUnavailableError if error.code() in _TAKES_NO_CHANGE else DriverError
            raise kind(f"the device refused: {_said(error)}") from None

    async def _get(self, path: DataPath, config_only: bool, seconds: float) -> list[Message]:
        reply = await self._stub.Get(get_request(path, config_only), timeout=seconds, metadata=self._metadata)
        return list(reply.notification)

    async def _once(self, path: DataPath, seconds: float) -> list[Message]:
        stream = self._stub.Subscribe(
            iter([subscribe_request(path)]), timeout=seconds, metadata=self._metadata
        )
        notifications: list[Message] = []
        try:
            async for response in stream:
                if response.sync_response:
                    return notifications
                notifications.append(response.update)
        finally:
            stream.cancel()
        raise DeviceUnavailableError("a subscription ended before all its data had come")


def _ways(query: Query, path: DataPath) -> list[bool]:
    """Whether by subscription, for each request. Asking for state as config, or the reverse, is refused."""
    if not (query.with_state and query.state_apart):
        return [False]
    return {"config": [False], "state": [True]}.get(path[-1].name, [False, True])


@asynccontextmanager
async def connected(address: GrpcAddress, credentials: Credentials) -> AsyncIterator[Connection]:
    """Not kept open: after a night unused, a firewall may have dropped it just when a wake needs it."""
    name = [("grpc.ssl_target_name_override", address.server_name)] if address.server_name else []
    try:
        metadata = credentials.metadata()
        channel = (
            grpc.aio.secure_channel(address.target, credentials.for_channel(), [*_CHANNEL_OPTIONS, *name])
            if credentials.tls
            else grpc.aio.insecure_channel(address.target, _CHANNEL_OPTIONS)
        )
    except InputError as error:
        raise DeviceUnavailableError(str(error)) from None
    async with channel:
        yield Connection(channel, metadata)


def _said(error: Any) -> str:
    details = " ".join((error.details() or "").split())[:300]
    said = f"{error.code().name.lower().replace('_', ' ')}, {details or 'without a message'}"
    untrusted = "verif" in details.lower() and error.code() is _Code.UNAVAILABLE
    return f"{said}; check ca_file, and the device's server_name" if untrusted else said

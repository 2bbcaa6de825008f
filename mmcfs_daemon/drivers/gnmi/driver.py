"""The gNMI driver: its options, and how it puts the OpenConfig model to work on a connection."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from functools import partial
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from mmcfs_daemon.config.values import Interval
from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.devices import DeviceDriver, PortReadings, checked_host, needs_by_device
from mmcfs_daemon.drivers.inventory import Inventory
from mmcfs_daemon.drivers.openconfig.model import CardModel, OpenConfigModel, Query
from mmcfs_daemon.drivers.openconfig.profiles import Igp, OpenConfigDevice, OpenConfigOptions
from mmcfs_daemon.drivers.openconfig.router import Fetched
from mmcfs_daemon.drivers.openconfig.wiring import joined_by_lldp
from mmcfs_daemon.errors import InputError
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.link import Port

try:
    from mmcfs_daemon.drivers.gnmi.connection import Connection, Credentials, GrpcAddress, connected
except ImportError as error:
    raise ImportError(f"{error}; install mmcfs with its gnmi extra") from None


class GnmiDevice(OpenConfigDevice):
    host: str | None = None
    port: int | None = Field(default=None, ge=1, le=65535)
    server_name: str | None = None


class GnmiOptions(OpenConfigOptions):
    igp: Igp
    user: str | None = None
    password_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    ca_file: str | None = None
    tls: bool = True
    port: int = Field(default=9339, ge=1, le=65535)
    commit_timeout: Interval = 120.0
    devices: dict[str, GnmiDevice] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_a_login(self) -> Self:
        if self.password_file and not self.user:
            raise InputError("password_file needs a user")
        if self.key_file and not self.cert_file:
            raise InputError("key_file needs a cert_file")
        if self.tls and not (self.password_file or self.cert_file):
            raise InputError("give user and password_file, or cert_file")
        if not self.tls and (self.ca_file or self.cert_file):
            raise InputError("certificates have no use with tls: false; remove one or the other")
        return self


class GnmiDriver(DeviceDriver):
    Options = GnmiOptions
    options: GnmiOptions

    def __init__(self, options: GnmiOptions, folder: Path) -> None:
        super().__init__(options, folder)
        names = options.password_file, options.ca_file, options.cert_file, options.key_file
        files = (folder / name if name else None for name in names)
        self._credentials = Credentials(options.tls, options.user, *files)
        self._credentials.check()
        self._models: dict[str, OpenConfigModel] = {}

    @property
    def change_timeout(self) -> float:
        """For the reading before a Set and for the Set, which have their own deadlines too."""
        return 2 * self.options.timeout + self.options.commit_timeout

    def waking_needs(self) -> Any:
        return needs_by_device(self.options.devices, lambda device: self._model(device).waking_needs())

    def check_port(self, port: Port) -> None:
        self._address(port.device)
        self._model(port.device).check()

    def check_card(self, card: Card) -> None:
        self._address(card.device)

    async def read_ports(self, device: str, interfaces: Sequence[str]) -> PortReadings:
        return await self._read(device, self._model(device), interfaces)

    async def switch_ports(self, device: str, step: Step, settings: Mapping[str, Any]) -> None:
        await self._switch(device, self._model(device), step, settings)

    async def read_cards_at(self, device: str, names: Sequence[str]) -> PortReadings:
        return await self._read(device, self._new(CardModel, device), names)

    async def switch_cards_at(self, device: str, step: Step, names: Mapping[str, Any]) -> None:
        await self._switch(device, self._new(CardModel, device), step, names)

    async def _read(self, device: str, model: OpenConfigModel, names: Sequence[str]) -> PortReadings:
        asked = time.monotonic()
        fetched = await self._fetch(device, model.query())
        return await asyncio.to_thread(model.read, fetched, (asked, time.monotonic()), names)

    async def _switch(
        self, device: str, model: OpenConfigModel, step: Step, settings: Mapping[str, Any]
    ) -> None:
        async with self._connected(device) as connection:
            fetched = await connection.fetch(model.query(step, settings.values()), self.options.timeout)
            writes, problems = model.change(fetched, step, settings)
            if writes:
                await connection.write(writes, self.options.commit_timeout)
        if problems:
            raise DriverError(problems[0])

    async def inventory(self, device: str) -> Inventory:
        model = self._model(device)
        return model.inventory(await self._fetch(device, model.inventory_query()))

    def joined(self, one: Reading | DriverError, other: Reading | DriverError) -> Reading | DriverError:
        return joined_by_lldp(one, other)

    def disconnect(self, device: str) -> None:
        self._models.pop(device, None)

    async def _fetch(self, device: str, query: Query) -> Fetched:
        async with self._connected(device) as connection:
            return await connection.fetch(query, self.options.timeout)

    def _connected(self, device: str) -> AbstractAsyncContextManager[Connection]:
        return connected(self._address(device), self._credentials)

    def _device(self, device: str) -> GnmiDevice:
        return self.options.devices.get(device, GnmiDevice())

    def _model(self, device: str) -> OpenConfigModel:
        if device not in self._models:
            self._models[device] = self._new(OpenConfigModel, device)
        return self._models[device]

    def _new(self, kind: type[OpenConfigModel], device: str) -> OpenConfigModel:
        return kind(device, self.options, self._device(device), partial(self.interfaces_of, device))

    def _address(self, device: str) -> GrpcAddress:
        own = self._device(device)
        return GrpcAddress(checked_host(own.host or device), own.port or self.options.port, own.server_name)

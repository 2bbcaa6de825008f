"""The NETCONF driver: its options, and the threads in which it puts a data model to work on a session."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import Field, model_validator

from mmcfs_daemon.config.source import read_secret
from mmcfs_daemon.config.switching_keys import DriverOptions
from mmcfs_daemon.config.values import Interval
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.devices import DeviceDriver, PortReadings, checked_host
from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.text.schema import Section
from mmcfs_daemon.network.link import Port

try:
    from mmcfs_daemon.drivers.netconf.model import TemplateModel
    from mmcfs_daemon.drivers.netconf.session import Login, Session
    from mmcfs_daemon.drivers.netconf.templates import Template
    from mmcfs_daemon.drivers.netconf.transaction import transaction
except ImportError as error:
    raise ImportError(f"{error}; install mmcfs with its netconf extra") from None

Result = TypeVar("Result")


class NetconfDevice(Section):
    host: str | None = None
    port: int | None = Field(default=None, ge=1, le=65535)
    drain_template: str | None = None
    optics_template: str | None = None
    optics: dict[str, str] = Field(default_factory=dict)


class NetconfOptions(DriverOptions):
    user: str
    known_hosts: str
    key_file: str | None = None
    password_file: str | None = None
    port: int = Field(default=830, ge=1, le=65535)
    commit_timeout: Interval = 120.0
    oper_status: bool = True
    drain_template: str | None = None
    optics_template: str | None = None
    devices: dict[str, NetconfDevice] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_a_secret(self) -> Self:
        if not (self.key_file or self.password_file):
            raise InputError("give key_file or password_file")
        return self


class _Worker:
    """A session, and the one thread that uses it."""

    def __init__(self, login: Login) -> None:
        self._thread, self._session = ThreadPoolExecutor(1), Session(login)

    async def run(self, work: Callable[[Session], Result], timeout: float) -> Result:
        deadline = time.monotonic() + timeout

        def in_time() -> Result:
            with self._session.until(deadline):
                return work(self._session)

        return await asyncio.get_running_loop().run_in_executor(self._thread, in_time)

    def close(self) -> None:
        self._session.abandon()
        self._thread.submit(self._session.close)
        self._thread.shutdown(wait=False)


class NetconfDriver(DeviceDriver):
    Options = NetconfOptions
    options: NetconfOptions

    def __init__(self, options: NetconfOptions, folder: Path) -> None:
        super().__init__(options, folder)
        for name in filter(None, (options.known_hosts, options.key_file)):
            if not (folder / name).is_file():
                raise InputError("no such file", folder / name)
        if options.password_file:
            read_secret(folder / options.password_file)
        self._template = cache(lambda name: Template.from_file(folder / name))
        # Changes have a session of their own, so that a long commit keeps no reading waiting.
        self._readers: dict[str, _Worker] = {}
        self._writers: dict[str, _Worker] = {}

    @property
    def change_timeout(self) -> float:
        """For locking and unlocking, two edits and the commit. The session times each of them too."""
        return 2 * self.options.timeout + 3 * self.options.commit_timeout

    def waking_needs(self) -> Any:
        """For each device that has its own, and under the empty name for the rest."""
        needs = {
            device: {part: template.digest for part, template in self._templates(device).items()}
            | ({"names of optics": own} if (own := self._device(device).optics) else {})
            for device in ("", *self.options.devices)
        }
        return {device: own for device, own in needs.items() if not device or own != needs[""]}

    def check_port(self, port: Port) -> None:
        self._login(port.device)
        self._templates(port.device)
        if any(char < " " and char not in "\t\n" for char in port.interface):
            raise InputError(f"XML cannot hold the name {quoted(port.interface)}")

    async def read_ports(self, device: str, interfaces: Sequence[str]) -> PortReadings:
        model = self._model(device)
        return await self._at(device, self._readers, lambda session: model.read(session, interfaces))

    async def switch_ports(self, device: str, step: Step, settings: Mapping[str, Any]) -> None:
        model = self._model(device)

        def switch(session: Session) -> list[str]:
            # Not kept open: after a night unused, a firewall may have dropped it just when a wake needs it.
            with closing(session), transaction(session, self.options.commit_timeout) as edits:
                change = model.change(session, step, settings)
                edits += change.edits
            return change.problems

        if model.changes_anything(step) and (problems := await self._at(device, self._writers, switch)):
            raise DriverError(problems[0])

    async def close(self) -> None:
        await super().close()
        for workers in (self._readers, self._writers):
            while workers:
                workers.popitem()[1].close()

    async def _at(
        self, device: str, workers: dict[str, _Worker], work: Callable[[Session], Result]
    ) -> Result:
        if device not in workers:
            workers[device] = _Worker(self._login(device))
        return await workers[device].run(work, self.options.timeout)

    def _device(self, device: str) -> NetconfDevice:
        return self.options.devices.get(device, NetconfDevice())

    def _model(self, device: str) -> TemplateModel:
        return TemplateModel(
            device, self._templates(device), self._device(device).optics, self.options.oper_status
        )

    def _templates(self, device: str) -> dict[str, Template]:
        own, options = self._device(device), self.options
        files = {
            "drain": own.drain_template or options.drain_template,
            "optics": own.optics_template or options.optics_template,
        }
        return {part: self._template(name) for part, name in files.items() if name}

    def _login(self, device: str) -> Login:
        own, options = self._device(device), self.options
        key, password = (
            self.folder / name if name else None for name in (options.key_file, options.password_file)
        )
        host, port = checked_host(own.host or device), own.port or options.port
        return Login(host, port, options.user, self.folder / options.known_hosts, key, password)

"""The NETCONF driver: its options, and the threads in which it puts a data model to work on a session."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from pydantic import Field, model_validator

from mmcfs_daemon.config.source import read_secret
from mmcfs_daemon.config.values import Interval
from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.devices import DeviceDriver, PortReadings, checked_host, needs_by_device
from mmcfs_daemon.drivers.inventory import Inventory
from mmcfs_daemon.drivers.openconfig.model import CardModel, OpenConfigModel
from mmcfs_daemon.drivers.openconfig.profiles import OpenConfigDevice, OpenConfigOptions
from mmcfs_daemon.drivers.openconfig.wiring import joined_by_lldp
from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.network.cards import Card
from mmcfs_daemon.network.link import Port

try:
    from mmcfs_daemon.drivers.netconf.model import TemplateModel
    from mmcfs_daemon.drivers.netconf.openconfig import OpenConfigOverNetconf
    from mmcfs_daemon.drivers.netconf.session import Login, Session
    from mmcfs_daemon.drivers.netconf.templates import Template
    from mmcfs_daemon.drivers.netconf.transaction import transaction
except ImportError as error:
    raise ImportError(f"{error}; install mmcfs with its netconf extra") from None

Result = TypeVar("Result")
Model = Literal["templates", "openconfig"]

_TEMPLATES = ("shut_template", "status_template", "drain_template", "optics_template")
_KEYS_OF_ONE_MODEL = {
    "templates": {*_TEMPLATES, "oper_status", "optics"},
    "openconfig": {"igp", "drain_metric", "profile", "quirks"},
}


class NetconfDevice(OpenConfigDevice):
    model: Model | None = None
    host: str | None = None
    port: int | None = Field(default=None, ge=1, le=65535)
    shut_template: str | None = None
    status_template: str | None = None
    drain_template: str | None = None
    optics_template: str | None = None
    optics: dict[str, str] = Field(default_factory=dict)


class NetconfOptions(OpenConfigOptions):
    model: Model = "templates"
    user: str
    known_hosts: str
    key_file: str | None = None
    password_file: str | None = None
    port: int = Field(default=830, ge=1, le=65535)
    commit_timeout: Interval = 120.0
    oper_status: bool = True
    shut_template: str | None = None
    status_template: str | None = None
    drain_template: str | None = None
    optics_template: str | None = None
    devices: dict[str, NetconfDevice] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_a_secret(self) -> Self:
        if not (self.key_file or self.password_file):
            raise InputError("give key_file or password_file")
        return self

    @model_validator(mode="after")
    def _has_no_key_without_effect(self) -> Self:
        """Someone who gives ``igp`` and forgets the model would have links shut undrained."""
        models = {name: own.model or self.model for name, own in self.devices.items()}
        places = [("", self.model_fields_set, {self.model, *models.values()})]
        places += [
            (f" of {name}", own.model_fields_set, {models[name]}) for name, own in self.devices.items()
        ]
        for whose, given, in_use in places:
            for model, keys in _KEYS_OF_ONE_MODEL.items():
                if model not in in_use and given & keys:
                    raise InputError(f"{min(given & keys)}{whose} has an effect only with model: {model}")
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
        self._openconfig: dict[str, OpenConfigModel] = {}
        # Changes have a session of their own, so that a long commit keeps no reading waiting.
        self._readers: dict[str, _Worker] = {}
        self._writers: dict[str, _Worker] = {}

    @property
    def change_timeout(self) -> float:
        """For locking and unlocking, two edits and the commit. The session times each of them too."""
        return 2 * self.options.timeout + 3 * self.options.commit_timeout

    def waking_needs(self) -> Any:
        return needs_by_device(self.options.devices, self._needs_of)

    def check_port(self, port: Port) -> None:
        self._login(port.device)
        if isinstance(model := self._model(port.device), OpenConfigOverNetconf):
            model.model.check()
        _check_name(port.interface)

    def check_card(self, card: Card) -> None:
        self._login(card.device)
        self._cards(card.device)
        _check_name(card.name)

    async def read_ports(self, device: str, interfaces: Sequence[str]) -> PortReadings:
        model = self._model(device)
        return await self._at(device, self._readers, lambda session: model.read(session, interfaces))

    async def switch_ports(self, device: str, step: Step, settings: Mapping[str, Any]) -> None:
        await self._switch(device, self._model(device), step, settings)

    async def read_cards_at(self, device: str, names: Sequence[str]) -> PortReadings:
        model = self._cards(device)
        return await self._at(device, self._readers, lambda session: model.read(session, names))

    async def switch_cards_at(self, device: str, step: Step, names: Mapping[str, Any]) -> None:
        await self._switch(device, self._cards(device), step, names)

    async def _switch(
        self,
        device: str,
        model: TemplateModel | OpenConfigOverNetconf,
        step: Step,
        settings: Mapping[str, Any],
    ) -> None:
        def switch(session: Session) -> list[str]:
            # Not kept open: after a night unused, a firewall may have dropped it just when a wake needs it.
            with closing(session), transaction(session, self.options.commit_timeout) as edits:
                change = model.change(session, step, settings)
                edits += change.edits
            return change.problems

        if model.changes_anything(step) and (problems := await self._at(device, self._writers, switch)):
            raise DriverError(problems[0])

    async def inventory(self, device: str) -> Inventory:
        if not isinstance(model := self._model(device), OpenConfigOverNetconf):
            raise DriverError("templates cannot list a device's ports; that needs model: openconfig")
        return await self._at(device, self._readers, model.inventory)

    def joined(self, one: Reading | DriverError, other: Reading | DriverError) -> Reading | DriverError:
        return joined_by_lldp(one, other)

    def disconnect(self, device: str) -> None:
        self._openconfig.pop(device, None)
        for workers in (self._readers, self._writers):
            if device in workers:
                workers.pop(device).close()

    async def close(self) -> None:
        await super().close()
        for device in {*self._readers, *self._writers}:
            self.disconnect(device)

    async def _at(
        self, device: str, workers: dict[str, _Worker], work: Callable[[Session], Result]
    ) -> Result:
        if device not in workers:
            workers[device] = _Worker(self._login(device))
        return await workers[device].run(work, self.options.timeout)

    def _device(self, device: str) -> NetconfDevice:
        return self.options.devices.get(device, NetconfDevice())

    def _model(self, device: str) -> TemplateModel | OpenConfigOverNetconf:
        own, options = self._device(device), self.options
        if (own.model or options.model) == "templates":
            files = {
                "enabled": own.shut_template or options.shut_template,
                "drain": own.drain_template or options.drain_template,
                "optics": own.optics_template or options.optics_template,
            }
            templates = {part: self._template(name) for part, name in files.items() if name}
            status = own.status_template or options.status_template
            return TemplateModel(
                device, templates, own.optics, options.oper_status, self._template(status) if status else None
            )
        if device not in self._openconfig:
            self._openconfig[device] = OpenConfigModel(
                device, options, own, partial(self.interfaces_of, device)
            )
        return OpenConfigOverNetconf(self._openconfig[device])

    def _cards(self, device: str) -> OpenConfigOverNetconf:
        if isinstance(self._model(device), TemplateModel):
            raise InputError(
                f"templates cannot switch the cards of {device}; give it model: openconfig, "
                "take its cards out of the cards file, or drop cards_off"
            )
        in_topology = partial(self.interfaces_of, device)
        return OpenConfigOverNetconf(CardModel(device, self.options, self._device(device), in_topology))

    def _needs_of(self, device: str) -> dict[str, Any]:
        if isinstance(model := self._model(device), OpenConfigOverNetconf):
            return model.model.waking_needs()
        digests = {part: template.digest for part, template in model.templates.items()}
        return digests | ({"names of optics": model.optics} if model.optics else {})

    def _login(self, device: str) -> Login:
        own, options = self._device(device), self.options
        key, password = (
            self.folder / name if name else None for name in (options.key_file, options.password_file)
        )
        host, port = checked_host(own.host or device), own.port or options.port
        return Login(host, port, options.user, self.folder / options.known_hosts, key, password)


def _check_name(name: str) -> None:
    if any(char < " " and char not in "\t\n" for char in name):
        raise InputError(f"XML cannot hold the name {quoted(name)}")

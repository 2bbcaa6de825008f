"""Devices with ietf-interfaces over NETCONF. Draining and optics differ by vendor, so they are templates."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import Field, model_validator

from mmcfs_daemon.config.source import read_secret
from mmcfs_daemon.config.switching_keys import DriverOptions
from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.devices import DeviceDriver, PortReadings, checked_host
from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.formats.text.schema import Section
from mmcfs_daemon.network.link import Port

try:
    from mmcfs_daemon.drivers.netconf.session import Login, Session
    from mmcfs_daemon.drivers.netconf.templates import BASE, Element, Names, Template, Values
except ImportError as error:
    raise ImportError(f"{error}; install mmcfs with its netconf extra") from None

Result = TypeVar("Result")

_INTERFACES = "urn:ietf:params:xml:ns:yang:ietf-interfaces"
_ENABLED = Template(
    f'<interfaces xmlns="{_INTERFACES}" xmlns:nc="{BASE}"><interface>'
    '<name>{interface}</name><enabled nc:operation="replace">false</enabled></interface></interfaces>'
)
# Where RFC 8343 has the operational status, and where RFC 7223 had it.
_STATUS_FILTERS = [
    f'<{top} xmlns="{_INTERFACES}"><interface><name/><oper-status/></interface></{top}>'
    for top in ("interfaces", "interfaces-state")
]
# Each step's templates, in order: an optic goes off after its port, and comes on before it.
_PARTS = {
    Step.DRAIN: ("drain",),
    Step.SHUT: ("enabled", "optics"),
    Step.ENABLE: ("optics", "enabled"),
    Step.RESTORE: ("drain",),
}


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
    oper_status: bool = True
    drain_template: str | None = None
    optics_template: str | None = None
    devices: dict[str, NetconfDevice] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_a_secret(self) -> Self:
        if not (self.key_file or self.password_file):
            raise InputError("give key_file or password_file")
        return self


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
        self._workers: dict[str, tuple[ThreadPoolExecutor, Session]] = {}

    def waking_needs(self) -> Any:
        """For each device that has its own, and under the empty name for the rest."""
        needs = {
            device: {
                part: template.digest
                for part, template in self._templates(device).items()
                if part != "enabled"
            }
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
        templates = self._templates(device)

        def read(session: Session) -> PortReadings:
            configs = {part: session.config(template.filter()) for part, template in templates.items()}
            statuses = oper_statuses(session) if self.options.oper_status else dict.fromkeys(interfaces, "up")
            return {name: self._reading(device, name, configs, statuses.get(name)) for name in interfaces}

        return await self._in_thread(device, read)

    async def switch_ports(self, device: str, step: Step, settings: Mapping[str, Any]) -> None:
        templates = self._templates(device)
        parts = [part for part in _PARTS[step] if part in templates]

        def switch(session: Session) -> None:
            absent = []
            with session.transaction() as edits:
                for part in parts:
                    template = templates[part]
                    config = session.config(template.filter())
                    for interface, own in settings.items():
                        names = self._names(device, interface)
                        if (found := template.found(config, names)) is None:
                            absent.append(_no_entry(part, interface))
                        elif (
                            values := _values(step, found, template.wanted(names), own.get(part, found))
                        ) != found:
                            edits.append(template.edit(names, values))
            if absent:
                raise DriverError(absent[0])

        if parts:
            await self._in_thread(device, switch)

    async def close(self) -> None:
        await super().close()
        for thread, session in self._workers.values():
            thread.submit(session.close)
            thread.shutdown(wait=False)
        self._workers.clear()

    def _reading(
        self, device: str, interface: str, configs: Mapping[str, Element], status: str | None
    ) -> Reading | DriverError:
        names, flags, own = self._names(device, interface), {}, {}
        for part, template in self._templates(device).items():
            if (found := template.found(configs[part], names)) is None:
                return DriverError(f"{device}: {_no_entry(part, interface)}")
            own[part] = found
            flags[part] = tuple(
                one == other for one, other in zip(found, template.wanted(names), strict=True)
            )
        if status is None:
            return DriverError(
                f"{device} reports no oper-status; to go by enabled alone, set oper_status: false"
            )
        shut = flags["enabled"] + flags.get("optics", ())
        # Said outright on waking, since not every device takes an absent leaf to mean true.
        own["enabled"] = ["true"]
        return Reading(
            up=status == "up" and not any(shut), shut=shut, drained=flags.get("drain", ()), settings=own
        )

    def _device(self, device: str) -> NetconfDevice:
        return self.options.devices.get(device, NetconfDevice())

    def _names(self, device: str, interface: str) -> Names:
        return {
            "device": device,
            "interface": interface,
            "optic": self._device(device).optics.get(interface, interface),
        }

    def _templates(self, device: str) -> dict[str, Template]:
        own, options = self._device(device), self.options
        files = {
            "drain": own.drain_template or options.drain_template,
            "optics": own.optics_template or options.optics_template,
        }
        return {"enabled": _ENABLED} | {part: self._template(name) for part, name in files.items() if name}

    def _login(self, device: str) -> Login:
        own, options = self._device(device), self.options
        key, password = (
            self.folder / name if name else None for name in (options.key_file, options.password_file)
        )
        host, port = checked_host(own.host or device), own.port or options.port
        return Login(host, port, options.user, self.folder / options.known_hosts, key, password)

    async def _in_thread(self, device: str, work: Callable[[Session], Result]) -> Result:
        if device not in self._workers:
            self._workers[device] = ThreadPoolExecutor(1), Session(self._login(device))
        (thread, session), deadline = self._workers[device], time.monotonic() + self.options.timeout

        def in_time() -> Result:
            with session.until(deadline):
                return work(session)

        return await asyncio.get_running_loop().run_in_executor(thread, in_time)


def _values(step: Step, found: Values, wanted: Values, own: Values) -> Values:
    """Waking undoes only leaves that are still as sleeping set them."""
    if step in (Step.DRAIN, Step.SHUT):
        return wanted
    return [before if now == ours else now for now, ours, before in zip(found, wanted, own, strict=True)]


def oper_statuses(session: Session) -> dict[str, str]:
    for subtree in _STATUS_FILTERS:
        data = session.state(subtree)
        entries = () if data is None else data.iter(f"{{{_INTERFACES}}}interface")
        leaves = (
            [(entry.findtext(f"{{{_INTERFACES}}}{leaf}") or "").strip() for leaf in ("name", "oper-status")]
            for entry in entries
        )
        if statuses := {name: status for name, status in leaves if status}:
            return statuses
    return {}


def _no_entry(part: str, interface: str) -> str:
    if part == "enabled":
        return f"there is no interface {quoted(interface)}"
    return f"the {part} template matches nothing in the config for {quoted(interface)}"

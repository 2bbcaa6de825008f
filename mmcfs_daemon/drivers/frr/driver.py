"""FRR routers, through vtysh: on this host, or over OpenSSH."""

import asyncio
import os
import re
import shlex
import signal
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from mmcfs_daemon.config.switching_keys import DriverOptions
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.devices import DeviceDriver, PortReadings, checked_host
from mmcfs_daemon.drivers.frr.output import METRIC_LINE, SHOW, RouterView
from mmcfs_daemon.errors import InputError, quoted, reason_of, unknown
from mmcfs_daemon.formats.text.schema import Section
from mmcfs_daemon.network.link import Port

_HIGHEST_METRIC = {"ospf": 65535, "isis": 2**24 - 2, "none": 0}
_SECONDS_TO_DIE = 0.5
_METRIC = {"ospf": "ip ospf cost", "isis": "isis metric"}


class SshSection(Section):
    user: str | None = None
    port: int | None = Field(default=None, ge=1, le=65535)
    key_file: str | None = None
    known_hosts: str | None = None
    config_file: str | None = None


class FrrDevice(Section):
    host: str | None = None
    vtysh: list[str] | None = Field(default=None, min_length=1)


class FrrOptions(DriverOptions):
    igp: Literal["ospf", "isis", "none"]
    drain_metric: int | None = Field(default=None, ge=1, le=_HIGHEST_METRIC["isis"])
    vtysh: list[str] = Field(default=["vtysh"], min_length=1)
    ssh: SshSection | None = None
    devices: dict[str, FrrDevice] = Field(default_factory=dict)


class FrrDriver(DeviceDriver):
    Options = FrrOptions
    options: FrrOptions

    def __init__(self, options: FrrOptions, folder: Path) -> None:
        super().__init__(options, folder)
        self._drain_metric = options.drain_metric or _HIGHEST_METRIC[options.igp]
        if self._drain_metric > _HIGHEST_METRIC[options.igp]:
            raise InputError(f"drain_metric is at most {_HIGHEST_METRIC[options.igp]} with igp {options.igp}")
        self._ssh = list(_ssh_command(options.ssh or SshSection(), folder))

    def waking_needs(self) -> Any:
        return {"igp": self.options.igp, "drain_metric": self._drain_metric}

    def check_port(self, port: Port) -> None:
        _checked_name(port.interface)
        self._command(port.device, ())

    async def read_ports(self, device: str, interfaces: Sequence[str]) -> PortReadings:
        view = await self._view(device)
        found = {interface: view.reading(interface) for interface in interfaces}
        return {
            name: DriverError(f"{device}: {each}") if isinstance(each, DriverError) else each
            for name, each in found.items()
        }

    async def switch_ports(self, device: str, step: Step, settings: Mapping[str, Any]) -> None:
        view, lines = await self._view(device), []
        for interface, own in settings.items():
            if view.exists(interface) and (change := self._change(view, interface, step, own)):
                lines += [f"interface {_checked_name(interface)}", *change, "exit"]
        if lines:
            await self._vtysh(device, ["configure terminal", *lines])
        if absent := [interface for interface in settings if not view.exists(interface)]:
            raise DriverError(f"there is no interface {quoted(absent[0])}")

    def _change(self, view: RouterView, interface: str, step: Step, own: Sequence[str] | None) -> list[str]:
        if step in (Step.SHUT, Step.ENABLE):
            return ["shutdown" if step is Step.SHUT else "no shutdown"]
        if not view.has_metric(interface):
            return []
        igp = self.options.igp
        if step is Step.DRAIN:
            return [f"{_METRIC[igp]} {self._drain_metric}"]
        if not view.has_drain_metric(interface):
            return []  # It is restored already, or someone has set another metric since, which stands.
        if not all(METRIC_LINE[igp].fullmatch(line) for line in own or ()):
            raise DriverError(f"the stored metric of {quoted(interface)} is not one for {igp}")
        # One line replaces the drain metric whole. A line for one IS-IS level would leave the other's.
        whole = own and all("level" not in line for line in own)
        return [*([] if whole else [f"no {_METRIC[igp]}"]), *(own or ())]

    async def _view(self, device: str) -> RouterView:
        return RouterView(
            await self._vtysh(device, SHOW[self.options.igp]), self.options.igp, self._drain_metric
        )

    def _command(self, device: str, lines: Sequence[str]) -> list[str]:
        options = self.options
        if options.ssh is None and device not in options.devices:
            raise InputError(
                f"list each device under devices, or give ssh: {unknown('device', device, options.devices)}"
            )
        own = options.devices.get(device, FrrDevice())
        vtysh = [*(own.vtysh or options.vtysh), *(part for line in lines for part in ("-c", line))]
        if own.host is None and options.ssh is None:
            return vtysh
        # The far side hands the command to a shell.
        return [*self._ssh, "--", checked_host(own.host or device), shlex.join(vtysh)]

    async def _vtysh(self, device: str, lines: Sequence[str]) -> str:
        command = self._command(device, lines)
        pipe, nothing = asyncio.subprocess.PIPE, asyncio.subprocess.DEVNULL
        try:
            process = await asyncio.create_subprocess_exec(
                *command, stdin=nothing, stdout=pipe, stderr=pipe, start_new_session=True
            )
        except OSError as error:
            raise DriverError(f"cannot run {command[0]}: {reason_of(error)}") from None
        try:
            output, errors = (stream.decode(errors="replace") for stream in await process.communicate())
        except asyncio.CancelledError:
            with suppress(ProcessLookupError, PermissionError, TimeoutError):
                os.killpg(process.pid, signal.SIGKILL)
                await asyncio.wait_for(process.wait(), _SECONDS_TO_DIE)
            raise
        if process.returncode:
            # Only a line that is an error, since the running config may hold keys.
            said = errors.strip().splitlines() or re.findall(r"(?m)^%.*", output) or [""]
            raise DriverError(f"{command[0]} ended with {process.returncode}: {said[-1][:200]}")
        return output


def _checked_name(interface: str) -> str:
    """vtysh has no quoting, so a name that it would split or interpret is refused."""
    if not interface.isprintable() or re.search(r"[\s|?]|^[!#]", interface):
        raise InputError(f"vtysh cannot take {quoted(interface)} as an interface's name")
    return interface


def _ssh_command(ssh: SshSection, folder: Path) -> Iterator[str]:
    def file(name: str) -> str:
        if not (path := (folder / name).absolute()).is_file():
            raise InputError("no such file", folder / name)
        return str(path)

    yield from ("ssh", "-T", "-o", "BatchMode=yes", "-o", "StrictHostKeyChecking=yes")
    if ssh.config_file:
        yield from ("-F", file(ssh.config_file))
    if ssh.known_hosts:
        yield from ("-o", f'UserKnownHostsFile="{file(ssh.known_hosts)}"')
    if ssh.key_file:
        yield from ("-o", "IdentitiesOnly=yes", "-i", file(ssh.key_file))
    if ssh.user:
        yield from ("-l", ssh.user)
    if ssh.port:
        yield from ("-p", str(ssh.port))

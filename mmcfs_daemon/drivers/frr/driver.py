"""FRR routers, through vtysh: on this host, or over OpenSSH."""

import asyncio
import os
import re
import shlex
import signal
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from mmcfs_daemon.config.daemon_keys import DriverOptions
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.devices import DeviceDriver, DeviceUnavailableError, PortReadings, checked_host
from mmcfs_daemon.drivers.frr.changes import checked_name, lines_for
from mmcfs_daemon.drivers.frr.database import Database
from mmcfs_daemon.drivers.frr.discovery import SHOW_ISIS, inventory_of
from mmcfs_daemon.drivers.frr.kernel import LinuxKernel, script_to_read, script_to_set
from mmcfs_daemon.drivers.frr.output import HIGHEST_METRIC, SHOW, SHOW_LDP_SYNC, RouterView
from mmcfs_daemon.drivers.frr.readings import FrrRouter
from mmcfs_daemon.drivers.inventory import Inventory
from mmcfs_daemon.errors import InputError, quoted, reason_of, unknown
from mmcfs_daemon.formats.text.schema import Section
from mmcfs_daemon.network.link import Port

_SECONDS_TO_DIE = 0.5
_SSH_FAILED = 255


class SshSection(Section):
    user: str | None = None
    port: int | None = Field(default=None, ge=1, le=65535)
    key_file: str | None = None
    known_hosts: str | None = None
    config_file: str | None = None


class FrrDevice(Section):
    host: str | None = None
    vtysh: list[str] | None = Field(default=None, min_length=1)
    shell: list[str] | None = None
    saved_config: str | None = None


class FrrOptions(DriverOptions):
    igp: Literal["ospf", "isis", "none"]
    drain_metric: int | None = Field(default=None, ge=1, le=HIGHEST_METRIC["isis"])
    vtysh: list[str] = Field(default=["vtysh"], min_length=1)
    shell: list[str] = Field(default=["sh"])
    saved_config: str = "/etc/frr/frr.conf"
    ssh: SshSection | None = None
    devices: dict[str, FrrDevice] = Field(default_factory=dict)


class FrrDriver(DeviceDriver):
    Options = FrrOptions
    options: FrrOptions

    def __init__(self, options: FrrOptions, folder: Path) -> None:
        super().__init__(options, folder)
        self._drain_metric = options.drain_metric or HIGHEST_METRIC[options.igp]
        if self._drain_metric > HIGHEST_METRIC[options.igp]:
            raise InputError(f"drain_metric is at most {HIGHEST_METRIC[options.igp]} with igp {options.igp}")
        self._ssh = list(_ssh_command(options.ssh or SshSection(), folder))
        # By device, from its last reading: when that began, and what it has heard from the others.
        self._databases: dict[str, tuple[float, Database]] = {}
        self._kernels: dict[str, LinuxKernel] = {}

    def waking_needs(self) -> Any:
        return {"igp": self.options.igp, "drain_metric": self._drain_metric}

    def check_port(self, port: Port) -> None:
        checked_name(port.interface)
        self._command(port.device, self._device(port.device).vtysh or self.options.vtysh)

    def disconnect(self, device: str) -> None:
        self._databases.pop(device, None)
        self._kernels.pop(device, None)

    async def read_ports(self, device: str, interfaces: Sequence[str]) -> PortReadings:
        router = await self._router(device)
        return {interface: router.reading(interface) for interface in interfaces}

    async def inventory(self, device: str) -> Inventory:
        if self.options.igp == "none":
            raise DriverError("with igp none, nothing tells who is at the other end of a port")
        view = await self._view(device)
        isis = await self._vtysh(device, SHOW_ISIS) if view.igp == "isis" else ""
        return inventory_of(view, isis, await self._kernel(device))

    async def switch_ports(self, device: str, step: Step, settings: Mapping[str, Any]) -> None:
        view = await self._view(device)
        present = {interface: own for interface, own in settings.items() if view.exists(interface)}
        if lines := lines_for(step, view, present):
            await self._vtysh(device, ["configure terminal", *lines])
        if step is Step.RESTORE and any(map(view.next_hops.groups_with, present)):
            await self._repair_groups(device, present)
        if absent := [interface for interface in settings if interface not in present]:
            raise DriverError(f"there is no interface {quoted(absent[0])}")

    async def _repair_groups(self, device: str, interfaces: Iterable[str]) -> None:
        """A next hop reaches the kernel only with its first route, so this may fall to a later call."""
        router = await self._router(device)
        groups: dict[int, dict[int, int]] = defaultdict(dict)
        for interface in interfaces:
            for group, weights in router.broken_groups(interface).items():
                if weights.keys() <= router.kernel.next_hops.keys():
                    groups[group] |= weights
        if groups:
            try:
                await self._shell(device, script_to_set(groups))
            except DriverError as error:
                raise DriverError(f"cannot repair the kernel's next-hop groups: {error}") from None

    async def _router(self, device: str) -> FrrRouter:
        reading_the_kernel = asyncio.create_task(self._kernel(device))
        try:
            view = await self._view(device)
            if view.has_ldp_sync:
                view.learn_ldp_sync(await self._vtysh(device, [SHOW_LDP_SYNC[view.igp]]))
            kernel, known = await reading_the_kernel, self.interfaces_of(device)
            return FrrRouter(device, view, kernel, self._unaware_of(view.database), known)
        finally:
            reading_the_kernel.cancel()
            await asyncio.wait([reading_the_kernel])

    async def _view(self, device: str) -> RouterView:
        asked_at, igp = time.monotonic(), self.options.igp
        view = RouterView(await self._vtysh(device, SHOW[igp]), igp, self._drain_metric)
        self._databases[device] = asked_at, view.database
        return view

    def _unaware_of(self, drains: Database) -> list[str]:
        """By each router's last reading. One that has had none for long has left, or trips the guard."""
        oldest = time.monotonic() - 4 * (self.options.timeout + self.options.poll_interval)
        self._databases = {device: last for device, last in self._databases.items() if last[0] >= oldest}
        return sorted(
            device
            for device, (_, database) in self._databases.items()
            if database.lags_behind(drains, self._drain_metric)
        )

    async def _kernel(self, device: str) -> LinuxKernel:
        """A router that allows nothing but vtysh can still be switched."""
        try:
            async with asyncio.timeout(self.options.timeout / 2):
                output = await self._shell(device, script_to_read(self._saved_config(device)))
            self._kernels[device] = LinuxKernel.parse(output)
        except (DriverError, TimeoutError) as error:
            return replace(self._kernels.get(device, LinuxKernel()), unseen=str(error) or "no answer in time")
        return self._kernels[device]

    def _saved_config(self, device: str) -> str:
        return self._device(device).saved_config or self.options.saved_config

    def _device(self, device: str) -> FrrDevice:
        options = self.options
        if options.ssh is None and device not in options.devices:
            raise InputError(
                f"list each device under devices, or give ssh: {unknown('device', device, options.devices)}"
            )
        return options.devices.get(device, FrrDevice())

    def _command(self, device: str, words: Sequence[str]) -> Sequence[str]:
        host = self._device(device).host
        if host is None and self.options.ssh is None:
            return words
        # The far side hands the command to a shell.
        return [*self._ssh, "--", checked_host(host or device), shlex.join(words)]

    async def _vtysh(self, device: str, lines: Sequence[str]) -> str:
        vtysh = self._device(device).vtysh or self.options.vtysh
        return await _run(self._command(device, [*vtysh, *(part for line in lines for part in ("-c", line))]))

    async def _shell(self, device: str, script: str) -> str:
        own = self._device(device).shell
        if not (shell := self.options.shell if own is None else own):
            raise DriverError("there is no shell")
        return await _run(self._command(device, [*shell, "-c", script]))


async def _run(command: Sequence[str]) -> str:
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
        raise _failure(command[0], process.returncode, output, errors)
    return output


def _failure(program: str, status: int, output: str, errors: str) -> DriverError:
    # Only a line that is an error, since the running config may hold keys.
    said = errors.strip().splitlines() or re.findall(r"(?m)^%.*", output) or [""]
    if re.search(r"(?m)^%.*(could not lock|is locked)", f"{output}\n{errors}"):
        return DeviceUnavailableError(
            'another session holds the config lock, as "configure terminal file-lock" does; end that session'
        )
    kind = DeviceUnavailableError if (program, status) == ("ssh", _SSH_FAILED) else DriverError
    return kind(f"{program} ended with {status}: {said[-1][:200]}")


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

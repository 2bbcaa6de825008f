"""What drivers share that talk to each router themselves: both ends of a link, and all devices at once."""

import asyncio
import re
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Awaitable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import Driver, DriverError
from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.network.link import Link, Port, ports_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.wording import listed

Result = TypeVar("Result")
PortReadings = Mapping[str, Reading | DriverError]


class DeviceDriver(Driver):
    """Each device has its own deadline, so one that hangs costs no other its answer."""

    def __init__(self, options: Any, folder: Path) -> None:
        super().__init__(options, folder)
        # Changes reach a device in the order of their calls: a wake must not overtake the shut before it.
        self._in_order: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    @abstractmethod
    async def read_ports(self, device: str, interfaces: Sequence[str]) -> PortReadings: ...

    @abstractmethod
    async def switch_ports(self, device: str, step: Step, settings: Mapping[str, Any]) -> None:
        """``settings`` has each interface to switch, with what ``read_ports`` gave for it."""

    @abstractmethod
    def check_port(self, port: Port) -> None: ...

    def check(self, topology: Topology) -> None:
        if topology.directed:
            raise InputError("shutting an interface ends both directions, so the topology must be duplex")
        if lacking := [
            link.id for link in topology.links if not all(port.interface for port in ports_of(link))
        ]:
            raise InputError(
                f"give source_interface and target_interface in the topology for {listed(lacking, 3)}"
            )
        users: dict[Port, str] = {}
        for link in topology.links:
            for port in ports_of(link):
                if port in users:
                    where = f"{quoted(port.interface)} on {port.device}"
                    raise InputError(f"links {users[port]} and {link.id} both use {where}")
                users[port] = link.id
                self.check_port(port)

    async def read(self, links: Sequence[Link]) -> Mapping[str, Reading | DriverError]:
        wanted: dict[str, list[str]] = defaultdict(list)
        for device, interface in (port for link in links for port in ports_of(link)):
            wanted[device].append(interface)
        found = await self._on_each(
            {device: self.read_ports(device, names) for device, names in wanted.items()}
        )

        def at(port: Port) -> Reading | DriverError:
            ports = found[port.device]
            return ports if isinstance(ports, DriverError) else ports[port.interface]

        return {link.id: _joined(*map(at, ports_of(link))) for link in links}

    async def switch(self, step: Step, links: Sequence[Link], settings: Mapping[str, Any]) -> None:
        wanted: dict[str, dict[str, Any]] = defaultdict(dict)
        for link in links:
            for (device, interface), own in zip(ports_of(link), settings[link.id], strict=True):
                wanted[device][interface] = own

        async def in_order(device: str) -> None:
            async with self._in_order[device]:
                await self.switch_ports(device, step, wanted[device])

        outcomes = await self._on_each({device: in_order(device) for device in wanted})
        if errors := [str(error) for error in outcomes.values() if error]:
            raise DriverError(listed(errors, most=3))

    async def _on_each(self, calls: Mapping[str, Awaitable[Result]]) -> dict[str, Result | DriverError]:
        async def in_time(device: str) -> Result | DriverError:
            try:
                return await asyncio.wait_for(calls[device], self.options.timeout)
            except TimeoutError:
                return DriverError(f"{device}: no answer within {self.options.timeout:g} s")
            # Such as a reply in a form never seen. The other devices must not suffer for it.
            except Exception as error:
                cause = (
                    str(error)
                    if isinstance(error, DriverError | InputError)
                    else f"{type(error).__name__}: {error}"
                )
                return DriverError(f"{device}: {cause}")

        return dict(zip(calls, await asyncio.gather(*map(in_time, calls)), strict=True))


def _joined(one: Reading | DriverError, other: Reading | DriverError) -> Reading | DriverError:
    if isinstance(one, DriverError):
        return one
    if isinstance(other, DriverError):
        return other
    return Reading(
        up=one.up and other.up,
        shut=one.shut + other.shut,
        drained=one.drained + other.drained,
        settings=[one.settings, other.settings],
    )


def checked_host(host: str) -> str:
    """A device's name may stand in for its address, and must then be nothing else to a program."""
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.:-]*|::[0-9a-fA-F:.]+", host):
        raise InputError(
            f"{quoted(host)} is not a host name or address; give the device a host under devices"
        )
    return host

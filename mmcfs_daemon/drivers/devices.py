"""What drivers share that talk to each router themselves: both ends of a link, and all devices at once."""

import asyncio
import re
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Awaitable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import Driver, DriverError
from mmcfs_daemon.drivers.ends import joined
from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.network.link import Link, Port, ports_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.wording import listed

Result = TypeVar("Result")
PortReadings = Mapping[str, Reading | DriverError]
# By interface: a reading, None for a step that was taken, or what went wrong.
_Outcomes = Mapping[str, Reading | DriverError | None]


class DeviceDriver(Driver):
    """A link waits only for its own two devices. Calls that come together share one visit to each."""

    def __init__(self, options: Any, folder: Path) -> None:
        super().__init__(options, folder)
        # Changes reach a device in the order of their calls: a wake must not overtake the shut before it.
        self._in_order: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._not_begun: dict[tuple[str, Step | None], tuple[dict[str, Any], asyncio.Task[_Outcomes]]] = {}
        self._visits: set[asyncio.Task[_Outcomes]] = set()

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

    def independent(self, links: Sequence[Link]) -> Iterable[Sequence[Link]]:
        groups: dict[frozenset[str], list[Link]] = defaultdict(list)
        for link in links:
            groups[frozenset(port.device for port in ports_of(link))].append(link)
        return groups.values()

    async def read(self, links: Sequence[Link]) -> Mapping[str, Reading | DriverError]:
        found = await self._at_ports(None, dict.fromkeys(port for link in links for port in ports_of(link)))
        return {link.id: joined(*(found[port] for port in ports_of(link))) for link in links}

    async def switch(self, step: Step, links: Sequence[Link], settings: Mapping[str, Any]) -> None:
        """An end without an interface is left alone."""
        ends = (end for link in links for end in zip(ports_of(link), settings[link.id], strict=True))
        outcomes = await self._at_ports(step, {port: own for port, own in ends if port.interface})
        if errors := list(dict.fromkeys(str(error) for error in outcomes.values() if error)):
            raise DriverError(listed(errors, most=3))

    async def close(self) -> None:
        for visit in self._visits:
            visit.cancel()
        await asyncio.gather(*self._visits, return_exceptions=True)

    async def _at_ports(self, step: Step | None, wanted: Mapping[Port, Any]) -> dict[Port, Any]:
        visits = {}
        for (device, interface), own in wanted.items():
            if (device, step) not in self._not_begun:
                self._visits.add(visit := asyncio.create_task(self._visit(device, step)))
                visit.add_done_callback(self._visits.discard)
                self._not_begun[device, step] = {}, visit
            interfaces, visits[device] = self._not_begun[device, step]
            interfaces[interface] = own
        if visits:
            await asyncio.wait(visits.values())
        return {port: visits[port.device].result()[port.interface] for port in wanted}

    async def _visit(self, device: str, step: Step | None) -> _Outcomes:
        interfaces, _ = self._not_begun.pop((device, step))
        silent = DriverError(f"{device}: no answer within {self.options.timeout:g} s")
        outcomes: dict[str, Reading | DriverError | None] = dict.fromkeys(interfaces, silent)
        with suppress(TimeoutError):
            async with asyncio.timeout(self.options.timeout):
                if step is None:
                    found = await _outcome(device, self.read_ports(device, list(interfaces)))
                    return dict.fromkeys(interfaces, found) if isinstance(found, DriverError) else found
                async with self._in_order[device]:
                    error = await _outcome(device, self.switch_ports(device, step, interfaces))
                    outcomes = dict.fromkeys(interfaces, error)
                    # A device may refuse a change whole, and one bad port must not keep the rest shut.
                    if error and step in (Step.ENABLE, Step.RESTORE) and len(interfaces) > 1:
                        for name, own in interfaces.items():
                            outcomes[name] = await _outcome(
                                device, self.switch_ports(device, step, {name: own})
                            )
        return outcomes


async def _outcome(device: str, call: Awaitable[Result]) -> Result | DriverError:
    try:
        return await call
    except (DriverError, InputError) as error:
        return DriverError(f"{device}: {error}")
    # Such as a reply in a form never seen. The other devices must not suffer for it.
    except Exception as error:
        return DriverError(f"{device}: {type(error).__name__}: {error}")


def checked_host(host: str) -> str:
    """A device's name may stand in for its address, and must then be nothing else to a program."""
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.:-]*|::[0-9a-fA-F:.]+", host):
        raise InputError(
            f"{quoted(host)} is not a host name or address; give the device a host under devices"
        )
    return host

"""Links from the routers: each tells of its own ports, and two ports that hear each other are a link."""

import asyncio
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from mmcfs_daemon.discovery.findings import Findings, FoundEnd, FoundLink, Remark, port_name, port_order
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.devices import DeviceDriver
from mmcfs_daemon.drivers.inventory import Inventory, Neighbour, PortFacts
from mmcfs_daemon.network.link import Port
from mmcfs_daemon.wording import listed

# More logins at once would slow each other until they time out.
_DEVICES_AT_ONCE = 8


async def ask_routers(driver: DeviceDriver, devices: Sequence[str]) -> Findings:
    turns = asyncio.Semaphore(_DEVICES_AT_ONCE)

    async def ask(device: str) -> Inventory | DriverError:
        async with turns:
            return await driver.inventory_in_time(device)

    try:
        return findings_of(dict(zip(devices, await asyncio.gather(*map(ask, devices)), strict=True)))
    finally:
        await driver.close()


def findings_of(answers: Mapping[str, Inventory | DriverError]) -> Findings:
    inventories = {device: each for device, each in answers.items() if isinstance(each, Inventory)}
    findings = Findings(devices=set(inventories))
    for device, answer in answers.items():
        if isinstance(answer, DriverError):
            findings.remarks.append(Remark(f"cannot read {answer}"))
        else:
            findings.remarks += (Remark(f"{device}: {note}", is_problem=False) for note in answer.notes)
    hearing = _Hearing(inventories)
    for port in sorted(hearing.ports, key=port_order):
        facts = hearing.ports[port]
        if facts.shut or facts.drained:
            findings.resting.add(port)
        near, far = hearing.sides(port)
        if not near:
            if remark := hearing.why_unjoined(port):
                findings.unjoined[port] = remark
        elif port_order(port) < min(map(port_order, far)):
            findings.links.append(FoundLink(hearing.end([port]), hearing.end(far)))
    return findings


class _Hearing:
    """Who hears whom."""

    def __init__(self, inventories: Mapping[str, Inventory]) -> None:
        self.ports = {
            Port(device, facts.name): facts for device, each in inventories.items() for facts in each.ports
        }
        self._devices_named: dict[str, set[str]] = defaultdict(set)
        self._ports_at: dict[str, set[Port]] = defaultdict(set)
        self._ports_of: dict[str, set[Port]] = defaultdict(set)
        for device, inventory in inventories.items():
            for name in (device, *inventory.names):
                for spelling in _spellings(name):
                    self._devices_named[spelling].add(device)
        for port, facts in self.ports.items():
            self._ports_of[port.device].add(port)
            for address in facts.addresses:
                self._ports_at[address].add(port)
        self._heard = {
            port: self._could_be(facts.neighbours[0]) - self._ports_of[port.device]
            for port, facts in self.ports.items()
            if len(set(facts.neighbours)) == 1 and facts.routed is not False and not facts.shut
        }

    def _could_be(self, neighbour: Neighbour) -> set[Port]:
        known = (self._devices_named.get(spelling) for spelling in _spellings(neighbour.name or ""))
        named = {port for device in next(filter(None, known), ()) for port in self._ports_of[device]}
        if neighbour.addresses:
            addressed = set.intersection(*(self._ports_at[address] for address in neighbour.addresses))
            return addressed & named if named else addressed
        for interface in (neighbour.port, neighbour.port_description):
            if exact := {port for port in named if port.interface == interface}:
                return exact
        return {port for port in named if neighbour.port in self.ports[port].aliases} or named

    def _mutual(self, port: Port) -> set[Port]:
        return {other for other in self._heard.get(port, ()) if port in self._heard.get(other, ())}

    def sides(self, port: Port) -> tuple[set[Port], set[Port]]:
        """The port with those that cannot be told from it, and as many that face them. Or else nothing."""
        far = self._mutual(port)
        near = {each for other in far for each in self._mutual(other)}
        is_closed = all(self._mutual(each) == far for each in near) and all(
            self._mutual(each) == near for each in far
        )
        joins_two = len({each.device for each in near | far}) == 2
        return (near, far) if is_closed and joins_two and len(near) == len(far) else (set(), set())

    def end(self, ports: Collection[Port]) -> FoundEnd:
        """Of several that it could be, only what they have in common is known."""
        facts = [self.ports[port] for port in ports]
        common = {
            name: values.pop()
            for name in ("speed", "metric", "lag", "min_links", "card")
            if len(values := {getattr(each, name) for each in facts}) == 1
        }
        port = Port(min(ports).device, facts[0].name if len(facts) == 1 else "")
        return FoundEnd(port, drained=any(each.drained for each in facts), **common)

    def why_unjoined(self, port: Port) -> Remark | None:
        facts, name = self.ports[port], port_name(port)
        if facts.shut or not facts.neighbours:
            return _about_silence(name, facts)
        neighbours = listed(sorted(set(map(_neighbour_name, facts.neighbours))), 4)
        if facts.routed is False:
            return Remark(f"{name} hears {neighbours}, but the IGP does not run on it", is_problem=False)
        if len(set(facts.neighbours)) > 1:
            return Remark(f"{name} is on a shared segment, with {neighbours}; a link has only two ends")
        if far := self._mutual(port):
            others = listed(sorted(map(port_name, far)), 4)
            return Remark(f"{name} and the ports beside it do not pair off with {others}")
        if self._heard[port]:
            return Remark(f"{name} is seen from one end: it hears {neighbours}, but is not heard there")
        cause = (
            f"{name} is seen from one end: it hears {neighbours}, which is on no other device that answered"
        )
        # LLDP also hears servers and customers.
        return Remark(cause, is_problem=bool(facts.routed))


def _about_silence(name: str, facts: PortFacts) -> Remark | None:
    if facts.drained:
        return Remark(f"{name} is drained and hears nobody, as if asleep; wake it, and discover again")
    if facts.routed or (facts.shut and facts.lag):
        return Remark(f"{name} {'is shut' if facts.shut else 'hears nobody'}", is_problem=False)
    return None


def _spellings(name: str) -> Iterator[str]:
    """A system's name may come with or without its domain. An address has none."""
    yield name.casefold()
    host, _, domain = name.casefold().partition(".")
    if domain[:1].isalpha() and not host.isdecimal():
        yield host


def _neighbour_name(neighbour: Neighbour) -> str:
    where = neighbour.port or min(neighbour.addresses, default=None)
    return " at ".join(filter(None, (neighbour.name, where))) or "a nameless neighbour"

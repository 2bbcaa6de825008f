"""What drivers share that talk to each router themselves: both ends of a link, and all devices at once."""

import asyncio
import re
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.state import Step
from mmcfs_daemon.drivers.base import Driver, DriverError
from mmcfs_daemon.drivers.ends import BothEnds, PortReading, joined
from mmcfs_daemon.drivers.inventory import Inventory
from mmcfs_daemon.drivers.portions import WAKING_STEPS, Portions
from mmcfs_daemon.errors import InputError, quoted
from mmcfs_daemon.network.cards import Card, CardLayout, card_id
from mmcfs_daemon.network.link import Link, Port, ports_of
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.wording import listed

Result = TypeVar("Result")
PortReadings = Mapping[str, Reading | DriverError]
_UNREAD = Reading(up=True, shut=(), extra_adjacencies=())


class DeviceUnavailableError(DriverError):
    """The device takes no change for now, whatever the ports, so trying fewer of them would not help."""


class Placement(NamedTuple):
    """What the topology says of a port. ``cards`` are the one that holds it, and that one's ancestors.

    ``fewest`` is how many members of its group every plan leaves awake.
    """

    group: Hashable | None
    cards: tuple[str, ...]
    fewest: int


@dataclass(eq=False)
class _Visit:
    """A reading, which has no step, or a change. Until it begins, other calls may add their ports.

    One that is ``to_cards`` has the names of cards in place of interfaces.
    """

    step: Step | None
    to_cards: bool
    settings: dict[str, Any] = field(default_factory=dict)
    # By interface: a reading, None for a step that was taken, or what went wrong.
    outcomes: dict[str, Reading | DriverError | None] = field(default_factory=dict)
    task: asyncio.Task[None] = field(init=False)


class DeviceDriver(Driver):
    """A link waits only for its own two devices. Calls that come together share one visit to each.

    A switch keeps its own time: it lasts while the device gets on, and ends when the device does not.
    """

    def __init__(self, options: Any, folder: Path) -> None:
        super().__init__(options, folder)
        # Those of the topology that was checked last.
        self.ports: Mapping[Port, Placement] = {}
        self._has_weights = True
        # Changes reach a device in the order of their calls: a wake must not overtake the shut before it.
        self._in_order: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._not_begun: dict[str, list[_Visit]] = defaultdict(list)
        self._portions: dict[tuple[str, bool], Portions] = defaultdict(lambda: Portions(self.change_timeout))
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def change_timeout(self) -> float:
        """The seconds that one call of ``switch_ports`` may take."""
        seconds: float = self.options.timeout
        return seconds

    @abstractmethod
    async def read_ports(self, device: str, interfaces: Sequence[str]) -> PortReadings: ...

    @abstractmethod
    async def switch_ports(self, device: str, step: Step, settings: Mapping[str, Any]) -> None:
        """``settings`` has each interface to switch, with what ``read_ports`` gave for it."""

    @abstractmethod
    def check_port(self, port: Port) -> None: ...

    async def read_cards_at(self, device: str, names: Sequence[str]) -> PortReadings:
        """A driver that can switch cards has this and the next two."""
        raise DriverError("this driver cannot read cards")

    async def switch_cards_at(self, device: str, step: Step, names: Mapping[str, Any]) -> None:
        raise DriverError("this driver cannot switch cards")

    def check_card(self, card: Card) -> None:
        super().check_cards([card])

    def device_names(self) -> Sequence[str]:
        """Those that the config lists."""
        return list(getattr(self.options, "devices", ()))

    async def inventory(self, device: str) -> Inventory:
        """Every port of the device, for ``mmcfs discover``. It only reads."""
        raise DriverError("this driver cannot list a device's ports; it needs FRR or OpenConfig")

    async def inventory_in_time(self, device: str) -> Inventory | DriverError:
        return await _outcome(device, self.inventory(device), self.options.timeout)

    def check(self, topology: Topology) -> None:
        if topology.directed:
            raise InputError("shutting an interface ends both directions, so the topology must be duplex")
        ends = [
            (link.id, port)
            for link in topology.links
            for port in ports_of(link)
            if port.device not in self._unmanaged
        ]
        if lacking := list(dict.fromkeys(link for link, port in ends if not port.interface)):
            raise InputError(
                f"give source_interface and target_interface in the topology for {listed(lacking, 3)}"
            )
        users: dict[Port, str] = {}
        for link, port in ends:
            if port in users:
                raise InputError(
                    f"links {users[port]} and {link} both use {quoted(port.interface)} on {port.device}"
                )
            users[port] = link
            self.check_port(port)
        placements = _placements(topology, self._only_members_sleep)
        self.ports = {port: place for port, place in placements if port in users}
        self._has_weights = topology.has_weights

    def check_cards(self, cards: Sequence[Card]) -> None:
        for card in cards:
            if card.device not in self._unmanaged:
                self.check_card(card)
        layout = CardLayout((), cards)

        def with_ancestors(device: str, name: str) -> tuple[str, ...]:
            above = layout.chain(card_id(device, name))[1:]
            return name, *(layout.listed[each].name for each in above if each in layout.listed)

        self.ports = {
            port: place._replace(cards=with_ancestors(port.device, place.cards[0])) if place.cards else place
            for port, place in self.ports.items()
        }

    def interfaces_of(self, device: str) -> dict[str, Placement]:
        return {port.interface: place for port, place in self.ports.items() if port.device == device}

    def follow(self, reloaded: Self, sleepers: Iterable[Link]) -> None:
        """Take over a reloaded config's devices and ports, or raise ``InputError`` and change nothing."""
        old, new = (getattr(driver.options, "devices", {}) for driver in (self, reloaded))
        changed = {device for device in {*old, *new} if old.get(device) != new.get(device)}
        if in_use := changed & {port.device for link in sleepers for port in ports_of(link)}:
            raise InputError(
                f"links of {listed(sorted(in_use), 3)} are asleep, and must wake the way they went to sleep; "
                "reload once they are awake, or run mmcfs wake-all first"
            )
        if changed:
            reloaded.waking_needs()  # It reads files that a device outside the topology may lack.
        self.options, self.ports = reloaded.options, reloaded.ports
        self._has_weights = reloaded._has_weights
        for device in changed:
            self.disconnect(device)

    def disconnect(self, device: str) -> None:
        """Drop what is kept for the device, such as a connection."""

    def joined(self, one: Reading | DriverError, other: Reading | DriverError) -> Reading | DriverError:
        return joined(one, other)

    def independent(self, links: Sequence[Link]) -> Iterable[Sequence[Link]]:
        groups: dict[frozenset[str], list[Link]] = defaultdict(list)
        for link in links:
            groups[frozenset(port.device for port in ports_of(link))].append(link)
        return groups.values()

    async def read(self, links: Sequence[Link]) -> Mapping[str, Reading | DriverError]:
        """A link is judged by its other end alone, if one has no interface."""
        ports = (port for link in links for port in ports_of(link) if port.interface)
        found = await self._at_ports(None, dict.fromkeys(ports))
        return {
            link.id: self.joined(*(found.get(port, _UNREAD) for port in ports_of(link))) for link in links
        }

    async def switch(self, step: Step, links: Sequence[Link], settings: Mapping[str, Any]) -> None:
        """An end without an interface is left alone."""
        ends = (end for link in links for end in zip(ports_of(link), settings[link.id], strict=True))
        _raise_any(await self._at_ports(step, {port: own for port, own in ends if port.interface}))

    def settings_from_topology(self, link: Link, reading: Reading) -> Any:
        def at(port: Port, end: Reading, weight: float) -> Any:
            if not isinstance(end, PortReading):
                return end.settings
            try:
                return end.settings_for(weight if self._has_weights else None)
            except DriverError as error:
                raise DriverError(f"{port.interface} on {port.device}: {error}") from None

        if not isinstance(reading, BothEnds):
            raise DriverError("the reading is not one of this driver's")
        return list(map(at, ports_of(link), reading.ends, (link.weight, link.reverse_weight or link.weight)))

    async def read_cards(self, cards: Sequence[Card]) -> Mapping[str, Reading | DriverError]:
        found = await self._at_cards(None, cards)
        return {card_id(*card): outcome for card, outcome in found.items()}

    async def switch_cards(self, step: Step, cards: Sequence[Card]) -> None:
        if step in (Step.SHUT, Step.ENABLE):
            _raise_any(await self._at_cards(step, cards))

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._not_begun.clear()

    async def _at_cards(self, step: Step | None, cards: Sequence[Card]) -> dict[Port, Any]:
        return await self._at_ports(step, {Port(card.device, card.name): None for card in cards}, True)

    async def _at_ports(
        self, step: Step | None, wanted: Mapping[Port, Any], to_cards: bool = False
    ) -> dict[Port, Any]:
        visits = {port: self._visit_for(port, step, to_cards) for port in wanted}
        for port, visit in visits.items():
            visit.settings[port.interface] = wanted[port]
        if visits:
            await asyncio.wait({visit.task for visit in visits.values()})
        for visit in visits.values():
            visit.task.result()
        return {port: visit.outcomes[port.interface] for port, visit in visits.items()}

    def _visit_for(self, port: Port, step: Step | None, to_cards: bool) -> _Visit:
        """Joining one that waits its turn saves a commit, but must not overtake a change of the same port.

        Nor may cards and ports overtake each other, since any port may be on any card.
        """
        for visit in reversed(self._not_begun[port.device]):
            if visit.step is step and visit.to_cards == to_cards:
                return visit
            if step and visit.step and (visit.to_cards != to_cards or port.interface in visit.settings):
                break
        self._not_begun[port.device].append(visit := _Visit(step, to_cards))
        work = (
            self._visit_to_switch(port.device, step, visit)
            if step
            else self._visit_to_read(port.device, visit)
        )
        visit.task = asyncio.create_task(work)
        self._tasks.add(visit.task)
        visit.task.add_done_callback(self._tasks.discard)
        return visit

    async def _visit_to_read(self, device: str, visit: _Visit) -> None:
        self._not_begun[device].remove(visit)
        read = self.read_cards_at if visit.to_cards else self.read_ports
        found = await _outcome(device, read(device, list(visit.settings)), self.options.timeout)
        visit.outcomes |= dict.fromkeys(visit.settings, found) if isinstance(found, DriverError) else found

    async def _visit_to_switch(self, device: str, step: Step, visit: _Visit) -> None:
        left, switch = set[str](), self.switch_cards_at if visit.to_cards else self.switch_ports

        async def attempt(interfaces: Sequence[str]) -> bool:
            settings = {name: visit.settings[name] for name in interfaces}
            error = await _outcome(device, switch(device, step, settings), self.change_timeout)
            if error is None or len(interfaces) == 1:
                left.difference_update(interfaces)
            # Ports whose turn never comes share the last error.
            visit.outcomes |= dict.fromkeys({*interfaces, *left} if error else interfaces, error)
            if isinstance(error, DeviceUnavailableError):
                raise error
            return error is None

        async with self._in_order[device]:
            self._not_begun[device].remove(visit)
            left.update(visit.settings)
            with suppress(DeviceUnavailableError):
                if step in WAKING_STEPS:
                    portions = self._portions[device, visit.to_cards]
                    await portions.work_through(left, attempt, self.options.timeout)
                else:
                    await attempt(list(visit.settings))


def _placements(topology: Topology, only_members_sleep: bool) -> Iterator[tuple[Port, Placement]]:
    between: dict[frozenset[str], list[Link]] = defaultdict(list)
    for link in topology.links:
        between[frozenset((link.source, link.target))].append(link)
    for nodes, links in between.items():
        # A group may sleep whole if another link lies beside it.
        stays_up = only_members_sleep and len({link.lag for link in links}) == 1
        fewest = max(link.min_links or 1 for link in links) if stays_up else 0
        for link in links:
            for port, card in zip(ports_of(link), (link.source_card, link.target_card), strict=True):
                yield port, Placement(link.lag and (link.lag, nodes), (card,) if card else (), fewest)


def _raise_any(outcomes: Mapping[Port, DriverError | None]) -> None:
    if errors := list(dict.fromkeys(str(error) for error in outcomes.values() if error)):
        raise DriverError(listed(errors, most=3))


async def _outcome(device: str, call: Awaitable[Result], seconds: float) -> Result | DriverError:
    try:
        async with asyncio.timeout(seconds):
            return await call
    except TimeoutError:
        return DriverError(f"{device}: no answer within {seconds:g} s")
    except DeviceUnavailableError as error:
        return DeviceUnavailableError(f"{device}: {error}")
    except (DriverError, InputError) as error:
        return DriverError(f"{device}: {error}")
    # Such as a reply in a form never seen. The other devices must not suffer for it.
    except Exception as error:
        return DriverError(f"{device}: {type(error).__name__}: {error}")


def needs_by_device(devices: Iterable[str], needs_of: Callable[[str], Any]) -> dict[str, Any]:
    """What waking needs, for each device that has needs of its own, and under the empty name for the rest."""
    needs = {device: needs_of(device) for device in ("", *devices)}
    return {device: own for device, own in needs.items() if not device or own != needs[""]}


def checked_host(host: str) -> str:
    """A device's name may stand in for its address, and must then be nothing else to a program."""
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.:-]*|::[0-9a-fA-F:.]+", host):
        raise InputError(
            f"{quoted(host)} is not a host name or address; give the device a host under devices"
        )
    return host

"""Routers in memory, with a driver that fails in every way that real ones do."""

import asyncio
import heapq
import math
import random
from dataclasses import dataclass, field

from mmcfs_daemon.drivers import Driver, DriverError, Reading, Step
from mmcfs_daemon.drivers.devices import DeviceDriver
from mmcfs_daemon.network.link import ports_of

DRAINED = 65535
FAULTS = ("refuse", "ignore", "fail after effect", "one end", "hang", "hang, then late effect")


@dataclass
class Interface:
    own_metric: int
    metric: int
    shut: bool = False
    enabled_at: float = -math.inf
    drained_at: float = math.inf


@dataclass
class LineCard:
    """``holds`` has the ids of the links and cards that vanish while it is off or booting."""

    holds: frozenset
    boot_time: float = 0.0
    off: bool = False
    on_at: float = -math.inf
    foreign_ports: tuple = ()


@dataclass
class Routers:
    """``before`` and ``after`` are called around every change that the driver makes to an interface."""

    clock: object
    wake_delay: float = 0.0
    # By link, a wake delay of its own.
    slow: dict = field(default_factory=dict)
    interfaces: dict = field(default_factory=dict)
    failed: set = field(default_factory=set)
    unreachable: set = field(default_factory=set)
    deaf: set = field(default_factory=set)
    certain_faults: dict = field(default_factory=dict)
    hung_devices: set = field(default_factory=set)
    refused_ports: set = field(default_factory=set)
    # By link, further fields of its readings, as a driver gives them that sees more.
    seen: dict = field(default_factory=dict)
    replying_until: float = 0.0
    fault_rate: float = 0.0
    chance: random.Random = field(default_factory=random.Random)
    late: list = field(default_factory=list)
    calls: list = field(default_factory=list)
    before: object = lambda step, link, interface: None
    after: object = lambda: None
    cards: dict = field(default_factory=dict)
    # What a real router would have taken amiss, or users would have felt.
    harm: list = field(default_factory=list)

    def is_running(self, card):
        return not card.off and self.clock() >= card.on_at + card.boot_time

    def has_vanished(self, name):
        return any(name in card.holds and not self.is_running(card) for card in self.cards.values())

    def enabled_on(self, card):
        ours = (link for (_, link), end in self.interfaces.items() if link in card.holds and not end.shut)
        return (*card.foreign_ports, *ours)

    def power(self, step, name):
        card = self.cards[name]
        if self.has_vanished(name):
            self.harm.append(f"{name} was switched while its parent was off")
        elif step is Step.SHUT:
            self.harm += [f"{name} went off under {port}" for port in self.enabled_on(card)]
            card.off = True
        elif card.off:
            card.off, card.on_at = False, self.clock()
        self.after()

    def ends(self, link):
        for port in ports_of(link):
            own = 10 + len(self.interfaces)
            self.interfaces.setdefault((port, link.id), Interface(own, own))
        return [self.interfaces[port, link.id] for port in ports_of(link)]

    def is_lit(self, link):
        delay = self.slow.get(link.id, self.wake_delay)
        return all(not end.shut and self.clock() >= end.enabled_at + delay for end in self.ends(link))

    def is_untouched(self, link):
        return self.is_lit(link) and all(end.metric == end.own_metric for end in self.ends(link))

    def read(self, link):
        ends = self.ends(link)
        return Reading(
            up=self.is_lit(link) and link.id not in self.failed,
            shut=tuple(end.shut for end in ends),
            drained=tuple(end.metric == DRAINED for end in ends),
            settings=[end.metric for end in ends],
            **self.seen.get(link.id, {}),
        )

    def change(self, step, link, side, settings):
        end = self.ends(link)[side]
        if self.has_vanished(link.id):
            self.harm.append(f"{link.id} was told to {step} without its card")
            return
        self.before(step, link, end)
        if step is Step.DRAIN and end.metric != DRAINED:
            end.metric, end.drained_at = DRAINED, self.clock()
        elif step is Step.RESTORE and end.metric == DRAINED:
            end.metric, end.drained_at = settings[side], math.inf
        elif step is Step.SHUT:
            end.shut = True
        elif step is Step.ENABLE and end.shut:
            end.shut, end.enabled_at = False, self.clock()
        self.after()

    def catch_up(self):
        while self.late and self.late[0][0] <= self.clock():
            change = heapq.heappop(self.late)[2]
            (self.power if len(change) == 2 else self.change)(*change)


class FlakyDriver(Driver):
    """It does nothing once ``alive`` says no, as if its process had been killed."""

    def __init__(self, options, routers, alive):
        super().__init__(options, None)
        self.routers, self.alive = routers, alive

    def fault(self, call):
        routers = self.routers
        if call in routers.certain_faults:
            return routers.certain_faults[call]
        return routers.chance.choice(FAULTS) if routers.chance.random() < routers.fault_rate else None

    async def read(self, links):
        routers, fault = self.routers, self.fault("read")
        routers.catch_up()
        if fault == "hang":
            await asyncio.Event().wait()
        if fault == "refuse":
            raise OSError("connection refused")
        found = {
            link.id: DriverError(f"{link.id} timed out")
            if link.id in routers.unreachable or routers.has_vanished(link.id)
            else routers.read(link)
            for link in links
        }
        if fault:  # In time, but out of date.
            delay = routers.chance.uniform(0, self.options.timeout)
            routers.replying_until = max(routers.replying_until, routers.clock() + delay)
            await asyncio.sleep(delay)
        return found

    async def switch(self, step, links, settings):
        routers, fault = self.routers, self.fault(step)
        if not self.alive():
            raise DriverError("dead")
        routers.catch_up()
        routers.calls.append((routers.clock(), step, sorted(link.id for link in links)))
        reached = [link for link in links if link.id not in routers.unreachable | routers.deaf]
        for change in ((step, link, side, settings[link.id]) for link in reached for side in (0, 1)):
            if fault == "hang, then late effect":
                delay = routers.chance.uniform(0, 2.9 * self.options.timeout)
                heapq.heappush(routers.late, (routers.clock() + delay, routers.chance.random(), change))
            elif self.alive() and (
                fault in (None, "fail after effect") or (fault == "one end" and change[2])
            ):
                routers.change(*change)
        if fault and fault.startswith("hang"):
            await asyncio.Event().wait()
        if fault not in (None, "ignore") or routers.unreachable & {link.id for link in links}:
            raise DriverError(fault or "unreachable")

    async def read_cards(self, cards):
        routers, found = self.routers, {}
        routers.catch_up()
        for name in (card.id for card in cards):
            card = routers.cards[name]
            found[name] = (
                DriverError(f"{name} timed out")
                if name in routers.unreachable or routers.has_vanished(name)
                else Reading(up=routers.is_running(card), shut=(card.off,), used_by=routers.enabled_on(card))
            )
        return found

    async def switch_cards(self, step, cards):
        routers, fault = self.routers, self.fault(f"card {step}")
        if not self.alive():
            raise DriverError("dead")
        routers.catch_up()
        routers.calls.append((routers.clock(), f"card {step}", sorted(card.id for card in cards)))
        for name in (card.id for card in cards if card.id not in routers.unreachable | routers.deaf):
            if fault == "hang, then late effect":
                delay = routers.chance.uniform(0, 2.9 * self.options.timeout)
                heapq.heappush(routers.late, (routers.clock() + delay, routers.chance.random(), (step, name)))
            elif self.alive() and fault in (None, "fail after effect"):
                routers.power(step, name)
        if fault and fault.startswith("hang"):
            await asyncio.Event().wait()
        if fault not in (None, "ignore"):
            raise DriverError(fault)


class PortDriver(DeviceDriver):
    """Visits each router by itself, as the FRR and NETCONF drivers do. Ports are named like their link."""

    def __init__(self, options, routers, links):
        super().__init__(options, None)
        self.routers, self.links = routers, links

    def check_port(self, port):
        pass

    async def reach(self, device):
        await asyncio.sleep(1e6 if device in self.routers.hung_devices else 0.2)

    def end(self, device, interface):
        link = self.links[interface]
        return link, int(device == link.target)

    async def read_ports(self, device, interfaces):
        await self.reach(device)
        found = {}
        for interface in interfaces:
            link, side = self.end(device, interface)
            both = self.routers.read(link)
            found[interface] = Reading(
                up=both.up, shut=(both.shut[side],), drained=(both.drained[side],), settings=both.settings
            )
        return found

    async def switch_ports(self, device, step, settings):
        await self.reach(device)
        self.routers.calls.append((device, step, sorted(settings)))
        if any((device, interface) in self.routers.refused_ports for interface in settings):
            raise DriverError("refused")
        for interface, own in settings.items():
            self.routers.change(step, *self.end(device, interface), own)

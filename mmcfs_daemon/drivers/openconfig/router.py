"""One look at a device, and what it shows of each port."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from ipaddress import IPv4Interface, IPv6Interface, ip_address, ip_interface
from typing import NamedTuple

from mmcfs_daemon.drivers.devices import Placement
from mmcfs_daemon.drivers.inventory import Neighbour
from mmcfs_daemon.drivers.openconfig.profiles import Quirks
from mmcfs_daemon.drivers.openconfig.routing import Circuit, Protocol, circuits
from mmcfs_daemon.drivers.openconfig.schema import Part, protocols_path, unprefixed
from mmcfs_daemon.drivers.openconfig.tree import Node, element

LINECARD = "LINECARD"
_ISIS_DEFAULT_METRIC = 10
_NO_OWN_METRIC = (None, "GLOBAL_METRIC")
# Every peer's address is tried at every port.
_address = lru_cache(4096)(ip_address)


@dataclass
class Fetched:
    """What a transport brings back. ``refused`` has the device's answer for each part that it lacks."""

    root: Node = field(default_factory=Node)
    refused: dict[Part, str] = field(default_factory=dict)


class Ldp(NamedTuple):
    """``ready`` are the ``interfaces`` that have a session, and None if no session at all is shown.

    ``ready_peers`` are the neighbours' addresses, for sessions that name no interface.
    """

    is_shown: bool
    interfaces: Collection[str]
    ready: Collection[str] | None
    ready_peers: Collection[str]


@dataclass(frozen=True)
class Router:
    """``igp`` is None where links are shut without a change of metric. Ports go by their names."""

    name: str
    quirks: Quirks
    igp: Protocol | None
    drain_metric: int
    root: Node
    refused: Mapping[Part, str]
    in_topology: Mapping[str, Placement]

    @cached_property
    def interfaces(self) -> dict[str, Node]:
        return self._by_key("interfaces/interface")

    @property
    def protocols(self) -> Node:
        return self.root.at(protocols_path(self.quirks.instance))

    @cached_property
    def circuits(self) -> Mapping[str, list[Circuit]]:
        """Those of every protocol, by the port or group that they run on."""
        found = defaultdict(list)
        for circuit in circuits(self.protocols):
            found[self.interface_of(circuit.entry)].append(circuit)
        return dict(found)

    def interface_of(self, entry: Node) -> str:
        """The port or group that a protocol's entry is about. It may name a subinterface, such as ``.0``."""
        name = entry.at("interface-ref").in_force("interface") or entry.key
        return name if name in self.interfaces else name.rpartition(".")[0] or name

    @cached_property
    def _igp_entries(self) -> list[Circuit]:
        return [each for found in self.circuits.values() for each in found if each.protocol is self.igp]

    @cached_property
    def igp_settings(self) -> list[Node]:
        """The global ones, of each instance of the IGP that has an interface."""
        depth = len(self.protocols.path) + 2
        instances = dict.fromkeys(each.entry.path[:depth] for each in self._igp_entries)
        return [self.root.at(path).at("global") for path in instances]

    @cached_property
    def shows_adjacencies(self) -> bool:
        is_blind = self.igp is not None and self.igp.part is Part.OSPF and not self.quirks.has_ospf_state
        return not is_blind or any(each.neighbours for each in self._igp_entries)

    @cached_property
    def ldp(self) -> Ldp:
        ldp = self.root.at(Part.LDP.path(self.quirks.instance))
        hellos = {
            hello: unprefixed(state) == "OPERATIONAL"
            for neighbour in ldp.each("neighbors/neighbor")
            for hello in neighbour.each("hello-adjacencies/hello-adjacency")
            if (state := neighbour.state("session-state"))
        }
        ready = [hello for hello, is_ready in hellos.items() if is_ready]
        return Ldp(
            bool(ldp),
            set(map(self.interface_of, ldp.each("interface-attributes/interfaces/interface"))),
            set(map(self.interface_of, ready)) if hellos else None,
            [hello.key for hello in ready if not hello.at("interface-ref")],
        )

    def igp_circuits(self, port: str, only_active: bool = True) -> list[Circuit]:
        """The port's own, or its group's."""
        found = self.circuits.get(self.group_of(port) or port, [])
        return [each for each in found if each.protocol is self.igp and (each.is_active or not only_active)]

    def default_metric(self, holder: Node) -> int | None:
        """What a metric is without its leaf. None if that may follow from a bandwidth, as in OSPF."""
        steps = [step.name for step in holder.path]
        if "isis" not in steps or Part.ISIS_GLOBAL in self.refused:
            return None
        overall = self.root.at(holder.path[: steps.index("isis") + 1]).at("global")
        if overall.at("reference-bandwidth").number("reference-bandwidth"):
            return None
        return overall.at("afi-safi").at(holder.path[-1:]).number("metric") or _ISIS_DEFAULT_METRIC

    def metric(self, port: str) -> float | None:
        """None unless the device shows one, and the same for every level and address family in use."""
        values = {
            self.default_metric(node) if node.in_force("metric") in _NO_OWN_METRIC else node.number("metric")
            for each in self.igp_circuits(port)
            for node in each.metrics_in_use
        }
        # EOS writes 0 for an OSPF cost that is not set.
        return values.pop() or None if len(values) == 1 else None

    def group_of(self, port: str) -> str | None:
        return self.interfaces.get(port, Node()).at("ethernet").in_force("aggregate-id")

    @cached_property
    def members(self) -> Mapping[str, list[str]]:
        """With those that have vanished with their card, or the last one left would pass for a plain port."""
        found, known = defaultdict(list), self.in_topology
        names = {place.group: name for port, place in known.items() if (name := self.group_of(port))}
        vanished = {port: names.get(place.group) for port, place in known.items() if place.group}
        for port in sorted({*self.interfaces, *known}):
            if group := self.group_of(port) or (None if self.is_present(port) else vanished.get(port)):
                found[group].append(port)
        return dict(found)

    def shared_group(self, port: str) -> str | None:
        """The group that stays up without this port. A group's only member is drained like a plain port."""
        group = self.group_of(port)
        return group if group and len(self.members[group]) > 1 else None

    def least_members(self, group: str) -> int:
        aggregation = self.interfaces.get(group, Node()).at("aggregation")
        return max(1, int(aggregation.in_force("min-links") or 1))

    def working_members(self, group: str) -> list[str]:
        return [
            port
            for port in self.members[group]
            if self.has_carrier(port)
            and not any(self.shut_flags(port))
            and "false" not in self.both(self.interfaces[port], "forwarding-viable")
            and self.is_distributing(port)
        ]

    def is_distributing(self, port: str) -> bool:
        """True where LACP does not run, or is not reported."""
        return self._lacp_members.get(port, Node()).state("distributing") != "false"

    def has_carrier(self, port: str) -> bool:
        return self.interfaces.get(port, Node()).state("oper-status") == "UP"

    def is_present(self, port: str) -> bool:
        """While its card is off, a port may be only in the config, or nowhere."""
        return self.interfaces.get(port, Node()).state("oper-status") is not None

    def is_enabled(self, port: str) -> bool:
        """Unless it is shown to be shut, and neither config nor state says otherwise."""
        interface = self.interfaces[port]
        told = {interface.config("enabled"), interface.state("enabled"), interface.state("admin-status")}
        return told - {None} not in ({"false"}, {"DOWN"}, {"false", "DOWN"})

    def takes_a_cable(self, port: str) -> bool:
        interface = self.interfaces[port]
        kind = unprefixed(interface.in_force("type") or "ethernetCsmacd")
        return (
            kind == "ethernetCsmacd" and port not in self.members and interface.state("management") != "true"
        )

    def shut_flags(self, port: str) -> tuple[bool, ...]:
        """State counts beside config, since a native setting may win over the one that was written."""
        interface = self.interfaces[port]
        flags = [interface.config("enabled") == "false"]
        if status := interface.state("admin-status"):
            flags.append(status == "DOWN")
        if optic := self.optic(port):
            flags += [value == "false" for value in self.both(self.transceiver(optic), "enabled")]
        return tuple(flags)

    @staticmethod
    def both(node: Node, leaf: str) -> list[str | None]:
        """The leaf in config, and in state if it is reported there."""
        return [node.config(leaf), *filter(None, [node.state(leaf)])]

    def optic(self, port: str) -> str | None:
        """The name of the optic that goes off with the port."""
        if not self.quirks.power_off_optics or self.why_optic_stays_on(port):
            return None
        return self.interfaces[port].state("transceiver")

    def why_optic_stays_on(self, port: str) -> str | None:
        if not (optic := self.interfaces[port].state("transceiver")):
            return "it does not name their optics"
        if self._ports_of_optic[optic] > 1:
            return "other ports share their optics"
        # Junos streams the leaf's state, and refuses a change that has its config.
        switch = self.transceiver(optic)
        if not (switch.config("enabled") or (self.quirks.omits_defaults and switch.state("enabled"))):
            return "it shows no transceiver/config/enabled"
        return None

    def transceiver(self, optic: str) -> Node:
        return self.component(optic).at("transceiver")

    def component(self, name: str) -> Node:
        return self.root.at("components").at((element("component", {"name": name}),))

    def kind_of(self, component: str) -> str:
        return unprefixed(self.component(component).state("type") or "")

    @property
    def line_cards(self) -> list[str]:
        return [name for name in self._by_key("components/component") if self.kind_of(name) == LINECARD]

    def holders(self, port: str) -> list[str]:
        """The components that the port is on, from its socket through any ASIC and card to the chassis."""
        chain, name = [], self.interfaces[port].state("hardware-port")
        while name and name not in chain:
            chain.append(name)
            name = self.component(name).state("parent")
        return chain

    def subinterfaces(self, port: str) -> list[Node]:
        """The port's own, or its group's."""
        interface = self.interfaces.get(self.group_of(port) or port, Node())
        return list(interface.each("subinterfaces/subinterface"))

    def addresses(self, port: str) -> list[IPv4Interface | IPv6Interface]:
        return self._addresses[port]

    @cached_property
    def _addresses(self) -> dict[str, list[IPv4Interface | IPv6Interface]]:
        return {
            port: [address for each in self.subinterfaces(port) for address in addresses_of(each)]
            for port in self.interfaces
        }

    def is_on_the_link(self, port: str, address: str | None) -> bool:
        """A link-local address names its interface after a percent sign."""
        address, _, zone = (address or "").partition("%")
        if zone:
            return (self.group_of(port) or port) in (zone, zone.rpartition(".")[0])
        with suppress(ValueError):
            return any(_address(address) in own.network for own in self.addresses(port))
        return False

    def aliases(self, port: str) -> frozenset[str]:
        """What LLDP may give as its id, in place of its name."""
        interface = self.interfaces[port]
        return frozenset(
            filter(None, (interface.state("ifindex"), interface.at("ethernet").state("mac-address")))
        )

    def heard_on(self, port: str) -> tuple[Neighbour, ...]:
        return tuple(
            Neighbour(
                each.state("system-name") or each.state("chassis-id"),
                each.state("port-id"),
                each.state("port-description"),
            )
            for each in self._lldp_ports.get(port, Node()).each("neighbors/neighbor")
        )

    @property
    def lldp_names(self) -> frozenset[str]:
        return frozenset(filter(None, map(self.root.at("lldp").in_force, ("system-name", "chassis-id"))))

    @cached_property
    def _ports_of_optic(self) -> Counter[str | None]:
        return Counter(interface.state("transceiver") for interface in self.interfaces.values())

    @cached_property
    def _lldp_ports(self) -> dict[str, Node]:
        return self._by_key("lldp/interfaces/interface")

    @cached_property
    def _lacp_members(self) -> dict[str, Node]:
        return self._by_key("lacp/interfaces/interface/members/member")

    def _by_key(self, path: str) -> dict[str, Node]:
        return {entry.key: entry for entry in self.root.each(path)}


def addresses_of(subinterface: Node) -> list[IPv4Interface | IPv6Interface]:
    found = []
    for family in ("ipv4", "ipv6"):
        for entry in subinterface.each(f"{family}/addresses/address"):
            with suppress(ValueError):
                found.append(ip_interface(f"{entry.key}/{entry.in_force('prefix-length')}"))
    return [address for address in found if not address.is_link_local]

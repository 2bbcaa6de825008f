"""A device's ports and their neighbours, for ``mmcfs discover``."""

import re
from collections.abc import Iterator

from mmcfs_daemon.drivers.inventory import CardFacts, Inventory, Neighbour, PortFacts
from mmcfs_daemon.drivers.openconfig.router import LINECARD, Router
from mmcfs_daemon.drivers.openconfig.schema import Part, unprefixed
from mmcfs_daemon.drivers.openconfig.tree import Node

_SPEED = re.compile(r"SPEED_(\d+)([MG])B")
_BITS = {"M": 1e6, "G": 1e9}


def inventory_of(router: Router) -> Inventory:
    ports = tuple(_facts(router, name) for name in sorted(router.interfaces) if router.takes_a_cable(name))
    notes = []
    if not any(port.neighbours for port in ports):
        why = f" ({router.refused[Part.LLDP]})" if Part.LLDP in router.refused else ""
        notes.append(f"it reports no adjacency and no LLDP neighbour{why}; turn on LLDP there")
    if router.igp and not router.igp_settings:
        notes.append(
            f"it shows no {router.igp.name} interface in network instance {router.quirks.instance}, "
            "so its metrics are unknown; check driver.igp and driver.profile"
        )
    return Inventory(ports=ports, names=router.lldp_names.union(_igp_names(router)), notes=tuple(notes))


def _igp_names(router: Router) -> Iterator[str]:
    for settings in router.igp_settings:
        # A NET ends in the system id and ".00".
        if name := settings.in_force("router-id") or (settings.in_force("net") or "")[-17:-3]:
            yield name


def _igp_neighbours(router: Router, port: str) -> Iterator[Neighbour]:
    """OSPF gives no neighbour's address, but a subnet of two hosts has only one other."""
    pairs = (own for own in router.addresses(port) if own.network.num_addresses in (2, 4))
    other = frozenset(
        str(host) for own in pairs if own.version == 4 for host in own.network.hosts() if host != own.ip
    )
    for circuit in router.igp_circuits(port) if router.has_carrier(port) else ():
        if other and not router.shows_adjacencies:
            yield Neighbour(addresses=other)
        for each in (each for level in circuit.levels for each in circuit.neighbours_at(level)):
            told = each.state("neighbor-ipv4-address")
            addresses = frozenset([told]) if told and router.is_on_the_link(port, told) else other
            yield Neighbour(each.key, addresses=addresses)


def _facts(router: Router, port: str) -> PortFacts:
    metric = router.metric(port)
    drained = metric == router.drain_metric
    return PortFacts(
        name=port,
        aliases=router.aliases(port),
        speed=_speed(router.interfaces[port].at("ethernet")),
        metric=None if drained else metric,
        drained=drained,
        shut=any(router.shut_flags(port)),
        routed=bool(router.igp_circuits(port)) if router.igp_settings else None,
        lag=router.group_of(port),
        min_links=_min_links(router, router.group_of(port)),
        addresses=frozenset(str(address.ip) for address in router.addresses(port)),
        neighbours=router.heard_on(port) or tuple(dict.fromkeys(_igp_neighbours(router, port))),
        card=_card(router, port),
    )


def _card(router: Router, port: str) -> CardFacts | None:
    holders = router.holders(port)
    if card := next((name for name in holders if router.kind_of(name) == LINECARD), None):
        return CardFacts(card, router.component(card).number("used-power") or None, frozenset(holders))
    return None


def _min_links(router: Router, group: str | None) -> int | None:
    return router.interfaces.get(group or "", Node()).at("aggregation").number("min-links")


def _speed(ethernet: Node) -> float | None:
    named = (
        ethernet.state("negotiated-port-speed"),
        ethernet.state("port-speed"),
        ethernet.config("port-speed"),
    )
    for identity in named:
        if match := _SPEED.fullmatch(unprefixed(identity or "")):
            return int(match[1]) * _BITS[match[2]]
    return None

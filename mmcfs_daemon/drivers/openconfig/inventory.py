"""A device's ports and their LLDP neighbours, for ``mmcfs discover``."""

import re

from mmcfs_daemon.drivers.inventory import CardFacts, Inventory, PortFacts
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
        notes.append(f"it reports no LLDP neighbour{why}; turn on LLDP there")
    if router.igp and not _shows_its_igp(router):
        notes.append(
            f"it shows no {router.igp.name} interface in network instance {router.quirks.instance}, "
            "so its metrics are unknown; check driver.igp and driver.profile"
        )
    return Inventory(ports=ports, names=router.lldp_names, notes=tuple(notes))


def _shows_its_igp(router: Router) -> bool:
    return any(each.protocol is router.igp for found in router.circuits.values() for each in found)


def _facts(router: Router, port: str) -> PortFacts:
    metric = router.metric(port)
    drained = metric == router.drain_metric
    return PortFacts(
        name=port,
        speed=_speed(router.interfaces[port].at("ethernet")),
        metric=None if drained else metric,
        drained=drained,
        shut=any(router.shut_flags(port)),
        routed=bool(router.igp_circuits(port)) if _shows_its_igp(router) else None,
        lag=router.group_of(port),
        min_links=_min_links(router, router.group_of(port)),
        addresses=frozenset(str(address.ip) for address in router.addresses(port)),
        neighbours=router.heard_on(port),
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

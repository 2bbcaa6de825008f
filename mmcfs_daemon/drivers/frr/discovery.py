"""A router's ports, with their speeds, metrics and neighbours, for ``mmcfs discover``."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from mmcfs_daemon.drivers.frr.kernel import LinuxKernel
from mmcfs_daemon.drivers.frr.output import UNKNOWN_SPEEDS, RouterView
from mmcfs_daemon.drivers.inventory import Inventory, Neighbour, PortFacts

# The database cuts a long host name short.
SHOW_ISIS = ("show isis hostname",)

_OWN_ISIS_NAMES = re.compile(r"(?m)^ +\* (\S+) (\S*)")
# These show the speed of what lies under them, which they may share with others.
_VIRTUAL = ("vlan", "vxlan", "macvlan", "gre", "bridge")


def inventory_of(view: RouterView, isis: str = "", kernel: LinuxKernel | None = None) -> Inventory:
    """``isis`` is the output of ``SHOW_ISIS``."""
    if view.igp == "isis":
        names = {name for both in _OWN_ISIS_NAMES.findall(isis) for name in both if name}
    else:
        names = {origin.router for origin in view.database.own_adverts}
    groups = {_group_of(view, name) for name in view.interfaces}
    min_links = {
        bond: least
        for bond, least in (kernel.min_links.items() if kernel else ())
        if kernel and kernel.has(bond, view.interfaces.get(bond, {}))
    }
    ports = tuple(
        _port(view, name, min_links)
        for name, state in view.interfaces.items()
        if view.exists(name) and name not in groups and state.get("type") != "Loopback"
    )
    unseen = (
        f"the kernel was not seen, so the min_links of {bond} is unknown; fill it in if it has one"
        for bond in sorted(filter(None, groups - min_links.keys()))
    )
    return Inventory(ports=ports, names=frozenset(names), notes=(*_notes(view), *unseen))


def _is_virtual(state: Mapping[str, Any]) -> bool:
    return state.get("interfaceType", "").lower() in _VIRTUAL


def _group_of(view: RouterView, name: str) -> str | None:
    routed = view.routed_interface(name)
    return None if routed == name else routed


def _port(view: RouterView, name: str, min_links: Mapping[str, int]) -> PortFacts:
    state, group = view.interfaces[name], _group_of(view, name)
    routed = group if group and view.exists(group) else name
    # The two are read at different moments, and a drain may fall between them.
    drained = view.has_drain_metric(routed) or view.metric(name) == view.drain_metric
    shut = state["administrativeStatus"] != "up"
    # An adjacency outlives the carrier, and a group's says nothing of one member.
    heard = view.neighbours(routed) if not shut and view.has_carrier(name) else set()
    return PortFacts(
        name=name,
        speed=_speed(state),
        metric=None if drained else view.metric(name),
        drained=drained,
        shut=shut,
        # OSPF lists only the interfaces that are up.
        routed=routed in view.metrics or (None if shut else False),
        lag=group,
        min_links=min_links.get(group or ""),
        addresses=frozenset(str(address.ip) for address in view.addresses(routed)),
        neighbours=tuple(Neighbour(name=each.router, addresses=each.addresses) for each in heard),
    )


def _speed(state: Mapping[str, Any]) -> float | None:
    """A configured ``bandwidth`` below the port's speed is how a slower circuit is marked."""
    told = [state.get("bandwidth", 0), 0 if _is_virtual(state) else state.get("speed", 0)]
    return min((megabits * 1e6 for megabits in told if megabits not in UNKNOWN_SPEEDS), default=None)


def _notes(view: RouterView) -> Iterator[str]:
    for name in filter(view.neighbours, view.interfaces):
        if len(set(view.metrics.get(name, ()))) > 1:
            yield f"{name} has another metric at each IS-IS level; level 1 counts, since its routes win"
        if _is_virtual(view.interfaces[name]):
            yield f"{name} is a VLAN, a tunnel or a bridge, so only its configured bandwidth is its speed"

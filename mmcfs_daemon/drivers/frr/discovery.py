"""A router's ports, with their speeds, metrics and neighbours, for ``mmcfs discover``."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from mmcfs_daemon.drivers.frr.output import RouterView
from mmcfs_daemon.drivers.inventory import Inventory, Neighbour, PortFacts

# The config does not show a default metric, and the database does not say which interface has which.
SHOW_ISIS = ("show isis hostname", "show isis interface detail")

_OWN_ISIS_NAMES = re.compile(r"(?m)^ +\* (\S+) (\S*)")
_ISIS_CIRCUIT = re.compile(r"(?m)^ +Interface: (\S+), State: .*\n((?:    .*\n)*)")
_ISIS_LEVEL = re.compile(r"Level-\d Information:\n +Metric: (\d+)(?:, Active neighbors: (\d+))?")
_UNKNOWN_SPEEDS = (0, 2**32 - 1)
# These show the speed of what lies under them, which they may share with others.
_VIRTUAL = ("vlan", "vxlan", "macvlan", "gre", "bridge")


def inventory_of(view: RouterView, isis: str = "") -> Inventory:
    """``isis`` is the output of ``SHOW_ISIS``."""
    if view.igp == "isis":
        names = {name for both in _OWN_ISIS_NAMES.findall(isis) for name in both if name}
        metrics = {name: _isis_metrics(details) for name, details in _ISIS_CIRCUIT.findall(isis)}
    else:
        names = {origin.router for origin in view.database.own_adverts}
        metrics = {name: {cost} for name, cost in view.costs.items()}
    groups = {_group_of(state) for state in view.interfaces.values()}
    ports = tuple(
        _port(view, name, metrics)
        for name, state in view.interfaces.items()
        if view.exists(name) and name not in groups and state.get("type") != "Loopback"
    )
    return Inventory(ports=ports, names=frozenset(names), notes=tuple(_notes(view, metrics)))


def _isis_metrics(details: str) -> set[int]:
    """Of the levels that have a neighbour, or else of all."""
    levels = [(int(metric), int(heard or 0)) for metric, heard in _ISIS_LEVEL.findall(details)]
    return {metric for metric, heard in levels if heard} or {metric for metric, _ in levels}


def _group_of(state: Mapping[str, Any]) -> str | None:
    return state.get("masterInterface") if state.get("interfaceSlaveType") == "Bond" else None


def _is_virtual(state: Mapping[str, Any]) -> bool:
    return state.get("interfaceType", "").lower() in _VIRTUAL


def _port(view: RouterView, name: str, metrics: Mapping[str, set[int]]) -> PortFacts:
    state = view.interfaces[name]
    group = _group_of(state)
    routed = group if group and view.exists(group) else name
    own = metrics.get(routed, set())
    # The two are read at different moments, and a drain may fall between them.
    drained = view.has_drain_metric(routed) or view.drain_metric in own
    shut = state["administrativeStatus"] != "up"
    # An adjacency outlives the carrier, and a group's says nothing of one member.
    heard = view.neighbours(routed) if not shut and view.has_carrier(name) else set()
    return PortFacts(
        name=name,
        speed=_speed(state),
        metric=min(own) if len(own) == 1 and not drained else None,
        drained=drained,
        shut=shut,
        # OSPF lists only the interfaces that are up.
        routed=routed in metrics or (None if shut else False),
        lag=group,
        addresses=frozenset(str(address.ip) for address in view.addresses(routed)),
        neighbours=tuple(Neighbour(name=each.router, addresses=each.addresses) for each in heard),
    )


def _speed(state: Mapping[str, Any]) -> float | None:
    """A configured ``bandwidth`` below the port's speed is how a slower circuit is marked."""
    told = [state.get("bandwidth", 0), 0 if _is_virtual(state) else state.get("speed", 0)]
    return min((megabits * 1e6 for megabits in told if megabits not in _UNKNOWN_SPEEDS), default=None)


def _notes(view: RouterView, metrics: Mapping[str, set[int]]) -> Iterator[str]:
    for name in filter(view.neighbours, view.interfaces):
        if len(metrics.get(name, ())) > 1:
            yield f"{name} has another metric at each IS-IS level, and a link has only one"
        if _is_virtual(view.interfaces[name]):
            yield f"{name} is a VLAN, a tunnel or a bridge, so only its configured bandwidth is its speed"

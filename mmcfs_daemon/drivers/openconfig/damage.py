"""Why a port must stay awake: what a shut would cut, and what the device lacks for a drain."""

from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address

from mmcfs_daemon.drivers.openconfig.changes import VIABLE
from mmcfs_daemon.drivers.openconfig.router import Router, addresses_of
from mmcfs_daemon.drivers.openconfig.routing import Circuit
from mmcfs_daemon.drivers.openconfig.schema import Part
from mmcfs_daemon.wording import counted, listed

_KEEP_AWAKE = "list it under planning.keep_awake"
_NARROW_LIMIT = 63


def damage(router: Router, port: str) -> Iterator[str]:
    if not router.interfaces[port].at("config"):
        yield "it has no OpenConfig config, so a native setting may win over a shut; configure it there"
    if port in router.members:
        yield "it is a whole group; give the topology a link for each member"
    if group := router.shared_group(port):
        yield from _as_a_member(router, port, group)
        return
    if sum(bool(addresses_of(each)) for each in router.subinterfaces(port)) > 1:
        yield f"it has several subinterfaces, which a shut would all cut; {_KEEP_AWAKE}"
    if router.igp is None:
        return
    if not (ours := router.igp_circuits(port)):
        yield (
            f"it is not an active {router.igp.name} interface of network instance {router.quirks.instance}, "
            "so it cannot be drained; check driver.igp and driver.profile"
        )
    for circuit in ours:
        yield from _undrainable(router, circuit)
    if len({neighbour for circuit in ours for neighbour in circuit.neighbours}) > 1:
        yield f"it has several neighbours, which a shut would all cut; {_KEEP_AWAKE}"
    yield from _unmoved_by_a_drain(router, port)


def _as_a_member(router: Router, port: str, group: str) -> Iterator[str]:
    """The same members are held back whichever others sleep, so that no plan can take the group down."""
    quirks, least = router.quirks, router.least_members(group)
    if port in router.working_members(group)[:least]:
        yield f"{group} needs {counted(least, 'working member')}, and this is one that stays; {_KEEP_AWAKE}"
    if quirks.drain_members and not quirks.omits_defaults and not router.interfaces[port].in_force(VIABLE):
        yield (
            f"the device shows no {VIABLE}, so a member cannot be drained; "
            "to shut members undrained, set driver.quirks.drain_members to false"
        )


def _undrainable(router: Router, circuit: Circuit) -> Iterator[str]:
    name = circuit.protocol.name
    if not circuit.entry.at("config"):
        yield f"its {name} settings are not in the OpenConfig config, so they cannot be changed; move them"
    if circuit.protocol.part is not Part.ISIS:
        return
    if router.quirks.one_isis_metric and sum(bool(circuit.metrics_at(each)) for each in circuit.levels) < 2:
        yield "this system needs one IS-IS metric on both levels; configure it on both"
    for level in filter(circuit.neighbours_at, circuit.levels):
        if not circuit.metrics_at(level):
            yield f"IS-IS level {level.key} has no address family to hold a metric; configure its metric"
    in_use = {level.key for level in circuit.levels if circuit.neighbours_at(level)}
    levels = router.root.at(circuit.entry.path[:-2]).each("levels/level")
    narrow = any(each.key in in_use and each.config("metric-style") == "NARROW_METRIC" for each in levels)
    if narrow and router.drain_metric > _NARROW_LIMIT:
        yield f"IS-IS metrics are narrow; widen them, or set driver.drain_metric to {_NARROW_LIMIT}"


def _unmoved_by_a_drain(router: Router, port: str) -> Iterator[str]:
    interface = router.group_of(port) or port
    networks = [address.network for address in router.addresses(port)]

    def is_on_the_link(address: str | None) -> bool:
        with suppress(ValueError):
            return any(ip_address(address or "") in network for network in networks)
        return False

    for circuit in router.circuits.get(interface, ()):
        if circuit.protocol is not router.igp and circuit.is_active:
            yield f"{circuit.protocol.name} runs on it too, and would be cut undrained; take it off the port"
    peers = (peer.key for peer in router.protocols.each("protocol/bgp/neighbors/neighbor"))
    if direct := list(filter(is_on_the_link, peers)):
        yield f"the BGP session with {listed(direct, 3)} would be cut undrained; peer between loopbacks"
    if pinned := [
        route.key
        for route in router.protocols.each("protocol/static-routes/static")
        if any(
            is_on_the_link(hop.in_force("next-hop"))
            or hop.at("interface-ref").in_force("interface") == interface
            for hop in route.each("next-hops/next-hop")
        )
    ]:
        yield (
            f"a drain does not move the static route to {listed(pinned, 3)}; "
            "give it a next hop that the IGP resolves"
        )

"""Why a port must stay awake: what a shut would cut, and what the device lacks for a drain."""

from collections.abc import Iterator
from functools import partial

from mmcfs_daemon.drivers.ends import METRIC_BY_BANDWIDTH, NO_LDP_SESSION
from mmcfs_daemon.drivers.openconfig.changes import VIABLE
from mmcfs_daemon.drivers.openconfig.forwarding import is_ldp_ready
from mmcfs_daemon.drivers.openconfig.router import Router, addresses_of
from mmcfs_daemon.drivers.openconfig.routing import Circuit
from mmcfs_daemon.drivers.openconfig.schema import Part
from mmcfs_daemon.drivers.openconfig.tree import Node
from mmcfs_daemon.wording import counted, listed

_KEEP_AWAKE = "list it under planning.keep_awake"
_WRITE_ONCE = "write its settings through OpenConfig once"
_NARROW_LIMIT = 63


def damage(router: Router, port: str) -> Iterator[str]:
    try:
        yield from _objections(router, port)
    # As an error, this would be doubt, which keeps every link awake.
    except ValueError as error:
        yield f"a value that the device gives for it cannot be understood ({error}); {_KEEP_AWAKE}"


def _objections(router: Router, port: str) -> Iterator[str]:
    if not router.interfaces[port].at("config"):
        yield f"it has no OpenConfig config, so a native setting may win over a shut; {_WRITE_ONCE}"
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
    if is_ldp_ready(router, port) is False:
        yield NO_LDP_SESSION
    yield from _unmoved_by_a_drain(router, port)


def _as_a_member(router: Router, port: str, group: str) -> Iterator[str]:
    """The same members are held back whichever others sleep, so that no plan can take the group down."""
    quirks, least = router.quirks, router.least_members(group)
    if port in router.working_members(group)[:least] and not _plans_leave_enough(router, group, least):
        yield f"its group needs {counted(least, 'working member')}, and this is one that stays; {_KEEP_AWAKE}"
    if quirks.drain_members and not quirks.omits_defaults and not router.interfaces[port].in_force(VIABLE):
        yield (
            f"the device shows no {VIABLE}, so a member cannot be drained; "
            "to shut members undrained, set driver.quirks.drain_members to false"
        )
    holders = (node for each in router.igp_circuits(port) for node in each.metrics_in_use or [each.entry])
    if any(_may_follow_bandwidth(router, holder) for holder in holders):
        yield METRIC_BY_BANDWIDTH


def _plans_leave_enough(router: Router, group: str, least: int) -> bool:
    """Then any of the members may sleep, so that a plan can choose those that empty a card."""
    known, members = router.in_topology, router.members[group]
    if (place := known.get(members[0])) is None or place.group is None:
        return False
    return place.fewest >= least and members == sorted(
        port for port in known if known[port].group == place.group
    )


def _may_follow_bandwidth(router: Router, holder: Node) -> bool:
    """One that is neither in the config nor a fixed default was set natively, or by auto-cost."""
    own, default = holder.config("metric") or "", router.default_metric(holder)
    if own.isdecimal() and int(own):
        return False
    return default is None or holder.number("metric") not in (None, default)


def _undrainable(router: Router, circuit: Circuit) -> Iterator[str]:
    name = circuit.protocol.name
    if not circuit.entry.at("config"):
        yield f"its {name} settings are not in the OpenConfig config, as a drain needs; {_WRITE_ONCE}"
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
    is_on_the_link = partial(router.is_on_the_link, port)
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

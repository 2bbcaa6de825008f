"""A reading of one port, from a look at its device."""

from collections.abc import Iterable, Iterator

from mmcfs_daemon.drivers.ends import leftover
from mmcfs_daemon.drivers.openconfig.changes import VIABLE, levers, own_settings, settings_by_weight
from mmcfs_daemon.drivers.openconfig.damage import damage
from mmcfs_daemon.drivers.openconfig.forwarding import (
    has_ldp_sync,
    is_costed_out,
    is_ldp_ready,
    misrouting,
    path_limit,
    refusals_of_transit,
)
from mmcfs_daemon.drivers.openconfig.router import Router
from mmcfs_daemon.drivers.openconfig.schema import Part
from mmcfs_daemon.drivers.openconfig.wiring import LldpEnd

_UNSEEN_WITHOUT = {
    Part.LLDP: "LLDP, so its links' ends are checked only by their subnets",
    Part.ISIS: "IS-IS, so an adjacency of that over a link would be cut undrained",
    Part.OSPF: "OSPF, so an adjacency of that over a link would be cut undrained",
    Part.OSPFV3: "OSPFv3, so an adjacency of that over a link would be cut undrained",
    Part.STATIC_ROUTES: "static routes, so one over a link would not keep it awake",
    Part.BGP: "BGP, so a session over a link would not keep it awake",
    Part.BGP_STATE: "BGP's state, so a native session over a link would not keep it awake",
    Part.ISIS_GLOBAL: "IS-IS's global settings, so the overload bit and weighted ECMP go unseen",
    Part.OSPF_GLOBAL: "OSPF's global settings, so max-metric goes unseen",
    Part.LDP: "LDP, so if it runs that, a link may count as awake before it has its labels",
}


def drained_flags(router: Router, port: str) -> tuple[bool, ...]:
    return tuple(flag for lever in levers(router, port) for flag in lever.flags(router))


def out_octets(router: Router, port: str) -> int | None:
    text = router.interfaces[port].state("counters/out-octets") or ""
    return int(text) if text.isdecimal() else None


def reading(
    router: Router, port: str, used_by: Iterable[str] | None, extra_adjacencies: tuple[str, ...] | None
) -> LldpEnd:
    where = f"{port} on {router.name}"

    def about_the_port(sentences: Iterable[str]) -> tuple[str, ...]:
        return tuple(f"{where}: {sentence}" for sentence in sentences)

    shut, drained = router.shut_flags(port), drained_flags(router, port)
    has_carrier = router.has_carrier(port) and not any(shut)
    why_down = list(_why_down(router, port, any(drained))) if has_carrier else []
    metric = router.metric(port)
    addresses = [] if router.shared_group(port) else router.addresses(port)
    return LldpEnd(
        up=has_carrier and not why_down,
        shut=shut,
        drained=drained,
        settings=own_settings(router, port),
        settings_for=settings_by_weight(router, port),
        used_by=None if used_by is None else about_the_port(used_by),
        not_forwarding=about_the_port(_gaps_in_forwarding(router, port)),
        damage=about_the_port(damage(router, port)),
        leftovers=about_the_port(_leftovers(router, port)),
        warnings=(
            *(f"{router.name}: {lack}" for lack in _lacks(router, port)),
            *about_the_port(f"it counts as down, since {why}" for why in why_down),
            *refusals_of_transit(router),
        ),
        metrics=(None if metric == router.drain_metric and is_costed_out(router, port) else metric,),
        extra_adjacencies=extra_adjacencies,
        path_limits=(path_limit(router),),
        misrouting=tuple(misrouting(router)),
        port=where,
        sees_a_wake=router.shows_adjacencies or bool(router.shared_group(port)),
        system_names=router.lldp_names | {router.name},
        port_names=router.aliases(port) | {port},
        heard=router.heard_on(port),
        networks=frozenset(address.network for address in addresses),
    )


def extra_adjacencies(router: Router) -> tuple[str, ...] | None:
    if router.igp is None or not router.in_topology or not router.shows_adjacencies:
        return None
    known = {router.group_of(port) or port for port in router.in_topology}
    # A group whose only member has vanished cannot be matched with the topology, but is down.
    known |= {name for name in router.interfaces if router.is_present(name) and not router.has_carrier(name)}
    return tuple(
        f"{router.name} has an {router.igp.name} adjacency on {interface}, which the topology lacks"
        for interface, circuits in router.circuits.items()
        if interface not in known
        and any(each.protocol is router.igp and each.neighbours for each in circuits)
    )


def _why_down(router: Router, port: str, is_drained: bool) -> Iterator[str]:
    if router.shows_adjacencies and not all(circuit.neighbours for circuit in router.igp_circuits(port)):
        yield "it shows no adjacency"
    # With its metric back before its labels, it would lose labelled traffic (RFC 5443).
    elif is_ldp_ready(router, port) is False and (is_drained or has_ldp_sync(router, port)):
        yield "LDP is not ready on it"


def _gaps_in_forwarding(router: Router, port: str) -> Iterator[str]:
    if not router.is_distributing(port):
        yield "LACP does not distribute traffic to it"


def _leftovers(router: Router, port: str) -> Iterator[str]:
    if any(drained_flags(router, port)):
        is_member = router.shared_group(port)
        yield leftover(f"{VIABLE} false" if is_member else f"the drain metric {router.drain_metric}")


def _lacks(router: Router, port: str) -> Iterator[str]:
    """Worded without the port, so that each stands once for a device."""
    for part, consequence in _UNSEEN_WITHOUT.items():
        if part in router.refused:
            yield f"it does not report {consequence} ({router.refused[part]})"
    if not router.shows_adjacencies:
        yield "its OSPF may hide max-metric, and shows no adjacency, so the other end must confirm a wake"
    if Part.LDP not in router.refused and is_ldp_ready(router, port) is None:
        yield "it shows no LDP session, so a link may count as awake before it has its labels"
    if router.quirks.hides_min_bandwidth and router.shared_group(port):
        yield (
            'it does not show a "bundle minimum-active bandwidth", below which a group goes down; '
            "if one has that, give the topology a min_links that covers it"
        )
    if out_octets(router, port) is None:
        yield "it reports no out-octets, so only telemetry and a fixed wait precede a shut"
    # A port that is off may not name its optic.
    if (
        router.quirks.power_off_optics
        and router.has_carrier(port)
        and (why := router.why_optic_stays_on(port))
    ):
        yield f"some ports will sleep with their optics on, since {why}"

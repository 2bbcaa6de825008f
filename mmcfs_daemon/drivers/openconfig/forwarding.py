"""How a router forwards, beyond its metrics: its limit on paths, its refusal of transit, and LDP's labels."""

from collections.abc import Iterator

from mmcfs_daemon.drivers.ends import in_maintenance
from mmcfs_daemon.drivers.openconfig.router import Router

# Under the IGP's global settings: a container, its leaf, and what that is called.
_NO_TRANSIT = (
    ("lsp-bit/overload-bit", "set-bit", "the overload bit"),
    ("lsp-bit/overload-bit", "advertise-high-metric", "advertise-high-metric"),
    ("timers/max-metric", "set", "max-metric"),
)


def path_limit(router: Router) -> int | None:
    """The lowest that is shown. EOS has one for each address family."""
    holders = (node for each in router.igp_settings for node in (each, *each.each("afi-safi/af")))
    limits = filter(None, (node.number("max-ecmp-paths") for node in holders))
    return min(limits, default=router.quirks.max_paths)


def refusals_of_transit(router: Router) -> Iterator[str]:
    for container, leaf, name in _NO_TRANSIT:
        if _is_set(router, container, leaf):
            yield in_maintenance(router.name, name)


def misrouting(router: Router) -> Iterator[str]:
    yield from refusals_of_transit(router)
    if _is_set(router, "", "weighted-ecmp"):
        yield f"{router.name} has weighted ECMP, and the proof is for equal shares; turn that off"


def _is_set(router: Router, container: str, leaf: str) -> bool:
    return any("true" in router.both(each.at(container), leaf) for each in router.igp_settings)


def is_costed_out(router: Router, port: str) -> bool:
    """By the router itself, whose state may then show the highest metric, though nobody has drained it."""
    awaits_ldp = has_ldp_sync(router, port) and is_ldp_ready(router, port) is False
    return awaits_ldp or any(refusals_of_transit(router))


def has_ldp_sync(router: Router, port: str) -> bool:
    """With it, the IGP keeps the highest metric on the port until LDP is ready."""
    own = [each.entry.at("mpls/igp-ldp-sync").in_force("enabled") for each in router.igp_circuits(port)]
    overall = _is_set(router, "mpls/igp-ldp-sync", "enabled")
    return any(value == "true" or (value is None and overall) for value in own)


def is_ldp_ready(router: Router, port: str) -> bool | None:
    """True too where LDP has no part in it, as for one of several members. None if that is not shown."""
    if router.shared_group(port):
        return True
    told = {each.entry.at("mpls/igp-ldp-sync").state("synchronized") for each in router.igp_circuits(port)}
    if has_ldp_sync(router, port) and told - {None}:
        return "false" not in told
    interface, ldp = router.group_of(port) or port, router.ldp
    if interface not in ldp.interfaces:
        return None if has_ldp_sync(router, port) and not ldp.is_shown else True
    if ldp.ready is None:
        return None
    return interface in ldp.ready or any(router.is_on_the_link(port, peer) for peer in ldp.ready_peers)

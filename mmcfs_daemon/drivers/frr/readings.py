"""A reading of one port, from its router's view, its kernel, and what the other routers have heard."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.drivers.ends import (
    METRIC_BY_BANDWIDTH,
    NO_LDP_SESSION,
    RESCUE,
    End,
    in_maintenance,
    leftover,
)
from mmcfs_daemon.drivers.frr.changes import KEEP_GROUPS, own_settings, settings_by_weight, uses_kernel_groups
from mmcfs_daemon.drivers.frr.damage import PROTOCOL_NAMES, lost_addresses, other_protocols, pinned_routes
from mmcfs_daemon.drivers.frr.kernel import LinuxKernel, command_to_set
from mmcfs_daemon.drivers.frr.output import HIGHEST_METRIC, RouterView
from mmcfs_daemon.errors import quoted
from mmcfs_daemon.wording import listed


@dataclass(frozen=True)
class FrrRouter:
    """``unaware`` are the other routers that have yet to hear of a drain here.

    ``known`` are the interfaces that the topology has here. Without a topology there are none.
    """

    name: str
    view: RouterView
    kernel: LinuxKernel
    unaware: Sequence[str] = ()
    known: Collection[str] = ()

    def reading(self, interface: str) -> End | DriverError:
        view = self.view
        if not view.exists(interface):
            return DriverError(f"{self.name}: there is no interface {quoted(interface)}")
        port, routed = f"{interface} on {self.name}", view.has_metric(interface)

        def about_the_port(sentences: Iterator[str]) -> tuple[str, ...]:
            return tuple(f"{port}: {sentence}" for sentence in sentences)

        drained = [view.has_drain_metric(interface)] if routed else []
        # With its metric back before its labels, it would lose labelled traffic (RFC 5443).
        awaits_ldp = view.is_held_by_ldp(interface) or (any(drained) and interface in view.ldp_not_ready)
        if routed and interface in view.costs and not awaits_ldp:
            # A cost for one address overrides the interface's, and would defeat the drain.
            drained.append(view.costs[interface] == view.drain_metric)
        metric, is_adjacent = view.metric(interface), not routed or bool(view.neighbours(interface))
        refusal = (in_maintenance(self.name, view.refusal_of_transit),) if view.refusal_of_transit else ()
        return End(
            up=view.has_carrier(interface) and is_adjacent and not awaits_ldp,
            shut=(
                view.interfaces[interface]["administrativeStatus"] != "up",
                "shutdown" in view.config.of(interface),
            ),
            drained=tuple(drained),
            settings=own_settings(view, interface) if routed else None,
            settings_for=settings_by_weight(view, interface),
            used_by=about_the_port(self._uses(interface)) if routed else None,
            not_forwarding=about_the_port(self._gaps_in_forwarding(interface)),
            damage=about_the_port(self._damage(interface)),
            leftovers=about_the_port(self._leftovers(interface)),
            warnings=(
                *refusal,
                *(f"{self.name}: {warning}" for warning in self._warnings(interface)),
                *[f"{port}: it counts as down, since LDP is not ready on it"] * awaits_ldp,
            ),
            metrics=(None if refusal and metric == HIGHEST_METRIC[view.igp] else metric,),
            path_limits=(view.path_limit,),
            misrouting=refusal,
            extra_adjacencies=self._extra_adjacencies,
            port=port,
            addresses=tuple(view.addresses(interface)),
            neighbours=tuple(each.addresses for each in view.neighbours(interface)),
        )

    def broken_groups(self, interface: str) -> dict[int, dict[int, int]]:
        if self._why_blind(interface) or not uses_kernel_groups(self.view):
            return {}
        return self.view.next_hops.lacking_in(self.kernel, interface)

    @cached_property
    def _extra_adjacencies(self) -> tuple[str, ...] | None:
        view = self.view
        routed = {view.routed_interface(interface) for interface in self.known}
        if not routed or None in routed or view.igp not in PROTOCOL_NAMES:
            return None
        found, protocol = [], PROTOCOL_NAMES[view.igp]
        for interface in view.adjacent_interfaces():
            routers = sorted({each.router for each in view.neighbours(interface)})
            adjacency = f"{self.name} has an {protocol} adjacency on {interface} with {listed(routers, 3)}"
            if interface not in routed:
                found.append(f"{adjacency}, which the topology lacks; add the link")
            elif len(routers) > 1:
                found.append(f"{adjacency}, and a link of the topology has only one neighbour")
        return tuple(found)

    def _why_blind(self, interface: str) -> str | None:
        if self.kernel.unseen or self.kernel.has(interface, self.view.interfaces[interface]):
            return self.kernel.unseen
        return "the shell sees other interfaces than FRR does"

    def _uses(self, interface: str) -> Iterator[str]:
        view = self.view
        # A link that no route uses would still draw routes, if a neighbouring drain were advertised first.
        if not view.advertises_drain(interface):
            yield "the drain metric is not advertised"
        elif prefixes := view.routes_over(interface, "installed"):
            yield f"routes still lead over it, to {listed(prefixes, 3)}"
        elif view.is_installing_routes:
            yield "new routes have yet to reach the kernel"
        elif uses_kernel_groups(view) and view.next_hops.groups_with(interface):
            yield "zebra still has a next-hop group with it"
        elif self.unaware:
            yield f"the drain has not reached {listed(self.unaware, 3)}"

    def _gaps_in_forwarding(self, interface: str) -> Iterator[str]:
        view = self.view
        # A router that is itself drained advertises the highest metric everywhere.
        lines = (*view.config.under("router ospf"), *view.config.under("router isis"))
        costed_out = any(line.startswith(("max-metric router-lsa", "advertise-high-m")) for line in lines)
        if view.has_metric(interface) and not costed_out and view.advertises_drain(interface) is not False:
            yield "its own metric is not advertised"
        if refused := view.routes_over(interface, "failed"):
            yield f"the kernel has refused the route to {listed(refused, 3)}"
        for group, weights in self.broken_groups(interface).items():
            yield (
                f"the kernel's next-hop group {group} lacks it; "
                f'as root there, run "{command_to_set(group, weights)}"'
            )

    def _damage(self, interface: str) -> Iterator[str]:
        view, addresses = self.view, self.view.addresses(interface)
        if not (
            self.kernel.has(interface, view.interfaces[interface]) and self.kernel.keeps_addresses(interface)
        ):
            yield from lost_addresses(interface, addresses, view.config)
        yield from pinned_routes(interface, addresses, view.fixed_routes, view.igp)
        yield from other_protocols(interface, addresses, view.config, view.igp)
        if len({each.addresses for each in view.neighbours(interface)}) > 1:
            yield "it has several neighbours, which a shut would all cut; list it under planning.keep_awake"
        if interface in view.ldp_not_ready:
            yield NO_LDP_SESSION
        if (bond := view.routed_interface(interface)) != interface and view.metric_follows_bandwidth(
            bond or ""
        ):
            yield METRIC_BY_BANDWIDTH

    def _leftovers(self, interface: str) -> Iterator[str]:
        view = self.view
        if not view.has_metric(interface):
            return
        if view.has_lost_isis(interface):
            yield (
                "it is shut and has lost its IS-IS lines, as after a config saved during a sleep; "
                f"put those lines back, {RESCUE}, and save the config"
            )
        elif view.has_drain_metric(interface):
            yield leftover(f"the drain metric {view.drain_metric}")
        elif self.kernel.has(interface, view.interfaces[interface]) and self.kernel.saved.has_metric(
            interface, view.igp, view.drain_metric
        ):
            yield (
                "the saved config has it drained, so a restart of FRR would leave it off; "
                "save the config again while every link is awake"
            )

    def _warnings(self, interface: str) -> Iterator[str]:
        view = self.view
        has_ldp = f"interface {interface}" in view.config.under("mpls ldp")
        if has_ldp and view.has_metric(interface) and not view.has_ldp_sync:
            yield 'a link that wakes before LDP is ready can lose labelled traffic; set "mpls ldp-sync"'
        if not uses_kernel_groups(view):
            return
        if why := self._why_blind(interface):
            yield f"cannot see the kernel ({why}), so only zebra confirms a wake; see driver.shell"
        if view.igp == "none" and not view.config.headings(KEEP_GROUPS):
            yield (
                "a link that is shut undrained and woken within three minutes drops out of the kernel's ECMP "
                f'groups, which only a shell with root can repair; configure "{KEEP_GROUPS} 1"'
            )

"""One reading of a link, from those of its two ends."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from ipaddress import IPv4Interface, IPv6Interface
from typing import Any

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.drivers.base import DriverError
from mmcfs_daemon.wording import listed

_REMEDY = "correct the link's interfaces in the topology"
RESCUE = "run mmcfs wake-all CONFIG --from-topology"
NO_LDP_SESSION = "LDP runs on it but is not ready, so a wake could not be confirmed; mend LDP there"
METRIC_BY_BANDWIDTH = (
    "its group's metric is not configured, so it may follow the awake bandwidth and move routes; "
    "configure that metric as it is now"
)


@dataclass(frozen=True, kw_only=True)
class PortReading(Reading):
    """``settings_for`` gives, for the topology's weight, settings that undo a sleep which has no record."""

    settings_for: Callable[[float | None], Any] = field(compare=False, repr=False)


@dataclass(frozen=True, kw_only=True)
class End(PortReading):
    """A reading of one port that also tells who is there. ``neighbours`` has each one's addresses."""

    port: str
    addresses: tuple[IPv4Interface | IPv6Interface, ...] = ()
    neighbours: tuple[frozenset[str], ...] = ()


@dataclass(frozen=True, kw_only=True)
class BothEnds(Reading):
    ends: tuple[Reading, Reading] = field(compare=False, repr=False)
    ends_shut: tuple[bool | None, bool | None]


class _EndError(DriverError):
    ends_shut: tuple[bool | None, bool | None]


def joined(one: Reading | DriverError, other: Reading | DriverError) -> Reading | DriverError:
    source, target = (any(end.shut) if isinstance(end, Reading) else None for end in (one, other))
    if isinstance(one, DriverError) or isinstance(other, DriverError):
        error = _EndError(str(one if source is None else other))
        error.ends_shut = source, target
        return error
    return BothEnds(
        up=one.up and other.up,
        shut=one.shut + other.shut,
        drained=one.drained + other.drained,
        settings=[one.settings, other.settings],
        used_by=None if one.used_by is None or other.used_by is None else one.used_by + other.used_by,
        not_forwarding=one.not_forwarding + other.not_forwarding,
        miswired=(*one.miswired, *other.miswired, *_miswiring(one, other)),
        damage=one.damage + other.damage,
        leftovers=one.leftovers + other.leftovers,
        warnings=one.warnings + other.warnings,
        metrics=_by_end(one.metrics, other.metrics),
        path_limits=_by_end(one.path_limits, other.path_limits),
        misrouting=one.misrouting + other.misrouting,
        extra_adjacencies=_extra_adjacencies(one, other),
        ends=(one, other),
        ends_shut=(source, target),
    )


def leftover(mark: str) -> str:
    return (
        f"it has {mark} and mmcfs has no record of that, as after a lost state or a config saved during a "
        f"sleep; {RESCUE}, and save the config if it was saved since"
    )


def metric_of(weight: float | None, drain_metric: int) -> int:
    """Raises ``DriverError`` unless a router can be given the weight. None stands for no weight."""
    if weight is None:
        raise DriverError("the topology has no weights, so its own metric is unknown; give it a weight")
    if not float(weight).is_integer() or weight >= drain_metric:
        raise DriverError(
            f"its weight {weight:.12g} is no whole number below the drain metric {drain_metric}; "
            "give the topology the router's metric"
        )
    return int(weight)


def in_maintenance(router: str, sign: str) -> str:
    return f"{router} refuses transit, by {sign}, so it counts as in maintenance until that ends"


def _by_end(one: tuple[Any, ...], other: tuple[Any, ...]) -> tuple[Any, ...]:
    """An end that tells nothing keeps its place."""
    return (one or (None,)) + (other or (None,)) if one or other else ()


def _extra_adjacencies(one: Reading, other: Reading) -> tuple[str, ...] | None:
    """What one end sees counts, even if the other is blind."""
    found = (*(one.extra_adjacencies or ()), *(other.extra_adjacencies or ()))
    return found or (None if None in (one.extra_adjacencies, other.extra_adjacencies) else ())


def _miswiring(one: Reading, other: Reading) -> Iterator[str]:
    if not isinstance(one, End) or not isinstance(other, End):
        return
    for near, far in ((one, other), (other, one)):
        there = {str(address.ip) for address in far.addresses}
        heard = [addresses for addresses in near.neighbours if addresses]
        if heard and not any(addresses <= there for addresses in heard):
            strangers = listed(sorted(frozenset[str]().union(*heard) - there), 3)
            yield f"the neighbour of {near.port} is {strangers}, which is not {far.port}; {_REMEDY}"
            return
    # Without a routing protocol to ask, the ends must at least share a subnet.
    subnets = [
        {each.network for each in end.addresses if each.network.num_addresses > 1 and not each.is_link_local}
        for end in (one, other)
    ]
    if not (one.neighbours or other.neighbours) and all(subnets) and not subnets[0] & subnets[1]:
        yield f"{one.port} and {other.port} are in different subnets; {_REMEDY}"

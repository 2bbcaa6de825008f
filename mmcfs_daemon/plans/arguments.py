"""From a user's arguments to a promise and settings, with a notice of whatever was assumed."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.cards import as_cards
from mmcfs_daemon.formats.envelopes import GivenEnvelope, as_envelope
from mmcfs_daemon.network.delays import CABLE_OVER_AIR_DISTANCE, delays_of
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.topology import Topology, next_hops_of
from mmcfs_daemon.network.units import checked_alpha, parse_delay
from mmcfs_daemon.plans.plan_file import previous_sleepers
from mmcfs_daemon.plans.promise import TERMS, Promise
from mmcfs_daemon.plans.settings import Settings, members_by_bundle
from mmcfs_daemon.wording import counted, listed

logger = logging.getLogger(__name__)


def envelope_from(topology: Topology, alpha: float | None, envelope: GivenEnvelope | None) -> Envelope | None:
    if alpha is not None and envelope is not None:
        raise InputError("give either alpha or an envelope, not both")
    if envelope is not None:
        return as_envelope(envelope, topology)
    return None if alpha is None else Envelope(checked_alpha(alpha))


def promise_from(topology: Topology, arguments: Mapping[str, Any]) -> Promise:
    """From those of ``plan``. The command's flags are named alike."""
    if (traffic := envelope_from(topology, arguments["alpha"], arguments["envelope"])) is None:
        raise InputError("say which traffic must fit: give --alpha, such as 0.5, or --envelope")
    return Promise(traffic, **{name: arguments[name] for name in TERMS})


def notice_assumptions(topology: Topology, promise: Promise, settings: Settings | None = None) -> None:
    for watts in (
        ("watts", "optic_watts")[: 1 + settings.optics_off]
        if settings and settings.objective == "power"
        else ()
    ):
        if lacking := [link.id for link in topology.links if getattr(link, watts) is None]:
            count, names = counted(len(lacking), "link"), listed(lacking, 3)
            logger.warning("took the default %s of its speed for %s without any: %s", watts, count, names)
    if settings and settings.may_sleep and len(settings.kept_awake(topology)) == len(topology.links):
        logger.warning("no link may sleep; may_sleep allows a link by its id, or by both of its routers")
    for links, least in next_hops_of(topology):
        if max(topology.links[each].min_links or 1 for each in links) > least:
            name = topology.links[links[0]].id
            logger.warning("the min_links of %s is more than its group has members, so all are needed", name)
    if not promise.under_ecmp:
        return
    if settings and settings.max_added_delay is not None:
        _notice_estimated_delays(topology)
    if not topology.has_weights:
        logger.warning(
            "the topology has no weights, so ECMP is proved for a metric of 1 on every link; "
            "if the routers use others, add a weight column"
        )
    weights: dict[tuple[str, str, str], set[float]] = {}
    for link in topology.links:
        if link.lag:
            weights.setdefault((link.lag, link.source, link.target), set()).add(link.weight)
            if not topology.directed:
                weights.setdefault((link.lag, link.target, link.source), set()).add(
                    link.reverse_weight or link.weight
                )
    if uneven := sorted({lag for (lag, _, _), own in weights.items() if len(own) > 1}):
        logger.warning(
            "a group has one metric, so the least of its members' weights was taken in %s", listed(uneven, 3)
        )


def _notice_estimated_delays(topology: Topology) -> None:
    known = delays_of(topology)
    if estimated := [link.id for link in topology.links if link.delay is None and link.id in known]:
        logger.warning(
            "estimated the delay of %s as that of a fibre %g times the distance between the ends: %s",
            *(counted(len(estimated), "link"), CABLE_OVER_AIR_DISTANCE, listed(estimated, 3)),
        )


def settings_from(topology: Topology, arguments: Mapping[str, Any]) -> Settings:
    return Settings(**as_settings(topology, arguments))


def as_settings(topology: Topology, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that are named like settings and are not None, in the settings' own form."""
    readers: dict[str, Callable[[Any], object]] = {
        "keep_awake": _names,
        "may_sleep": _names,
        "min_members": members_by_bundle,
        "max_added_delay": lambda delay: parse_delay(delay, "the added delay"),
        "previous": lambda plan: previous_sleepers(plan, topology),
        "cards": lambda cards: as_cards(cards, topology),
    }
    given = {each.name: value for each in fields(Settings) if (value := arguments.get(each.name)) is not None}
    return given | {name: read(given[name]) for name, read in readers.items() if name in given}


def _names(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given))

"""From a user's arguments to a promise and settings, with a notice of whatever was assumed."""

import logging
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.envelopes import GivenEnvelope, as_envelope
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import checked_alpha
from mmcfs_daemon.plans.plan_file import previous_sleepers
from mmcfs_daemon.plans.promise import Promise
from mmcfs_daemon.plans.settings import Settings, members_by_bundle
from mmcfs_daemon.wording import counted, listed

logger = logging.getLogger(__name__)


def envelope_from(topology: Topology, alpha: float | None, envelope: GivenEnvelope | None) -> Envelope | None:
    if alpha is not None and envelope is not None:
        raise InputError("give either alpha or an envelope, not both")
    if envelope is not None:
        return as_envelope(envelope, topology)
    return None if alpha is None else Envelope(checked_alpha(alpha))


def promise_from(
    topology: Topology, alpha: float | None, envelope: GivenEnvelope | None, routing: str, survive: bool
) -> Promise:
    if (traffic := envelope_from(topology, alpha, envelope)) is None:
        raise InputError("say which traffic must fit: give --alpha, such as 0.5, or --envelope")
    return Promise(traffic, routing, survive)


def notice_assumptions(topology: Topology, promise: Promise, settings: Settings | None = None) -> None:
    if settings and settings.objective == "power":
        lacking = [link.id for link in topology.links if link.watts is None]
        if lacking:
            count, names = counted(len(lacking), "link"), listed(lacking, 3)
            logger.warning("took the default watts of its speed for %s without any: %s", count, names)
    if not promise.under_ecmp:
        return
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


def settings_from(topology: Topology, arguments: Mapping[str, Any]) -> Settings:
    """From those of ``plan``, which are named like the settings. The command's flags are too."""
    given = {each.name: arguments[each.name] for each in fields(Settings)}
    kept, previous = given["keep_awake"] or (), given["previous"]
    given["keep_awake"] = (kept,) if isinstance(kept, str) else tuple(kept)
    given["min_members"] = members_by_bundle(given["min_members"])
    given["previous"] = None if previous is None else previous_sleepers(previous, topology)
    return Settings(**given)

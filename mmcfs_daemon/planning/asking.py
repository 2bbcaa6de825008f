"""From a user's arguments to a promise, with a notice of whatever was assumed for it."""

import logging

from mmcfs_daemon.errors import InputError
from mmcfs_daemon.formats.envelopes import GivenEnvelope, as_envelope
from mmcfs_daemon.network.envelope import Envelope
from mmcfs_daemon.network.topology import Topology
from mmcfs_daemon.network.units import checked_alpha
from mmcfs_daemon.planning.promise import Promise
from mmcfs_daemon.planning.settings import Settings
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

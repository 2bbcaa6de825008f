"""A proof under ECMP rests on the topology's links and weights. This holds the routers to them."""

from collections.abc import Iterator, Mapping

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.wording import counted, listed


def differences(readings: Mapping[str, Reading], rules: Rules) -> Iterator[str]:
    """A link that is down or drained carries nothing, so its own metric does not count."""
    for name, reading in readings.items():
        yield from reading.extra_adjacencies or ()
        yield from reading.misrouting
        # Also if it reads as down: a port that is cabled to a stranger carries traffic all the same.
        if reading.miswired and not any(reading.shut) and not any(reading.drained):
            yield from (f"{name}: {why}" for why in reading.miswired)
        if not (reading.metrics and reading.awake):
            continue
        link = rules.links[name]
        ends = [(link.source, link.weight), (link.target, link.reverse_weight or link.weight)]
        for (node, weight), metric in zip(ends[: _ends(rules)], reading.metrics, strict=False):
            if metric is not None and metric != weight:
                yield (
                    f"{name} has metric {metric:.12g} at {node}, and the proof is for {weight:.12g}; "
                    "correct the router, or the topology's weight"
                )


def unchecked_region(rules: Rules) -> Iterator[str]:
    if rules.unmanaged:
        devices, links = listed(sorted(rules.unmanaged), 3), len(rules.links) - len(rules.links_to_read)
        yield (
            f"the driver does not read {devices}, where no link may sleep, so their metrics, cabling and "
            "other adjacencies go unchecked"
            + f", and only telemetry.status_query shows a failure of {counted(links, 'link')}" * bool(links)
            + "; list them under driver.devices to have them read"
        )


def blind_spots(readings: Mapping[str, Reading], rules: Rules) -> Iterator[str]:
    """What the driver cannot hold the routers to."""
    awake = {link: reading for link, reading in sorted(readings.items()) if reading.awake}
    ends = _ends(rules)
    # Of a link that leaves the region, one end is known to be unread.
    inner = {
        link: each for link, each in awake.items() if rules.links_to_read.get(link) is rules.links.get(link)
    }
    if unseen := [link for link, each in inner.items() if None in (*each.metrics, None, None)[:ends]]:
        which = "any link" if len(unseen) == len(inner) else listed(unseen, 3)
        yield (
            f"the driver cannot see the metrics of {which}, and the ECMP proof rests on them; "
            "keep the topology's weights equal to the routers' yourself"
        )
    if any(reading.extra_adjacencies is None for reading in awake.values()):
        yield (
            "the driver cannot see whether the routers have adjacencies that the topology lacks; "
            "the ECMP proof holds only if they have none"
        )


def _ends(rules: Rules) -> int:
    return 1 if rules.directed else 2

"""A proof under ECMP rests on the topology's links, weights and splits. This holds the routers to them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from mmcfs_daemon.control.observations import Reading
from mmcfs_daemon.control.rules import Rules
from mmcfs_daemon.wording import counted, listed

if TYPE_CHECKING:
    from mmcfs_daemon.proofs.path_limits import Split


def differences(
    readings: Mapping[str, Reading], rules: Rules, splits: Iterable["Split"] = ()
) -> Iterator[str]:
    """A link that is down or drained carries nothing, so its own metric does not count.

    The ``splits`` are those that the plans in use rest on. No other limit on paths matters.
    """
    for split, limit in _with_limits(splits, readings, rules):
        if limit is not None and limit < split.paths:
            yield (
                f"{split.router} uses at most {counted(limit, 'equal-cost path')}, and the proof needs more: "
                f"{split}; raise that limit to {split.paths}, or set planning.max_paths: {limit}"
            )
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


def _with_limits(
    splits: Iterable["Split"], readings: Mapping[str, Reading], rules: Rules
) -> Iterator[tuple["Split", int | None]]:
    """The widest of each router, with the lowest limit that any of its links reads."""
    widest = {split.router: split for split in sorted(splits, key=lambda split: split.paths)}
    limits: dict[str, int] = {}
    for name, reading in readings.items() if widest else ():
        link = rules.links[name]
        for router, limit in zip((link.source, link.target), reading.path_limits, strict=False):
            if limit is not None:
                limits[router] = min(limit, limits.get(router, limit))
    return ((split, limits.get(router)) for router, split in sorted(widest.items()))


def unchecked_region(rules: Rules) -> Iterator[str]:
    if rules.unmanaged:
        devices, links = listed(sorted(rules.unmanaged), 3), len(rules.links) - len(rules.links_to_read)
        yield (
            f"the driver does not read {devices}, where no link may sleep, so their metrics, cabling and "
            "other adjacencies go unchecked"
            + f", and only telemetry.status_query shows a failure of {counted(links, 'link')}" * bool(links)
            + "; list them under driver.devices to have them read"
        )


def blind_spots(
    readings: Mapping[str, Reading], rules: Rules, splits: Iterable["Split"] = ()
) -> Iterator[str]:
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
    unknown = [split for split, limit in _with_limits(splits, readings, rules) if limit is None]
    if unknown and rules.settings.max_paths is None:
        routers, most = listed([split.router for split in unknown], 3), max(split.paths for split in unknown)
        yield (
            f"the driver cannot see the limit on equal-cost paths of {routers}, and the ECMP proof needs "
            f"up to {most}; look it up, and set planning.max_paths to the lowest"
        )
    if any(reading.extra_adjacencies is None for reading in awake.values()):
        yield (
            "the driver cannot see whether the routers have adjacencies that the topology lacks; "
            "the ECMP proof holds only if they have none"
        )


def _ends(rules: Rules) -> int:
    return 1 if rules.directed else 2
